"""Single-precision exp, sincos and normal deviates for all SIMD lanes at once. libm and NumPy do one lane at a time.

Each function reduces its argument to a short range, and sums a Taylor series there. The reductions use the layout of
a float32: from the top, a sign bit, 8 bits of exponent and 23 bits of fraction, for ±1.fraction · 2^(exponent − 127).
"""

import math

import numpy as np

from sse_dask.compiling import inlined
from sse_dask.methods.sse.lanes import Lanes, clip, fma, join, load, reinterpret, signed, spread, sqrt, store

_SIGN_BIT = 31
_FRACTION_BITS = 23
_FRACTION_MASK = 2**_FRACTION_BITS - 1
_EXPONENT_BIAS = 127
_BITS_OF_ONE = 0x3F800000
_BITS_OF_ROOT_HALF = 0x3F3504F3

# Around this number float32 are spaced by 1, so adding it rounds to an integer, which is then in the low bits.
_ROUND = 1.5 * 2**_FRACTION_BITS
_LARGEST_EXPONENT = 87.0  # exp(±87) is still a normal float32

# ln 2 and π in two parts. The first has so few bits that n times it is exact, so x − n ln 2 or x − nπ keeps its digits.
_LN2 = 0.693359375
_LN2_LOW = math.log(2) - _LN2
_PI = 3.140625
_PI_LOW = math.pi - _PI

# Taylor coefficients, highest first, and as many as single precision needs on the reduced range.
_EXP = tuple(1 / math.factorial(k) for k in range(7, -1, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(5, -1, -1))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(6, -1, -1))
_ATANH = tuple(1 / (2 * k + 1) for k in range(4, -1, -1))


@inlined
def _horner(coefficients: tuple, x: Lanes) -> Lanes:
    """Evaluate the polynomial in x with these coefficients, the highest first."""
    total = spread(coefficients[0])
    for coefficient in coefficients[1:]:
        total = fma(total, x, coefficient)
    return total


@inlined
def exp(x: Lanes) -> Lanes:
    """Return exp x, as 2^n exp(rest), where x = n ln 2 + rest."""
    x = clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    rounded = fma(x, 1 / math.log(2), _ROUND)
    n = rounded - _ROUND
    rest = fma(n, -_LN2_LOW, fma(n, -_LN2, x))
    # The shift moves n + 127 from the low bits into the exponent, and drops the bits of _ROUND off the top.
    two_to_the_n = reinterpret((reinterpret(rounded) + _EXPONENT_BIAS) << _FRACTION_BITS)
    return _horner(_EXP, rest) * two_to_the_n


@inlined
def cis(x: Lanes) -> Lanes:
    """Return cos x + i sin x, as (−1)^n (cos rest + i sin rest), where x = nπ + rest."""
    rounded = fma(x, 1 / math.pi, _ROUND)
    n = rounded - _ROUND
    rest = fma(n, -_PI_LOW, fma(n, -_PI, x))
    square = rest * rest
    cos = _horner(_COS, square)
    sin = rest * _horner(_SIN, square)
    # The lowest bit of n, moved to the sign's place. An exclusive or with it negates a float where n is odd.
    sign = reinterpret(rounded) << _SIGN_BIT
    return join(reinterpret(reinterpret(cos) ^ sign), reinterpret(reinterpret(sin) ^ sign))


@inlined
def complex_exp(z: Lanes) -> Lanes:
    """Return exp z for a complex z."""
    return cis(z.imag) * exp(z.real)


@inlined
def log(x: Lanes) -> Lanes:
    """Return ln x, as n ln 2 + 2 artanh[(m − 1)/(m + 1)], where x = 2^n · m > 0 and m lies between √½ and √2."""
    # This offset carries into the exponent just when 1.fraction ≥ √2, so the exponent becomes n + 127.
    bits = reinterpret(x) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    n = signed((bits >> _FRACTION_BITS) - _EXPONENT_BIAS)
    # What stays in the fraction counts the floats from √½ up to m.
    m = reinterpret((bits & _FRACTION_MASK) + _BITS_OF_ROOT_HALF)
    ratio = (m - 1.0) / (m + 1.0)
    log_m = (ratio + ratio) * _horner(_ATANH, ratio * ratio)
    return fma(n, math.log(2), log_m)


@inlined
def _rotate_left(bits: Lanes, places: int) -> Lanes:
    """Shift the bits to the left, so that those which leave at the top return at the bottom."""
    return (bits << places) | (bits >> (32 - places))


@inlined
def next_bits(state: np.ndarray) -> Lanes:
    """Draw 32 random bits in each lane by Blackman and Vigna's xoshiro128++. ``state`` is (4, LANES) of uint32.

    Each lane has a generator of its own. The shifts by 7, 9 and 11 are part of the generator's definition.
    """
    a, b, c, d = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    result = _rotate_left(a + d, 7) + a
    c = c ^ a
    d = d ^ b
    store(state, 0, a ^ d)
    store(state, 1, b ^ c)
    store(state, 2, c ^ (b << 9))
    store(state, 3, _rotate_left(d, 11))
    return result


@inlined
def normal_pair(state: np.ndarray) -> Lanes:
    """Draw two independent standard normals as the real and imaginary part (Box-Muller, with tails out to 6.6)."""
    # Dropping a bit leaves an integer from 0 to 2³¹ − 1. Half a unit is added, so that the logarithm never meets 0.
    uniform = fma(signed(next_bits(state) >> 1), 2.0**-31, 2.0**-32)
    radius = sqrt(log(uniform) * -2.0)
    # All 32 bits, read with a sign, run from −2³¹ to 2³¹, and so the angle from −π to π.
    angle = signed(next_bits(state)) * (math.pi * 2.0**-31)
    return radius * cis(angle)
