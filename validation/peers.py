"""PySINDy and PyDMD on the same modes, each tuned on the very score that it is then judged by."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import morphomodes as mm
from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Layout
from morphomodes.matrix import scoring
from morphomodes.matrix.errors import relative_errors
from morphomodes.matrix.frame_split import FrameSplit, split_frames
from morphomodes.matrix.system import System
from morphomodes.parameters.learning import LearnParameters
from validation import page
from validation.cache import learned
from validation.embryos import benchmark, other_seeds
from validation.planted import compared, linear_system


class Trial(NamedTuple):
    settings: str
    system: System

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.system.matrix))

    def errors(self, modes: mm.Modes) -> dict[str, Any]:
        frames = _split(modes).training
        path = self.system.roll_out(modes.values[frames][0], modes.times[frames])
        return relative_errors(path, modes, frames)

    def misfit(self, modes: mm.Modes) -> float:
        return float(np.sqrt(np.mean([np.inf if error is None else error**2 for error in self.errors(modes).values()])))


def _split(modes: mm.Modes) -> FrameSplit:
    return split_frames(modes, LearnParameters())


def _system(scaled: Floats, scales: Floats) -> System:
    """From a matrix on the scaled modes without the constant one."""
    return System(Layout.of_size(len(scales)), np.pad(scaled, (1, 0)) * scales[:, None] / scales, scales)


def sindy(embryos: Sequence[mm.Modes], scales: Floats, thresholds: Floats, ridges: Sequence[float]) -> Iterator[Trial]:
    """Sequentially thresholded least squares. Thresholds are per training span."""
    import pysindy

    first = embryos[0]
    frames = _split(first).training
    times, span = first.times[frames], np.ptp(first.times[frames])
    sets = {"whole": [modes.values for modes in embryos]}
    if first.replicates is not None:
        sets["16 halves"] = list(first.replicates)
    for name, series in sets.items():
        states = [(values[frames] / scales)[:, 1:] for values in series]
        rates = [np.asarray(pysindy.FiniteDifference(order=4)(one, times / span)) for one in states]
        every = max(1, len(times) // 60)
        x, x_dot = (np.vstack([one[::every] for one in arrays]) for arrays in (states, rates))
        for threshold, ridge, unbias in product(thresholds, ridges, (True, False) if len(embryos) == 1 else (True,)):
            fitted = pysindy.STLSQ(threshold=threshold, alpha=ridge * len(x), unbias=unbias).fit(x, x_dot)
            settings = f"{name}, threshold {threshold:.2g}, ridge {ridge:g}{', unbiased' * unbias}"
            yield Trial(settings, _system(np.asarray(fitted.coef_) / span, scales))


def bop_dmd(modes: mm.Modes, mode_scales: Floats) -> Iterator[Trial]:
    """Optimised DMD with stable eigenvalues, over ranks and scalings, with and without bagging."""
    from pydmd import BOPDMD

    frames, layout = _split(modes).training, modes.layout
    times, values = modes.times[frames][::3], modes.values[frames][::3]
    by_field = np.array([np.linalg.norm(values[:, layout.varying(name)]) for name in layout.names])[layout.fields]
    scalings = {"mode": mode_scales, "field": by_field}
    for (name, scales), rank, bags in product(scalings.items(), (4, 6, 8, 10, 12, 16, 20, 24), (0, 10)):
        np.random.seed(1)  # noqa: NPY002 - PyDMD draws its bags from the global generator
        dmd = BOPDMD(rank, num_trials=bags, trial_size=0.8, eig_constraints={"stable"})
        try:
            dmd.fit((values / scales)[:, 1:].T, (times - times[0]) / np.ptp(times))
        except (ValueError, RuntimeError, np.linalg.LinAlgError):
            continue
        matrix = (dmd.modes * dmd.eigs @ np.linalg.pinv(dmd.modes)).real / np.ptp(times)
        yield Trial(f"rank {rank}, scaled by {name}, {bags or 'no'} bags", _system(matrix, scales))


def peers() -> None:
    modes, ours = benchmark(1), learned([benchmark(1)])[0]
    with warnings.catch_warnings(action="ignore"):
        sparse = list(sindy([modes], ours.scales, np.array([0.03, 0.3, 1.0, 2.0, 4.0, 8.0]), (1e-4, 1e-2, 1e-1)))
        groups = {
            "robust": [Trial("defaults", System(ours.layout, ours.matrix, ours.scales))],
            "PySINDy": sparse,
            "PySINDy, at most 400": [trial for trial in sparse if trial.size <= 400],
            "BOP-DMD": list(bop_dmd(modes, ours.scales)),
        }
        on_planted = _planted_table()
    rows, (figure, axes) = [], page.panels(1, 1, 3.0)
    for name, trials in groups.items():
        misfits = [trial.misfit(modes) for trial in trials]
        if "400" not in name:
            axes[0].loglog([max(trial.size, 1) for trial in trials], 100 * np.minimum(misfits, 10), "o", label=name)
        if trials:
            rows.append([name, len(trials), *_row(trials[int(np.argmin(misfits))], modes)])
    axes[0].set(xlabel="non-zeros", ylabel="error, RMS of the fields [%]\n(1000 stands for more)")
    axes[0].legend()
    header = [
        "method",
        "settings tried",
        "the best",
        "non-zeros",
        "error: rho, j1, j2",
        page.RESTART,
        "growth",
        "rho on the other seeds",
    ]
    shown = page.picture(figure, "peers", "Error against size for every setting tried")
    page.write("peers", page.table(header, rows), shown, on_planted)


def _row(best: Trial, modes: mm.Modes) -> list[object]:
    score = scoring.score(best.system, best.system, modes, _split(modes))
    again, growth = page.restart(score["restart"]), page.growth(score["growth"])
    others = [best.errors(other)["rho"] for other in other_seeds(1)]
    on_others = page.percent(None if None in others else float(np.mean(others)))
    return [best.settings, best.size, page.fields(best.errors(modes)), again, growth, on_others]


def _planted_table() -> str:
    """The planted matrix of seed 1, which is the kind of problem that SINDy was made for."""
    system = linear_system(1)
    ours, flux = learned(system.embryos)[0], slice(system.embryos[0].layout.harmonics, None)
    trials = sindy(system.embryos, ours.scales, np.array([0.1, 0.2, 0.3, 0.5, 0.8]), (1e-5, 1e-3))
    scored = [(trial.settings, compared(trial.system.matrix[flux], system.matrix[flux])) for trial in trials]
    rows = {"robust": ("defaults", compared(ours.matrix[flux], system.matrix[flux]))}
    rows["PySINDy"] = max(scored, key=lambda one: one[1]["f1"])
    return page.table(
        ["on the planted matrix", "the best setting", "support F1", "error of the flux rows"],
        ([name, chosen, f"{found['f1']:.3f}", page.percent(found["error"])] for name, (chosen, found) in rows.items()),
    )
