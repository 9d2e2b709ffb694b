"""Rules for the number of the SSE's time steps. They only set where the refinement by measured errors starts."""

import math

import numpy as np

from sse_dask import limits
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.models.rates import fastest_beat, fastest_drive_frequency, rates, smooth_stretches
from sse_dask.physics.problems.problem import DynamicsProblem

# What one step may span of each scale. Together they give about USUAL_ERROR on the reference cases.
USUAL_ERROR = 0.002
PHASE_RADIANS = 0.65
TUNNELLING_RADIANS = 0.13
THERMAL_DEPHASING = 0.3
ALPHA_TIMES_MEMORY = 0.33  # α ω_c dt, within the next three limits on ω_c dt
SHORTEST_MEMORY = 0.3
LONGEST_OHMIC_MEMORY = 2.6  # a smooth exponential cutoff forgives a step longer than its memory
LONGEST_MEMORY = 0.7  # a peak or an edge would alias
FEWEST_STEPS = 8

ALIGNMENT_SLACK = 0.1  # of the spacing of aligned counts: how far an automatic count may fall short to be one
MOST_SUBDIVISIONS = 12  # of the smallest gap between outputs, in the search for a grid that holds them all
ON_GRID = 1e-2  # an output within this share of a step from a grid point counts as on it
NEGLIGIBLE_PHASE = 1e-6  # radians, which single precision loses anyway
TRUSTWORTHY = 0.8  # a number of steps is trusted from this share of the coarsest automatic one
AIMED_EXCESS = 0.6  # a finer step aims at this share of the allowed error, so that one restart is enough
LEAST_REFINEMENT = 1.3


def _bath_rate(bath: SingleBath) -> float:
    """Return the number of steps per unit of time that one bath needs."""
    return max(_quantum_rate(bath) if bath.mu else 0.0, _noise_rate(bath) if bath.noise_variance else 0.0)


def _noise_rate(bath: SingleBath) -> float:
    """Return the rate for classical noise, which acts as a hot bath with 2μT = ⟨B²⟩ does."""
    half = bath.noise_variance / 2
    return max(bath.cutoff / LONGEST_MEMORY, min(np.pi * half / bath.cutoff, math.sqrt(half)) / THERMAL_DEPHASING)


def _quantum_rate(bath: SingleBath) -> float:
    alpha = bath.mu / (2 * bath.cutoff)
    longest = LONGEST_OHMIC_MEMORY if bath.is_ohmic else LONGEST_MEMORY
    memory = bath.cutoff / np.clip(ALPHA_TIMES_MEMORY / alpha, SHORTEST_MEMORY, longest)
    # The bath dephases at the first rate, or at the second if it is hotter than its cutoff.
    thermal = min(2 * np.pi * alpha * bath.temperature, math.sqrt(bath.mu * bath.temperature))
    return max(memory, thermal / THERMAL_DEPHASING)


def highest_cutoff(problem: DynamicsProblem) -> float:
    return max(bath.cutoff for bath, _ in problem.diagonal.felt_baths)


def estimated_steps(problem: DynamicsProblem, error: float) -> float:
    """Estimate from the problem's time scales how many steps give a discretization error of about ``error``."""
    tunnelling, phase = rates(problem.diagonal, problem.end)
    sharper = math.sqrt(USUAL_ERROR / min(error, 2 * USUAL_ERROR))  # the error falls as dt²
    rate = max(tunnelling / TUNNELLING_RADIANS, phase / PHASE_RADIANS, *map(_bath_rate, problem.baths)) * sharper
    # Interpolation cannot follow the first moments of dephasing unless the step does.
    earliest = problem.times[problem.times > 0][0]
    early_rate = min(2 / earliest, 2 * highest_cutoff(problem))
    return max(FEWEST_STEPS, problem.end * max(rate, early_rate))


def interpolated_rate(problem: DynamicsProblem, step: float) -> float:
    """Return the fastest beat in what is reported, if some output has to be interpolated on this grid, and else 0.

    An output just beside a grid point counts too, unless the beat turns by next to nothing on the way there.
    """
    positions = problem.times / step
    offset = np.abs(positions - np.round(positions)).max()
    reported = np.abs(problem.diagonal_readout.operators).any(0)
    beat = fastest_beat(
        problem.diagonal, reported, smooth_stretches(problem.diagonal, problem.end)
    ).max() + fastest_drive_frequency(problem.diagonal, problem.end, 0.0)
    return 0.0 if offset < ON_GRID and offset * step * beat < NEGLIGIBLE_PHASE else float(beat)


def aliased_rate(problem: DynamicsProblem, step: float) -> float:
    """Return a frequency that this step aliases, or 0. With aliasing, two grids can agree and both be wrong."""
    modes = [frequency for bath, _ in problem.diagonal.felt_baths for frequency in bath.density.undamped]
    rate = max(*rates(problem.diagonal, problem.end), interpolated_rate(problem, step), *modes)
    return rate if rate * step > np.pi else 0.0


def _intervals(times: np.ndarray, end: float) -> int | None:
    """Return the number of equal intervals whose ends hold all these times, or None if no modest number does."""
    gap = np.diff(np.union1d(times, [0, end])).min()
    for parts in range(1, MOST_SUBDIVISIONS + 1):
        if end * parts > (limits.STEPS + 0.5) * gap:
            break
        count = round(end / gap * parts)
        positions = times / end * count
        if np.abs(positions - np.round(positions)).max() < ON_GRID / 10:
            return count
    return None


def aligned(problem: DynamicsProblem, wanted: float, multiple: int, slack: float = 1e-9) -> int:
    """Return about ``wanted`` steps, or up to twice as many, to put the outputs and the drive's corners on the grid."""
    unit = multiple
    for marks in (np.union1d(problem.times, problem.diagonal.corners(problem.end)), problem.times):
        count = _intervals(marks, problem.end)
        if count is not None and count * multiple <= 2 * wanted:
            unit = count * multiple
            break
    return max(1, math.ceil(wanted / unit - slack)) * unit


def automatic_steps(problem: DynamicsProblem, wanted: float) -> int:
    """Return an even number of steps, whose half also holds the output times or is fine enough to interpolate them."""
    steps = aligned(problem, wanted, 2, ALIGNMENT_SLACK)
    needed = problem.end * interpolated_rate(problem, 2 * problem.end / steps) / PHASE_RADIANS
    return steps if needed <= steps else aligned(problem, needed, 2, ALIGNMENT_SLACK)


def steps_within(problem: DynamicsProblem, step: float, error: float) -> tuple[int, int]:
    """Return the numbers of steps of a grid that keeps within the user's own ``step``, and of its partner."""
    steps = aligned(problem, min(problem.end / step, 1e30), 1)
    # A coarser partner is cheaper and less noisy, but says nothing if it misses a scale or an output time.
    half_is_aligned = steps % 2 == 0 and aligned(problem, steps // 2, 1) == steps // 2
    can_halve = half_is_aligned and steps >= estimated_steps(problem, error)
    return steps, steps // 2 if can_halve else 2 * steps


def is_trustworthy(problem: DynamicsProblem, steps: int) -> bool:
    """Return whether the step is fine enough for its measured error to guide the refinement, as an automatic one is."""
    for_beats = problem.end * interpolated_rate(problem, problem.end / steps) / PHASE_RADIANS
    return steps >= TRUSTWORTHY * max(estimated_steps(problem, np.inf), for_beats)


def finer_steps(problem: DynamicsProblem, steps: int, excess: float) -> int:
    """Return a larger number of steps, for a grid whose error is ``excess`` times too large."""
    # A step as long as the bath's memory aliases its spectrum. That error falls exponentially, so halving is enough.
    most = 2 if highest_cutoff(problem) * problem.end / steps > LONGEST_MEMORY else 4
    factor = np.clip(math.sqrt(excess / AIMED_EXCESS), LEAST_REFINEMENT, most)
    finer = automatic_steps(problem, steps * factor)
    return finer if finer > steps else 2 * steps
