"""Deciding how far an estimate can be trusted, and whether it has met its goal."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.invariants import invariants, widest_at, widths
from sse_dask.statistics.verdict import Goal, Verdict

FLAGGED_BIAS = 0.01  # without a tolerance, a smaller systematic error is only reported
# The tolerance applies to the *watched* variables. In any variable, all systematic errors together may be this many
# times what a single one may add to a watched variable.
UNWATCHED_SLACK = 4
# The share of the allowed systematic error that ``Diagnosis.floor`` may take. A larger one leaves too little for the
# measured errors.
LARGEST_FLOOR = 0.8
# A systematic error is measured with noise. These are the standard errors by which it must exceed a limit:
BEYOND_DOUBT = 4.5  # enough to rule out chance among thousands of outputs and channels
LIKELY = 2.5  # enough once the statistical error is met, and sampling would go on only to measure this one
# An error that measures over its limit, and is surely above this share of it, will not shrink with more samples.
NEAR_LIMIT = 0.7


def leading(passed: np.ndarray) -> int:
    """Return the number of true values before the first false one."""
    return int(np.argmin(np.r_[passed, False]))


def _as_numbers(values: np.ndarray) -> np.ndarray:
    """Return ``np.nan_to_num`` of the values, and do so quickly if they are all finite."""
    return values if np.isfinite(values).all() else np.nan_to_num(values)


class Assessment:
    """The comparison of an estimate with its goal, from which the status of a point follows.

    Three nested counts of the first outputs say how far the estimate holds:

    - ``sound`` outputs pass every test of the method's diagnosis.
    - ``usable`` outputs also satisfy the invariants of a state. There are none if the method objects to the estimate.
    - The verdict *trusts* the usable outputs whose systematic errors also fit the goal.

    ``is_wild`` says that the estimate fails a test which it might still pass with more samples. ``opening(n)`` begins a
    sentence about what follows the first n outputs, as in "After t = 3, ".
    """

    def __init__(self, estimate: Estimate, goal: Goal, diagnosis: Diagnosis, opening: Callable[[int], str]) -> None:
        self.estimate, self.goal, self.diagnosis, self.opening = estimate, goal, diagnosis, opening
        self.outputs = len(estimate.mean)
        self.sound = min((leading(test.passed) for test in diagnosis.tests), default=self.outputs)
        # The systematic error of each cause as the dataset reports it: the largest up to each output.
        self.systematic = {
            name: np.maximum.accumulate(np.hypot(bias, diagnosis.noise_margin * _as_numbers(noise)))
            for name, (bias, noise) in estimate.biases.items()
        }
        at_last = (errors[max(self.sound - 1, 0)] for errors in self.systematic.values())
        self.invariants = invariants(estimate, goal, sum(at_last, np.array(diagnosis.floor)), diagnosis.remedy)
        self.tests = diagnosis.tests + self.invariants
        self.is_wild = any(test.may_be_chance and not test.passed.all() for test in self.tests)
        self.stderr = float(np.nan_to_num((estimate.stderr * goal.watched).max(), nan=np.inf, posinf=np.inf))
        self.width = float(np.nan_to_num(widths(estimate, goal).max(), nan=np.inf, posinf=np.inf))

        # Each measured systematic error is allowed what the floor leaves of the goal.
        self.is_too_fine = goal.tolerance is not None and diagnosis.floor > LARGEST_FLOOR * goal.bias
        self.allowed = goal.bias
        if goal.tolerance is not None and not self.is_too_fine:
            self.allowed -= diagnosis.floor

    @cached_property
    def usable(self) -> int:
        """The number of leading outputs whose error bars are valid, whatever the goal."""
        return 0 if self.diagnosis.objection else min([self.sound, *(leading(test.passed) for test in self.invariants)])

    @property
    def shortfall(self) -> float:
        """The factor by which the statistical errors have yet to fall. It is 0 without a tolerance.

        If ``is_wild``, the error bars may grow with more samples, so only the watched variables count then.
        """
        tolerance = self.goal.tolerance
        if tolerance is None:
            return 0.0
        return min(max(self.stderr / tolerance, 0.0 if self.is_wild else self.width / widest_at(tolerance)), 1e100)

    @property
    def check_shortfall(self) -> float:
        """The factor by which the noise of the checks has yet to fall, to fit under the limit on all variables."""
        noise = sum(np.nan_to_num(pair[1, : self.sound]) for pair in self.estimate.biases.values())
        largest = LIKELY * np.max(noise * self.goal.everything, initial=0)
        return 0.0 if self.goal.tolerance is None else float(largest) / (UNWATCHED_SLACK * self.goal.bias)

    def bias(self, name: str, weights: np.ndarray, *, less: float = 0.0) -> np.ndarray:
        """Return the largest weighted systematic error of the cause ``name`` at each sound output.

        Each error is first reduced by ``less`` times its own standard error.
        """
        bias, noise = self.estimate.biases[name][:, : self.sound]
        return _as_numbers((np.abs(bias) - less * noise) * weights).max(1)

    def excess(self, name: str) -> float:
        """Return the ratio of the measured systematic error to the allowed one. Noise can only raise it."""
        return float(self.bias(name, self.goal.watched).max(initial=0)) / self.allowed

    @property
    def total_error(self) -> float:
        """The widest error bar of a watched variable."""
        return 2 * self.stderr + sum(map(self.excess, self.estimate.biases)) * self.goal.bias

    @cached_property
    def _largest_by_cause(self) -> dict[str, np.ndarray]:
        """Return each cause's systematic error at each sound output, in the variable where it is largest."""
        weights = self.goal.everything
        return {name: _as_numbers(error[: self.sound] * weights).max(1) for name, error in self.systematic.items()}

    def overall_excess(self) -> np.ndarray:
        """Return the largest total systematic error of any variable at each sound output, divided by its limit.

        With a tolerance, that limit is twice the tolerance.
        """
        whole = sum(self._largest_by_cause.values(), np.full(self.sound, self.diagnosis.floor))
        return whole / (UNWATCHED_SLACK * self.goal.bias)

    def _dominates_total_excess(self, name: str, margin: float) -> np.ndarray:
        """Return where all causes together exceed their limit, if this one is the largest and noise is not to blame."""
        causes, everything, is_over = self._largest_by_cause, self.goal.everything, self.overall_excess() > 1
        if not is_over.any():
            return is_over
        surely = sum(self.bias(cause, everything, less=margin).max(initial=0) for cause in causes)
        is_surely_near = surely + self.diagnosis.floor > NEAR_LIMIT * UNWATCHED_SLACK * self.goal.bias
        is_largest = name == max(causes, key=lambda cause: causes[cause].max(initial=0))
        return is_over & (is_surely_near and is_largest and not self.is_too_fine)

    def too_large(self, name: str, allowed: float) -> np.ndarray:
        """Return for each sound output whether the systematic error certainly, or very likely, exceeds ``allowed``."""
        goal = self.goal
        weights = np.maximum(goal.watched, goal.everything / UNWATCHED_SLACK)
        certain = self.bias(name, weights, less=BEYOND_DOUBT) > allowed
        if name in self.diagnosis.bias_alarms:
            certain |= self.diagnosis.bias_alarms[name][: self.sound]
        if goal.tolerance is None:
            return certain
        margin = BEYOND_DOUBT if self.stderr > goal.tolerance else LIKELY
        measures_over = self.bias(name, goal.watched) > allowed
        is_surely_near = self.bias(name, goal.watched, less=margin) > NEAR_LIMIT * allowed
        return certain | (measures_over & is_surely_near) | self._dominates_total_excess(name, margin)

    def refinement(self, name: str) -> float:
        """Return the factor by which a systematic error has to shrink, or 0 if it need not."""
        if name not in self.estimate.biases or not self.too_large(name, self.allowed).any():
            return 0.0
        weights = np.maximum(self.goal.watched, self.goal.everything / UNWATCHED_SLACK)
        return max(float(self.bias(name, weights, less=1).max()) / self.allowed, 1.0)

    def _unreliable_after(self, trusted: int, reason: str) -> Verdict:
        return Verdict("unreliable", self.opening(trusted) + reason, trusted)

    def _unreliable(self) -> Verdict | None:
        diagnosis = self.diagnosis
        if diagnosis.objection:
            return Verdict("unreliable", diagnosis.objection)
        allowed = FLAGGED_BIAS if self.goal.tolerance is None else self.allowed
        doubts = []
        for name in self.estimate.biases:
            flagged = self.too_large(name, allowed)
            if flagged.any():
                size = float(self.bias(name, self.goal.everything).max())
                advice = diagnosis.bias_advice.get(name)
                doubts.append((leading(~flagged), advice(size) if advice else f"the {name} error is {size:.2g}."))
        doubts += [(leading(test.passed), test.advice) for test in self.tests if not test.passed.all()]
        return self._unreliable_after(*min(doubts, key=lambda doubt: doubt[0])) if doubts else None

    def verdict(self) -> Verdict:
        """Return the status and the advice that the point gets if sampling stops now."""
        tolerance, doubt = self.goal.tolerance, self._unreliable()
        if doubt is not None:
            return doubt
        if tolerance is None:
            return Verdict("complete", self.diagnosis.remark, self.outputs)
        if self.shortfall > 1:
            needed = self.estimate.realizations * self.shortfall**2
            advice = f"The standard error is {self.stderr:.2g}. The tolerance needs about {needed:.2g} realizations."
            if self.stderr <= tolerance:
                advice = (
                    f"A variable that is not watched has an error bar of {self.width:.2g}, which is too wide to mean "
                    f"much. Narrowing it needs about {needed:.2g} realizations."
                )
            return Verdict("budget", f"{advice} {self.diagnosis.budget_advice}".strip(), self.outputs)
        if self.is_too_fine:
            return Verdict("unreliable", self.diagnosis.floor_advice, self.outputs)
        if all(self.excess(name) <= 1 for name in self.estimate.biases) and self.overall_excess().max() <= 1:
            return Verdict("converged", self.diagnosis.remark, self.outputs)
        return Verdict("budget", "The systematic error is not yet measured finely enough. Raise the cap.", self.outputs)
