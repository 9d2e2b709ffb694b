"""How a bath of a list couples: through a Hermitian S or a ``RotatingWave``, which a pair [S, f] multiplies by f(t)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.from_qutip import coefficients
from sse_dask.physics.inputs.functions import Rows, UserFunction
from sse_dask.physics.inputs.states import Matrix, MatrixLike, hermitian, operator
from sse_dask.physics.inputs.values import brief
from sse_dask.physics.pulses import waveforms
from sse_dask.physics.pulses.descriptions import pulse, sampled_pulse
from sse_dask.physics.pulses.pulsed import is_function, is_matrix, is_qobjevo
from sse_dask.physics.pulses.schedule import SingleDrive
from sse_dask.physics.pulses.waveforms import Curve, Waveform

KEY = "rotating_wave"  # of the table that stands for one in a file


class RotatingWave:
    """The coupling Σ λ_k (L b_k† + L† b_k), which lacks the terms that do not conserve the number of quanta.

    Give it in place of a bath's operator, as in ``(bath, RotatingWave(L))``. The histories solve it in the lab frame.

    Parameters
    ----------
    L : array_like, Qobj or path
        The operator that acts when the bath takes a quantum, such as σ₋ or a cavity's a, in the basis of ``rho``.

    Raises
    ------
    InputError
        If ``L`` is not a constant square matrix.

    Notes
    -----
    The bath's modes have ω > 0, so H must hold the transition's full frequency Ω. At weak coupling, L acts at the rate
    2 J(Ω) (n + 1) and L† at the rate 2 J(Ω) n, where n is the thermal occupation at Ω.

    Examples
    --------
    >>> import sse_dask as sse
    >>> atom, lowering = sse.CustomModel([[1, 0], [0, 0]], initial=[1, 0]), [[0, 0], [1, 0]]
    >>> cavity = sse.ModeBath([1], [0.25])
    >>> ds = sse.simulate(atom, (cavity, sse.RotatingWave(lowering)), [np.pi], tolerance=1e-3)
    >>> ds.population.values.round(3).tolist()
    [[0.5, 0.5]]
    """

    def __init__(self, L: MatrixLike) -> None:
        try:
            self._L = operator(L)
        except ValueError as error:
            raise InputError(f"The L of a RotatingWave is {brief(L)}, but it {error}.") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RotatingWave) and self._L == other._L

    def __hash__(self) -> int:
        return hash(self._L)

    def __repr__(self) -> str:
        return f"RotatingWave({self._L.array.tolist()})"


@dataclass(frozen=True)
class Rotating:
    """A ``RotatingWave`` as a section holds it."""

    L: Matrix

    @property
    def array(self) -> np.ndarray:
        return self.L.array

    def plain(self) -> dict[str, object]:
        return {KEY: self.L.plain()}


@dataclass(frozen=True)
class PulsedCoupling:
    """A coupling whose strength is multiplied by the real factor f(t)."""

    operator: Matrix | Rotating
    f: Waveform | UserFunction

    @property
    def array(self) -> np.ndarray:
        return self.operator.array

    @property
    def waveform(self) -> Waveform:
        if not isinstance(self.f, Rows | Curve):
            raise InputError("A bath's coupling holds a Python function, which only a run can sample. Give it as rows.")
        return self.f

    def plain(self) -> list[object]:
        return [self.operator.plain(), self.waveform.plain()]

    def sampled(self, number: int, start: float, end: float) -> "PulsedCoupling":
        """Return the coupling of bath ``number`` with a callable replaced by a curve from ``start`` to ``end``."""
        return replace(self, f=sampled_pulse(f"The f(t) of bath {number}", self.f, end, start) or self.f)


Coupling = Matrix | Rotating | PulsedCoupling


def is_pulsed(value: object) -> bool:
    """Return whether this is a pair [S, f], as opposed to a matrix of two rows."""
    return isinstance(value, list | tuple) and len(value) == 2 and _is_operator(value[0])


def _is_operator(value: object) -> bool:
    return isinstance(value, RotatingWave) or is_matrix(value)


def _constant(value: object) -> Matrix | Rotating:
    if isinstance(value, RotatingWave):
        return Rotating(value._L)
    if isinstance(value, Mapping) and [str(key).strip().lower() for key in value] == [KEY]:
        return Rotating(operator(*value.values()))
    try:
        return hermitian(value)
    except ValueError as error:
        advice = f". For the coupling L b† + L† b, give RotatingWave(L), which is {{ {KEY} = L }} in a run file"
        raise ValueError(f"{error}{advice * ('element' in str(error))}") from None


def _scaled(coupling: Matrix | Rotating, factor: float) -> Matrix | Rotating:
    scaled = Matrix(factor * coupling.array)
    return Rotating(scaled) if isinstance(coupling, Rotating) else scaled


def checked_coupling(value: object) -> Coupling:
    """Check a bath's coupling in any form. A factor that is plainly constant becomes part of the operator."""
    if isinstance(value, Rotating | PulsedCoupling):
        return value
    if is_qobjevo(value):
        value, *others = coefficients.terms_of(value)
        if others or (isinstance(value, list) and not is_pulsed(value)):
            raise ValueError("must have the form f(t) S, with one constant operator S")
    if is_function(value):
        raise ValueError("is a function on its own. Pair it with its operator, as in (bath, [S, f])")
    if not (isinstance(value, list | tuple) and is_pulsed(value)):
        return _constant(value)
    S, factor = _constant(value[0]), value[1]
    if hasattr(factor, "full") or is_qobjevo(factor):
        raise ValueError("is a pair [S, f] whose f is an operator. List the bath once for each operator")
    try:
        f = pulse(factor)
    except ValueError as error:
        raise ValueError(f"is a pair [S, f] whose f {error}") from error.__cause__
    return _scaled(S, f.y[0]) if isinstance(f, Rows) and waveforms.is_constant(f) else PulsedCoupling(S, f)


def coupled_through(bath: SingleBath, coupling: Coupling) -> tuple[SingleBath, Matrix]:
    """Return the bath with the form of this coupling, and the operator. That takes up the largest size of f."""
    if isinstance(coupling, Matrix):
        return bath, coupling
    if isinstance(coupling, Rotating):
        if bath.noise_variance:
            raise InputError(
                "Classical noise has no quanta, so it takes no RotatingWave. Give it a Hermitian operator."
            )
        return replace(bath, is_rotating_wave=True), coupling.L
    low, high = waveforms.extremes(coupling.waveform)
    if low == high:
        return coupled_through(bath, _scaled(coupling.operator, low))
    peak = max(-low, high)
    envelope = SingleDrive(epsilon=coupling.waveform, strength=1 / peak)
    return coupled_through(replace(bath, envelope=envelope), _scaled(coupling.operator, peak))
