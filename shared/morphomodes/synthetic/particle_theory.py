"""What theory says about active Brownian particles on a sphere, with speed `v0` and rotational diffusion `D_r`."""

import numpy as np
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError
from morphomodes.data.layout import Layout
from morphomodes.parameters.coarsening import CoarsenParameters


def position_correlation(
    times: ArrayLike, speed: float = 1.0, rotational_diffusion: float = 0.5, radius: float = 1.0
) -> Floats:
    """`C(t) = <x(t) . x(0)>` of the unit position, exactly: `C'' + D_r C' + (v0/R)^2 C = 0`, `C(0) = 1`, `C'(0) = 0`.

    It oscillates for `D_r < 2 v0 / R`, and decays monotonically otherwise.
    """
    _check(speed, rotational_diffusion, radius)
    t, damping, frequency = np.abs(np.asarray(times, float)), rotational_diffusion / 2, speed / radius
    split = np.sqrt(abs(damping**2 - frequency**2))
    if damping <= frequency:
        return np.asarray(np.exp(-damping * t) * (np.cos(split * t) + damping * t * np.sinc(split * t / np.pi)))
    # cosh and sinh, with the slow decay taken out so that neither overflows
    fast = np.expm1(-2 * split * t)
    return np.asarray(np.exp(-(frequency**2) / (damping + split) * t) * (1 + fast * (1 - damping / split) / 2))


def mean_field_matrix(
    l_max: int = 4, speed: float = 1.0, rotational_diffusion: float = 0.5, radius: float = 1.0
) -> Floats:
    """The matrix `M` of `da/dt = M a` when nematic and higher order in the headings is neglected:

        rho' = l(l+1)/R j1,    j1' = -v0^2/(2R) rho - D_r j1,    j2' = -D_r j2.

    It is exact for l = 1. For higher degrees it holds only if `D_r` is large beside `l v0 / R`.
    """
    _check(speed, rotational_diffusion, radius)
    layout = Layout(CoarsenParameters.resolve(options={"l_max": l_max}).l_max)
    rho, j1, j2 = (np.arange(layout.size)[layout.varying(field)] for field in layout.names)
    matrix = np.zeros((layout.size, layout.size))
    matrix[rho, j1] = layout.squared_norms[j1] / radius
    matrix[j1, rho] = -(speed**2) / (2 * radius)
    matrix[j1, j1] = matrix[j2, j2] = -rotational_diffusion
    return matrix


def _check(speed: float, rotational_diffusion: float, radius: float) -> None:
    if not (0 <= speed < np.inf and 0 <= rotational_diffusion < np.inf and 0 < radius < np.inf):
        raise ParameterError(
            f"Found `speed` {speed}, `rotational_diffusion` {rotational_diffusion} and `radius` {radius}. "
            "Give finite numbers: the first two zero or more, and the radius above zero."
        )
