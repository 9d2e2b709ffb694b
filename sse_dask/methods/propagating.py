"""What the methods that use a propagator share: the question of a problem, and the control of the time step."""

import numpy as np

from sse_dask.methods.solver import Report
from sse_dask.physics.problems.channels import Channels
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.physics.problems.responses import CorrelationProblem, SpectrumProblem
from sse_dask.questions import lines
from sse_dask.questions.dynamics import CorrelationQuestion, DynamicsQuestion
from sse_dask.questions.heat import HeatQuestion, SteadyHeatQuestion
from sse_dask.questions.interface import Question
from sse_dask.questions.steady_state import SpectrumQuestion, SteadyCorrelationQuestion, SteadyStateQuestion
from sse_dask.statistics.assessment import UNWATCHED_SLACK, Assessment
from sse_dask.statistics.estimate import Estimate

USUAL_STEP_ERROR = 3e-4  # at one radian in the longer of two steps
STEP_SHARE = 0.25  # of the allowed systematic error, which the step aims at
MOST_RADIANS = 1.2

STEP = Report("time step", "1/energy")
WINDOW = Report("time in which the steady state is reached", "1/energy")
NOT_LINEAR = "The array's equation is not linear. Use equilibrate, or simulate it to late times."


def question_of(problem: DynamicsProblem, end: float, fast: float) -> Question:
    """Return the question that answers a problem. A steady state is sought until ``end``."""
    system = problem.system
    if problem.heat is not None:
        if problem.is_steady:
            return SteadyHeatQuestion(end, fast, problem.readout.operators, problem.heat)
        return HeatQuestion(problem.readout.operators, problem.times, fast, problem.heat)
    if not isinstance(problem, CorrelationProblem | SpectrumProblem):
        if problem.is_steady:
            return SteadyStateQuestion(system, end, fast, problem.readout.operators)
        return DynamicsQuestion(problem.readout.operators, problem.times, fast)
    a, b = system.attached
    if isinstance(problem, SpectrumProblem):
        return SpectrumQuestion(system, end, fast, a, b, problem.labels)
    if problem.wait is None:
        return SteadyCorrelationQuestion(system, end, fast, a, b, problem.labels)
    return CorrelationQuestion(a, b, problem.wait, problem.labels, fast)


def radians_for(error: float, most: float = MOST_RADIANS) -> float:
    """Return the phase of the longer step that usually leaves a safe share of this error, or ``most`` if it is less."""
    return float(f"{min((STEP_SHARE * error / USUAL_STEP_ERROR) ** 0.25, most):.3g}")


def shortening(assessment: Assessment) -> float:
    """Return the factor by which the step has to shrink, which is 1 if its error meets the goal."""
    excess = max(assessment.excess("step"), assessment.refinement("step"))
    return max((STEP_SHARE / excess) ** 0.25, 0.25) if excess >= 1 else 1.0


def spread_over_channels(problem: DynamicsProblem, error: np.ndarray, channels: Channels | None = None) -> np.ndarray:
    """Return the step's error with each channel but the trace given at least a share of the largest at its output.

    A short pulse may take only a few steps. The two step sizes can then agree by chance in one channel.
    ``channels`` replaces the problem's own, if the sizes of its variables have been measured.
    """
    least = (error * (channels or problem.channels).natural_scale).max(1, keepdims=True) / UNWATCHED_SLACK
    is_trace = np.arange(problem.channels.count) < (0 if problem.probes else 1)
    return np.where(is_trace, error, np.maximum(error, least))


def step_advice(error: float) -> str:
    return f"the finest step that is allowed leaves an error of {error:.2g}. Shorten time.end."


def remark(problem: DynamicsProblem, estimate: Estimate) -> str:
    """Return where a spectrum has its weight, if it was asked for at other frequencies."""
    if "peaks" not in estimate.sums:
        return ""
    return lines.remark(estimate.sums["peaks"] / estimate.realizations, problem.labels, estimate.mean)
