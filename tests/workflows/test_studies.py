"""Every study at a small size, with a check of its physics."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm
from sse_dask.workflows.studies import exponents

import sse_dask as sse
from sse_dask import workflows
from sse_dask.execution import graph
from tests.exact import reference_table
from tests.helpers import cli

pytestmark = pytest.mark.slow


@pytest.fixture
def study(tmp_path):
    def run(name, **parameters):
        workflows.reproduce(name, tmp_path, quality="quick", **parameters)
        assert (tmp_path / f"{name}.png").stat().st_size > 20_000
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return xr.open_zarr(tmp_path / f"{name}.zarr").load()

    return run


def within(ds, name, expected, slack=0.0):
    return bool((abs(ds[name] - expected) <= 2 * ds[f"{name}_error"] + slack).all())


def test_dimer_dynamics(study):
    ds = study("dimer-dynamics", alpha=[0.02, 0.08])
    times, rho, uncertainty = reference_table("dimer_weak")
    assert within(
        ds.sel(alpha=0.02).sel(time=times[::2], method="nearest"), "p_T_plus", rho[::2, 0, 0].real, uncertainty
    )
    assert ds.p_T_plus.sel(alpha=0.08).min() > 0.9
    assert 0 < ds.fields_gap < 2


def test_convergence(study):
    ds = study("convergence", steps=[50, 400, 1600], scaling_alpha=0.14)
    assert ds.deviation[0] > 0.1 > ds.deviation[1] > 0.02 > ds.deviation[2]
    assert ds.status[0] == "unreliable"
    final = ds.compared_p_T_plus.isel(time=-1, alpha=0)
    assert final[1] > 1.1
    assert abs(final[0] - 1) < 0.02


def test_relaxation(study):
    ds = study("relaxation", alpha=0.1, delta_over_omega_c=0.1, end=20, long_end=100)
    _, rho, uncertainty = reference_table("dimer_strong")
    assert within(ds.isel(time=slice(None, None, 4), delta_over_omega_c=0), "p_T_plus", rho[:, 0, 0].real, uncertainty)
    assert ds.misfit.sel(form="mittag-leffler") < ds.misfit.sel(form="exponential")


def test_relaxation_beyond_the_papers_window(study):
    ds = study("relaxation", delta_over_omega_c=0.05, long_end=400).isel(delta_over_omega_c=0)
    assert ds.miss.sel(form="biexponential") < 0.001 < ds.fields_p_T_plus_error[-1]
    tail = ds.sel(stretch="tail", form="mittag-leffler")
    assert tail.long_misfit < 1
    assert abs(tail.long_theta - (2 - 8 * 0.14)) < 0.05  # T+ and T− are one spin with the coupling 4α
    assert 0 < ds.fields_gap < 2


def test_the_whole_decay_is_not_biexponential(study):
    ds = study("relaxation", delta_over_omega_c=0.02).isel(delta_over_omega_c=0)
    assert abs(ds.long_p_T_plus[-1] - ds.limit) < 0.02
    assert ds.long_misfit.sel(stretch="whole", form="biexponential") > 2


def test_relaxation_time(study):
    ds = study("relaxation-time", omega_c=100, spin_alpha=[0.4, 0.5, 0.6, 0.65], dimer_alpha=0.02)
    toulouse = ds.sel(spin_alpha=0.5)
    assert within(toulouse, "spin_half_time", np.log(2) * 200 / np.pi, 0.1)
    assert toulouse.spin_half_time_error < 0.5
    assert within(toulouse.dropna("scaled_time"), "spin_sz", 0.5**ds.scaled_time, 0.01)
    assert abs(ds.spin_divergence - 1) < 0.15
    assert within(ds, "spin_critical", 1, 0.02)


def test_critical_line(study):
    ds = study("critical-line", delta_over_omega_c=0.05, realizations=4096)
    assert within(ds, "crossover", 1 / 8, 0.005)
    assert ds.crossover_error < 0.01
    assert within(ds, "critical", 1 / 4, 0.004)  # the slack is of the order of Δ/ω_c over 4²
    assert ds.critical_error <= 0.005
    assert ds.frozen.sel(share=0.5) < ds.frozen.sel(share=1) < ds.critical


def test_phase_diagram(study):
    ds = study("phase-diagram", K=[-5, 3], delta_over_omega_c=0.05, second_delta_over_omega_c=0.25)
    assert (ds.omega_c, ds.second_omega_c) == (20, 4)
    assert within(ds.sel(K=-5), "ordering", 5 / 20, 0.005)
    assert ds.ordering.sel(K=-5) < ds.critical.sel(K=-5)
    assert within(ds.sel(K=3), "critical", 1 / 4, 0.002)
    assert within(ds.sel(K=3), "crossover", 1 / 8, 0.005)
    assert ds.crossover.sel(K=-5).isnull()
    assert within(ds.sel(K=-5), "second_critical", 5 / 4, 0.01)  # the levels cross at K_r = 0
    assert ds.second_transition.values.tolist() == ["first-order", "Kosterlitz-Thouless"]


def test_the_cascade_finds_aligned_spins_incoherent_beyond_one_eighth():
    found = exponents.from_cascade(workflows.Lab(), K=-1.5, omega_c=10, critical=0.27)
    assert found.incoherent == 0.2  # where K_r = 1/2
    assert found.crossover.isnull()


def test_quench(study):
    ds = study("quench", baths=[[0.2, 100], [0.25, 50]], K=[-5, 10])
    np.testing.assert_allclose(ds.rate, [3.29, 3.04], rtol=0.1)
    np.testing.assert_allclose(ds.scan_rate, ds.scan_golden_rule, rtol=0.1)
    assert ds.scan_rate[0] > 2 * ds.scan_rate[1]
    assert within(ds, "fields_rate", ds.rate, 2 * ds.rate_error)


def test_correlations(study):
    ds = study("correlations", alpha=[0.03, 0.06, 0.1], delta_over_omega_c=0.05)
    assert within(ds, "szsz", ds.variational, 0.01)
    assert ds.szsz_error.max() < 0.01
    assert ds.settled.all()
    assert (ds.curvature + ds.curvature_error).sel(alpha=0.06) < 0


def test_synchronization(study):
    ds = study("synchronization", delta2=[0.1, 0.7], coupling=[0.2, 0.4, 0.6])
    assert within(ds.sel(kind="direct"), "boundary", np.sqrt(1 - ds.delta2**2) / 2)
    assert ds.regime.sel(delta2=0.1, coupling=0.4).values.tolist() == ["never", "after a transient"]
    times, rho, uncertainty = reference_table("dimer_sync")
    szsz = np.einsum("tii,i->t", rho[::2], [1, -1, -1, 1]).real
    assert within(ds.sel(kind="bath").sel(time=times[::2], method="nearest"), "szsz", szsz, 4 * uncertainty)


def test_dimer_sweep(study):
    ds = study("dimer-sweep", coupling=[4])
    assert within(ds, "direct_p_T_plus", np.exp(-np.pi / 2), 0.003)
    assert within(ds.sel(K=[0, 1, 4]), "direct_p_T_minus", [0.2960, 0.0654, 0.0060], 0.003)
    assert ds.p_T_minus - ds.p_T_minus_error > 0.02
    assert within(ds, "fields_p_T_minus", ds.p_T_minus)


def test_landau_zener_study(study):
    ds = study("landau-zener", v=[0.2, 2], alpha=[0, 0.2])
    cold, warm = ds.sel(temperature=0), ds.sel(temperature=1)
    assert within(cold, "p_T_plus", np.exp(-np.pi / ds.v), 0.001)
    assert within(ds.sel(alpha=0, v=2), "p_T_minus", 0.2960, 0.001)
    assert within(ds.sel(alpha=0.2, v=2), "direct_p_T_minus", 0.0654, 0.001)  # K_r = 1
    assert (warm.p_T_plus - cold.p_T_plus).sel(alpha=0.2, v=2) > 0.01
    slow = ds.sel(alpha=0.2, v=0.2)
    assert (slow.p_T_minus - slow.direct_p_T_minus > 0.3).all()  # the bath has relaxed it
    assert within(ds.sel(v=2), "fields_p_T_minus", ds.p_T_minus.sel(v=2), 0.002)
    assert workflows.landau_zener.__name__ == "landau_zener"  # no module of that name hides the function


def test_bath_kernels(study):
    ds = study("bath-kernels")
    assert ds.induced_coupling.sel(x=0) == pytest.approx(5)
    assert abs(ds.L2.sel(t=4, x=slice(0, None), method=None).idxmax("x") - 4) < 0.1  # on the light cone


def test_array_relaxation(study):
    ds = study("array-relaxation", coupling=[0.1, 1.1], end=40).sel(start="inside a well")
    assert ds.late_settled.all()
    assert abs(ds.late_sz[0]) < 0.001
    assert abs(ds.late_sz[1] - np.sqrt(1 - (ds.delta_r / 2.2) ** 2)) < 0.04
    assert (abs(ds.late_sz - ds.order) < ds.late_sz_error + ds.order_error + 1e-4).all()
    assert (ds.late_sz_error + ds.order_error).max() < 0.005
    assert ds.order[0] == 0
    assert abs(ds.onset - ds.delta_r / 2) < 0.03
    assert within(ds, "exponent", 1 / 2)
    assert ds.exponent_error < 0.05


def test_array_sweep(study):
    ds = study("array-sweep", coupling=[0, 10])
    assert within(ds, "direct_sz", [0.6434, 0.7913], 0.002)
    assert ds.kibble_zurek[-1] == pytest.approx(0.7862, abs=1e-4)
    assert ds.induced_sz[1] + ds.induced_sz_error[1] < ds.direct_sz[1]
    assert within(ds.sel(coupling=0), "direct_excitation", np.exp(-np.pi / 16), 0.001)
    assert abs(ds.slow_excitation_exponent - 3 / 4) < ds.slow_excitation_exponent_error < 0.07
    free = ds.sel(slow_coupling=0, slow_speed=slice(0.2))
    assert within(free, "slow_excitation", 0, 1e-5)
    assert within(free, "slow_diabatic", (1 - 5 / np.hypot(5, 1)) / 2, 3e-4)
    assert (ds.slow_excitation.sel(slow_coupling=1) > 0.2).all()  # the ordered array stays in its well for too long
    assert ds.slow_induced_excitation[0] < ds.slow_excitation.sel(slow_coupling=0.5)[0] / 2


def test_interferometry(study):
    ds = study("interferometry", v=[4, 5, 8], turn=[10.2, 10.6, 11.5])
    bare, coupled = ds.best_concurrence.values
    assert bare > 0.95
    assert 0.7 < coupled < bare - ds.best_concurrence_error[1]
    assert (ds.concurrence >= 2 * ds.p_T_zero - 1 - ds.concurrence_error).all()  # the fidelity bounds it


def test_finite_size(study):
    ds = study("finite-size", spins=[1, 2, 4])
    assert within(ds.sel(spins=1, alpha=0), "final_sz", 0.6434, 0.003)
    assert within(ds.sel(alpha=0), "array_final_sz", 0.6955, 0.003)
    assert (ds.final_sz.diff("spins") > 0).all()
    assert (ds.final_sz < ds.array_final_sz).all()


def test_landau_zener_scans_over_v():
    for model, spins in ((sse.Spin(), 1), (sse.Dimer(K=[0, 1]), 2), (sse.Array(), 1)):
        ds = workflows.landau_zener(model, sse.OhmicBath([0, 1e-3], 5), [4, 8], (-40, 60), tolerance=0.003, seed=1)
        assert within(ds.isel(state=0), "population", np.exp(-np.pi * spins / (2 * ds.v)), 0.002)
        assert (ds.sweep_start, ds.window_end) == (-40, 60)


def test_distance(study):
    ds = study("distance", distance=[0, 1, 10], end=16)
    assert within(ds, "induced", 0.2 / (1 + ds.distance**2))
    assert ds.induced_error.max() < 1e-4
    assert ds.concurrence[0] > 0.3 > ds.concurrence[1] > 0.05 > ds.concurrence[2]
    assert ds.late_szsz[0] > ds.late_szsz[2] + 0.3


def test_tilted_bath(study):
    ds = study("tilted-bath", theta=[30, 90, 150], alpha=0.1, speeds=8, speed_theta=150).isel(alpha=0)
    theta, mu, variance = np.radians(ds.theta), 0.4, 0.8  # ∫ J dω/πω and ∫ J dω/π
    squared = (1 - mu * np.sin(theta) * np.cos(theta)) ** 2 + variance * np.sin(theta) ** 2
    np.testing.assert_allclose(ds.closed_form, np.exp(-np.pi * squared / 8))
    assert within(ds, "survival", ds.closed_form)
    assert within(ds, "speed_survival", np.exp(-np.pi * squared[-1].item() / (2 * ds.speed_v)))
    assert ds.trusted.all()
    assert max(ds.survival_error.max(), ds.speed_survival_error.max()) < 0.01


def test_sweep_heat(study):
    ds = study("sweep-heat", v=[0.2, 1, 100], alpha=0.02).isel(alpha=0)
    slow, fast, mu = ds.sel(v=0.2), ds.sel(v=100), 0.08
    assert ds.trusted.all()
    assert slow.adiabatic == pytest.approx(2 * np.pi * 0.02 * 0.2 * 3 * np.pi / 8)  # ∫ dε / (1 + ε²)³ = 3π/8
    assert slow.dissipated == pytest.approx(slow.adiabatic.item(), rel=0.05)
    assert fast.dissipated == pytest.approx(mu * np.pi / 100, rel=0.02)  # the chance of one flip, times its cost
    assert fast.dissipated == pytest.approx(fast.sudden.item(), rel=0.005)
    assert within(fast, "heat", 4 * mu * fast.p_T_minus)  # a bath that is left by T0 keeps its own energy
    assert ds.dissipated.idxmax() == 1


def test_optimal_sweep_meets_the_speed_limit_without_a_bath(study):
    ds = study("optimal-sweep", alpha=0, duration=[2, 5])
    final = ds.sel(progress=1)
    assert within(final.sel(duration=2), "p_T_minus", np.sin(1) ** 4, 1e-5)  # each spin turns by at most Δt
    assert within(final.sel(duration=5, sweep="optimal"), "p_T_minus", 1, 1e-4)
    up = np.array([1, 0])
    for epsilon in ds.pulse.sel(duration=5).values:
        up = expm(-0.5j * np.array([[epsilon, 1], [1, -epsilon]]) * 5 / ds.sizes["slice"]) @ up
    assert within(final.sel(duration=5, sweep="optimal"), "p_T_minus", abs(up[1]) ** 4, 1e-5)


def test_optimal_sweep_in_a_warm_bath(study, monkeypatch):
    ds = study("optimal-sweep", duration=10, bound=3).isel(duration=0)
    optimal, linear = (ds.sel(sweep=sweep, progress=1) for sweep in ("optimal", "linear"))
    assert max(abs(ds.pulse).max(), abs(ds.linear_first), abs(ds.linear_last)) <= 3
    assert within(optimal, "p_T_minus", ds.fidelity, 2 * ds.fidelity_error)
    assert ds.fields_trusted.all()
    assert within(ds, "fields_p_T_minus", ds.p_T_minus, 1e-3)
    assert linear.p_T_minus + 0.02 < optimal.p_T_minus < 0.95
    monkeypatch.setattr(graph.SampleJob, "run", None)
    assert study("optimal-sweep", duration=10, bound=3).isel(duration=0).equals(ds)  # from the stores alone


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("tilted-bath", "speeds"),
        ("sweep-heat", "v"),
        ("sweep-heat", "alpha"),
        ("optimal-sweep", "duration"),
        ("optimal-sweep", "bound"),
    ],
)
def test_a_parameter_that_must_be_positive_is_refused_at_zero(study, name, key):
    with pytest.raises(sse.InputError, match=f"{key} is 0, but it must be positive"):
        study(name, **{key: 0})


def test_reproduce_from_the_command_line_resumes(tmp_path, monkeypatch):
    arguments = "reproduce", "dimer-dynamics", "-o", tmp_path, "--quality", "quick"
    assert cli(*arguments, "--set", "alpha=0.02", "--set", "end=5", "--scheduler", "processes").returncode == 0
    first = xr.open_zarr(tmp_path / "dimer-dynamics.zarr").load()
    monkeypatch.setattr(graph.SampleJob, "run", None)
    assert workflows.reproduce("dimer-dynamics", tmp_path, quality="quick", alpha=0.02, end=5).p_T_plus.equals(
        first.p_T_plus
    )
    assert cli(*arguments, "--set", "beta=1").returncode == 2
