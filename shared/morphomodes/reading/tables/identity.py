"""How a table says which detections are the same cell: by track ids, or by links from spot to spot."""

import polars as pl

from morphomodes.reading.context import Reading, counted, quoted
from morphomodes.reading.identifiers import comparable, tracked_and_parents
from morphomodes.reading.tables.dialects import SHAH, Dialect
from morphomodes.reading.tables.roles import Roles
from morphomodes.reading.tables.table import Table

IDS = ("track", "cell", "lineage", "parent", "spot", "label", "group")


def identify(
    body: pl.DataFrame, links: pl.DataFrame | None, table: Table, roles: Roles, dialect: Dialect, reading: Reading
) -> Roles:
    """Of the columns that may hold ids, the ones to use. With `spot`, a `parent` is a spot too; else it is a track."""
    chosen = reading.parameters
    spot = next((role for role in ("spot", "cell", "track", "label") if role in roles), None)
    if links is not None:
        if spot is None or spot == "track":
            raise table.refusal(
                "No column holds the ids that the links refer to. Set `spot_column`, or else set `track_column` to do "
                "without the links."
            )
        return {"spot": roles[spot]}
    when = "frame" if "frame" in roles else "time"
    if (
        spot
        and "parent" in roles
        and (chosen.spot_column or (not chosen.track_column and _parents_are_spots(body, spot, table, roles, when)))
    ):
        return {"spot": roles[spot], "parent": roles["parent"]}
    if "parent" in roles and not chosen.track_column:
        for role in ("label", "spot", "cell", "track"):
            if role in roles and _parents_are_labels(body, role, when):
                return {"spot": roles[role], "parent": roles["parent"]}
    track = "track" if chosen.track_column else _track_role(body, when)
    if track is None:
        found = f" The values of {quoted(table.columns[roles[spot]].name)} do not last over frames." if spot else ""
        advice = dialect.advice or "Export the cells after tracking them."
        raise table.refusal(
            f"The table has no track ids and no links, so nothing says how the cells move.{found} {advice} "
            "If a column does hold track ids, name it with `track_column`."
        )
    ids = {"track": roles[track]} | {role: roles[role] for role in ("parent",) if role in roles}
    if "group" in roles and (chosen.group_column or _ids_restart(body, track, when, dialect)):
        ids["group"] = roles["group"]
        if not chosen.group_column and not chosen.select_column and (groups := body["group"].n_unique()) > 1:
            reading.warn(
                "groups-together",
                f"All {counted(groups, 'value')} of {quoted(table.columns[roles['group']].name)} were read together, "
                "each with its own track ids. For one alone, set `select_column` and `select_values`.",
                groups=groups,
            )
    return ids


def parents_as_links(found: pl.DataFrame, reading: Reading) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The table without `parent`, and the links from each parent to its `spot`."""
    when = "frame" if "frame" in found.columns else "time"
    if _names_one_frame(found, "spot", when) or not _parents_are_labels(found, "spot", when):
        spots, parents = tracked_and_parents(found["spot"], found["parent"], reading)
    else:
        spots, parents = _in_their_frames(found, "spot", when)
        found = found.with_columns(spot=spots)
    return found.drop("parent"), pl.DataFrame({"source": parents, "target": spots}).drop_nulls("source")


def _in_their_frames(body: pl.DataFrame, role: str, when: str) -> tuple[pl.Series, pl.Series]:
    """Labels that start anew in each frame as ids of spots, and their parents as those of the frame before."""
    labels, parents = comparable(body[role], body["parent"])
    table = pl.DataFrame({"label": labels, "parent": parents, "rank": body[when].rank("dense").cast(pl.Int64)})
    parent, rank = pl.col("parent").cast(pl.String), pl.col("rank")
    none = ["-1"] if (labels.cast(pl.String) == "0").any() else ["-1", "0"]
    ids = table.select(
        spot=pl.format("{} {}", rank, "label"),
        parent=pl.when(~parent.is_in(none), rank > 1).then(pl.format("{} {}", rank - 1, parent)),
    )
    return ids["spot"], ids["parent"]


def _parents_are_labels(body: pl.DataFrame, role: str, when: str) -> bool:
    """Whether a parent is the label that the cell had in the frame before. A track has one parent; a label, many."""
    pairs = body.select(role, "parent").unique().cast(pl.String)
    pairs = pairs.filter(pl.col(role) != pl.col("parent"), ~pl.col("parent").is_in(["-1", "0"]))
    if pairs.height < max(1.5 * pairs[role].n_unique(), 10):
        return False
    spots, parents = _in_their_frames(body, role, when)
    found = parents.drop_nulls().is_in(spots.implode())
    return bool(spots.n_unique() >= 0.99 * len(spots) and found.sum() > 0.8 * len(found))


def without_ids(roles: Roles) -> Roles:
    return {role: place for role, place in roles.items() if role not in IDS}


def _track_role(body: pl.DataFrame, when: str) -> str | None:
    """A column called a track holds the tracks. Any other id does only if it goes on from frame to frame."""
    lasting = (
        role for role in ("cell", "spot", "label", "lineage") if role in body and not _names_one_frame(body, role, when)
    )
    if "track" not in body:
        # One frame cannot show which ids last. It is refused later, for being one frame.
        return "spot" if "spot" in body and body[when].n_unique() == 1 else next(lasting, None)
    # Some call a whole lineage a track, and number its cells in another column.
    if "cell" in body and body["track"].n_unique() < body["cell"].n_unique() == body.n_unique(["cell", "track"]):
        return "track" if _names_one_frame(body, "cell", when) else "cell"
    return "track"


def _parents_are_spots(body: pl.DataFrame, spot: str, table: Table, roles: Roles, when: str) -> bool:
    if "track" in table.columns[roles["parent"]].key:
        return False
    # Nearly every spot is a parent, but few tracks are.
    if "track" in roles and spot != "track" and body["parent"].n_unique() <= body["track"].n_unique():
        return False
    return _names_one_frame(body, spot, when)


def _names_one_frame(body: pl.DataFrame, role: str, when: str) -> bool:
    """Whether these are ids of single detections. A few that are repeated by mistake do not make them tracks."""
    named = body.select(role, when).drop_nulls()
    return named[role].n_unique() >= 0.9 * named.n_unique()


def _ids_restart(body: pl.DataFrame, track: str, when: str, dialect: Dialect) -> bool:
    """Where ids do not restart, a cell that changes its layer keeps its track."""
    if dialect is SHAH:
        return True
    named = body.select(track, when, "group").drop_nulls(track)
    return named.n_unique() > named.n_unique([track, when])
