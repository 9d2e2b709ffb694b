"""Integrals over J, by Gauss-Legendre panels and Filon's rule. Nothing here uses the package."""

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import spherical_jn

ACCURACY = 1e-10  # the relative error of q and μ, which the tests check against closed forms
ORDER = 16
DEGREES = np.arange(ORDER)
NODES, WEIGHTS = leggauss(ORDER)
TO_LEGENDRE = legvander(NODES, ORDER - 1) * WEIGHTS[:, None] * (DEGREES + 0.5)
FINE_NODES, FINE_WEIGHTS = leggauss(32)
FINE_LEGENDRE = legvander(FINE_NODES, ORDER - 1) * FINE_WEIGHTS[:, None]


def _moments(kappa):
    """∫ P_n(x) exp(iκx) dx from −1 to 1, with n along a new last axis."""
    moments, is_slow = np.empty((len(kappa), ORDER), complex), abs(kappa) <= ORDER
    moments[is_slow] = np.exp(1j * kappa[is_slow, None] * FINE_NODES) @ FINE_LEGENDRE
    fast = kappa[~is_slow, None]
    moments[~is_slow] = 2 * (1j * np.sign(fast)) ** DEGREES * spherical_jn(DEGREES, abs(fast))
    return moments


class Panels:
    """The intervals from ``left`` to ``right``. Their ``nodes`` and ``weights`` have one row for each."""

    def __init__(self, left, right):
        self.left, self.right = left, right
        self.centre, self.half = (right + left) / 2, (right - left) / 2
        self.nodes = self.centre[:, None] + self.half[:, None] * NODES
        self.weights = self.half[:, None] * WEIGHTS

    def fourier(self, values, k, among=slice(None)):
        """∫ f(x) exp(ikx) dx over the panels ``among``, from the ``values`` of f at all nodes."""
        half, series = self.half[among], values[among] @ TO_LEGENDRE
        return (half * np.exp(1j * k * self.centre[among])) @ (series * _moments(k * half)).sum(axis=1)


def frequency_panels(bath, lowest=np.inf, further=()):
    """Panels on which J and coth are smooth. They begin where both are pure powers, and at ``lowest`` or below."""
    edges = np.concatenate([*(part.edges() for part in bath.parts), further])
    low = min(1e-12 * min(edges.min(), bath.temperature or np.inf), lowest)
    edges = np.union1d(edges, np.geomspace(low, edges.max(), int(np.log(edges.max() / low) / np.log(1.6)) + 2))
    return Panels(edges[:-1], edges[1:])


def _below(f, panels):
    """∫ f from 0 to the first panel, where f is a power of the frequency."""
    low = panels.left[0]
    here, lower = f(np.array([low, low / 8]))
    return here * low / (1 + np.log(here / lower) / np.log(8)) if abs(lower) > 1e-280 else 0.0


def _integral(f, panels):
    return (_below(f, panels) + np.sum(panels.weights * f(panels.nodes))) / np.pi


def mu(bath):
    return _integral(lambda w: bath.J(w) / w, frequency_panels(bath))


def plateau(bath):
    """q2 at infinite times."""
    return _integral(lambda w: bath.J(w) * bath.coth(w) / w**2, frequency_panels(bath)) if bath.has_plateau else np.inf


def q(bath, times):
    """q2 + i q1 = (1/π) ∫ J/ω² [coth(ω/2T) (1 − cos ωt) + i sin ωt] dω."""
    times = np.asarray(times, float)
    panels = frequency_panels(bath, 1e-7 / (times.max() or 1))
    odd = bath.J(panels.nodes) / panels.nodes**2
    even = odd * bath.coth(panels.nodes)
    even_below = _below(lambda w: bath.J(w) * bath.coth(w), panels)
    odd_below = _below(lambda w: bath.J(w) / w, panels)

    def at(t):
        far = panels.left * t > 2
        phase, weights = panels.nodes[~far] * t, panels.weights[~far]
        q2 = even_below * t**2 / 2 + np.sum(weights * even[~far] * 2 * np.sin(phase / 2) ** 2)
        q2 += np.sum(panels.weights[far] * even[far]) - panels.fourier(even, t, far).real
        q1 = odd_below * t + np.sum(weights * odd[~far] * np.sin(phase)) + panels.fourier(odd, t, far).imag
        return (q2 + 1j * q1) / np.pi

    return np.array([at(t) for t in times.ravel()]).reshape(times.shape)


def response(bath, omega):
    """iμ + ∫_0^∞ C(t) exp(iωt) dt, for ω ≠ 0. Twice its real part is the rate at which the bath takes up ω."""
    pole = np.array(abs(omega))
    last = 1e13 * max(pole, *(part.edges().min() for part in bath.parts))
    kinks = np.concatenate([part.edges() for part in bath.parts])
    gap = max(abs(kinks - pole).min(), 1e-6 * pole)
    offsets = gap * 2.0 ** np.arange(20)
    offsets = offsets[offsets < pole / 2]
    panels = frequency_panels(bath, further=[pole, last, *(pole - offsets), *(pole + offsets)])

    def numerator(w):
        return bath.J(w) * omega * (bath.coth(w) + omega / w)

    # The principal value of ∫ dν / (ω² − ν²) is zero, so the numerator's value at the pole may be taken out.
    subtracted = (numerator(panels.nodes) - numerator(pole)) / ((pole - panels.nodes) * (pole + panels.nodes))
    shift = (np.sum(panels.weights * subtracted) + _below(numerator, panels) / pole**2) / np.pi
    return bath.J(pole) * (bath.coth(pole) + np.sign(omega)) / 2 + 1j * shift
