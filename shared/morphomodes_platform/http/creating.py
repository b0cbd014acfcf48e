"""What the calls that start work share: their common fields, and the way from a request to a 202."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Response
from pydantic import Field, model_validator
from sqlalchemy.orm import Session

from morphomodes.client.responses import COLLECTIONS, Accepted
from morphomodes.parameters.base import Parameters, Text
from morphomodes.parameters.run import PRESET_HELP, PRESETS, PresetName
from morphomodes.pipeline.plan import ORIGINAL, ROLES
from morphomodes_platform import items
from morphomodes_platform.access import find_item, find_project
from morphomodes_platform.database import Transaction
from morphomodes_platform.http import describe
from morphomodes_platform.http.context import Context, Idempotent, Writer
from morphomodes_platform.idempotency import Once
from morphomodes_platform.jobs.catalogue import Task
from morphomodes_platform.quotas import Quotas
from morphomodes_platform.tables import File, Item

MAX_EMBRYOS = 32

DatasetId = Annotated[Text, Field(description="A dataset's id. It may still be pending.", examples=["dataset-…"])]
ModesId = Annotated[Text, Field(description="The id of modes. They may still be pending.", examples=["modes-…"])]
ModelId = Annotated[Text, Field(description="A model's id. It may still be pending.", examples=["model-…"])]
FlowId = Annotated[Text, Field(description="A flow's id. It may still be pending.", examples=["flow-…"])]
Tags = Annotated[list[Text], Field(max_length=50, description="Words to find it by.", examples=[["wild-type"]])]
Metadata = Annotated[
    dict[Annotated[str, Field(pattern=r"^[^=\x00-\x1f]{1,100}$")], Text],
    Field(max_length=50, description="Named values to find it by.", examples=[{"microscope": "lightsheet-2"}]),
]

ACCEPTED: dict[str, Any] = {
    "status_code": 202,
    "response_description": "The work is queued. Follow its job, then fetch the item.",
    "responses": {202: {"headers": {"Location": {"description": "The item's path.", "schema": {"type": "string"}}}}},
}
"""Arguments for the decorator of a route that starts work."""


class Placement(Parameters):
    """Where a result goes, and how to find it again."""

    name: Text | None = Field(None, description="A name for lists. Default: after the first input.")
    project: Text | None = Field(None, description="Default: the inputs' project, or else your own.")
    tags: Tags = Field(default_factory=list)


class Creation(Placement):
    metadata: Metadata = Field(default_factory=dict)


class WithPreset(Parameters):
    preset: PresetName | None = Field(None, description=PRESET_HELP, json_schema_extra={"x-presets": dict(PRESETS)})

    @model_validator(mode="before")
    @classmethod
    def _fill_in_preset(cls, given: Any) -> Any:
        name = given.get("preset") if isinstance(given, dict) else None
        if not isinstance(name, str) or name not in PRESETS:
            return given
        return {key: value for key, value in PRESETS[name].items() if key in cls.model_fields} | given


@dataclass(frozen=True)
class _Submission:
    context: Context
    once: Once
    response: Response

    def start(
        self, task: Task, model: type[Parameters], request: Creation, /, **inputs: str | Sequence[str] | None
    ) -> Accepted:
        """Start one task with the `model` part of the request, on the items named by role."""

        def create(transaction: Transaction) -> Item:
            sources = [each for role, ids in inputs.items() for each in self.find(transaction, role, ids)]
            order = items.Order(task, model.part_of(request), sources, request.name, request.project)
            return items.submit(transaction, self.context.caller, order)

        return self.accept(request, request.metadata, create)

    def find(self, transaction: Transaction, role: str, ids: str | Sequence[str] | None) -> list[tuple[str, Item]]:
        """Items that the caller may build on, each with this role."""
        listed = [ids] if isinstance(ids, str) else ids or []
        caller, kind = self.context.caller, ROLES[role][0]
        return [(role, find_item(transaction, caller, id_, kind, role="editor")) for id_ in listed]

    def uploaded_before(self, session: Session, task: Task, request: Placement) -> File | None:
        """The file that came with this Idempotency-Key. A key that was used for anything else is refused."""

        def original(item: Item) -> File | None:
            return next((file for file in item.files if file.name == ORIGINAL), None)

        def identity(item: Item) -> object:
            return (file := original(item)) and _identity(request, file.sha256)

        made = self.once.made_before(session, task.kind, identity)
        return original(made) if made else None

    def accept(
        self, request: Placement, metadata: dict[str, str], create: Callable[[Transaction], Item], content: str = ""
    ) -> Accepted:
        """Run `create` once per Idempotency-Key, within the caller's quotas. `content` is an upload's SHA-256."""
        backend, caller = self.context.backend, self.context.caller

        def create_within_quotas() -> Item:
            item = create(transaction)
            items.relabel(item, request.tags, metadata)
            Quotas(transaction, backend.settings, caller.user_id).enforce()
            return item

        backend.require_room()
        with backend.transaction() as transaction:
            self.context.check_key_again(transaction)
            if request.project:
                find_project(transaction, caller, request.project, "editor")
            item = self.once.make(transaction, Item, _identity(request, content), create_within_quotas)
            find_project(transaction, caller, item.project_id)  # a repeated request may come from a former member
            self.response.headers["Location"] = f"/v1/{COLLECTIONS[item.kind]}/{item.id}"
            return Accepted(id=item.id, job=describe.job(item.job))


def _identity(request: Placement, content: str) -> object:
    return [request.model_dump(mode="json"), content]


async def _submission(context: Writer, once: Idempotent, response: Response) -> _Submission:
    return _Submission(context, once, response)


Submission = Annotated[_Submission, Depends(_submission)]
