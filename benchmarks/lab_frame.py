"""The lab frame on many sites and on a narrow line: beside the cheapest HEOM as accurate, and at larger sizes."""

import statistics
import sys
import time
import warnings
from functools import partial

import numpy as np
from common import ROOT, target
from histories_timing import forget_baths
from tables import table

import sse_dask as sse

sys.path.insert(0, str(ROOT))
from tests import devices

ACCURACY, SEEDS = 1e-3, (1, 2, 3)
# Each case has the rank of its agreed value, and HEOM's settings (Padé terms, depth) by rising cost.
BESIDE_HEOM = {
    "fmo_77": (
        partial(devices.fmo, 77),
        112,
        partial(devices.fmo_by_heom, 77),
        [(1, 3), (2, 2), (3, 2), (2, 3), (3, 3)],
    ),
    "fmo_300": (partial(devices.fmo, 300), 112, partial(devices.fmo_by_heom, 300), [(0, n) for n in range(4, 8)]),
    "vibronic_dimer": (
        devices.vibronic_dimer,
        168,
        devices.vibronic_by_heom,
        [(1, 5), (2, 5), (1, 7), (2, 6), (3, 6), (2, 7), (3, 7), (3, 8)],
    ),
}
LARGER = {
    "14 sites at 300 K": (partial(devices.fmo, 300, 14), 1e-3),
    "24 sites at 300 K": (partial(devices.fmo, 300, 24), 1e-2),
    "4 spins": (partial(devices.ising_chain, 4), 1e-3),
    "6 spins": (partial(devices.ising_chain, 6), 1e-2),
}


def timed(function, *arguments, **options):
    forget_baths()
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def simulate(arguments, **options):
    return timed(sse.simulate, *arguments, method="histories", scheduler="synchronous", **options)


def _beside_heom(name: str) -> tuple[float, list[object]]:
    """Return HEOM's time over ours, and the cells of the case's row."""
    case, rank, by_heom, settings = BESIDE_HEOM[name]
    with warnings.catch_warnings(action="ignore"):
        agreed = simulate(case(), rank=rank, realizations=2, seed=99)[1].population.values
    seconds, runs = zip(*(simulate(case(), tolerance=ACCURACY, seed=seed) for seed in SEEDS))
    assert all(ds.status == "converged" for ds in runs)
    error = max(np.abs(ds.population.values - agreed).max() for ds in runs)
    for setting in settings:
        of_heom, rho = timed(by_heom, *setting)
        if (miss := np.abs(np.einsum("tii->ti", rho).real - agreed).max()) <= ACCURACY:
            break
    ours, bound = statistics.median(seconds), "" if miss <= ACCURACY else "> "
    ranks = ", ".join(map(str, sorted({int(ds.memory_rank) for ds in runs})))
    theirs = "{}, {}".format(*setting), f"{bound}{of_heom:.3g} s ({miss:.0e})", f"{bound}{of_heom / ours:.2g}"
    return of_heom / ours, [name, f"{ours:.3g} s ({error:.0e})", ranks, *theirs]


def compare() -> None:
    simulate(devices.ising_chain(3), tolerance=0.01)  # loads the compiled code
    ratios = {}
    with table("devices", "case", "histories", "rank", "HEOM's terms, depth", "its time", "ratio") as row:
        for name in BESIDE_HEOM:
            ratios[name], cells = _beside_heom(name)
            row(*cells)
    for name in ("fmo_77", "fmo_300"):
        target(f"the cheapest HEOM over the histories, {name}", ratios[name], least=1)


def report_sizes() -> None:
    with table("sizes", "system", "tolerance", "time", "rank", "status") as row:
        for name, (case, tolerance) in LARGER.items():
            seconds, ds = simulate(case(), tolerance=tolerance, seed=1)
            row(name, f"{tolerance:g}", f"{seconds:.3g} s", int(ds.memory_rank), ds.status.item())
