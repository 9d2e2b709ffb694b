"""What is derived from a dynamical map, against QuTiP and closed forms."""

import numpy as np
import pytest
import qutip

import sse_dask as sse
from sse_dask import analysis
from tests.exact import SX, SY, SZ
from tests.helpers import assert_covered

NO_BATH, TIMES = sse.OhmicBath(0, 1), [0, 0.8, 2]
H, LOSS = 0.5 * SX + 0.3 * SY + 0.2 * SZ, np.array([[0, 0], [0.4, 0.1j]])


@pytest.fixture(scope="module")
def lossy():
    return sse.dynamical_map(sse.CustomModel(H, initial=[1, 0], collapse=[LOSS]), NO_BATH, TIMES, tolerance=1e-8)


def test_fidelity_and_choi_matrix_are_qutips(lossy):
    maps = [(qutip.liouvillian(qutip.Qobj(H), [qutip.Qobj(LOSS)]) * t).expm() for t in TIMES]
    gate = qutip.Qobj(-2j * H).expm()
    assert_covered(
        analysis.gate_fidelity(lossy, gate), "fidelity", [qutip.average_gate_fidelity(each, gate) for each in maps]
    )
    assert_covered(analysis.choi(lossy), "choi", np.array([qutip.to_choi(each).full() for each in maps]))


def test_a_level_that_leaks_lowers_the_fidelity_of_its_subspace():
    """Level 2 decays into level 1, which lies outside the subspace."""
    model = sse.CustomModel(np.zeros((3, 3)), initial=[1, 0, 0], collapse=[0.7 * np.outer([0, 1, 0], [0, 0, 1])])
    ds, kept = sse.dynamical_map(model, NO_BATH, TIMES, tolerance=1e-8), np.exp(-0.49 * np.array(TIMES))
    assert_covered(analysis.leakage(ds, [0, 2]), "leakage", (1 - kept) / 2)
    block = ds.sel(dict.fromkeys(ds.dynamical_map.dims[1:], [0, 2]))
    assert_covered(analysis.leakage(block, [0, 1]), "leakage", (1 - kept) / 2)
    for gate in (np.eye(2), np.eye(3)):
        assert_covered(analysis.gate_fidelity(ds, gate, [2, 0]), "fidelity", (1 + kept + np.sqrt(kept)) / 3)


def test_dephasing_gives_a_fidelity_with_errors_for_each_point_of_a_scan(tmp_path):
    bath = sse.OhmicBath([0.05, 0.2], 5)
    fidelity = analysis.gate_fidelity(sse.dynamical_map(sse.Spin(0), bath, TIMES, tolerance=1e-4, seed=1), np.eye(2))
    kept = (1 + 25 * np.square(TIMES)) ** -np.array([[0.05], [0.2]])
    assert_covered(fidelity, "fidelity", (2 + kept) / 3, widest=2e-4)
    assert sse.plot(fidelity).axes[0].get_ylabel() == "average gate fidelity"
    sse.export(fidelity, tmp_path / "fidelity.csv")


def test_non_markovianity_sums_the_revivals_and_is_zero_for_a_lindblad_equation(lossy):
    assert analysis.non_markovianity(lossy).non_markovianity == 0
    bath, times = sse.ModeBath([1], [0.4]), np.linspace(0, 4 * np.pi, 9)
    ds = analysis.non_markovianity(sse.dynamical_map(sse.Spin(0), bath, times, sse.Drive([0, 1]), tolerance=1e-4))
    assert_covered(ds, "non_markovianity", 2 * (1 - np.exp(-0.32)), widest=2e-3)
    assert_covered(ds, "trace_distance", np.exp(0.16 * (np.cos(times) - 1)), widest=1e-3)


def test_what_is_not_trusted_is_not_derived(lossy):
    cut = lossy.assign(trusted_until=1.0)
    assert analysis.gate_fidelity(cut, SX).fidelity.isnull().values.tolist() == [False, False, True]
    assert analysis.choi(cut).least_eigenvalue.isnull().values.tolist() == [False, False, True]
    assert analysis.non_markovianity(cut).non_markovianity.isnull()
    with pytest.raises(sse.InputError, match="not trusted"):
        analysis.superoperator(cut)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda ds: analysis.gate_fidelity(ds.dynamical_map, SX), "whole result"),
        (lambda ds: analysis.gate_fidelity(ds.isel(row=[0]), SX), "same levels"),
        (lambda ds: analysis.gate_fidelity(ds, np.eye(3)), "3 levels"),
        (lambda ds: analysis.gate_fidelity(ds, H), "unitary"),
        (lambda ds: analysis.leakage(ds, [0, 0]), "distinct"),
        (lambda ds: analysis.non_markovianity(ds.isel(time=[1])), "two values"),
        (lambda ds: analysis.non_markovianity(ds.isel(time=[2, 0, 1])), "order of time"),
        (lambda ds: analysis.superoperator(ds, np.array([[2, 2], [2, 2]])), "2 levels"),
        (lambda ds: analysis.superoperator(ds, [2, 2]), "2 levels"),
    ],
)
def test_bad_input_is_refused(lossy, call, cause):
    with pytest.raises(sse.InputError, match=cause):
        call(lossy)
