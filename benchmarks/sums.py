"""`mm.cell_modes` beside ducc0's non-uniform transform, and beside the paper's sums on a grid."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import ducc0
import numpy as np

import morphomodes as mm
from benchmarks import embryo
from benchmarks.timing import agree, faster, row, seconds, side_by_side, span
from morphomodes.coarsening.sums import mode_gains
from morphomodes.core import machine
from morphomodes.core.arrays import Floats, Ints
from morphomodes.data.layout import Layout
from tests.support.grid_reference import GridMethod

K = 60  # sharp enough that no degree up to 20 has a gain near zero, which would hide a wrong sum
GRID_FRAMES = 6


def measure() -> Iterator[str]:
    cells = embryo.cells()
    moving = np.isfinite(cells.angular_velocities).all(axis=1)
    r, v = (np.ascontiguousarray(array[moving], float) for array in (cells.directions, cells.angular_velocities))
    frame = cells.frame[moving].astype(np.int64)
    peer = Ducc(r, v, frame)
    for l_max, target in ((4, 8), (20, 1.2)):
        ours = partial(mm.cell_modes, r, v, frame, k=K, l_max=l_max)
        theirs = [partial(peer.transform, l_max, *threads) for threads in ((machine.cores(), 1), (1, machine.cores()))]
        agreement = agree(ours(), peer.as_modes(theirs[0](), l_max), 1e-7, "ducc0")
        taken, threaded, by_frame = side_by_side(ours, *theirs, rounds=9)
        yield faster(
            f"`cell_modes`, l_max = {l_max}, beside ducc0 with its own threads", taken, threaded, target, agreement
        )
        yield row(
            "the same, with ducc0's frames spread over threads",
            f"{by_frame / taken:.1f}x faster than its {span(by_frame)}",
        )
    yield _beside_the_grid(r, v, frame)


def _beside_the_grid(r: Floats, v: Floats, frame: Ints) -> str:
    work = "`cell_modes`, l_max = 4, beside the grid method"
    grid, ours = GridMethod(4, 6, rings=32), partial(mm.cell_modes, r, v, frame)
    frames = np.linspace(0, frame.max(), GRID_FRAMES).astype(int)
    samples, answers = [(r[frame == each], v[frame == each]) for each in frames], []
    taken = seconds(lambda: answers.extend(grid(*sample) for sample in samples))
    whole = taken * len(r) / sum(len(directions) for directions, _ in samples)
    return faster(work, *side_by_side(ours), whole, 1000, agree(ours()[frames], answers, 1e-7, "the grid"))


class Ducc:
    """Only its transforms are timed. The change to angles and to its basis, before and after, is a gift to it."""

    def __init__(self, r: Floats, v: Floats, frame: Ints) -> None:
        theta, phi = np.arccos(r[:, 2].clip(-1, 1)), np.arctan2(r[:, 1], r[:, 0]) % (2 * np.pi)
        east = np.column_stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)])
        flux = np.stack([(v * np.cross(east, r)).sum(1), (v * east).sum(1)])
        ends = np.flatnonzero(np.diff(frame)) + 1
        self._frames = [
            (np.ascontiguousarray(places), np.ones((1, len(places))), np.ascontiguousarray(vectors))
            for places, vectors in zip(
                np.split(np.column_stack([theta, phi]), ends), np.split(flux, ends, 1), strict=True
            )
        ]

    def transform(self, l_max: int, threads_per_call: int, frames_at_once: int) -> Floats:
        run = partial(ducc0.sht.adjoint_synthesis_general, lmax=l_max, epsilon=1e-9, nthreads=threads_per_call)

        def one(frame: tuple[Floats, Floats, Floats]) -> Floats:
            places, ones, flux = frame
            return np.vstack([run(map=ones, spin=0, loc=places), run(map=flux, spin=1, loc=places)])

        with ThreadPoolExecutor(frames_at_once) as pool:
            return np.array(list((pool.map if frames_at_once > 1 else map)(one, self._frames)))

    def as_modes(self, coefficients: Floats, l_max: int) -> Floats:
        layout = Layout(l_max)
        l, m = layout.degrees, np.abs(layout.orders)
        picked = coefficients[:, layout.fields, m * (2 * l_max + 1 - m) // 2 + l] * (-1.0) ** m
        real = np.where(layout.orders < 0, -picked.imag, picked.real) * np.where(m > 0, np.sqrt(2), 1)
        counts = np.array([[len(places)] for places, _, _ in self._frames])
        return real * np.where(layout.fields > 0, np.sqrt(l * (l + 1)), 1) * mode_gains(K, layout) / counts
