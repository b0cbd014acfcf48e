"""What each user may store and queue. Both are charged to the user who asked, in whichever project."""

from pydantic import ByteSize
from sqlalchemy import func, select
from sqlalchemy.orm import Session, aliased

from morphomodes.client import responses
from morphomodes.client.responses import ENDED
from morphomodes_platform.errors import JobQuotaExceeded, StorageQuotaExceeded, TooLarge
from morphomodes_platform.jobs.catalogue import FLOW
from morphomodes_platform.settings import Settings
from morphomodes_platform.tables import File, Item, Job, User


class Quotas:
    def __init__(self, session: Session, settings: Settings, user_id: str) -> None:
        user = session.get_one(User, user_id)
        self._session, self._user_id, self._file_limit = session, user_id, settings.limits.max_file_bytes
        self.storage = settings.storage_quota if user.storage_quota is None else user.storage_quota
        self.jobs = settings.job_quota if user.job_quota is None else user.job_quota

    def storage_used(self) -> int:
        """Bytes, counting an object that several of the user's items share once."""
        objects = select(File.key, File.size).join(Item).where(Item.owner_id == self._user_id).distinct().subquery()
        return int(self._session.scalar(select(func.sum(objects.c.size))) or 0)

    def jobs_waiting(self) -> int:
        """The flow of a run that is under way is not counted, so that a quota holds as many runs as in 0.1.0."""
        unfinished = Job.owner_id == self._user_id, Job.state.not_in(ENDED), Job.queue.is_not(None)
        run = aliased(Job)
        in_a_run = select(Item.id).join(run, run.item_id == Item.run_id).where(run.state.not_in(ENDED))
        counted = (Job.task != FLOW.name) | ~in_a_run.where(Item.id == Job.item_id).exists()
        return self._session.scalar(select(func.count()).select_from(Job).where(*unfinished, counted)) or 0

    def upload_allowance(self, *, repeated: bool = False) -> "Allowance":
        """A `repeated` request stores nothing new, and its first copy must not count against it."""
        if self.storage is None or repeated:
            return Allowance(self._file_limit, None)
        return Allowance(self._file_limit, max(self.storage - self.storage_used(), 0))

    def enforce(self) -> None:
        """Refuse the caller's changes so far if they have gone past a quota."""
        if self.jobs_waiting() > self.jobs:
            raise JobQuotaExceeded(
                f"You may have {self.jobs} jobs queued or running. Wait for some to end, or cancel some."
            )
        if self.storage is not None and (used := self.storage_used()) > self.storage:
            raise StorageQuotaExceeded(
                f"That makes {_bytes(used)} stored, and your quota is {_bytes(self.storage)}. "
                "Delete some data, or ask an administrator for more."
            )


class Allowance:
    """How large the next upload may be."""

    def __init__(self, file_limit: int, room: int | None) -> None:
        self._file_limit, self._room = file_limit, room
        self.most = file_limit if room is None else min(file_limit, room)

    def enforce(self, size: int) -> None:
        if size > self._file_limit:
            raise TooLarge(
                f"The file is larger than this server's limit of {_bytes(self._file_limit)}. "
                "Compress it, save it as Parquet, or ask an administrator to raise the limit."
            )
        if self._room is not None and size > self._room:
            raise StorageQuotaExceeded(
                f"The file is larger than the {_bytes(self._room)} left of your storage quota. "
                "Delete some data, or ask an administrator for more."
            )


def describe_user(session: Session, settings: Settings, user: User) -> responses.User:
    quotas = Quotas(session, settings, user.id)
    return responses.User(
        id=user.id,
        name=user.name,
        admin=user.admin,
        disabled=user.disabled,
        default_project=user.default_project_id,
        storage_used=quotas.storage_used(),
        storage_quota=quotas.storage,
        jobs_waiting=quotas.jobs_waiting(),
        job_quota=quotas.jobs,
        created_at=user.created_at,
    )


def _bytes(size: int) -> str:
    return ByteSize(size).human_readable(decimal=True, separator=" ")
