"""What the two SSE solvers share: the time step, its error, and the tests for too wide a spread of the samples."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from sse_dask import limits
from sse_dask.costs import Cost
from sse_dask.errors import InputError
from sse_dask.methods.solver import Report, Solver
from sse_dask.methods.sse import layout, steps
from sse_dask.methods.sse.interpolation import interpolation_error
from sse_dask.methods.sse.layout import Grids
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import CERTAIN, WIDEST_STDERR, Diagnosis, Test, is_finite, is_in_range, is_narrow
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally

SECONDS_PER_BATCH = 2e-4  # the overhead of a batch, beside the time of its realizations
RESOLVED_MEMORY = 4  # ω_c dt, below which the step's error falls as dt²
FEWEST_EFFECTIVE = 20  # samples that must carry the variance for a standard error to mean something
TRACE_SLACK = 1e-3
ROUNDING_SCATTER, ROUNDING_DRIFT = 1e-7, 5e-9  # the random and the systematic rounding error of one float32 step
ROUNDS_BEFORE_GIVING_UP = 16  # a point whose samples diverge gets at least this many times its first round
MAX_NEEDED_REALIZATIONS = 1e8  # without a cap, such a point is given up if it seems to need more realizations than this
MAX_NEEDED_OVER_CAP = 4  # with a cap, it is given up if it seems to need more than this many times the cap

USUAL_SPREAD = 0.5  # the standard deviation of a population between realizations, early enough in a run
SLOW_SECONDS = 30  # another method is suggested if reaching the tolerance would take longer than this

HISTORIES = 'sampling.method = "histories"'
_SHORTER = f"The spread grows exponentially with time and coupling. Shorten time.end to that, or use {HISTORIES}."


class BaseSSESolver(Solver[DynamicsProblem, Grids]):
    """The base class of the solvers that sample the SSE.

    A sample is the change of the channels since t = 0. The trace, whose true change is 0, is the control variate.
    """

    plan_type = Grids
    settings: ClassVar[dict[str, Report]] = {"step": Report("time step", "1/energy")}
    biases: ClassVar[dict[str, Report]] = {"step": Report("the step's error in the populations")}
    monitors: ClassVar[dict[str, Report]] = {"trace": Report("plain mean of the trace")}
    longest_stride = 16

    @property
    def is_scaling(self) -> bool:
        """Whether to use Henriet and Le Hur's scaling limit, an approximation that has the field h alone."""
        return self.request.method == "scaling"

    @property
    def label(self) -> str:
        return "scaling" if self.is_scaling else self.name

    def describe(self, plan: Grids) -> str:
        return f"the step {self.problem.end / plan.steps:.3g}"

    @abstractmethod
    def _plan_with_batch(self, n: int, partner_steps: int, previous: Grids | None) -> Grids:
        """Return the plan with these numbers of steps and a suitable batch size."""

    @abstractmethod
    def _circles(self, plan: Grids) -> int:
        """Return how many circles of noise (see noise.py) are in memory at once."""

    def _task_bytes(self, plan: Grids) -> int:
        return layout.task_bytes(self.problem, plan, self._circles(plan))

    def _within_limits(self, n: int, partner_steps: int, previous: Grids | None = None) -> Grids:
        if n > limits.STEPS:
            raise InputError(
                f"This needs {n:.3g} time steps to reach t = {self.problem.end:g}, and the limit is {limits.STEPS:,}. "
                f"Shorten time.end, lower bath.omega_c or the bias, raise time.step, or use {HISTORIES}."
            )
        plan = self._plan_with_batch(n, partner_steps, previous)
        needed = self._task_bytes(plan)
        if needed > limits.TASK_BYTES:
            raise InputError(
                f"One task would need {needed / 2**30:.1f} GiB of memory for {n:,} steps, and the limit is "
                f"{limits.TASK_BYTES // 2**30} GiB. Shorten time.end, or ask for fewer output times."
            )
        return plan

    def first_plan(self) -> Grids:
        return self._first_grids

    @cached_property
    def _first_grids(self) -> Grids:
        if (levels := len(self.problem.system.rho)) > limits.DENSE_LEVELS:
            raise InputError(
                f"The model has {levels} levels, and the limit of the SSE is {limits.DENSE_LEVELS}. Use "
                'sampling.method = "histories".'
            )
        if self.method.step is not None:
            return self._within_limits(*steps.steps_within(self.problem, self.method.step, self.goal.bias))
        n = steps.automatic_steps(self.problem, steps.estimated_steps(self.problem, self.goal.bias))
        return self._within_limits(n, n // 2)

    def allows(self, plan: Grids) -> bool:
        if self.method.step is None:
            return steps.is_trustworthy(self.problem, plan.steps)
        return self.problem.end / plan.steps <= self.method.step * (1 + 1e-6)

    def refined(self, plan: Grids, assessment: Assessment) -> Grids | None:
        excess = assessment.refinement("step")
        if self.method.step is not None or not excess:
            return None
        n = steps.finer_steps(self.problem, plan.steps, excess)
        try:
            return self._within_limits(n, n // 2, plan)
        except InputError:
            return None

    def batch_size(self, plan: Grids) -> int:
        return plan.batch

    def cost(self, plan: Grids) -> Cost:
        seconds = SECONDS_PER_BATCH + plan.batch * layout.seconds_per_realization(self.problem, plan.steps)
        return Cost(seconds, self._task_bytes(plan), plan.steps)

    def expected_seconds(self) -> float:
        plan = self.first_plan()
        batches = (USUAL_SPREAD / (self.request.tolerance or 1)) ** 2 / plan.batch
        return max(batches, self.first_round(plan)) * self.cost(plan).seconds

    def gives_up(self, plan: Grids, assessment: Assessment, needed: float, cap: int) -> bool:
        done = assessment.estimate.realizations // plan.batch
        if not assessment.is_wild or done < ROUNDS_BEFORE_GIVING_UP * self.first_round(plan):
            return False
        if self.request.tolerance is None:
            return assessment.stderr * math.sqrt(done / cap) > WIDEST_STDERR
        within_reach = MAX_NEEDED_OVER_CAP * cap if self.request.realizations else MAX_NEEDED_REALIZATIONS / plan.batch
        return needed > within_reach or done > ROUNDS_BEFORE_GIVING_UP * needed

    def _error_per_difference(self, plan: Grids) -> float:
        """Return the step's error as a multiple of (partner − result), from how it falls when the step is halved."""
        coarser_step = self.problem.end / min(plan.steps, plan.partner_steps)
        if self.is_scaling:
            fall = 2  # q1 jumps at t = 0, which leaves an error of first order
        elif steps.highest_cutoff(self.problem) * coarser_step <= RESOLVED_MEMORY:
            fall = 4
        else:
            fall = 3  # as measured
        return 1 / (fall - 1) if plan.partner_steps < plan.steps else -fall / (fall - 1)

    def estimate(self, plan: Grids, tally: Tally) -> Estimate:
        values, biases = tally.values, {}
        with np.errstate(all="ignore"):
            change, stderr = values.controlled()
            for name, check in tally.checks.items():
                factor = self._error_per_difference(plan) if name == "step" else 1.0
                difference, noise = check.controlled()
                biases[name] = np.stack([factor * difference, abs(factor) * noise])
            measured, unseen = biases["step"][0], interpolation_error(self.problem, plan.steps)
            biases["step"][0] = measured + np.copysign(unseen, measured)
            shifts = tally.jackknife_shifts()
            return Estimate(
                self.name,
                realizations=tally.batches * plan.batch,
                samples=values.count,
                mean=self.problem.diagonal_readout.of_state(self.problem.diagonal.rho) + change,
                stderr=stderr,
                jackknife=(shifts - values.slope * shifts[..., :1]).astype(np.float32),
                biases=biases,
                settings=self._settings(plan),
                monitors={"trace": np.stack([1 + values.mean[:, 0], values.stderr[:, 0]])},
                sums=tally.sums,
            )

    def _settings(self, plan: Grids) -> dict[str, float]:
        return {"step": self.problem.end / plan.steps}

    def _tests(self, estimate: Estimate) -> list[Test]:
        w, w_squared = estimate.sums["tails"].T  # Σw and Σw², where w = 1 + |sample|²
        trace, trace_stderr = estimate.monitors["trace"]
        outweighed = "a few realizations outweigh the rest, so the error bars mean nothing."
        too_wide = f"the standard error exceeds {WIDEST_STDERR}."
        return [
            Test(
                is_finite(estimate) & np.isfinite(w_squared),
                f"realizations overflow. {_SHORTER}",
                may_be_chance=True,
            ),
            Test(w**2 >= FEWEST_EFFECTIVE * w_squared, f"{outweighed} {_SHORTER}", may_be_chance=True),
            Test(is_narrow(estimate, self.goal), f"{too_wide} {_SHORTER}", may_be_chance=True),
            Test(
                np.abs(trace - 1) <= CERTAIN * trace_stderr + TRACE_SLACK,
                f"the mean trace leaves 1, so rare realizations are being missed. {_SHORTER}",
            ),
            Test(
                is_in_range(estimate, self.goal),
                'a population leaves [0, 1]. Use sampling.method = "sse" and the automatic step.',
            ),
        ]

    def _budget_advice(self, estimate: Estimate) -> str:
        shortfall = (estimate.stderr * self.goal.watched).max() / (self.request.tolerance or np.inf)
        each = layout.seconds_per_realization(self.problem, round(self.problem.end / estimate.settings["step"]))
        is_slow = estimate.realizations * shortfall**2 * each > SLOW_SECONDS
        return f"{HISTORIES} is likely to get there sooner." if is_slow else ""

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        step = estimate.settings["step"]
        n = self.problem.end / step
        rounding = ROUNDING_SCATTER * n**0.5 + ROUNDING_DRIFT * n
        aliased, objection = steps.aliased_rate(self.problem, step), ""
        if aliased:
            objection = (
                f"The step {step:.3g} is too coarse to resolve the frequency {aliased:.3g}. Lower or remove time.step."
            )

        def step_advice(error: float) -> str:
            return (
                f"the step {step:.3g} is too coarse, with an error of {error:.2g}. Lower or remove time.step; "
                "if the step was automatic it has met its limit, so shorten time.end."
            )

        return Diagnosis(
            self._tests(estimate),
            objection,
            floor=rounding,
            floor_advice=f"Single precision adds an error of {rounding:.1g} over these steps. Loosen the tolerance, "
            f"or use {HISTORIES}.",
            budget_advice=self._budget_advice(estimate),
            remedy=_SHORTER,
            bias_advice={"step": step_advice},
        )
