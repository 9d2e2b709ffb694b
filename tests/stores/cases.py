"""The runs in tests/stores. Each takes the keywords of ``simulate`` that say how far to go, and where."""

import numpy as np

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
