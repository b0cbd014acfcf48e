"""The model in real space: `dJ(r)/dt = integral of [m_rho(r, r') rho(r') + M_J(r, r') J(r')] dOmega'`.

    m_rho = sum of M_ab V_a(r) Y_b(r'),    M_J = sum of M_ab V_a(r) (x) V_b(r') / (l'(l'+1))

V is `Psi` for a `j1` mode and `Phi` for a `j2` mode, and l' is the degree of the source mode b.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from morphomodes.analysis.fields import basis_in_chunks
from morphomodes.analysis.tables import components, tidy
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError
from morphomodes.core.progress import Progress, silent
from morphomodes.data.layout import Layout
from morphomodes.parameters.analysis import KernelParameters, ProfileParameters
from morphomodes.sphere.harmonics import quadrature
from morphomodes.sphere.points import angle_between, east_and_north, to_angles, unit_vectors
from morphomodes.synthetic.particle_theory import mean_field_matrix

if TYPE_CHECKING:
    from morphomodes.matrix.model import Model


def kernel_values(matrix: ArrayLike, targets: ArrayLike, sources: ArrayLike) -> tuple[Floats, Floats]:
    """`m_rho` (pairs, 3) and `M_J` (pairs, 3, 3) of a coupling matrix, for directions r and r' (pairs, 3), or one."""
    couplings, r, r_source = np.asarray(matrix, float), unit_vectors(targets), unit_vectors(sources)
    if couplings.ndim != 2 or couplings.shape[0] != couplings.shape[1]:
        raise ParameterError(f"The matrix has shape {couplings.shape}. Give (modes, modes).")
    if len({len(r), len(r_source)} - {1}) > 1:
        raise ParameterError(f"Found {len(r)} targets and {len(r_source)} sources. Give as many of each, or just one.")
    layout, (r, r_source) = Layout.of_size(len(couplings)), np.broadcast_arrays(r, r_source)
    return _greens_functions(_responses(couplings, r, layout), np.arange(len(r)), r_source, layout)


def _responses(matrix: Floats, targets: Floats, layout: Layout) -> Floats:
    """(modes, targets, 3): the change of flux at each target for a unit of each source mode."""
    rows = matrix[layout.flux].T
    return np.concatenate([np.tensordot(rows, vectors, 1) for _, _, vectors in basis_in_chunks(targets, layout)], 1)


def _greens_functions(responses: Floats, target: np.ndarray, sources: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """Both Green's functions from each source to the target with the given index."""
    l = layout.degrees[layout.flux, None, None]
    m_rho, m_j = np.empty((len(sources), 3)), np.empty((len(sources), 3, 3))
    for run, scalars, vectors in basis_in_chunks(sources, layout):
        response = responses[:, target[run]]
        m_rho[run] = np.einsum("bpi,bp->pi", response[layout.rho], scalars)
        m_j[run] = response[layout.flux].transpose(1, 2, 0) @ (vectors / (l * (l + 1))).swapaxes(0, 1)
    return m_rho, m_j


def _invariants(m_rho: Floats, m_j: Floats) -> dict[str, Floats]:
    """`M_J r' = 0`, so the other two eigenvalues solve a quadratic. They may be a complex pair."""
    trace = np.einsum("pii->p", m_j)
    squared_gap = np.einsum("pij,pji->p", m_j, m_j) / 2 - trace**2 / 4
    squared_gap[np.abs(squared_gap) < 1e-14 * (m_j**2).sum(axis=(1, 2))] = 0  # the root would magnify rounding error
    gap = np.sqrt(np.maximum(squared_gap, 0))
    return {
        "trace": trace,
        "eigenvalue_low": trace / 2 - gap,
        "eigenvalue_high": trace / 2 + gap,
        "eigenvalue_imaginary": np.sqrt(np.maximum(-squared_gap, 0)),
        "m_rho_magnitude": np.linalg.norm(m_rho, axis=1),
    }


def kernels_at(model: "Model", parameters: KernelParameters | None = None, **options: Any) -> pl.DataFrame:
    """The model's two Green's functions at up to 1000 pairs of points. `options` are `targets` and `sources`.

    The two eigenvalues of `M_J` have the real parts `eigenvalue_low` and `eigenvalue_high`, and imaginary parts
    of plus and minus `eigenvalue_imaginary`.
    """
    chosen = KernelParameters.resolve(parameters, options)
    targets, sources = unit_vectors(chosen.targets), unit_vectors(chosen.sources)
    m_rho, m_j = kernel_values(model.matrix[: model.layout.flux.stop, : model.layout.flux.stop], targets, sources)
    return tidy(
        components(targets)
        | components(sources, "source_")
        | {"angle": np.degrees(angle_between(targets, sources))}
        | components(m_rho, "m_rho_")
        | {f"m_j_{a}{b}": m_j[:, i, j] for i, a in enumerate("xyz") for j, b in enumerate("xyz")}
        | _invariants(m_rho, m_j)
    )


def kernel_profiles(
    model: "Model", parameters: ProfileParameters | None = None, *, progress: Progress = silent, **options: Any
) -> pl.DataFrame:
    """The Green's functions' invariants against angular distance, beside those of active Brownian particles.

    `_mean` and `_spread` are the mean and standard deviation over all pairs of points at that distance. `_theory` is
    for particles of the same degrees, whose functions depend on the distance alone. Their `speed` and
    `rotational_diffusion` are given in the table. `options` are those two and `angles`.
    """
    chosen = ProfileParameters.resolve(parameters, options)
    speed, diffusion = _nearest_particles(model)
    speed = speed if chosen.speed is None else chosen.speed
    diffusion = diffusion if chosen.rotational_diffusion is None else chosen.rotational_diffusion
    angles = np.linspace(0, 180, chosen.angles)
    ring = np.stack([np.sin(np.radians(angles)), 0 * angles, np.cos(np.radians(angles))], axis=1)
    particles = mean_field_matrix(model.layout.l_max, speed, diffusion, model.radius)
    theory = _invariants(*kernel_values(particles, [0, 0, 1], ring))
    means, spreads = _over_pairs(model.matrix, model.layout, np.radians(angles), progress)
    columns: dict[str, Any] = {"angle": angles}
    for index, name in enumerate(theory):
        columns |= {f"{name}_mean": means[index], f"{name}_spread": spreads[index], f"{name}_theory": theory[name]}
    return tidy(columns | {"speed": speed, "rotational_diffusion": diffusion})


def _nearest_particles(model: "Model") -> tuple[float, float]:
    """The speed and rotational diffusion whose mean-field matrix is nearest by least squares. Neither is negative."""
    layout, matrix = model.layout, model.matrix
    pressure = -np.diag(matrix[layout.j1, layout.varying("rho")]).mean()
    damping = -np.diag(matrix)[layout.flux].mean()
    return float(np.sqrt(2 * model.radius * max(0.0, pressure))), float(max(0.0, damping))


def _over_pairs(matrix: Floats, layout: Layout, angles: Floats, progress: Progress) -> tuple[Floats, Floats]:
    """Means and standard deviations (invariants, angles), by quadrature over the target and the source's bearing.

    The rule is exact for the mean trace, and up to degree 4 for its spread too.
    """
    degree = max(20, 2 * layout.l_max + 2)
    targets, weights = quadrature(degree)
    bearings = np.linspace(0, 2 * np.pi, degree + 1, endpoint=False)[:, None, None]
    east, north = east_and_north(*to_angles(targets))
    outward = np.cos(bearings) * east + np.sin(bearings) * north
    target = np.tile(np.arange(len(targets)), len(bearings))
    responses, shares = _responses(matrix, targets, layout), weights[target] / weights[target].sum()
    moments = []
    for index, angle in enumerate(angles):
        progress("averaging the Green's functions", index / len(angles))
        sources = (np.cos(angle) * targets + np.sin(angle) * outward).reshape(-1, 3)
        invariants = np.array(list(_invariants(*_greens_functions(responses, target, sources, layout)).values()))
        mean = invariants @ shares
        moments.append([mean, np.sqrt((invariants - mean[:, None]) ** 2 @ shares)])
    means, spreads = np.transpose(moments, (1, 2, 0))
    return means, spreads
