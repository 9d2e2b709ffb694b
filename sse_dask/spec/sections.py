"""The ``time`` and ``sampling`` sections. Neither can be scanned."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from sse_dask import limits
from sse_dask.physics.values import Value, checked_by, choice, is_sequence, real, whole


def _one_positive(value: Any) -> float:
    if is_sequence(value) or isinstance(value, dict):
        raise ValueError("must be one number: only the model, the bath and the drive can be scanned")
    return real(real(value, above=0.0), least=1e-12)


def _output_times(value: Any) -> tuple[float, ...]:
    if not is_sequence(value):
        raise ValueError("must be a list of times")
    values = value if hasattr(value, "__len__") else list(value)
    if not 1 <= len(values) <= limits.OUTPUT_TIMES:
        raise ValueError(f"must hold from 1 to {limits.OUTPUT_TIMES:,} times, the limit on output times")
    times = tuple(real(entry, least=0.0) for entry in (np.asarray(values) if hasattr(values, "ndim") else values))
    if len(back := np.flatnonzero(np.diff(times) <= 0)):
        raise ValueError(f"must be sorted, with no repeats, and {times[back[0] + 1]:g} follows {times[back[0]]:g}")
    if times[-1] < 1e-12:
        raise ValueError("must reach beyond t = 0")
    return times


def _names(value: Any) -> tuple[str, ...]:
    names = tuple(value) if is_sequence(value) else (value,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("must be a variable's name, or a list of them")
    return names


def _ensemble(value: Any) -> int:
    size = whole(value, least=128, most=2**20)
    if size % 128:
        raise ValueError("must be a multiple of 128")
    return size


OnePositive = Annotated[Any, checked_by(_one_positive)]


class Time(Value):
    section: ClassVar[str] = "time"
    end: OnePositive = None
    points: Annotated[Any, checked_by(whole, least=2, most=limits.OUTPUT_TIMES)] = None
    times: Annotated[Any, checked_by(_output_times)] = None
    step: OnePositive = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.times is None:
            self.__dict__["points"] = self.points or 101
        elif self.points is not None:
            raise ValueError("Give time.times or time.points, not both.")
        elif self.end is not None and self.end != self.times[-1]:
            raise ValueError(f"time.end is {self.end:g}, but time.times ends at {self.times[-1]:g}. Give only one.")
        return self


class Sampling(Value):
    section: ClassVar[str] = "sampling"
    tolerance: OnePositive = None
    realizations: Annotated[Any, checked_by(whole, least=1, most=limits.REALIZATIONS)] = None
    seed: Annotated[Any, checked_by(whole, least=0, most=2**63 - 1)] = None
    method: Annotated[str, checked_by(choice, among=("exact", "scaling"))] = "exact"
    observables: Annotated[Any, checked_by(_names)] = None
    wall_time: OnePositive = None
    ensemble: Annotated[Any, checked_by(_ensemble)] = None

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.tolerance is None and self.realizations is None:
            raise ValueError("Give sampling.tolerance, sampling.realizations or both.")
        if self.tolerance is None and self.observables is not None:
            raise ValueError("sampling.observables says what the tolerance applies to, so it needs sampling.tolerance.")
        return self
