"""Whether the ids follow cells at all. A class, or the labels of a segmentation, look like track ids too."""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.errors import FormatError
from morphomodes.reading.building.neighbours import distances_to, nearest, some_of, spacing_of
from morphomodes.reading.context import Reading, counted, quoted
from morphomodes.reading.detections import IdColumn

_SAMPLED_STEPS, _SAMPLED_FRAMES = 2000, 7
_FEWEST_STEPS, _FEWEST_CELLS = 100, 20
_DOUBTFUL, _NO_TRACKS = 0.1, 0.2
"""Shares of the steps that lead to another cell. Pre-processing cuts such steps only while they are rare."""
_MOST_FOUNDERS = {True: 8, False: 2}
"""The cells with which a lineage may begin, by whether its column is called a track."""

_REMEDY = "Export the cells after tracking them. If another column holds the track ids, set `track_column`."


def check_lineages(table: pl.DataFrame, column: IdColumn | None, reading: Reading) -> None:
    """Before ids with several cells in a frame are split: a lineage begins with one cell or few, a class with many."""
    step = pl.col("step")
    ids = table.group_by("track").agg(founders=(step == step.min()).sum(), rows=pl.len())
    crowded = ids.filter(pl.col("founders") > _MOST_FOUNDERS[column is None or column.called_track])
    if crowded["rows"].sum() <= table.height / 2:
        return
    cells = int(crowded["founders"].sum())
    finding = f"{counted(crowded.height, 'value')} for {cells:,} cells from the start, as a class has and no lineage."
    if column:
        raise FormatError(
            f"The table has no track ids: {quoted(column.name)} has {finding} {_REMEDY} If ids start anew for each "
            "value of some column, name it in `group_column`. If these are lineages whose first frames were cut off, "
            f"set `track_column` to {quoted(column.name)}."
        )
    message = f"The track ids have {finding} Nearly every link is then a guess. Export the links too."
    reading.warn("ids-not-tracks", message, ids=crowded.height, cells=cells)


def check_steps(table: pl.DataFrame, steps: Ints, column: IdColumn | None, reading: Reading) -> None:
    """`table` is sorted by track and step, and `steps` are the rows whose track goes on in the next row."""
    if len(steps) < _FEWEST_STEPS:
        return
    swapped, stride = _share_swapped(table, steps), _stride_across(table, steps)
    if swapped >= _NO_TRACKS:
        finding = f"From frame to frame, {swapped:.0%} of the tracks jump to another cell."
    elif stride:
        finding = f"From frame to frame a track typically jumps {stride:.3g}, across much of the embryo."
    else:
        _warn_of_swaps(swapped, reading)
        return
    finding += " The ids may number the cells anew in each frame, as the labels of a segmentation do, or be swapped."
    if column and (swapped >= _NO_TRACKS or not column.called_track):
        raise FormatError(
            f"The table has no track ids: {quoted(column.name)} does not follow the cells. {finding} {_REMEDY} "
            f"To read these ids all the same, set it to {quoted(column.name)}."
        )
    reading.warn("ids-not-tracks", f"{finding} The flux cannot be trusted. Check the tracking.", share=swapped)


def _warn_of_swaps(share: float, reading: Reading) -> None:
    if share >= _DOUBTFUL:
        message = f"From frame to frame, {share:.0%} of the tracks jump to another cell. Check the tracking."
        reading.warn("ids-swapped", message, share=share)


def _ends(table: pl.DataFrame, steps: Ints) -> tuple[Floats, Floats]:
    points = table.select("x", "y", "z")
    return points[steps].to_numpy(), points[steps + 1].to_numpy()


def _stride_across(table: pl.DataFrame, steps: Ints) -> float | None:
    """The usual step, if it is about as long as the embryo's radius."""
    before, after = _ends(table, steps[:: len(steps) // _SAMPLED_STEPS + 1])
    stride = float(np.median(np.linalg.norm(after - before, axis=1)))
    return stride if stride > 0.5 * np.median(np.linalg.norm(before - before.mean(axis=0), axis=1)) else None


def _share_swapped(table: pl.DataFrame, steps: Ints) -> float:
    """In a usual frame, the share of the tracks that leave their cell for another one."""
    step = table["step"].to_numpy()
    starts = step[steps]
    full = np.flatnonzero(np.bincount(starts) >= _FEWEST_CELLS)
    shares = []
    for frame in np.roll(full[:: len(full) // _SAMPLED_FRAMES + 1], _SAMPLED_FRAMES // 2):
        rows = steps[starts == frame]
        following = step[rows + 1].min()
        rows = rows[step[rows + 1] == following]
        if len(rows) >= _FEWEST_CELLS:
            cells = table.select("x", "y", "z")[np.flatnonzero(step == following)].to_numpy()
            shares.append(_swapped(*_ends(table, rows), cells))
        # Most files are sound, and two frames show it.
        if len(shares) == 2 and max(shares) < _DOUBTFUL / 2:
            break
    return float(np.median(shares)) if shares else 0.0


def _swapped(before: Floats, after: Floats, cells: Floats) -> float:
    """A step is a swap if its neighbours do not go along, and it is far longer than what they or the cells do."""
    spacing, motion = spacing_of(cells), float(np.median(distances_to(cells, before)))
    moves = after - before
    own, around = some_of(moves), moves[nearest(before, before, 9)]
    # Among the nine is the cell itself. One neighbour that moves alike is enough, as where two layers slide.
    unlike = np.sort(np.linalg.norm(around - own[:, None], axis=2), axis=1)[:, 1]
    lengths = np.linalg.norm(own, axis=1)
    swaps = (np.minimum(unlike, lengths) > 2 * spacing) & (unlike > 10 * np.quantile(unlike, 0.25))
    # Where most steps are swaps, the neighbours are no measure. But it shows if the cells hardly move.
    if motion < 0.6 * spacing:
        deviations = np.linalg.norm(own - np.median(around, axis=1), axis=1)
        swaps |= (lengths > max(spacing, 6 * motion)) & (deviations > lengths / 2)
    return float(swaps.mean())
