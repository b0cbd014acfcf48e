"""The tracks: jumps, strays and missing links."""

from collections.abc import Iterator

import numpy as np

from morphomodes.core.notices import Notice
from morphomodes.data.quality import Quality
from morphomodes.preprocessing.placing import Placed

_FEWEST_JUMPS = 5
_MANY_OUTLIERS = 0.05


def tracks_jump(placed: Placed, explained: set[int]) -> Iterator[Notice]:
    """In frames other than those for which a cause is known."""
    cut, links = placed.rows.count(placed.motion.false_links), placed.rows.count(~placed.rows.begins)
    if broken := sorted(set(np.flatnonzero(cut > np.maximum(links / 2, _FEWEST_JUMPS)).tolist()) - explained):
        yield Notice.of(
            "tracks-jump",
            "serious",
            f"Most tracks jump at once in {len(broken)} of {len(links)} frames, first in frame {broken[0]}, and not as "
            "one body: the ids start anew, or the tracker lost the cells when the embryo moved. The jumps were kept "
            "out of the velocities, but a move still shifts the density, and so shows in j1. Register the frames and "
            "track again, or keep to one side with `first_frame` or `last_frame`.",
            frames=broken,
        )


def many_outliers(quality: Quality) -> Iterator[Notice]:
    share = quality.outliers.sum() / (quality.counts.sum() + quality.dropped["off_shell"])
    if share > _MANY_OUTLIERS:
        yield Notice.of(
            "many-outliers",
            "caution",
            f"{share:.0%} of the detections jump erratically or lie far from the shell, and were kept out of the flux. "
            "Check the tracking. If they are real, raise `outlier_fence`.",
            evidence={"share": share},
        )


def fast_cells(quality: Quality, believed: int) -> Iterator[Notice]:
    """`believed` counts the cells kept beyond the speed fence."""
    if (share := believed / quality.counts.sum()) > 0.01:
        yield Notice.of(
            "fast-cells",
            "caution",
            f"{share:.0%} of the cells move far faster than the rest, but steadily, so they were kept and weigh "
            "heavily in the flux. If they are debris, remove their tracks from the file.",
            evidence={"share": share},
        )


def few_velocities(quality: Quality) -> Iterator[Notice]:
    if (share := quality.dropped["without_velocity"] / quality.counts.sum()) > 0.5:
        yield Notice.of(
            "few-velocities",
            "caution",
            f"{share:.0%} of the detections have no velocity, so the flux rests on the others alone. Link more of the "
            "detections into tracks.",
            evidence={"share": share},
        )
