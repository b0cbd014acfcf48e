"""How cells come and go. Each is marked on the first or last position of a track, or where it changes its layer."""

from enum import IntFlag

import numpy as np

from morphomodes.core.arrays import Floats, Ints


class Event(IntFlag):
    BORN = 1
    """The one new cell of a division, beside a cell that carries on."""
    SISTER = 2
    """One of the two daughters that replace their mother."""
    ARRIVED = 4
    """A track begins, with no sign of a division."""
    LOST = 8
    """A track ends before the last frame, and none continues it."""
    REFOUND = 16
    """A broken track goes on under a new id. No cell comes or goes."""
    ENTERS = 32
    LEAVES = 64


_OPEN = 0.2  # cells that arrive, for each that was there at the start or was born
_GAINS = Event.BORN | Event.SISTER | Event.ARRIVED


def marked(events: Ints, kind: Event) -> Floats:
    return np.asarray(events & int(kind) > 0, float)


def divisions(events: Ints) -> Floats:
    return marked(events, Event.BORN) + marked(events, Event.SISTER) / 2


def changes(events: Ints, frame: Ints) -> tuple[Ints, Ints, Floats]:
    """Each change in the number of cells: its row, the first frame in which it shows, and its size."""
    gained, lost = (np.flatnonzero(events & int(kind)) for kind in (_GAINS, Event.LOST))
    sizes = divisions(events[gained]) + marked(events[gained], Event.ARRIVED)
    return np.append(gained, lost), np.append(frame[gained], frame[lost] + 1), np.append(sizes, -np.ones(len(lost)))


def within_layer(events: Ints, frame: Ints) -> Ints:
    """For one layer's cells: those that enter it arrive, and those that leave it are lost."""
    enters, leaves = (events & kind.value > 0 for kind in (Event.ENTERS, Event.LEAVES))
    starts = np.where(enters, Event.ARRIVED.value, events & (_GAINS | Event.REFOUND).value) * (frame > 0)
    ends = (leaves * Event.LOST.value | events & Event.LOST.value) * (frame < frame[-1])
    return np.asarray(starts | ends, np.int8)


def is_open(events: Ints, founders: int) -> bool:
    """Whether many cells come from nowhere, as in a sample of lineages or a limited field of view."""
    events = events[events > 0]
    return bool(marked(events, Event.ARRIVED).sum() > _OPEN * (founders + divisions(events).sum()))
