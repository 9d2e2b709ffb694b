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
    quanta: int = 1  # of a mode that has just been added. Ports and maps leave it alone, and are held without it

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
        by_quanta = left.reshape(len(left), -1, self.quanta).transpose(0, 2, 1).reshape(len(left) * self.quanta, -1)
        of_blocks = [(block, np.flatnonzero(right[block].any(0))) for block in self.blocks]
        parts = [right[np.ix_(*pair)] for pair in of_blocks]

        def between(matrix: np.ndarray) -> np.ndarray:
            half = (by_quanta @ matrix).reshape(len(left), self.quanta, -1).transpose(0, 2, 1).reshape(len(left), -1)
            whole = np.zeros(L.shape)
            for (block, columns), part in zip(of_blocks, parts):  # with a symmetry, most of each product is 0
                own = half[:, block]
                rows = np.flatnonzero(own.any(1))
                whole[np.ix_(rows, columns)] += own[rows] @ part
            return whole

        ports, maps = Ports(*map(between, self.ports)), tuple(map(between, self.maps))
        return Stage(L, ports, maps, self.into @ right, left @ self.out, is_odd)

    def with_mode(self, mode: Mode) -> "Stage":
        """Return the stage with this mode. State (i, n) has the number i · quanta + n.

        With κ = ξ Re c + iη Im c, the mode adds −γ (y − ξ)(∂_y − κ) to L. Its Fock state n carries the phase iⁿ.
        """
        rate, c, scale, quanta = mode
        size, ports, n = len(self.L), self.ports, np.arange(quanta)
        L, root = np.zeros((size, quanta, size, quanta)), np.sqrt(n[1:, None, None])
        # Leaving ξκ out on the highest Fock state gives a coherence that nothing else acts on the exact rate 0.
        L[:, n, :, n] = self.L - rate * n[:, None, None] * np.eye(size)
        L[:, n[:-1], :, n[:-1]] += self.white(rate * c)
        L[:, n[1:], :, n[:-1]] = root * rate * scale * ports.i_xi
        L[:, n[:-1], :, n[1:]] = root * rate / scale * (c.imag * ports.eta - c.real * ports.i_xi)
        into, out = np.kron(self.into, n == 0), np.kron(self.out, (n == 0)[:, None])
        is_odd = None if self.is_odd is None else (self.is_odd[:, None] ^ (n % 2 == 1)).ravel()
        return Stage(L.reshape(size * quanta, -1), ports, self.maps, into, out, is_odd, quanta)
