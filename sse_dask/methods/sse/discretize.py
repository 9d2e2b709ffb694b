"""Discretization of the SSE in time, which turns a problem and a number of steps into the kernel's tables."""

from typing import NamedTuple

import numpy as np

from sse_dask.methods.sse.interpolation import interpolation
from sse_dask.methods.sse.kernel import Steps
from sse_dask.methods.sse.layout import sectors, step_integrals
from sse_dask.methods.sse.noise import Colouring, colouring
from sse_dask.methods.sse.several import Charges
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.models.conservation import lindbladian
from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.physics.problems.problem import DynamicsProblem

# The residual of q1's line at the lag t is weighted by t to this power. Baths with longer memories want a flatter one.
OHMIC_WEIGHT, OTHER_WEIGHT = -1 / 3, -1 / 6
MOST_UNROLLED = 4  # levels. Each number of levels up to this compiles a kernel of its own


class Split(NamedTuple):
    """One bath's functions on one grid: q2 at the lags 0 … L/2, and q1 = c + b t + r at the lags 0 … n."""

    q2: np.ndarray
    c: float
    b: float
    r: np.ndarray


class Tables(NamedTuple):
    """Everything that the kernel needs to draw the noise and take the time steps on one grid."""

    colourings: tuple[Colouring, ...]  # for each bath
    steps: Steps
    charges: Charges


def linear_fit_of_q1(bath: SingleBath, t: np.ndarray, q1: np.ndarray) -> tuple[float, float]:
    """Return c and b of the line c + b·t that is taken out of q1 and treated exactly. Only the rest needs noise.

    Any line gives the same mean. Least squares that favours short lags gave the least spread: at α = 1 and
    ω_c t = 40, a twelfth of what q1's limit πα gives.
    """
    power = OHMIC_WEIGHT if bath.is_ohmic else OTHER_WEIGHT
    b, c = np.polyfit(t[1:], q1[1:], 1, w=t[1:] ** power)
    return float(c), float(b)


def split(bath: SingleBath, t: np.ndarray, q: np.ndarray, line: tuple[float, float] | None) -> Split:
    """Split q1 into the ``line`` and a residual. If ``line`` is None, take the scaling limit, where q1 = πα."""
    if line is None:
        return Split(q.real, np.pi * bath.alpha, 0.0, np.zeros(len(t)))
    c, b = line
    return Split(q.real, c, b, np.r_[0.0, (q.imag[: len(t)] - c - b * t)[1:]])


def _propagators(system: DiagonalSystem, areas: np.ndarray) -> np.ndarray:
    """Return the propagators P as (len(areas), D, D), for the integrals that ``step_integrals`` gives."""
    if not system.has_extras:
        levels, vectors = np.linalg.eigh(system.tunnelling)
        U = (vectors * np.exp(-1j * areas[:, 1, None, None] * levels)) @ vectors.conj().T
        return np.einsum("kac,kbd->kabcd", U, U.conj()).reshape(len(areas), len(levels) ** 2, -1)
    from scipy.linalg import expm

    zero = np.zeros(system.tunnelling.shape)
    losses = sum((lindbladian(zero, [c]) for c in system.collapse), np.zeros((zero.size, zero.size), complex))
    hamiltonians = [system.tunnelling, *(term.operator for term in system.terms)]
    generators = [losses, *(lindbladian(H, []) for H in hamiltonians)]
    generators += [lindbladian(zero, [term.operator]) for term in system.pulsed_dissipators]
    return expm(np.tensordot(areas, generators, 1))


def _level_slots(s: np.ndarray) -> tuple[tuple[int, ...] | np.ndarray, np.ndarray]:
    """Return ``Steps.slot`` and ``Steps.sizes``. Slot 0 is for s = 0, and 2i + 1 and 2i + 2 are for s = ±sizes[i]."""
    s = np.round(s, 12)
    sizes = np.unique(np.abs(s[s != 0]))
    slot = np.where(s == 0, 0, 2 * np.searchsorted(sizes, np.abs(s)) + 1 + (s < 0))
    return tuple(slot.tolist()) if len(s) <= MOST_UNROLLED else slot, sizes.astype(np.float32)


def discretize(problem: DynamicsProblem, n: int, splits: list[Split]) -> Tables:
    """Return the kernel's tables for a grid of n steps."""
    system, dt = problem.diagonal, problem.end / n
    t = np.arange(n + 1) * dt
    energy, tunnel_angle, readout_angle = system.energy, np.zeros(1), np.zeros(1)
    start_terms = []  # of each bath: what the first jump of η adds to ∫ε, for each unit of η0
    for bath, s, part in zip(problem.baths, system.charges, splits):
        xi, eta = (s[:, None] - s).ravel(), (s[:, None] + s).ravel()
        energy = energy - (bath.mu - part.b) * s**2
        tunnel_angle = tunnel_angle + part.c * (xi[:, None] - xi) * eta
        readout_angle = readout_angle - part.c * xi * eta
        # A relaxed bath has no first jump, so the part b·t of it that the energy holds is taken back.
        start_terms.append(-part.b * t if bath.is_relaxed else part.r)

    dwell = np.exp(-1j * dt * (energy[:, None] - energy).ravel())
    areas = step_integrals(problem, n)
    tunnel = _propagators(system, areas.whole) * (np.exp(1j * tunnel_angle) * dwell) - np.eye(len(dwell))
    functionals = problem.diagonal_readout.operators.transpose(0, 2, 1).reshape(-1, len(dwell))
    readout = functionals @ _propagators(system, areas.before) * (np.exp(1j * readout_angle) * dwell)

    parts = sectors(system)
    eta0 = np.array([value for value, _ in parts])  # (sectors, B)
    first_half = _propagators(system, areas.first)[0]
    starts = np.array([first_half @ part.ravel() for _, part in parts])
    for bath, s, part, bath_eta0 in zip(problem.baths, system.charges, splits, eta0.T):
        if bath.is_relaxed:  # so is the part c, which cancels by itself unless the path tunnels at t = 0
            starts = starts * np.exp(1j * part.c * np.outer(bath_eta0, (s[:, None] - s).ravel()))
    middles = (system.charges.max(1) + system.charges.min(1)) / 2
    centred, start_eta = system.charges - middles[:, None], eta0 - 2 * middles
    bias = problem.diagonal.drive.bias_integral(t)
    phase = np.diff(bias[:, None] + start_terms[0][:, None] * eta0[:, 0], axis=0)
    of_levels = np.zeros((0, 0, 0))
    if system.bath_s is not None:
        of_levels = np.diff(
            bias[:, None, None] * system.s + np.einsum("bj,sb,ba->jsa", start_terms, eta0, centred), axis=0
        )

    point, output, weight = interpolation(problem.times / dt, n)
    from_start = np.bincount(output[point == 0], weight[point == 0], len(problem.times))
    steps = Steps(
        *_level_slots(centred[0]),
        start=starts.astype(np.complex64),
        start_eta=start_eta[:, 0].astype(np.float32),
        phase=phase.astype(np.float32),
        tunnel=tunnel.astype(np.complex64, order="C"),
        tunnel_kind=areas.whole_kind,
        readout=readout.astype(np.complex64, order="C"),
        readout_kind=areas.before_kind,
        first_use=np.searchsorted(point, np.arange(n + 2)),
        use_time=output,
        use_weight=weight,
        baseline=np.outer(from_start - 1, problem.diagonal_readout.of_state(system.rho)).astype(np.float32),
        feedback=-2 * system.mean_field * dt,
    )
    charges = Charges(*(np.ascontiguousarray(array, np.float32) for array in (centred, start_eta, of_levels)))
    return Tables(tuple(colouring(part.q2, part.r) for part in splits), steps, charges)
