"""Everything an operator can set, read from environment variables that start with MORPHOMODES_."""

from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

import limits as rate_limits
from pydantic import ByteSize, Field, SecretStr, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from morphomodes.core.errors import ParameterError
from morphomodes.parameters.limits import Limits
from morphomodes_platform.importing.settings import ImportSettings
from morphomodes_platform.login.settings import LoginSettings
from morphomodes_platform.notifying.settings import WebhookSettings

_YEAR = 365 * 24 * 3600
_SCHEMES = {
    "database_url": ("postgresql", "postgres", "postgresql+psycopg"),
    "redis_url": ("redis", "rediss", "unix"),
    "s3_endpoint": ("https", "http"),
}


class Settings(BaseSettings):
    """With none of the three servers named, everything lives in the folder `data`."""

    model_config = SettingsConfigDict(
        env_prefix="MORPHOMODES_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    data: Path = Field(Path("morphomodes-data"), description="The folder for whatever has no server.")
    database_url: SecretStr | None = Field(None, description="postgresql://user:password@host/database")
    redis_url: SecretStr | None = Field(None, description="redis://:password@host:6379/0")
    s3_endpoint: str | None = Field(None, pattern=r"^[^/]+//[^/@?#\s]+/?$", description="http(s)://host:port")
    s3_access_key: str = ""
    s3_secret_key: SecretStr = SecretStr("")
    s3_bucket: str = Field("morphomodes", pattern=r"^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$")
    s3_region: str | None = Field(None, description="Default: that of an Amazon endpoint, or else us-east-1.")

    limits: Limits = Field(default_factory=Limits, description="Limits on an uploaded file.")
    storage_quota: ByteSize | None = Field(None, description="Stored bytes per user, unless the user has their own.")
    job_quota: int = Field(1000, ge=1, description="Queued and running jobs per user, unless the user has their own.")
    rate_limit: str = Field("6000/minute", description="Requests per user.")
    upload_timeout: float = Field(120, gt=0, le=_YEAR, description="Seconds of silence that end an upload.")

    released_per_user: int = Field(2, ge=1, description="A user's jobs that may stand in one queue at a time.")
    lease: float = Field(20, ge=1, le=_YEAR, description="Seconds of silence after which a worker counts as lost.")
    time_limit: float = Field(6 * 3600, gt=0, description="Seconds that one job may run.")
    memory_limit: ByteSize | None = Field(None, description="Memory for one job. Default: 90% of the machine's.")
    threads: int | None = Field(None, ge=1, description="Default: the cores, split among this host's running jobs.")
    device: Literal["auto", "cpu", "cuda"] = Field("auto", description="Where a worker learns.")
    scratch: Path | None = Field(None, description="Working space for jobs. Default: a temporary folder.")
    heartbeat_file: Path | None = Field(None, description="A file that a healthy worker touches every few seconds.")

    imports: ImportSettings = Field(default_factory=ImportSettings)
    webhooks: WebhookSettings = Field(default_factory=WebhookSettings)
    oidc: LoginSettings = Field(default_factory=LoginSettings)

    log_format: Literal["json", "text"] = "json"
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    @field_validator(*_SCHEMES)
    @classmethod
    def _is_an_address(cls, given: SecretStr | str | None, info: ValidationInfo) -> SecretStr | str | None:
        schemes = _SCHEMES[info.field_name or ""]
        if given is not None and not _is_url(given if isinstance(given, str) else given.get_secret_value(), schemes):
            raise ValueError(f"it must look like {schemes[0]}://host:port, with any password percent-encoded")
        return given

    @field_validator("rate_limit")
    @classmethod
    def _is_a_rate(cls, rate: str) -> str:
        rate_limits.parse(rate)
        return rate

    @model_validator(mode="after")
    def _s3_has_credentials(self) -> Self:
        if self.s3_endpoint and not (self.s3_access_key and self.s3_secret_key.get_secret_value()):
            raise ValueError("MORPHOMODES_S3_ENDPOINT needs MORPHOMODES_S3_ACCESS_KEY and MORPHOMODES_S3_SECRET_KEY")
        return self

    @model_validator(mode="after")
    def _buckets_to_import_from_can_be_reached(self) -> Self:
        own = self.imports
        keyed = own.s3_access_key and own.s3_secret_key
        reachable = keyed if own.s3_endpoint else self.s3_endpoint  # the store's keys go to no other server
        if not reachable and any(root.startswith("s3://") for roots in own.roots.values() for root in roots):
            raise ValueError(
                "an s3:// root needs MORPHOMODES_IMPORTS__S3_ENDPOINT, __S3_ACCESS_KEY and __S3_SECRET_KEY"
            )
        return self

    @classmethod
    def load(cls, data: Path | None = None, **overrides: Any) -> Self:
        """The environment's settings. Naming a `data` folder selects the embedded platform, whatever is set."""
        chosen = {name: value for name, value in overrides.items() if value is not None}
        if data is not None:
            chosen |= {"data": data, "database_url": None, "redis_url": None, "s3_endpoint": None}
        try:
            return cls(**chosen)
        except ValidationError as error:
            problem = error.errors()[0]
            name = "MORPHOMODES_" + "__".join(map(str, problem["loc"])).upper() if problem["loc"] else "A setting"
            cause = problem["msg"].removeprefix("Value error, ")
            raise ParameterError(f"{name} is not valid: {cause}. Correct it, or unset it.") from None
        except SettingsError as error:
            raise ParameterError(f"A MORPHOMODES_ variable is not valid ({error}). Correct it, or unset it.") from None


def _is_url(text: str, schemes: tuple[str, ...]) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in schemes and parts.port != 0 and "://" in text
    except ValueError:  # its message may quote a password
        return False
