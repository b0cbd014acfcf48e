"""What the reader noticed often is the cause of a later refusal, and so is told with it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from morphomodes.core.errors import MorphomodesError
from morphomodes.core.notices import Check
from morphomodes.data.tracks import Tracks
from morphomodes.reading.codes import SEVERITIES

_MOST = 5


def with_noticed(problem: str, checks: Iterable[Check]) -> str:
    """The problem, and then what reading found, if it is not told yet. `checks` has the serious ones first."""
    found = [check["message"] for check in checks if check["code"] in SEVERITIES][:_MOST]
    untold = [message for message in found if message not in problem]
    return f"{problem} Noticed while reading: {' '.join(untold)}" if untold else problem


@contextmanager
def recalling(tracks: Tracks) -> Iterator[None]:
    """Around a step that may refuse these tracks."""
    try:
        yield
    except MorphomodesError as error:
        error.args = (with_noticed(str(error), tracks.provenance.get("checks", ())),)
        raise
