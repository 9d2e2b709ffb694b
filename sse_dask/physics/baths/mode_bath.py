"""A bath of discrete modes as users describe it."""

import math
import os
from collections.abc import Callable, Mapping
from typing import ClassVar, Self

from numpy.typing import ArrayLike

from sse_dask.errors import InputError
from sse_dask.paths import PathName
from sse_dask.physics.baths.densities import Density
from sse_dask.physics.baths.descriptions import Bath, start_of_bath
from sse_dask.physics.baths.modes import Mode, density_of
from sse_dask.physics.inputs.section import Table
from sse_dask.physics.inputs.values import Numbers, is_sequence, non_negative, non_negative_scan, positive, real
from sse_dask.tables.modes import read_modes

_CHECKS = {"frequencies": positive, "couplings": real, "huang_rhys": non_negative, "damping": non_negative}


def _per_mode(value: object, check: Callable[[object], float]) -> tuple[float, ...]:
    """Check one number, or a flat list with one for each mode."""
    if isinstance(value, Mapping):
        raise ValueError("must list the modes' values. Only the temperature of modes can be scanned")
    if not is_sequence(value):
        return (check(value),)
    numbers = []
    for number, entry in enumerate(value, 1):
        if is_sequence(entry):
            raise ValueError("must be a flat list, with one number for each mode")
        try:
            numbers.append(check(entry))
        except ValueError as error:
            raise ValueError(f"has an entry for mode {number} that {error}") from None
    if not numbers:
        raise ValueError("must list at least one mode")
    return tuple(numbers)


class ModeBath(Bath):
    """A bath of discrete harmonic modes, which may be damped.

    Its lists enumerate the modes, and only ``temperature`` can be scanned. One number holds for every mode.

    Parameters
    ----------
    frequencies : array_like or path
        The frequencies ω_k, or the path of a table with a row for each mode. The table then holds the couplings or the
        Huang-Rhys factors too, and may hold the damping.
    couplings : array_like, optional
        The couplings λ_k. Give either these or ``huang_rhys``.
    huang_rhys : array_like, optional
        The Huang-Rhys factors (λ_k/ω_k)².
    damping : array_like, default 0
        The damping rates γ_k. A mode's amplitude decays as exp(−γ_k t/2).
    temperature : float or scan, default 0.0
        The temperature T, as an energy.
    columns : mapping, optional
        The columns of a table, each by its name or its number, as in ``{"frequencies": 1, "huang_rhys": "S"}``. Without
        it the header must name them.
    start : {"unshifted", "relaxed"}, default "unshifted"
        Whether the bath begins in equilibrium with S = 0, or with the initial value of S.

    Raises
    ------
    InputError
        If a value is out of range, if the lists differ in length, if the table cannot be read, or unless exactly one of
        ``couplings`` and ``huang_rhys`` is given.

    Notes
    -----
    The modes add S Σ λ_k (b_k + b_k†) + Σ ω_k b_k† b_k to H, so that without damping

        q2(t) + i q1(t) = Σ (λ_k/ω_k)² [coth(ω_k/2T) (1 − cos ω_k t) + i sin ω_k t]

    A damped mode is an :class:`UnderdampedBath` with lam² = 2 ω_k λ_k². An undamped mode never forgets, so questions
    about the steady state are refused.

    Examples
    --------
    >>> ModeBath([1, 4], huang_rhys=[0.25, 0.0625]).mu
    0.5
    >>> ModeBath([2], [1]).q([math.pi / 4]).round(6).tolist()
    [(0.25+0.25j)]
    """

    kind: ClassVar[str] = "modes"
    defaults: ClassVar[Table] = Bath.defaults | {"damping": (0.0,)}
    frequencies: tuple[float, ...]
    couplings: tuple[float, ...] | None
    huang_rhys: tuple[float, ...] | None
    damping: tuple[float, ...]

    def __init__(
        self,
        frequencies: ArrayLike | PathName,
        couplings: ArrayLike | None = None,
        *,
        huang_rhys: ArrayLike | None = None,
        damping: ArrayLike = 0,
        temperature: Numbers = 0.0,
        columns: Mapping[str, str | int] | None = None,
        start: str = "unshifted",
    ) -> None:
        self.start = self._checked("start", start_of_bath, start)
        self.temperature = self._checked("temperature", non_negative_scan, temperature)
        given: Table = {"couplings": couplings, "huang_rhys": huang_rhys, "damping": damping}
        lists = {key: self._listed(key, value) for key, value in given.items() if value is not None}
        if isinstance(frequencies, str | os.PathLike):
            lists = self._with_table(lists, frequencies, columns)
        elif columns is not None:
            raise InputError("bath.columns chooses the columns of a file, but bath.frequencies is not a path.")
        else:
            lists["frequencies"] = self._listed("frequencies", frequencies)

        if ("couplings" in lists) == ("huang_rhys" in lists):
            has = "both" if "couplings" in lists else "neither"
            raise InputError(f"Give one of bath.couplings and bath.huang_rhys; this has {has}.")
        count = len(lists["frequencies"])
        for key, values in lists.items():
            if len(values) not in (1, count):
                raise InputError(
                    f"bath.{key} has {len(values)} values, but bath.frequencies has {count}. These lists enumerate the "
                    "modes. To scan them, use sse_dask.scan."
                )
        for key in _CHECKS:  # equal baths have equal keys, whether a common value was given once or for each mode
            is_common = key != "frequencies" and len(set(lists.get(key, ()))) == 1
            setattr(self, key, lists[key][:1] if is_common else lists.get(key))

    @classmethod
    def _listed(cls, key: str, value: object) -> tuple[float, ...]:
        return cls._checked(key, lambda given: _per_mode(given, _CHECKS[key]), value)

    @classmethod
    def _with_table(
        cls, lists: dict[str, tuple[float, ...]], path: str | os.PathLike, columns: object
    ) -> dict[str, tuple[float, ...]]:
        """Return the lists that were given together with those of the table."""
        table = cls._checked("frequencies", lambda _: read_modes(path, columns), path)
        for key in table.keys() & lists.keys():
            if key != "damping" or any(lists[key]):
                raise InputError(f"bath.{key} is given twice, since the table {os.fspath(path)} holds it too.")
        return lists | {key: cls._listed(key, values) for key, values in table.items()}

    def _rebuilt(self, values: Table) -> Self:
        strengths: Table = {"couplings": None, "huang_rhys": None}
        is_table = isinstance(values.get("frequencies"), str | os.PathLike)
        has_new_strengths = is_table or any(values.get(key) is not None for key in strengths)
        return super()._rebuilt(strengths | values if has_new_strengths else values)

    def _density(self) -> Density:
        def of_each(values: tuple[float, ...]) -> tuple[float, ...]:
            return values * (len(self.frequencies) // len(values))

        if self.couplings is not None:
            couplings = of_each(self.couplings)
        else:
            assert self.huang_rhys is not None
            couplings = tuple(omega * math.sqrt(S) for omega, S in zip(self.frequencies, of_each(self.huang_rhys)))
        return density_of(map(Mode, self.frequencies, couplings, of_each(self.damping)))
