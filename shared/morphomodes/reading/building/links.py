"""From links between detections to tracks. A track runs from one division to the next."""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Ints
from morphomodes.core.errors import FormatError
from morphomodes.reading.context import Reading, counted, quoted
from morphomodes.reading.identifiers import comparable

NONE = -1


def follow_links(table: pl.DataFrame, links: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Replace `spot` by `track` and `parent`. `table` has its frame in `step`."""
    table = _distinct_spots(table, reading)
    source, target = _rows_of(table["spot"], links, reading)
    step = table["step"].to_numpy()
    backward = step[source] > step[target]
    source, target = np.where(backward, target, source), np.where(backward, source, target)
    across = step[source] < step[target]
    reading.left_out("links-dropped", int((~across).sum()), "link", "within one frame")
    predecessor = _one_predecessor(table, source[across], target[across], reading)
    track, parent = chains(predecessor)
    return table.drop("spot").with_columns(track=track + 1, parent=np.where(parent == NONE, NONE, parent + 1))


def chains(predecessor: Ints) -> tuple[Ints, Ints]:
    """Each detection's track, numbered from 0, and that track's parent, given the row that each follows on."""
    rows = np.arange(len(predecessor))
    linked = predecessor != NONE
    successors = np.bincount(predecessor[linked], minlength=len(rows))
    continues = linked & (successors[predecessor] == 1)
    head = root_of(np.where(continues, predecessor, rows))
    track = (np.cumsum(~continues) - 1)[head]
    return track, np.where(linked[head], track[predecessor[head]], NONE)


def root_of(pointer: Ints) -> Ints:
    """Follow pointers until they point at themselves. Each round doubles the distance covered."""
    while not np.array_equal(further := pointer[pointer], pointer):
        pointer = further
    return pointer


def _distinct_spots(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if table["spot"].n_unique() == table.height:
        return table
    distinct = table.unique(["spot", "step", "x", "y", "z"], keep="first", maintain_order=True)
    reading.left_out(
        "repeated-rows",
        table.height - distinct.height,
        "repeated row",
        "with the same id, time and position as another",
    )
    spots = distinct["spot"].drop_nulls()
    if len(clashes := spots.filter(spots.is_duplicated())):
        raise FormatError(
            f"The spot id {quoted(clashes[0])} stands for different detections, so links cannot be followed. "
            "If several exports were pasted together, hand them over as files of their own in one zip."
        )
    return distinct


def _rows_of(spots: pl.Series, links: pl.DataFrame, reading: Reading) -> tuple[Ints, Ints]:
    spots, *ends = comparable(spots, links["source"], links["target"])
    index = pl.DataFrame({"spot": spots}).with_row_index()
    source, target = (end.to_frame("spot").join(index, on="spot", how="left", maintain_order="left") for end in ends)
    rows = pl.DataFrame({"source": source["index"], "target": target["index"]}).drop_nulls().cast(pl.Int64)
    if links.height and rows.is_empty():
        raise FormatError(
            f"No cell is followed from one frame to another: all {counted(links.height, 'link')} name spots that are "
            "not in the file. Export the spots and the links together, from the same tracking."
        )
    reading.left_out("links-unmatched", links.height - rows.height, "link", "to or from a spot that is not in the file")
    return rows["source"].to_numpy(), rows["target"].to_numpy()


def _one_predecessor(table: pl.DataFrame, source: Ints, target: Ints, reading: Reading) -> Ints:
    """Where tracks merge, the nearest in time and then in space goes on."""
    predecessor = np.full(table.height, NONE)
    predecessor[target] = source
    rivals = np.isin(target, target[predecessor[target] != source])
    if rivals.any():
        pairs = pl.DataFrame({"source": source[rivals], "target": target[rivals]}).unique()
        before, after = table[pairs["source"]], table[pairs["target"]]
        distance = sum((before[axis] - after[axis]) ** 2 for axis in "xyz")
        ranked = pairs.with_columns(gap=after["step"] - before["step"], distance=distance)
        best = ranked.sort("gap", "distance", "source", nulls_last=True).unique("target", keep="first")
        predecessor[best["target"].to_numpy()] = best["source"].to_numpy()
        reading.left_out(
            "links-dropped", pairs.height - best.height, "link", "where tracks merge: only the nearest track goes on"
        )
    return predecessor
