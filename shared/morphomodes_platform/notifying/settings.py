"""What an operator can set."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from pydantic_settings import NoDecode

from morphomodes.parameters.base import CommaSeparated
from morphomodes_platform.notifying.addresses import read_entry


class WebhookSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    hosts: Annotated[tuple[str, ...], NoDecode, CommaSeparated] = Field(
        (), description="Where webhooks may go. With none, nothing is sent."
    )
    retries: Annotated[tuple[float, ...], NoDecode, CommaSeparated] = Field(
        (5, 30, 120, 300, 1800, 7200, 18_000, 36_000, 50_400, 72_000, 86_400),
        description="Seconds from each failed attempt to the next.",
    )
    timeout: float = Field(15, gt=0, le=300, description="Seconds that a receiver has to answer.")
    keep_days: float = Field(30, gt=0, le=3650, description="How long events and their deliveries are kept.")

    @field_validator("hosts")
    @classmethod
    def _are_hosts(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        for entry in filter(None, hosts):
            read_entry(entry)
        return tuple(filter(None, hosts))

    @field_validator("retries")
    @classmethod
    def _are_pauses(cls, retries: tuple[float, ...]) -> tuple[float, ...]:
        if any(seconds < 0 for seconds in retries):
            raise ValueError("none may be negative")
        return retries

    @model_validator(mode="after")
    def _events_outlast_their_retries(self) -> Self:
        if self.hosts and (days := sum(self.retries) / 86_400) >= self.keep_days:
            raise ValueError(f"its RETRIES take {days:.3g} days, so its KEEP_DAYS must be more than that")
        return self
