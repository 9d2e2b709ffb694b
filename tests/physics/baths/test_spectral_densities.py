import numpy as np
import pytest
import qutip
from scipy.integrate import quad
from scipy.special import gamma

import sse_dask as sse
from tests.exact import assert_agrees, dephased, ohmic_q

LONG = np.r_[0, np.geomspace(1e-4, 1e5, 60)] / 10


def ohmic_J(omega):
    return 2 * np.pi * 0.1 * omega * np.exp(-omega / 10)


def band(omega):
    return 0.4 if 2 < omega < 3.3 else 0.0


def by_quadrature(J, t, temperature, low, high):
    def integral(f):
        return quad(lambda w: J(w) / (np.pi * w**2) * f(w), low, high, limit=5000, epsabs=1e-10)[0]

    coth = (lambda w: 1 / np.tanh(w / (2 * temperature))) if temperature else (lambda w: 1)
    q = [
        integral(lambda w, x=x: coth(w) * 2 * np.sin(w * x / 2) ** 2) + 1j * integral(lambda w, x=x: np.sin(w * x))
        for x in t
    ]
    return np.array(q), integral(lambda w: w)


@pytest.mark.parametrize("temperature", [0.0, 0.5])
def test_the_ohmic_bath_in_every_form(temperature):
    omega = np.r_[0, np.geomspace(1e-4, 400, 4000)]
    forms = [
        (sse.OhmicBath(0.1, 10, temperature), 1e-12),
        (sse.CustomBath(ohmic_J, temperature), 1e-7),
        (sse.CustomBath(qutip.OhmicEnvironment(temperature, 2 * np.pi * 0.1, 10, 1)), 1e-7),
        (sse.TabulatedBath(np.column_stack([omega, ohmic_J(omega)]), temperature), 2e-5),
    ]
    for bath, accuracy in forms:
        np.testing.assert_allclose(
            bath.q(LONG), ohmic_q(LONG, 0.1, 10, temperature), rtol=accuracy, atol=accuracy / 100
        )
        assert bath.mu == pytest.approx(2, rel=accuracy)


@pytest.mark.parametrize("s", [0.1, 0.5, 2.5, 3])
def test_power_laws_match_their_closed_form(s):
    expected = 2 * 0.1 * gamma(s - 1) * (1 - (1 + 10j * LONG) ** (1 - s))
    np.testing.assert_allclose(sse.OhmicBath(0.1, 10, s=s).q(LONG), expected, rtol=1e-7, atol=1e-9)
    assert sse.CustomBath(sse.OhmicBath(0.1, 10, s=s).J).mu == pytest.approx(2 * gamma(s), rel=1e-8)


def test_a_sharp_mode_is_found():
    assert sse.UnderdampedBath(2, 1e-5, 3).mu == pytest.approx(2**2 / (2 * 3**2), rel=1e-7)


@pytest.mark.parametrize(
    ("bath", "J", "limits"),
    [
        (sse.OhmicBath(0.02, 4, 0.3, 0.5), lambda w: 0.04 * np.pi * np.sqrt(4 * w) * np.exp(-w / 4), (0, 150)),
        (sse.OhmicBath(0.1, 4, 0, 3, "gaussian"), lambda w: 0.2 * np.pi * w**3 / 16 * np.exp(-(w**2) / 16), (0, 40)),
        (sse.UnderdampedBath(1, 0.5, 2, 0.4), lambda w: 0.5 * w / ((4 - w**2) ** 2 + w**2 / 4), (0, 300)),
        (sse.CustomBath(band, 1.0), band, (2, 3.3)),
        (sse.TabulatedBath([(1, 0.5), (2, 1), (4, 0)]), lambda w: np.interp(w, [1, 2, 4], [0.5, 1, 0]), (1, 4)),
    ],
    ids=["sub-ohmic", "gaussian", "underdamped", "gapped", "table"],
)
def test_pure_dephasing_is_exact_for_every_bath(bath, J, limits):
    times = np.linspace(0, 3, 7)
    q, mu = by_quadrature(J, times, bath.temperature, *limits)
    np.testing.assert_allclose(bath.q(times), q, atol=1e-6)
    ds = sse.simulate(sse.Dimer(0, initial="+x"), bath, times, tolerance=1e-3, observables="rho", seed=1)
    assert_agrees(ds, "rho", dephased(np.full((4, 4), 0.25), np.array([1, 0, 0, -1]), times, q, mu), 1e-6)


@pytest.mark.parametrize(
    ("J", "reason"),
    [
        (lambda w: w, "high frequency"),
        (lambda w: w / (1 + w), "high frequency"),
        (lambda w: np.exp(-w), "low frequency"),
        (lambda w: w * np.exp(-w) / abs(w - 1.7), "near ω = 1.7"),
        (lambda w: w * np.exp(-w) * np.cos(w), "negative"),
        (lambda w: np.sqrt(1 - w) * w, "finite"),
        (lambda w: "J", "real number"),
        (lambda w: w.missing, "AttributeError"),
    ],
)
def test_a_bad_J_is_refused_with_the_reason(J, reason):
    with pytest.raises(sse.InputError, match=reason):
        sse.CustomBath(J)


LONGEST = np.array([1e10, 1e12, 1e13])


@pytest.mark.parametrize(
    ("bath", "rate"),
    [
        (sse.TabulatedBath([[0, 0], [1, 1e-3], [2, 0]], temperature=0.5), 5e-4),
        (sse.DrudeBath(0.1, 1, 0.5), 0.1),
        (sse.ClassicalNoise(lambda omega: 1e-3 / (1 + omega**2) ** 2), 5e-4),
    ],
    ids=["table", "Drude", "noise"],
)
def test_white_noise_dephases_at_its_rate_over_the_longest_runs(bath, rate):
    np.testing.assert_allclose(bath.q(LONGEST).real, rate * LONGEST, rtol=1e-8)


@pytest.mark.parametrize("s", [0.3, 1.3])
def test_a_warm_power_law_keeps_its_power_over_the_longest_runs(s):
    expected = 0.02 * gamma(s - 2) * np.cos(np.pi * s / 2) * LONGEST ** (2 - s)
    np.testing.assert_allclose(sse.OhmicBath(0.01, 1, 0.5, s=s).q(LONGEST).real, expected, rtol=1e-6)


def test_a_table_that_begins_above_zero_has_no_slower_modes():
    plateau = 1e-3 * np.log(64) / np.pi
    np.testing.assert_allclose(sse.TabulatedBath([[1, 1e-3], [64, 0.064]]).q(LONGEST).real, plateau, rtol=1e-8)
