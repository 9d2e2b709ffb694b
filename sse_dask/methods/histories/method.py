"""The histories as a method. A realization is one memory, and its rank is refined until the truncation is small."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.methods.histories.embedding import Eigenmodes, Embedding
from sse_dask.methods.histories.grid import Grid
from sse_dask.methods.histories.memory import NO_MEMORY, Memory, Recipe, checked_rank, memory_cost
from sse_dask.methods.histories.setting import Setting
from sse_dask.methods.histories.structure import Structure
from sse_dask.methods.interface import Batch, Cost, Method, Plan, Report, Streams
from sse_dask.physics.problem import Dynamics
from sse_dask.statistics.assessment import FLAGGED_BIAS, Assessment
from sse_dask.statistics.diagnosis import Diagnosis, Test, is_finite, is_in_range, is_narrow
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally

RANKS = (22, 33, 50, 75, 112, 168)  # below the first, the check was found to understate the error
LAST_RANK = 250  # so costly that it is tried only when the one before has come close
TIGHT_TOLERANCE = 5e-4  # which the first rank seldom meets
SKIPPED_EXCESS = 10  # a truncation that is this many times too large skips a rank
FIRST_ROUND = 4  # realizations
MANY = 24  # realizations. Needing more, a point is served sooner by the next rank, which also scatters less
PATIENCE = 16  # realizations of a rank that cannot rise, before its truncation is believed to be too large
MOST_SECONDS = 60  # of one realization at an automatic rank
MOST_BYTES = 2**30  # of one memory
MOST_STEPS = limits.STEPS_WITHOUT_BATH

NOISE_MARGIN = 2  # of its own standard errors widen the truncation's error bar. Four realizations can agree by chance
NEAR_MISS = 3  # a truncation under this many times the allowed one may come under it with more realizations
STEP_DIVISOR = 10  # of the difference from steps twice as long. 15 would do once the fourth order has set in
USUAL_STEP_ERROR = 3e-4  # at one radian in the longer step
STEP_SHARE = 0.25  # of the allowed systematic error, which the step aims at
MOST_RADIANS = 1.2
LONG_RUN = 200  # Δt. Beyond it spurious modes grow, and only an eigendecomposition can leave them out
MOST_EIGENVALUES = 3000
PARTED = 0.02  # two ranks whose states differ by this on the way to an answer cannot vouch for it
ACCURACY_WITHOUT_BATH = 1e-6  # whatever the tolerance, since it costs little

# Fitted to timings on one core.
EIGEN_SECONDS = (2e-7, 1e-9)  # times the square and the cube of the number of modes
SECONDS_PER_PRODUCT, SECONDS_PER_MODE = 2.4e-9, 6e-8  # in one step, for an entry of a jump matrix and for a mode
OVERHEAD_SECONDS = 2e-3


@dataclass(frozen=True)
class Truncation(Plan):
    rank: int
    radians: float  # of the fastest phase in the longer of two steps, or 0 for an eigendecomposition
    longest_step: float
    end: float  # up to which the memory has to hold


@dataclass(frozen=True, eq=False)
class Solution:
    """Of one memory at one rank."""

    values: np.ndarray  # the channels at the watched outputs
    track: np.ndarray | None = None  # the state on the way to them, if they are not that themselves
    checks: dict[str, np.ndarray] = field(default_factory=dict)  # further systematic errors


class Histories(Method[Dynamics, Truncation]):
    """For ρ(t). Other questions are subclasses, which differ mainly in ``_solved``."""

    name: ClassVar[str] = "histories"
    plan_type = Truncation
    settings: ClassVar[dict[str, Report]] = {
        "step": Report("time step", "1/energy"),
        "memory_rank": Report("rank of the bath's memory", pooled=min, absent=0),
    }
    biases: ClassVar[dict[str, Report]] = {
        "truncation": Report("the error in the populations from the memory's rank and the fit of the bath"),
        "step": Report("the step's error in the populations"),
    }
    monitors: ClassVar[dict[str, Report]] = {"trace": Report("plain mean of the trace")}
    remedy: ClassVar[str] = "Shorten time.end, or loosen the tolerance."  # if the highest rank is too low

    @property
    def label(self) -> str:
        return "no-bath" if self.problem.is_closed else self.name

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.problem)

    @cached_property
    def _settings_by_end(self) -> dict[float, Setting]:
        return {}

    def _setting(self, end: float) -> Setting:
        if end not in self._settings_by_end:
            self._settings_by_end[end] = Setting(self._structure, end)
        return self._settings_by_end[end]

    # Planning.

    def _first_end(self) -> float:
        return self.problem.end

    def _watched(self, plan: Truncation) -> tuple[np.ndarray, np.ndarray]:
        """Where the two ranks are compared, and which of those places are the outputs."""
        times = self._setting(plan.end).watched(self.problem.times)
        return times, np.searchsorted(times, self.problem.times)

    def _grid(self, plan: Truncation, times: np.ndarray, begin: float = 0.0) -> Grid:
        return Grid.of(self._setting(plan.end), times, begin, plan.radians, 2 * plan.longest_step)

    def _stepping(self, plan: Truncation) -> list[Grid]:
        return [self._grid(plan, self._watched(plan)[0])]

    @cached_property
    def _grids_by_plan(self) -> dict[Truncation, list[Grid]]:
        return {}

    def _grids(self, plan: Truncation) -> list[Grid]:
        """The longer steps of each pass through time, if it takes steps. The result comes from their halves."""
        if plan not in self._grids_by_plan:
            self._grids_by_plan[plan] = self._stepping(plan) if plan.radians else []
        return self._grids_by_plan[plan]

    def _states(self, rank: int) -> int:
        """Of the memory in one sector, at most."""
        return 1 if self.problem.is_closed else rank + 1

    def _modes(self, rank: int) -> int:
        return len(self.problem.system.s) ** 2 * self._states(rank)

    def _solving_cost(self, plan: Truncation) -> Cost:
        ranks, structure = (plan.rank, checked_rank(plan.rank)), self._structure
        if plan.radians == 0:
            square, cube = EIGEN_SECONDS
            seconds = sum(square * self._modes(rank) ** 2 + cube * self._modes(rank) ** 3 for rank in ranks)
            return Cost(OVERHEAD_SECONDS + seconds, 64 * self._modes(plan.rank) ** 2)
        steps = 2 * sum(grid.steps for grid in self._grids(plan))
        high, low = (
            len(structure.transfers) * size**2 * SECONDS_PER_PRODUCT + len(structure.upper) * size * SECONDS_PER_MODE
            for size in map(self._states, ranks)
        )
        return Cost(OVERHEAD_SECONDS + steps * (high + 1.5 * low), 2**24, steps)

    def cost(self, plan: Truncation) -> Cost:
        solving, memory = self._solving_cost(plan), self._memory_cost(plan.rank)
        building_bytes = 15_000 * plan.rank**2 + 60_000 * plan.rank * len(self._structure.sectors.values) ** 2
        return replace(solving, task_bytes=max(solving.task_bytes, building_bytes) + 2 * memory.task_bytes)

    def _memory_cost(self, rank: int) -> Cost:
        if self.problem.is_closed:
            return Cost(0.0, 0)
        return memory_cost(self._structure.sectors, self._structure.links, rank)

    def _seconds(self, plan: Truncation) -> float:
        return self._solving_cost(plan).seconds + self._memory_cost(plan.rank).seconds

    def _plan_at(self, rank: int, end: float, radians: float = 0.0) -> Truncation:
        """With the better of the two ways to solve, and steps of ``radians`` unless automatic ones are shorter."""
        aim = min(self.goal.bias, ACCURACY_WITHOUT_BATH) if self.problem.is_closed else self.goal.bias
        automatic = min((STEP_SHARE * aim / USUAL_STEP_ERROR) ** 0.25, MOST_RADIANS)
        radians = float(f"{min(radians or automatic, automatic):.3g}")
        stepped = Truncation(rank, radians, self.request.step or end, end)
        spectral = replace(stepped, radians=0.0)
        if not self.problem.is_constant or self._modes(rank) > MOST_EIGENVALUES:
            return stepped
        if self.problem.is_closed:  # a cascade of equal decay rates has too few eigenvectors
            return stepped if self._solving_cost(stepped).seconds < MOST_SECONDS / FIRST_ROUND else spectral
        is_cheaper = self._solving_cost(spectral).seconds < self._solving_cost(stepped).seconds
        return spectral if is_cheaper or self._setting(end).tunnelling_area > LONG_RUN else stepped

    def _exceeded_limit(self, plan: Truncation) -> str:
        memory, steps = self._memory_cost(plan.rank).task_bytes, self._solving_cost(plan).steps
        if memory > MOST_BYTES:
            return (
                f"A memory of rank {plan.rank} would need {memory / 2**30:.1f} GiB for this model, and the limit is "
                f"{MOST_BYTES // 2**30} GiB. Lower sampling.rank, or use fewer levels."
            )
        if steps > MOST_STEPS:
            return (
                f"The histories need {steps:.3g} time steps to reach t = {self.problem.end:g}, and their limit is "
                f"{MOST_STEPS:,}. Shorten time.end, or lower the bias."
            )
        return ""

    def first_plan(self) -> Truncation:
        is_tight = self.request.tolerance is not None and self.request.tolerance < TIGHT_TOLERANCE
        plan = self._plan_at(self.request.rank or RANKS[is_tight], self._first_end())
        if self._exceeded_limit(plan):
            raise InputError(self._exceeded_limit(plan))
        return plan

    def allows(self, plan: Truncation) -> bool:
        if plan.radians and plan.longest_step > (self.request.step or np.inf):
            return False
        return plan.rank == self.request.rank if self.request.rank else plan.rank >= RANKS[0]

    def describe(self, plan: Truncation) -> str:
        return f"rank {plan.rank}" + (f" with {self._solving_cost(plan).steps:,} steps" if plan.radians else "")

    def first_round(self, plan: Truncation) -> int:
        return FIRST_ROUND

    def expected_seconds(self) -> float:
        if self._setting(self._first_end()).misfit_error > self.goal.bias:
            return np.inf
        first = self.first_plan()
        usual = self._higher_rank(first, 1) or first
        return FIRST_ROUND * (self._seconds(first) + self._seconds(usual))

    def _higher_rank(self, plan: Truncation, excess: float) -> Truncation | None:
        if self.request.rank is not None or self.problem.is_closed:
            return None
        higher = [rank for rank in RANKS if rank > plan.rank][: 2 if excess > SKIPPED_EXCESS else 1]
        if plan.rank == RANKS[-1] and excess < SKIPPED_EXCESS:
            higher = [LAST_RANK]
        for rank in reversed(higher):
            candidate = self._plan_at(rank, plan.end, plan.radians)
            if not self._exceeded_limit(candidate) and self._seconds(candidate) < MOST_SECONDS:
                return candidate
        return None

    def _rank_falls_short(self, assessment: Assessment) -> bool:
        estimate = assessment.estimate
        needed = estimate.realizations * min(assessment.stderr / (self.request.tolerance or np.inf), 1e9) ** 2
        return not self._is_held(estimate).all() or assessment.refinement("truncation") > 0 or needed > MANY

    def refined(self, plan: Truncation, assessment: Assessment) -> Truncation | None:
        if assessment.diagnosis.objection:
            return None
        finer = plan
        step_excess = max(assessment.excess("step"), assessment.refinement("step")) if plan.radians else 0.0
        if step_excess >= 1:
            shortening = max((STEP_SHARE / step_excess) ** 0.25, 0.25)
            candidate = self._plan_at(plan.rank, plan.end, plan.radians * shortening)
            finer = plan if self._exceeded_limit(candidate) else candidate
        excess = np.nan_to_num(self._error(assessment.estimate, "truncation").max() / assessment.allowed, nan=np.inf)
        if excess > 1 or self._rank_falls_short(assessment):
            finer = self._higher_rank(finer, excess) or finer
        return None if finer == plan else finer

    def _may_be_noise(self, assessment: Assessment) -> bool:
        """Whether the systematic errors could yet come under the limit with more realizations."""
        if assessment.estimate.realizations >= PATIENCE:
            return False
        size, noise = np.stack(list(assessment.estimate.biases.values()), 1) * self.goal.watched
        least = np.maximum(size - NOISE_MARGIN * noise, size / NEAR_MISS)
        return bool((least < assessment.allowed).all())

    def gives_up(self, plan: Truncation, assessment: Assessment, needed: float, cap: int) -> bool:
        if self.problem.is_closed:
            return True  # another realization would be the same
        if assessment.usable == assessment.outputs:
            return False
        if assessment.diagnosis.objection:
            return True
        if self.request.rank is not None:
            return self.request.tolerance is not None and assessment.estimate.realizations >= PATIENCE
        return not self._may_be_noise(assessment)

    # Sampling.

    def shared(self, plan: Truncation, streams: Streams, index: int) -> Recipe | None:
        if self.problem.is_closed:
            return None
        structure, setting = self._structure, self._setting(plan.end)
        shape = (structure.sectors, structure.links, plan.rank)
        return Recipe(structure.baths, setting.fast, setting.horizon, *shape, streams, index, setting.fits)

    def run(self, plan: Truncation, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        coarse, outputs = self._grids(plan), self._watched(plan)[1]
        fine = [grid.halved() for grid in coarse]
        for batch in batches:
            memory, lower = cast(tuple[Memory, Memory], batch.shared or (NO_MEMORY, NO_MEMORY))
            with np.errstate(all="ignore"):  # overflow is a finding, which the assessment reports
                best = self._solved(plan, memory, fine)
                at_lower_rank = best if lower is memory else self._solved(plan, lower, fine)
                with_longer_steps = self._solved(plan, lower, coarse) if coarse else at_lower_rank
                checks = best.checks | {
                    "truncation": at_lower_rank.values - best.values,
                    "step": (with_longer_steps.values - at_lower_rank.values) / STEP_DIVISOR,
                }
                sums = {}
                if best.track is not None and at_lower_rank.track is not None:
                    sums["parting"] = np.array(np.abs(best.track - at_lower_rank.track).max())
                measured = {name: checks[name] for name in self.biases}
                tally = Tally.of_sample(batch.index, best.values[outputs], measured, sums)
            yield tally

    def _solved(self, plan: Truncation, memory: Memory, grids: list[Grid]) -> Solution:
        problem, structure, times = self.problem, self._structure, self._watched(plan)[0]
        if grids:
            from sse_dask.methods.histories.stepping import ROWS_AT_ONCE, step_through  # imports Numba

            embedding = Embedding(structure, memory, ROWS_AT_ONCE)
            upper, _ = step_through(embedding, grids[0], embedding.start)
        else:
            embedding = Embedding(structure, memory)
            modes = Eigenmodes(embedding)
            upper = modes.at_times(modes.amplitudes(embedding.start), times)
        channels = structure.channels(upper)
        channels[times == 0] = problem.readout.of_state(problem.system.rho)
        return Solution(channels)

    # Judging.

    def _reported(self, plan: Truncation) -> dict[str, float]:
        step = max((grid.longest_step / 2 for grid in self._grids(plan)), default=np.nan)
        return {"step": step, "memory_rank": 0 if self.problem.is_closed else plan.rank}

    def _end_of(self, estimate: Estimate) -> float:
        return self.problem.end

    def estimate(self, plan: Truncation, tally: Tally) -> Estimate:
        settings = {name: value for name, value in self._reported(plan).items() if name in self.settings}
        plain = Estimate.plain(self.name, tally, tally.batches, settings)
        # Each error stands for the largest up to its time, since a difference may pass through 0 by chance.
        outputs = self._watched(plan)[1]
        biases = {name: np.maximum.accumulate(np.abs(pair), 1)[:, outputs] for name, pair in plain.biases.items()}
        trace = np.stack([plain.mean[:, 0], plain.stderr[:, 0]])
        return replace(plain, biases=biases, monitors={"trace": trace} if self.monitors else {})

    def _error(self, estimate: Estimate, cause: str) -> np.ndarray:
        """A systematic one at each output, in the variables that are watched and in the populations."""
        return (estimate.biases[cause][0] * np.maximum(self.goal.watched, self.goal.probability / 4)).max(1)

    def _floor(self, estimate: Estimate) -> float:
        return self._setting(self._end_of(estimate)).misfit_error

    def _allowed(self, estimate: Estimate) -> float:
        floor, limit = self._floor(estimate), FLAGGED_BIAS if self.request.tolerance is None else self.goal.bias
        return limit - floor if floor < limit / 2 else limit

    def _has_parted(self, estimate: Estimate) -> bool:
        return not estimate.sums.get("parting", 0.0) <= PARTED * estimate.realizations

    def _is_held(self, estimate: Estimate) -> np.ndarray:
        """At each output, whether the memory still describes the bath."""
        is_sane = is_finite(estimate) & is_narrow(estimate, self.goal) & is_in_range(estimate, self.goal)
        is_close = self._error(estimate, "truncation") <= self._allowed(estimate)
        return is_sane & is_close & (not self._has_parted(estimate))

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        misfit_error, rank = self._setting(self._end_of(estimate)).misfit_error, estimate.settings["memory_rank"]
        cannot_fit = (
            f"The bath cannot be fitted with exponentials over this run: the misfit may add an error of "
            f'{misfit_error:.1g}. Smooth its J, shorten time.end, or use sampling.method = "fields".'
        )
        remedy = "Raise or remove sampling.rank." if self.request.rank else self.remedy
        too_low = f"a memory of rank {rank} no longer holds the bath. {remedy}"
        return Diagnosis(
            [Test(self._is_held(estimate), too_low, may_be_chance=True)],
            objection=cannot_fit if misfit_error > FLAGGED_BIAS else "",
            floor=self._floor(estimate),
            floor_advice=cannot_fit,
            noise_margin=NOISE_MARGIN,
            bias_advice={
                "truncation": lambda error: too_low,
                "step": lambda error: (
                    f"the finest step that is allowed leaves an error of {error:.2g}. Shorten time.end."
                ),
            },
        )
