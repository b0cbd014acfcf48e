"""What an operator can set."""

from pydantic import BaseModel, ConfigDict


class WebhookSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
