"""How far in time each method reaches: the table in docs/errors.md."""

import warnings

import numpy as np

import sse_dask as sse
from sse_dask.physics.models.descriptions import Model

TOLERANCE = 0.004
COUNT, SPREAD = 2**15, 4.0  # of the SSE. A spread of 4 needs a million realizations for that tolerance
RANK = 75  # of the histories. An automatic rank goes higher, and reaches further
ALPHAS, CUTOFFS = (0.02, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0), (5, 10, 20)
FIELDS_ENDS = 2.5 * np.sqrt(2) ** np.arange(15)
HISTORIES_TIMES = 2.5 * np.sqrt(2) ** np.arange(21)


def shown(reached: int, ladder: np.ndarray) -> str:
    """The last of the first ``reached`` times."""
    if reached == 0:
        return f"< {ladder[0]}"
    end = ladder[reached - 1]
    return ("≥ " if reached == len(ladder) else "") + (f"{end:.2g}" if end < 100 else f"{end:.0f}")


def stochastic(model: Model, bath: sse.OhmicBath) -> str:
    """The longest of a series of runs that is trusted to its end, with a spread under ``SPREAD``."""
    for reached, end in enumerate(FIELDS_ENDS):
        ds = sse.simulate(model, bath, np.linspace(0, round(end, 1), 11), realizations=COUNT, seed=1, workers=1)
        if ds.status != "complete" or ds.population_stderr.max() * np.sqrt(COUNT) > SPREAD:
            return shown(reached, FIELDS_ENDS)
    return shown(len(FIELDS_ENDS), FIELDS_ENDS)


def histories(model: Model, bath: sse.OhmicBath) -> str:
    """How far four realizations of one long run are trusted."""
    options = {"tolerance": TOLERANCE, "realizations": 4, "rank": RANK, "seed": 1, "workers": 1}
    ds = sse.simulate(model, bath, HISTORIES_TIMES, method="histories", **options)
    return shown(int(sse.trusted(ds).sum()), HISTORIES_TIMES)


def main() -> None:
    warnings.simplefilter("ignore", sse.ResultWarning)
    print("| model | ω_c | method | " + " | ".join(f"α = {alpha:g}" for alpha in ALPHAS) + " |")
    print("| --- " * (len(ALPHAS) + 3) + "|")
    for model in (sse.Spin(), sse.Dimer()):
        for omega_c in CUTOFFS:
            for name, reach in (("SSE", stochastic), ("histories", histories)):
                cells = [reach(model, sse.OhmicBath(alpha, omega_c)) for alpha in ALPHAS]
                print(f"| {model.kind} | {omega_c} | {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
