"""Classical noise as users describe it."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sse_dask.paths import PathName
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.baths.noise import Noise, checked_noise_rows, sampled_noise
from sse_dask.physics.inputs.functions import Rows, rows
from sse_dask.physics.inputs.values import real
from sse_dask.physics.quadrature.spectrum import Spectrum


def _noise_spectrum(value: object, columns: object) -> Rows | Spectrum:
    if columns is not None:
        value = {"file": value, "columns": columns}
    if isinstance(value, Spectrum):
        return value
    if isinstance(value, Mapping) and set(value) == {"panels", "values", "below", "above"}:
        return Spectrum.from_plain(value)
    if isinstance(value, int | float | np.number):  # white noise, which is refused as any such function is
        level = real(value)
        return sampled_noise(lambda omega: level)
    return sampled_noise(value) if callable(value) else checked_noise_rows(rows(value, "frequency", is_noise=True))


class ClassicalNoise(Bath):
    """Real Gaussian noise B(t) with zero mean, which adds B(t) S to the Hamiltonian.

    The system does not act back on it, so it has no temperature and no ``start``, and can be added to any bath.

    Parameters
    ----------
    spectrum : callable, array_like or path
        The even spectrum S(ω) = ∫ ⟨B(t) B(0)⟩ exp(iωt) dt, as a function of ω > 0, as rows of (ω, S), or as the path of
        a file that holds them. It is linear between the rows and zero outside them.
    columns : pair of str or int, optional
        The two columns of a file that hold ω and S, each by its name or its number.

    Raises
    ------
    InputError
        If the spectrum is negative, if a table is not even, or if the variance ⟨B²⟩ = (1/π) ∫_0^∞ S dω is infinite, as
        that of white noise is. White noise with the spectrum S₀ is the Lindblad operator √S₀ times the coupling.

    Notes
    -----
    It is a bath with q1 = 0, μ = 0 and

        q2(t) = (1/π) ∫_0^∞ S(ω) (1 − cos ωt) / ω² dω

    It drives a transition at the same rate in both directions, so :func:`equilibrate` refuses it. Its ``bandwidth`` is
    the frequency below which 95% of the variance lies.

    Examples
    --------
    Ornstein-Uhlenbeck noise with ⟨B(t) B(0)⟩ = exp(−|t|) has q2(t) = t − 1 + exp(−t).

    >>> ClassicalNoise(lambda w: 2 / (1 + w**2)).q([1]).round(6).tolist()
    [(0.367879+0j)]
    """

    kind: ClassVar[str] = "noise"
    temperature = 0.0  # neither has any effect on it
    start = "unshifted"

    def __init__(
        self, spectrum: Callable[..., object] | ArrayLike | PathName, *, columns: Sequence[str | int] | None = None
    ) -> None:
        self.spectrum = self._checked("spectrum", lambda value: _noise_spectrum(value, columns), spectrum)

    def _density(self) -> Noise:
        return Noise(self.spectrum)
