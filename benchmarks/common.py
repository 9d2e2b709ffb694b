"""What the benchmarks share. Each target is a ratio of two things measured in the same run."""

import os
import platform
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
COARSE_SETTINGS, LADDERS, AGREED = (
    ROOT / "benchmarks" / f"{name}.json" for name in ("heom-settings", "heom-ladders", "agreed-values")
)
CASES = (
    *("spin_scaling", "spin_moderate", "spin_biased_warm", "spin_strong"),
    *("dimer_strong", "dimer_sync", "dimer_sweep", "dimer_weak", "dimer_quench"),
)
ACCURACIES = (1e-3, 1e-4)  # at which the histories are compared with HEOM
_missed: list[str] = []


def best_time(function: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def geometric_mean(values: ArrayLike) -> float:
    return float(np.exp(np.log(values).mean()))


def reference_populations(name: str) -> np.ndarray:
    table = np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",")[:, 1::2]
    rows, cols = np.triu_indices(int(np.sqrt(2 * table.shape[1])))
    return table[:, rows == cols]


def machine() -> tuple[str, int | None, str]:
    """Return the processor with its family and its widest vectors, the number of cores, and the version of Python."""
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model, family = (re.search(rf"{key}\s*: (.*)", info) for key in ("model name", "cpu family"))
    vectors = next((flag for flag in ("avx512f", "avx2") if flag in info), platform.machine())
    name = f"{model[1]}, family {family[1]}" if model and family else platform.processor()
    return f"{name}, {vectors}", os.cpu_count(), platform.python_version()


def print_machine() -> None:
    print("{}, {} cores, Python {}\n".format(*machine()))


def peer_python(name: str) -> Path | None:
    """Return the Python of the environment that the Makefile makes for a peer, or None if there is none."""
    python = ROOT / f".venv-{name}" / "bin" / "python"
    return python if python.exists() else None


def target(what: str, value: float, *, most: float = np.inf, least: float = -np.inf) -> None:
    met = least <= value <= most
    bound = f"at most {most:.3g}" if most < np.inf else f"at least {least:.3g}"
    print(f"{what}: {value:.3g} (target: {bound}) {'ok' if met else 'MISSED'}", flush=True)
    if not met:
        _missed.append(what)


def finish() -> None:
    sys.exit(f"Missed: {'; '.join(_missed)}" if _missed else 0)
