"""The conditions that any estimate of a quantum state must satisfy, whichever method made it."""

from collections.abc import Iterator

import numpy as np

from sse_dask.physics.inputs.gates import choi_matrix
from sse_dask.physics.problems.channels import Channels
from sse_dask.physics.problems.maps import MAP
from sse_dask.statistics.diagnosis import CERTAIN, Test, is_finite
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.verdict import Goal

ROUNDING = 1e-9
WIDEST_BAR = 0.5  # as a share of the variable's own size
WIDEST_BAR_AT_TOLERANCE = 0.1
FEW_SAMPLES = 6  # with n samples, 2 + FEW_SAMPLES/n approximates Student's factor for a two-sigma interval


def _density_matrices(channels: Channels, mean: np.ndarray, error: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the matrices (T, ..., d, d) that must be positive, each with the errors of its elements.

    A model that does not report ρ still has its populations, and the reduced state of each spin.
    """
    if "rho" in channels.index:
        yield channels.variable("rho", mean), channels.error("rho", error)
        return
    yield channels.variable("population", mean)[..., None, None], channels.error("population", error)[..., None, None]
    paulis = {"sx": [[0, 1], [1, 0]], "sy": [[0, -1j], [1j, 0]], "sz": [[1, 0], [0, -1]]}
    known = [(name, np.array(pauli) / 2) for name, pauli in paulis.items() if name in channels.index]
    if known:
        yield (
            np.eye(2) / 2 + sum(channels.variable(name, mean)[..., None, None] * pauli for name, pauli in known),
            np.sum([channels.error(name, error)[..., None, None] * np.abs(pauli) for name, pauli in known], 0),
        )


def _is_positive(rho: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return for each output whether errors of this size can account for every negative eigenvalue."""
    values, vectors = np.linalg.eigh(rho)
    reach = ((error @ np.abs(vectors)) * np.abs(vectors)).sum(-2)
    return (values + reach >= 0).reshape(len(rho), -1).all(1)


def widths(estimate: Estimate, goal: Goal) -> np.ndarray:
    """Return the widest statistical error bar at each output, as a share of its variable's own size.

    A correlation or a spectrum has no such size, and is itself watched, so it gets 0.
    """
    if "population" not in goal.channels.index:
        return np.zeros(len(estimate.mean))
    bars = (2 + FEW_SAMPLES / estimate.samples) * estimate.stderr * goal.everything
    return (bars / np.maximum(np.abs(estimate.mean) * goal.everything, 1)).max(1)


def widest_at(tolerance: float) -> float:
    """Return the width that every error bar must come under before a point with this tolerance has converged."""
    return min(max(10 * tolerance, WIDEST_BAR_AT_TOLERANCE), WIDEST_BAR)


def _of_a_map(channels: Channels, mean: np.ndarray, error: np.ndarray, remedy: str) -> list[Test]:
    """Return the test that a dynamical map is completely positive, which is that its Choi matrix is positive."""
    choi = (choi_matrix(each) for each in (channels.variable(MAP, mean), channels.error(MAP, error)))
    return [Test(_is_positive(*choi), f"the map is not completely positive within its errors. {remedy}".strip())]


def invariants(estimate: Estimate, goal: Goal, systematic: np.ndarray, remedy: str) -> list[Test]:
    """Return the tests of the trace, of positivity, and of the width of every variable's error bar.

    ``systematic`` is the whole systematic error of each channel. A correlation or a spectrum is no state, and gets none
    of these tests.
    """
    channels = goal.channels
    if not {"population", MAP} & channels.index.keys():
        return []
    is_number = is_finite(estimate)
    mean = np.where(is_number[:, None], estimate.mean, 0)
    error = np.nan_to_num(CERTAIN * estimate.stderr + systematic + ROUNDING, nan=0, posinf=0)
    if "population" not in channels.index:
        return _of_a_map(channels, mean, error, remedy)

    trace, trace_error = channels.variable("population", mean).sum(1), channels.error("population", error).sum(1)
    is_positive = np.all([_is_positive(*pair) for pair in _density_matrices(channels, mean, error)], 0)
    too_wide = f"the error bar of a variable exceeds {WIDEST_BAR}, which is too wide to mean anything. {remedy}"
    return [
        Test(is_number & (np.abs(trace - 1) <= trace_error), f"the trace of ρ is not 1. {remedy}".strip()),
        Test(is_positive, f"ρ has an eigenvalue that is negative beyond its errors. {remedy}".strip()),
        Test(widths(estimate, goal) <= WIDEST_BAR, too_wide.strip(), may_be_chance=True),
    ]
