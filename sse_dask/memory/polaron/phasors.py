"""The weights exp(F) of a whole matrix, from vectorized polynomials. libm works on one number at a time.

exp(F) is exp(F/256) squared eight times. The first six squarings act on its difference from 1, so that a weight near 1,
which holds all that a weak bath does, is right to a few units of the last digit.
"""

import math

import numpy as np

from sse_dask.compiling import compiled, inlined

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


@compiled
def fill_weights(
    of_pasts: np.ndarray, real: np.ndarray, imag: np.ndarray, overlap: np.ndarray, out: np.ndarray
) -> None:
    """Fill out[u, v] = exp(of_pasts[u] + real[v] + i imag[v] − overlap[u, v]), where ``out`` is viewed as floats."""
    for u in range(len(of_pasts)):
        past, real_overlap, imag_overlap, row = of_pasts[u], overlap[0, u], overlap[1, u], out[u]
        for v in range(len(real)):
            x = min(max(past.real + real[v] - real_overlap[v], _LOWEST), _HIGHEST) * _SCALING
            angle = past.imag + imag[v] - imag_overlap[v]
            angle = (angle - _TWO_PI * np.rint(angle * (1 / _TWO_PI))) * _SCALING
            growth, square = _small_expm1(x), angle * angle
            cosine = growth - (1 + growth) * square * (1 / 2 - square * (1 / 24 - square * (1 / 720)))
            sine = (1 + growth) * angle * (1 - square * (1 / 6 - square * (1 / 120)))
            cosine, sine = _fourth_power_less_one(cosine, sine)
            cosine, sine = _fourth_power_less_one(cosine, sine)
            cosine, sine = _fourth_power_less_one(cosine, sine)
            row[2 * v], row[2 * v + 1] = _fourth_power(1 + cosine, sine)


@compiled
def remove_product(of_pasts: np.ndarray, of_futures: np.ndarray, overlap: np.ndarray, weights: np.ndarray) -> None:
    """Subtract of_pasts[u] of_futures[v] from weights[u, v], which is that product times exp(−overlap[u, v]).

    Where the overlap is small, its series keeps the digits that the subtraction would lose.
    """
    for u in range(len(of_pasts)):
        for v in range(len(of_futures)):
            product, z = of_pasts[u] * of_futures[v], complex(-overlap[0, u, v], -overlap[1, u, v])
            series = product * (z + z * z * (0.5 + z * (1 / 6)))
            weights[u, v] = series if z.real**2 + z.imag**2 < _SMALL_OVERLAP**2 else weights[u, v] - product


@compiled
def weigh(
    of_pasts: np.ndarray,
    of_futures: np.ndarray,
    importances: tuple[np.ndarray, np.ndarray],
    rate: np.ndarray,
    weights: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Fill slope = (weights + of_pasts[u] of_futures[v]) rate, and multiply it and the weights by the importances."""
    for u in range(len(of_pasts)):
        for v in range(len(of_futures)):
            importance = importances[0][u] * importances[1][v]
            whole = weights[u, v] + of_pasts[u] * of_futures[v]
            slope[u, v] = whole * complex(importance * rate[0, u, v], importance * rate[1, u, v])
            weights[u, v] = complex(importance * weights[u, v].real, importance * weights[u, v].imag)
