"""How close the modes from a noisy track file come to those of the true cells, and whether the error bars are right.

    python -m benchmarks.accuracy [--seeds 6] [--scale 1] [--outliers percentile]

It uses the simulated benchmark embryo, and exits with 1 if a figure misses its target.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import morphomodes as mm
from benchmarks.embryo import INTERVAL, RADIUS, tracked, true_cells
from morphomodes.core.arrays import Floats
from morphomodes.studies.alignment import best_rotation

TARGETS = {"rho": 0.01, "j1": 0.02, "j2": 0.04}
ERROR_BAR_TOLERANCE = 0.25
INNER = slice(10, -10)


def measured_and_true(seed: int, scale: float = 1.0, **options: Any) -> tuple[mm.Modes, mm.Modes]:
    """The modes from the tracker's file, and those of the true cells after the same compression."""
    frames = list(true_cells(seed, scale))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "embryo.csv")
        tracked(frames, seed).write_csv(path, float_precision=3)
        tracks = mm.read_tracks(path, frame_interval=INTERVAL)
    directions, velocities, _ = zip(*frames, strict=True)
    counts = [len(frame) for frame in directions]
    truth = mm.Cells(
        INTERVAL * np.arange(len(frames)),
        np.repeat(np.arange(len(frames)), counts),
        np.concatenate(directions),
        np.concatenate(velocities),
        np.concatenate([np.arange(count) for count in counts]),
        RADIUS,
        units=tracks.units,
    )
    return mm.coarsen(mm.preprocess(tracks, **options)), mm.coarsen(truth)


def amplitudes(modes: mm.Modes, field: str) -> Floats:
    """(degrees, frames): the root of the power in degrees 1 to 4, which no rotation changes."""
    return np.array([np.linalg.norm(modes.values[INNER, modes.layout.block(field, l)], axis=1) for l in range(1, 5)])


def amplitude_error(measured: mm.Modes, true: mm.Modes, field: str) -> float:
    wanted = amplitudes(true, field)
    return float(np.linalg.norm(amplitudes(measured, field) - wanted) / np.linalg.norm(wanted))


def error_bar_ratio(embryos: Sequence[mm.Modes], field: str) -> float:
    """The root mean square error bar over the root mean square scatter between the embryos."""
    part = INNER, embryos[0].layout.varying(field)
    scatter = np.var([modes.values[part] for modes in embryos], axis=0, ddof=1).mean()
    bars = np.mean([modes.errors[part] ** 2 for modes in embryos if modes.errors is not None])
    return float(np.sqrt(bars / scatter))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=6, choices=range(2, 101), metavar="N", help="use seeds 1 to N")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of cells")
    parser.add_argument("--outliers", default="fence", choices=["fence", "percentile", "none"])
    arguments = parser.parse_args()
    logging.getLogger("morphomodes").setLevel(logging.ERROR)

    def show(label: str, figures: Sequence[float], style: str) -> None:
        print(f"{label:<44}" + "".join(f"{figure:>9{style}}" for figure in figures), flush=True)

    print(" " * 44 + "".join(f"{field:>9}" for field in TARGETS))
    embryos, turned, met = [], [], True
    for seed in range(1, arguments.seeds + 1):
        measured, true = measured_and_true(seed, arguments.scale, outliers=arguments.outliers)
        errors = [amplitude_error(measured, true, field) for field in TARGETS]
        show(f"amplitude error, seed {seed}", errors, ".2%")
        met &= all(error <= target for target, error in zip(TARGETS.values(), errors, strict=True))
        embryos.append(measured)
        turned.append(measured.rotated(best_rotation(measured, true)))
    show("target", list(TARGETS.values()), ".2%")
    for label, group in (("as pre-processed", embryos), ("on the true axes", turned)):
        ratios = [error_bar_ratio(group, field) for field in TARGETS]
        show(f"error bars / scatter, {label}", ratios, ".2f")
        met &= all(abs(ratio - 1) <= ERROR_BAR_TOLERANCE for ratio in ratios)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
