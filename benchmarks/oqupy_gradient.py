"""One gradient with OQuPy's process tensor. OQuPy needs NumPy 1, so control.py runs this in an environment of its own.

It reads a case as JSON. For each of a ladder of ever finer settings, it prints them, the seconds of building the
process tensor and of one gradient, and that gradient.
"""

import json
import sys
import time

import numpy as np
import oqupy
from scipy.linalg import expm_frechet

LADDER = [(1, 1e-5), (1, 1e-7), (1, 1e-9)]  # steps in a slice, and the SVD's cutoff

case = json.load(sys.stdin)
drift, S, rho, target, amplitudes = (np.array(case[name]) for name in ("drift", "S", "rho", "target", "amplitudes"))
controls, one = np.array(case["controls"]), np.eye(len(S))


def liouvillian(H):
    return -1j * (np.kron(H, one) - np.kron(one, H.T))


def hamiltonian(x, z):
    return drift + x * controls[0] + z * controls[1]


def derivatives(dt, values):
    """OQuPy's default is finite differences, which would take most of its time."""
    L = liouvillian(hamiltonian(*values)) * dt / 2
    return [expm_frechet(L, liouvillian(V) * dt / 2, compute_expm=False) for V in controls]


system = oqupy.ParameterizedSystem(hamiltonian, propagator_derivatives=derivatives)
bath = oqupy.Bath(S, oqupy.PowerLawSD(case["alpha"], 1, case["omega_c"], "exponential", case["temperature"]))
for steps, cutoff in LADDER:
    dt, start = case["duration"] / amplitudes.shape[1] / steps, time.process_time()
    settings = oqupy.TempoParameters(dt=dt, epsrel=cutoff)
    tensor = oqupy.pt_tempo_compute(bath, 0.0, case["duration"] + dt / 2, settings, progress_type="silent")
    building, seconds = time.process_time() - start, []
    for _ in range(3):
        start = time.process_time()
        halves = np.repeat(amplitudes.T, 2 * steps, 0)
        found = oqupy.state_gradient(system, rho + 0j, target.T + 0j, [tensor], halves, progress_type="silent")
        seconds.append(time.process_time() - start)
    gradient = found["gradient"].real.reshape(-1, 2 * steps, len(controls)).sum(1).T
    print(json.dumps([steps, cutoff, building, min(seconds), gradient.tolist()]), flush=True)
