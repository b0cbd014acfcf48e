"""The embryo turns in its mount, suddenly or slowly."""

from collections.abc import Iterator

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.notices import Notice
from morphomodes.preprocessing.checks.wording import direction_named, frames_named
from morphomodes.preprocessing.placing import Placed
from morphomodes.preprocessing.roll import Roll, angles
from morphomodes.preprocessing.rows import lengths

_LEAST_ROLL, _CLEAR = np.radians(7), 2.5  # the second in standard errors, as if those of all periods added up
_ALONE = 1.5  # times the other swirling
_AROUND = 0.35  # the mean direction of cells that surround the centre
_TELLING = 0.02  # the change of the shape's axes, over the radius, that the turn must imply


def sudden_turn(placed: Placed, undone: bool) -> Iterator[Notice]:
    if placed.jolted is None:
        return
    turns, frames = placed.jolted.turns, [frame for run in placed.jolts for frame in run]
    angle = max(angles(turns[run] @ turns[run[0] - 1].T).max() for run in placed.jolts)
    outcome = (
        "That was undone, so the modes and maps keep the axes of the first frame, and positions those of the tracks. "
        "If the tissue really moved so, set `undo_turns` to none."
        if undone
        else "That shows as flow, and moves the density. Set `undo_turns` to sudden."
    )
    yield Notice.of(
        "sudden-turn",
        "caution" if undone else "serious",
        f"The embryo turned as one body in {frames_named(frames)}, by {'up to ' * (len(placed.jolts) > 1)}"
        f"{angle:.{int(angle < 10)}f}°. {outcome}",
        frames=frames,
        evidence={"degrees": angle},
    )


def steady_turn(placed: Placed, to_chart: Floats, time_unit: str) -> Iterator[Notice]:
    """A tissue's own swirl has a rigid part too. But that comes and goes with the rest, and leaves the shape alone."""
    if (roll := placed.roll) is None or (turn := _clear_turn(roll)) is None:
        return
    along, follows = roll.rates @ turn / lengths(turn), _shape_follows(placed, roll)
    alone = along > _ALONE * np.maximum(roll.swirls, 0.3 * along.mean())
    if follows is False or not (follows or alone.mean() > 0.3) or _layers_differ(placed, to_chart @ turn):
        return
    angle = float(np.degrees(lengths(turn)))
    rate = float(np.degrees(lengths(roll.steady_rates()).mean())) / placed.rows.interval
    cause = (
        "Its shape turns with the cells, so the sample rolls in its mount."
        if follows
        else "The sample may be rolling in its mount, or the tissue may really turn on the yolk."
    )
    yield Notice.of(
        "steady-turn",
        "serious" if follows else "caution",
        f"All cells turn together by about {angle:.0f}° ({rate:.2g}° per {time_unit}) about the axis "
        f"{direction_named(turn)}, which shows as j2 of degree 1. {cause} To remove it, set `undo_turns` to all.",
        evidence={"degrees": angle, "rate": rate} | dict(zip("xyz", turn / lengths(turn), strict=True)),
    )


def turn_removed(roll: Roll | None) -> Iterator[Notice]:
    if roll is not None:
        angle = float(angles(roll.turns()).max())
        text = f"The cells' slow turn of {angle:.0f}° was removed, and with it any real rigid part of their flow."
        yield Notice.of("turn-removed", "note", text, evidence={"degrees": angle})


def _clear_turn(roll: Roll) -> Floats | None:
    """The rotation vector at its largest, if that is beyond doubt."""
    path = np.cumsum(roll.steady_rates() * roll.durations[:, None], axis=0)
    turn: Floats = path[lengths(path).argmax()]
    if (angle := float(lengths(turn))) < _LEAST_ROLL:
        return None
    errors = np.sqrt(np.einsum("i,pij,j->p", turn, roll.errors, turn)) / angle
    along = roll.rates @ turn / angle
    sure = errors <= np.median(errors)
    return turn if max(along.sum() / errors.sum(), along[sure].sum() / errors[sure].sum()) > _CLEAR else None


def _shape_follows(placed: Placed, roll: Roll) -> bool | None:
    """None if the shape cannot tell, as a sphere cannot, or one that was fitted to a cap."""
    if (stretch := placed.shell.stretch) is None or lengths(placed.directions.mean(axis=0)) > _AROUND:
        return None
    turns = roll.turns()
    resting, turning = (each - each.mean(axis=0) for each in (stretch, turns.swapaxes(1, 2) @ stretch @ turns))
    at_rest, in_turn = (float(np.sqrt(np.mean(np.sum(each**2, axis=(1, 2))))) for each in (resting, turning))
    return None if max(at_rest, in_turn) < max(_TELLING, 2 * min(at_rest, in_turn)) else in_turn < at_rest


def _layers_differ(placed: Placed, turn: Floats) -> bool:
    """A sample takes all its layers along. Here one of them makes less than half of the turn."""
    if (layers := placed.found.layers) is None:
        return False
    rows, axis = placed.rows, turn / lengths(turn)
    ends = np.flatnonzero(~rows.begins & ~placed.motion.false_links & ~placed.shell.debris)
    east, layer = np.cross(axis, placed.directions[ends]), layers.of_rows[ends]
    swept = np.bincount(layer, np.einsum("ni,ni->n", east, placed.directions[ends] - placed.directions[ends - 1]))
    rates = swept / np.bincount(layer, lengths(east) ** 2).clip(min=1e-300)
    return bool(rates.min() < rates.mean() / 2)
