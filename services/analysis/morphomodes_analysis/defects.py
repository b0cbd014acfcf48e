"""Queries on the defects that an analysis has found."""

from functools import reduce
from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Query, Response

import morphomodes as mm
from morphomodes.parameters.analysis import DefectFilter, DefectQuery
from morphomodes_analysis import results
from morphomodes_analysis.answers import TABLE_RESPONSE, TableQuery, answer
from morphomodes_platform.http.context import Reader

if TYPE_CHECKING:
    import polars as pl

router = APIRouter(prefix="/v1/analyses/{id}", tags=["queries"])


class DefectPageQuery(TableQuery, DefectQuery):
    pass


class DefectFilterQuery(TableQuery, DefectFilter):
    pass


_Filter = Annotated[DefectFilterQuery, Query()]


@router.get("/defects", **TABLE_RESPONSE)
def query_defects(id: str, query: Annotated[DefectPageQuery, Query()], context: Reader) -> Response:
    """One page of the defects that pass a filter. `total` and `next_offset` are in the JSON, and in headers."""
    total, end, rows = 0, query.offset + query.limit, []
    with results.table(context, id, "defects") as defects:
        for piece in defects.by_frames(query):
            page = mm.analysis.query_defects(piece, query, offset=max(query.offset - total, 0))
            wanted = max(end - max(total, query.offset), 0)
            rows.append(page.table[list(range(min(wanted, len(page.table))))])  # a slice would keep the piece alive
            total += page.total
    next_offset = end if end < total else None
    response = answer(_stacked(rows), query, defects.units, total=total, next_offset=next_offset)
    response.headers["X-Total-Count"] = str(total)
    if next_offset is not None:
        response.headers["X-Next-Offset"] = str(next_offset)
    return response


@router.get("/defect-counts", **TABLE_RESPONSE)
def count_defects(id: str, query: _Filter, context: Reader) -> Response:
    """The number of defects in each frame. The analysis's summary has its correlation with S_curl."""
    with results.table(context, id, "defects") as defects:
        counts = [mm.analysis.defect_counts(piece, query) for piece in defects.by_frames(query)]
    return answer(_stacked(counts), query, defects.units)


@router.get("/defect-tracks", **TABLE_RESPONSE)
def list_defect_tracks(id: str, query: _Filter, context: Reader) -> Response:
    """One row per defect followed over time, with its lifetime, origin and fate."""
    with results.table(context, id, "defects") as defects:
        return answer(mm.analysis.defect_tracks(defects.whole(), query), query, defects.units)


@router.get("/defect-events", **TABLE_RESPONSE)
def list_defect_events(id: str, query: _Filter, context: Reader) -> Response:
    """Creations and annihilations of defects."""
    with results.table(context, id, "defects") as defects:
        return answer(mm.analysis.defect_events(defects.whole(), query), query, defects.units)


def _stacked(tables: list["pl.DataFrame"]) -> "pl.DataFrame":
    return reduce(lambda above, below: above.vstack(below), tables)
