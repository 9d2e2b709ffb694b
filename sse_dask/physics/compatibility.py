"""Methods that are kept only so that programs written for the first release go on running.

Models, baths and drives were pydantic models then, and had methods that now belong to a single point. Nothing in the
package uses this module's methods, and new code should not. Two other things that are kept for this reason must stay in
their own layers: the names ``error_bar``, ``trusted`` and ``running_dimension`` in ``plotting``, and ``threads`` on
what ``connect`` yields.
"""

import copy
import inspect
import json
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sse_dask.errors import InputError
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.from_qutip.coefficients import text_is_data
from sse_dask.physics.inputs.section import AnySection, Section, Table, plain
from sse_dask.physics.inputs.values import SMALLEST, brief
from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.physics.models.hamiltonians import SingleModel
from sse_dask.physics.pulses.schedule import SingleDrive

if TYPE_CHECKING:
    from sse_dask.physics.baths.descriptions import Bath

# These keys came after the first release. A dump holds them only where they are used, so old dumps are unchanged.
_LATER_KEYS = ("collapse", "distance", "start", "columns")


def _ignoring(description: AnySection, *names: str) -> AnySection:
    """Return the description without its scans over these names, for a result that does not depend on them."""
    axes = description.axes()
    return description._at(**{name: max(axes[name], key=abs) for name in names if name in axes})


class PydanticMethods(Section):
    """A mixin with those methods of a pydantic model that programs used. Bad values raise ``InputError``."""

    model_fields: ClassVar[Mapping[str, inspect.Parameter]]  # each has a ``default``, as pydantic's fields do

    @classmethod
    def _register_keys(cls) -> None:
        super()._register_keys()
        parameters = inspect.signature(cls.__init__).parameters
        names = sorted(cls.key_names, key=lambda name: name != "delta")  # Cluster listed it before its spins
        cls.model_fields = {name: parameters[name] for name in names if name not in _LATER_KEYS}

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        """Yield each key with its value, which is what ``dict(description)`` needs."""
        if getattr(self, "own_operator", None) is not None:
            raise InputError("This bath came with its own operator, which its keys do not hold. Copy it with .at().")
        entries = self.entries()
        for name in (*self.model_fields, *(name for name in _LATER_KEYS if name in entries)):
            yield name, getattr(self, name)

    @property
    def model_fields_set(self) -> set[str]:
        """The keys that were given, and not left to their defaults."""
        return set(self._given_keys)

    def model_copy(self, *, update: Mapping[str, object] | None = None, deep: bool = False) -> Self:
        """Return a copy with the values in ``update``, which are checked as ``at`` checks them."""
        changed = self.at(**update) if update else copy.copy(self)
        object.__setattr__(changed, "_given_keys", self._given_keys.union(update or ()))
        return copy.deepcopy(changed) if deep else changed

    def model_dump(
        self,
        *,
        mode: str = "python",
        include: Collection[str] | None = None,
        exclude: Collection[str] | None = None,
        by_alias: bool | None = None,
        exclude_unset: bool = False,
        exclude_defaults: bool = False,
        exclude_none: bool = False,
        round_trip: bool = False,
    ) -> Table:
        """Return the keys and their values. There are no aliases, and every dump can be read back."""

        def is_left_out(name: str, value: object) -> bool:
            is_default = name in self.model_fields and value in ({}, self.model_fields[name].default)
            return (
                (include is not None and name not in include)
                or name in (exclude or ())
                or (exclude_unset and name not in self._given_keys)
                or (exclude_defaults and is_default)
                or (exclude_none and value is None)
            )

        kept = {name: value for name, value in self if not is_left_out(name, value)}
        if "parts" in kept:  # only their tables say which kind each part is, and through which operator it couples
            return {"parts": self.table()["parts"]}
        return {name: _json_value(name, value) for name, value in kept.items()} if mode == "json" else kept

    def model_dump_json(self, *, indent: int | None = None, **options: Any) -> str:
        """Return ``model_dump`` with these options as JSON."""
        separators = (",", ":" if indent is None else ": ")
        return json.dumps(self.model_dump(mode="json", **options), indent=indent, separators=separators)

    @classmethod
    def model_validate(cls, obj: object) -> Self:
        """Return the description that a mapping of its keys stands for. As in a run file, no text is evaluated."""
        if isinstance(obj, cls):
            return obj
        if not isinstance(obj, Mapping):
            raise InputError(
                f"{cls.section} is {brief(obj)}, but it must be a {cls.__name__} or a mapping of its keys."
            )
        with text_is_data():
            return cls(**obj)

    @classmethod
    def model_validate_json(cls, json_data: str | bytes) -> Self:
        """Return the description that ``model_dump_json`` wrote."""
        return cls.model_validate(json.loads(json_data))

    # The same methods under their names in pydantic 1.
    copy, dict, json, parse_obj, parse_raw = (
        model_copy,
        model_dump,
        model_dump_json,
        model_validate,
        model_validate_json,
    )


def _json_value(name: str, value: object) -> object:
    pulses = [*getattr(value, "functions", ()), *(f for _, f in getattr(value, "terms", ()))]  # of a Hamiltonian
    if any(map(callable, [value, *pulses])):
        raise InputError(f"{name} holds a Python function, which JSON cannot hold. Give it as rows.")
    return plain(value)


class ModelMethods(Section):
    """A mixin that offers ``SingleModel.system`` on the description of a model."""

    if TYPE_CHECKING:

        def single(self, bath: SingleBath, start: float = 0.0) -> SingleModel: ...

    def system(self, bath: "Bath", bias: float, delta_factor: float) -> DiagonalSystem:
        """Return the model's matrices in the eigenbasis of S, given the bias and the factor on Δ at the start."""
        ignored = ["temperature"] if self.kind == "array" else bath.axes()  # only the array's K_r depends on J
        return self.single(_ignoring(bath, *ignored).single()).system(bias, delta_factor).diagonal


class ScannedOhmicBath(Section):
    """A mixin that gives the bandwidth of an ohmic bath in a scan over α too, since it does not depend on α."""

    if TYPE_CHECKING:

        def _density(self) -> Any: ...

    @property
    def bandwidth(self) -> float:
        return _ignoring(self, "alpha")._density().bandwidth


class DriveMethods(Section):
    """A mixin that offers the methods of ``SingleDrive`` on the description of a drive.

    The drive may scan any number that the answer does not depend on.
    """

    if TYPE_CHECKING:

        def single(self, end: float, start: float = 0.0) -> SingleDrive: ...

    def _up_to(self, t: ArrayLike, *ignored: str) -> SingleDrive:
        return _ignoring(self, *ignored).single(float(np.max(t, initial=SMALLEST)))

    def start(self) -> tuple[float, float]:
        """Return ε(0) and the factor on Δ(0)."""
        bias, factor = self._up_to(0.0, "v", "frequency", "epsilon1").start()
        return float(bias), factor

    def bias_integral(self, t: ArrayLike) -> np.ndarray:
        """Return ∫ ε from 0 to each of the rising times t."""
        times = np.asarray(t, float)
        return self._up_to(times).bias_integral(times.ravel()).reshape(times.shape)[()]

    def delta_integral(self, t: ArrayLike) -> np.ndarray:
        """Return the integral of the factor on Δ from 0 to each t."""
        times = np.asarray(t, float)
        return self._up_to(times, *self.axes()).delta_integral(times.ravel()).reshape(times.shape)[()]

    def peaks(self, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on |ε| and on the factor on Δ between the times ``marks``, which include all corners."""
        return self._up_to(marks[-1], "frequency").peaks(marks)

    def corners(self, end: float) -> np.ndarray:
        """Return the times before ``end`` at which the drive may have a kink or a jump."""
        return self._up_to(end, "amplitude", "frequency").corners(end)

    def fastest_frequency(self, end: float, delta: float) -> float:
        """Return the highest frequency of the cosine and of the pulses, for tunnelling of the size ``delta``."""
        return self._up_to(end, *self.axes()).fastest_frequency(end, delta)
