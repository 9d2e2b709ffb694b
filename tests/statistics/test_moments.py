import pickle
from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sse_dask as sse
from sse_dask.execution.graph import SampleJob, merge_outcomes, run_batches
from sse_dask.fingerprint import source_fingerprint
from sse_dask.methods.solver import Request
from sse_dask.methods.sse.independent import SSESolver
from sse_dask.methods.sse.layout import Grids
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.moments import Moments
from sse_dask.statistics.tally import Tally, pushed
from sse_dask.streams import Streams


@given(st.integers(0, 2**32), st.sets(st.integers(1, 59)), st.sampled_from([0, 1e3, 1e8]), st.booleans())
def test_any_split_merges_to_the_same_moments(seed, cuts, offset, backwards):
    samples = np.random.default_rng(seed).normal(size=(60, 2, 3)) + offset
    parts = [Moments.of(part) for part in np.split(samples, sorted(cuts))]
    merged, centred = reduce(Moments.merge, parts[::-1] if backwards else parts), samples - samples.mean(0)
    assert merged.count == 60
    np.testing.assert_allclose(merged.mean, samples.mean(0), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(merged.m2, 60 * samples.var(0), rtol=1e-6)
    np.testing.assert_allclose(merged.cross, (centred * centred[..., :1]).sum(0), atol=1e-5)


def test_control_variate_is_the_least_squares_intercept():
    control, noise = np.random.default_rng(1).normal(size=(2, 50))
    y = 3 + 0.7 * control + 0.1 * noise
    mean, stderr = Moments.of(np.column_stack([control, y])).controlled()
    fit, covariance = np.polyfit(control, y, 1, cov=True)
    assert mean[1] == pytest.approx(fit[1], rel=1e-5)
    assert stderr[1] == pytest.approx(np.sqrt(covariance[1, 1]), rel=1e-4)


def fields():
    problem = DynamicsProblem.of(sse.Spin(), sse.OhmicBath(0.2, 5), sse.Drive(), np.arange(4) / 4)
    return SSESolver(sse.SSE(), problem, Request(tolerance=0.01))


def arrays_of(tally):
    moments = [tally.values, *tally.checks.values()]
    arrays = [array for part in moments for array in (part.mean, part.m2, part.cross)]
    return [*arrays, tally.group_counts, tally.group_sums, *tally.sums.values()]


def bits_of(tally):
    return [(array.dtype, array.shape, array.flags.f_contiguous, array.tobytes()) for array in arrays_of(tally)]


@given(st.sets(st.integers(1, 15)), st.sets(st.integers(1, 15)))
def test_bits_do_not_depend_on_how_batches_are_cut_into_tasks(block_ends, task_ends):
    job, stack = SampleJob(fields(), Grids(6, 3, 64), Streams(1), stride=4), ()
    for first, end in pairwise([0, *sorted(block_ends), 16]):
        cuts = [first, *sorted(cut for cut in task_ends if first < cut < end), end]
        outcomes = [run_batches(source_fingerprint(), job, range(*ends)) for ends in pairwise(cuts)]
        stack = reduce(pushed, merge_outcomes(first, *outcomes).value, stack)
    (tally,) = stack
    assert bits_of(tally) == bits_of(job.run(0, 16))
    assert tally.checks["step"].count == 4 * 16


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("precision", [np.float32, float])
@pytest.mark.parametrize("samples", [1, 3, 20])
def test_a_tally_travels_without_losing_a_bit(samples, precision, order):
    values = np.random.default_rng(1).normal(size=(samples, 100, 7))
    values[:, 0], values[:, 1], values[0, 2, :3] = 0.0, -0.0, (np.nan, np.inf, 1e-320)
    values = [np.asarray(sample, order=order) for sample in values]
    with np.errstate(all="ignore"):
        parts = [Tally.of_sample(5 + i, x, {"step": x / 3}, {"tails": x}, precision) for i, x in enumerate(values)]
    tally = reduce(Tally.merge, parts)
    assert bits_of(pickle.loads(pickle.dumps(tally))) == bits_of(tally)


def test_a_tally_travels_smaller_than_it_is():
    def share_sent(tally):
        return len(pickle.dumps(tally)) / sum(array.nbytes for array in arrays_of(tally))

    problem = DynamicsProblem.of(sse.Dimer(), sse.OhmicBath(0.05, 5), sse.Drive(), np.arange(101) / 50)
    job = SampleJob(SSESolver(sse.SSE(), problem, Request(tolerance=0.01)), Grids(200, 100, 64), Streams(1))
    assert share_sent(job.run(0, 16)) < 0.8
    assert share_sent(Tally.of_sample(3, np.random.default_rng(1).normal(size=(100, 14)))) < 0.15


@pytest.mark.parametrize(
    ("field", "index", "value", "word"),
    [
        ("mean", (2, 1), np.inf, "overflow"),
        ("tails", (2, 1), 1e6, "outweigh"),
        ("trace", (0, 2), 0.9, "trace"),
        ("mean", (2, 1), 1.2, "leaves [0, 1]"),
        ("stderr", (2, 1), 0.4, "exceeds"),
    ],
)
def test_each_symptom_ends_the_trusted_times(field, index, value, word):
    method, shape = fields(), (4, fields().problem.channels.count)
    arrays = {"mean": np.full(shape, 0.5), "stderr": np.full(shape, 0.001), "tails": np.full((4, 2), 1000.0)}
    arrays["trace"] = np.repeat([[1], [0.01]], 4, axis=1)
    extras = {"settings": {"step": 0.125}, "monitors": {"trace": arrays["trace"]}, "sums": {"tails": arrays["tails"]}}
    estimate = Estimate("fields", 4000, 1000, arrays["mean"], arrays["stderr"], np.zeros((16, *shape)), **extras)
    assert method.assess(estimate).verdict().status == "converged"
    arrays[field][index] = value
    verdict = method.assess(estimate).verdict()
    assert (verdict.status, verdict.trusted) == ("unreliable", 2)
    assert word in verdict.advice
