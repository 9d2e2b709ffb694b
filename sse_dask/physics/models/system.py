"""A small quantum system with its baths, as plain operators. It is the one form in which methods see a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.inputs.states import ROUNDING
from sse_dask.physics.pulses.schedule import SingleDrive

if TYPE_CHECKING:
    from sse_dask.physics.models.eigenbasis import DiagonalSystem

DEGENERATE = 'model.initial is "ground", but the ground state is degenerate. Add a bias, or name a state.'


@dataclass(frozen=True, eq=False)
class Observables:
    """The variables that a model reports. A variable's value is tr(operator ρ), for operators (*dims, d, d)."""

    operators: dict[str, np.ndarray]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, list]
    sizes: dict[str, float] = field(default_factory=dict)  # of the variables that need not be of order 1
    complex_names: tuple[str, ...] = ("rho",)  # the other variables have Hermitian operators


@dataclass(frozen=True, eq=False)
class Term:
    """An operator with a real factor that depends on time, which is the ``signal``'s bias."""

    operator: np.ndarray
    signal: SingleDrive


def hermitian_parts(bath: SingleBath, operator: np.ndarray) -> list[np.ndarray]:
    """Return the operators on which a bath's fields act: its S, or the X and Y of a rotating wave's L = X + iY."""
    adjoint = operator.conj().T
    return [(operator + adjoint) / 2, (operator - adjoint) / 2j] if bath.is_rotating_wave else [operator]


def commute(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.abs(a @ b - b @ a).max() <= ROUNDING * np.abs(a).max() * np.abs(b).max())


def all_commute(operators: Sequence[np.ndarray]) -> bool:
    return all(commute(a, b) for a, b in combinations(operators, 2))


@dataclass(frozen=True, eq=False)
class System:
    """The Hamiltonian, Lindblad operators, start and baths of one point, all in the basis that its model chose.

        H(t) = static + delta_factor(t) tunnelling + [ε(t) − 2 mean_field ⟨2S⟩] S + Σ f(t) V

    ε and delta_factor come from the ``drive``, and each f(t) V is one of the ``terms``. The operators of the baths need
    not commute. A method that needs their common eigenbasis asks for ``diagonal``.

    With D[c]ρ = cρc† − {c†c, ρ}/2, each c in ``collapse`` adds D[c]ρ to dρ/dt, and each of the ``pulsed_dissipators``
    adds γ(t) D[c]ρ. Its signal is the rate γ(t) itself, which is |f(t)|² for the Lindblad operator f(t) c.
    """

    static: np.ndarray
    tunnelling: np.ndarray
    coupling: np.ndarray  # S as the user gave it, which is ``coupling_unit`` times the S above
    rho: np.ndarray
    observables: Observables
    coupling_unit: float = 1.0
    is_in_eigenbasis: bool = False  # whether the model has made S and the static part diagonal, as spin models do
    mean_field: float = 0.0
    terms: tuple[Term, ...] = ()
    collapse: tuple[np.ndarray, ...] = ()  # the constant Lindblad operators
    attached: tuple[np.ndarray, ...] = ()  # the further operators that a question is about
    drive: SingleDrive = SingleDrive()
    baths: tuple[SingleBath, ...] = ()
    bath_operators: tuple[np.ndarray, ...] = ()  # empty if there is one bath and it couples through S
    pulsed_dissipators: tuple[Term, ...] = ()
    period: float = np.inf  # after which all signals repeat. They then need to hold only up to that time

    @property
    def is_closed(self) -> bool:
        """Whether no bath has an effect, because it vanishes or its operator is a multiple of the identity."""
        return not self.felt_baths

    @cached_property
    def felt_baths(self) -> list[tuple[SingleBath, np.ndarray]]:
        """The baths that have an effect, each with its operator."""
        one, operators = np.eye(len(self.rho)), self.bath_operators or [self.coupling / self.coupling_unit]
        coupled = zip(self.baths, operators)
        return [(bath, S) for bath, S in coupled if bath.couples and not np.array_equal(S, S[0, 0] * one)]

    @cached_property
    def has_eigenbasis(self) -> bool:
        """Whether all baths that have an effect couple through constant Hermitian operators that commute."""
        return all(bath.is_diagonal for bath, _ in self.felt_baths) and all_commute([S for _, S in self.felt_baths])

    @cached_property
    def bare(self) -> "DiagonalSystem":
        """The system without its baths, in the eigenbasis of its own S, on which the bias acts.

        It keeps the factors f(t) on their couplings.
        """
        envelopes = dict.fromkeys(bath.envelope for bath, _ in self.felt_baths if bath.envelope)
        return replace(replace(self, baths=(), bath_operators=()).diagonal, envelopes=tuple(envelopes))

    @cached_property
    def diagonal(self) -> "DiagonalSystem":
        """The same system in the common eigenbasis of the baths' operators. InputError is raised if there is none."""
        from sse_dask.physics.models.eigenbasis import diagonalized  # which builds on this module

        return diagonalized(self)


def ground_state(hamiltonian: np.ndarray) -> np.ndarray:
    levels, vectors = np.linalg.eigh(hamiltonian)
    if levels[1] - levels[0] <= 1e-11 * abs(levels).max():
        raise InputError(DEGENERATE)
    return vectors[:, 0]


def matrix_elements(basis: np.ndarray) -> np.ndarray:
    """Return the operators |col⟩⟨row| that read ρ[row, col], in the basis given by the columns of ``basis``."""
    return np.einsum("ca,rb->rcab", basis.conj(), basis)


def diagonal(elements: np.ndarray) -> np.ndarray:
    return np.einsum("rrab->rab", elements)
