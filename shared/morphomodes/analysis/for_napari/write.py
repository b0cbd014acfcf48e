"""The export as a whole."""

import json
import zipfile
from dataclasses import asdict
from importlib import resources
from typing import Any, Literal

import numpy as np
import polars as pl
import polars.selectors as cs

from morphomodes.analysis.flow.columns import recorded_time
from morphomodes.analysis.for_napari import layers
from morphomodes.analysis.for_napari.image import Image
from morphomodes.analysis.tables import encode_table
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.core.files import Place, whole_file
from morphomodes.core.progress import Progress, announce, part, silent
from morphomodes.core.units import Units
from morphomodes.data.layers import checked_layer
from morphomodes.data.provenance import Provenance, first_embryo
from morphomodes.data.tracks import LAYER, Tracks
from morphomodes.flow.model import Flow, movement_of
from morphomodes.parameters.flow import FateParameters, NapariParameters

_SCRIPT = "open-in-napari.py"
_MOST_FRAMES = 1000  # of fates and velocities


def write_napari(
    place: Place,
    parameters: NapariParameters | None = None,
    *,
    tracks: Tracks | None = None,
    flow: Flow | None = None,
    progress: Progress = silent,
    **options: Any,
) -> dict[str, Any]:
    """Write a zip of the tracks, and of the flow's fates and velocities, in the voxels and frames of the image.

    Unpack it, and drop its CSV files or its script on napari. `options` are the fields of `NapariParameters`. Gives
    what its about.json holds, with the `files` and any `warnings`.
    """
    chosen = NapariParameters.resolve(parameters, options)
    subject = _subject(tracks, flow, chosen)
    times = movement_of(subject).times if isinstance(subject, Flow) else subject.table["t"].unique().sort().to_numpy()
    image = Image.of(times, subject.units, first_embryo(subject.provenance).get("read", {}), chosen)
    start, end = times[0] if chosen.start is None else chosen.start, times[-1] if chosen.end is None else chosen.end
    slack = 1e-9 * np.ptp(times)
    if not len(shown := times[(min(start, end) - slack <= times) & (times <= max(start, end) + slack)]):
        raise ParameterError(
            f"No frame lies between `start` and `end`. Choose times from t = {times[0]:g} to {times[-1]:g}."
        )
    tables, facts, warnings = dict[str, pl.DataFrame](), dict[str, Any](), list(image.warnings)
    if flow is not None:
        tables, facts = _of_flow(flow.of_layer(chosen.layer), chosen, shown, image, part(progress, 0, 0.7))
        if lost := tables["fates.csv"].filter("leaves_data")["mark"].n_unique():
            warnings.append(
                f"{lost} of {tables['fates.csv']['mark'].max()!s} paths pass where or when no cells were seen, so "
                "their fates are a guess. The column 'leaves_data' of fates.csv marks them."
            )
    if tracks is not None:
        if flow is not None and len(files := _stated("file", tracks.provenance, first_embryo(flow.provenance))) > 1:
            warnings.append(
                f"The tracks and the flow come from files of two names, {' and '.join(map(repr, sorted(files)))}. "
                "Check that these hold the same embryo."
            )
        rows = _of_layer(tracks, flow, chosen.layer, warnings).filter(pl.col("t").is_between(shown[0], shown[-1]))
        tables = {"tracks.csv": layers.track_points(rows, image), **tables}
    tables = {name: table for name, table in tables.items() if len(table)}  # the reader fails on an empty one
    about = {
        "name": subject.name,
        "simulated": subject.simulated,
        "layer": chosen.layer,
        "units": asdict(subject.units),
        "voxel_size": image.voxel.tolist(),
        "in_voxels": image.in_voxels,
        "frames": image.frame(shown[[0, -1]]).astype(int).tolist(),
        **facts,
        "files": [*tables, _SCRIPT, "about.json"],
        "warnings": list(announce(warnings)),
    }
    progress("writing layers", 0.7)
    with whole_file(place) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bundle:
        for name, table in tables.items():
            bundle.writestr(name, _csv(table))
        bundle.writestr(_SCRIPT, resources.files(__package__).joinpath(f"{_SCRIPT}.txt").read_bytes())
        bundle.writestr("about.json", json.dumps(about, indent=2))
    return about


def _subject(tracks: Tracks | None, flow: Flow | None, chosen: NapariParameters) -> Tracks | Flow:
    """Whose times, units and name count, once it is sure that the two belong together."""
    if not isinstance(tracks, Tracks | None):
        raise ParameterError(f"`tracks` is {type(tracks).__name__}. Give the Tracks that read_tracks makes.")
    if chosen.region_radius and not chosen.positions:
        raise ParameterError("`region_radius` is that of marks. Give their `positions` too.")
    if flow is None:
        if tracks is None or chosen.positions:
            raise ParameterError("Fates and velocities come from a `flow`. Give one, or else the tracks alone.")
        return tracks
    times = movement_of(flow).times
    if tracks is not None and not (
        _are_alike(tracks.provenance, first_embryo(flow.provenance))
        and np.isin(times, tracks.table["t"].unique()).all()
    ):
        raise DataError(
            f"The flow is not in the coordinates of the tracks {tracks.name!r}. Give those of its first embryo, read "
            "with the same options, or export the two apart."
        )
    return tracks or flow


def _are_alike(one: Provenance, other: Provenance) -> bool:
    """As far as both say: the same content, at the same scale."""
    scales = {tuple(each["read"].get("scale") or (1, 1, 1)) for each in (one, other) if "read" in each}
    return len(_stated("sha256", one, other)) <= 1 and len(scales) <= 1


def _stated(fact: Literal["sha256", "file"], *records: Provenance) -> set[str]:
    return {source[fact] for each in records if fact in (source := each.get("source", {}))}


def _of_layer(tracks: Tracks, flow: Flow | None, layer: str | None, warnings: list[str]) -> pl.DataFrame:
    table = tracks.table
    names = table[LAYER].drop_nulls().unique().sort().to_list() if LAYER in table.columns else []
    if layer is None:
        return table
    if flow is not None and layer not in names:
        warnings.append(f"The tracker's file does not name the layer {layer!r}, so tracks.csv has all cells.")
        return table
    return table.filter(pl.col(LAYER) == checked_layer(layer, names))


def _of_flow(
    flow: Flow, chosen: NapariParameters, times: Floats, image: Image, progress: Progress
) -> tuple[dict[str, pl.DataFrame], dict[str, Any]]:
    movement, times = movement_of(flow), layers.evenly(times, _MOST_FRAMES)
    start = recorded_time(movement, movement.times[0] if chosen.start is None else chosen.start, "start")
    end = recorded_time(movement, movement.times[-1] if chosen.end is None else chosen.end, "end")
    marks = np.array(chosen.positions) if chosen.positions else layers.spread_positions(movement, start)
    if not len(marks):
        raise ParameterError(f"`start` is {start:g}, and no cells were seen then. Choose the time of a frame.")
    fates = layers.fate_points(movement, marks, start, times, image, part(progress, 0, 0.6))
    tables = {"fates.csv": fates} | ({"fate-paths.csv": layers.fate_paths(fates)} if len(times) > 1 else {})
    if chosen.positions:
        tables["fate-cells.csv"] = layers.fate_cell_points(flow, FateParameters.resolve(chosen), image)
    facts = {"start": start, "end": end}
    if len(velocity := layers.velocity_points(flow, times, image, part(progress, 0.6, 1))):
        facts["arrow_frames"] = length = layers.arrow_frames(velocity, image)
        tables |= {"velocity.csv": velocity, "velocity-arrows.csv": layers.velocity_arrows(velocity, length)}
    return tables, facts


def _csv(table: pl.DataFrame) -> bytes:
    """To the reader, a column is text if one cell is empty or says true."""
    numbers = table.with_columns(cs.float().round_sig_figs(10).fill_null(np.nan), cs.boolean().cast(pl.Int8))
    return encode_table(numbers, "csv", Units(), units_in_header=False)
