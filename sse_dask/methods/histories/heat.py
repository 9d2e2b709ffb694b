"""The histories' solvers for points with heat, which have further channels to check and to explain."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sse_dask.costs import Cost
from sse_dask.methods.histories.periodic import PeriodicSolver
from sse_dask.methods.histories.planning import Truncation
from sse_dask.methods.histories.solver import HistoriesSolver
from sse_dask.methods.histories.steady_state import SteadyStateSolver
from sse_dask.physics.baths.slopes import first_current
from sse_dask.physics.models.heat import CURRENT, ENERGY, GAIN, INTERACTION, HeatLayout
from sse_dask.propagation.interface import Parts, Propagator
from sse_dask.questions.interface import Answer
from sse_dask.statistics.assessment import UNWATCHED_SLACK
from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally

CHECKED_OUTPUTS = 48  # at most, of which the early ones lie closest
STEP_MARGIN = 3  # on the current's error from the step. It reads the fastest states, whose error falls at a lower order
METER_COPIES = 12  # of a state for each bath, while its meters are built and read


class _WithHeat(HistoriesSolver):
    @property
    def _layout(self) -> HeatLayout:
        assert self.problem.heat is not None
        return self.problem.heat

    def _settling_misses(self, plan: Truncation, propagators: Sequence[Propagator]) -> dict[str, np.ndarray]:
        """Return the errors (outputs, felt baths) of the variables that follow from how a memory's baths settle."""
        raise NotImplementedError

    def _slope_misses(self, plan: Truncation, propagators: Sequence[Propagator], t: np.ndarray) -> np.ndarray:
        """Return the errors that the memory's q1' and q1'' cause in ⟨S B⟩ and in the current, as (2, times, baths)."""
        squares = [np.linalg.norm(S, 2) ** 2 for _, S in self.problem.system.felt_baths]
        return 2 * np.max(self._frame(plan.end).settling_errors(propagators, t), 0) * squares

    def cost(self, plan: Truncation) -> Cost:
        cost, size = super().cost(plan), self._frame(plan.end).state_size(plan.rank)
        return replace(cost, task_bytes=cost.task_bytes + 8 * METER_COPIES * len(self.problem.baths) * size)

    def _answer(self, plan: Truncation, parts: Parts) -> Answer:
        answer = super()._answer(plan, parts)
        misses = self._settling_misses(plan, [propagator for propagator, _ in parts])
        missed = self._layout.in_channels(misses | {ENERGY: np.zeros(len(misses[CURRENT]))})
        return replace(answer, notes=answer.notes | {"heat_missed": missed})

    @cached_property
    def _reads_coherence(self) -> np.ndarray:
        reads = super()._reads_coherence.copy()
        reads[-self._layout.channel_count :] = 1
        return reads

    def _in_channels(self, missed: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Give each of the heat's variables the share of its size by which a coherence is off."""
        errors, count = super()._in_channels(missed, mean), self._layout.channel_count
        errors[:, -count:] /= self.problem.channels.sized(mean).natural_scale[-count:]
        return errors

    def estimate(self, plan: Truncation, tally: Tally) -> Estimate:
        estimate = super().estimate(plan, tally)
        errors = estimate.biases["truncation"][0, :, -self._layout.channel_count :]
        np.maximum(errors, np.maximum.accumulate(estimate.sums["heat_missed"] / tally.batches), out=errors)
        if "step" in estimate.biases:
            channels = self.problem.channels
            name = next(name for name, ours in channels.of_heat.items() if ours == CURRENT)
            estimate.biases["step"][..., channels.index[name][0]] *= STEP_MARGIN
        return estimate

    def _remark_on(self, name: str) -> str:
        """Return what else may help if this variable is the one that falls short."""
        return ""

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        diagnosis, goal = super().diagnose(estimate), self.goal_for(estimate)
        errors = np.nan_to_num(estimate.biases["truncation"][0]) * np.maximum(
            goal.watched, goal.everything / UNWATCHED_SLACK
        )
        channels, worst = goal.channels, errors[np.argmin(self._is_held(estimate))].argmax()
        name = next((name for name in channels.relative if worst in channels.index[name][0]), None)
        if name is None:
            return diagnosis
        words = f" The largest error is in {name}.{self._remark_on(channels.of_heat[name])}"
        too_low = diagnosis.bias_advice["truncation"](0.0)
        return replace(
            diagnosis,
            tests=[replace(test, advice=test.advice + words * (test.advice == too_low)) for test in diagnosis.tests],
            bias_advice=diagnosis.bias_advice | {"truncation": lambda _: too_low + words},
        )


class HeatSolver(_WithHeat):
    """The solver for ρ(t) and the heat."""

    def _settling_misses(self, plan: Truncation, propagators: Sequence[Propagator]) -> dict[str, np.ndarray]:
        times, felt = self.problem.times, self.problem.system.felt_baths
        later = np.flatnonzero(times > 0)
        checked = later[np.unique(np.geomspace(1, len(later), CHECKED_OUTPUTS).round().astype(int) - 1)]
        frame, misses = self._frame(plan.end), np.zeros((2, len(times), len(felt)))
        misses[:, checked] = self._slope_misses(plan, propagators, times[checked])
        # A relaxed bath has nothing to settle until S has changed.
        moved = np.minimum(frame.tunnelling_area * times / plan.end, 1)
        for i, (bath, S) in enumerate(felt):
            if bath.is_relaxed:
                misses[..., i] *= moved
            elif times[0] == 0:
                misses[1, 0, i] = first_current(bath, frame.fit.fast)[1] * np.linalg.norm(S, 2) ** 2
        return {INTERACTION: misses[0], GAIN: misses[0], CURRENT: misses[1]}

    def _remark_on(self, name: str) -> str:
        hint = " It changes fastest just after the start, and may be infinite there. Try a later first output."
        return hint if name == CURRENT else ""


class SteadyHeatSolver(_WithHeat, SteadyStateSolver):
    """The solver for the steady state and its heat."""

    def _settling_misses(self, plan: Truncation, propagators: Sequence[Propagator]) -> dict[str, np.ndarray]:
        of_interaction = self._slope_misses(plan, propagators, np.array([plan.end]))[0]
        return {INTERACTION: of_interaction, CURRENT: 0 * of_interaction, GAIN: 0 * of_interaction}


class PeriodicHeatSolver(SteadyHeatSolver, PeriodicSolver):
    """The solver for the periodic state and its heat."""
