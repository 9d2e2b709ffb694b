import numpy as np
import pytest
from scipy.integrate import quad

import sse_dask as sse
from sse_dask import theory
from tests.exact import SX, SZ, total


def test_kernels_are_the_transforms_of_J():
    t, x = 0.31, 0.12

    def transform(f):
        return quad(lambda w: 2 * np.pi * 0.1 * w * np.exp(-w / 5) * np.cos(w * x) * f(w), 0, 300, limit=500)[0]

    assert theory.kernel_l1(t, x, 0.1, 5) == pytest.approx(transform(lambda w: np.sin(w * t)))
    assert theory.kernel_l2(t, x, 0.1, 5) == pytest.approx(transform(lambda w: np.cos(w * t)))
    assert theory.kernel_b(-t, x, 0.1, 5) == pytest.approx(transform(lambda w: np.exp(-w * t)))
    assert theory.induced_coupling(x, 0.1, 5) == pytest.approx(transform(lambda w: 1 / w) / (4 * np.pi))


@pytest.mark.parametrize("x", [0.3, 1, 20])
def test_lattice_sum(x):
    assert theory.lattice_sum(x) == pytest.approx(np.sum(1 / (1 + (np.arange(1, 10**6) * x) ** 2)), rel=1e-5)
    system = sse.Array(K=0.5, spacing=x).system(sse.OhmicBath(0.1, 20), 0, 1)
    assert system.mean_field == pytest.approx(0.5 + 2 * theory.lattice_sum(x))


def test_toy_model_is_the_ground_state_of_two_bare_spins():
    tunnelling = 0.1 ** (0.2 / 0.8)
    ground = np.linalg.eigh(tunnelling * total(SX, 2) / 2 - 2 * np.kron(SZ, SZ))[1][:, 0]
    assert theory.toy_correlation(0.2, 10) == pytest.approx(ground @ np.kron(SZ, SZ) @ ground)
    assert theory.renormalized_tunnelling(1.2, 10) == 0


def test_variational_parameters_solve_their_equations():
    tunnelling, coupling = theory.variational_parameters(0.1, 5)
    chi = tunnelling**2 / (np.hypot(coupling, tunnelling) + coupling)
    exponent = quad(lambda w: w / (w + chi) ** 2 * np.exp(-w / 5), 0, np.inf)[0]
    assert tunnelling == pytest.approx(np.exp(-0.1 * exponent))
    assert coupling == pytest.approx(0.1 * quad(lambda w: (1 - (chi / (w + chi)) ** 2) * np.exp(-w / 5), 0, np.inf)[0])


def test_landau_zener_and_kibble_zurek():
    np.testing.assert_allclose(theory.landau_zener_triplet(2), [0.2079, 0.4961, 0.2960], atol=1e-4)
    estimate = 2 * theory.landau_zener(theory.effective_velocity(8, np.arange(0, 11, 2))) - 1
    np.testing.assert_allclose(estimate, [0.6434, 0.6889, 0.7225, 0.7484, 0.7692, 0.7862], atol=1e-4)


def test_golden_rule():
    rates = 20 * theory.quench_rate(0.3, 20, np.array([0, 5, -3, -7]))
    np.testing.assert_allclose(rates, [2.84, 1.35, 5.06, 0], atol=0.006)


def test_synchronization_boundary():
    K = theory.synchronization_boundary(0.55)
    model = sse.Dimer(delta2=0.55, K=[0.95 * K, 1.05 * K])
    lowest = sse.simulate(model, sse.OhmicBath(0, 1), np.linspace(0, 300, 3001), tolerance=1e-3).szsz.min("time")
    assert lowest[0] < 0 < lowest[1]
