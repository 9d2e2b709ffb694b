"""The Schrödinger equation in double precision, split into half a dwell, a tunnelling and half a dwell.

With no noise to draw, the grid need not be even. The step is halved until Richardson's extrapolation settles.
"""

from typing import NamedTuple

import numpy as np

from sse_dask import limits
from sse_dask.compiling import compiled, inlined
from sse_dask.physics.problems.problem import DynamicsProblem

CHUNK = 2**16  # steps whose tables are in memory at once
ROUNDING_PER_STEP = 1e-15
LEAST_WEIGHT = 1e-14  # a pure state with less weight in ρ(0) is left out


class Hamiltonian(NamedTuple):
    s: np.ndarray
    energy: np.ndarray
    levels: np.ndarray  # the eigenvalues of the tunnelling
    vectors: np.ndarray
    mean_field: float


@inlined
def _dwell(psi: np.ndarray, H: Hamiltonian, duration: float, bias_area: float) -> None:
    rows, d = psi.shape
    mean_field_bias = 0.0  # −2 K_r ⟨σz⟩
    if H.mean_field:
        for row in range(rows):
            for a in range(d):
                mean_field_bias -= 4 * H.mean_field * H.s[a] * (psi[row, a].real ** 2 + psi[row, a].imag ** 2)
    for a in range(d):
        phase_factor = np.exp(-1j * ((H.energy[a] + mean_field_bias * H.s[a]) * duration + H.s[a] * bias_area))
        for row in range(rows):
            psi[row, a] *= phase_factor


@inlined
def _tunnel(psi: np.ndarray, H: Hamiltonian, area: float, rotated: np.ndarray) -> None:
    rows, d = psi.shape
    for row in range(rows):
        for m in range(d):
            rotated[m] = 0
            for a in range(d):
                rotated[m] += H.vectors[a, m].conjugate() * psi[row, a]
            rotated[m] *= np.exp(-1j * H.levels[m] * area)
        for a in range(d):
            psi[row, a] = 0
            for m in range(d):
                psi[row, a] += H.vectors[a, m] * rotated[m]


@compiled
def _split_steps(
    psi: np.ndarray,
    H: Hamiltonian,
    t: np.ndarray,
    bias: np.ndarray,
    area: np.ndarray,
    output: np.ndarray,
    saved: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Advance the rows of ``psi``, where ρ = Σ |ψ⟩⟨ψ|, and save them after step j as ``output[j]`` unless that is −1.

    ``t`` and ``bias`` = ∫ε are given at every half step, and ``area`` = ∫delta_factor at every whole one.
    """
    for j in range(len(output)):
        _dwell(psi, H, t[2 * j + 1] - t[2 * j], bias[2 * j + 1] - bias[2 * j])
        _tunnel(psi, H, area[j + 1] - area[j], scratch)
        _dwell(psi, H, t[2 * j + 2] - t[2 * j + 1], bias[2 * j + 2] - bias[2 * j + 1])
        if output[j] >= 0:
            for row in range(psi.shape[0]):
                for a in range(psi.shape[1]):
                    saved[output[j], row, a] = psi[row, a]


def _solve(problem: DynamicsProblem, marks: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the channels at the output times, with counts[i] equal steps from marks[i] to marks[i + 1]."""
    system, drive = problem.diagonal, problem.diagonal.drive
    weights, states = np.linalg.eigh(system.rho)
    present = weights > LEAST_WEIGHT
    psi = np.array((states[:, present] * np.sqrt(weights[present])).T, complex, order="C")
    levels, vectors = np.linalg.eigh(system.tunnelling.astype(complex))
    H = Hamiltonian(
        system.s.copy(),
        problem.diagonal.shifted_energy.copy(),
        levels,
        np.ascontiguousarray(vectors),
        system.mean_field,
    )
    steps_to_mark = np.r_[0, np.cumsum(counts)]
    steps_to_output = steps_to_mark[np.searchsorted(marks, problem.times)]
    saved = np.repeat(psi[None], len(problem.times), 0)
    for first in range(0, steps_to_mark[-1], CHUNK):
        last = min(first + CHUNK, steps_to_mark[-1])
        t = np.interp(np.arange(2 * first, 2 * last + 1) / 2, steps_to_mark, marks)
        due = np.flatnonzero((steps_to_output > first) & (steps_to_output <= last))
        output = np.full(last - first, -1)
        output[steps_to_output[due] - first - 1] = due
        area = np.ascontiguousarray(drive.delta_integral(t[::2]))
        _split_steps(psi, H, t, drive.bias_integral(t), area, output, saved, np.empty(len(levels), complex))
    rho = np.einsum("tra,trb->tab", saved, saved.conj())
    rho[problem.times == 0] = system.rho
    return problem.diagonal_readout.of_state(rho)


def extrapolate(
    problem: DynamicsProblem, marks: np.ndarray, counts: np.ndarray, accuracy: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the channels, their errors and the longest step, after halving this grid as often as it takes."""
    coarse, previous = _solve(problem, marks, counts), None
    while True:
        counts = 2 * counts
        fine = _solve(problem, marks, counts)
        best = fine + (fine - coarse) / 3  # the splitting's error falls as dt²
        if previous is not None:
            error = np.abs(best - previous) / 3  # 15 would do for the fourth order, once that has set in
            if error.max() <= accuracy or 2 * counts.sum() > limits.STEPS_WITHOUT_BATH:
                return best, error + ROUNDING_PER_STEP * counts.sum(), float((np.diff(marks) / counts).max())
        coarse, previous = fine, best
