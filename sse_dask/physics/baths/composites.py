"""Baths that are made of other baths. Each key carries the number of the part that it belongs to, as in ``alpha_2``."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

from sse_dask.errors import InputError
from sse_dask.physics.baths.classical_noise import ClassicalNoise
from sse_dask.physics.baths.couplings import (
    Coupling,
    PulsedCoupling,
    RotatingWave,
    checked_coupling,
    coupled_through,
    is_pulsed,
)
from sse_dask.physics.baths.densities import SingleBath, Summed
from sse_dask.physics.baths.descriptions import BATHS, Bath, CustomBath
from sse_dask.physics.baths.mode_bath import ModeBath
from sse_dask.physics.from_qutip.environments import is_from_qutip
from sse_dask.physics.inputs.section import Table, read_kind, respelled
from sse_dask.physics.inputs.states import Matrix
from sse_dask.physics.inputs.values import Scannable, brief, is_sequence


class Composite(Bath):
    parts: tuple[Bath, ...]
    _common: ClassVar[tuple[str, ...]] = ()  # the keys that all parts have alike, which keep their plain names

    def entries(self) -> Table:
        entries: Table = {}
        for number, part in enumerate(self.parts, 1):
            for name, value in ({"kind": part.kind} | part.entries()).items():
                entries[name if name in self._common else f"{name}_{number}"] = value
        return entries

    def _with_parts(self, parts: Sequence[Bath]) -> Self:
        return Bath._at(self, parts=tuple(parts))

    def _values_of_part(self, number: int, values: Table) -> Table:
        """Return those of ``values`` that are meant for one part, under the names that the part itself uses."""
        suffix = f"_{number}"
        own = {name.removesuffix(suffix): value for name, value in values.items() if name.endswith(suffix)}
        common = [name for name in self._common if name in self.parts[number - 1].key_names]
        return own | {name: values[name] for name in common if name in values}

    def _at(self, **values: object) -> Self:
        numbered = enumerate(self.parts, 1)
        return self._with_parts([part._at(**self._values_of_part(number, values)) for number, part in numbered])

    def _replaceable_keys(self) -> list[str]:
        keys = [name for name in self._common if any(name in part.key_names for part in self.parts)]
        for number, part in enumerate(self.parts, 1):
            keys += [f"{name}_{number}" for name in part._replaceable_keys() if name not in self._common]
        return keys

    def table(self) -> Table:
        return {"kind": self.kind, "parts": [part.table() for part in self.parts]}

    def resolved(self, delta: Scannable | None) -> Self:
        return self._with_parts([part.resolved(delta) for part in self.parts])

    @property
    def needs_delta(self) -> bool:
        return any(part.needs_delta for part in self.parts)


def _is_pair(value: tuple) -> bool:
    """Return whether this is one bath with its coupling, as opposed to two baths."""
    if len(value) != 2:
        return False
    is_operator = hasattr(value[1], "shape") or isinstance(value[1], RotatingWave)
    return is_operator or (is_pulsed(value[1]) and not isinstance(value[0], list | tuple))


def as_bath(value: object) -> Bath:
    """Make a bath from its table in a run file, a function J(ω), a QuTiP object, or (bath, operator) pairs.

    A ``Bath`` is returned as it is.
    """
    if isinstance(value, Bath):
        return value
    if isinstance(value, Mapping):
        return read_kind("bath", KINDS, value, "ohmic")
    is_function = callable(value) and not isinstance(value, type) and not hasattr(value, "shape")  # a Qobj is callable
    is_pair = isinstance(value, tuple) and _is_pair(value)
    if isinstance(value, list) or (isinstance(value, tuple) and not is_pair):
        return SeveralBaths(value)
    if is_function or is_from_qutip(value):
        return CustomBath(value)
    if is_pair:
        return SeveralBaths([value])
    raise InputError(f"bath is {brief(value)}, but it must be a bath such as sse_dask.OhmicBath(0.1, 10).")


def _listed(parts: object) -> list[object]:
    listed = list(parts) if is_sequence(parts) else []
    if not listed:
        raise InputError(f"bath.parts is {brief(parts)}, but it must list at least one bath.")
    return listed


class BathSum(Composite):
    """One bath whose spectral density is the sum of those of its parts. ``bath1 + bath2`` makes one."""

    kind: ClassVar[str] = "sum"
    _common = ("temperature", "start")

    def __init__(self, parts: Sequence[Bath]) -> None:
        baths: list[Bath] = []
        for part in map(as_bath, _listed(parts)):
            baths += part.parts if isinstance(part, BathSum) else [part]
        if any(isinstance(part, SeveralBaths) or part.own_operator is not None for part in baths):
            raise InputError("A bath that comes with its own operator cannot be added to another. List them instead.")
        for key in self._common:
            values = [getattr(part, key) for part in baths if key in part.key_names]
            if any(value != values[0] for value in values):
                raise InputError(
                    f"Baths that are added must have one {key}, and these have {brief(values)}. To keep them apart, "
                    "pass [(bath1, S), (bath2, S)]."
                )
        self.parts = tuple(baths)

    def _rebuilt(self, values: Table) -> Self:
        return type(self)([part._rebuilt(self._values_of_part(i, values)) for i, part in enumerate(self.parts, 1)])

    @property
    def _thermal_part(self) -> Bath:
        """The first part that has a temperature and a start, as all but classical noise do."""
        return next((part for part in self.parts if "temperature" in part.key_names), self.parts[0])

    @property
    def temperature(self) -> object:  # type: ignore[override]
        return self._thermal_part.temperature

    @property
    def start(self) -> str:  # type: ignore[override]
        return self._thermal_part.start

    def _density(self) -> Summed:
        return Summed(tuple(part._density() for part in self.parts))


class SeveralBaths(Composite):
    """Independent baths, each of which couples through its own operator.

    A list of (bath, operator) pairs becomes one of these wherever a bath is expected.
    """

    kind: ClassVar[str] = "several"
    _operators: tuple[Coupling, ...]

    def __init__(self, parts: Sequence[object]) -> None:
        pairs = [self._pair(number, part) for number, part in enumerate(_listed(parts), 1)]
        self.parts = tuple(bath for bath, _ in pairs)
        self._operators = tuple(operator for _, operator in pairs)

    def _pair(self, number: int, part: object) -> tuple[Bath, Coupling]:
        operator: object = None
        if isinstance(part, Mapping):
            part = respelled(part, ["operator"], "bath.")
            operator = part.pop("operator", None)
        elif isinstance(part, tuple | list) and len(part) == 2:
            part, operator = part
        bath = as_bath(part)
        own = bath.own_operator
        if isinstance(bath, SeveralBaths) or (operator is None and own is None):
            raise InputError(f"Bath {number} of the list needs one operator that it couples through: (bath, operator).")
        try:
            coupling = checked_coupling(own if operator is None else operator)
        except ValueError as error:
            raise InputError(f"The operator of bath {number} is {brief(operator)}, but it {error}.") from None
        if own is not None and own != Matrix(coupling.array):
            raise InputError(f"Bath {number} comes with an operator Q of its own, which differs from the one given.")
        if bath.start == "relaxed" and not isinstance(coupling, Matrix):
            raise InputError(
                f'Bath {number} starts "relaxed", which needs a constant Hermitian operator to relax to. Start it '
                '"unshifted", and begin the run earlier to let it settle.'
            )
        return bath, coupling

    def _pulsed_entries(self) -> Table:
        return {key: value for key, value in self.entries().items() if isinstance(value, PulsedCoupling)}

    def _sampled(self, start: float, end: float) -> Self:
        pulsed = {i: each for i, each in enumerate(self._operators, 1) if isinstance(each, PulsedCoupling)}
        if not pulsed or end <= start:
            return self
        return self._at(**{f"operator_{i}": each.sampled(i, start, end) for i, each in pulsed.items()})

    def entries(self) -> Table:
        return super().entries() | {f"operator_{i}": operator for i, operator in enumerate(self._operators, 1)}

    def _replaceable_keys(self) -> list[str]:
        return super()._replaceable_keys() + [f"operator_{i}" for i in range(1, len(self.parts) + 1)]

    def _rebuilt(self, values: Table) -> Self:
        pairs = []
        for number, (part, operator) in enumerate(zip(self.parts, self._operators), 1):
            own = self._values_of_part(number, values)
            new_operator = own.pop("operator", operator)
            pairs.append((part._rebuilt(own), new_operator))
        return type(self)(pairs)

    def _at(self, **values: object) -> Self:
        changed = super()._at(**values)
        operators = tuple(values.get(f"operator_{i}", operator) for i, operator in enumerate(self._operators, 1))
        object.__setattr__(changed, "_operators", operators)
        return changed

    def table(self) -> Table:
        parts = [
            part.table() | ({} if operator is None else {"operator": operator.plain()})
            for part, operator in zip(self.parts, self._operators)
        ]
        return {"kind": self.kind, "parts": parts}

    def single(self) -> SingleBath:
        raise InputError("This needs one bath that couples through the model's S, and not a list of baths.")

    def coupled(self) -> list[tuple[SingleBath, Matrix | None]]:
        return [coupled_through(part.single(), operator) for part, operator in zip(self.parts, self._operators)]


KINDS: dict[str, type[Bath]] = BATHS | {
    "modes": ModeBath,
    "noise": ClassicalNoise,
    "sum": BathSum,
    "several": SeveralBaths,
}
