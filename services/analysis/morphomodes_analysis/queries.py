"""Light analyses, answered at once."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

import morphomodes as mm
from morphomodes.parameters.analysis import (
    GridParameters,
    KernelParameters,
    LayerChoice,
    PointParameters,
    SeriesParameters,
    SignalDriftParameters,
)
from morphomodes_analysis import results
from morphomodes_analysis.answers import TABLE_RESPONSE, TableQuery, answer
from morphomodes_platform.http.context import Context, Reader

if TYPE_CHECKING:
    import polars as pl

    from morphomodes_analysis.stored_modes import StoredModes

router = APIRouter(prefix="/v1", tags=["queries"])


class ModesQuery(TableQuery, LayerChoice):
    pass


class DriftQuery(ModesQuery, SignalDriftParameters):
    pass


class ValuesQuery(ModesQuery, SeriesParameters):
    series: Literal["values", "errors", "raw"] = Field(
        "values", description="The compressed modes, their sampling errors, or the modes before compression."
    )


class SeriesQuery(ModesQuery, SeriesParameters):
    pass


class GridQuery(ModesQuery, GridParameters):
    pass


class PointQuery(ModesQuery, PointParameters):
    pass


class KernelQuery(TableQuery, KernelParameters):
    pass


@router.get("/modes/{id}/values", **TABLE_RESPONSE)
def get_mode_values(id: str, query: Annotated[ValuesQuery, Query()], context: Reader) -> Response:
    """`t`, then one column per mode."""
    return _ask(context, id, query, lambda modes: modes.table(query.series, query))


@router.get("/modes/{id}/spectra", **TABLE_RESPONSE)
def get_spectra(id: str, query: Annotated[SeriesQuery, Query()], context: Reader) -> Response:
    """The power of each degree of rho, j1 and j2 over time, absolute and normalised, with sampling errors."""
    return _ask(context, id, query, lambda modes: modes.by_frame(mm.analysis.spectra, query))


@router.get("/modes/{id}/observables", **TABLE_RESPONSE)
def get_observables(id: str, query: Annotated[SeriesQuery, Query()], context: Reader) -> Response:
    """Density fluctuation, mean squared divergence and curl, and S_curl over time, with sampling errors."""
    return _ask(context, id, query, lambda modes: modes.by_frame(mm.analysis.observables, query))


@router.get("/modes/{id}/symmetry-events", **TABLE_RESPONSE)
def get_symmetry_events(id: str, query: Annotated[SeriesQuery, Query()], context: Reader) -> Response:
    """When the dominant symmetry changes, and when the density is most uniform."""
    return _ask(context, id, query, lambda modes: modes.symmetry_events(query))


@router.get("/modes/{id}/fields", **TABLE_RESPONSE)
def get_field_grid(id: str, query: Annotated[GridQuery, Query()], context: Reader) -> Response:
    """Density and flux on a grid of latitudes and longitudes, at any time, up to any degree."""
    return _ask(context, id, query, lambda modes: mm.analysis.field_grid(modes.moment(query), query))


@router.post("/modes/{id}/fields", **TABLE_RESPONSE)
def get_field_points(id: str, query: PointQuery, context: Reader) -> Response:
    """Density and flux at given points. It changes nothing, so viewers and read-only keys may ask."""
    return _ask(context, id, query, lambda modes: mm.analysis.field_points(modes.moment(query), query))


@router.get("/modes/{id}/shape", **TABLE_RESPONSE)
def get_shape(id: str, query: Annotated[SeriesQuery, Query()], context: Reader) -> Response:
    """The embryo's area, volume and axes over time."""
    return _ask(context, id, query, lambda modes: modes.by_frame(mm.analysis.shape_measures, query, ("values",)))


@router.get("/modes/{id}/shape-modes", **TABLE_RESPONSE)
def get_shape_modes(id: str, query: Annotated[SeriesQuery, Query()], context: Reader) -> Response:
    """The harmonics of the distance from the embryo's centre to its surface, over time."""
    return _ask(context, id, query, lambda modes: modes.by_frame(mm.analysis.shape_modes, query, ("values",)))


@router.get("/modes/{id}/signal-drift", **TABLE_RESPONSE)
def get_signal_drift(id: str, query: Annotated[DriftQuery, Query()], context: Reader) -> Response:
    """For each signal: how fast cells move up its gradient, and whether that is more than chance."""
    return _ask(context, id, query, lambda modes: modes.signal_drift(query))


@router.get("/models/{id}/couplings", **TABLE_RESPONSE)
def get_couplings(id: str, query: Annotated[TableQuery, Query()], context: Reader) -> Response:
    """Each non-zero term of a model and, after refits, its interval and how often it was selected."""
    model = results.model(context, id)
    return answer(model.couplings(), query, model.units, model.layout)


@router.post("/models/{id}/kernels", **TABLE_RESPONSE)
def get_kernels(id: str, query: KernelQuery, context: Reader) -> Response:
    """Both Green's functions at pairs of points. It changes nothing, so viewers and read-only keys may ask."""
    model = results.model(context, id)
    return answer(mm.analysis.kernels_at(model, query), query, model.units)


@router.get("/analyses/{id}/tables/{name}", **TABLE_RESPONSE)
def get_table(id: str, name: str, query: Annotated[TableQuery, Query()], context: Reader) -> Response:
    """A table of a finished analysis: any of its Parquet files, without the suffix."""
    with results.table(context, id, name) as table:
        return answer(table.whole(), query, table.units)


def _ask(context: Context, id: str, query: ModesQuery, analyse: Callable[["StoredModes"], "pl.DataFrame"]) -> Response:
    modes = results.modes(context, id, query.layer)
    return answer(analyse(modes), query, modes.outline.units, modes.outline.layout)
