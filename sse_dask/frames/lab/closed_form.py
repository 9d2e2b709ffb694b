"""The golden rule's check in closed form, for where a grid of lags is not good enough.

A bath may ring for longer than the grid can follow, as a sharp edge of J does. And a terminator cancels so much of a
memory's miss that the grid's own error is all that is left.

A memory and the bath's fit are both sums of exponentials, so the difference of their K has a closed form. The fit
itself is held against the bath's power spectrum.
"""

import numpy as np

from sse_dask.memory.lab.factor import Factor, twice_integrated
from sse_dask.memory.lines import Split
from sse_dask.physics.baths.densities import SingleBath


def _of_fit(split: Split, mu: float) -> tuple[np.ndarray, np.ndarray, complex]:
    """Return the rates and the weights of the fitted C(t) = Σ weight exp(rate t), and its instantaneous part."""
    terms = [np.array(split.lines, complex).reshape(-1, 3).T]
    terms += [np.array([split.rest.rates, split.rest.a, split.rest.b])] if split.rest else []
    decay, a, b = np.hstack(terms)
    slope = (decay @ a).real + 1j * ((decay @ b).real - mu)
    decay, a, b = (np.r_[each, each.conj()] for each in (decay, a, b))
    return -decay, -(decay**2) * (a + 1j * b) / 2, slope


def transition_misses(
    bath: SingleBath, split: Split, factors: list[Factor], instantaneous: complex, t: np.ndarray, s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the memory's K less the fit's, and the size of the fit's own error, both as (times, 2, pairs).

    K is ∫ (t − τ) C(τ) exp(sτ) dτ. ``s`` has that shape too, and is ±iΩ less the width of the line.
    """
    rates, weights, slope = _of_fit(split, bath.mu)
    omega, t = s[0].imag, t[:, None, None]
    fitted = slope - (weights / (rates + 1j * omega[..., None])).sum(-1)
    of_fit = np.abs(2 * fitted.real - bath.power_spectrum(omega.ravel()).reshape(omega.shape)).max(0)
    K = (instantaneous - slope) * t - twice_integrated(t, rates + s[..., None], weights)
    for factor in factors:
        own_rates, own_weights = factor.exponentials()
        K = K + twice_integrated(t, own_rates + s[..., None], own_weights)
    return K, np.broadcast_to(t * np.where(omega == 0, np.inf, of_fit), K.shape)
