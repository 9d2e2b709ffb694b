"""A system together with a lab-frame memory: one Hermitian matrix for each tuple, of which the first is ρ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from sse_dask.memory.lab.memory import LabMemory
from sse_dask.propagation.grid import Grid, StepRule
from sse_dask.propagation.interface import Propagator, Sandwich
from sse_dask.propagation.lab.heat import heat_meters, with_approaches
from sse_dask.propagation.lab.liouvillian import LabLiouvillian
from sse_dask.propagation.lab.superoperators import packed, unpacked
from sse_dask.propagation.lab.terminator import Terminator
from sse_dask.propagation.meters import HeatMeters, all_signals
from sse_dask.propagation.stepper import Readings, Stepper

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class LabPropagator(Propagator):
    """The propagator of a Liouvillian and a memory. A state holds the d² numbers of each tuple's matrix in turn."""

    def __init__(self, liouvillian: LabLiouvillian, memory: LabMemory, steps: StepRule | None) -> None:
        super().__init__(len(liouvillian.system.s), steps)
        self.liouvillian, self.memory = liouvillian, memory.damped if steps else memory

    def with_collapse(self, collapse: Sequence[np.ndarray]) -> "LabPropagator":
        old = self.liouvillian.system
        system = replace(old, collapse=tuple(map(old.from_plain, collapse)))
        return LabPropagator(replace(self.liouvillian, system=system), self.memory, self.steps)

    @cached_property
    def _constant_signals(self) -> np.ndarray:
        """The factors on the ``maps`` if nothing depends on time."""
        return np.r_[self.liouvillian.signals(np.ones(1))[0, :-1], self.liouvillian.system.drive.start()[0]]

    @cached_property
    def terminator(self) -> Terminator | None:
        """Only an expansion in eigenmodes has one, since it needs a constant H and would make steps dense."""
        if self.steps or not self.liouvillian.system.is_constant:
            return None
        system, factors = self.liouvillian.system, self._constant_signals
        operators = [system.tunnelling, *(term.operator for term in system.terms)]
        H = np.diag(system.energy + factors[-1] * system.s) + sum(f * V for f, V in zip(factors[1:], operators))
        return Terminator(self.liouvillian, self.memory, H)

    def instantaneous_maps(self, bath: int) -> list[tuple["csr_array", int]]:
        """Return what a bath does instantaneously, as maps with the index of their signal."""
        found = []
        for (i, later), (j, earlier) in product(enumerate(self.liouvillian.channels[bath]), repeat=2):
            c = self.memory.instantaneous(bath, i, j)
            if i == j:
                each = c.real * later.dephasing + c.imag * later.shift
            else:
                each = later.commutator @ (c.real * earlier.commutator - c.imag * earlier.anticommutator)
            found.append((each, later.squared_signal))
        if self.terminator:
            fields = zip(self.liouvillian.channels[bath], self.terminator.fields[bath])
            found += [(-channel.commutator @ field, channel.squared_signal) for channel, field in fields]
        return found

    @cached_property
    def maps(self) -> list["csr_array"]:
        """The Liouvillian's maps, with what the baths do instantaneously."""
        maps = list(self.liouvillian.maps)
        for bath in range(len(self.memory.baths)):
            for each, signal in self.instantaneous_maps(bath):
                maps[signal] = maps[signal] + each
        return maps

    def _embed(self, rho: np.ndarray) -> np.ndarray:
        states = np.zeros((*rho.shape[:-2], self.memory.states * self.levels**2), complex)
        states[..., : self.levels**2] = packed(self.liouvillian.system.from_plain(rho))
        return states

    def reduce(self, states: np.ndarray) -> np.ndarray:
        return self.liouvillian.system.to_plain(unpacked(states[..., : self.levels**2], self.levels))

    def weights_of(self, operators: np.ndarray) -> np.ndarray:
        return self._embed(operators)  # since tr(A z) is the product of their packed numbers

    def _apply(self, sandwich: Sandwich, vectors: np.ndarray, *, is_adjoint: bool) -> np.ndarray:
        A, B = map(self.liouvillian.system.from_plain, sandwich[::-1] if is_adjoint else sandwich)
        return packed(A @ unpacked(vectors.reshape(-1, self.levels**2), self.levels) @ B).reshape(vectors.shape)

    def generator(self) -> np.ndarray:
        of_system = sum(factor * each.toarray() for factor, each in zip(self._constant_signals, self.maps))
        L = np.kron(np.eye(self.memory.states), of_system)
        for bath, channels in enumerate(self.liouvillian.channels):
            for channel, coupling in enumerate(channels):
                maps = np.eye(self.levels**2), coupling.commutator.toarray(), coupling.anticommutator.toarray()
                for G, each in zip(self.memory.of_bath(bath, channel), maps):
                    L += np.kron(G.toarray(), each)
        return L.T

    def grid(self, times: np.ndarray, begin: float = 0.0) -> Grid:
        assert self.steps is not None
        return self.liouvillian.grid(self.steps, times, begin)

    def _stepper(self) -> Stepper:
        from sse_dask.propagation.lab.stepping import LabStepper  # imports Numba

        return LabStepper(self)

    def heat_meters(self) -> HeatMeters:
        return heat_meters(self)

    def _measure(self, states: np.ndarray, times: np.ndarray, weights: np.ndarray, signals: np.ndarray) -> Readings:
        assert self.steps is not None
        readings, _ = self.stepper.read(with_approaches(self.grid(times), self.steps), states, weights, signals)
        return readings._replace(values=readings.values * all_signals(self.liouvillian.system, times)[:, signals])
