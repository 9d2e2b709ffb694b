"""What the methods that use a propagator share: the question of a problem, and the control of the time step."""

import numpy as np

from sse_dask.methods.solver import Report
from sse_dask.physics.inputs.values import scanned_values
from sse_dask.physics.problems.channels import Channels
from sse_dask.physics.problems.control import ControlProblem
from sse_dask.physics.problems.maps import MapProblem
from sse_dask.physics.problems.periodic import PeriodicProblem
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.physics.problems.responses import CorrelationProblem, SpectrumProblem
from sse_dask.physics.problems.spectroscopy import (
    AbsorptionProblem,
    CoherenceProblem,
    MultitimeProblem,
    Spectrum2DProblem,
)
from sse_dask.questions import lines
from sse_dask.questions.dynamics import CorrelationQuestion, DynamicsQuestion
from sse_dask.questions.heat import HeatQuestion, SteadyHeatQuestion
from sse_dask.questions.interface import Answer, Question
from sse_dask.questions.maps import FidelityQuestion, MapQuestion
from sse_dask.questions.periodic import PeriodicHeatQuestion, PeriodicQuestion
from sse_dask.questions.sequences import Coherence, Multitime, OperatorSequence, ThirdOrder, operation
from sse_dask.questions.spectroscopy import SequenceQuestion, Spectrum2DQuestion, SteadySequenceQuestion
from sse_dask.questions.steady_state import SpectrumQuestion, SteadyCorrelationQuestion, SteadyStateQuestion
from sse_dask.statistics.assessment import UNWATCHED_SLACK, Assessment
from sse_dask.statistics.estimate import Estimate

USUAL_STEP_ERROR = 3e-4  # at one radian in the longer of two steps
STEP_SHARE = 0.25  # of the allowed systematic error, which the step aims at
MOST_RADIANS = 1.2

STEP = Report("time step", "1/energy")
WINDOW = Report("time in which the steady state is reached", "1/energy")
NOT_LINEAR = "The array's equation is not linear. Use equilibrate, or simulate it to late times."
NEGATIVE = (
    "The spectrum is mostly negative, as for an inverted system. If that is not meant, give as the dipole the operator "
    "that excites the system, such as σ₊."
)


def sequence_of(problem: DynamicsProblem) -> OperatorSequence | None:
    """Return the operations that follow the wait of a problem, if it is about those."""
    if isinstance(problem, CoherenceProblem):
        return Coherence(problem.system.attached[0], problem.labels)
    if not isinstance(problem, MultitimeProblem):
        return None
    (measured, *operators), delays = problem.system.attached, [np.array(scanned_values(d)) for d in problem.delays]
    operations = list(map(operation, operators, problem.sides))
    return Multitime(operations, delays, measured, is_constant=problem.system.bare.is_constant)


def third_order(problem: Spectrum2DProblem) -> ThirdOrder:
    return ThirdOrder(problem.raising, problem.waiting_times, np.array(problem.omega_1), np.array(problem.omega_3))


def question_of(problem: DynamicsProblem, end: float, fast: float) -> Question:
    """Return the question that answers a problem. A steady state is sought until ``end``."""
    system, heat = problem.system, problem.heat
    match problem:
        case MapProblem():
            return MapQuestion(len(system.rho), problem.times, fast)
        case ControlProblem(objective=(starts, targets)):
            return FidelityQuestion(targets, starts, problem.times, fast)
        case MultitimeProblem(wait=wait) | CoherenceProblem(wait=wait) if sequence := sequence_of(problem):
            if wait is None:
                return SteadySequenceQuestion(system, end, fast, sequence)
            return SequenceQuestion(sequence, wait, fast)
        case Spectrum2DProblem():
            return Spectrum2DQuestion(system, end, fast, third_order(problem))
        case SpectrumProblem():
            return SpectrumQuestion(system, end, fast, system.attached[0], problem.maps, problem.labels)
        case CorrelationProblem(wait=None):
            return SteadyCorrelationQuestion(system, end, fast, system.attached[0], problem.maps, problem.labels)
        case CorrelationProblem(wait=float(wait)):
            return CorrelationQuestion(system.attached[0], system.attached[1], wait, problem.labels, fast)
    operators = problem.readout.operators
    if isinstance(problem, PeriodicProblem):
        if heat is None:
            return PeriodicQuestion(system, end, fast, operators, problem.times)
        return PeriodicHeatQuestion(end, fast, operators, problem.times, heat)
    if problem.is_steady:
        if heat is None:
            return SteadyStateQuestion(system, end, fast, operators)
        return SteadyHeatQuestion(end, fast, operators, heat)
    if heat is None:
        return DynamicsQuestion(operators, problem.times, fast)
    return HeatQuestion(operators, problem.times, fast, heat)


def step_difference(longer: Answer, shorter: Answer) -> np.ndarray:
    """Return what longer steps change, to first order in their error.

    Steps damp a little, and a periodic state weighs that against the true damping, however weak. Once the steps
    dominate, their length no longer changes the state, but it still changes the lifetime of a start. With x for that
    relative change, the difference has been saturated by about 1 + x, and terms of the order x² are unknown.
    """
    difference = longer.values - shorter.values
    if "lifetime" not in shorter.notes:
        return difference
    change = np.abs(np.log(longer.notes["lifetime"] / shorter.notes["lifetime"]))
    return np.abs(difference) * np.exp(change) + np.expm1(change) ** 2


def radians_for(error: float, most: float = MOST_RADIANS) -> float:
    """Return the phase of the longer step that usually leaves a safe share of this error, or ``most`` if it is less."""
    return float(f"{min((STEP_SHARE * error / USUAL_STEP_ERROR) ** 0.25, most):.3g}")


def shortening(assessment: Assessment) -> float:
    """Return the factor by which the step has to shrink, which is 1 if its error meets the goal."""
    return shortening_for(max(assessment.excess("step"), assessment.refinement("step")))


def shortening_for(excess: float) -> float:
    return max((STEP_SHARE / excess) ** 0.25, 0.25) if excess >= 1 else 1.0


def spread_over_channels(problem: DynamicsProblem, error: np.ndarray, channels: Channels | None = None) -> np.ndarray:
    """Return the step's error with each channel but the trace given at least a share of the largest at its output.

    A short pulse may take only a few steps. The two step sizes can then agree by chance in one channel.
    ``channels`` replaces the problem's own, if the sizes of its variables have been measured.
    """
    least = (error * (channels or problem.channels).natural_scale).max(1, keepdims=True) / UNWATCHED_SLACK
    is_trace = np.arange(problem.channels.count) < problem.is_about_rho
    return np.where(is_trace, error, np.maximum(error, least))


def step_advice(error: float) -> str:
    return f"the finest step that is allowed leaves an error of {error:.2g}. Shorten time.end."


def remark(problem: DynamicsProblem, estimate: Estimate) -> str:
    """Return where a spectrum has its weight, if it was asked for at other frequencies, or why it may be negative."""
    if isinstance(problem, AbsorptionProblem | Spectrum2DProblem):
        values = problem.channels.variable(problem.headline, estimate.mean)
        if -values.min() > 2 * values.max():
            return NEGATIVE
    if "peaks" not in estimate.sums:
        return ""
    peaks = estimate.sums["peaks"] / estimate.realizations
    if isinstance(problem, AbsorptionProblem):  # its peak at ω ≤ 0 only mirrors the one at ω > 0
        peaks = peaks[1:]
    return lines.remark(peaks, problem.labels, estimate.mean)
