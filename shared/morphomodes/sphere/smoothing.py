"""The paper's coarse-graining kernels, and what they do to each harmonic degree.

    f_k = (k + 1) / (2 pi) cos(w)^k    smooths the density,
    g_k = f_(k-1)                      smooths the flux,

both on the near hemisphere alone. They depend only on the angle w, so by the Funk-Hecke theorem each acts on a
degree as one number, its gain.
"""

import numpy as np

from morphomodes.core.arrays import Floats


def kernel_profile(cosine: Floats, k: float) -> Floats:
    """`f_k` on the unit sphere, at these cosines of the angle from its centre."""
    return (k + 1) / (2 * np.pi) * np.clip(cosine, 0, None) ** k


def half_width(k: float) -> float:
    """The angle, in radians, at which `f_k` has fallen to half its peak."""
    return float(np.arccos(2 ** (-1 / k)))


def degree_gains(k: float, l_max: int) -> Floats:
    """`F_l(k)` for l = 0..l_max: `F_0 = 1`, `F_1 = (k+1)/(k+2)`, `F_l = F_(l-2) (k-l+2)/(k+l+1)`."""
    gains = [1.0, (k + 1) / (k + 2)]
    for l in range(2, l_max + 1):
        gains.append(gains[l - 2] * (k - l + 2) / (k + l + 1))
    return np.array(gains[: l_max + 1])
