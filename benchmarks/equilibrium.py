"""The cost of the imaginary-time chain against β, and its autocorrelation times: the tables in docs/equilibrium.md."""

import math
import time
from typing import NamedTuple

from common import finish, print_machine, target
from tables import table

from sse_dask.methods.equilibrium.chain import run_chain
from sse_dask.methods.equilibrium.cost import sweep_seconds
from sse_dask.methods.equilibrium.couplings import couplings_of
from sse_dask.methods.equilibrium.measurements import BLOCKS
from sse_dask.physics.baths.densities import PowerLaw, SingleBath

SECONDS = 0.3  # for each entry
FEWEST_SWEEPS = 4 * BLOCKS
LONG_ENOUGH = 50 * BLOCKS  # sweeps, for blocks that are much longer than an autocorrelation time
BETA_OMEGA_C = (300, 3000, 30_000, 1_000_000)


class Case(NamedTuple):
    """M spins with Δ = 1 in an ohmic bath."""

    M: int
    K: float
    alpha: float
    omega_c: float


SCALING = {
    "spin at α_c, ω_c = 10": Case(1, 0, 1.095, 10),
    "spin at α_c, ω_c = 100": Case(1, 0, 1.01, 100),
    "dimer at α_c, K = 0, ω_c = 10": Case(2, 0, 0.262, 10),
    "dimer, K = −6, α = 0.33, ω_c = 20": Case(2, -6, 0.33, 20),
    "dimer, K = −40, α = 0.402, ω_c = 100": Case(2, -40, 0.402, 100),
}


def measure(case: Case, beta_omega_c: float) -> tuple[float, float, float]:
    """The seconds of a sweep, those that were foreseen, and the autocorrelation time of m² if the run shows it."""
    bath = SingleBath(PowerLaw(case.alpha, case.omega_c, 1.0, "exponential"), case.omega_c / beta_omega_c)
    couplings = couplings_of([1.0] * case.M, case.K, 0.0, bath)
    foreseen = sweep_seconds(couplings)
    sweeps = max(FEWEST_SWEEPS, BLOCKS * int(SECONDS / foreseen / BLOCKS))
    burn_in = sweeps // 8
    start = time.process_time()
    found = run_chain(couplings, 1, ordered=True, burn_in=burn_in, sweeps=sweeps)
    seconds = (time.process_time() - start) / (sweeps + burn_in)
    return seconds, foreseen, float(found.autocorrelation_time("m2")) if sweeps >= LONG_ENOUGH else math.nan


def main() -> None:
    print_machine()
    measure(Case(1, 0, 1.0, 10), 300)  # compiles
    print("µs for a sweep, and in brackets the autocorrelation time of m² in sweeps\n")
    growths, misjudged = [], []
    with table("equilibrium", "βω_c", *(f"{size:,}" for size in BETA_OMEGA_C)) as row:
        for name, case in SCALING.items():
            seconds, foreseen, taus = zip(*(measure(case, size) for size in BETA_OMEGA_C))
            row(
                name,
                *(f"{1e6 * s:,.1f}" + ("" if math.isnan(tau) else f" ({tau:.1f})") for s, tau in zip(seconds, taus)),
            )
            per_beta_log_beta = [s / (size * math.log(size)) for s, size in zip(seconds, BETA_OMEGA_C)]
            growths.append(per_beta_log_beta[-1] / per_beta_log_beta[1])
            misjudged += [max(s / f, f / s) for s, f in zip(seconds, foreseen)]
    target("largest growth of a sweep's cost over β log β, from βω_c = 3000 to 1e6", max(growths), most=1)
    target("largest factor by which sweep_seconds is off", max(misjudged), most=4)
    finish()


if __name__ == "__main__":
    main()
