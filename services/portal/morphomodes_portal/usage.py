"""What projects have used, for billing."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from morphomodes_platform.access import find_project, visible
from morphomodes_platform.http.context import Reader
from morphomodes_platform.keeping import bills
from morphomodes_platform.tables import Project

router = APIRouter(prefix="/v1", tags=["projects"])

_USAGE: dict[str, Any] = {"response_model": bills.Usage, "responses": {200: {"content": {"text/csv": {}}}}}


class UsageQuery(bills.Period):
    format: Literal["json", "csv"] = Field("json", description="CSV has a row for each project.")

    def answer(self, usage: bills.Usage) -> bills.Usage | Response:
        return Response(usage.as_csv(), media_type="text/csv") if self.format == "csv" else usage


@router.get("/usage", **_USAGE)
def get_usage(query: Annotated[UsageQuery, Query()], context: Reader) -> bills.Usage | Response:
    """Storage and work in a period, for each of your projects. Administrators get every project, deleted ones too."""
    only = None if context.caller.admin else visible(context.caller, Project.id)
    with context.read() as session:
        return query.answer(bills.usage(session, query, only))


@router.get("/projects/{id}/usage", **_USAGE)
def get_project_usage(id: str, query: Annotated[UsageQuery, Query()], context: Reader) -> bills.Usage | Response:
    """One project's storage and work in a period."""
    with context.read() as session:
        find_project(session, context.caller, id)
        return query.answer(bills.usage(session, query, Project.id == id))
