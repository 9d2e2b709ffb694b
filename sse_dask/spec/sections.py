"""The section that says by which method and how accurately each point is computed. Its keys cannot be scanned."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from attrs import field

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.frames.registry import FRAMES
from sse_dask.methods import registry
from sse_dask.physics.inputs.section import Section, Table, define_section
from sse_dask.physics.inputs.values import choice, is_sequence, one_positive, whole

ENSEMBLE_UNIT = 128
LOWEST_RANK = 3  # the lowest rank that leaves a lower one to check it against


def _realizations(value: object) -> int:
    return whole(value, least=1, most=limits.REALIZATIONS)


def _seed(value: object) -> int:
    return whole(value, least=0, most=2**63 - 1)


def _method(value: object) -> str:
    return choice(value, among=registry.choices())


def _names(value: object) -> tuple[str, ...]:
    given = list(value) if is_sequence(value) else [value]
    names = tuple(name for name in given if isinstance(name, str))
    if not names or len(names) < len(given):
        raise ValueError("must be a variable's name, or a list of them")
    return names


def _ensemble(value: object) -> int:
    size = whole(value, least=ENSEMBLE_UNIT, most=2**20)
    if size % ENSEMBLE_UNIT:
        raise ValueError(f"must be a multiple of {ENSEMBLE_UNIT}")
    return size


def _rank(value: object) -> int:
    return whole(value, least=LOWEST_RANK, most=limits.RANK)


def _frame(value: object) -> str:
    return choice(value, among=FRAMES)


def _switch(value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError("must be true or false")
    return bool(value)


def _options(value: object) -> dict[str, object]:
    if not isinstance(value, Mapping) or not all(isinstance(entry, int | float | str) for entry in value.values()):
        raise ValueError("must map the names of a method's options to numbers or words")
    return dict(value)


@define_section
class Sampling(Section):
    """The method, accuracy, seed and time limit of a run. docs/run-file.md explains each key."""

    section: ClassVar[str] = "sampling"
    defaults: ClassVar[Table] = {"verify": False}

    tolerance: float | None = field(default=None, converter=one_positive)
    realizations: int | None = field(default=None, converter=_realizations)
    seed: int | None = field(default=None, converter=_seed)
    method: str | None = field(default=None, converter=_method)
    observables: tuple[str, ...] | None = field(default=None, converter=_names)
    wall_time: float | None = field(default=None, converter=one_positive)
    ensemble: int | None = field(default=None, converter=_ensemble)
    rank: int | None = field(default=None, converter=_rank)
    frame: str | None = field(default=None, converter=_frame)
    options: dict[str, object] | None = field(default=None, converter=_options)  # of a method that has no key here
    verify: bool = field(default=False, converter=_switch)

    def __attrs_post_init__(self) -> None:
        if self.tolerance is None and self.realizations is None:
            raise InputError("Give sampling.tolerance, sampling.realizations or both.")
        if self.tolerance is None and self.observables is not None:
            raise InputError("sampling.observables says what the tolerance applies to, so it needs sampling.tolerance.")
