import numba
import numpy as np
import pytest
from scipy import stats

import sse_dask as sse
from sse_dask.methods.sse import elementary, lanes
from sse_dask.methods.sse.fourier import inverse_fft, leaf_size, mode_slots
from sse_dask.methods.sse.kernel import propagate
from sse_dask.methods.sse.lanes import load, store
from sse_dask.methods.sse.layout import Grids, circle_size
from sse_dask.methods.sse.noise import Noise, draw
from sse_dask.methods.sse.sampler import Sampler, stream
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.streams import Streams
from tests.exact import ohmic_q
from tests.methods.sse import oracle


def as_complex(array):
    return array[..., 0, :] + 1j * array[..., 1, :].astype(float)


def fitted_line(t, alpha):
    return np.polyfit(t[1:], ohmic_q(t[1:], alpha, 10).imag, 1, w=t[1:] ** (-1 / 3))


def drawn(problem, plan, circles):
    """The sampler, and for each grid its noise and the fields (h, k) of shape (realizations, n + 1)."""
    sampler = Sampler(problem, plan, Streams(1), circles=1, is_scaling=False)
    tracks = sampler.main, sampler.partner
    noises = [Noise.empty(track.colouring, circles) for track in tracks]
    state = stream(Streams(1), problem, plan, 0)
    draw(state, tracks[0].colouring, noises[0], tracks[1].colouring, noises[1], True, sampler.work.fourier)
    grids = []
    for noise, n in zip(noises, (plan.steps, plan.partner_steps)):
        h, k = as_complex(noise.fields).reshape(2 * circles, -1, 2, 16)[:, : n + 1].transpose(2, 0, 3, 1)
        h = h + 1j * noise.drifts[:, :, None] * np.arange(n + 1)
        grids.append((noise, h.reshape(-1, n + 1), k.reshape(-1, n + 1)))
    return sampler, grids


@numba.njit
def _elementary(x, out, state):
    for i in range(len(x)):
        store(out[0], i, lanes.join(elementary.exp(load(x, i)), elementary.log(load(x, i) * load(x, i))))
        store(out[1], i, elementary.cis(load(x, i)))
        store(out[2], i, elementary.normal_pair(state))


def test_elementary_functions_and_normals():
    x, out = lanes.zeros(20_000), lanes.zeros(3, 20_000, 2)
    x[:] = np.random.default_rng(0).uniform(-40, 40, x.shape)
    _elementary(x, out, np.random.SeedSequence(1).generate_state(64).reshape(4, 16))
    np.testing.assert_allclose(out[0, :, 0], np.exp(x.astype(float)), rtol=3e-7)
    np.testing.assert_allclose(out[0, :, 1], np.log(x.astype(float) ** 2), rtol=3e-7, atol=2e-7)
    np.testing.assert_allclose(as_complex(out[1]), np.exp(1j * x.astype(float)), atol=3e-7)
    normals = out[2].reshape(-1, 32).astype(float)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    assert abs(np.mean(normals**4) - 3) < 4 * np.sqrt(96 / normals.size)
    neighbours = np.corrcoef(np.c_[normals[1:], normals[:-1]].T) - np.eye(64)
    assert abs(neighbours).max() < 4.5 / np.sqrt(len(normals))


def test_every_lane_has_a_stream_of_its_own():
    """With 32 bits of entropy to a lane, about 40 pairs of these 600,000 would be equal."""
    problem = DynamicsProblem.of(sse.Spin(), sse.OhmicBath(0.1, 10), sse.Drive(), np.array([1.0]))
    states = np.concatenate([stream(Streams(1), problem, Grids(10, 5, 64), index).T for index in range(37_500)])
    for words in ([0, 1], [2, 3], [0, 2]):
        assert len(np.unique(np.ascontiguousarray(states[:, words]).view(np.uint64))) == len(states)


@numba.njit
def _transform(fields, leaf, roots, scratch):
    inverse_fft(fields, 0, leaf, roots, scratch)


@pytest.mark.parametrize("size", [4, 8, 12, 20, 24, 40, 64, 96, 640, 2048])
def test_fft_matches_numpy(size):
    assert circle_size(size) == size == circle_size(size - 1)
    modes, fields = np.random.default_rng(size).normal(size=(size, 2, 2, 16)), lanes.zeros(size, 2, 2)
    fields[mode_slots(size)] = modes
    roots = np.exp(2j * np.pi * np.arange(size) / size).astype(np.complex64)
    _transform(fields, leaf_size(size), roots, lanes.zeros(5, 2))
    np.testing.assert_allclose(as_complex(fields), size * np.fft.ifft(as_complex(modes), axis=0), atol=2e-6 * size**0.5)


@pytest.mark.parametrize("temperature", [0.0, 1.0])
def test_sampled_covariances_of_the_fields(temperature):
    problem = DynamicsProblem.of(sse.Spin(), sse.OhmicBath(0.3, 10, temperature), sse.Drive(), np.array([1.0]))
    for _, h, k in drawn(problem, Grids(10, 5, 64), 6000)[1]:
        n = h.shape[1] - 1
        lag = np.subtract.outer(np.arange(n + 1), np.arange(n + 1)) / n
        q = ohmic_q(abs(lag), 0.3, 10, temperature)
        r = np.where(lag > 0, q.imag - np.polyval(fitted_line(np.linspace(0, 1, 11), 0.3), lag), 0)
        dh = np.diff(h)  # the constants that the covariances are free to have drop out of increments
        for a, b, expected in [(dh, dh, np.diff(np.diff(q.real), axis=0)), (dh, k, 1j * np.diff(r, axis=0)), (k, k, 0)]:
            error = np.sqrt((abs(a.T) ** 2 @ abs(b) ** 2) / len(a) ** 2)
            assert error.max() < 0.005
            assert (abs(a.T @ b / len(a) - expected) < 4.5 * error).all()


@pytest.mark.parametrize(
    ("model", "alpha", "n", "end", "accuracy"),
    [
        (sse.Spin(initial="+y"), 0.3, 40, 3.0, 2e-5),
        (sse.Dimer(K=0.3, initial="-x"), 0.1, 40, 3.0, 2e-5),
        (sse.Dimer(delta2=0.4, K=-0.3, initial=["+x", "-z"]), 0.1, 40, 3.0, 2e-5),
        (sse.Cluster(5, K=0.3), 0.02, 40, 3.0, 2e-5),
        pytest.param(sse.Dimer(K=0.3), 1e-4, 40_000, 400.0, 1e-4, marks=pytest.mark.slow),
    ],
)
def test_single_precision_kernel_matches_the_plain_oracle(model, alpha, n, end, accuracy):
    times, drive = np.linspace(0, end, 11), sse.Drive(0.4, amplitude=1, frequency=2)
    problem = DynamicsProblem.of(model, sse.OhmicBath(alpha, 10, 0.2), drive, times)
    sampler, [(noise, h, k), _] = drawn(problem, Grids(n, n // 2, 64), 1)
    propagate(sampler.main.steps, noise, sampler.work, sampler.main.out)
    t = np.linspace(0, end, n + 1)
    b, c = fitted_line(t, alpha)
    r = np.r_[0, (ohmic_q(t, alpha, 10).imag - c - b * t)[1:]]
    arguments = problem.diagonal, 20 * alpha - b, c, r, 0.4 * t + np.sin(2 * t) / 2
    rho = np.mean([oracle.realization(*arguments, s * h[i], s * k[i], end / n) for i in (3, 19) for s in (1, -1)], 0)[
        :: n // 10
    ]
    expected = problem.diagonal_readout.of_state(rho - problem.diagonal.rho)
    np.testing.assert_allclose(sampler.main.out[..., 3], expected, atol=accuracy)
