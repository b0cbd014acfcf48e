"""Three real embryos: each alone, and two together scored on the third."""

import numpy as np

import morphomodes as mm
from validation import page
from validation.cache import learned
from validation.embryos import ASCIDIANS, ascidian


def ascidians() -> None:
    alone, together, (figure, axes) = [], [], page.panels(1, 3, 2.7)
    for name, panel in zip(ASCIDIANS, axes, strict=True):
        modes = ascidian(name)
        own = learned([modes], forecast_test=True)[0]
        facts = own.summary()
        training, test = facts["errors"]["training"], facts["forecast"]
        fit, *baselines = (page.fields(training[which]) for which in ("model", "isotropic", "noise"))
        errors = [fit, page.restart(facts["restart"]), *baselines]
        tail = f"{page.percent(test['model'])} against {page.percent(test['hold'])}"
        alone.append([name, facts["nonzeros"], *errors, page.growth(facts["stability"]["growth"]), tail])

        first, second = (ascidian(other) for other in ASCIDIANS if other != name)
        shared, unseen = learned([first, mm.align(second, first)])[0], mm.align(modes, first)
        scored, facts = shared.score(unseen)["errors"]["training"], shared.summary()
        errors = [page.fields(scored[which]) for which in ("model", "isotropic", "hold")]
        together.append([name, facts["nonzeros"], page.fields(facts["errors"]["training"]["model"]), *errors])

        for label, model, embryo in (("its own model", own, modes), ("the other two's model", shared, unseen)):
            panel.plot(*_density_errors(model, embryo), label=label)
        panel.set(title=name, xlabel="frame", ylabel="density error over its RMS [%]", ylim=(0, 150))
    axes[0].legend(fontsize=8)
    own_header = ["embryo", "non-zeros", "robust", page.RESTART, "isotropic", "sampling noise", "growth"]
    own_header.append("forecast against holding")
    header = ["unseen embryo", "non-zeros", "on the two", "on the third", "isotropic, on the third", "first frame held"]
    shown = page.picture(figure, "ascidians", "The density error over time of each ascidian's models")
    page.write("ascidians", page.table(own_header, alone), page.table(header, together), shown)


def _density_errors(model: mm.Model, modes: mm.Modes) -> tuple[np.ndarray, np.ndarray]:
    solution, rho = model.simulate(modes), modes.layout.varying("rho")
    frames = np.searchsorted(modes.times, solution.times)
    distances = np.linalg.norm((solution.values - modes.values[frames])[:, rho], axis=1)
    return frames, 100 * distances / np.sqrt(np.mean(np.sum(modes.values[:, rho] ** 2, axis=1)))
