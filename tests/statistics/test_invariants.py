"""No method's estimate ends well if it is no state, or if a variable's error is too large."""

from dataclasses import replace

import numpy as np
import pytest

import sse_dask as sse
from sse_dask.methods.solver import Request
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.statistics.estimate import Estimate
from tests.toy import RandomPhase, RandomPhaseSolver


def verdict(model, tolerance, **changes):
    """Of the initial state at two times, with these changes to the channels of named variables at the second."""
    problem = DynamicsProblem.of(model, sse.OhmicBath(0.1, 5), sse.Drive(), np.array([1.0, 2.0]))
    mean = np.tile(problem.readout.of_state(problem.system.rho), (2, 1))
    arrays = {"mean": mean, **{name: np.zeros_like(mean) for name in ("stderr", "step", "other")}}
    for key, value in changes.items():
        array, name = key.split("_")
        arrays[array][1, problem.channels.index[name][0]] += value
    estimate = Estimate("toy", 1000, 1000, mean, arrays["stderr"], np.zeros((16, *mean.shape)))
    biases = {name: np.stack([arrays[name], 0 * mean]) for name in ("step", "other")}
    solver = RandomPhaseSolver(RandomPhase(), problem, Request(tolerance=tolerance))
    return solver.assess(replace(estimate, biases=biases)).verdict()


@pytest.mark.parametrize("tolerance", [None, 1e-3])
@pytest.mark.parametrize("model", [sse.Spin(initial="+x"), sse.Cluster(5, initial="+x")], ids=["rho", "no rho"])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mean_population": 0.01}, "trace"),
        ({"mean_sx": 0.05, "stderr_sx": 0.001}, "negative"),
        ({"stderr_sx": 9.9}, "too wide"),
    ],
)
def test_what_is_no_state_is_unreliable_from_there_on(model, tolerance, changes, cause):
    assert verdict(model, tolerance).status == ("converged" if tolerance else "complete")
    found = verdict(model, tolerance, **changes)
    assert (found.status, found.trusted) == ("unreliable", 1)
    assert cause in found.advice


def test_an_eigenvalue_that_is_negative_within_its_errors_passes():
    assert verdict(sse.Spin(initial="+x"), 1e-3, mean_sx=0.01, stderr_sx=0.005).status == "converged"


def test_a_tolerance_is_not_met_while_another_variable_has_a_wide_bar():
    found = verdict(sse.Spin(), 1e-3, stderr_sx=0.08)
    assert found.status == "budget"
    assert "not watched" in found.advice


@pytest.mark.parametrize(("each", "status"), [(0.9e-3, "converged"), (1.1e-3, "unreliable")])
def test_all_systematic_errors_of_a_variable_together_stay_under_twice_the_tolerance(each, status):
    assert verdict(sse.Spin(), 1e-3, step_sy=each, other_sy=each).status == status
