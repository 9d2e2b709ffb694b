"""The array's equilibrium: one spin whose magnetization m solves m = ⟨σz⟩(ε − 2 K_r m).

Let y be the size of the bias that a spin feels, and c(y) = |⟨σz⟩| / y, which at y = 0 is the susceptibility. Then
y = |ε| + 2 K_r y c(y). Chains run at three values of y, and the plan closes in on the solution. Between them 1/c² is
interpolated in y², which is a straight line for a cold spin without a bath.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sse_dask.methods.equilibrium.solver import ChainSolver, Length
from sse_dask.methods.solver import Plan, Report
from sse_dask.physics.models.hamiltonians import MeanFieldSpin
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate, group_factor
from sse_dask.statistics.tally import GROUPS, Tally

NARROWING = 3  # the bracket shrinks by this factor when the interpolation's error is too large
MOST_BRACKETS = 16
ORDERING_STDERRS = 2.5  # the susceptibility is raised by so many, to see whether the array might order after all
MOST_SECONDS = 600  # a point without a cap is given up if it seems to need more. At the transition no count is enough


@dataclass(frozen=True)
class Bracket(Length):
    """The plan for the array: the chains' length, and the range of the felt bias y in which they run."""

    low: float
    high: float
    number: int  # of brackets so far


class MeanFieldSolver(ChainSolver[Bracket]):
    """The solver for the array's thermal state, which narrows a bracket around the self-consistent bias."""

    plan_type: ClassVar[type[Plan]] = Bracket
    settings: ClassVar[dict[str, Report]] = ChainSolver.settings | {
        "mean_field": Report("bias that a spin feels", "energy")
    }
    biases: ClassVar[dict[str, Report]] = ChainSolver.biases | {
        "interpolation": Report("the populations' error from interpolating to the self-consistent bias")
    }

    @property
    def _K_r(self) -> float:
        model = self.problem.model
        assert isinstance(model, MeanFieldSpin)
        return model.K + model.induced

    @property
    def _bias_range(self) -> tuple[float, float]:
        """The range in which y can lie, given that 0 ≤ |m| ≤ 1."""
        applied_bias = abs(self.problem.bias)
        return max(applied_bias + 2 * min(self._K_r, 0), 0), applied_bias + 2 * max(self._K_r, 0)

    def first_plan(self) -> Bracket:
        length, (low, high) = self._first_length(), self._bias_range
        if high == low:  # the solution is known, and any bracket that starts there will do
            high += self.problem.bath.temperature + low
        return Bracket(length.sweeps, length.burn_in, low, high, 1)

    def _biases(self, plan: Bracket) -> Sequence[float]:
        """Return the three biases at which the chains run. They are negative, so that ⟨σz⟩ is positive."""
        return (0.0 - np.linspace(plan.low, plan.high, 3)).tolist()

    def describe(self, plan: Bracket) -> str:
        return f"{super().describe(plan)} at biases from {plan.low:.3g} to {plan.high:.3g}"

    def refined(self, plan: Bracket, assessment: Assessment) -> Bracket | None:
        longer = super().refined(plan, assessment)
        if longer is not None or not assessment.sound or plan.number >= MOST_BRACKETS:
            return longer
        y, half = abs(assessment.estimate.settings["mean_field"]), (plan.high - plan.low) / 2
        is_outside = abs(y - plan.low - half) > 1.5 * half
        if not is_outside and not assessment.refinement("interpolation"):
            return None
        half = 2 * half if is_outside else half / NARROWING
        half = min(half, y) or half  # so that the middle node is the solution
        return replace(plan, low=max(y - half, 0.0), high=y + half, number=plan.number + 1)

    def gives_up(self, plan: Bracket, assessment: Assessment, needed: float, cap: int) -> bool:
        is_hopeless = self.request.realizations is None and needed * self.cost(plan).seconds > MOST_SECONDS
        return is_hopeless or super().gives_up(plan, assessment, needed, cap)

    def _self_consistent_bias(self, c: Callable[[float], float]) -> float:
        """Return the stable self-consistent y. Since c falls with y there is just one, and bisection finds it."""
        low, high = self._bias_range
        applied_bias = abs(self.problem.bias)
        if applied_bias == 0 and 2 * self._K_r * c(0.0) <= 1:
            return 0.0
        while high - low > 1e-12 * high:
            middle = (low + high) / 2
            if middle * (1 - 2 * self._K_r * c(middle)) < applied_bias:
                low = middle
            else:
                high = middle
        return high

    def _array_channels(
        self, plan: Bracket, nodes: np.ndarray, degree: int, boost: float = 1.0
    ) -> tuple[np.ndarray, float]:
        """Return the array's channels and y, from one spin's channels at the ``nodes`` (3, C).

        ``degree`` is that of the interpolation, and ``boost`` multiplies c.
        """
        index = {name: int(numbers.flat[0]) for name, numbers in self.problem.channels.index.items()}
        y_nodes = np.linspace(plan.low, plan.high, 3)
        c_nodes = nodes[:, index["susceptibility"]].copy()
        c_nodes[y_nodes > 0] = nodes[y_nodes > 0, index["sz"]] / y_nodes[y_nodes > 0]

        def interpolated(values: np.ndarray, y: float) -> float:
            return _polynomial((y_nodes / plan.high) ** 2, values, (y / plan.high) ** 2, degree)

        def c(y: float) -> float:
            return boost / np.sqrt(max(interpolated(c_nodes**-2.0, y), np.finfo(float).tiny))

        y = self._self_consistent_bias(c)
        m = min(y * c(y), 1.0) * (-1 if self.problem.bias > 0 else 1)
        chi = interpolated(nodes[:, index["susceptibility"]], y)
        sx = interpolated(nodes[:, index["sx"]], y)
        return np.array([sx, m, m**2, (1 + m) / 2, (1 - m) / 2, m**2, m**4, chi / (1 - 2 * self._K_r * chi)]), y

    @np.errstate(all="ignore")
    def estimate(self, plan: Bracket, tally: Tally) -> Estimate:
        spin = super().estimate(plan, tally)
        mean, y = self._array_channels(plan, spin.mean, 2)

        def shifts(degree: int, centre: np.ndarray) -> np.ndarray:
            return np.array(
                [self._array_channels(plan, spin.mean + moved, degree)[0] - centre for moved in spin.jackknife]
            )

        def scatter(moves: np.ndarray) -> np.ndarray:
            return np.sqrt((moves**2).sum(0) * (GROUPS - 1) / GROUPS) * group_factor(min(spin.samples, GROUPS))

        linear = self._array_channels(plan, spin.mean, 1)[0]
        moves = shifts(2, mean)
        stderr, noise = scatter(moves), scatter(shifts(1, linear) - moves)
        stderr = np.hypot(stderr, self._sx_error_floor(plan, 2 * tally.batches))
        if y == 0:  # every replica gives m = 0, also where the array is within its error of ordering
            relative = spin.stderr[0, -1] / spin.mean[0, -1]
            ordering = self._array_channels(plan, spin.mean, 2, 1 + ORDERING_STDERRS * relative)[0]
            stderr[:-1] = np.maximum(stderr, np.abs(ordering - mean) / ORDERING_STDERRS)[:-1]
        return replace(
            spin,
            samples=min(spin.samples, GROUPS),  # the errors come from the groups
            mean=mean[None],
            stderr=stderr[None],
            jackknife=moves[:, None].astype(np.float32),
            biases=spin.biases | {"interpolation": np.stack([linear - mean, noise])[:, None]},
            settings=spin.settings | {"mean_field": y if self.problem.bias > 0 else 0.0 - y},
        )

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        def advice(error: float) -> str:
            return (
                f"the self-consistent bias is not found, which leaves an error of {error:.2g}. Move off the transition."
            )

        near = "Near the array's transition the errors are magnified without bound."
        return replace(super().diagnose(estimate), bias_advice={"interpolation": advice}, budget_advice=near)


def _polynomial(x: np.ndarray, values: np.ndarray, at: float, degree: int) -> float:
    """Evaluate at ``at`` the parabola through three points, or for degree 1 the line through the nearest two.

    Outside the points, the parabola is continued by its tangent.
    """
    slopes = np.diff(values) / np.diff(x)
    near = 0 if at < x[1] else 1
    line = values[near] + slopes[near] * (at - x[near])
    if degree == 1:
        return float(line)
    curvature = (slopes[1] - slopes[0]) / (x[2] - x[0])
    inside = min(max(at, x[0]), x[2])
    bend = (inside - x[near]) * (inside - x[near + 1]) + (at - inside) * (2 * inside - x[near] - x[near + 1])
    return float(line + curvature * bend)
