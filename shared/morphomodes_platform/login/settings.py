"""What an operator can set."""

import json
import re
from ipaddress import ip_address
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator
from pydantic_settings import NoDecode

from morphomodes.client.responses import Role


class LoginSettings(BaseModel):
    """With no `issuer`, there are only API keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    issuer: str = Field("", description="The provider, exactly as the `iss` of its tokens names it.")
    client_id: str = Field("", description="This server's name at the provider.")
    client_secret: SecretStr = Field(SecretStr(""), description="Unset for a public client.")
    redirect_uri: str = Field("", description="The address of the web page, as registered at the provider.")
    audience: str = Field("", description="The `aud` of bearer tokens for this API. Default: the client's id.")
    scopes: str = Field("openid profile email", description="What the page asks for. Some providers need `groups`.")
    label: str = Field("your institute", description="The page's button says: Sign in with ...")
    name_claim: str = Field("preferred_username", description="The claim after which a new user is named.")
    groups_claim: str = Field("groups", description="The claim that lists groups. Dots lead into a nested one.")
    required_group: str = Field("", description="Only its members may log in. Default: all whom the provider knows.")
    groups: Annotated[dict[str, dict[str, Role]], NoDecode] = Field(
        {}, description="For each group, its role in projects, by their ids."
    )
    session_hours: float = Field(12, gt=0, le=24 * 365, description="How long a login on the page lasts.")

    @field_validator("issuer", "redirect_uri")
    @classmethod
    def _is_an_address(cls, address: str) -> str:
        if address and (not is_protected(address) or re.search(r"[?#\s]", address)):
            raise ValueError("it must look like https://host/path, with no query. Only a loopback host may use http")
        return address

    @field_validator("scopes")
    @classmethod
    def _asks_for_an_identity(cls, scopes: str) -> str:
        if "openid" not in scopes.split():
            raise ValueError("it must be words with spaces between them, one of which is openid")
        return scopes

    @field_validator("groups", mode="before")
    @classmethod
    def _is_json(cls, groups: object) -> object:
        try:
            return json.loads(groups) if isinstance(groups, str) else groups
        except ValueError:
            raise ValueError('it must be JSON, such as {"imaging": {"project-…": "editor"}}') from None

    @field_validator("groups")
    @classmethod
    def _names_projects_by_id(cls, groups: dict[str, dict[str, Role]]) -> dict[str, dict[str, Role]]:
        """Anyone can give a project any name, and would so draw a group into their own."""
        for project in (project for roles in groups.values() for project in roles):
            if not re.fullmatch(r"project-[0-9a-f]{24}", project):
                raise ValueError(f"{project!r} is not a project's id, as GET /v1/projects lists them")
        return groups

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        missing = [name for name in ("issuer", "client_id", "redirect_uri") if not getattr(self, name)]
        if missing and (len(missing) < 3 or self.groups or self.required_group):
            raise ValueError(f"it also needs {' and '.join(f'MORPHOMODES_OIDC__{name.upper()}' for name in missing)}")
        return self


def is_protected(address: str) -> bool:
    """Whether what is sent there is safe from the network."""
    try:
        parts = urlsplit(address)
        return bool(parts.hostname) and parts.port != 0 and (parts.scheme == "https" or is_local(address))
    except ValueError:
        return False


def is_local(address: str) -> bool:
    try:
        parts = urlsplit(address)
        return parts.scheme == "http" and (
            parts.hostname == "localhost" or ip_address(parts.hostname or "").is_loopback
        )
    except ValueError:
        return False
