"""ACE beside the histories. Run by itself, this tunes ACE's settings for each case, knowing the answer.

The tuning tries steps and thresholds of ACE's two quickest algorithms for a Gaussian bath, with the whole run or an
eighth of it as the memory time. It leaves out any setting that is finer than one which has exceeded the cap.
At one threshold it shortens the step only while that lowers the error.
"""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import heom
import numpy as np
from common import CASES, ROOT, peer_python
from histories_peers import Timing, error_of, ours
from tables import table

from sse_dask.physics.baths.densities import PowerLaw, SingleBath

SETTINGS = ROOT / "benchmarks" / "ace-settings.json"
ACCURACIES = (1e-2, 1e-3)
ALGORITHMS = (("infinite", 1), ("infinite", 1 / 8), ("periodic", 1 / 8))  # each with its memory, as a share of the run
PARTS = (1, 2, 4, 8, 16, 32)  # steps between two outputs
THRESHOLDS = (1e-3, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7, 1e-8)
STARTING_SECONDS = 0.5  # of its process, which are allowed beside the cap and are not charged


class Setting(NamedTuple):
    algorithm: str
    memory: float
    parts: int
    threshold: float


def solve(name: str, setting: Setting, cap: float | None = None) -> Timing | None:
    """Return the time and the error, or None if ACE exceeds the cap or refuses the setting."""
    case = heom.describe(name)
    bath = SingleBath(PowerLaw(case["alpha"], case["omega_c"], 1.0, "exponential"), case["temperature"])
    dt, steps = case["times"][1] / setting.parts, (len(case["times"]) - 1) * setting.parts
    q, memory = bath.q(dt * np.arange(2 * steps + 3)), 2 ** int(np.ceil(np.log2(setting.memory * steps)))
    algorithm = [f"use_Gaussian_{setting.algorithm} true", *[f"n_mem {memory}"] * (setting.memory < 1)]
    case |= {
        "dt": dt,
        "q": np.c_[q.real, q.imag],
        "mu": bath.mu,
        "threshold": setting.threshold,
        "algorithm": algorithm,
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [peer_python("ace"), Path(__file__).with_name("ace.py"), Path(folder, "result.json")]
        options = {"capture_output": True, "check": True, "cwd": folder, "timeout": cap and cap + STARTING_SECONDS}
        try:
            subprocess.run(command, input=json.dumps(case, default=np.ndarray.tolist).encode(), **options)
        except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
            return None
        seconds, populations = json.loads(command[-1].read_text())
    return Timing(seconds, error_of(name, np.array(populations)))


def tune(name: str, cap: float) -> list[tuple[Setting, Timing]]:
    tried = []
    for algorithm in ALGORITHMS:
        too_fine: list[Setting] = []
        for setting in (Setting(*algorithm, *rest) for rest in product(PARTS, THRESHOLDS)):
            if any(setting.parts >= other.parts and setting.threshold <= other.threshold for other in too_fine):
                continue
            coarser = [found.error for other, found in tried if other._replace(parts=setting.parts) == setting]
            if len(coarser) > 1 and coarser[-1] > coarser[-2]:
                continue
            if (timing := solve(name, setting, cap)) is None:
                too_fine.append(setting)
            elif np.isfinite(timing.error):
                tried.append((setting, timing))
    return tried


def compare(names: Sequence[str]) -> None:
    """Time the cheapest stored setting within each accuracy. Without one, the cap of the tuning is a lower bound."""
    if peer_python("ace") is None:
        return
    stored = json.loads(SETTINGS.read_text())
    header = (f"ACE within {accuracy:g}" for accuracy in ACCURACIES)
    with table("ace", "case", "sse-dask at 0.001", *header, "ratio") as row:
        for name in names:
            own, cells, cap, tried = ours(name, ACCURACIES[-1])[0], [], stored[name]["cap"], stored[name]["tried"]
            for accuracy in ACCURACIES:
                enough = sorted((seconds, setting) for setting, seconds, error in tried if error <= accuracy)
                least = min(error for *_, error in tried)
                cells.append(solve(name, Setting(*enough[0][1])) if enough else Timing(cap, least, is_lower_bound=True))
            row(name, own, *cells, f"{'> ' * cells[-1].is_lower_bound}{cells[-1].seconds / own.seconds:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES, metavar="NAME")
    parser.add_argument("--cap", type=float, default=3, help="seconds that a setting may take")
    arguments = parser.parse_args()
    for name in arguments.cases:
        rows = [
            (setting, round(found.seconds, 3), float(f"{found.error:.2g}"))
            for setting, found in tune(name, arguments.cap)
        ]
        stored = json.loads(SETTINGS.read_text()) if SETTINGS.exists() else {}
        stored[name] = {"cap": arguments.cap, "tried": rows}
        SETTINGS.write_text(
            "{\n" + ",\n".join(f'"{key}": {json.dumps(stored[key])}' for key in sorted(stored)) + "\n}\n"
        )
        print(name, "is closest with", min(rows, key=lambda row: row[-1]), flush=True)


if __name__ == "__main__":
    main()
