"""Questions to the table that `find_defects` made. None needs the modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from morphomodes.core.errors import DataError, ParameterError
from morphomodes.parameters.analysis import DefectFilter, DefectQuery
from morphomodes.sphere.points import unit_vectors

_NEEDED = {"frame", "t", "x", "y", "z", "charge", "kind", "density", "relative_density", "latitude", "status"}
_NEEDED |= {"position_error", "track", "lifetime", "origin", "fate", "origin_event", "fate_event"}


@dataclass(frozen=True, eq=False)
class Page:
    """Some rows of a longer answer."""

    table: pl.DataFrame
    total: int
    """The number of rows on all pages."""
    next_offset: int | None
    """The `offset` of the next page, or None on the last."""


def query_defects(defects: pl.DataFrame, parameters: DefectQuery | None = None, **options: Any) -> Page:
    """The rows that pass a filter, in order of time. `options` are the fields of `DefectQuery`."""
    chosen = DefectQuery.resolve(parameters, options)
    found, end = _checked(defects, chosen).filter(_in_time(chosen), _matches(chosen)), chosen.offset + chosen.limit
    return Page(found.slice(chosen.offset, chosen.limit), len(found), end if end < len(found) else None)


def defect_counts(defects: pl.DataFrame, parameters: DefectFilter | None = None, **options: Any) -> pl.DataFrame:
    """For each frame in the time range, how many defects pass the filter. Null where `status` is not ok."""
    chosen = DefectFilter.resolve(parameters, options)
    counted = {"count": pl.lit(True), "positive": pl.col("charge") > 0, "negative": pl.col("charge") < 0}
    return (
        _checked(defects, chosen)
        .filter(_in_time(chosen))
        .group_by("frame", "t", "status", maintain_order=True)
        .agg(**{name: (_matches(chosen) & rows).sum().cast(pl.Int64) for name, rows in counted.items()})
        .select("frame", "t", pl.when(pl.col("status") == "ok").then(pl.col(*counted)), "status")
    )


def defect_tracks(defects: pl.DataFrame, parameters: DefectFilter | None = None, **options: Any) -> pl.DataFrame:
    """One row for each track that passes the filter in some frame, with its commonest kind and its mean density."""
    chosen = DefectFilter.resolve(parameters, options)
    return (
        _checked(defects, chosen)
        .filter(pl.col("track").is_not_null(), (_in_time(chosen) & _matches(chosen)).any().over("track"))
        .group_by("track")
        .agg(
            pl.col("charge").first(),
            pl.col("kind").mode().sort().first(),
            pl.col("frame").min().alias("first_frame"),
            pl.col("frame").max().alias("last_frame"),
            pl.col("t").min().alias("t_first"),
            pl.col("t").max().alias("t_last"),
            pl.col("lifetime", "origin", "fate").first(),
            pl.col("relative_density").mean(),
        )
        .sort("track")
    )


def defect_events(defects: pl.DataFrame, parameters: DefectFilter | None = None, **options: Any) -> pl.DataFrame:
    """Creations and annihilations, and mergers into or splits from a higher-order zero.

    An event happens between the frames at `t_low` and `t_high`; `frame` is the later and `t` their mean. Its place is
    the mean of its defects' nearest rows. It is listed if `t` is in the time range and one of those rows passes the
    rest of the filter.
    """
    chosen = DefectFilter.resolve(parameters, options)
    frame, rows = pl.col("frame"), _checked(defects, chosen).with_columns(passes=_matches(chosen))
    begin = rows.filter(frame == frame.min().over("track")).with_columns(event_id="origin_event", event="origin")
    end = rows.filter(frame == frame.max().over("track")).with_columns(frame + 1, event_id="fate_event", event="fate")
    clock = defects.select("frame", t_high="t").unique().sort("frame").with_columns(t_low=pl.col("t_high").shift())
    x, y, z = pl.col("x"), pl.col("y"), pl.col("z")
    return (
        pl.concat([end, begin])
        .drop_nulls("event_id")
        .group_by("event_id", "event", "frame")
        .agg(
            pl.col("x", "y", "z", "relative_density").mean(),
            pl.col("passes").any(),
            tracks=pl.col("track").sort().cast(pl.String).str.join(" "),
        )
        .join(clock, "frame")
        .with_columns(pl.col("x", "y", "z") / (x**2 + y**2 + z**2).sqrt(), t=pl.mean_horizontal("t_low", "t_high"))
        .with_columns(latitude=pl.arctan2(z, (x**2 + y**2).sqrt()).degrees(), longitude=pl.arctan2(y, x).degrees())
        .filter("passes", _in_time(chosen))
        .select(
            "event_id", "event", "frame", "t", "t_low", "t_high", x, y, z, "^l.*itude$", "relative_density", "tracks"
        )
        .sort("event_id")
    )


def _checked(defects: pl.DataFrame, chosen: DefectFilter) -> pl.DataFrame:
    if missing := sorted(_NEEDED - set(defects.columns)):
        raise DataError(f"The table lacks the columns {', '.join(missing)}. Give the table that find_defects made.")
    if chosen.max_position_error is not None and defects["position_error"].is_null().all():
        raise ParameterError("These defects have no sampling errors, like a model's. Drop `max_position_error`.")
    if chosen.among_cells is not None and "among_cells" not in defects:
        raise ParameterError(
            "These defects were stored by release 0.1.0, which did not record whether they lie among cells. Find them "
            "again, or drop `among_cells`."
        )
    return defects


def _in_time(chosen: DefectFilter) -> pl.Expr:
    return pl.col("t").is_between(
        -np.inf if chosen.start is None else chosen.start, np.inf if chosen.end is None else chosen.end
    )


def _matches(chosen: DefectFilter) -> pl.Expr:
    """All conditions but that on time. A row that lacks the value in question does not pass."""
    conditions = [pl.col("frame").is_not_null()]
    least = {name: getattr(chosen, f"min_{name}") for name in ("density", "relative_density", "lifetime")}
    conditions += [pl.col(name) >= bound for name, bound in least.items() if bound is not None]
    exact = {"charge": chosen.charge, "track": chosen.track, "among_cells": chosen.among_cells}
    conditions += [pl.col(name) == wanted for name, wanted in exact.items() if wanted is not None]
    if chosen.max_position_error is not None:
        conditions.append(pl.col("position_error") <= chosen.max_position_error)
    if chosen.kind is not None:
        conditions.append(pl.col("kind").is_in(chosen.kind))
    if (chosen.min_latitude, chosen.max_latitude) != (-90, 90):
        conditions.append(pl.col("latitude").is_between(chosen.min_latitude, chosen.max_latitude))
    if chosen.near is not None and chosen.within is not None:
        centre = unit_vectors(chosen.near)[0]
        chord = pl.sum_horizontal(
            [(pl.col(a) - c) ** 2 for a, c in zip("xyz", centre, strict=True)], ignore_nulls=False
        )
        conditions.append(chord.sqrt() <= 2 * np.sin(np.radians(chosen.within) / 2) + 1e-12)
    return pl.all_horizontal(conditions).fill_null(False)
