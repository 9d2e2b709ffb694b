"""Classical noise against closed forms and the hierarchy of an Ornstein-Uhlenbeck process, and its inputs."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import sici

import sse_dask as sse

SX, SZ = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
TIMES = np.linspace(0, 6, 7)
METHODS = [("sse", 3e-3), (sse.Histories(frame="polaron"), 2e-4), (sse.Histories(frame="lab"), 2e-4)]


def lorentzian(sigma, gamma):
    """Return the spectrum of ⟨B(t) B(0)⟩ = σ² exp(−γ|t|)."""
    return lambda w: 2 * sigma**2 * gamma / (gamma**2 + w**2)


def q2_of(sigma, gamma, t):
    return (sigma / gamma) ** 2 * (gamma * t + np.expm1(-gamma * t))


def kubo_hierarchy(H, S, sigma, gamma, rho, times, depth=30):
    """Return ρ(t) from the stochastic Liouville equation, in the Hermite functions of the noise."""
    one, root = np.eye(len(H)), np.diag(np.sqrt(np.arange(1, depth)), 1)
    by_H, by_S = (-1j * (np.kron(A, one) - np.kron(one, A.T)) for A in (H, S))
    L = (
        np.kron(np.eye(depth), by_H)
        + sigma * np.kron(root + root.T, by_S)
        - gamma * np.kron(root.T @ root, np.eye(H.size))
    )
    return np.array([(expm(L * t)[: H.size, : H.size] @ rho.ravel()).reshape(H.shape) for t in times])


NOISE = sse.ClassicalNoise(lorentzian(0.6, 0.8))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_q_is_that_of_an_ornstein_uhlenbeck_process(unit):
    noise, t = sse.ClassicalNoise(lorentzian(0.6 * unit, 0.8 * unit)), np.geomspace(1e-3, 1e6, 40)
    np.testing.assert_allclose(noise.q(t / unit), q2_of(0.6, 0.8, t), rtol=1e-7)
    assert noise.mu == 0


@pytest.mark.parametrize("rows", [[(0, 0.3), (2, 0.3)], [(-2, 0.3), (-1, 0.3), (1, 0.3), (2, 0.3)]])
def test_a_flat_table_ends_at_its_last_row(rows):
    t = np.geomspace(0.01, 1e4, 20)
    expected = 0.3 / np.pi * (t * sici(2 * t)[0] - (1 - np.cos(2 * t)) / 2)
    np.testing.assert_allclose(sse.ClassicalNoise(rows).q(t), expected, rtol=1e-7)


@pytest.mark.parametrize(("method", "tolerance"), METHODS)
def test_dephasing_has_its_closed_form(method, tolerance):
    ds = sse.simulate(sse.Spin(0, "+x"), NOISE, TIMES, tolerance=tolerance, method=method, seed=1, observables="sx")
    np.testing.assert_allclose(ds.sx.squeeze(), np.exp(-q2_of(0.6, 0.8, TIMES)), atol=4 * tolerance)


@pytest.mark.parametrize(("method", "tolerance"), METHODS)
def test_dynamics_agree_with_the_hierarchy(method, tolerance):
    H, S = SX / 2 + 0.2 * SZ, np.diag([2.0, 0.5])
    ds = sse.simulate(sse.CustomModel(H, S, [1, 0]), NOISE, TIMES, tolerance=tolerance, method=method, seed=1)
    assert ds.status == "converged"
    np.testing.assert_allclose(ds.rho, kubo_hierarchy(H, S, 0.6, 0.8, np.diag([1, 0]), TIMES), atol=4 * tolerance)


def test_weak_noise_relaxes_at_the_golden_rules_rate():
    spectrum = lorentzian(0.05, 2)
    rate = spectrum(1) / 2  # up and down, each with the matrix element 1/2
    t = np.array([0.5, 1, 2]) / rate
    ds = sse.simulate(
        sse.Spin(1, "+x"), sse.ClassicalNoise(spectrum), t, tolerance=1e-3, method="histories", seed=1, observables="sx"
    )
    np.testing.assert_allclose(ds.sx.squeeze(), np.exp(-rate * t), atol=4e-3)


def test_broad_noise_across_the_splitting_is_a_lindblad_term():
    model, noise = sse.CustomModel(SZ / 2, SX, [1, 0]), sse.ClassicalNoise([(0, 0.1), (3000, 0.1)])
    ds = sse.simulate(model, noise, TIMES, tolerance=1e-3, method=sse.Histories(frame="lab"), seed=1)
    assert ds.status == "converged"
    np.testing.assert_allclose(ds.rho[:, 0, 0], (1 + np.exp(-2 * 0.1 * TIMES)) / 2, atol=2e-4)


def test_noise_heats_a_cold_bath_as_the_golden_rule_says():
    spectrum, bath = lorentzian(0.1, 2), sse.OhmicBath(0.001, 2, temperature=0.3)
    J = 2 * np.pi * 0.001 * np.exp(-1 / 2)
    ds = sse.steady_state(sse.Spin(), sse.ClassicalNoise(spectrum) + bath, tolerance=2e-3, seed=1, observables="sx")
    assert ds.sx.item() == pytest.approx(-J / (J / np.tanh(1 / 0.6) + spectrum(1)), abs=0.01)


def test_the_spectrum_of_a_dephased_spin_is_motionally_narrowed():
    from scipy.integrate import quad

    omega = [0.0, 0.5, 1.5]
    ds = sse.spectrum(sse.Spin(0), NOISE, SX, SX, omega, tolerance=5e-3, seed=1)
    expected = [2 * quad(lambda t, w=w: np.cos(w * t) * np.exp(-q2_of(0.6, 0.8, t)), 0, 60)[0] for w in omega]
    np.testing.assert_allclose(ds.spectrum, expected, atol=0.02)


def test_a_sum_takes_the_temperature_and_the_start_of_its_bath():
    bath = sse.DrudeBath(0.1, 1, temperature=[0.5, 1], start="relaxed")
    total = (NOISE + bath).at(temperature=2)
    assert (total.temperature, total.start, total.mu) == (2, "relaxed", 0.1)
    np.testing.assert_allclose(total.q(TIMES), bath.at(temperature=2).q(TIMES) + q2_of(0.6, 0.8, TIMES), rtol=1e-7)
    with pytest.raises(sse.InputError, match="temperature is not a known key"):
        (NOISE + NOISE).at(temperature=1)


@pytest.mark.parametrize("bath", [NOISE, NOISE + sse.OhmicBath(0.1, 5, temperature=1)])
def test_the_equilibrium_refuses_noise(bath):
    with pytest.raises(sse.InputError, match="classical noise"):
        sse.equilibrate(sse.Spin(), bath, tolerance=0.01)


def test_noise_needs_an_operator():
    with pytest.raises(sse.InputError, match="coupling"):
        sse.simulate(sse.CustomModel(SX, initial=[1, 0]), NOISE, TIMES, tolerance=0.01)


def test_a_function_is_stored_and_continued(tmp_path):
    def run(sigma):
        bath = sse.ClassicalNoise(lorentzian(sigma, 1)) + sse.OhmicBath(0.02, 5, temperature=[0, 1])
        return sse.simulate(sse.Spin(), bath, [1, 2], tolerance=0.02, seed=1, store=tmp_path / "noise.zarr")

    first = run(0.3)
    assert sse.load(tmp_path / "noise.zarr").sz.equals(first.sz) and run(0.3).sz.equals(first.sz)
    with pytest.raises(sse.InputError, match="different run: bath.spectrum_1"):
        run(0.4)


def test_a_run_file_reads_a_table_beside_it(tmp_path):
    (tmp_path / "noise.csv").write_text("omega,S\n0,0.3\n1,0.2\n2,0\n")
    (tmp_path / "run.toml").write_text(
        '[model]\nkind = "spin"\n[time]\nend = 2\npoints = 3\n[sampling]\ntolerance = 0.02\nseed = 1\n'
        '[bath]\nkind = "noise"\nspectrum = "noise.csv"\n'
    )
    noise = sse.ClassicalNoise([(0, 0.3), (1, 0.2), (2, 0)])
    assert sse.run(tmp_path / "run.toml").sz.equals(
        sse.simulate(sse.Spin(), noise, [0, 1, 2], tolerance=0.02, seed=1).sz
    )


@pytest.mark.parametrize(
    ("spectrum", "message"),
    [
        (0.1, "Lindblad term"),
        (lambda w: 0.1, "Lindblad term"),
        (lambda w: 1e-9 + 1 / (1 + w**2), "Lindblad term"),
        (lambda w: np.exp(-w) / w, "lowest frequency"),
        (lambda w: np.exp(-w) * np.cos(w), "must not be negative"),
        (lambda w: 1j / (1 + w**2), "real number"),
        ([(0, 1), (1, -0.5), (2, 0)], "must not be negative"),
        ([(0, 1), (1, 1), (1, 0)], "must not repeat"),
        ([(-1, 0.1), (0, 0.5), (1, 1)], "is not even"),
    ],
)
def test_bad_spectra_are_refused(spectrum, message):
    with pytest.raises(sse.InputError, match=message):
        sse.ClassicalNoise(spectrum)


def test_a_quantum_spectrum_gives_a_warning(caplog):
    sse.ClassicalNoise(lambda w: w / (1 - np.exp(-w)) * np.exp(-abs(w)))
    assert "lower at −ω" in caplog.text
