"""The search for sharp peaks in a spectral density that is known only by its values.

Each peak proposes one rate, which a fit of q then refines. The edge of a band, or a peak that is not Lorentzian, would
need many rates that cancel one another. So the rates count as lines only if each has the weight that a mode would have,
and if together they account for nearly all the ringing of q.
"""

import numpy as np

from sse_dask.memory import exponentials
from sse_dask.physics.baths.densities import Density, SingleBath
from sse_dask.physics.baths.modes import NARROW
from sse_dask.physics.baths.noise import Noise
from sse_dask.physics.quadrature.panels import positions
from sse_dask.physics.quadrature.spectrum import RULE

PROMINENCE = 0.25  # of its height: how far a peak must rise above its surroundings
BROADEST = 0.5  # the half width, over the frequency, up to which a peak is given a rate of its own
MOST_PEAKS = 64
FAINTEST = 1e-4  # of the strongest line. A fainter one stays in the rest
LARGEST_PHASE = 0.5  # radians, of a line's weight, which is positive for a mode
THERMAL_SLACK = 0.2  # by which a line's a may differ from what its b and the temperature imply
LEFT_RINGING = 0.03  # of the strongest line: what the lines and smooth rates may miss of q
OVERSHOOT = 0.08  # of a line's height
NEWTON_STEPS = 12

Terms = tuple[np.ndarray, np.ndarray, np.ndarray]  # rates, a and b, as in ``Exponentials``
_NONE: Terms = (np.empty(0, complex),) * 3


def _is_narrow(rates: np.ndarray) -> np.ndarray:
    return rates.real < NARROW * rates.imag


def _proposed_rates(density: Density) -> np.ndarray:
    """Return the half width + i × the frequency of each peak that stands out, the strongest first."""
    from scipy.signal import find_peaks

    spectrum = density.weighted if isinstance(density, Noise) else density.spectrum()
    omega, J = np.r_[0, positions(spectrum.panels, RULE.nodes).ravel()], np.r_[0, spectrum.values.ravel()]
    tops, found = find_peaks(J, prominence=(PROMINENCE * np.abs(J), None), width=0)
    low, high = (np.interp(found[side], np.arange(len(J)), omega) for side in ("left_ips", "right_ips"))
    rates = (high - low) / 2 + 1j * omega[tops]
    strengths = found["prominences"] * rates.real / rates.imag**2 * (rates.real < BROADEST * rates.imag)
    order = np.argsort(-strengths)[:MOST_PEAKS]
    return rates[order[strengths[order] > FAINTEST * strengths.max(initial=0)]]


def has_sharp_peak(density: Density) -> bool:
    return bool(_is_narrow(_proposed_rates(density)).any())


class _Ringing:
    """Least-squares fits of lines to the part of q that smooth rates cannot represent."""

    def __init__(self, bath: SingleBath, fast: float, horizon: float) -> None:
        fitter = exponentials.Fitter(bath.q, fast, horizon, min(horizon, exponentials.REACHES[0] / fast))
        smooth = exponentials.rates_on_ray(exponentials.SLOWEST / horizon, exponentials.FASTEST[1] * fast)
        self.t, self.weights = fitter.lags, fitter.weights[:, None]
        basis = self._basis(-np.expm1(-np.outer(self.t, smooth)))
        U, sigma, _ = np.linalg.svd(basis / np.linalg.norm(basis, axis=0), full_matrices=False)
        self.smooth = U[:, sigma > exponentials.SMALLEST_SINGULAR_VALUE * sigma[0]]
        self.target = self._rough(np.c_[fitter.values.real, fitter.values.imag] * self.weights)

    def _basis(self, functions: np.ndarray) -> np.ndarray:
        return np.c_[functions.real, -functions.imag] * self.weights

    def _rough(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.smooth @ (self.smooth.T @ columns)

    def _solve(self, functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the complex coefficients (functions, 2) in q2 and q1, and the weighted residual (lags, 2)."""
        basis = self._rough(self._basis(functions))
        sizes = np.linalg.norm(basis, axis=0)
        solution = np.linalg.lstsq(basis / sizes, self.target, rcond=None)[0] / sizes[:, None]
        real, imaginary = np.split(solution, 2)
        return real + 1j * imaginary, self.target - basis @ solution

    def fit(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._solve(-np.expm1(-np.outer(self.t, rates)))

    def refined(self, rates: np.ndarray) -> np.ndarray:
        """Return better rates from Gauss-Newton steps, for as long as those lower the residual."""
        residual = np.linalg.norm(self.fit(rates)[1])
        for _ in range(NEWTON_STEPS):
            decay = np.exp(-np.outer(self.t, rates))
            own, moved = np.split(self._solve(np.c_[1 - decay, self.t[:, None] * decay])[0], 2)
            step = (own.conj() * moved).sum(1) / (np.abs(own) ** 2).sum(1)
            trial = rates + step / np.maximum(1, np.abs(step) / (rates.real / 2 + 1 / self.t.max()))
            trial = np.maximum(trial.real, 0) + 1j * trial.imag
            if not (smaller := np.linalg.norm(self.fit(trial)[1])) < residual:
                break
            rates, residual = trial, smaller
        return rates


def _could_be_modes(bath: SingleBath, rates: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return which terms have a positive weight, and the ratio of q2 to q1 that a mode has at this temperature."""
    pole = -1j * rates
    if bath.noise_variance:  # which has no q1
        return np.abs(np.angle(a * pole**2)) < LARGEST_PHASE
    thermal = np.tanh(pole / (2 * bath.temperature)) if bath.temperature else 1.0
    is_thermal = np.abs(a * thermal - 1j * b) < THERMAL_SLACK * np.abs(b)
    return is_thermal & (np.abs(np.angle(1j * b * pole**2)) < LARGEST_PHASE)


def _overshoots(bath: SingleBath, rates: np.ndarray, a: np.ndarray, horizon: float) -> bool:
    """Return whether the lines exceed the bath's symmetrized spectrum near a peak, so that the rest must cancel them.

    The shape of a peak that is narrower than one over the horizon has no effect.
    """
    weights = -a * rates**2  # of the real part of the correlation function
    for rate, weight in zip(rates, weights):
        if rate.real * horizon > 1:
            omega = rate.imag + rate.real * np.arange(-3, 4)
            of_lines = sum((weights / (rates + sign * 1j * omega[:, None])).real.sum(1) for sign in (-1, 1))
            of_bath = (bath.power_spectrum(omega) + bath.power_spectrum(-omega)) / 2
            if (of_lines - of_bath).max() > OVERSHOOT * abs(weight) / rate.real:
                return True
    return False


def sharp_peaks(bath: SingleBath, fast: float, horizon: float) -> Terms:
    """Return the narrow lines of a table or a function. There are none unless they come away cleanly."""
    rates = _proposed_rates(bath.density)
    if not _is_narrow(rates).any():
        return _NONE
    ringing = _Ringing(bath, fast, horizon)
    while True:
        rates = ringing.refined(rates)
        coefficients, residual = ringing.fit(rates)
        a, b = coefficients.T
        is_kept = ~_is_narrow(rates) | _could_be_modes(bath, rates, a, b)
        is_line = is_kept & _is_narrow(rates)
        if not is_line.any():
            return _NONE
        if is_kept.all():
            break
        rates = rates[is_kept]
    left = np.abs(residual / ringing.weights)[ringing.t <= horizon].max()
    rates, a, b = rates[is_line], a[is_line], b[is_line]
    is_clean = left < LEFT_RINGING * np.abs(a).max() and not _overshoots(bath, rates, a, horizon)
    return (rates, a, b) if is_clean else _NONE
