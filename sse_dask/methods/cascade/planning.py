"""How the cascade treats a point: whether at all, how finely, and at what cost."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sse_dask.costs import Cost
from sse_dask.errors import InputError
from sse_dask.frames.cascade import scope
from sse_dask.frames.cascade.frame import CascadeFrame
from sse_dask.frames.interface import LONGEST_RUN, MOST_EIGENVALUES, length_refusal
from sse_dask.memory.scales import checked_rank
from sse_dask.methods.remembering import FIRST_ROUND, MemorySolver
from sse_dask.methods.solver import Plan, Solver
from sse_dask.physics.problems.responses import SpectrumProblem
from sse_dask.propagation.cascade.windows import Resolution
from sse_dask.statistics.assessment import FLAGGED_BIAS
from sse_dask.streams import Streams

# The values through which each setting of a plan rises.
LADDERS = {"rank": (33, 50, 75, 112, 168, 250), "size": (48, 64, 80, 106, 140), "fock_states": (10, 13, 16)}
LEAD, LEAD_OF_A_MAP = 0.2, 0.05  # γt at the end of a window, with the first number of Fock states. It halves with each
SMALLER = 0.75  # of the size: that of its check. Its error is some three times larger
TIGHT_TOLERANCE = 1e-3  # below which the first plan seldom meets it
MANY_DECADES = 1e7  # over the bath's fastest scale. Nor does it for a longer run of more than two levels
LONG_RUN = 1e6  # in the same unit: see ``Resolution.is_long``
SHORT_RUN = 200  # over the bath's fastest scale. It ends within the first octaves, so the cascade adds nothing
MOST_SECONDS = 60  # of one realization with automatic settings
SETTLED = 0.25  # of the allowed systematic error: the change at which a realization takes the state for steady
USUAL_WAIT = 1e6  # over the bath's fastest scale, for the forecast of a steady state


@dataclass(frozen=True)
class Settings(Plan):
    rank: int
    size: int
    fock_states: int
    settled: float  # the change of a steady answer at which the wait ends, or 0 for any other question


class Planning(MemorySolver[Settings]):
    """The part of the cascade's solver that needs no result."""

    plan_type = Settings

    @cached_property
    def _frame(self) -> CascadeFrame:
        operators = self.problem.system.attached[1:] if self.problem.probes else ()
        return CascadeFrame(self.problem.system, [(b, np.eye(len(b))) for b in operators])

    @property
    def _longest_wait(self) -> float:
        return LONGEST_RUN / self._frame.fast

    @property
    def _known_end(self) -> float:
        """The last time that the question itself names."""
        return 0.0 if isinstance(self.problem, SpectrumProblem) else self.problem.end

    def _resolutions(self, plan: Settings) -> tuple[Resolution, Resolution, Resolution]:
        """Return that of the result, a smaller one, and the first with fewer Fock states and longer windows."""
        first, second, _ = LADDERS["fock_states"]
        lead = LEAD_OF_A_MAP if self.problem.probes else LEAD
        halvings = max(plan.fock_states - first, 0) / (second - first)
        is_long = self._frame.fast * self.problem.span > LONG_RUN
        best = Resolution(plan.size, plan.fock_states, lead / 2**halvings, is_long)
        return best, replace(best, size=round(SMALLER * plan.size)), replace(best, lead=2 * best.lead, fewer=2)

    def pilot(self, plan: Settings) -> int:
        """Two realizations mostly show which setting is too low."""
        return 2

    def cost(self, plan: Settings) -> Cost:
        frame, (best, smaller, _) = self._frame, self._resolutions(plan)
        end = USUAL_WAIT / frame.fast if self.problem.is_steady else self.problem.end
        stages = [frame.first_stage_cost(rank) for rank in (plan.rank, checked_rank(plan.rank))]
        cascades = [frame.cascade_cost(resolution, end) for resolution in (best, best, best, smaller)]
        return Cost(sum(part.seconds for part in stages + cascades), stages[0].task_bytes + cascades[0].task_bytes)

    def _seconds(self, plan: Settings) -> float:
        return self.cost(plan).seconds + self._frame.memories(plan.rank, Streams(0), 0).cost.seconds

    def _size_refusal(self, plan: Settings) -> str:
        if (states := self._frame.state_size(plan.rank)) <= MOST_EIGENVALUES:
            return ""
        return (
            f"A cascade of rank {plan.rank} begins with {states:,} states for this model, and the limit is "
            f"{MOST_EIGENVALUES:,}. Lower sampling.rank, or use fewer levels."
        )

    @cached_property
    def _first_settings(self) -> Settings:
        is_tight = self.request.tolerance is not None and self.request.tolerance < TIGHT_TOLERANCE
        has_more_levels = len(self.problem.system.rho) > 2
        is_hard = is_tight or (has_more_levels and self._frame.fast * self._known_end > MANY_DECADES)
        rung = 1 + is_hard - (self._limit >= FLAGGED_BIAS / 2)
        return Settings(
            self.method.rank or LADDERS["rank"][max(rung + has_more_levels, 1)],
            self.method.size or LADDERS["size"][rung],
            self.method.fock_states or LADDERS["fock_states"][0],
            SETTLED * self._limit if self.problem.is_steady else 0.0,
        )

    def first_plan(self) -> Settings:
        if np.isfinite(self.problem.system.period):
            raise InputError('The cascade gives no periodic state. Use sampling.method = "histories".')
        if reason := scope.refusal(self.problem.system) or scope.split_refusal(self._frame.octaves):
            raise InputError(f'{reason} Use sampling.method = "histories".' if self._is_named else reason)
        if reason := length_refusal(self._frame.fast, self._known_end) or self._size_refusal(self._first_settings):
            raise InputError(reason)
        return self._first_settings

    def allows(self, plan: Settings) -> bool:
        are_as_given = all(getattr(self.method, name) in (None, getattr(plan, name)) for name in LADDERS)
        is_on_ladders = all(getattr(self.method, name) or getattr(plan, name) >= LADDERS[name][0] for name in LADDERS)
        return are_as_given and is_on_ladders and plan.settled <= 2 * self._first_settings.settled

    def describe(self, plan: Settings) -> str:
        return f"a cascade of rank {plan.rank} and size {plan.size}, with {plan.fock_states} Fock states"

    def _raised(self, plan: Settings, name: str) -> Settings | None:
        """Return the plan with the next value of a setting, unless the user has fixed that or it costs too much."""
        higher = [value for value in LADDERS[name] if value > getattr(plan, name)]
        if getattr(self.method, name) is not None or not higher:
            return None
        finer = replace(plan, **{name: higher[0]})
        return None if self._size_refusal(finer) or self._seconds(finer) > MOST_SECONDS else finer

    def expected_seconds(self) -> float:
        first = self.first_plan()
        return np.inf if self._frame.misfit_error > self._limit else 2 * FIRST_ROUND * self._seconds(first)

    # Its place among the methods.

    @property
    def _is_named(self) -> bool:
        return self.request.method == self.label

    @property
    def is_worth_trying(self) -> bool:
        if self._is_named:
            return True
        if self.request.options or scope.refusal(self.problem.system):  # an option was meant for another method
            return False
        return self._frame.fast * self.problem.span > SHORT_RUN

    @cached_property
    def _is_needed(self) -> bool:
        problem = self.problem
        is_near_zero = isinstance(problem, SpectrumProblem) and scope.is_near_zero(problem.system, problem.labels)
        return (is_near_zero or scope.is_slow(problem.system, problem.span)) and self._frame.misfit_error < self._limit

    @property
    def is_last_resort(self) -> bool:
        return not self._is_needed

    def goes_before(self, other: Solver) -> bool:
        """A memory for the whole bath is cheaper by its forecast, but fails where the relaxation is slow."""
        return isinstance(other, MemorySolver) and self._is_needed
