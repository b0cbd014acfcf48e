"""Lists come in pages, newest first. The cursor is an id, so pages stay right while rows come and go."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from morphomodes.client.responses import Page
from morphomodes.parameters.base import Parameters, Text

_Entry = TypeVar("_Entry")


class PageQuery(Parameters):
    limit: int = Field(50, ge=1, le=500, description="The most entries to return.")
    cursor: Text | None = Field(None, description="The `next` of the page before.")

    def page(
        self, session: Session, rows: Select[Any], id_: InstrumentedAttribute[str], describe: Callable[[Any], _Entry]
    ) -> Page[_Entry]:
        if self.cursor:
            rows = rows.where(id_ < self.cursor)
        found = session.scalars(rows.order_by(id_.desc()).limit(self.limit + 1)).all()
        shown = found[: self.limit]
        return Page(items=[describe(row) for row in shown], next=shown[-1].id if len(found) > self.limit else None)
