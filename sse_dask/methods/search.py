"""One leg of the search for a pulse, by one of SciPy's optimizers on the exact gradient."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sse_dask.physics.models import controlled
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.control import ControlProblem
from sse_dask.propagation import control
from sse_dask.propagation.interface import Parts

# With these options, each leaves it to this module to say when a search is over.
OPTIMIZERS: dict[str, dict[str, float]] = {
    "L-BFGS-B": {"ftol": 0, "gtol": 1e-12, "maxcor": 30},
    "SLSQP": {"ftol": 1e-14, "maxiter": 10**6},
    "TNC": {"ftol": 0, "gtol": 1e-12, "xtol": 0, "maxfun": 10**6},
}
ROOM = 2**26  # bytes for the stages of the steps. If all fit, none has to be computed twice
PATIENCE = 6  # improvements, which together have to gain enough. Failed trials of a line search do not count
HEADROOM, SLACK = 1.5, 6  # the ratios to a pulse of what new steps allow, and of what old ones may allow at most
FLAT = 1e-8  # a gradient per radian that gives a search no direction
NUDGE = 0.3  # radians, by which a first guess with such a gradient is changed at random


class Found(NamedTuple):
    """Where the search from one first guess stands."""

    pulse: np.ndarray
    fidelity: float = np.nan  # on the search's own memories
    evaluations: int = 0
    is_settled: bool = False


class Objective:
    """The mean fidelity on a few memories, with its derivative. ``propagators`` gives their parts for a system."""

    def __init__(self, problem: ControlProblem, propagators: Callable[[System], Sequence[Parts]]) -> None:
        self.problem, self.propagators = problem, propagators
        self._angles = np.full(len(problem.controls), -1.0)  # by which the steps allow each control to turn the system
        self._memories: list[Parts] = []

    def _lay_out_steps(self, pulse: np.ndarray) -> None:
        """Change the steps only if this pulse is too strong or far too weak for them, since that is a jump in F."""
        problem = self.problem
        unit = controlled.one_radian(problem.controls, problem.end)
        angles = np.abs(pulse).max(1) / unit
        if (angles > self._angles).any() or SLACK * max(angles.max(), 1) < self._angles.max():
            self._angles = np.minimum(HEADROOM * max(angles.max(), 1), np.abs(problem.bounds).max(1) / unit + 1e-9)
            system = controlled.with_peaks(
                problem.drift, problem.controls, self._angles * unit, problem.end, pulse.shape[1]
            )
            self._memories = list(self.propagators(system))

    def __call__(self, pulse: np.ndarray) -> tuple[float, np.ndarray]:
        self._lay_out_steps(pulse)
        end, (starts, (targets, *_)) = self.problem.end, self.problem.objective
        values, derivatives = zip(
            *(control.summed(parts, pulse, end, starts, targets, ROOM) for parts in self._memories)
        )
        return float(np.mean(values)), np.mean(derivatives, 0)


class _LegIsOver(Exception):
    pass


def continued(objective: Objective, start: Found, count: int, gain: float, random: np.random.Generator) -> Found:
    """Return the best pulse after up to ``count`` more evaluations. It is settled once it gains under ``gain``."""
    from scipy.optimize import Bounds, minimize

    problem, shape = objective.problem, start.pulse.shape
    # In these units the fidelity's curvature is of order 1, whatever the units of energy and the number of slices.
    unit = controlled.one_radian(problem.controls, problem.end)[:, None] * np.sqrt(shape[1])
    low, high = (np.broadcast_to(each[:, None], shape) for each in np.transpose(problem.bounds))
    best, records, done, is_settled = start._replace(fidelity=-np.inf), list[float](), 0, True

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, done, is_settled
        pulse = np.clip(x.reshape(shape) * unit, low, high)
        (value, derivative), done = objective(pulse), done + 1
        if value > best.fidelity:
            best = best._replace(pulse=pulse, fidelity=value)
            records.append(value)
        has_stalled = len(records) > PATIENCE and records[-1] - records[-1 - PATIENCE] < gain
        if has_stalled or not np.isfinite(value + derivative.sum()):
            raise _LegIsOver
        if done >= count:
            is_settled = False
            raise _LegIsOver
        return -value, -(derivative * unit).ravel()

    bounds = Bounds((low / unit).ravel(), (high / unit).ravel())
    with suppress(_LegIsOver):
        x = (start.pulse / unit).ravel()
        if not start.evaluations and np.abs(loss(x)[1]).max() < FLAT:  # as no pulse at all is, between two eigenstates
            x = np.clip(x + NUDGE * random.standard_normal(len(x)), bounds.lb, bounds.ub)
        minimize(loss, x, jac=True, method=problem.optimizer, bounds=bounds, options=OPTIMIZERS[problem.optimizer])
        is_settled = not records or records[-1] - records[0] < gain  # otherwise a fresh start may get further
    fidelity = best.fidelity if np.isfinite(best.fidelity) else np.nan
    return Found(best.pulse, fidelity, start.evaluations + done, is_settled)
