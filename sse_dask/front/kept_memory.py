"""Evolving a system with the memory that a ``BathMemory`` keeps, and warning where that is clearly off."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError, ResultWarning
from sse_dask.execution.blas import one_blas_thread
from sse_dask.frames.interface import Frame, Memory
from sse_dask.frames.registry import frame_named
from sse_dask.methods.propagating import radians_for
from sse_dask.physics.baths.composites import SeveralBaths
from sse_dask.physics.inputs.stacks import is_stack, matrices
from sse_dask.physics.inputs.states import Matrix
from sse_dask.physics.inputs.values import checked, one_positive
from sse_dask.physics.models import controlled
from sse_dask.physics.models.descriptions import CustomModel
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.physics.pulses.controls import amplitude_array, control_operators, shape_mismatch
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.propagation import control
from sse_dask.propagation.closed import without_bath
from sse_dask.propagation.grid import StepRule
from sse_dask.propagation.interface import Parts, Pass
from sse_dask.spec.questions import increasing
from sse_dask.statistics.assessment import FLAGGED_BIAS

STEP_ERROR = 1e-5  # that the time step aims at
PAST_HORIZON = 1e-6  # relative. A time that exceeds the horizon by less is rounding, also in single precision


def system_of(model: CustomModel, baths: SeveralBaths, times: np.ndarray) -> System:
    return DynamicsProblem.of(model, baths, Drive(), times).system


def warn(problem: str, depth: int = 5) -> None:
    warnings.warn(
        f"{problem} simulate measures its errors and says how far it can be trusted.", ResultWarning, stacklevel=depth
    )


class KeptMemory:
    """The work behind the methods of ``BathMemory``, which describes their arguments."""

    def __init__(self, frame: str, rank: int, horizon: float, baths: SeveralBaths, parts: Sequence[Memory]) -> None:
        self.frame, self.rank, self.horizon, self.baths, self.parts = frame, rank, horizon, baths, parts
        self.levels = len(baths._operators[0].array)
        self._controlled: dict[object, tuple[Parts, np.ndarray]] = {}  # of the last gradient

    def _steps(self, frame: Frame, times: np.ndarray, slices: int = 0) -> StepRule | None:
        """Return the rule for the time steps, or None if eigenmodes are the better way. Slices always take steps."""
        rule = frame.step_rule(radians_for(STEP_ERROR), 2 * self.horizon).halved()
        rule = control.with_slices(rule, times[-1], slices)
        steps, rank = frame.grids([Pass(times)], rule)[0].steps, self.rank
        are_cheaper = frame.eigen_seconds(rank) < frame.setup_seconds(rank) + steps * frame.step_seconds(rank)
        if not slices and frame.suits_eigenmodes(rank, are_cheaper=are_cheaper):
            return None
        if steps > limits.STEPS_WITHOUT_BATH:
            raise InputError(f"This H needs {steps:.3g} time steps, and the limit is {limits.STEPS_WITHOUT_BATH:,}.")
        return rule

    def _propagators(self, system: System, times: np.ndarray, slices: int = 0) -> tuple[Parts, np.ndarray]:
        """Return each part's propagator and start, and at each time the error that exactly known paths reveal."""
        end = times[-1] or self.horizon
        if not self.parts:
            rule = control.with_slices(StepRule(radians_for(STEP_ERROR), 2 * end, 1 / end).halved(), end, slices)
            propagator = without_bath(system, rule if slices or not system.diagonal.is_constant else None)
            return [(propagator, system.rho)], np.zeros(len(times))
        frame = frame_named(self.frame)(system, (), self.horizon).until(end)  # the horizon decided on the parts
        parts = frame.propagators(self.parts, self._steps(frame, times, slices))
        misses = frame.misses([propagator for propagator, _ in parts])
        return parts, np.max([each.up_to(times) for each in misses], (0, 2))

    def _model(self, hamiltonian: object, initial: object, collapse: object) -> CustomModel:
        model = CustomModel(hamiltonian, None, initial, collapse=collapse)
        self._check_size("Hamiltonian", len(model.hamiltonian.array))
        return model

    def _check_size(self, name: str, size: int) -> None:
        if size != self.levels:
            raise InputError(f"The {name} has {size} levels, but this memory's coupling has {self.levels}.")

    def _check_times(self, first: float, last: float) -> None:
        if first < 0 or last > self.horizon * (1 + PAST_HORIZON):
            raise InputError(
                f"The times run from {first:g} to {last:g}, but this memory holds from 0 to its horizon "
                f"{self.horizon:g}. For later times, build one with a longer horizon."
            )

    def propagate(self, hamiltonian: object, initial: object, times: Any, collapse: object) -> np.ndarray:
        times = np.array(checked("times", increasing, times))
        self._check_times(times[0], times[-1])
        model = self._model(hamiltonian, initial, collapse)
        with one_blas_thread(), np.errstate(all="ignore"):
            system = system_of(model, self.baths, times if times[-1] else np.array([self.horizon]))
            parts, miss = self._propagators(system, times)
            rho = np.sum([propagator.evolve(propagator.embed(start), times)[0] for propagator, start in parts], 0)
        rho = (rho + rho.conj().swapaxes(1, 2)) / 2
        rho[times == 0] = system.rho
        _check_result(rho, miss, times)
        return rho

    def _prepared(
        self, model: CustomModel, controls: tuple[Matrix, ...], amplitudes: np.ndarray, duration: float
    ) -> tuple[Parts, np.ndarray]:
        """Return the ``_propagators`` for these controls. They are kept, since a search asks for them many times."""
        operators, slices = [V.array for V in controls], amplitudes.shape[1]
        model, peaks = model.sampled(0.0, duration), controlled.peaks(operators, amplitudes, duration)
        key = model, controls, peaks, duration, slices
        found = self._controlled.get(key)
        if found is None:
            times = np.array([duration])
            system = controlled.with_peaks(system_of(model, self.baths, times), operators, peaks, duration, slices)
            self._controlled.clear()
            found = self._controlled[key] = self._propagators(system, times, slices)
        return found

    def gradient(
        self,
        drift: object,
        controls: object,
        amplitudes: Any,
        duration: float,
        initial: object,
        target: object,
        collapse: object,
    ) -> tuple[float, np.ndarray]:
        operators = checked("controls", control_operators, controls)
        pulse = checked("amplitudes", amplitude_array, amplitudes)
        if pulse.ndim > 2:
            raise InputError(f"amplitudes has the shape {pulse.shape}, but must have the two axes (control, slice).")
        if mismatch := shape_mismatch(pulse, len(operators)):
            raise InputError(f"amplitudes {mismatch}")
        duration, targets = checked("duration", one_positive, duration), checked("target", matrices, target)
        starts = checked("initial", matrices, initial) if is_stack(initial) else None
        self._check_times(0.0, duration)
        named = [*(("control", V.array) for V in operators), ("target", targets[0])]
        for name, operator in named + ([] if starts is None else [("initial state", starts[0])]):
            self._check_size(name, len(operator))
        if len(targets) != (count := 1 if starts is None else len(starts)):
            raise InputError(f"initial holds {count} and target {len(targets)} matrices, but they are taken in pairs.")

        calls: list[tuple[object, np.ndarray | None, np.ndarray]]
        if starts is None:
            calls = [(initial, None, targets)]
        elif any(bath.is_relaxed for bath, _ in self.baths.coupled()):  # then each start has baths of its own
            calls = [(start, None, own[None]) for start, own in zip(starts, targets)]
        else:
            calls = [(np.full(targets.shape[1:], 1 / self.levels), starts, targets)]
        value, derivative, miss = 0.0, np.zeros(pulse.shape), 0.0
        with one_blas_thread(), np.errstate(all="ignore"):
            for state, own_starts, own_targets in calls:
                parts, (own_miss,) = self._prepared(self._model(drift, state, collapse), operators, pulse, duration)
                own_value, own_derivative = control.summed(parts, pulse, duration, own_starts, own_targets)
                value, derivative, miss = value + own_value, derivative + own_derivative, max(miss, own_miss)
        _check_value(value, miss, starts, targets)
        return value, derivative.reshape(np.shape(amplitudes))


def _check_result(rho: np.ndarray, miss: np.ndarray, times: np.ndarray) -> None:
    """Warn if ρ is no state, or if the ``miss`` on exactly known paths is large at some time."""
    weights = np.linalg.eigvalsh(np.where(np.isfinite(rho), rho, 0))
    is_state = (weights[:, 0] >= -FLAGGED_BIAS) & (np.abs(weights.sum(1) - 1) <= FLAGGED_BIAS)
    is_state &= np.isfinite(rho).all((1, 2))
    if not is_state.all():
        warn(f"At t = {times[np.argmin(is_state)]:g} the result is no density matrix. Raise the memory's rank.")
    elif not (is_close := miss <= FLAGGED_BIAS).all():
        warn(
            f"From t = {times[np.argmin(is_close)]:g} on, the result may be off by up to {miss.max():.1g}, since the "
            "memory misses the dephasing or the golden rule's rates for this H. Raise its rank."
        )


def _check_value(value: float, miss: float, starts: np.ndarray | None, targets: np.ndarray) -> None:
    """Warn if a gradient's value is larger than any evolution allows, or if the ``miss`` on exact paths is large."""
    sizes = 1.0 if starts is None else np.linalg.norm(starts, "nuc", (1, 2))
    if not abs(value) <= (1 + FLAGGED_BIAS) * np.sum(sizes * np.linalg.norm(targets, 2, (1, 2))):
        warn(f"The value is {value:.3g}, which no evolution can give. Raise the memory's rank.")
    elif not miss <= FLAGGED_BIAS:
        warn(
            f"The value may be off by up to {miss:.1g}, since the memory misses the dephasing or the golden rule's "
            "rates for a pulse of this strength. Raise its rank."
        )
