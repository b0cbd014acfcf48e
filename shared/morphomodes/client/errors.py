"""What can go wrong between a client and a server."""

from morphomodes.client.responses import Job
from morphomodes.core.errors import MorphomodesError


class Unreachable(MorphomodesError):
    """No morphomodes server answered, even after trying again."""

    code = "unreachable"


class ServerError(MorphomodesError):
    """The server refused a request. `status` is the HTTP status, and `code` the problem's."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(detail)
        self.status, self.code = status, code


class JobFailed(MorphomodesError):
    """A job failed or was cancelled."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.error.detail if job.error else f"{job.id} was cancelled. Retry it to resume.")
        self.job, self.code = job, job.error.code if job.error else "cancelled"
