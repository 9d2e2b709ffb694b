"""How far in time the method reaches: the table in docs/errors.md."""

import warnings

import numpy as np

import sse_dask as sse

COUNT, SPREAD = 2**15, 4.0  # a spread of 4 needs a million realizations for a standard error of 0.004
LONGEST = 320


def reach(model: object, alpha: float, omega_c: float) -> str:
    """The longest of a series of runs that is trusted to its end, with a spread under ``SPREAD``."""
    last = "< 2.5"
    for end in 2.5 * 2 ** np.arange(0, np.log2(LONGEST / 2.5) + 0.1, 0.5):
        times = np.linspace(0, round(end, 1), 11)
        ds = sse.simulate(model, sse.OhmicBath(alpha, omega_c), times, realizations=COUNT, seed=1)
        if ds.status != "complete" or ds.population_stderr.max() * np.sqrt(COUNT) > SPREAD:
            return last
        last = f"{end:.2g}" if end < 100 else f"{end:.0f}"
    return f"≥ {LONGEST}"


def main() -> None:
    warnings.simplefilter("ignore", sse.ResultWarning)
    alphas, cutoffs = (0.02, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0), (5, 10, 20)
    print(
        "| model | ω_c | "
        + " | ".join(f"α = {alpha:g}" for alpha in alphas)
        + " |\n"
        + "| --- " * (len(alphas) + 2)
        + "|"
    )
    for model in (sse.Spin(), sse.Dimer()):
        for omega_c in cutoffs:
            print(
                f"| {model.kind} | {omega_c} | " + " | ".join(reach(model, alpha, omega_c) for alpha in alphas) + " |",
                flush=True,
            )


if __name__ == "__main__":
    main()
