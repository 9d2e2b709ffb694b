"""The runs in tests/stores. Each takes the keywords of ``simulate`` that say how far to go, and where."""

import numpy as np
import xarray as xr

import sse_dask as sse

TIMES = [0.0, 1.0, 2.0]


def callables(**options):
    bath = sse.CustomBath(lambda w: 0.3 * w * np.exp(-w / 4), temperature=0.2)
    drive = sse.Drive(epsilon=lambda t: np.exp(-((t - 1) ** 2)), delta_factor=lambda t: 1.0 if t < 1.5 else 0.5)
    return sse.simulate(sse.Spin(delta=[0.5, 1.0]), bath, TIMES, drive, seed=3, **options)


def tables(**options):
    spin_one = np.diag([1.0, 1.0], 1) / np.sqrt(2)
    model = sse.CustomModel(spin_one + spin_one.T, np.diag([1, 0, -1]), [1, 0, 0], {"method": np.diag([1, 0, 1])})
    bath = sse.TabulatedBath([(0, 0), (2, 0.2), (6, 0)])
    return sse.simulate(model, bath, TIMES, sse.Drive(epsilon=[(0, -1), (2, 1)]), seed=4, **options)


def array(**options):
    bath = sse.OhmicBath(np.array([0, 0.02], np.float32), 5, s=0.8)
    return sse.simulate(sse.Array(K=0.1), bath, 3, sse.Drive(-2, 2, epsilon1=2), seed=5, **options)


CASES = {"callables": callables, "tables": tables, "array": array}
STORED, HIGHER = 4096, 16384


def fields(**options):
    return sse.simulate(sse.Dimer(K=0.2), sse.OhmicBath(0.05, 10), TIMES, seed=6, **options)


def histories(**options):
    return sse.simulate(sse.Spin(), sse.OhmicBath(0.2, 10), TIMES, method="histories", rank=22, seed=7, **options)


def equilibrium(**options):
    return sse.equilibrate(sse.Dimer(K=-0.5), sse.OhmicBath(0.1, 10, 0.2), sweeps=256, seed=8, **options)


FORMAT_2_CASES = {"fields": (fields, 4096), "histories": (histories, 4), "equilibrium": (equilibrium, 32)}  # and counts

LOWER = np.array([[0, 0], [1, 0]])
BOTH_LOWER = np.kron(LOWER, np.eye(2)) + np.kron(np.eye(2), LOWER)


def weak(**options):
    bath = sse.OhmicBath([1e-6, 2e-6], 5)
    return sse.simulate(sse.Spin(1, "+x"), bath, [8e5], tolerance=0.005, observables="sx", seed=1, **options)


def cascade(**options):
    model = sse.Dimer(0, collapse=[BOTH_LOWER])
    return sse.steady_state(model, sse.OhmicBath(0, 5), tolerance=1e-3, seed=1, **options)


def coherences(**options):
    return sse.simulate(sse.Spin(), sse.OhmicBath(0.1, 100), np.linspace(0, 30, 31), tolerance=0.004, seed=1, **options)


def spread(**options):
    return sse.simulate(sse.Spin(), sse.OhmicBath(1, 10), [1, 30], tolerance=0.01, seed=1, **options)


# Commit 6639f06 called the first two converged with wrong values, and the third with too large a systematic error.
# It left the last one unreliable, since its default did not go on to the histories.
UNCHECKED_CASES = {"weak": weak, "cascade": cascade, "coherences": coherences, "spread": spread}


# Commit 6639f06 answered these with the histories, although they have no bath.
LOSSY, NO_BATH = sse.Spin(collapse=[0.5 * LOWER]), sse.OhmicBath(0, 5)
WITHOUT_BATH = {
    "constant": lambda **options: sse.simulate(LOSSY, NO_BATH, TIMES, **options),
    "pulsed": lambda **options: sse.simulate(LOSSY, NO_BATH, TIMES, sse.Drive(v=1), **options),
    "correlation": lambda **options: sse.correlation(LOSSY, NO_BATH, LOWER.T, LOWER, TIMES, wait=1, **options),
    "spectrum": lambda **options: sse.spectrum(LOSSY, NO_BATH, LOWER.T, LOWER, [0.5, 1], **options),
}


def scan(**options):
    """The store of format 3."""

    def setup(detuning, start):
        model = sse.CustomModel([[detuning, 0.5], [0.5, 0]], np.diag([0.5, -0.5]), np.eye(2)[int(start == "down")])
        return {"model": model, "bath": sse.OhmicBath([0, 0.1], 5), "times": TIMES}

    parameters = {"detuning": xr.DataArray([0.3, -0.1], dims="sample"), "start": ["up", "down"]}
    return sse.scan(sse.simulate, setup, parameters, method=sse.Histories(rank=22), seed=9, **options)


def memory():
    """The memory in memory-1.npz."""
    return sse.BathMemory.build(sse.DrudeBath(0.3, 2, 1), np.diag([0.5, -0.5]), 4, rank=20, seed=9)
