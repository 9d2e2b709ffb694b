"""The drive as users describe it: a bias ε(t), and a time-dependent factor on Δ."""

from collections.abc import Mapping
from typing import ClassVar, Self

from attrs import field

from sse_dask.errors import InputError
from sse_dask.physics.compatibility import DriveMethods, PydanticMethods
from sse_dask.physics.from_qutip import coefficients
from sse_dask.physics.inputs.functions import Rows, UserFunction, rows
from sse_dask.physics.inputs.section import Section, define_section
from sse_dask.physics.inputs.values import Axis, Scannable, real, real_scan, scanned_values, single, whole
from sse_dask.physics.pulses import waveforms
from sse_dask.physics.pulses.schedule import SingleDrive, Sweep
from sse_dask.physics.pulses.waveforms import Curve, Waveform

MOST_PASSAGES = 10_000


def pulse(value: object) -> Waveform | UserFunction:
    """Check a function of time. A callable is kept, since it can be sampled only once the run's end is known."""
    if isinstance(value, Curve):
        return value
    if callable(value) and not hasattr(value, "shape"):
        return coefficients.of_time_alone(value)
    if isinstance(value, str) and (function := coefficients.from_text(value)) is not None:
        return function
    if isinstance(value, Mapping) and set(value) == {"edges", "values"}:
        return Curve.from_plain(value)
    if isinstance(value, int | float) or getattr(value, "ndim", None) == 0:
        return waveforms.constant(real(value))
    return rows(value, "time")


def sampled_pulse(key: str, value: Waveform | UserFunction | None, end: float, start: float) -> Waveform | None:
    """Sample a callable from ``start`` to ``end``, and return any other value as it is. Errors name ``key``."""
    if value is None or isinstance(value, Rows | Curve):
        return value
    try:
        return waveforms.sample(value, end, start)
    except ValueError as error:
        raise InputError(f"{key} {error}.") from error.__cause__


def _passages(value: object) -> int:
    return whole(value, least=1, most=MOST_PASSAGES)


@define_section
class Drive(DriveMethods, PydanticMethods, Section):
    """The bias ε(t) on the model's operator S, and a time-dependent factor on the tunnelling Δ.

    A *scan* may take the place of any real number. It is a list or an array of values, or a range such as
    ``{"start": 0, "stop": 1, "num": 5}``, and becomes a dimension of the result.

    Parameters
    ----------
    epsilon0 : float or scan, default 0.0
        The constant bias, which is the value of the ramp at t = 0.
    v : float or scan, default 0.0
        The slope of the ramp.
    amplitude : float or scan, default 0.0
        The amplitude of the cosine.
    frequency : float or scan, default 0.0
        The angular frequency of the cosine.
    epsilon1 : float or scan, optional
        The bias at which the ramp, and with it the run, ends. Without ``passages``, the bias must be the ramp alone,
        and neither this nor ``epsilon0`` can be scanned.
    passages : int, optional
        How many times the ramp goes from one of ``epsilon0`` and ``epsilon1`` to the other before the run ends.
    epsilon : callable, float, array_like or path, optional
        A further term of the bias: a function of t, a constant, rows of (t, value) joined by straight lines, or the
        path of a file with such rows. In Python, QuTiP's ``"cos(t)"`` and ``f(t, args)`` work too.
    delta_factor : callable, float, array_like or path, optional
        A factor on the Δ of every spin, in any form that ``epsilon`` takes.

    Raises
    ------
    InputError
        If a value is not of the form described, if ``v`` does not lead from ``epsilon0`` to ``epsilon1``, or if
        ``passages`` is given without ``epsilon1``.

    Notes
    -----
    The bias is ε(t) = epsilon0 + v t + amplitude cos(frequency t) + epsilon(t), and the tunnelling of spin p is
    Δ_p(t) = Δ_p delta_factor(t).

    Examples
    --------
    >>> Drive(epsilon0=-30, v=2, epsilon1=30).duration
    30.0
    """

    section: ClassVar[str] = "drive"

    epsilon0: Scannable = field(default=0.0, converter=real_scan)
    v: Scannable = field(default=0.0, converter=real_scan)
    amplitude: Scannable = field(default=0.0, converter=real_scan)
    frequency: Scannable = field(default=0.0, converter=real_scan)
    epsilon1: Scannable | None = field(default=None, converter=real_scan)
    passages: int | None = field(default=None, converter=_passages)
    epsilon: Waveform | UserFunction | None = field(default=None, converter=pulse)
    delta_factor: Waveform | UserFunction | None = field(default=None, converter=pulse)

    def __attrs_post_init__(self) -> None:
        """Check that a sweep to ``epsilon1`` is well defined, and reaches that bias at every point of a scan."""
        if self.epsilon1 is None:
            if self.passages is not None:
                raise InputError("drive.passages needs drive.epsilon1, the bias at which the sweep turns.")
            return
        if self.passages is None:
            for key, value in (("epsilon0", self.epsilon0), ("epsilon1", self.epsilon1)):
                if isinstance(value, Axis):
                    raise InputError(f"drive.{key} cannot be scanned in a sweep to epsilon1. Add drive.passages = 1.")
            if not self.is_linear:
                raise InputError("drive.epsilon1 needs a linear bias, without drive.amplitude or drive.epsilon.")
        starts, ends, speeds = map(scanned_values, (self.epsilon0, self.epsilon1, self.v))
        rises = min(ends) > max(starts) and min(speeds) > 0
        falls = max(ends) < min(starts) and max(speeds) < 0
        if not (rises or falls):
            raise InputError(
                f"drive.v is {self.v}, which does not lead from epsilon0 = {self.epsilon0} "
                f"to drive.epsilon1 = {self.epsilon1}."
            )

    @property
    def is_linear(self) -> bool:
        """Whether the bias is the ramp alone, with no cosine and no ``epsilon``."""
        return self.epsilon is None and not any(scanned_values(self.amplitude))

    @property
    def duration(self) -> float:
        """The time that a sweep to ``epsilon1`` takes, with all its passages.

        Returns
        -------
        float
            The time passages × (epsilon1 − epsilon0) / v, with one passage unless ``passages`` is given.

        Raises
        ------
        InputError
            If the drive has no ``epsilon1``.
        TypeError
            If ``epsilon0``, ``epsilon1`` or ``v`` is scanned. Pick one value with ``at``.

        Examples
        --------
        >>> Drive(epsilon0=-30, v=2, epsilon1=30, passages=2).duration
        60.0
        """
        if self.epsilon1 is None:
            raise InputError("Only a sweep to drive.epsilon1 has a duration.")
        return (single(self.epsilon1) - single(self.epsilon0)) / single(self.v) * (self.passages or 1)

    def sampled(self, end: float, start: float = 0.0) -> Self:
        """Return the same drive with its callables replaced by curves that cover ``start`` to ``end``."""
        return self._at(
            epsilon=sampled_pulse("drive.epsilon", self.epsilon, end, start),
            delta_factor=sampled_pulse("drive.delta_factor", self.delta_factor, end, start),
        )

    def single(self, end: float, start: float = 0.0) -> SingleDrive:
        """Return the drive up to ``end`` in the form that the solvers use, with time counted from ``start``.

        Nothing may be scanned.
        """
        turning = None
        if self.epsilon1 is not None and self.passages is not None:
            turning = Sweep(single(self.epsilon1), self.passages, self.duration)
        return SingleDrive(
            single(self.epsilon0),
            single(self.v),
            single(self.amplitude),
            single(self.frequency),
            turning,
            sampled_pulse("drive.epsilon", self.epsilon, end, start),
            sampled_pulse("drive.delta_factor", self.delta_factor, end, start),
        ).shifted(start)
