"""Over many seeds, the histories' full error bar must cover the true populations."""

import numpy as np
import pytest
import qutip
import xarray as xr
from scipy.integrate import solve_ivp

import sse_dask as sse
from tests import devices
from tests.audit import baths, systems
from tests.audit.oracles.heom import Hierarchy, exponents
from tests.exact import SX, SZ, fine_table, ohmic_q

TIMES = np.linspace(0, 10, 11)


class ChosenHierarchy(Hierarchy):
    """The audit's hierarchy for one bath, at a finer setting than the audit needs."""

    def __init__(self, system, poles, depth, most_poles):
        ((bath, S),) = system.baths
        slow, fast = exponents(bath, poles)
        self.system, self.terms, self.slow = system, [(*row, S) for row in slow + fast], len(slow)
        self.depth, self.most_fast = depth, most_poles

    def populations(self, times):
        """These runs are short, so an explicit integrator is faster than the audit's."""
        constant, epsilon = (self.constant + self.tunnelling).tocsr(), self.system.epsilon

        def slope(t, y):
            return constant @ y + (epsilon(t) * (self.bias @ y) if epsilon else 0)

        states = solve_ivp(slope, (0, times[-1]), self.padded(self.system.rho), "DOP853", times, rtol=1e-9, atol=1e-11)
        return np.einsum("tii->ti", self.reduced(states.y.T)).real


def by_heom(system, density, temperature, times):
    """The populations from the first level, as a function of the setting.

    A setting has the number of poles of the Bose function, the depth, and the most poles that one member holds.
    """
    system.rho = np.diag(np.eye(system.size)[0])
    system.baths = [(baths.Bath((density,), temperature), system.S)]
    return lambda *setting: ChosenHierarchy(system, *setting).build().populations(times)


def with_change(coarse, fine):
    return fine, abs(fine - coarse).max()


def cold_dephasing():
    """Seen in a rotated basis, where it moves the populations."""
    coherence = np.exp(-ohmic_q(10 * TIMES, 0.2, 10).real)
    arguments = sse.CustomModel(np.zeros((2, 2)), SX / 2, [1, 0]), sse.OhmicBath(0.2, 10), 10 * TIMES
    return arguments, (1 + coherence[:, None] * [1, -1]) / 2, 1e-12


def driven_spin_with_a_mode():
    environment = qutip.UnderDampedEnvironment(T=1.0, lam=1.5, gamma=0.6, w0=2.0)
    arguments = sse.Spin(), sse.CustomBath(environment), TIMES, sse.Drive(amplitude=1, frequency=1.1)
    heom = by_heom(systems.spin(1, epsilon=lambda t: np.cos(1.1 * t)), baths.Underdamped(1.5, 0.6, 2.0), 1.0, TIMES)
    return arguments, *with_change(heom(4, 10, 2), heom(5, 12, 3))


def warm_dimer():
    environment = qutip.UnderDampedEnvironment(T=1.0, lam=1.0, gamma=2.0, w0=2.0)
    arguments = sse.Dimer(K=0.3), sse.CustomBath(environment), TIMES
    heom = by_heom(systems.dimer(1, 1, 0.3), baths.Underdamped(1.0, 2.0, 2.0), 1.0, TIMES)
    return arguments, *with_change(heom(4, 8, 2), heom(5, 10, 3))


def pigments():
    """A Drude bath needs many poles. The small effect of members with more than two is found with fewer poles."""
    environment, times = qutip.DrudeLorentzEnvironment(T=53.5, lam=70, gamma=106.1), 0.0188 * TIMES
    arguments = sse.Spin(175.4), sse.CustomBath(environment), times, sse.Drive(-120)
    heom = by_heom(systems.spin(175.4, bias=-120), baths.Drude(70, 106.1), 53.5, times)
    coarse = heom(15, 9, 2) + heom(7, 11, 4) - heom(7, 9, 2)
    return arguments, *with_change(coarse, heom(19, 9, 2) + heom(8, 13, 5) - heom(8, 9, 2))


def cold_ohmic_spin():
    times, populations, uncertainty = fine_table("spin_moderate")
    return (sse.Spin(), sse.OhmicBath(0.3, 10), times), populations, uncertainty


def weak_qubit():
    """A T₁ decay by the golden rule, which holds to the order of α."""
    decay = np.exp(-0.3 * TIMES)
    times = 0.3 * TIMES / (np.pi * 1e-9 * np.exp(-1 / 5))
    return (sse.CustomModel(SZ / 2, SX / 2, [1, 0]), sse.OhmicBath(1e-9, 5), times), np.c_[decay, 1 - decay], 1e-8


def crossed_baths():
    H, drude = 0.3 * SX + 0.5 * SZ, [(0.05, 1, 2, SX / 2), (0.1, 1, 2, SZ / 2)]
    arguments = sse.CustomModel(H, initial=[1, 0]), [(sse.DrudeBath(*numbers), S) for *numbers, S in drude], TIMES
    found = (devices.by_heom(H, drude, TIMES, *setting, rtol=1e-9) for setting in ((2, 7), (3, 8)))
    return arguments, *with_change(*(np.einsum("tii->ti", rho).real for rho in found))


def spin_with_a_narrow_line():
    bath = sse.UnderdampedBath(0.3, 0.05, 1.2, 0.5)
    heom = by_heom(systems.spin(1), baths.Underdamped(0.3, 0.05, 1.2), 0.5, TIMES)
    return (sse.Spin(), bath, TIMES), *with_change(heom(6, 8, 1), heom(8, 10, 2))


POLARON = [cold_dephasing, driven_spin_with_a_mode, warm_dimer, pigments, cold_ohmic_spin]
LAB = [weak_qubit, crossed_baths, spin_with_a_narrow_line]


@pytest.mark.slow
@pytest.mark.parametrize("case", POLARON + LAB)
def test_the_bar_covers_the_truth_at_every_time(case):
    arguments, truth, uncertainty = case()
    method = sse.Histories(frame="lab" if case in LAB else "polaron")
    runs = [sse.simulate(*arguments, tolerance=1e-3, method=method, seed=seed) for seed in range(100)]
    runs = xr.concat(runs, "seed", combine_attrs="drop")
    error, bar = abs(runs.population - truth), sse.error_bar(runs, "population")
    assert (runs.status == "converged").all()
    assert (error <= bar).mean("seed").min() >= 0.95
    if case is cold_ohmic_spin:
        # HEOM converges slowly here, and the table is not far below the narrowest bars. So it must fit inside them too.
        assert (error + uncertainty <= bar).mean("seed").min() >= 0.95
    else:
        assert uncertainty < bar.min() / 10
