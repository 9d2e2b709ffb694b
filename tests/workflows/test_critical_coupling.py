"""α_c against the renormalization group's flow, perturbation theory and level crossings."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from sse_dask.workflows import critical_coupling
from sse_dask.workflows.critical.criteria import COOLING, Ohmic, SubOhmic, critical_flow
from sse_dask.workflows.critical.measurements import Measurement, OutOfTime
from sse_dask.workflows.critical.search import search

import sse_dask as sse

BATH = sse.OhmicBath([0.2, 0.4], 10)


def located(model, bath, **options):
    return critical_coupling(model, bath, **({"seed": 1, "workers": 1} | options))


def assert_agrees(ds, expected, uncertainty=0.0):
    assert (ds.status == "converged").all()
    assert (ds.alpha_c_error <= ds.tolerance).all()
    assert (abs(ds.alpha_c - expected) <= 2 * np.hypot(ds.alpha_c_error, uncertainty)).all()


def test_the_critical_flow_solves_its_equation():
    start = np.array([1e-4, 0.05, 0.5, 3])
    flow = solve_ivp(lambda _, x: -(x**2) - x**3 / 2, (0, 1.4), start, rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(critical_flow(start, 1.4), flow.y[:, -1], rtol=1e-5)


class Formula:
    """Stands in for the chains: ⟨m²⟩ = m2(α, β) with seeded noise, and ⟨S²⟩ = S2(α, β) for S² of 0 or 1."""

    mu_per_alpha = 20.0

    def __init__(self, m2, S2=lambda alpha, beta: 1.0, *, seed=0, coldest=10, trusted_to=np.inf):
        self.m2, self.S2, self.coldest, self.trusted_to = m2, S2, coldest, trusted_to
        self.rng, self.known = np.random.default_rng(seed), {}

    def beta(self, level):
        return float(COOLING**level)

    def at(self, alpha, level, sweeps):
        if level > self.coldest:
            raise OutOfTime
        if (alpha, level) not in self.known or self.known[alpha, level].sweeps < sweeps:
            beta = self.beta(level)
            m2, S2, noise = self.m2(alpha, beta), self.S2(alpha, beta), 1 / np.sqrt(sweeps)
            noisy = m2 * (1 + noise * self.rng.standard_normal())
            self.known[alpha, level] = Measurement(sweeps, noisy, m2 * noise, S2, S2, beta <= self.trusted_to)
        return self.known[alpha, level]


def scaling_form(alpha, beta):
    """s = 1/2 with α_c = 0.1, and a correction to scaling that shifts the root by a multiple of 1/√β."""
    distance = (alpha / 0.1 - 1) * np.sqrt(beta) / 2
    leading = (distance + np.sqrt(distance**2 + 4)) / np.sqrt(beta) / 2
    return leading / (1 + leading)


@pytest.mark.slow
def test_the_error_covers_a_known_drift_over_many_seeds():
    found = [search(Formula(scaling_form, seed=seed), SubOhmic(0.5), (0, 50), 0.001) for seed in range(20)]
    assert {outcome.status for outcome in found} == {"converged"}
    misses = np.array([(outcome.alpha_c - 0.1) / outcome.alpha_c_error for outcome in found])
    assert np.abs(misses).max() < 2.5
    assert np.sqrt(np.mean(misses**2)) > 0.15


def test_a_level_crossing_is_of_first_order():
    def share(alpha, beta):
        return (1 + np.tanh(beta * Formula.mu_per_alpha * (alpha - 2) / 2)) / 2

    outcome = search(Formula(lambda alpha, beta: share(alpha, beta) + 1e-4, share), Ohmic(2), (0.1, 30), 0.001)
    assert (outcome.status, outcome.transition) == ("converged", "first-order")
    assert abs(outcome.alpha_c - 2) < outcome.alpha_c_error <= 0.001


def test_a_root_that_moves_ever_faster_is_not_taken_for_the_limit():
    """It leaves α = 1 in steps far below the tolerance, and comes to rest at 1.02."""

    def share(alpha, beta):
        return (1 + np.tanh(1e4 * (alpha - 1 - 0.02 * beta / (beta + 1000)))) / 2

    measurements = Formula(lambda alpha, beta: beta ** (share(alpha, beta) - 1), share)
    measurements.mu_per_alpha = 2e4
    outcome = search(measurements, SubOhmic(0.5), (0.5, 2), 0.003)
    assert abs(outcome.alpha_c - 1.02) < outcome.alpha_c_error


@pytest.mark.parametrize(("limit", "status"), [({"coldest": 2}, "budget"), ({"trusted_to": 16}, "unreliable")])
def test_a_search_that_cannot_vouch_gives_no_number(limit, status):
    outcome = search(Formula(scaling_form, **limit), SubOhmic(0.5), (0, 1), 0.001)
    assert (outcome.status, outcome.transition) == (status, "undecided")
    assert np.isnan(outcome.alpha_c)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((sse.Array(), BATH), {}, "array has no localization transition"),
        (("dimer", BATH), {}, "model is .*a Spin, a Dimer or a Cluster"),
        ((sse.Dimer(delta2=[0, 1]), BATH), {}, "model.delta2 is 0"),
        ((sse.Spin(), sse.UnderdampedBath(1, 1, 1)), {}, "must be an OhmicBath"),
        ((sse.Spin(), sse.OhmicBath(0.2, 10)), {}, "two values"),
        ((sse.Spin(), sse.OhmicBath([0.1, 0.2, 0.3], 10)), {}, "two values"),
        ((sse.Spin(), sse.OhmicBath([0, 1], 10, s=[1, 2])), {}, "super-ohmic"),
        ((sse.Spin(), sse.OhmicBath([0, 1], 10, temperature=0.1)), {}, "only at T = 0"),
        ((sse.Spin(), BATH, sse.Drive(epsilon0=0.1)), {}, "any bias or drive removes the transition"),
        ((sse.Spin(), BATH), {"tolerance": 0}, "tolerance is 0"),
        ((sse.Spin(), BATH), {"seed": -1}, "seed is -1"),
    ],
)
def test_what_has_no_transition_to_locate_is_refused(arguments, options, message):
    with pytest.raises(sse.InputError, match=message):
        critical_coupling(*arguments, **options)


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(sse.StoreError, match="other files"):
        critical_coupling(sse.Spin(), BATH, store=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_scan_keeps_its_dimensions_when_time_runs_out():
    bath = sse.OhmicBath([0.2, 0.4], delta_over_omega_c=[0.1, 0.2, 0.5])
    with pytest.warns(sse.ResultWarning, match="Raise core_seconds"):
        ds = located(sse.Dimer(K=[0, 1]), bath, core_seconds=1e-3)
    assert dict(ds.alpha_c.sizes) == {"K": 2, "delta_over_omega_c": 3}
    assert (ds.status == "budget").all()
    assert ds.alpha_c.isnull().all()


@pytest.mark.slow
def test_one_spin_follows_the_flow():
    """2(α − 1 − ln α) = (Δ/ω_c)² holds to first order in Δ/ω_c, so it is uncertain by about (Δ/ω_c)²."""
    ds = located(sse.Spin(), sse.OhmicBath([0.01, 20], 10), tolerance=0.006)
    assert_agrees(ds, 1.103, 0.01)
    assert ds.transition == "Kosterlitz-Thouless"


@pytest.mark.slow
@pytest.mark.parametrize(("model", "spins"), [(sse.Dimer(K=10, delta2=0.5), 2), (sse.Cluster(3, K=10), 3)])
def test_locked_spins_localize_at_one_over_their_number_squared(model, spins):
    assert_agrees(located(model, sse.OhmicBath([0.05, 0.5], 100, cutoff="gaussian")), 1 / spins**2)


@pytest.mark.slow
def test_a_deeply_sub_ohmic_bath_follows_perturbation_theory():
    """The slowest modes are a static bias x, which costs x²/4μ. The others couple weakly, in proportion to s.

    To second order in their coupling, the ground state's energy has no curvature at x = 0 where
    (1/π) ∫ dω (J/ω) (ω + 2Δ) / 2(ω + Δ)² = 1. The next order changes α_c by a share of order s².
    """
    s, delta = 0.1, 0.1
    expected = 1 / quad(lambda w: (w + 2 * delta) / (w + delta) ** 2, 0, 1, weight="alg", wvar=(s - 1, 0))[0]
    ds = located(sse.Spin(delta), sse.OhmicBath([0, 1], 1, s=s, cutoff="sharp"), tolerance=0.00012)
    assert_agrees(ds, expected, s**2 * expected)
    assert ds.transition == "continuous"


@pytest.mark.slow
def test_a_strongly_negative_K_jumps_where_the_levels_cross():
    """At K_r = 0, in any unit of energy. The second-order shifts of T0 and T± differ by less than Δ²/ω_c."""
    unit = 1e9
    ds = located(sse.Dimer(unit, K=-20 * unit), sse.OhmicBath([1, 5], 10 * unit), tolerance=0.005)
    assert_agrees(ds, 2)
    assert ds.transition == "first-order"


@pytest.mark.slow
@pytest.mark.parametrize(("bracket", "phase"), [([0, 0.15], "are delocalized"), ([0.5, 3], "are localized")])
def test_a_bracket_without_a_transition_says_so(bracket, phase):
    with pytest.warns(sse.ResultWarning, match=phase):
        ds = located(sse.Dimer(), sse.OhmicBath(bracket, 10))
    assert (ds.status, ds.transition) == ("no transition", "none")
    assert np.isnan(ds.alpha_c)


@pytest.mark.slow
def test_a_store_resumes_with_its_seed_and_changes_nothing(tmp_path, monkeypatch):
    with pytest.warns(sse.ResultWarning):
        located(sse.Dimer(), BATH, tolerance=0.01, core_seconds=0.5, store=tmp_path)
    resumed = located(sse.Dimer(), BATH, tolerance=0.01, store=tmp_path, seed=None)
    assert resumed.identical(located(sse.Dimer(), BATH, tolerance=0.01))
    monkeypatch.setattr(sse, "equilibrate", None)
    assert resumed.identical(located(sse.Dimer(), BATH, tolerance=0.01, store=tmp_path))
