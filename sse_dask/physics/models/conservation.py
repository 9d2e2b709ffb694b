"""What a system with a constant H conserves, from the structure of its operators and whatever their sizes.

No eigenvalue of a generator can tell a slow leak from a conservation law, since both are 0 within its accuracy. So
every operator is scaled to 1 here, and only an entry that is 0 but for rounding counts as absent.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.physics.models.system import System
from sse_dask.physics.pulses.waveforms import is_constant

ROUNDING = 1e-12  # of an operator's largest entry, and of the largest singular value
FAINT, RAISED = 1e-4, 1e-2  # an entry below the first would give a rate of second order that looks like rounding


def constant_hamiltonian(system: DiagonalSystem) -> np.ndarray:
    """Return H − μS² at the start."""
    bias, factor = system.drive.start()
    H = np.diag(system.shifted_energy + bias * system.s) + factor * system.tunnelling
    return H + sum(term.signal.start()[0] * term.operator for term in system.terms)


def bare_hamiltonian(plain: System) -> np.ndarray:
    """Return H at the start without any shift by a bath, in the basis of the plain system."""
    return plain.bare.to_plain(constant_hamiltonian(plain.bare))


def modulated(plain: System) -> list[np.ndarray]:
    """Return the operators whose factors in H or in a Lindblad term change with time.

    What they conserve at all times is what they would conserve as Lindblad operators.
    """
    drive = plain.drive
    found = [term.operator for term in plain.terms if not term.signal.is_constant]
    found += [term.operator for term in plain.pulsed_dissipators]
    found += [plain.coupling] * (not replace(drive, delta_factor=None).is_constant)
    return found + [plain.tunnelling] * (drive.delta_factor is not None and not is_constant(drive.delta_factor))


def _commutator(operator: np.ndarray) -> np.ndarray:
    one = np.eye(len(operator))
    return np.kron(operator, one) - np.kron(one, operator.T)


def lindbladian(H: np.ndarray, collapse: Sequence[np.ndarray]) -> np.ndarray:
    """Return the L of dρ/dt = Lρ, where ρ is flattened row by row."""
    one, L = np.eye(len(H)), -1j * _commutator(H)
    for c in collapse:
        loss = c.conj().T @ c / 2
        L = L + np.kron(c, c.conj()) - np.kron(loss, one) - np.kron(one, loss.T)
    return L


def _scaled(operator: np.ndarray) -> np.ndarray:
    scaled = operator / (np.abs(operator).max() or 1.0)
    return np.where(np.abs(scaled) > ROUNDING, scaled, 0)


def _with_faint_entries_raised(operator: np.ndarray) -> np.ndarray:
    """Raise entries smaller than FAINT to the size RAISED, but only off the diagonal, where they link two levels."""
    size = np.abs(operator)
    is_faint = (size > 0) & (size < FAINT) & ~np.eye(len(operator), dtype=bool)
    return np.where(is_faint, RAISED * operator / np.where(is_faint, size, 1), operator)


def _nullity(matrix: np.ndarray) -> int:
    return int((np.linalg.svd(matrix, compute_uv=False) < ROUNDING).sum())


def _xi_of_elements(system: DiagonalSystem) -> np.ndarray:
    """Return (d², baths): the ξ of each element of ρ, in units of the largest."""
    size = len(system.s)
    values = np.reshape([s / np.ptp(s) for _, s in system.felt_baths], (-1, size)).T
    return np.round((values[:, None] - values).reshape(size**2, -1), 9) + 0.0


def conserved(system: DiagonalSystem, collapse: Sequence[np.ndarray]) -> list[tuple[int, np.ndarray]]:
    """Return how many independent quantities never change, for each ξ that has any.

    An operator is conserved if it commutes with all that acts on the system. Lindblad terms can conserve further ones,
    such as the populations of two dark states. And a bath whose q2 stays finite only dresses a coherence between two
    eigenvalues of its S. If nothing else acts on that coherence, the share exp(−ξ² q2(∞)) of it lasts.

    Returns
    -------
    list of (int, ndarray)
        The count, and the ξ of each bath. The first has ξ = 0, and includes the trace.
    """
    H = _scaled(constant_hamiltonian(system))
    H = H - H[0, 0] * np.eye(len(H))
    H = _scaled(np.where(np.abs(H) > ROUNDING / 100, H, 0))
    jumps = [_scaled(c) for c in collapse]
    commutators = np.vstack([_commutator(A) for A in (H, *jumps, *(c.conj().T for c in jumps))])
    L = lindbladian(_with_faint_entries_raised(H), list(map(_with_faint_entries_raised, jumps)))
    xi = _xi_of_elements(system)
    widths = np.array([np.ptp(s) for _, s in system.felt_baths])
    dies_out = np.array([bath.saturation_power <= 0 for bath, _ in system.felt_baths], bool)
    found = []
    for value in sorted(set(map(tuple, xi)), key=any):
        if np.array(value)[dies_out].any():
            continue
        count = _nullity(commutators[:, (xi == value).all(1)])
        if jumps:  # the baths stand in as terms that damp every element with another ξ
            count = max(count, _nullity(L - np.diag((xi != value).any(1).astype(float))))
        if count:
            found.append((count, widths * value))
    return found


def conserved_in(plain: System, collapse: Sequence[np.ndarray]) -> list[tuple[int, np.ndarray]]:
    """Return what ``conserved`` does, for any baths and for Lindblad operators in the basis of the plain system."""
    if plain.has_eigenbasis:
        return conserved(plain.diagonal, list(map(plain.diagonal.from_plain, collapse)))
    # A bath conserves what a Lindblad term of its operator does, since both need it to commute with that.
    # A rotating-wave coupling acts through L† too, unless its bath is empty.
    jumps = [S for _, S in plain.felt_baths]
    jumps += [L.conj().T for bath, L in plain.felt_baths if bath.is_rotating_wave and bath.temperature]
    return conserved(plain.bare, list(map(plain.bare.from_plain, (*collapse, *jumps))))


def without_dying_elements(plain: System) -> System:
    """Return the system with a start that lacks the elements of ρ whose content surely ends as 0, however slowly.

    They are those from which no term leads to another sign of ξ, in a bath whose q2 grows without bound.
    """
    from scipy.sparse.csgraph import connected_components

    if not plain.has_eigenbasis or np.isfinite(plain.period):
        return plain
    system = plain.diagonal
    links = lindbladian(_scaled(constant_hamiltonian(system)), list(map(_scaled, system.collapse))) != 0
    count, component = connected_components(links, directed=False)
    signs = np.sign(_xi_of_elements(system)[:, [bath.saturation_power <= 0 for bath, _ in system.felt_baths]])
    is_dying = np.array([(np.abs(signs[component == i].mean(0)) == 1).any() for i in range(count)])
    return replace(plain, rho=system.to_plain(system.rho * ~is_dying[component].reshape(system.rho.shape)))
