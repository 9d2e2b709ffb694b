"""The fields at a tolerance of 0.004, beside QuTiP's HEOM and OQuPy's TEMPO.

heom-settings.json holds two settings for each case: a ladder that is refined until it settles, and the cheapest one
that was found to be within 0.01, knowing the answer. Fitting their exponentials is not charged to HEOM.
"""

import json
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import heom
import numpy as np
from common import COARSE_SETTINGS, REFERENCE, geometric_mean, peer_python, reference_populations, target
from tables import table

import sse_dask as sse
from sse_dask.methods.sse.sampler import tables_for

HERE = Path(__file__).parent
SEEDS = range(1, 6)
RTOL = 1e-4  # of HEOM's integrator


def ours(name: str) -> tuple[float, float]:
    """The median over seeds of the seconds and of the true error. The pilot and the step's check are included."""
    results = []
    for seed in (0, *SEEDS):  # the first warms up
        tables_for.cache_clear()
        overrides = {"sampling.method": "fields", "sampling.seed": seed}
        start = time.process_time()
        ds = sse.run(REFERENCE / f"{name}.toml", overrides=overrides, scheduler="synchronous")
        results.append((time.process_time() - start, abs(ds.population.values - reference_populations(name)).max()))
        assert ds.status == "converged"
    return tuple(np.median(results[1:], 0))


def tempo(case: dict[str, Any], expected: np.ndarray, python: Path, cap: float) -> str:
    """The first of its settings that is within 0.01, charged for that one alone."""
    text = json.dumps(case, default=np.ndarray.tolist).encode()
    try:
        output = subprocess.run(
            [python, HERE / "tempo.py"], input=text, capture_output=True, timeout=cap, check=True
        ).stdout
    except subprocess.TimeoutExpired as timeout:
        output = timeout.stdout or b""
    rungs = [(seconds, abs(np.array(p) - expected).max()) for seconds, p in map(json.loads, output.splitlines())]
    for seconds, error in rungs:
        if error <= 0.01:
            return f"{seconds:.2g} s ({error:.3f})"
    return f"none in {cap:g} s" + (f" ({min(error for _, error in rungs):.3f})" if rungs else "")


def compare(names: Sequence[str], cap: float) -> None:
    ratios, oqupy_python = [], peer_python("oqupy")
    with table("sse", "case", "SSE", "HEOM ladder", "HEOM tuned", "OQuPy TEMPO") as row:
        for name in names:
            settings = json.loads(COARSE_SETTINGS.read_text())[name]
            case, expected = heom.describe(name), reference_populations(name)
            seconds, error = ours(name)
            tuned, populations = min(
                (heom.solve(case, settings["tuned"], RTOL) for _ in range(3)), key=lambda result: result[0]
            )
            rungs = [heom.solve(case, rung, RTOL) for rung in settings["ladder"]]
            ladder = sum(rung[0] for rung in rungs)
            cells = [
                (seconds, error),
                (ladder, abs(rungs[-1][1] - expected).max()),
                (tuned, abs(populations - expected).max()),
            ]
            other = tempo(case, expected, oqupy_python, cap) if oqupy_python else "not run"
            row(name, *(f"{t:.3g} s ({e:.3f})" for t, e in cells), other)
            ratios.append((ladder / seconds, tuned / seconds))
    over_ladder, over_tuned = np.transpose(ratios)
    print(f"\nTuned HEOM is {1 / geometric_mean(over_tuned):.2g} times as fast as the fields, in the geometric mean.")
    target("fields, least speed-up over the ladder", over_ladder.min(), least=1)
    target("fields, geometric mean of the speed-up over the ladder", geometric_mean(over_ladder), least=5)
    print()
