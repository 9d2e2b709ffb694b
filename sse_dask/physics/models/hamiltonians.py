"""The model at one parameter point, and the ``System`` that it makes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics.inputs.states import PAIR_STATES, ROUNDING, Matrix, State, density, is_hermitian
from sse_dask.physics.models.spins import SpinSpace, spin_space
from sse_dask.physics.models.system import (
    DEGENERATE,
    Observables,
    System,
    Term,
    diagonal,
    ground_state,
    matrix_elements,
)
from sse_dask.physics.pulses.schedule import SingleDrive

# An operator is used as it is while its largest eigenvalue is within this factor of 1, as that of spins always is.
ORDINARY_COUPLING = 16

Losses = tuple[tuple[Matrix, SingleDrive | None], ...]  # each Lindblad operator, with its rate if that is pulsed


def coupling_unit(operator: np.ndarray) -> float:
    """Return the number by which a coupling operator is divided, so that it is of order 1 in any units."""
    size = np.linalg.norm(operator, 2)
    return 1.0 if size == 0 or 1 / ORDINARY_COUPLING <= size <= ORDINARY_COUPLING else float(size)


class SingleModel(Protocol):
    @property
    def coupling_unit(self) -> float:
        """The factor by which the model's S exceeds the S of the system in its eigenbasis."""

    def system(self, bias: float, delta_factor: float, attached: Sequence[Matrix] = ()) -> System:
        """Build the ``System``. ``bias`` and ``delta_factor`` are the drive at the start, which sets a ground state.

        ``attached`` are further operators in the basis of ``rho``, which the system's space must hold.
        """


def _wrong_size(size: int, expected: str) -> InputError:
    return InputError(
        f"An operator has dimension {size}, but the model has {expected}. Those of model.collapse, of a bath and of a "
        "correlation act on the whole system, in the basis of rho."
    )


def _with_losses(system: System, losses: Losses, operators: Sequence[np.ndarray]) -> System:
    """Return the system with these losses, whose ``operators`` are given in its own basis."""
    rated = [(c, rate) for c, (_, rate) in zip(operators, losses, strict=True)]
    return replace(
        system,
        collapse=tuple(c for c, rate in rated if rate is None),
        pulsed_dissipators=tuple(Term(c, rate) for c, rate in rated if rate is not None),
    )


@dataclass(frozen=True)
class Spins:
    """Spins with one Δ each, and the coupling −(K/M) Σ_{p≠r} σz_p σz_r."""

    deltas: tuple[float, ...]
    K: float
    initial: State
    is_dimer: bool = False
    collapse: Losses = ()
    coupling_unit: float = 1.0

    def _space(self, traits: list[object]) -> SpinSpace:
        """Return the space in which spins with equal traits are interchangeable."""
        distinct = list(dict.fromkeys(traits))
        space = spin_space(tuple(map(distinct.index, traits)), self.is_dimer)
        if len(self.deltas) >= limits.LEVELS:
            raise InputError(f"model.spins is {len(self.deltas)}, and the limit for dynamics is {limits.LEVELS - 1}.")
        if space.levels > limits.LEVELS:
            raise InputError(
                f"model.initial needs {space.levels} levels, and the limit is {limits.LEVELS}. "
                "Start more of the spins alike: a symmetric start needs only M + 1."
            )
        return space

    def _start(self, *, keep_apart: bool) -> tuple[SpinSpace, np.ndarray | None]:
        """Return the smallest space that H stays in, and ρ(0) in it (None for the ground state).

        With ``keep_apart``, no spins are treated as interchangeable, so the space is the whole one.
        """
        spins, initial = len(self.deltas), self.initial
        apart: list[object] = list(range(spins))
        if isinstance(initial, tuple):
            space = self._space(apart if keep_apart else list(zip(self.deltas, initial)))
            return space, density(space.product_state(initial))
        space = self._space(list(self.deltas))
        if initial == "ground":
            return self._space(apart) if keep_apart else space, None
        rho = density(PAIR_STATES[initial] if isinstance(initial, str) else initial.array)
        if len(rho) != 2**spins:  # over the symmetric states
            if not keep_apart:
                return space, rho
            rho = space.basis @ rho @ space.basis.T
        weight_inside = np.trace(space.basis.T @ rho @ space.basis).real
        if keep_apart or weight_inside < 1 - 1e-12:
            space = self._space(apart)
        return space, space.basis.T @ rho @ space.basis

    def _within(self, space: SpinSpace, operator: np.ndarray) -> np.ndarray | None:
        """Return the operator restricted to this space, or None if it leads into or out of it."""
        spins = len(self.deltas)
        if len(operator) != 2**spins:
            if len(operator) != spins + 1 or self.is_dimer:
                raise _wrong_size(len(operator), f"{2**spins} states")
            if len(space.sizes) > 1:
                raise _wrong_size(len(operator), f"{2**spins} states, and does not stay among the symmetric ones")
            return operator
        basis = space.basis
        inside = basis.T @ operator @ basis
        leak = max(np.abs(operator @ basis - basis @ inside).max(), np.abs(basis.T @ operator - inside @ basis.T).max())
        return inside if leak <= ROUNDING**2 * np.abs(operator).max() else None

    def system(self, bias: float, delta_factor: float, attached: Sequence[Matrix] = ()) -> System:
        given = [*(c for c, _ in self.collapse), *attached]
        for keep_apart in (False, True):
            space, rho = self._start(keep_apart=keep_apart)
            within = [self._within(space, operator.array) for operator in given]
            operators = tuple(operator for operator in within if operator is not None)
            if len(operators) == len(within):
                break
        spins = len(self.deltas)
        energy = -self.K / spins * (4 * space.s**2 - spins)
        tunnelling = np.einsum("p,pab->ab", self.deltas, space.pauli[0]) / 2
        if rho is None:
            rho = density(ground_state(np.diag(energy + bias * space.s) + delta_factor * tunnelling))
            # Without tunnelling, a symmetric state that is not fully polarized has twins outside this space.
            is_polarized = np.abs(np.einsum("paa,aa->p", space.pauli[2], rho)) > 1 - 1e-9
            tunnels = np.array(self.deltas) * delta_factor != 0
            if not (is_polarized | tunnels).all():
                raise InputError(DEGENERATE)
        collapse, others = operators[: len(self.collapse)], operators[len(self.collapse) :]
        matrices = np.diag(energy), tunnelling, np.diag(space.s), rho, space.observables
        return _with_losses(System(*matrices, is_in_eigenbasis=True, attached=others), self.collapse, collapse)


@dataclass(frozen=True)
class MeanFieldSpin:
    """One spin that feels the further bias −2 K_r ⟨σz⟩, where K_r = K + ``induced``."""

    delta: float
    K: float
    induced: float
    initial: State
    collapse: Losses = ()
    coupling_unit: float = 1.0

    def system(self, bias: float, delta_factor: float, attached: Sequence[Matrix] = ()) -> System:
        if self.initial == "ground":
            bias = self._bias_felt_in_ground_state(bias, abs(self.delta * delta_factor))
        spin = Spins((self.delta,), 0.0, self.initial, collapse=self.collapse).system(bias, delta_factor, attached)
        return replace(spin, mean_field=self.K + self.induced)

    def _bias_felt_in_ground_state(self, bias: float, gap: float) -> float:
        """Return the bias, including the mean field, that the spin feels in its self-consistent ground state.

        With ⟨σz⟩ = ±m along the field it is ∓b, where b = |ε| + 2Km and m = b / √(b² + Δ²).
        """
        from scipy.optimize import brentq

        if bias == 0:
            return -np.sqrt(max(4 * max(self.K, 0) ** 2 - gap**2, 0))
        largest = abs(bias) + 2 * abs(self.K)

        def mismatch(b: float) -> float:
            magnetization = b / np.hypot(b, gap) if b else 0.0
            return b - abs(bias) - 2 * self.K * magnetization

        return np.copysign(brentq(mismatch, 0, 2 * largest, xtol=1e-15 * largest), bias)


@dataclass(frozen=True)
class Matrices:
    """Any small system, given by its matrices in the user's basis."""

    hamiltonian: Matrix
    coupling: Matrix
    initial: Matrix | None  # None for the ground state
    observables: tuple[tuple[str, Matrix], ...]
    terms: tuple[tuple[Matrix, SingleDrive], ...] = ()
    collapse: Losses = ()

    @property
    def coupling_unit(self) -> float:
        return coupling_unit(self.coupling.array)

    def system(self, bias: float, delta_factor: float, attached: Sequence[Matrix] = ()) -> System:
        def hermitian(operator: Matrix) -> np.ndarray:
            return (operator.array + operator.array.conj().T) / 2

        H, S, unit = hermitian(self.hamiltonian), self.coupling.array, self.coupling_unit
        for operator in attached:
            if len(operator.array) != len(H):
                raise _wrong_size(len(operator.array), f"{len(H)} levels")
        terms = tuple(Term(hermitian(operator), signal) for operator, signal in self.terms)
        if self.initial is None:
            at_start = sum(term.signal.start()[0] * term.operator for term in terms)
            rho = density(ground_state(H + at_start + bias * S / unit))
        else:
            rho = density(self.initial.array)
        elements, labels = matrix_elements(np.eye(len(H))), list(range(len(H)))
        general = {name: operator.array for name, operator in self.observables if not is_hermitian(operator.array)}
        own = {name: hermitian(operator) for name, operator in self.observables} | general
        observables = Observables(
            {"rho": elements, "population": diagonal(elements)} | own,
            {"rho": ("row", "col"), "population": ("state",), **dict.fromkeys(own, ())},
            {"row": labels, "col": labels, "state": labels},
            {name: float(np.abs(operator).max()) for name, operator in own.items()},
            ("rho", *general),
        )
        others = tuple(operator.array for operator in attached)
        system = System(H, 0 * H, S, rho, observables, unit, terms=terms, attached=others)
        return _with_losses(system, self.collapse, [c.array for c, _ in self.collapse])
