"""The simulated benchmark embryo, and three real ascidians, which lie outside the project."""

import tempfile
from functools import cache
from pathlib import Path

import morphomodes as mm
from benchmarks import embryo
from tests.support.outside import OUTSIDE
from validation import cache as stored

SEEDS = (1, 2, 3)
ASCIDIANS = ("Pm03", "Pm05", "Pm08")


def needed(relative: str) -> Path:
    if not (OUTSIDE / relative).exists():
        raise FileNotFoundError(f"it needs {OUTSIDE / relative}")
    return OUTSIDE / relative


@cache
def benchmark(seed: int) -> mm.Modes:
    """The benchmark embryo's noisy tracks, through every stage with its defaults."""
    source = Path(embryo.__file__).read_text()

    def make() -> mm.Modes:
        with tempfile.TemporaryDirectory() as folder:
            file = embryo.write_tracks(Path(folder) / f"seed {seed}.csv", seed)
            return mm.coarsen(mm.preprocess(mm.read_tracks(file, frame_interval=2)))

    return stored.modes(f"{seed} {source}", make)


def other_seeds(seed: int) -> list[mm.Modes]:
    return [benchmark(other) for other in SEEDS if other != seed]


@cache
def ascidian(name: str) -> mm.Modes:
    file = needed(f"data/ascidian/{name}.csv")
    return stored.modes(file.read_text(), lambda: mm.coarsen(mm.preprocess(mm.read_tracks(file))))
