"""Refits on resampled cells, which show the couplings that do not depend on the cells that happened to be there.

A random half of the cells differs from the whole as much as the whole differs from another embryo of the same
kind, so refits on halves scatter as refits on new embryos would. Each refit chooses its entries afresh.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.core.progress import Progress
from morphomodes.data.modes import Modes
from morphomodes.matrix.learning.device import accelerator
from morphomodes.matrix.learning.evaluation import BATCH, Evaluator
from morphomodes.matrix.learning.methods import learn_system
from morphomodes.parameters.learning import LearnParameters


def draw_halves(embryos: Sequence[Modes], chosen: LearnParameters) -> list[list[Modes]]:
    """For each refit, one half of each embryo. The stored halves are uncorrelated, so their complements go last."""
    if not chosen.refits:
        return []
    generator, drawn = np.random.default_rng(chosen.seed), []
    for modes in embryos:
        if modes.replicates is None or 2 * len(modes.replicates) < chosen.refits:
            raise DataError(
                f"{chosen.refits} refits need {(chosen.refits + 1) // 2} random halves of the cells, and "
                f"{modes.name or 'an embryo'} has {0 if modes.replicates is None else len(modes.replicates)}. Use "
                "modes that coarsen made from cells, or lower `refits`."
            )
        deviations = generator.permutation(modes.replicates - modes.values)
        deviations = np.concatenate([deviations, -deviations])[: chosen.refits]
        drawn.append(
            [modes.replace(values=modes.values + one, replicates=modes.replicates + one) for one in deviations]
        )
    return [list(halves) for halves in zip(*drawn, strict=True)]


def refit(draws: Sequence[Sequence[Modes]], chosen: LearnParameters, progress: Progress) -> Floats | None:
    """The matrices (refits, modes, modes), or None if no halves were drawn. A GPU takes several at once."""
    matrices: list[Floats] = []
    gpu, done = accelerator(chosen.device), [0.0] * len(draws)

    def report() -> None:
        progress(f"refit {len(matrices) + 1} of {len(draws)} on resampled cells", sum(done) / len(draws))

    def fit(index: int, evaluate: Evaluator | None) -> Floats:
        def note(_: str, share: float) -> None:
            done[index] = share
            if gpu is None:  # otherwise this is not the caller's thread
                report()

        matrix = learn_system(draws[index], chosen, note, evaluate).system.matrix
        done[index] = 1.0
        return matrix

    while left := range(len(matrices), len(draws)):
        matrices += gpu.together([partial(fit, each) for each in left[:BATCH]], report) if gpu else [fit(left[0], None)]
    return np.array(matrices) if matrices else None
