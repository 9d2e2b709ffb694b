"""The kernel's cost, and how time and memory scale with steps, realizations and grid points."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import REFERENCE, best_time, finish, print_machine, target
from tables import table

import sse_dask as sse


def weak(realizations: int, length: int = 1, **where: object) -> tuple[float, float]:
    """Seconds for dimer_weak at 1,000 steps times ``length``, with everything included, and its realization-steps."""
    settings = {
        "sampling.tolerance": None,
        "sampling.realizations": realizations,
        "time.step": 0.02,
        "time.end": 20 * length,
    }
    seconds = best_time(lambda: sse.run(REFERENCE / "dimer_weak.toml", overrides=settings, **where), 1)
    return seconds, realizations * 1000 * length


def peak_memory(code: str) -> float:
    """In bytes, of a fresh process."""
    report = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    done = subprocess.run(
        [sys.executable, "-c", f"import sse_dask as sse, numpy as np; {code}; {report}"],
        capture_output=True,
        check=True,
    )
    return float(done.stdout) * (1 if sys.platform == "darwin" else 1024)


def scan_code(points: int, store: Path) -> str:
    bath = f"sse.OhmicBath(np.linspace(0.01, 0.1, {points}), 10)"
    options = f"realizations=4096, store={str(store)!r}, overwrite=True"
    return f"ds = sse.simulate(sse.Dimer(), {bath}, np.linspace(0, 10, 41), {options})"


def ratios() -> Iterator[tuple[str, float, float]]:
    """Yield what each ratio is, its value, and the most that it should be."""
    normals, buffer = np.random.default_rng(1), np.empty(10**5)
    draw = best_time(lambda: normals.standard_normal(out=buffer), 50) / len(buffer)
    step = min(np.divide(*weak(2**17, scheduler="synchronous")) for _ in range(4))
    print(f"one normal draw {draw * 1e9:.1f} ns, one realization-step of dimer_weak {step * 1e9:.1f} ns")
    yield "one realization-step, with everything included, over one NumPy normal draw", step / draw, 3
    longer = min(np.divide(*weak(2**16, 10, scheduler="synchronous")) for _ in range(2))
    yield "cost of ten times the steps", 10 * longer / step, 10 * np.log(10**4) / np.log(10**3)

    run = "sse.simulate(sse.Dimer(), sse.OhmicBath(0.02, 100), np.linspace(0, 50, 101), realizations={})"
    few, many = (peak_memory(run.format(count)) for count in (10**5, 10**6))
    yield "memory for ten times the realizations", many / few, 1.05

    with tempfile.TemporaryDirectory() as folder:
        per_point, memory, result = [], [], []
        for points in (100, 1000):
            code, names = scan_code(points, Path(folder, f"{points}.zarr")), {"sse": sse, "np": np}
            start = time.perf_counter()
            exec(code, names)
            per_point.append((time.perf_counter() - start) / points)
            memory.append(peak_memory(code))
            result.append(names["ds"].nbytes)
    yield "time per point, 1,000 points over 100", per_point[1] / per_point[0], 1.2
    yield "growth of memory over growth of the result", np.diff(memory)[0] / np.diff(result)[0], 3


def main() -> None:
    print_machine()
    measured = list(ratios())
    with table("sse scaling", "ratio", "measured") as row:
        for what, value, _ in measured:
            row(what, f"{value:.2g}")
    for what, value, most in measured:
        target(what, value, most=most)
    finish()


if __name__ == "__main__":
    main()
