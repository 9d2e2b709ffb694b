"""The histories' solver. A realization is one memory, which is solved, cut down, and held against exact paths."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from sse_dask.costs import Shared
from sse_dask.frames.interface import Memory
from sse_dask.methods.histories.judging import Judging
from sse_dask.methods.histories.planning import Truncation
from sse_dask.methods.propagating import step_difference
from sse_dask.methods.solver import Batch, Report
from sse_dask.propagation.interface import Parts
from sse_dask.questions.interface import Answer
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

Sample = tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]  # a realization's values, checks and sums


class HistoriesSolver(Judging):
    """The solver for ρ(t). It puts any question to any frame, so its subclasses only report and refine otherwise."""

    version: ClassVar[int] = 2

    def shared(self, plan: Truncation, streams: Streams, index: int) -> Shared:
        return self._frame(plan.end).memories(plan.rank, streams, index)

    def run(self, plan: Truncation, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        return (self._tally(plan, batch) for batch in batches)

    def _answer(self, plan: Truncation, parts: Parts) -> Answer:
        first, *others = (self._question(plan.end).answer(*part) for part in parts)
        return sum(others, first)

    @cached_property
    def _repeated(self) -> dict[Truncation, Sample]:
        """The samples of a frame whose realizations are all the same."""
        return {}

    def _tally(self, plan: Truncation, batch: Batch) -> Tally:
        if self._frame(plan.end).is_random:
            return Tally.of_sample(batch.index, *self._sample(plan, batch))
        if plan not in self._repeated:
            self._repeated[plan] = self._sample(plan, batch)
        return Tally.of_sample(batch.index, *copy.deepcopy(self._repeated[plan]))

    @np.errstate(all="ignore")  # overflow is a finding, which the assessment reports
    def _sample(self, plan: Truncation, batch: Batch) -> Sample:
        memories, cuts = zip(*cast(list[tuple[Memory, Memory]], batch.shared))
        longer = self._longer_steps(plan)
        steps = longer and longer.halved()
        parts, cut_parts = (self._frame(plan.end).propagators(each, steps) for each in (memories, cuts))
        best, at_lower_rank = self._answer(plan, parts), self._answer(plan, cut_parts)
        with_longer_steps, propagators = at_lower_rank, [propagator for propagator, _ in parts]
        if longer:
            with_longer_steps = self._answer(plan, [(each.with_steps(longer), rho) for each, rho in cut_parts])

        checks = self._own_checks(best) | {
            "truncation": at_lower_rank.values - best.values,
            "step": step_difference(with_longer_steps, at_lower_rank) / self._frame(plan.end).step_divisor,
        }
        missed = [self._missed(misses, plan.end) for misses in self._frame(plan.end).misses(propagators)]
        sums = best.notes | {"missed": np.max(missed, 0), "states": np.array(memories[0].states)}
        if best.track is not None and at_lower_rank.track is not None:
            sums["parting"] = np.array(np.abs(best.track - at_lower_rank.track).max())
        values = best.values[self._question(plan.end).outputs]
        return values, {name: checks[name] for name in self.biases}, sums


class CorrelationSolver(HistoriesSolver):
    """The solver for a correlation, a map or a fidelity, which have no trace to watch."""

    monitors: ClassVar[dict[str, Report]] = {}
    remedy = "Loosen the tolerance."
