"""What a kept memory saves: ``BathMemory.propagate`` beside ``simulate``, on the reference case spin_moderate."""

import one_thread  # noqa: F401

# isort: split
import statistics
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
from common import REFERENCE, finish, print_machine, reference_populations, target
from histories_timing import forget_baths, timed, warm_up
from tables import table

import sse_dask as sse

RANK, SEEDS = 22, range(1, 10)
CALLS = {
    "simulate": "`simulate`, with a bath that is new to it",
    "simulate again": "`simulate` again",
    "build": "building the memory",
    "load": "loading it",
    "first propagate": "the first `propagate`",
    "propagate": "a later `propagate`",
}
SX, SZ = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


def main() -> None:
    print_machine()
    warm_up()
    case = tomllib.loads((REFERENCE / "spin_moderate.toml").read_text())
    bath, times = sse.OhmicBath(**case["bath"]), np.linspace(0, case["time"]["end"], case["time"]["points"])
    seconds: dict[str, list[float]] = {}

    def measured(name, function, *arguments, **keywords):
        start = time.process_time()
        result = function(*arguments, **keywords)
        seconds.setdefault(name, []).append(time.process_time() - start)
        return result

    error = 0.0
    for seed in SEEDS:
        options = {"sampling.rank": RANK, "sampling.seed": seed}
        seconds.setdefault("simulate", []).append(timed("spin_moderate", options)[0])
        options |= {"sampling.method": "histories"}
        file = REFERENCE / "spin_moderate.toml"
        measured("simulate again", sse.run, file, overrides=options, scheduler="synchronous")
        forget_baths()
        memory = measured("build", sse.BathMemory.build, bath, SZ / 2, times[-1], rank=RANK, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            memory.save(Path(folder, "memory.npz"))
            memory = measured("load", sse.BathMemory.load, Path(folder, "memory.npz"))
        for name in ("first propagate", "propagate"):
            rho = measured(name, memory.propagate, SX / 2, [1, 0], times)
        error = max(error, np.abs(rho[:, 0, 0].real - reference_populations("spin_moderate")[:, 0]).max())

    medians = {name: statistics.median(values) for name, values in seconds.items()}
    with table("memory", "call", "time", "over `simulate`") as row:
        for name, median in medians.items():
            row(CALLS[name], f"{1e3 * median:.2g} ms", f"{median / medians['simulate']:.2g}")
    print(f"\nlargest error of a population against the table: {error:.1g}")
    target("propagate over simulate", medians["propagate"] / medians["simulate"], most=1 / 20)
    finish()


if __name__ == "__main__":
    main()
