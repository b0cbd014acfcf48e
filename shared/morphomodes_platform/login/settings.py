"""What an operator can set."""

from pydantic import BaseModel, ConfigDict


class LoginSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
