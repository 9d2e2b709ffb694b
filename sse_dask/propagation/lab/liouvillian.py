"""How H, the Lindblad terms and the baths' operators act on a system's matrix. None of it depends on a memory."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.inputs.states import ROUNDING
from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.physics.models.rates import fastest_drive_frequency
from sse_dask.physics.models.relaxed import relaxed_parts
from sse_dask.physics.models.system import System, hermitian_parts
from sse_dask.physics.pulses import waveforms
from sse_dask.physics.pulses.schedule import SingleDrive
from sse_dask.propagation.grid import Grid, StepRule, rate_of_change, signals
from sse_dask.propagation.lab import superoperators
from sse_dask.propagation.lab.linked import Linked, linked_sets

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DIGITS = 12  # to which eigenvalues are rounded, so that baths which are alike are seen to be


class Coupling(NamedTuple):
    """The maps of one bath's operator S."""

    commutator: "csr_array"  # z → i [S, z]
    anticommutator: "csr_array"  # z → {S, z}
    dephasing: "csr_array"  # z → −[S, [S, z]]
    shift: "csr_array"  # z → −i [S², z]
    signal: int  # which of the Liouvillian's signals multiplies the first two. It is f(t), or the constant 1
    squared_signal: int  # and which one the last two


def _spread(H: np.ndarray) -> float:
    return float(np.ptp(np.linalg.eigvalsh(H)))


@dataclass(frozen=True, eq=False)
class LabLiouvillian:
    """One part of a start. All matrices are in the basis of ``system``, which is the system without its baths.

    A bath that has relaxed around the value s0 of its operator S is exactly an unshifted one that couples to S − s0,
    with −2μ s0 S added to H. Both changes are made here.
    """

    system: DiagonalSystem
    baths: tuple[SingleBath, ...]
    operators: tuple[np.ndarray, ...]
    envelopes: tuple[SingleDrive | None, ...]  # the factor f(t) on each bath's coupling, if it has one
    around: tuple[float, ...]  # the s0 of each bath, which is 0 unless it starts relaxed
    _grids: dict[tuple[StepRule, bytes, float], Grid] = field(default_factory=dict, init=False)

    @cached_property
    def channel_operators(self) -> list[list[np.ndarray]]:
        """The Hermitian operators of each bath, which are S, or the X and Y of a rotating-wave coupling."""
        return list(map(hermitian_parts, self.baths, self.operators))

    @cached_property
    def eigenvalues(self) -> tuple[tuple[float, ...], ...]:
        """The distinct eigenvalues of each bath's operator, rising. Those of f(t) S span all that it takes.

        Those of a rotating-wave coupling are ± the largest size of its X and Y.
        """
        found = []
        for (S, *second), envelope in zip(self.channel_operators, self.envelopes):
            values = np.linalg.eigvalsh(S)
            if second:
                values = np.array([-1, 1]) * max(np.linalg.norm(each, 2) for each in (S, *second))
            if envelope is not None and envelope.epsilon is not None:
                weakest, strongest = envelope.strength * np.array(sorted(waveforms.extremes(envelope.epsilon), key=abs))
                reached = np.outer([weakest, strongest], values)
                values = np.sort(np.r_[strongest * values, reached.min(), reached.max()])
            distinct = values[np.r_[True, np.diff(values) > ROUNDING * np.ptp(values)]]
            found.append(tuple((distinct.round(DIGITS) + 0.0).tolist()))
        return tuple(found)

    @cached_property
    def maps(self) -> list["csr_array"]:
        """The maps whose sum is dρ/dt without the baths, when each is multiplied by its entry of ``signals``."""
        system, levels = self.system, len(self.system.s)
        always = superoperators.commutator(np.diag(system.energy)) + superoperators.dissipator(system.collapse, levels)
        hamiltonians = [system.tunnelling, *(term.operator for term in system.terms)]
        pulsed = [superoperators.dissipator([term.operator], levels) for term in system.pulsed_dissipators]
        return [
            always,
            *map(superoperators.commutator, hamiltonians),
            *pulsed,
            *[superoperators.superoperator([], levels)] * (2 * len(system.envelopes)),  # of each f, and of each f²
            superoperators.commutator(np.diag(system.s)),
        ]

    @cached_property
    def entries_per_row(self) -> float:
        """About how many entries the maps of the system and of the baths' operators have in one row."""
        system = self.system
        pulsed = (term.operator for term in (*system.terms, *system.pulsed_dissipators))
        sides = [system.tunnelling, *pulsed, *system.collapse, *self.operators]
        return 2 + 2 * sum(np.count_nonzero(np.abs(A) > 1e-14 * np.abs(A).max()) for A in sides) / len(system.s)

    def signals(self, t: np.ndarray) -> np.ndarray:
        """Return the factors on the ``maps`` as (*t.shape, maps). The last is the bias."""
        factors = signals(self.system, t)
        envelopes = factors[..., factors.shape[-1] - len(self.system.envelopes) :]
        return np.concatenate([factors, envelopes**2, self.system.drive.bias(t)[..., None]], -1)

    def _signals_of(self, envelope: SingleDrive | None) -> tuple[int, int]:
        """Return the numbers of the signals f and f²."""
        if envelope is None:
            return 0, 0
        count = len(self.system.envelopes)
        squared = len(self.maps) - 1 - count + self.system.envelopes.index(envelope)
        return squared - count, squared

    def _coupling(self, S: np.ndarray, envelope: SingleDrive | None) -> Coupling:
        commutator, shift = -superoperators.commutator(S), superoperators.commutator(S @ S)
        maps = commutator, superoperators.anticommutator(S), commutator @ commutator, shift
        return Coupling(*maps, *self._signals_of(envelope))

    @cached_property
    def channels(self) -> list[list[Coupling]]:
        """The maps of each of the ``channel_operators``."""
        return [[self._coupling(S, f) for S in of_bath] for of_bath, f in zip(self.channel_operators, self.envelopes)]

    @property
    def couplings(self) -> list[Coupling]:
        """The first channel of each bath."""
        return [channels[0] for channels in self.channels]

    @cached_property
    def linked(self) -> list[list[Linked]]:
        """For each bath, the sets of numbers on which steps solve for its coupling. With none, that is explicit."""
        return [[] if first.signal or second else linked_sets(first[:4]) for first, *second in self.channels]

    @cached_property
    def commutes(self) -> bool:
        """Whether the operators of all baths commute."""
        scaled = [S / np.abs(S).max() for S in self.operators]
        return all(np.abs(A @ B - B @ A).max() < ROUNDING for A, B in combinations(scaled, 2))

    def _frequencies(self, marks: np.ndarray) -> np.ndarray:
        """Return a bound on the system's frequencies between each two marks. Steps resolve all of them."""
        system = self.system
        bias, factor = system.drive.peaks(marks)
        if system.drive.delta_factor is None:
            rate = _spread(np.diag(system.energy) + system.tunnelling)
        else:
            rate = np.ptp(system.energy) + _spread(system.tunnelling) * factor
        rate = rate + np.ptp(system.s) * (bias + 2 * abs(system.mean_field))
        for term in system.terms:
            rate = rate + _spread(term.operator) * term.signal.peaks(marks)[0]
        rate = rate + sum(np.linalg.norm(c, 2) ** 2 for c in system.collapse)
        for term in system.pulsed_dissipators:
            rate = rate + np.linalg.norm(term.operator, 2) ** 2 * term.signal.peaks(marks)[0]
        wave = fastest_drive_frequency(system, marks[-1], 2 * np.abs(system.tunnelling).max())
        return np.maximum(rate + wave, rate_of_change(system, marks))

    def grid(self, rule: StepRule, times: np.ndarray, begin: float) -> Grid:
        """Return the steps from ``begin`` to ``begin + times``. They are laid out once for all realizations."""
        key = replace(rule, parts=1), times.tobytes(), begin
        if key not in self._grids:
            self._grids[key] = Grid.of(
                self.system, key[0], begin + times, begin, lambda marks: self._frequencies(marks) + rule.ringing
            )
        return replace(self._grids[key], counts=rule.parts * self._grids[key].counts)


def liouvillians(plain: System) -> list[LabLiouvillian]:
    """Return one Liouvillian for each set of values around which the relaxed baths start. Their results add up."""
    bare, felt, found = plain.bare, plain.felt_baths, []
    baths = tuple(replace(bath, is_relaxed=False, envelope=None) for bath, _ in felt)
    envelopes = tuple(bath.envelope for bath, _ in felt)
    operators = [bare.from_plain(S) for _, S in felt]
    for values, rho in relaxed_parts(plain):
        shift = np.sum([-2 * bath.mu * s0 * S for bath, s0, S in zip(baths, values, operators)], 0)
        shifted = tuple(S - s0 * np.eye(len(S)) for S, s0 in zip(operators, values))
        system = replace(bare.with_added(shift), rho=bare.from_plain(rho))
        found.append(LabLiouvillian(system, baths, shifted, envelopes, tuple(values)))
    return found
