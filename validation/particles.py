"""Simulated active Brownian particles against their theory."""

import inspect

import numpy as np

import morphomodes as mm
from morphomodes.core.arrays import Floats
from morphomodes.synthetic.particle_theory import mean_field_matrix, position_correlation
from validation import cache, page

_DIFFUSIONS = (0.5, 10.0)
PAPER_FRAMES = {"skip_frames": 15, "training_frames": 140, "validation_frames": 20}


def correlation() -> None:
    rows, (figure, axes) = [], page.panels(1, 1, 2.8)
    for colour, diffusion in enumerate(_DIFFUSIONS):
        cells = mm.simulate_particles(particles=30_000, rotational_diffusion=diffusion, seed=1)
        order = np.lexsort((cells.lineage, cells.frame))
        positions = cells.directions[order].reshape(len(cells.times), -1, 3)
        overlaps = np.einsum("tpk,pk->tp", positions, positions[0], dtype=float)
        theory = position_correlation(cells.times - cells.times[0], 1.0, diffusion)
        gap, error = np.abs(overlaps.mean(1) - theory).max(), overlaps.std(1).max() / np.sqrt(overlaps.shape[1])
        rows.append([f"{diffusion:g}", f"{gap:.4f}", f"{error:.4f}"])
        axes[0].plot(cells.times, theory, color=f"C{colour}", label=f"theory, D_r = {diffusion:g}")
        axes[0].plot(cells.times[::4], overlaps.mean(1)[::4], "o", color=f"C{colour}", markersize=4, fillstyle="none")
    axes[0].set(xlabel="t", ylabel="mean of x(t) · x(0)")
    axes[0].legend()
    header = ["D_r", "largest gap to theory", "standard error"]
    shown = page.picture(figure, "correlation", "The position correlation of simulated particles, and its theory")
    page.write("correlation", page.table(header, rows), shown)


def first_degree(matrix: Floats, labels: list[str]) -> Floats:
    """The l = 1, m = 0 coefficients of j1 from rho, j1 from j1, and j2 from j2."""
    rho, j1, j2 = (labels.index(f"{name}_1_0") for name in ("rho", "j1", "j2"))
    return matrix[[j1, j1, j2], [rho, j1, j2]]


def _modes(diffusion: float) -> mm.Modes:
    def make() -> mm.Modes:
        start = mm.preprocess(mm.simulate_gastrula(cells=2000, frames=30, seed=1))
        return mm.coarsen(mm.simulate_particles(start=start, rotational_diffusion=diffusion, swirl=0.8, seed=1))

    return cache.modes(f"{diffusion} {inspect.getsource(make)}", make)


def particles() -> None:
    rows, (figure, axes) = [], page.panels(2, 4, 2.5)
    for diffusion, panels in zip(_DIFFUSIONS, (axes[:4], axes[4:]), strict=True):
        modes, theory = _modes(diffusion), mean_field_matrix(4, 1.0, diffusion)
        exact = first_degree(theory, modes.labels)
        image = page.draw_matrix(panels[0], theory, f"theory, D_r = {diffusion:g}")
        rows.append([f"{diffusion:g}", "theory", np.count_nonzero(theory), *_coefficients(exact), ""])
        for method, panel in zip(("isotropic", "robust", "paper"), panels[1:], strict=True):
            model = cache.learned([modes], method=method, **PAPER_FRAMES)[0]
            found, facts = first_degree(model.matrix, modes.labels), model.summary()
            page.draw_matrix(panel, model.matrix, method)
            errors = page.fields(facts["errors"]["training"]["model"])
            rows.append([f"{diffusion:g}", method, facts["nonzeros"], *_coefficients(found), errors])
    figure.colorbar(image, ax=axes, shrink=0.8)
    header = ["D_r", "matrix", "non-zeros", "j1 ← rho", "j1 ← j1", "j2 ← j2", "ratio", "error: rho, j1, j2"]
    shown = page.picture(figure, "particles", "The theory's matrix beside the learned ones")
    page.write("particles", page.table(header, rows), shown)


def _coefficients(values: Floats) -> list[str]:
    return [*(f"{value:.3f}" for value in values), f"{values[0] / values[1]:.4f}" if values[1] else "none"]
