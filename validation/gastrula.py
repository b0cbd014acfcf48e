"""The robust and the paper method on the simulated benchmark embryo."""

from typing import Any

import numpy as np

import morphomodes as mm
from morphomodes.matrix.scoring import size_beside
from validation import page
from validation.cache import learned
from validation.embryos import SEEDS, benchmark, other_seeds


def on_other_seeds(model: mm.Model, seed: int) -> float | None:
    errors = [model.score(other)["errors"]["training"]["model"]["rho"] for other in other_seeds(seed)]
    return None if None in errors else float(np.mean(errors))


def robust() -> None:
    rows, baselines = [], []
    for seed in SEEDS:
        model, seconds = learned([benchmark(seed)])
        facts, others = model.summary(), on_other_seeds(model, seed)
        rows.append([seed, *_columns(facts), f"{seconds:.1f}"])
        own = benchmark(seed).values[slice(*facts["embryos"][0]["frames"]["training"])]
        replay = np.mean([_density_error(own, other, facts) for other in other_seeds(seed)])
        simpler = (page.fields(facts["errors"]["training"][name]) for name in ("noise", "isotropic", "hold"))
        baselines.append([seed, *simpler, page.percent(others), page.percent(replay)])
    page.write(
        "robust",
        page.table(["seed", *_HEADER, "CPU s"], rows),
        page.table(["seed", *_BASELINES, "rho on the other seeds: model", "replay"], baselines),
        page.picture(_robust_figure(), "robust", "The robust model of seed 1 against its data"),
    )


_HEADER = ["non-zeros", "error: rho, j1, j2", page.RESTART, "growth", "eigenvalues"]
_BASELINES = ["sampling noise", "isotropic", "first frame held"]


def _columns(facts: dict[str, Any]) -> list[object]:
    stability = facts["stability"]
    spectrum = "none grows" if stability["stable"] else f"e-fold in {stability['growth_time']:.0f} min"
    return [
        facts["nonzeros"],
        page.fields(facts["errors"]["training"]["model"]),
        page.restart(facts["restart"]),
        page.growth(stability["growth"]),
        spectrum,
    ]


def _density_error(guess: np.ndarray, modes: mm.Modes, facts: dict[str, Any]) -> float:
    data, rho = modes.values[slice(*facts["embryos"][0]["frames"]["training"])], modes.layout.varying("rho")
    return float(np.linalg.norm((guess - data)[:, rho]) / np.linalg.norm(data[:, rho]))


def _robust_figure() -> Any:
    modes, model = benchmark(1), learned([benchmark(1)])[0]
    figure, axes = page.panels(2, 3, 2.7)
    _draw_fit(axes[:3], modes, model)
    for seed in SEEDS:
        own = learned([benchmark(seed)])[0]
        curve = own.summary()["size_curve"]
        for panel, frames in zip(axes[3:5], ("training", "validation"), strict=True):
            panel.plot([point["nonzeros"] for point in curve], [100 * point[frames] for point in curve], ".-")
            panel.set(xlabel="non-zeros", ylabel=f"{frames} error [%]")
        _draw_growth(axes[5], own, benchmark(seed), f"seed {seed}")
    for panel in axes[3:]:
        panel.set_ylim(bottom=0)
    return figure


def _draw_fit(axes: list[Any], modes: mm.Modes, model: mm.Model) -> None:
    """The three largest modes of each field: the data as dots, and the model as lines."""
    solution, split = model.simulate(modes), model.summary()["embryos"][0]["times"]["split"]
    for panel, name in zip(axes, modes.layout.names, strict=True):
        part = modes.layout.varying(name)
        unit = np.abs(modes.values[:, part]).max()
        for colour, mode in enumerate(part.start + np.argsort(-np.linalg.norm(modes.values[:, part], axis=0))[:3]):
            panel.plot(modes.times[::12], modes.values[::12, mode] / unit, ".", color=f"C{colour}")
            panel.plot(solution.times, solution.values[:, mode] / unit, color=f"C{colour}", label=modes.labels[mode])
        panel.axvspan(split, modes.times[-1], color="0.9")
        panel.set(xlabel="t [min]", ylabel=f"{name} over its peak")
        panel.legend(fontsize=8)


def _draw_growth(axes: Any, model: mm.Model, modes: mm.Modes, label: str) -> None:
    span = np.ptp(modes.times)
    solution = model.simulate(duration=4 * span, time_step=span / 50)
    axes.plot((solution.times - solution.times[0]) / span, size_beside(solution.values, modes), label=label)
    axes.set(xlabel="time, in spans of the data", ylabel="size over the data's peak")
    axes.legend(fontsize=8)


def forecast() -> None:
    rows = []
    for seed in SEEDS:
        test = learned([benchmark(seed)], forecast_test=True)[0].summary()["forecast"]
        errors = (page.percent(test[name]) for name in ("model", "hold", "isotropic"))
        rows.append([seed, test["frames"], *errors, "yes" if test["beats_holding"] else "no"])
    page.write(
        "forecast", page.table(["seed", "frames hidden", "robust", "holding", "isotropic", "beats holding"], rows)
    )


def paper() -> None:
    rows, (figure, axes) = [], page.panels(1, 4, 2.7)
    for seed, mass in [*((seed, "learned") for seed in SEEDS), (1, "imposed")]:
        model, seconds = learned([benchmark(seed)], method="paper", mass_conservation=mass)
        facts = model.summary()
        residual, others = page.percent(facts["mass_residual"]["model"]), page.percent(on_other_seeds(model, seed))
        rows.append([seed, mass, *_columns(facts), residual, others, f"{seconds:.0f}"])
        if mass == "learned":
            _draw_growth(axes[3], model, benchmark(seed), f"seed {seed}")
        if (seed, mass) == (1, "learned"):
            _draw_fit(axes[:3], benchmark(seed), model)
    axes[3].set_yscale("log")
    header = ["seed", "mass conservation", *_HEADER, "mass residual", "rho on the other seeds", "CPU s"]
    page.write("paper", page.table(header, rows), page.picture(figure, "paper", "The paper's method on seed 1"))
