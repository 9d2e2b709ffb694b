"""How far in time each method reaches: the table in docs/errors.md."""

import warnings

import numpy as np

import sse_dask as sse
from sse_dask.physics.models.descriptions import Model

TOLERANCE = 0.004
COUNT, SPREAD = 2**15, 4.0  # of the SSE. A spread of 4 needs a million realizations for that tolerance
RANK, SIZE = 75, 64  # of a memory, and of the cascade's models. Automatic ones go higher, and reach further
REMEMBERING = {"tolerance": TOLERANCE, "realizations": 4, "seed": 1, "workers": 1}
ALPHAS, CUTOFFS = (0.02, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0), (5, 20)
FIELDS_ENDS = 2.5 * np.sqrt(2) ** np.arange(15)
HISTORIES_TIMES = 2.5 * np.sqrt(2) ** np.arange(21)
CASCADE_TIMES = 10 ** np.arange(0.5, 7.1, 0.5)


def shown(reached: int, ladder: np.ndarray) -> str:
    """The last of the first ``reached`` times."""
    if reached == 0:
        return f"< {ladder[0]:.2g}"
    end = ladder[reached - 1]
    digits = f"{end:.2g}" if end < 100 else f"{end:.0f}" if end < 1e4 else f"{end:.0e}".replace("e+0", "e")
    return ("≥ " if reached == len(ladder) else "") + digits


def stochastic(model: Model, bath: sse.OhmicBath) -> str:
    """The longest of a series of runs that is trusted to its end, with a spread under ``SPREAD``."""
    for reached, end in enumerate(FIELDS_ENDS):
        ds = sse.simulate(model, bath, np.linspace(0, round(end, 1), 11), realizations=COUNT, seed=1, workers=1)
        if ds.status != "complete" or ds.population_stderr.max() * np.sqrt(COUNT) > SPREAD:
            return shown(reached, FIELDS_ENDS)
    return shown(len(FIELDS_ENDS), FIELDS_ENDS)


def histories(model: Model, bath: sse.OhmicBath) -> str:
    """How far four realizations of one long run are trusted."""
    ds = sse.simulate(model, bath, HISTORIES_TIMES, method=sse.Histories(rank=RANK), **REMEMBERING)
    return shown(int(sse.trusted(ds).sum()), HISTORIES_TIMES)


def cascade(model: Model, bath: sse.OhmicBath) -> str:
    """The same for the cascade."""
    method = sse.Cascade(rank=RANK, size=SIZE, fock_states=10)
    ds = sse.simulate(model, bath, CASCADE_TIMES, method=method, **REMEMBERING)
    return shown(int(sse.trusted(ds).sum()), CASCADE_TIMES)


def main() -> None:
    warnings.simplefilter("ignore", sse.ResultWarning)
    print("| model | ω_c | method | " + " | ".join(f"α = {alpha:g}" for alpha in ALPHAS) + " |")
    print("| --- " * (len(ALPHAS) + 3) + "|")
    for model in (sse.Spin(), sse.Dimer()):
        for omega_c in CUTOFFS:
            for name, reach in (("SSE", stochastic), ("histories", histories), ("cascade", cascade)):
                cells = [reach(model, sse.OhmicBath(alpha, omega_c)) for alpha in ALPHAS]
                print(f"| {model.kind} | {omega_c} | {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
