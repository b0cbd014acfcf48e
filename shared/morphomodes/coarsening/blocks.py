"""The compiled inner loops of the harmonic sums, over blocks of cells.

With `c + i s = (x + i y)^m`, a harmonic is `Q_lm(z) (c + i s)`, and its derivative along a vector has two parts. That
of `c + i s` is weighted by `Q_lm`. That of `Q_lm` is weighted by `Q_l(m+1)`, so it is added with the next order.

All working rows lie in one array at fixed offsets. The compiler can then see that they do not overlap, and turns each
loop over cells into vector instructions.
"""

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.compilation import compiled

_BLOCK = 256  # cells at a time: the 13 rows of the innermost loop then fit the first-level cache
_LANES = 32  # blocks are padded to a multiple of this, so that no loop ends in scalar steps
_ROW, _ROWS = _BLOCK + 8, 21  # rows a power of two apart would compete for the same cache sets

# The position, the velocity v and w = v x r; c and s; Q at this degree and the last; the weights of Q for v and for w.
(_X, _Y, _Z, _VX, _VY, _VZ, _WX, _WY, _WZ, _C, _S, _Q, _LAST) = range(0, 13 * _ROW, _ROW)
(_VC, _VS, _VZC, _VZS, _WC, _WS, _WZC, _WZS) = range(13 * _ROW, _ROWS * _ROW, _ROW)


@compiled
def sum_bins(
    r: Floats,
    v: Floats,
    order: Ints,
    offsets: Ints,
    first: int,
    last: int,
    start: Floats,
    a: Floats,
    b: Floats,
    slope: Floats,
    sums: Floats,
    moving: Ints,
) -> None:
    """Add the cells of the bins `first` to `last` to `sums`. `r` and `v` are flat: x, y, z of each cell in turn."""
    space = np.empty(_ROWS * _ROW + 8)
    work = space[-(np.int64(space.ctypes.data) // 8) % 8 :]  # starts on a cache line
    for index in range(first, last):
        for begin in range(offsets[index], offsets[index + 1], _BLOCK):
            count = min(_BLOCK, offsets[index + 1] - begin)
            n = min(_BLOCK, -(-count // _LANES) * _LANES)
            _gather(r, v, order, begin, count, n, work)
            moving[index] += _project(work, n)
            _sum_block(work, n, start, a, b, slope, sums[index])


@compiled
def _gather(r: Floats, v: Floats, order: Ints, begin: int, count: int, n: int, w: Floats) -> None:
    """Copy in `count` cells, by `order` if there is one, and pad to `n` with cells of no weight and no velocity."""
    for i in range(count):
        at = 3 * (order[np.uint64(begin + i)] if len(order) else begin + i)
        x, y, z = np.uint64(at), np.uint64(at + 1), np.uint64(at + 2)
        w[_X + i], w[_Y + i], w[_Z + i], w[_VX + i], w[_VY + i], w[_VZ + i] = r[x], r[y], r[z], v[x], v[y], v[z]
        w[_C + i] = 1.0
    for i in range(count, n):
        w[_X + i] = w[_Y + i] = w[_Z + i] = 1.0
        w[_VX + i] = w[_VY + i] = w[_VZ + i] = np.nan
        w[_C + i] = 0.0


@compiled
def _project(w: Floats, n: int) -> int:
    """Make the positions unit vectors and the velocities tangential. Count the known ones, and zero the others."""
    known = 0
    for i in range(n):
        x, y, z, vx, vy, vz = w[_X + i], w[_Y + i], w[_Z + i], w[_VX + i], w[_VY + i], w[_VZ + i]
        scale = 1 / np.sqrt(x * x + y * y + z * z)
        x, y, z = x * scale, y * scale, z * scale
        has_velocity = (vx == vx) & (vy == vy) & (vz == vz)
        known += has_velocity
        vx, vy, vz = (vx, vy, vz) if has_velocity else (0.0, 0.0, 0.0)
        radial = x * vx + y * vy + z * vz
        w[_X + i], w[_Y + i], w[_Z + i], w[_S + i] = x, y, z, 0.0
        w[_VX + i], w[_VY + i], w[_VZ + i] = vx - radial * x, vy - radial * y, vz - radial * z
        w[_WX + i], w[_WY + i], w[_WZ + i] = vy * z - vz * y, vz * x - vx * z, vx * y - vy * x
    return known


@compiled
def _sum_block(w: Floats, n: int, start: Floats, a: Floats, b: Floats, slope: Floats, out: Floats) -> None:
    l_max = len(start) - 1
    j1, j2 = (l_max + 1) ** 2 - 1, 2 * (l_max + 1) ** 2 - 2
    for i in range(n):
        w[_Q + i], w[_LAST + i] = start[0] * w[_C + i], 0.0
    for l in range(l_max + 1):
        up, down, total = a[min(l + 1, l_max), 0], b[min(l + 1, l_max), 0], 0.0
        for i in range(n):
            q = w[_Q + i]
            total += q
            w[_Q + i], w[_LAST + i] = up * w[_Z + i] * q - down * w[_LAST + i], q
        out[l * l + l] += total
    for m in range(1, l_max + 1):
        _next_order(w, n, start[m])
        for l in range(m, l_max + 1):
            up, down, zonal = a[min(l + 1, l_max), m], b[min(l + 1, l_max), m], l * l + l
            c = s = vc = vs = wc = ws = vzc = vzs = wzc = wzs = 0.0
            for i in range(n):
                q = w[_Q + i]
                c, s = c + q * w[_C + i], s + q * w[_S + i]
                vc, vs, vzc, vzs = (
                    vc + q * w[_VC + i],
                    vs + q * w[_VS + i],
                    vzc + q * w[_VZC + i],
                    vzs + q * w[_VZS + i],
                )
                wc, ws, wzc, wzs = (
                    wc + q * w[_WC + i],
                    ws + q * w[_WS + i],
                    wzc + q * w[_WZC + i],
                    wzs + q * w[_WZS + i],
                )
                w[_Q + i], w[_LAST + i] = up * w[_Z + i] * q - down * w[_LAST + i], q
            # For m - 1 = 0 the sine sums are zero, and land harmlessly on the cosine's mode.
            for middle, order, factor, cosine, sine in (
                (zonal, m, 1.0, c, s),
                (j1 + zonal, m, float(m), vc, vs),
                (j2 + zonal, m, float(m), wc, ws),
                (j1 + zonal, m - 1, slope[l, m - 1], vzc, vzs),
                (j2 + zonal, m - 1, slope[l, m - 1], wzc, wzs),
            ):
                out[middle + order] += factor * cosine
                out[middle - order] += factor * sine


@compiled
def _next_order(w: Floats, n: int, start: float) -> None:
    """From `c + i s` of one order: its products with both vectors, which the next order needs, and its successor."""
    for i in range(n):
        c, s, x, y = w[_C + i], w[_S + i], w[_X + i], w[_Y + i]
        vx, vy, vz, wx, wy, wz = w[_VX + i], w[_VY + i], w[_VZ + i], w[_WX + i], w[_WY + i], w[_WZ + i]
        w[_VC + i], w[_VS + i], w[_VZC + i], w[_VZS + i] = c * vx - s * vy, c * vy + s * vx, c * vz, s * vz
        w[_WC + i], w[_WS + i], w[_WZC + i], w[_WZS + i] = c * wx - s * wy, c * wy + s * wx, c * wz, s * wz
        w[_C + i], w[_S + i], w[_Q + i], w[_LAST + i] = c * x - s * y, c * y + s * x, start, 0.0
