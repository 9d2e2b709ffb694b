"""How far an estimate can be trusted, and whether it has met its goal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sse_dask.statistics.estimate import Estimate

GOOD = ("converged", "complete")
FEWEST_EFFECTIVE = 20  # samples that must carry the variance for a standard error to mean something
WIDEST_STDERR = 0.25  # of a probability
WIDEST_SCATTER = 0.1  # of a probability between ensembles
DEFAULT_BIAS = 0.002  # aimed at when there is no tolerance
FLAGGED_BIAS = 0.01  # without a tolerance, a smaller bias is only reported
UNWATCHED_SLACK = 4  # other variables may have this many times the bias of the watched ones

_SHORTER = "Shorten time.end to that, or lower the coupling: the spread grows exponentially with both."
_ADVICE = {
    "overflow": f"realizations overflow. {_SHORTER}",
    "tails": f"a few realizations outweigh the rest, so the error bars mean nothing. {_SHORTER}",
    "spread": f"the standard error exceeds {WIDEST_STDERR}. {_SHORTER}",
    "trace": f"the mean trace leaves 1, so rare realizations are being missed. {_SHORTER}",
    "range": 'a population leaves [0, 1]. Use sampling.method = "exact" and the automatic step.',
}
_BIAS_ADVICE = {
    "step": "the step {step:.3g} is too coarse, with an error of {bias:.2g}. Lower or remove time.step; "
    "if the step was automatic it has met its limit, so shorten time.end.",
    "ensemble": "ensembles of {ensemble} bias the result by {bias:.2g} or more, as happens near the separatrix. "
    "Raise sampling.ensemble and sampling.realizations, or shorten time.end.",
}


@dataclass(frozen=True)
class Verdict:
    status: str
    advice: str = ""
    trusted: int = 0  # how many of the first output times can be used


@dataclass(frozen=True, eq=False)
class Goal:
    """Each array gives the weight of every channel in some set of variables."""

    tolerance: float | None
    watched: np.ndarray
    probability: np.ndarray
    everything: np.ndarray
    aliased_rate: Callable[[float], float]  # of a step: a frequency that it cannot resolve, or 0
    rounding: Callable[[float], float]  # of a step: the error that its rounding adds up to

    @property
    def bias(self) -> float:
        """The systematic error to stay under."""
        return DEFAULT_BIAS if self.tolerance is None else self.tolerance / 2


def _leading(good: np.ndarray) -> int:
    return int(np.argmin(np.r_[good, False]))


class Assessment:
    """An estimate held against a goal. Its first ``sound`` times pass every statistical test."""

    def __init__(self, estimate: Estimate, goal: Goal, times: np.ndarray) -> None:
        self.estimate, self.goal, self.times = estimate, goal, times
        mean, stderr, (w, w2) = estimate.mean, estimate.stderr, estimate.tails.T
        with np.errstate(all="ignore"):
            slack = 5 * stderr + 2 * sum(np.abs(bias[0]) for bias in estimate.biases.values())
            outside = np.abs(mean * goal.probability - 0.5) - slack * goal.probability
            passed = {
                "overflow": np.isfinite(mean + stderr).all(1) & np.isfinite(w2),
                "tails": w**2 >= FEWEST_EFFECTIVE * w2,
                "spread": (stderr * goal.probability).max(1) <= WIDEST_STDERR,
                "trace": np.abs(estimate.trace[0] - 1) <= 5 * estimate.trace[1] + 1e-3,
                "range": outside.max(1) <= 0.51,
            }
            self.stderr = float(np.nan_to_num((stderr * goal.watched).max(), nan=np.inf, posinf=np.inf))
        self.sound, self.cause = min(((_leading(good), cause) for cause, good in passed.items()), key=lambda x: x[0])
        self.is_wild = not all(passed[cause].all() for cause in ("overflow", "tails", "spread"))
        self.rounding = goal.rounding(estimate.step)
        self.is_too_fine = goal.tolerance is not None and self.rounding > 0.8 * goal.bias
        self.allowed = goal.bias - (0 if self.is_too_fine or goal.tolerance is None else self.rounding)

    @property
    def usable(self) -> int:
        """How many of the first times have error bars that hold, whatever the goal."""
        return 0 if self.goal.aliased_rate(self.estimate.step) else self.sound

    def bias(self, name: str, weights: np.ndarray, *, less: float = 0.0) -> np.ndarray:
        """At each sound time, the largest systematic error less so many of its own standard errors."""
        bias, noise = self.estimate.biases[name][:, : self.sound]
        return np.nan_to_num((np.abs(bias) - less * noise) * weights).max(1)

    def excess(self, name: str) -> float:
        """The measured systematic error over what is allowed. Noise can only raise it."""
        return float(self.bias(name, self.goal.watched).max(initial=0)) / self.allowed

    @property
    def scatter(self) -> np.ndarray:
        """At each sound time, how far ensembles differ from one another.

        Once they fall into different wells, halving them changes their mean no further, although it is wrong.
        """
        estimate = self.estimate
        stderr = (estimate.stderr[: self.sound] * self.goal.probability).max(1)
        return stderr * np.sqrt(estimate.realizations / estimate.ensemble)

    def too_large(self, name: str, allowed: float) -> np.ndarray:
        """At each sound time, whether the systematic error exceeds ``allowed`` beyond doubt, or as good as."""
        goal = self.goal
        weights = np.maximum(goal.watched, goal.everything / UNWATCHED_SLACK)
        certain = self.bias(name, weights, less=4.5) > allowed
        if name == "ensemble":
            certain |= self.scatter > WIDEST_SCATTER
        if goal.tolerance is None:
            return certain
        # An error that measures just over the limit will not shrink with more samples. Early on, noise must be ruled
        # out firmly. At the end, the alternative is to sample on for the sake of this measure alone.
        firm = self.bias(name, goal.watched, less=4.5 if self.stderr > goal.tolerance else 2.5)
        return certain | ((self.bias(name, goal.watched) > allowed) & (firm > 0.7 * allowed))

    @property
    def is_met(self) -> bool:
        tolerance = self.goal.tolerance
        within = all(self.excess(name) <= 1 for name in self.estimate.biases)
        return tolerance is not None and self.stderr <= tolerance and within

    def _doubt(self, trusted: int, reason: str) -> Verdict:
        opening = f"After t = {self.times[trusted - 1]:.6g}," if trusted else "From the first output time,"
        return Verdict("unreliable", f"{opening} {reason}", trusted)

    def verdict(self) -> Verdict:
        """The status if sampling stops here."""
        estimate, goal, every = self.estimate, self.goal, len(self.times)
        if rate := goal.aliased_rate(estimate.step):
            step = f"The step {estimate.step:.3g} is too coarse"
            return Verdict("unreliable", f"{step} to resolve the frequency {rate:.3g}. Lower or remove time.step.")
        allowed = FLAGGED_BIAS if goal.tolerance is None else self.allowed
        for name in estimate.biases:
            if (flagged := self.too_large(name, allowed)).any():
                bias = self.bias(name, goal.everything).max()
                reason = _BIAS_ADVICE[name].format(step=estimate.step, ensemble=estimate.ensemble, bias=bias)
                return self._doubt(_leading(~flagged), reason)
        if self.sound < every:
            return self._doubt(self.sound, _ADVICE[self.cause])
        if goal.tolerance is None:
            return Verdict("complete", trusted=every)
        if self.is_too_fine and self.stderr <= goal.tolerance:
            advice = f"Single precision adds an error of {self.rounding:.1g} over these steps. Loosen the tolerance."
            return Verdict("unreliable", advice, every)
        if self.is_met:
            return Verdict("converged", trusted=every)
        if self.stderr <= goal.tolerance:
            return Verdict("budget", "The systematic error is not yet measured finely enough. Raise the cap.", every)
        needed = estimate.realizations * (self.stderr / goal.tolerance) ** 2
        advice = f"The standard error is {self.stderr:.2g}. The tolerance needs about {needed:.2g} realizations."
        return Verdict("budget", advice, every)
