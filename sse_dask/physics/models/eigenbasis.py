"""A system in the common eigenbasis of its baths' operators, where a path of ρ is a sequence of their eigenvalues."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.inputs.states import ROUNDING
from sse_dask.physics.models.relaxed import NO_DEFINITE_VALUE
from sse_dask.physics.models.system import Observables, System, Term, all_commute, commute
from sse_dask.physics.pulses.schedule import SingleDrive


@dataclass(frozen=True, eq=False)
class DiagonalSystem:
    """A system with H = diag(energy) + delta_factor(t) tunnelling + [ε(t) − 2 mean_field ⟨2S⟩] S + Σ f(t) V.

    Here S = diag(s). The other fields are those of ``System``, in this basis.
    """

    basis: np.ndarray  # its columns are the levels, in the basis of the plain system
    s: np.ndarray
    energy: np.ndarray
    tunnelling: np.ndarray
    rho: np.ndarray
    plain_observables: Observables
    mean_field: float
    terms: tuple[Term, ...]
    collapse: tuple[np.ndarray, ...]
    drive: SingleDrive
    baths: tuple[SingleBath, ...]
    bath_s: np.ndarray | None = None  # (baths, d), unless there is one bath and it couples through S
    pulsed_dissipators: tuple[Term, ...] = ()
    envelopes: tuple[SingleDrive, ...] = ()  # the distinct factors f(t) on the couplings of baths that were left out
    rotations: tuple[np.ndarray, ...] = ()  # whose product is the basis
    period: float = np.inf

    @cached_property
    def observables(self) -> Observables:
        """The observables in this basis. With d⁴ numbers for ρ alone, they are rotated only if they are needed."""
        plain, operators = self.plain_observables, self.plain_observables.operators
        if not self.rotations:
            return plain
        for U in self.rotations:
            if not np.array_equal(U, np.eye(len(U))):
                operators = {name: U.conj().T @ operator @ U for name, operator in operators.items()}
        sizes = {name: float(np.abs(operators[name]).max()) for name in plain.sizes}
        return replace(plain, operators=operators, sizes=sizes)

    def from_plain(self, operators: np.ndarray) -> np.ndarray:
        """Return operators (..., d, d) of the plain system in this basis."""
        return self.basis.conj().T @ operators @ self.basis

    def to_plain(self, operators: np.ndarray) -> np.ndarray:
        """Return operators (..., d, d) of this basis in that of the plain system."""
        return self.basis @ operators @ self.basis.conj().T

    def with_added(self, operator: np.ndarray) -> "DiagonalSystem":
        """Return the system with a constant operator of this basis added to H, which no factor on Δ multiplies."""
        diagonal = np.diag(operator).real
        rest, system = operator - np.diag(diagonal), replace(self, energy=self.energy + diagonal)
        if self.drive.delta_factor is None or not rest.any():
            return replace(system, tunnelling=self.tunnelling + rest)
        return replace(system, terms=(*self.terms, Term(rest, SingleDrive(epsilon0=1.0))))

    @property
    def charges(self) -> np.ndarray:
        """The eigenvalues of each bath's operator, as (baths, d)."""
        return self.s[None] if self.bath_s is None else self.bath_s

    @property
    def has_extras(self) -> bool:
        """Whether there are terms f(t) V or Lindblad operators."""
        return bool(self.terms or self.collapse or self.pulsed_dissipators)

    @cached_property
    def shifted_energy(self) -> np.ndarray:
        """The diagonal of the constant H, less μ s² for each bath."""
        energy = self.energy
        for bath, s in zip(self.baths, self.charges):
            energy = energy - bath.mu * s**2
        return energy

    @cached_property
    def felt_baths(self) -> list[tuple[SingleBath, np.ndarray]]:
        """The baths that have an effect, each with the eigenvalues of its operator."""
        return [(bath, s) for bath, s in zip(self.baths, self.charges) if bath.couples and np.ptp(s) > 0]

    @property
    def _signals(self) -> list[SingleDrive]:
        return [self.drive, *(term.signal for term in (*self.terms, *self.pulsed_dissipators)), *self.envelopes]

    @cached_property
    def known_rates(self) -> dict[float, tuple[float, float]]:
        """The results of ``rates.rates`` so far, for which the planning of a point asks many times."""
        return {}

    @cached_property
    def is_constant(self) -> bool:
        """Whether H, the couplings and the Lindblad rates depend neither on the time nor on the state."""
        return not (self.mean_field or self.pulsed_dissipators) and all(signal.is_constant for signal in self._signals)

    def corners(self, end: float) -> np.ndarray:
        """Return the times before ``end`` at which H, a coupling or a Lindblad rate may have a kink or a jump."""
        return np.unique(np.concatenate([signal.corners(end) for signal in self._signals]))


def _common_eigenvectors(operators: Sequence[np.ndarray]) -> np.ndarray:
    """Diagonalize each operator in turn, within the spaces that the earlier ones leave degenerate."""
    size = len(operators[0])
    if all(np.array_equal(operator, np.diag(np.diag(operator))) for operator in operators):
        return np.eye(size)
    spaces = [np.eye(size, dtype=complex)]
    for operator in operators:
        finer = []
        for space in spaces:
            values, vectors = np.linalg.eigh(space.conj().T @ operator @ space)
            gaps = np.flatnonzero(np.diff(values) > ROUNDING * np.abs(operator).max())
            finer += np.split(space @ vectors, gaps + 1, axis=1)
        spaces = finer
    return np.hstack(spaces)


def _rotated(system: DiagonalSystem, U: np.ndarray, static: np.ndarray) -> DiagonalSystem:
    """Return the system in the basis of the columns of U, with ``static`` as its constant H. S is left as it is."""

    def rotated(operator: np.ndarray) -> np.ndarray:
        return U.conj().T @ operator @ U

    static = rotated(static)
    return replace(
        system,
        basis=system.basis @ U,
        energy=np.diag(static).real,
        tunnelling=static - np.diag(np.diag(static)),
        rho=rotated(system.rho),
        rotations=(*system.rotations, U),
        terms=tuple(Term(rotated(term.operator), term.signal) for term in system.terms),
        collapse=tuple(map(rotated, system.collapse)),
        pulsed_dissipators=tuple(Term(rotated(term.operator), term.signal) for term in system.pulsed_dissipators),
    )


def _coupled_through(system: DiagonalSystem, operators: Sequence[np.ndarray]) -> DiagonalSystem:
    """Diagonalize these operators. If S is then no longer diagonal, the drive turns into terms of H(t)."""
    for (i, a), (j, b) in combinations(enumerate(operators, 1), 2):
        if not commute(a, b):
            raise InputError(
                f"The operators of baths {i} and {j} do not commute, and the SSE and the polaron frame need their "
                'common eigenvalues. Use sampling.method = "histories", which then chooses the lab frame.'
            )
    S, drive = np.diag(system.s), system.drive
    keeps_S = all(commute(S, operator) for operator in operators)
    U = _common_eigenvectors([S, *operators] if keeps_S else operators)
    static, terms = np.diag(system.energy) + system.tunnelling, list(system.terms)
    if not keeps_S:
        terms.append(Term(S, replace(drive, delta_factor=None)))
        if drive.delta_factor is not None:
            static = np.diag(system.energy)
            terms.append(Term(system.tunnelling, SingleDrive(epsilon=drive.delta_factor)))
    s, *bath_s = (np.diag(U.conj().T @ operator @ U).real for operator in (S, *operators))
    changed = replace(
        system,
        s=s * keeps_S,
        bath_s=np.array(bath_s),
        terms=tuple(term for term in terms if not term.signal.is_idle),
        drive=drive if keeps_S else SingleDrive(),
    )
    return _rotated(changed, U, static)


def diagonalized(plain: System) -> DiagonalSystem:
    """Return the system in the eigenbasis of S, and of the operators of its baths if they have their own."""
    if not all(bath.is_diagonal for bath, _ in plain.felt_baths):
        raise InputError(
            "A bath couples through a pair [S, f] or a RotatingWave, and the SSE and the polaron frame need a constant "
            'Hermitian operator. Use sampling.method = "histories", which then chooses the lab frame.'
        )
    system = DiagonalSystem(
        np.eye(len(plain.rho)),
        np.diag(plain.coupling).real,
        np.diag(plain.static).real,
        *(plain.tunnelling, plain.rho, plain.observables, plain.mean_field, plain.terms, plain.collapse),
        *(plain.drive, plain.baths),
        pulsed_dissipators=plain.pulsed_dissipators,
        period=plain.period,
    )
    if not plain.is_in_eigenbasis:
        s, U = np.linalg.eigh(plain.coupling)
        system = _rotated(replace(system, s=s / plain.coupling_unit), U, plain.static + plain.tunnelling)
    if plain.bath_operators:
        operators = plain.bath_operators
        if not (all_commute(operators) and all(bath.is_diagonal for bath in plain.baths)):
            # A bath without an effect needs no eigenbasis.
            operators = tuple(S * any(S is felt for _, felt in plain.felt_baths) for S in operators)
        system = _coupled_through(system, list(map(system.from_plain, operators)))
    for bath, s in zip(system.baths, system.charges):
        differs = np.abs(s[:, None] - s) > ROUNDING * np.abs(s).max()
        if bath.is_relaxed and np.abs(system.rho[differs]).max(initial=0) > ROUNDING:
            raise InputError(NO_DEFINITE_VALUE)
    return system
