"""The section that asks for an optimized pulse."""

from functools import reduce
from typing import ClassVar

import numpy as np
from attrs import field

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.methods.search import OPTIMIZERS
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs import gates
from sse_dask.physics.inputs.section import define_section
from sse_dask.physics.inputs.states import PAIR_STATES, ROUNDING, SPIN_STATES, Matrix, State, density, state
from sse_dask.physics.inputs.values import (
    choice,
    one_positive,
    whole,
)
from sse_dask.physics.models.controlled import slice_edges
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.problems.channels import Label
from sse_dask.physics.problems.control import ControlProblem
from sse_dask.physics.problems.maps import for_any_start
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.physics.pulses.controls import (
    Bounds,
    amplitude_array,
    amplitude_bounds,
    control_operators,
    shape_mismatch,
)
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.spec.questions.base import (
    Coordinates,
    QuestionSpec,
)

Guesses = tuple[tuple[tuple[float, ...], ...], ...]


def _guesses(value: object) -> Guesses:
    array = amplitude_array(value)
    if array.ndim > 3 or (array.ndim == 3 and len(array) > limits.GUESSES):
        raise ValueError(f"must be an array over (control, slice), or a list of up to {limits.GUESSES} of those")
    return tuple(tuple(map(tuple, guess)) for guess in array.reshape(-1, *array.shape[-2:]).tolist())


def _target(value: object) -> State:
    target = state(value)
    if target == "ground":
        raise ValueError("must name a state that does not depend on H. Give the vector")
    if isinstance(target, Matrix) and np.linalg.norm(density(target.array)) < 1 - 10 * ROUNDING:
        raise ValueError("must be a pure state, since only then is tr(target ρ) a fidelity")
    return target


def _evaluations(value: object) -> int:
    return whole(value, least=0, most=10**6)


def _optimizer(value: object) -> str:
    return choice(value, among=OPTIMIZERS)


def _projector(target: State, model: Model) -> Matrix:
    """Return the projector on a target, in the basis of ``rho``."""
    if isinstance(target, Matrix):
        return Matrix(density(target.array))
    spins = 0 if model.kind == "custom" else model._levels().bit_length() - 1
    labels = (target,) * spins if target in SPIN_STATES else target
    if (2 if isinstance(labels, str) else len(labels)) != spins or not 1 < 2**spins <= limits.LEVELS:
        raise InputError(f"optimize.target is {target!r}, which names no state of this model. Give its vector.")
    vectors = [PAIR_STATES[labels]] if isinstance(labels, str) else [SPIN_STATES[label] for label in labels]
    return Matrix(density(reduce(np.kron, map(np.array, vectors))))


@define_section
class ControlSpec(QuestionSpec):
    """The section that asks for the piecewise constant pulse that best reaches a ``target`` or makes a ``gate``."""

    section: ClassVar[str] = "optimize"
    entry_point: ClassVar[str] = "optimize"
    fixed_keys: ClassVar[tuple[str, ...]] = (
        "controls",
        "amplitudes",
        "duration",
        "target",
        "gate",
        "subspace",
        "bounds",
    )

    controls: tuple[Matrix, ...] = field(converter=control_operators)
    amplitudes: Guesses = field(converter=_guesses)
    duration: float = field(converter=one_positive)
    target: State | None = field(default=None, converter=_target)
    gate: Matrix | None = field(default=None, converter=gates.unitary)
    subspace: tuple[int, ...] | None = field(default=None, converter=gates.level_numbers)
    bounds: Bounds | None = field(default=None, converter=amplitude_bounds)
    evaluations: int | None = field(default=None, converter=_evaluations)
    optimizer: str = field(default="L-BFGS-B", converter=_optimizer)
    step: float | None = field(default=None, converter=one_positive)

    def __attrs_post_init__(self) -> None:
        guesses, count = np.array(self.amplitudes), len(self.controls)
        if (self.target is None) == (self.gate is None):
            raise InputError(
                f"Give one of optimize.target and optimize.gate; this has {'both' if self.gate else 'none'}."
            )
        if self.subspace is not None and self.gate is None:
            raise InputError("optimize.subspace names the levels of a gate, so it needs optimize.gate.")
        if mismatch := shape_mismatch(guesses[0], count):
            raise InputError(f"optimize.amplitudes {mismatch}")
        if self.bounds is not None and len(self.bounds) not in (1, count):
            raise InputError(f"optimize.bounds has {len(self.bounds)} pairs for {count} control(s).")
        for number, ((low, high), own) in enumerate(zip(self._bounds_of_each, guesses.swapaxes(0, 1))):
            if np.abs(own - np.clip(own, low, high)).max() > ROUNDING * np.abs(own).max():
                raise InputError(
                    f"optimize.amplitudes of control {number} run from {own.min():g} to {own.max():g}, outside their "
                    f"bounds ({low:g}, {high:g})."
                )

    @property
    def _bounds_of_each(self) -> Bounds:
        bounds = self.bounds or ((-np.inf, np.inf),)
        return bounds * (len(self.controls) // len(bounds))

    def check(self, drive: Drive) -> None:
        if drive.epsilon1 is not None:
            raise InputError("A pulse has its own duration, so optimize takes no drive.epsilon1.")

    def goal(self) -> object:
        return [self.step, self.evaluations, self.optimizer]

    def coordinates(self) -> Coordinates:
        edges = slice_edges(self.duration, len(self.amplitudes[0][0]))
        ends = {"start": edges[:-1], "end": edges[1:]}
        return {f"slice_{end}": (("slice",), t, Label(f"{end} of the slice", "1/energy")) for end, t in ends.items()}

    def last_time(self, drive: Drive) -> float:
        return self.duration

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> ControlProblem:
        own: dict[str, object] = {"guesses": np.array(self.amplitudes), "bounds": self._bounds_of_each}
        own |= {"evaluations": self.evaluations, "optimizer": self.optimizer}
        if self.gate is not None:
            model, probe = for_any_start(model, bath, "a gate")
            gate, subspace = gates.on_subspace(self.gate.array, self.subspace, model._levels())
            own |= {"gate": Matrix(gate), "subspace": tuple(subspace)}
        elif self.target is not None:
            probe = _projector(self.target, model)
        times = np.array([self.duration])
        dynamics = DynamicsProblem.of(model, bath, drive, times, key)
        return ControlProblem.about(dynamics, times, (*self.controls, probe), **own)
