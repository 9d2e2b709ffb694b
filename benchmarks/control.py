"""Gradients beside ``propagate`` and beside OQuPy, an optimized gate, and a two-dimensional spectrum."""

import one_thread  # noqa: F401

# isort: split
import json
import subprocess
import time
from pathlib import Path

import numpy as np
from common import best_time, finish, peer_python, print_machine, target
from histories_timing import forget_baths
from tables import table

import sse_dask as sse

SX, SZ = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
BATH, DURATION, RANK = {"alpha": 0.1, "omega_c": 5.0, "temperature": 0.2}, 5.0, 22
DRIFT, CONTROLS, START, TARGET = 0.2 * SZ, [SX / 2, SZ / 2], np.diag([1.0, 0]), np.diag([0.0, 1])
MIDDLES = (np.arange(100) + 0.5) / 100
AMPLITUDES = np.array([np.sin(np.pi * MIDDLES), 0.5 * np.cos(3 * np.pi * MIDDLES)])
ACCURACY = 1e-3  # of the gradient's largest entry
SERIAL = {"seed": 1, "scheduler": "synchronous"}


def memory_of(rank: int, frame: str = "polaron") -> sse.BathMemory:
    return sse.BathMemory.build(sse.OhmicBath(**BATH), SZ / 2, DURATION, rank=rank, frame=frame, seed=1)


def gradient(memory: sse.BathMemory) -> np.ndarray:
    memory._kept._controlled.clear()  # so that it pays for its setup, as ``propagate`` does
    return memory.gradient(DRIFT, CONTROLS, AMPLITUDES, DURATION, START, TARGET)[1]


def oqupy_gradients(python: Path) -> list[list]:
    """Return for each setting its steps in a slice, its cutoff, the seconds of its two parts, and the gradient."""
    arrays = {
        "drift": DRIFT,
        "controls": CONTROLS,
        "S": SZ / 2,
        "rho": START,
        "target": TARGET,
        "amplitudes": AMPLITUDES,
    }
    case = BATH | {"duration": DURATION} | {name: np.asarray(value).tolist() for name, value in arrays.items()}
    command = [python, Path(__file__).with_name("oqupy_gradient.py")]
    lines = subprocess.run(command, input=json.dumps(case), capture_output=True, text=True, check=True).stdout
    return list(map(json.loads, lines.splitlines()))


def gradients() -> None:
    t = np.repeat(np.linspace(0, DURATION, len(MIDDLES) + 1), 2)[1:-1]
    H = [DRIFT, *([V, np.c_[t, np.repeat(row, 2)]] for V, row in zip(CONTROLS, AMPLITUDES))]
    exact, seconds, python = gradient(memory_of(100)), {}, peer_python("oqupy")

    def error(found: np.ndarray) -> float:
        return np.abs(found - exact).max() / np.abs(exact).max()

    with table("gradients", "solver", "process tensor", "gradient", "its error", "over `propagate`") as row:
        for frame in ("polaron", "lab"):
            memory, building = (
                memory_of(RANK, frame),
                best_time(lambda frame=frame: (forget_baths(), memory_of(RANK, frame))),
            )
            ours = best_time(lambda memory=memory: gradient(memory))
            plain = best_time(lambda memory=memory: memory.propagate(H, START, [DURATION]))
            seconds[frame] = ours, plain
            cells = (
                f"{1e3 * building:.2g} ms",
                f"{1e3 * ours:.2g} ms",
                f"{error(gradient(memory)):.0e}",
                f"{ours / plain:.2g}",
            )
            row(f"{frame} frame, rank {RANK}", *cells)
        of_oqupy = oqupy_gradients(python) if python else []
        for _, cutoff, building, theirs, found in of_oqupy:
            row(
                f"OQuPy, cutoff {cutoff:.0e}",
                f"{building:.2g} s",
                f"{theirs:.2g} s",
                f"{error(np.array(found)):.0e}",
                "",
            )
    for frame, (ours, plain) in seconds.items():
        target(f"gradient over propagate, {frame} frame", ours / plain, most=4)
    target("the gradient's error", error(gradient(memory_of(RANK))), most=ACCURACY)
    if of_oqupy:
        target("gradient over OQuPy's quickest", seconds["polaron"][0] / min(each[3] for each in of_oqupy), most=0.1)


def transmon(ohmic_operator: str) -> object:
    """A π pulse of 20 ns in the frame of the qubit. Energies are in rad/ns, and the 1/f noise starts at 1 rad/µs."""
    a = np.diag([1, 2**0.5], 1)
    operators = {"n": a.T @ a, "a + a†": a + a.T}
    noise = sse.ClassicalNoise(lambda w: 1e-5 * (abs(w) > 1e-3) / np.maximum(abs(w), 1e-3) * np.exp(-abs(w)))
    baths = [(sse.OhmicBath(1e-4, 10, temperature=0.3), operators[ohmic_operator]), (noise, operators["n"])]
    model, guess = (
        sse.CustomModel(np.diag([0, 0, -np.pi / 2]), initial=[1, 0, 0]),
        np.outer([np.pi / 20, 0], np.ones(20)),
    )
    controls = [(a + a.T) / 2, 1j * (a.T - a) / 2]
    return sse.optimize(
        model, baths, controls, guess, 20, gate=SX, subspace=[0, 1], bounds=0.6, tolerance=1e-4, **SERIAL
    )


def pigments() -> object:
    """Two pigments at 77 K with their doubly excited state, in cm⁻¹, after 0.1 ps."""
    H, raising = np.diag([0.0, 12100, 11900, 24000]), np.zeros((4, 4))
    H[1, 2] = H[2, 1] = -100
    raising[1, 0], raising[3, 2], raising[2, 0], raising[3, 1] = 1, 1, -0.3, -0.3
    site = sse.DrudeBath(35, 106, temperature=53.5)
    baths = [(site, np.diag([0, 1, 0, 1])), (site, np.diag([0, 0, 1, 1]))]
    model, omega = sse.CustomModel(H, initial=[1, 0, 0, 0]), np.linspace(11600, 12400, 64)
    return sse.spectrum_2d(model, baths, raising, omega, waiting=0.0188, tolerance=2.5e-3, **SERIAL)


def _result(ds: object) -> str:
    if "fidelity" in ds:
        bar = sse.error_bar(ds, "fidelity").item()
        return f"fidelity {ds.fidelity.item():.6f} ± {bar:.0e} after {ds.evaluations.item():.0f} gradients"
    return f"error bar {(sse.error_bar(ds, 'absorptive').max() / abs(ds.absorptive).max()).item():.2%} of the peak"


def jobs() -> None:
    calls = {
        f"the transmon's gate, with the bath on {name}": lambda name=name: transmon(name) for name in ("n", "a + a†")
    }
    seconds = {}
    with table("jobs", "job", "time", "frame, rank", "result") as row:
        for name, call in (calls | {"a 64 × 64 spectrum of a pigment pair": pigments}).items():
            forget_baths()
            start = time.process_time()
            ds = call()
            seconds[name], memory = time.process_time() - start, f"{ds.frame.item()}, {ds.memory_rank.item():.0f}"
            row(name, f"{seconds[name]:.2g} s", memory, f"{ds.status.item()}, {_result(ds)}")
    for name, taken in seconds.items():
        target(f"{name}, over a core-minute", taken / 60, most=1)


if __name__ == "__main__":
    print_machine()
    gradients()
    jobs()
    finish()
