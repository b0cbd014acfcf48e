"""Refusals by the platform. Each becomes an HTTP problem with its status."""

from morphomodes.core.errors import MorphomodesError


class Refusal(MorphomodesError):
    status = 400
    code = "bad-request"
    retry_after: int | None = None


class Unauthenticated(Refusal):
    status = 401
    code = "unauthenticated"


class Forbidden(Refusal):
    status = 403
    code = "forbidden"


class StorageQuotaExceeded(Refusal):
    status = 403
    code = "storage-quota"


class NotFound(Refusal):
    """Also the answer for what exists but may not be seen, in the same words."""

    status = 404
    code = "not-found"

    def __init__(self, what: str, name: str) -> None:
        super().__init__(f"There is no {what} {name[:80]!a} that you can see. Check the spelling, or ask its owner.")


class UploadStalled(Refusal):
    status = 408
    code = "upload-stalled"


class Conflict(Refusal):
    status = 409
    code = "conflict"


class TooLarge(Refusal):
    status = 413
    code = "too-large"


class Invalid(Refusal):
    status = 422
    code = "invalid-request"


class JobQuotaExceeded(Refusal):
    status = 429
    code = "job-quota"
    retry_after = 30


class RateLimited(Refusal):
    status = 429
    code = "rate-limit"

    def __init__(self, message: str, retry_after: int) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Unavailable(Refusal):
    """A part of the platform does not answer. The same call may work later."""

    status = 503
    code = "unavailable"
    retry_after = 2


class DiskFull(Unavailable):
    code = "disk-full"
    retry_after = 30

    def __init__(self, message: str = "The server's disk is full. Delete some data, or tell an administrator.") -> None:
        super().__init__(message)


class ObjectMissing(Refusal):
    """The database names an object that the store does not hold."""

    status = 410
    code = "object-missing"

    def __init__(self, key: str) -> None:
        super().__init__(
            f"The stored object {key} is missing. Ask an administrator to restore it, or upload the data again."
        )
