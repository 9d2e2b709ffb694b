"""Where a spectrum has its weight, so that a run can say so when it was asked at other frequencies."""

import numpy as np

FAINT = 0.02  # of the highest peak. If no value that was asked for reaches this, the peak is named
MOST_CANDIDATES = 16


def peaks(weights: np.ndarray, rates: np.ndarray, least_width: float) -> np.ndarray:
    """Return the frequency and the height of the highest line at ω ≤ 0 and at ω > 0, as the rows of a 2 × 2 array.

    The correlation is Σ weights · exp(rates · t). Every line is given at least the ``least_width``.
    """
    rates = np.minimum(rates.real, -least_width) + 1j * rates.imag
    omega = np.r_[0.0, rates.imag[np.argsort(-np.abs(weights / rates.real))[:MOST_CANDIDATES]]]
    heights = np.abs(2 * (1 / (1j * omega[:, None] - rates) @ weights).real)
    found = np.zeros((2, 2))
    for row, is_side in zip(found, (omega <= 0, omega > 0)):
        best = np.argmax(heights * is_side)
        row[:] = is_side[best] * omega[best], is_side[best] * heights[best]
    return found


def remark(found: np.ndarray, asked: np.ndarray, spectrum: np.ndarray) -> str:
    """Return a sentence on the highest of the peaks ``found``, if the frequencies miss it and show next to nothing."""
    omega, height = max(found, key=lambda peak: peak[1])
    if asked[0] <= omega <= asked[-1] or not np.abs(spectrum).max() < FAINT * height:
        return ""
    text = f"The spectrum is nearly 0 at these frequencies. Its weight lies near ω = {omega:.3g}."
    if omega < 0 <= asked[-1]:
        text += " Energy that the system absorbs appears at negative ω, and energy that it emits at positive ω."
    return text
