"""The weights exp(F) of a whole matrix, from vectorized polynomials. libm works on one number at a time.

exp(F) is exp(F/256) squared eight times. The first six squarings act on its difference from 1, so that a weight near 1,
which holds all that a weak bath does, is right to a few units of the last digit.
"""

import math

import numpy as np

from sse_dask.compiling import fused, inlined

_TWO_PI = 2 * math.pi
_LOWEST, _HIGHEST = -32.0, 16.0  # of Re F. A weight is at most about 1, and below exp(−32) it is as good as 0
_SCALING = 1 / 256
_SMALL_OVERLAP = 2e-4  # below which three terms of a series are better than a difference


@inlined
def _small_expm1(x: float) -> float:
    """Return exp(x) − 1 for |x| ≤ 1/8."""
    square = x * x
    high = 1 / 24 + x * (1 / 120) + square * (1 / 720 + x * (1 / 5040) + square * (1 / 40320))
    return x + square * (1 / 2 + x * (1 / 6) + square * high)


@inlined
def _fourth_power(real: float, imag: float) -> tuple[float, float]:
    real, imag = (real - imag) * (real + imag), 2 * real * imag
    return (real - imag) * (real + imag), 2 * real * imag


@inlined
def _fourth_power_less_one(real: float, imag: float) -> tuple[float, float]:
    """Return (1 + z)⁴ − 1 for z = real + i imag."""
    real, imag = real * (2 + real) - imag * imag, 2 * imag * (1 + real)
    return real * (2 + real) - imag * imag, 2 * imag * (1 + real)


@inlined
def _exp(real: float, imag: float) -> tuple[float, float]:
    x = min(max(real, _LOWEST), _HIGHEST) * _SCALING
    angle = (imag - _TWO_PI * np.rint(imag * (1 / _TWO_PI))) * _SCALING
    growth, square = _small_expm1(x), angle * angle
    real = growth - (1 + growth) * square * (1 / 2 - square * (1 / 24 - square * (1 / 720)))
    imag = (1 + growth) * angle * (1 - square * (1 / 6 - square * (1 / 120)))
    real, imag = _fourth_power_less_one(real, imag)
    real, imag = _fourth_power_less_one(real, imag)
    real, imag = _fourth_power_less_one(real, imag)
    return _fourth_power(1 + real, imag)


@fused
def fill_weights(
    pasts: np.ndarray, futures: np.ndarray, signs: np.ndarray, overlap: np.ndarray, is_relaxed: bool, out: np.ndarray
) -> None:
    """Fill ``out`` (2, pasts, images, futures) with Re and Im of w_u w_v exp(F_u + F_v − sign · overlap[u, v]).

    ``pasts`` (5, pasts) and ``futures`` (5, images, futures) hold Re F, Im F, Re exp F, Im exp F and the importance w.
    Each image of the futures has a sign. If ``is_relaxed``, the same without the overlap is subtracted. Where the
    overlap is small, its series then keeps the digits that the subtraction would lose.
    """
    for u in range(out.shape[1]):
        for image in range(len(signs)):
            real, imag, sign, size = out[0, u, image], out[1, u, image], signs[image], out.shape[3]
            x, y, F_real, F_imag = overlap[0, u], overlap[1, u], futures[0, image], futures[1, image]
            own_real, own_imag = pasts[0, u], pasts[1, u]
            for v in range(size):
                real[v], imag[v] = _exp(own_real + F_real[v] - sign * x[v], own_imag + F_imag[v] - sign * y[v])
            own, exp_real, exp_imag = complex(pasts[2, u], pasts[3, u]), futures[2, image], futures[3, image]
            for v in range(size if is_relaxed else 0):
                product, z = own * complex(exp_real[v], exp_imag[v]), complex(-sign * x[v], -sign * y[v])
                series = product * (z + z * z * complex(0.5 + z.real * (1 / 6), z.imag * (1 / 6)))
                is_small = z.real * z.real + z.imag * z.imag < _SMALL_OVERLAP**2
                real[v] = series.real if is_small else real[v] - product.real
                imag[v] = series.imag if is_small else imag[v] - product.imag
            own_importance, importance = pasts[4, u], futures[4, image]
            for v in range(size):
                real[v] *= own_importance * importance[v]
                imag[v] *= own_importance * importance[v]
