"""How the cost of the histories scales with the points of a scan, and with the length of a run."""

import one_thread  # noqa: F401

# isort: split
import numpy as np
from common import finish, print_machine, target
from histories_timing import timed, warm_up
from tables import table

# Each scan of dimer_strong has its values, and the most that a point should cost in it, over its cost alone.
SCANS = {"model.K": (np.linspace(-1, 1, 100), 0.1), "bath.alpha": (np.linspace(0.05, 0.15, 100), 0.5)}
ALONE = slice(5, None, 10)  # the points that are also run one by one
TOLERANCE = {"sampling.tolerance": 1e-3}
SEEDS = (1, 2, 3)
LENGTHS = (300, 3000)


def seconds_of(name: str, overrides: dict[str, object]) -> float:
    seconds, ds = timed(name, TOLERANCE | overrides)
    assert (ds.status == "converged").all(), set(ds.advice.values.flat)
    return seconds / ds.status.size


def main() -> None:
    print_machine()
    warm_up()
    ratios = {}
    with table("scans", "scan of 100 values", "a point alone", "a point in the scan", "ratio") as row:
        for key, (values, _) in SCANS.items():
            alone = np.mean([seconds_of("dimer_strong", {key: value}) for value in values[ALONE]])
            ratios[key] = seconds_of("dimer_strong", {key: values.tolist()}) / alone
            row(
                f"`{key}` from {values[0]:g} to {values[-1]:g}",
                f"{alone:.3f} s",
                f"{ratios[key] * alone:.3f} s",
                f"{ratios[key]:.2f}",
            )
    with table("length", "case", *(f"to t = {end}" for end in LENGTHS), "ratio") as row:
        short, long = (
            np.median([seconds_of("long/spin_driven_long", {"time.end": end, "sampling.seed": seed}) for seed in SEEDS])
            for end in LENGTHS
        )
        row("spin_driven_long", f"{short:.3g} s", f"{long:.3g} s", f"{long / short:.2g}")
    for key, (_, most) in SCANS.items():
        target(f"cost of a point in a scan of {key} over its cost alone", ratios[key], most=most)
    target("cost of ten times the length", long / short, most=15)
    finish()


if __name__ == "__main__":
    main()
