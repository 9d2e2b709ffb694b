"""The Gaussian fields h and k on a circle of L ≥ 2n + 2 points, as docs/method.md defines them.

Any n + 1 consecutive points have the right covariance, so each half of a circle is a realization of the fields.

To *colour* white noise is to weight its Fourier modes. Mode by mode, w is the docs' w1 + i w2 and z is their z. The
*main* grid gives the result. The *partner* grid has another step and shares its white noise, to measure the step's
error.
"""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import compiled, inlined
from sse_dask.methods.sse import lanes
from sse_dask.methods.sse.elementary import normal_pair
from sse_dask.methods.sse.fourier import inverse_fft, leaf_size, mode_slots
from sse_dask.methods.sse.lanes import Lanes, conj, fma, join, spread, store


class Colouring(NamedTuple):
    """The weights that turn white noise into the fields on one grid."""

    modes: np.ndarray  # (L/2 + 1, 4) complex64: the weights of w and z in h, then in k
    slots: np.ndarray  # (L,): the row of each mode before the transform
    roots: np.ndarray  # (L,) complex64
    leaf: int  # see fourier.py
    drift: float  # the spread of the static bias that supplies q2's parabola, times dt


class Noise(NamedTuple):
    """The fields that were drawn on one or more circles."""

    fields: np.ndarray  # (circles · L, 2, 2, LANES): h and k
    drifts: np.ndarray  # (2 · circles, LANES): the static bias of each half circle, times dt

    @classmethod
    def empty(cls, colouring: Colouring, circles: int) -> "Noise":
        return cls(lanes.zeros(circles * len(colouring.slots), 2, 2), lanes.zeros(2 * circles))


def colouring(q2: np.ndarray, r: np.ndarray) -> Colouring:
    """Return the weights of the Fourier modes, from q2 at the lags 0 … L/2 and q1's residual r at the lags 0 … n."""
    half = len(q2) - 1
    size = 2 * half
    # q2 has a kink where it wraps, which would make many modes of G negative. A parabola takes the kink out.
    curvature = max(q2[-1] - q2[-2], 0.0) / (2 * half - 1)
    smooth = q2 - curvature * np.arange(half + 1) ** 2
    around_the_circle = np.concatenate([smooth, smooth[-2:0:-1]])  # the lags 0 … L/2, then L/2 − 1 … 1
    G = -np.fft.rfft(around_the_circle).real
    R = np.fft.rfft(r, size)
    G[0] = R[0] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        lam = np.nan_to_num(np.clip(G / (2 * abs(R)), 0, 1))
        root = np.sqrt(G + 0j)
        p = np.sqrt((1 - lam) * abs(R))
        # The share λ of E[hk] is tied to the noise w that h needs anyway. The rest takes the free noise z.
        tied = np.where(lam > 0, lam * R.conj() / root, 0)
        free = np.where(p > 0, (1 - lam) * R.conj() / p, 0)
    # ``normal_pair`` has E|z|² = 2, hence the √2, and a mode of w1 is half of w(+m) + w(−m)*.
    modes = np.column_stack([1j * root / 2, 1j * p / np.sqrt(2), tied, free / np.sqrt(2)]) / np.sqrt(size)
    roots = np.exp(2j * np.pi * np.arange(size) / size)
    return Colouring(
        modes.astype(np.complex64),
        mode_slots(size),
        roots.astype(np.complex64),
        leaf_size(size),
        float(np.sqrt(2 * curvature)),
    )


@inlined
def _needs_z(modes: np.ndarray, m: int) -> bool:
    """Return whether this grid has the mode m, with p > 0. Otherwise drawing z would be wasted."""
    return m < len(modes) and modes[m, 1].imag != 0


@inlined
def _put_modes(
    fields: np.ndarray, first: int, modes: np.ndarray, slots: np.ndarray, m: int, w: tuple, z: tuple
) -> None:
    """Colour the modes ±m, from the pairs of white noise w and z at (+m, −m)."""
    w_plus, w_minus = w
    z_plus, z_minus = z
    if m == len(modes) - 1:  # the highest mode is its own mirror image
        w_minus, z_minus = w_plus, z_plus
    root, p, tied, free = modes[m, 0], modes[m, 1], modes[m, 2], modes[m, 3]
    real_noise = w_plus + conj(w_minus)
    plus_row = first + slots[m]
    store(fields, 2 * plus_row, fma(real_noise, root, z_plus * p))
    store(fields, 2 * plus_row + 1, fma(w_plus, tied, conj(z_minus) * free))
    minus_row = first + slots[len(slots) - m]
    store(fields, 2 * minus_row, fma(conj(real_noise), root, z_minus * p))
    store(fields, 2 * minus_row + 1, fma(w_minus, tied.conjugate(), conj(z_plus) * free.conjugate()))


@inlined
def _finish(noise: Noise, circle: int, colouring: Colouring, static: Lanes, scratch: np.ndarray) -> None:
    """Clear a circle's zero mode and transform it. The two parts of ``static`` give the biases of its two halves."""
    first = circle * len(colouring.slots)
    store(noise.fields, 2 * first, spread(0j))
    store(noise.fields, 2 * first + 1, spread(0j))
    inverse_fft(noise.fields, first, colouring.leaf, colouring.roots, scratch)
    store(noise.drifts, circle, static * colouring.drift)


@compiled
def draw(
    state: np.ndarray,
    main: Colouring,
    noise: Noise,
    partner: Colouring,
    partner_noise: Noise,
    coupled: bool,
    scratch: np.ndarray,
) -> None:
    """Fill ``noise`` and, if ``coupled``, ``partner_noise`` from white noise that shares its Fourier modes."""
    highest = max(len(main.modes), len(partner.modes) if coupled else 0)
    for circle in range(len(noise.drifts) // 2):
        for m in range(1, highest):
            w = normal_pair(state), normal_pair(state)
            z = join(0.0, 0.0), join(0.0, 0.0)
            if _needs_z(main.modes, m) or (coupled and _needs_z(partner.modes, m)):
                z = normal_pair(state), normal_pair(state)
            if m < len(main.modes):
                _put_modes(noise.fields, circle * len(main.slots), main.modes, main.slots, m, w, z)
            if coupled and m < len(partner.modes):
                _put_modes(partner_noise.fields, circle * len(partner.slots), partner.modes, partner.slots, m, w, z)
        static = normal_pair(state)
        # A loop, because a second call would be inlined too, and the FFT compiled twice.
        grids = 2 if coupled else 1
        for grid in range(grids):
            if grid == 0:
                its_noise, its_colouring = noise, main
            else:
                its_noise, its_colouring = partner_noise, partner
            _finish(its_noise, circle, its_colouring, static, scratch)
