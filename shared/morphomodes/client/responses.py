"""What the HTTP API answers, for the server to write and the client to read. Unknown fields are ignored."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Role = Literal["viewer", "editor", "owner"]
ENDED = ("succeeded", "failed", "cancelled")
COLLECTIONS = {
    "inspection": "inspections",
    "dataset": "datasets",
    "modes": "modes",
    "model": "models",
    "flow": "flows",
    "analysis": "analyses",
    "run": "runs",
    "study": "studies",
}
"""Each kind of item, and its path under /v1. An item's id starts with its kind and a hyphen."""

_Entry = TypeVar("_Entry")


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore")


class Page(Answer, Generic[_Entry]):
    """One page of a list, newest first."""

    items: list[_Entry]
    next: str | None = Field(description="Pass this as `cursor` for the next page. Null on the last.")


class Problem(Answer):
    """The problem details of RFC 9457."""

    type: str = Field("about:blank", description="`urn:morphomodes:` and the code.")
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    detail: str = Field(description="What was found, and what to do about it.")
    code: str = Field("error", description="The kind of problem, for programs.", examples=["not-found"])
    request_id: str | None = Field(None, description="Finds this request in the server's logs.")


class Failure(Answer):
    """Why a job failed."""

    code: str = Field(description="The kind of failure, for programs.", examples=["unsuitable-data"])
    detail: str = Field(description="The cause and the remedy, in words.")
    job: str = Field(description="The job in which it arose: this one, or one that this one waited for.")
    columns: list[str] | None = Field(None, description="The file's columns, where they are the cause.")


class Step(Answer):
    """One link of the chain of a run or a study."""

    item: str
    job: str
    task: str
    state: State
    progress: float


class Job(Answer):
    """The work that makes one item."""

    id: str
    state: State
    item: str = Field(description="The id of the item that this job makes.")
    task: str = Field(examples=["coarsen"])
    project: str
    stage: str = Field(description="What is happening now, in words.", examples=["fitting spheres"])
    progress: float = Field(description="The share of the work that is done, from 0 to 1.")
    warnings: list[str] = Field(description="Read these before you trust the result.")
    error: Failure | None
    attempts: int = Field(description="How many times a worker has taken this job.")
    reused_from: str | None = Field(description="The job whose identical work gave this result, if any.")
    steps: list[Step] = Field(description="The chain of a run or a study. Empty for other jobs.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @property
    def ended(self) -> bool:
        return self.state in ENDED


class Accepted(Answer):
    """Work has been accepted. The item `id` is ready when its job has succeeded."""

    id: str = Field(examples=["modes-0653f0a1b2c3d49f27c1e08a"])
    job: Job


class LogLine(Answer):
    cursor: int
    time: datetime
    level: Literal["info", "warning", "error"]
    job: str
    message: str


class Log(Answer):
    """Lines of a job's log, oldest first."""

    lines: list[LogLine]
    cursor: int = Field(description="Pass this as `cursor` to get only later lines.")


class File(Answer):
    name: str = Field(examples=["modes.csv"])
    size: int = Field(description="In bytes.")
    sha256: str
    address: str | None = Field(None, description="Where it lies, if it was imported in place.")


class Input(Answer):
    role: str = Field(examples=["dataset"])
    id: str


class Item(Answer):
    """A dataset, modes, model, flow, analysis, inspection, run or study."""

    id: str
    kind: str
    name: str
    project: str
    owner: str = Field(description="The name of the user who made it or, if they were removed, of the project's owner.")
    run: str | None = Field(description="The run or study that made it as one of its steps, if any.")
    state: State
    job: Job
    tags: list[str]
    metadata: dict[str, str]
    inputs: list[Input]
    parameters: dict[str, Any] = Field(description="Every parameter, defaults included.")
    summary: dict[str, Any] | None = Field(description="The main facts of the result, once there is one.")
    provenance: dict[str, Any] | None = Field(
        description="The inputs' SHA-256, the seed, the version, and the parameters as asked and as `resolved`."
    )
    files: list[File] = Field(description="Download each from `files/NAME` under this item's path.")
    created_at: datetime


class Member(Answer):
    user: str
    role: Role


class Project(Answer):
    """A place for data, and the people who share it."""

    id: str
    name: str
    role: Role = Field(description="The caller's role.")
    members: list[Member]
    created_at: datetime


class Key(Answer):
    """An API key. Only its hash is stored."""

    id: str
    name: str
    hint: str = Field(description="The key's first characters.")
    read_only: bool
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None
    key: str | None = Field(None, description="The secret, shown only in the first answer to the call that made it.")


class User(Answer):
    id: str
    name: str
    admin: bool
    disabled: bool
    default_project: str
    storage_used: int = Field(description="In bytes.")
    storage_quota: int | None = Field(description="In bytes. Null for no limit.")
    jobs_waiting: int = Field(description="Jobs that are queued or running.")
    job_quota: int
    created_at: datetime


class Account(User):
    """The caller, and what this server allows."""

    key: str = Field(description="The id of the key in use.")
    read_only: bool
    max_upload: int = Field(description="The largest file that can be uploaded now, in bytes.")
    version: str = Field(description="The server's release.")
