"""What each user may store and queue.

An item and its job are charged to the user who asked for them, for as long as that user may delete them. After that
they are charged to an owner of the project: its founder, or else the one with the oldest account.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from pydantic import ByteSize
from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session, aliased

from morphomodes.client import responses
from morphomodes.client.responses import ENDED
from morphomodes_platform.errors import JobQuotaExceeded, StorageQuotaExceeded, TooLarge
from morphomodes_platform.jobs.catalogue import FLOW
from morphomodes_platform.settings import Settings
from morphomodes_platform.tables import File, Item, Job, Member, Project, User

_maker = select(Member.user_id).where(Member.user_id == Item.owner_id, Member.role != "viewer")
_heir = select(Member.user_id).join(Project).where(Member.role == "owner")
_heir = _heir.order_by(Member.user_id != Project.owner_id, Member.user_id).limit(1)
_PAYER = func.coalesce(
    *(each.where(Member.project_id == Item.project_id).correlate(Item).scalar_subquery() for each in (_maker, _heir))
)


def heir_of(session: Session, project_id: str) -> User:
    """The owner who answers for a project."""
    return session.get_one(User, session.scalars(_heir.where(Member.project_id == project_id)).one())


def stored_bytes(session: Session, *items: ColumnElement[bool]) -> int:
    """What the items that meet these conditions hold in the store, counting an object that they share once."""
    objects = select(File.key, File.room()).join(Item).where(File.is_stored(), *items).distinct().subquery()
    return int(session.scalar(select(func.sum(objects.c.room))) or 0)


class Quotas:
    def __init__(self, session: Session, settings: Settings, user_id: str) -> None:
        user = session.get_one(User, user_id)
        self._session, self._file_limit = session, settings.limits.max_file_bytes
        self._charged = (
            Item.project_id.in_(select(Member.project_id).where(Member.user_id == user_id)),
            _PAYER.in_([user_id]),
        )
        self.name = user.name
        self.storage = settings.storage_quota if user.storage_quota is None else user.storage_quota
        self.jobs = settings.job_quota if user.job_quota is None else user.job_quota

    @classmethod
    def of_payer(cls, session: Session, settings: Settings, job: Job) -> Self:
        return cls(session, settings, session.scalars(select(_PAYER).where(Item.id == job.item_id)).one())

    def storage_used(self) -> int:
        return stored_bytes(self._session, *self._charged)

    def jobs_waiting(self) -> int:
        """The flow of a run that is under way is not counted, so that a quota holds as many runs as in 0.1.0."""
        unfinished = select(func.count()).select_from(Job).join(Item).where(Job.state.not_in(ENDED), *self._charged)
        run = aliased(Job)
        in_a_run = select(run.id).where(run.item_id == Item.run_id, run.state.not_in(ENDED)).exists()
        return self._session.scalar(unfinished.where(Job.queue.is_not(None), (Job.task != FLOW.name) | ~in_a_run)) or 0

    def upload_allowance(self) -> "Allowance":
        if self.storage is None:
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
                f"That makes {in_words(used)} stored, and your quota is {in_words(self.storage)}. "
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
                f"The file is larger than this server's limit of {in_words(self._file_limit)}. "
                "Compress it, save it as Parquet, or ask an administrator to raise the limit."
            )
        if self._room is not None and size > self._room:
            raise StorageQuotaExceeded(
                f"The file is larger than the {in_words(self._room)} left of your storage quota. "
                "Delete some data, or ask an administrator for more."
            )


def no_room_for(session: Session, settings: Settings, job: Job, size: int = 0) -> StorageQuotaExceeded | None:
    """Why a job may not start, or keep a result of this size.

    Finished work is not thrown away for the last few bytes: one result may pass the quota, by less than the quota.
    """
    payer = Quotas.of_payer(session, settings, job)
    if payer.storage is None or ((used := payer.storage_used()) < payer.storage and size <= payer.storage):
        return None
    return StorageQuotaExceeded(
        f"There is no room for the result{f' of {in_words(size)}' if size else ''}: {payer.name} has {in_words(used)} "
        f"stored, and a quota of {in_words(payer.storage)}. Delete data or ask an administrator for more, then retry."
    )


@contextmanager
def handing_over(session: Session, settings: Settings, project: Project, user_id: str) -> Iterator[None]:
    """Around a user's leaving or stepping down, which must not shed a charge on an owner who has no room for it."""
    others = [Quotas(session, settings, each.user_id) for each in project.members if each.user_id != user_id]
    before = {each: each.storage_used() for each in others if each.storage is not None}
    yield
    for heir, used in before.items():
        if heir.storage_used() > max(used, heir.storage or 0):
            raise StorageQuotaExceeded(
                f"What you are charged for in this project would pass to {heir.name}, whose quota has no room for it. "
                "Delete it first, or ask an owner to make this change."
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


def in_words(size: int) -> str:
    return ByteSize(size).human_readable(decimal=True, separator=" ")
