"""Where each project may import from."""

import re
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator

S3_ADDRESS = re.compile(r"s3://(?P<bucket>[a-z0-9][a-z0-9.-]{1,61}[a-z0-9])(?:/(?P<key>.*?))?/?")


class ImportSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    roots: dict[str, list[str]] = Field(default_factory=dict, description="Folders and s3:// prefixes, by project id.")
    s3_endpoint: str | None = Field(None, pattern=r"^https?://[^/@?#\s]+/?$", description="Default: the store's.")
    s3_access_key: str | None = None
    s3_secret_key: SecretStr | None = None

    @field_validator("roots")
    @classmethod
    def _are_places_of_projects(cls, roots: dict[str, list[str]]) -> dict[str, list[str]]:
        for project, places in roots.items():
            if not re.fullmatch("project-[0-9a-f]+", project):  # any user can give a project any name
                raise ValueError(f"{project!r} is not a project's id, which starts with project-")
            for place in places:
                if not (S3_ADDRESS.fullmatch(place) or Path(place).is_absolute()):
                    raise ValueError(f"{place!r} is neither an absolute path nor an address like s3://bucket/prefix")
        return roots
