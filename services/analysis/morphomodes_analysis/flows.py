"""What a flow says, answered at once. Positions and times are those of the first embryo's tracks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, TypeVar

from fastapi import APIRouter, Query, Response

import morphomodes as mm
from morphomodes.parameters.analysis import LayerChoice, TimeRange
from morphomodes.parameters.flow import FateParameters, FlowFieldParameters, FlowMatrixParameters, FlowRateParameters
from morphomodes_analysis import results
from morphomodes_analysis.answers import TABLE_RESPONSE, TableQuery, answer
from morphomodes_platform.http.context import Context, Reader

if TYPE_CHECKING:
    import polars as pl


router = APIRouter(prefix="/v1/flows/{id}", tags=["queries"])


class FlowQuery(TableQuery, LayerChoice):
    pass


_Query = TypeVar("_Query", bound=FlowQuery)


class FlowFieldQuery(FlowQuery, FlowFieldParameters):
    pass


class FlowRateQuery(FlowQuery, FlowRateParameters):
    pass


class FateQuery(FlowQuery, FateParameters):
    pass


class FlowLineQuery(FlowQuery, TimeRange):
    pass


class FlowMatrixQuery(FlowQuery, FlowMatrixParameters):
    pass


@router.get("/field", **TABLE_RESPONSE)
def get_flow_field(id: str, query: Annotated[FlowFieldQuery, Query()], context: Reader) -> Response:
    """The velocity, and the rates of area change, extension, convergence and rotation, on a grid over the cells."""
    return _ask(context, id, query, mm.analysis.flow_field)


@router.post("/field", **TABLE_RESPONSE)
def get_flow_at_positions(id: str, query: FlowFieldQuery, context: Reader) -> Response:
    """The same at given positions. It changes nothing, so viewers and read-only keys may ask."""
    return _ask(context, id, query, mm.analysis.flow_field)


@router.get("/rates", **TABLE_RESPONSE)
def get_flow_rates(id: str, query: Annotated[FlowRateQuery, Query()], context: Reader) -> Response:
    """Means over the embryo or a region, over time. With `dorsal`, the speeds of convergence and extension too."""
    return _ask(context, id, query, mm.analysis.flow_rates)


@router.post("/fates", **TABLE_RESPONSE)
def get_fates(id: str, query: FateQuery, context: Reader) -> Response:
    """Where marked cells go or came from, and how far 90% of them spread. Viewers and read-only keys may ask."""
    return _ask(context, id, query, mm.analysis.flow_fates)


@router.post("/fate-cells", **TABLE_RESPONSE)
def get_fate_cells(id: str, query: FateQuery, context: Reader) -> Response:
    """The simulated cells behind those fates. Viewers and read-only keys may ask."""
    return _ask(context, id, query, mm.analysis.flow_fate_cells)


@router.get("/lines", **TABLE_RESPONSE)
def get_flow_lines(id: str, query: Annotated[FlowLineQuery, Query()], context: Reader) -> Response:
    """Repelling and attracting lines: finite-time Lyapunov exponents on a grid over the cells."""
    return _ask(context, id, query, mm.analysis.flow_lines)


@router.get("/programs", **TABLE_RESPONSE)
def get_flow_programs(id: str, query: Annotated[FlowQuery, Query()], context: Reader) -> Response:
    """Each flow program's time course. The query `field` with `program` gives its pattern."""
    return _ask(context, id, query, lambda flow, _: mm.analysis.flow_programs(flow))


@router.get("/dispersal", **TABLE_RESPONSE)
def get_dispersal(id: str, query: Annotated[FlowQuery, Query()], context: Reader) -> Response:
    """How fast cells scatter about the flow over each lag, beside a persistent random walk."""
    return _ask(context, id, query, lambda flow, _: mm.analysis.flow_dispersal(flow))


@router.get("/matrix", **TABLE_RESPONSE)
def get_flow_matrix(id: str, query: Annotated[FlowMatrixQuery, Query()], context: Reader) -> Response:
    """The matrix M(t) of the density's modes that follows from the flow, one row for each entry."""
    return _ask(context, id, query, mm.analysis.flow_matrix)


@router.get("/slip", **TABLE_RESPONSE)
def get_slip(id: str, query: Annotated[TableQuery, Query()], context: Reader) -> Response:
    """How fast each layer of cells slides against each other one, over time."""
    flow = results.flow(context, id)
    return answer(mm.analysis.flow_slip(flow), query, flow.units)


def _ask(context: Context, id: str, query: _Query, analyse: Callable[["mm.Flow", _Query], "pl.DataFrame"]) -> Response:
    from morphomodes.analysis.tables import POSITIONS

    flow = results.flow(context, id).of_layer(query.layer)
    return answer(analyse(flow, query), query, flow.units, columns=POSITIONS)
