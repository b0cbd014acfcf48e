"""What an operator can set."""

from pydantic import BaseModel, ConfigDict


class ImportSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
