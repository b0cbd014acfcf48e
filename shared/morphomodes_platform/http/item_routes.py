"""The routes that every kind of item has: list, get, relabel, delete and download."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import Field
from sqlalchemy import Select, select

from morphomodes.client import responses
from morphomodes.client.responses import COLLECTIONS, Page, State
from morphomodes.parameters.base import Parameters, Text
from morphomodes_platform import items
from morphomodes_platform.access import Caller, find_item, find_project, visible
from morphomodes_platform.http import describe, downloads
from morphomodes_platform.http.context import Reader, Writer
from morphomodes_platform.http.creating import Metadata, Tags
from morphomodes_platform.http.paging import PageQuery
from morphomodes_platform.tables import Item, Job, Label

Pairs = Annotated[
    list[Annotated[str, Field(pattern=r"^[^=\x00-\x1f]{1,100}=[^\x00-\x1f]{1,200}$")]], Field(max_length=50)
]
"""Metadata in a query string: `metadata=key=value`, repeated."""


def split_pairs(pairs: list[str]) -> dict[str, str]:
    return {key: value for key, _, value in (pair.partition("=") for pair in pairs)}


class ItemQuery(PageQuery):
    project: Text | None = Field(None, description="Only in this project.")
    state: State | None = Field(None, description="Only in this state.")
    name: Text | None = Field(None, description="Only those whose name contains this, in any case.")
    tags: Tags = Field(default_factory=list, description="Only those with all of these tags.")
    metadata: Pairs = Field(default_factory=list, description="Only those with all of these, each as `key=value`.")

    def rows(self, caller: Caller, kind: str) -> Select[Item]:
        rows = select(Item).where(Item.kind == kind, visible(caller, Item.project_id)).options(*describe.ITEM_PARTS)
        if self.project:
            rows = rows.where(Item.project_id == self.project)
        if self.state:
            rows = rows.where(Item.job.has(Job.state == self.state))
        if self.name:
            rows = rows.where(Item.name.icontains(self.name, autoescape=True))
        for key, value in [*(("", tag) for tag in self.tags), *split_pairs(self.metadata).items()]:
            rows = rows.where(Item.labels.any((Label.key == key) & (Label.value == value)))
        return rows


class ItemChange(Parameters):
    """What is given replaces what was there."""

    tags: Tags | None = None
    metadata: Metadata | None = None


def item_routes(kind: str) -> APIRouter:
    plural = COLLECTIONS[kind]
    router = APIRouter(prefix=f"/v1/{plural}", tags=[plural])

    @router.get("", name=f"list_{plural}")
    def list_items(query: Annotated[ItemQuery, Query()], context: Reader) -> Page[responses.Item]:
        """Those in your projects, newest first."""
        with context.read() as session:
            if query.project:
                find_project(session, context.caller, query.project)
            return query.page(session, query.rows(context.caller, kind), Item.id, describe.item)

    @router.get("/{id}", name=f"get_{kind}")
    def get_item(id: str, context: Reader) -> responses.Item:
        """Its state, parameters, summary, provenance and files."""
        with context.read() as session:
            return describe.item(find_item(session, context.caller, id, kind))

    @router.patch("/{id}", name=f"label_{kind}")
    def label_item(id: str, change: ItemChange, context: Writer) -> responses.Item:
        """Replace its tags or its metadata."""
        with context.backend.database.write() as transaction:
            item = find_item(transaction, context.caller, id, kind, role="editor")
            items.relabel(item, change.tags, change.metadata)
            return describe.item(item)

    @router.delete("/{id}", name=f"delete_{kind}", status_code=204)
    def delete_item(
        id: str, context: Writer, cascade: Annotated[bool, Query(description="Delete what depends on it too.")] = False
    ) -> None:
        """Stop its job and free its storage. Answers 409 if other results depend on it, unless `cascade` is set."""
        with context.backend.transaction() as transaction:
            item = find_item(transaction, context.caller, id, kind, role="editor")
            items.remove(transaction, [item.id], cascade=cascade)

    @router.get("/{id}/files/{name}", name=f"download_{kind}_file", **downloads.FILE_RESPONSE)
    def download_file(id: str, name: str, context: Reader) -> StreamingResponse:
        """One of the files that the item lists. The ETag is its SHA-256."""
        with context.read() as session:
            item = find_item(session, context.caller, id, kind)
            file, item_name, project_id = downloads.find_file(item, name), item.name, item.project_id
        chunks = downloads.while_allowed(context, project_id, context.backend.read(file.key))
        return downloads.download(chunks, file, item_name)

    return router
