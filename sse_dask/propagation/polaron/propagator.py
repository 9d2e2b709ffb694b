"""A system together with a polaron memory: one block of modes for each upper element of ρ."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
from cachetools import LRUCache, cached

from sse_dask.memory.polaron.memory import Modes, PolaronMemory
from sse_dask.memory.polaron.sectors import Link
from sse_dask.propagation.grid import Grid, StepRule, signals
from sse_dask.propagation.interface import Propagator, Sandwich
from sse_dask.propagation.meters import HeatMeters, all_signals
from sse_dask.propagation.polaron.heat import heat_meters
from sse_dask.propagation.polaron.liouvillian import Liouvillian, Transfer
from sse_dask.propagation.stepper import Readings, Stepper

PACKING_BYTES = 2**23  # of the matrices that are kept for the next propagator
_WITHOUT_BATH = Modes(np.zeros(1), np.ones(1), np.ones(1), np.arange(1))


@cached(LRUCache(PACKING_BYTES, lambda pair: 2 * pair[0].nbytes), lock=threading.Lock())
def _packing(partners: bytes, is_population: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices that make a block of modes from real numbers, and back.

    A population's block is its own conjugate.
    """
    partner = np.frombuffer(partners, int)
    one, own, other = np.eye(len(partner)), np.arange(len(partner))[:, None], partner[:, None]
    if is_population:
        unpack = np.where(own == other, one, np.where(own < other, one + one[partner], 1j * (one[partner] - one)))
    else:
        unpack = np.vstack([one, 1j * one])
    return unpack, unpack.conj().T / (np.abs(unpack) ** 2).sum(1)


class PolaronPropagator(Propagator):
    """The propagator of a Liouvillian and a memory. Without a memory, it solves the Lindblad equation alone.

    Block i of a real state x is z = x[numbers[i]] @ unpack[i], and x[numbers[i]] = Re(z @ pack[i]).
    """

    def __init__(self, liouvillian: Liouvillian, memory: PolaronMemory | None, steps: StepRule | None) -> None:
        super().__init__(len(liouvillian.level), steps)
        self.liouvillian, self.memory, upper = liouvillian, memory, liouvillian.upper
        self.blocks = [memory.modes[liouvillian.sector(element)] if memory else _WITHOUT_BATH for element in upper]
        packings = (_packing(block.partner.tobytes(), a == b) for (a, b), block in zip(upper, self.blocks))
        self.unpack, self.pack = zip(*packings)
        ends = list(accumulate(map(len, self.unpack)))
        self.numbers = [slice(end - len(unpack), end) for end, unpack in zip(ends, self.unpack)]
        self.size = ends[-1]

    def with_collapse(self, collapse: Sequence[np.ndarray]) -> "PolaronPropagator":
        old = self.liouvillian
        system = replace(old.system, collapse=tuple(map(old.system.from_plain, collapse)))
        return PolaronPropagator(Liouvillian(system, old.maps, old.around), self.memory, self.steps)

    def jumps(self, transfers: list[Transfer]) -> dict[Link, np.ndarray]:
        """Return the memory's matrix for each transfer's link."""
        return self.jumps_along(list(dict.fromkeys(map(self.liouvillian.link, transfers))))

    def jumps_along(self, links: list[Link]) -> dict[Link, np.ndarray]:
        """Return the memory's matrix for each link. Within one sector the baths notice nothing."""
        if self.memory is None:
            return dict.fromkeys(links, np.eye(1))
        within = {(a, b): np.eye(len(self.memory.modes[a].rates)) for a, b in links if a == b}
        return within | self.memory.jumps(link for link in links if link not in within)

    def _embed(self, rho: np.ndarray) -> np.ndarray:
        rho, parts = self.liouvillian.system.from_plain(rho), []
        for (a, b), block, pack in zip(self.liouvillian.upper, self.blocks, self.pack):
            start = block.start @ pack
            parts.append((rho[..., a, b, None] * start + rho[..., b, a, None] * start.conj()) / 2)
        return np.concatenate(parts, -1)

    def reduce(self, states: np.ndarray) -> np.ndarray:
        rho = np.empty((*states.shape[:-1], self.levels, self.levels), complex)
        for (a, b), block, numbers, unpack in zip(self.liouvillian.upper, self.blocks, self.numbers, self.unpack):
            readout = unpack @ block.readout
            rho[..., b, a], rho[..., a, b] = states[..., numbers] @ readout.conj(), states[..., numbers] @ readout
        return self.liouvillian.system.to_plain(rho)

    def source(self, transfer: Transfer) -> tuple[slice, np.ndarray]:
        """Return the real numbers that a transfer starts from, and the matrix that makes its block from them."""
        source, is_conjugate = self.liouvillian.places[transfer.source]
        unpack = self.unpack[source]
        return self.numbers[source], unpack.conj()[:, self.blocks[source].partner] if is_conjugate else unpack

    def weights_of(self, operators: np.ndarray) -> np.ndarray:
        A, parts = self.liouvillian.system.from_plain(operators)[..., None], []
        for (a, b), block, unpack in zip(self.liouvillian.upper, self.blocks, self.unpack):
            readout = unpack @ block.readout
            parts.append(A[..., b, a, :] * readout + (a != b) * A[..., a, b, :] * readout.conj())
        return np.concatenate(parts, -1)

    def _apply(self, sandwich: Sandwich, vectors: np.ndarray, *, is_adjoint: bool) -> np.ndarray:
        liouvillian, transfers = self.liouvillian, self.liouvillian.transfers_of(sandwich)
        jumps, result = self.jumps(transfers), np.zeros(vectors.shape, complex)
        for transfer in transfers:
            (source, unpack), place = self.source(transfer), liouvillian.places[transfer.target][0]
            jump, pack, target = jumps[liouvillian.link(transfer)], self.pack[place], self.numbers[place]
            if is_adjoint:
                moved, target = vectors[:, target] @ pack.T @ jump.T @ unpack.T, source
            else:
                moved = vectors[:, source] @ unpack @ jump @ pack
            real, imaginary = np.multiply.outer(transfer.factors, moved).real
            result[:, target] += real + 1j * imaginary
        return result

    def generator(self) -> np.ndarray:
        liouvillian, system = self.liouvillian, self.liouvillian.system
        bias, factors = system.drive.start()[0], signals(system, np.zeros(1))[0]
        own = zip(self.blocks, liouvillian.own_rate, liouvillian.bias_coupling)
        L = self.scaling([block.rates + rate - 1j * bias * coupling for block, rate, coupling in own])
        return L + self.matrix(liouvillian.transfers, factors, self.jumps(liouvillian.transfers))

    def scaling(self, factors: Sequence[np.ndarray | complex]) -> np.ndarray:
        """Return the real matrix that multiplies the modes of each upper element by its factors."""
        matrix = np.zeros((self.size, self.size))
        for numbers, unpack, own, pack in zip(self.numbers, self.unpack, factors, self.pack):
            matrix[numbers, numbers] = (unpack * own @ pack).real
        return matrix

    def matrix(self, transfers: list[Transfer], factors: np.ndarray, jumps: Mapping[Link, np.ndarray]) -> np.ndarray:
        """Return the real matrix of the sum of the transfers' maps, each times its factor."""
        matrix = np.zeros((self.size, self.size))
        for transfer in transfers:
            (numbers, unpack), target = self.source(transfer), self.liouvillian.places[transfer.target][0]
            jump = transfer.factors @ factors * jumps[self.liouvillian.link(transfer)]
            matrix[numbers, self.numbers[target]] += (unpack @ jump @ self.pack[target]).real
        return matrix

    def grid(self, times: np.ndarray, begin: float = 0.0) -> Grid:
        assert self.steps is not None
        return self.liouvillian.grid(self.steps, times, begin)

    def _stepper(self) -> Stepper:
        from sse_dask.propagation.polaron.stepping import PolaronStepper  # imports Numba

        return PolaronStepper(self)

    def heat_meters(self) -> HeatMeters:
        return heat_meters(self)

    def _measure(self, states: np.ndarray, times: np.ndarray, weights: np.ndarray, signals: np.ndarray) -> Readings:
        readings, _ = self.stepper.read(self.grid(times), states, weights, signals)
        return readings._replace(values=readings.values * all_signals(self.liouvillian.system, times)[:, signals])
