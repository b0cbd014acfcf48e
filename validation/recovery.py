"""Planted systems, learned with the defaults."""

from validation import page
from validation.cache import learned
from validation.planted import linear_system, nonlinear_system, recovery


def planted() -> None:
    rows, (figure, axes) = [], page.panels(1, 3, 3.2)
    for seed in range(1, 6):
        system = linear_system(seed)
        model, seconds = learned(system.embryos)
        found = recovery(model, system)
        size, again = model.summary()["nonzeros"], page.restart(model.summary()["restart"])
        rows.append([seed, size, f"{found['f1']:.3f}", page.percent(found["error"]), again, f"{seconds:.1f}"])
        if seed == 1:
            page.draw_matrix(axes[0], system.matrix, "planted")
            page.draw_matrix(axes[1], model.matrix, "learned")
            figure.colorbar(page.draw_matrix(axes[2], 100 * (model.matrix - system.matrix), "100 × difference"))
    header = ["seed", "non-zeros (136 planted)", "support F1", "error of the flux rows", page.RESTART, "CPU s"]
    page.write("planted", page.table(header, rows), page.picture(figure, "planted", "A planted and a learned matrix"))


def quadratic() -> None:
    rows, (figure, axes) = [], page.panels(1, 3, 2.7)
    for seed, l_max, triads in ((1, 2, 3), (2, 2, 3), (3, 4, 8)):
        system = nonlinear_system(seed, l_max, triads, embryos=9)
        *seen, unseen = system.embryos
        models = {method: learned(seen, method=method)[0] for method in ("robust", "quadratic")}
        found = recovery(models["quadratic"], system)
        errors = [page.fields(model.summary()["errors"]["training"]["model"]) for model in models.values()]
        errors += [page.fields(model.score(unseen)["errors"]["training"]["model"]) for model in models.values()]
        terms = f"{found['quadratic_f1']:.2f}, {page.percent(found['quadratic_error'])}"
        rows.append([seed, l_max, len(system.products), *errors, terms])
        for panel, (label, *_) in zip(axes, system.products if seed == 1 else (), strict=False):
            mode = unseen.labels.index(label)
            panel.plot(unseen.times[::2], unseen.values[::2, mode], "k.", label="unseen trajectory")
            for method, model in models.items():
                solution = model.simulate(unseen)
                panel.plot(solution.times, solution.values[:, mode], label=method)
            panel.set(xlabel="t", ylabel=label)
    axes[0].legend(fontsize=8)
    header = ["seed", "l_max", "planted products", "robust", "quadratic", "robust, unseen", "quadratic, unseen"]
    shown = page.picture(figure, "quadratic", "Both models on a trajectory that neither has seen")
    page.write("quadratic", page.table([*header, "products: F1, error"], rows), shown)
