"""`kernel.propagate` for Numba, which the extra `fast` installs."""

import math

import numba
import numpy as np

from ddlab._value import ComplexArray, FloatArray
from ddlab.fidelity.kernel import Kernel

_BLOCK = 512
# Taylor coefficients in θ², highest first: exact to rounding up to θ² = _SMALL.
_SMALL = 0.25
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
_SINC = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))


def _advance(
    terms: FloatArray,
    means: FloatArray,
    slopes: FloatArray,
    gains: FloatArray,
    first: int,
    last: int,
    result: ComplexArray,
) -> None:
    """The loops over trajectories are innermost and free of branches, so that they vectorise."""
    for start in range(first, last, _BLOCK):
        size = min(_BLOCK, last - start)
        w, x, y, z = np.ones(size), np.zeros(size), np.zeros(size), np.zeros(size)
        dw, dx, dy, dz = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
        gain = gains[start : start + size]
        for step in range(len(means)):
            mean, slope = means[step, start : start + size], slopes[step, start : start + size]
            (x1, y1, z1), (x2, y2, z2) = terms[step, 0], terms[step, 1]
            (x3, y3, z3), (x4, y4, z4) = terms[step, 2], terms[step, 3]
            (xs, ys, zs), (xg, yg, zg) = terms[step, 4], terms[step, 5]
            large = 0
            for i in range(size):
                d, s, g = mean[i], slope[i], gain[i]
                vx = d * (x1 + d * (x2 + d * (x3 + d * x4))) + s * xs + g * xg
                vy = d * (y1 + d * (y2 + d * (y3 + d * y4))) + s * ys + g * yg
                vz = d * (z1 + d * (z2 + d * (z3 + d * z4))) + s * zs + g * zg
                square = vx * vx + vy * vy + vz * vz
                cos, sinc = _COS[0], _SINC[0]
                for n in range(1, len(_COS)):
                    cos, sinc = cos * square + _COS[n], sinc * square + _SINC[n]
                # A large step is left as its vector, marked by a cosine above one.
                small = square <= _SMALL
                large += not small
                cos, sinc = (cos if small else 2.0), (sinc if small else 1.0)
                dw[i], dx[i], dy[i], dz[i] = cos, sinc * vx, sinc * vy, sinc * vz
            for i in range(size if large else 0):
                if dw[i] > 1.5:
                    angle = math.sqrt(dx[i] ** 2 + dy[i] ** 2 + dz[i] ** 2)
                    dw[i], sinc = math.cos(angle), math.sin(angle) / angle
                    dx[i], dy[i], dz[i] = sinc * dx[i], sinc * dy[i], sinc * dz[i]
            for i in range(size):
                w[i], x[i], y[i], z[i] = (
                    dw[i] * w[i] - dx[i] * x[i] - dy[i] * y[i] - dz[i] * z[i],
                    dw[i] * x[i] + dx[i] * w[i] + dy[i] * z[i] - dz[i] * y[i],
                    dw[i] * y[i] + dy[i] * w[i] + dz[i] * x[i] - dx[i] * z[i],
                    dw[i] * z[i] + dz[i] * w[i] + dx[i] * y[i] - dy[i] * x[i],
                )
        for i in range(size):
            result[0, start + i] = complex(w[i], -z[i])
            result[1, start + i] = complex(y[i], -x[i])


def _compile(*, cache: bool) -> Kernel:
    kernel: Kernel = numba.njit(nogil=True, fastmath={"contract"}, cache=cache)(_advance)
    return kernel


try:
    advance = _compile(cache=True)
except RuntimeError:  # there is no directory to write the cache to
    advance = _compile(cache=False)
