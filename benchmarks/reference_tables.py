"""Make the tables in tests/reference again from their run files, with QuTiP's HEOM. Nothing here uses sse-dask.

Each table is made with the number of exponentials and the depth in the header of the committed one. Its uncertainty
is the change from one exponential and one level fewer.
"""

import one_thread  # noqa: F401

# isort: split
import argparse
import json
import re
import time
import tomllib
from functools import reduce
from pathlib import Path
from typing import Any

import heom
import heom_fit
import numpy as np
import qutip
from common import LADDERS, REFERENCE
from qutip.solver.heom import BosonicBath, HEOMSolver
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.special import gamma

TABLES = sorted(path.relative_to(REFERENCE).with_suffix("").as_posix() for path in REFERENCE.rglob("*.csv"))
KNOWN_KEYS = {
    "model": {"kind", "initial", "spins", "delta2", "K"},
    "bath": {"alpha", "omega_c", "temperature", "s"},
    "drive": {"epsilon0", "v", "amplitude", "frequency"},
    "time": {"end", "points"},
}
FIT_KEYS = ("rates", "real_weights", "imag_weights")

Case = dict[str, Any]
Fit = dict[str, Any]  # a setting of heom.solve, but for its depth


def describe(path: Path) -> Case:
    """A run file as real matrices. Equal spins with equal starts are kept to their symmetric states."""
    run = tomllib.loads(path.read_text())
    unknown = [f"{part}.{key}" for part, known in KNOWN_KEYS.items() for key in run.get(part, {}) if key not in known]
    if unknown:
        raise SystemExit(f"{path} sets {', '.join(unknown)}, which this script cannot solve.")
    model, bath = run["model"], {"temperature": 0.0, "s": 1.0} | run["bath"]
    drive = dict.fromkeys(KNOWN_KEYS["drive"], 0.0) | run.get("drive", {})
    spins, K = 2 if model["kind"] == "dimer" else model.get("spins", 1), model.get("K", 0.0)
    labels, one = model.get("initial", ["+z"] * spins), np.eye(2**spins)
    deltas = [1.0, model["delta2"]] if "delta2" in model else [1.0] * spins

    def total(pauli: np.ndarray, weights: list[float]) -> np.ndarray:
        return sum(
            w * np.kron(np.kron(np.eye(2**p), pauli), np.eye(2 ** (spins - p - 1))) for p, w in enumerate(weights)
        )

    sx, sz, basis = total(1 - np.eye(2), deltas), total(np.diag([1.0, -1.0]), [1.0] * spins), one
    if len(set(deltas)) == len(set(labels)) == 1:
        members = np.diag(sz)[:, None] == np.arange(spins, -spins - 1, -2)
        basis = members / np.sqrt(members.sum(axis=0))
    psi = basis.T @ reduce(np.kron, [heom.VECTORS[label] for label in labels])
    return {**bath, **drive} | {
        "H": basis.T @ (sx / 2 - K / spins * (sz @ sz - spins * one)) @ basis,
        "S": basis.T @ sz @ basis / 2,
        "rho": np.outer(psi, psi),
        "basis": basis,
        "K_r": K + bath["alpha"] * bath["omega_c"] * gamma(bath["s"]) if model["kind"] == "array" else 0.0,
        "times": np.linspace(0, run["time"]["end"], run["time"]["points"]),
    }


def power_law_fit(case: Case, count: int) -> Fit:
    """The fit for s ≠ 1 at T = 0. As in heom_fit.py it is made on q2 + i q1, and it starts from the ohmic rates."""
    if case["temperature"]:
        raise SystemExit("This script solves a bath with s ≠ 1 only at T = 0.")
    alpha, omega_c, s, end = case["alpha"], case["omega_c"], case["s"], case["times"][-1]
    t = np.geomspace(0.1 / omega_c, end, heom_fit.LAGS)
    q = 2 * alpha * gamma(s - 1) * (1 - (1 + 1j * omega_c * t) ** (1 - s))
    ridge = heom_fit.RIDGE / 3**count * np.sqrt(len(t)) * np.eye(count)
    start = np.array(heom_fit.fit(case, count, 0)["rates"]) @ [1, 1j]
    upper, real = start[start.imag > 0], start[start.imag == 0].real

    def linear_fit(logs: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        decays, frequencies, others = np.split(np.exp(logs), [len(upper), 2 * len(upper)])
        rates = np.r_[decays + 1j * frequencies, decays - 1j * frequencies, others]
        x, residuals, parts = np.outer(t, rates), [], [rates]
        for terms, wanted in ((x + np.expm1(-x), q.real), (np.expm1(-x), q.imag)):
            basis, wanted = np.r_[terms, ridge], np.r_[wanted, np.zeros(count)]
            amplitudes = np.linalg.lstsq(basis, wanted, rcond=None)[0]
            residuals.append(basis @ amplitudes - wanted)
            parts.append(amplitudes * rates**2)
        return np.concatenate(residuals).view(float), parts

    bounds = np.log(0.01 / end), np.log(heom_fit.FASTEST * omega_c)
    logs = np.clip(np.log(np.r_[upper.real, upper.imag, real]), *bounds)
    found = least_squares(lambda logs: linear_fit(logs)[0], logs, bounds=bounds, ftol=1e-5, gtol=None, max_nfev=150)
    rates, _, imag = parts = linear_fit(found.x)[1]
    shift = -2 * alpha * omega_c * gamma(s) - (imag / rates).sum().real
    return {key: np.c_[part.real, part.imag].tolist() for key, part in zip(FIT_KEYS, parts)} | {"shift": shift}


def exponentials(name: str, case: Case, count: int) -> Fit:
    """The fit that heom-ladders.json holds for a fine table, and a new one for any other."""
    if name.startswith("fine/"):
        return json.loads(LADDERS.read_text())[name.removeprefix("fine/")]["fits"][str(count)]
    return heom_fit.fit(case, count, 0) if case["s"] == 1 else power_law_fit(case, count)


def solve(case: Case, fit: Fit, depth: int) -> np.ndarray:
    """ρ(t) in the basis of all the spins."""
    rates, real, imag = (np.array(fit[key]) @ [1, 1j] for key in FIT_KEYS)
    S, times = qutip.Qobj(case["S"]), case["times"]
    H = qutip.Qobj(case["H"]) + case["epsilon0"] * S + fit.get("shift", 0) * S * S
    tolerances = {"rtol": heom.RTOL, "atol": heom.RTOL / 100}

    def drive(t: float) -> float:
        return case["v"] * t + case["amplitude"] * np.cos(case["frequency"] * t)

    is_driven = (case["v"] or case["amplitude"]) and not case["K_r"]
    solver = HEOMSolver(
        qutip.QobjEvo([H, [S, drive]]) if is_driven else H,
        BosonicBath(S, real, rates, imag, rates),
        depth,
        options={"method": "tsit5", "nsteps": 10**8, "progress_bar": False, **tolerances},
    )
    if case["K_r"]:
        # The array's bias depends on its own state, so QuTiP's generator is integrated here. It stacks columns.
        generator = solver.rhs(0).to("csr").data_as("csr_matrix")
        turning = np.resize(qutip.liouvillian(S).diag(), generator.shape[0])
        start = np.pad(case["rho"].ravel("F") + 0j, (0, generator.shape[0] - 4))

        def slope(t: float, y: np.ndarray) -> np.ndarray:
            return generator @ y + (drive(t) - 2 * case["K_r"] * (y[0] - y[3]).real) * turning * y

        states = solve_ivp(slope, (0, times[-1]), start, t_eval=times, **tolerances).y[:4].reshape(2, 2, -1).T
    else:
        states = np.array([state.full() for state in solver.run(qutip.Qobj(case["rho"]), times).states])
    return case["basis"] @ states @ case["basis"].T


def remake(name: str, folder: Path) -> None:
    """Write one table, and print how it compares with the committed one."""
    start, is_fine, path = time.process_time(), name.startswith("fine/"), REFERENCE / f"{name}.csv"
    header = re.search(r"(\d+) exponentials, depth (\d+)\s+# uncertainty: (\S+)", path.read_text())
    count, depth, committed = int(header[1]), int(header[2]), np.loadtxt(path, delimiter=",")
    case = describe(REFERENCE / f"{name.removeprefix('fine/')}.toml")
    coarser, rho = (solve(case, exponentials(name, case, count - less), depth - less) for less in (1, 0))

    rows, cols = np.diag_indices(rho.shape[1]) if is_fine else np.triu_indices(rho.shape[1])
    entries, parts = rho[:, rows, cols], ("re",) if is_fine else ("re", "im")
    uncertainty = abs(entries - coarser[:, rows, cols]).max()
    table = np.c_[case["times"], entries.real if is_fine else np.ascontiguousarray(entries).view(float)]
    lines = [
        f"QuTiP {qutip.__version__} HEOM, {count} exponentials, depth {depth}",
        f"uncertainty: {uncertainty:.1e}",
        ",".join(["time", *(f"{part}_{i}_{j}" for i, j in zip(rows, cols) for part in parts)]),
    ]
    target = folder / f"{name}.csv"
    target.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(target, table, fmt="%.8f" if is_fine else "%.6f", delimiter=",", header="\n".join(lines))
    cells = f"{uncertainty:.1e} | {header[3]} | {abs(table - committed).max():.1e} | {time.process_time() - start:.0f}"
    print(f"| {name} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write the tables")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES, metavar="NAME", help=", ".join(TABLES))
    arguments = parser.parse_args()
    print("| table | uncertainty | that of the committed table | difference | seconds |" + "\n|" + " --- |" * 5)
    for name in arguments.tables:
        remake(name, arguments.folder)


if __name__ == "__main__":
    main()
