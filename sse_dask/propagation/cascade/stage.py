"""A real linear model of the system with a part of its bath, to which a slower mode of the bath can be added."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Ports(NamedTuple):
    """The operators through which a further mode acts on a stage. With these factors i they are real."""

    i_xi: np.ndarray
    eta: np.ndarray
    xi_xi: np.ndarray
    i_xi_eta: np.ndarray


class Mode(NamedTuple):
    """A term c (1 − exp(−γt)) of q, as an oscillator with a number of Fock states."""

    rate: float  # γ
    weight: complex  # c
    scale: float  # the unit of its coordinate. About √|c| keeps the amplitudes of the Fock states alike in size
    quanta: int

    @property
    def force(self) -> float:
        """The force on the system from the unit amplitude of its first Fock state."""
        return self.rate * self.scale

    @property
    def raising(self) -> np.ndarray:
        return np.diag(np.sqrt(np.arange(1, self.quanta)), 1)

    def displacement(self, force: float) -> np.ndarray:
        """Return the matrix that displaces the mode so that it adds this force."""
        from scipy.linalg import expm

        return expm(force / self.force * self.raising)


@dataclass(frozen=True, eq=False)
class Stage:
    """States are real rows z, and change as dz/dt = z L. Matrices of the system are rows of d² real coordinates."""

    L: np.ndarray
    ports: Ports
    maps: tuple[np.ndarray, ...]  # the real and the imaginary part of each map that a question applies
    into: np.ndarray  # (d², states): the start
    out: np.ndarray  # (states, d²): the readout
    is_odd: np.ndarray | None  # for each state, whether reversing S changes its sign. None if H lacks that symmetry

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """The sets of states that L does not mix."""
        if self.is_odd is None:
            return [np.arange(len(self.L))]
        return [block for block in map(np.flatnonzero, (~self.is_odd, self.is_odd)) if len(block)]

    def white(self, slope: complex) -> np.ndarray:
        """Return what a term slope · t of q adds to L."""
        return -slope.real * self.ports.xi_xi - slope.imag * self.ports.i_xi_eta

    def with_white(self, slope: complex) -> "Stage":
        return replace(self, L=self.L + self.white(slope))

    def projected(self, left: np.ndarray, right: np.ndarray, L: np.ndarray, is_odd: np.ndarray | None) -> "Stage":
        """Return the stage whose states are z · right. They stand for the states left of this one."""
        ports, maps = (tuple(left @ matrix @ right for matrix in group) for group in (self.ports, self.maps))
        return Stage(L, Ports(*ports), maps, self.into @ right, left @ self.out, is_odd)

    def with_mode(self, mode: Mode) -> "Stage":
        """Return the stage with this mode. State (i, n) has the number i · quanta + n.

        With κ = ξ Re c + iη Im c, the mode adds −γ (y − ξ)(∂_y − κ) to L. Its Fock state n carries the phase iⁿ.
        """
        rate, c, scale, quanta = mode
        n, one, ports = np.arange(quanta), np.eye(quanta), self.ports
        # Leaving ξκ out on the highest Fock state gives a coherence that nothing else acts on the exact rate 0.
        L = np.kron(self.L, one) + np.kron(self.white(rate * c), np.diag(n < quanta - 1))
        L += np.kron(rate * scale * ports.i_xi, mode.raising.T)
        L += np.kron(rate / scale * (c.imag * ports.eta - c.real * ports.i_xi), mode.raising)
        L[np.diag_indices_from(L)] -= rate * np.tile(n, len(self.L))
        return Stage(
            L,
            Ports(*(np.kron(port, one) for port in ports)),
            tuple(np.kron(matrix, one) for matrix in self.maps),
            np.kron(self.into, one[:1]),
            np.kron(self.out, one[:, :1]),
            None if self.is_odd is None else (self.is_odd[:, None] ^ (n % 2 == 1)).ravel(),
        )
