"""The heat's meters in the lab frame.

They are built from each bath's *field*, the map that takes the state to tr_B(B ρ) for this bath alone:

    X = −Σ_j Gx[j, 0] z_j − i Re c [S, z_0] + Im c {S, z_0} − 2μ s0 z_0

c stands for what is faster than any state, and s0 is the value around which a relaxed bath starts. A terminator adds
its own field. Then ⟨S B⟩ is tr(S X). A map L on the system changes it at the rate tr(S L X), and another bath at the
rate tr(i[S', S] X' X). Weights are arrays (tuples, d²) here, and are carried backwards through each map.
"""

from typing import TYPE_CHECKING

import numpy as np

from sse_dask.propagation.grid import Grid, StepRule
from sse_dask.propagation.lab.superoperators import packed
from sse_dask.propagation.meters import HeatMeters, merged_terms

if TYPE_CHECKING:
    from sse_dask.propagation.lab.propagator import LabPropagator


SLOWEST_PAIR = 0.02  # over the baths' fastest time: a rate that is added to each dropped pair's, so that none is 0
APPROACH = 4.0  # the ratio of the distances from an output at which the steps shorten


def with_approaches(grid: Grid, rule: StepRule) -> Grid:
    """Return the grid with steps that shorten towards each of its times, down to the baths' fastest time.

    A state that is faster than a step lags by a little, which hardly changes with the step and so escapes its check.
    ρ does not notice, but the current multiplies that lag by the state's rate. Shorter steps let it catch up.
    """
    lengths = np.diff(grid.marks) / grid.counts * rule.parts

    def length_at(t: np.ndarray) -> np.ndarray:
        return np.r_[0.0, lengths][np.searchsorted(grid.marks[:-1], t, side="right")]  # 0 before the start

    distances = APPROACH ** np.arange(np.log(lengths.max() * rule.fast) / np.log(APPROACH)) / rule.fast
    added = grid.times[:, None] - distances
    marks = np.union1d(grid.marks, added[distances < length_at(added) / 2])
    counts = np.maximum(np.ceil(np.diff(marks) / length_at(marks[:-1]) - 1e-9), 1).astype(int)
    return Grid(grid.times, marks, rule.parts * counts)


class _Meters:
    def __init__(self, propagator: "LabPropagator") -> None:
        self.propagator, self.liouvillian, self.memory = propagator, propagator.liouvillian, propagator.memory
        self.baths = range(len(self.liouvillian.baths))
        self.lifted = [self.memory.of_bath(bath) for bath in self.baths]
        self.merging, self.signals = merged_terms(self.liouvillian.system)

    def _of_rho(self, numbers: np.ndarray) -> np.ndarray:
        weights = np.zeros((self.memory.states, len(numbers)))
        weights[0] = numbers
        return weights

    def _through_field(self, bath: int, weights: np.ndarray, *, is_whole: bool = True) -> np.ndarray:
        """Return the weights that read from a state what these read from its field.

        Only the whole field has the constant part of a relaxed bath. H holds what that part does to the system.
        """
        coupling, c = self.liouvillian.couplings[bath], self.memory.instantaneous(bath)
        at_once = weights @ (c.imag * coupling.anticommutator - c.real * coupling.commutator)
        if self.propagator.terminator:
            at_once = at_once + weights @ self.propagator.terminator.fields[bath][0]
        constant = -2 * self.liouvillian.baths[bath].mu * self.liouvillian.around[bath] * is_whole
        return at_once + constant * weights - self.lifted[bath].Gx.T @ weights

    def _rate_through_baths(self, weights: np.ndarray) -> np.ndarray:
        """Return the weights that read how fast the states of all baths change what these read."""
        rate = np.zeros_like(weights)
        for (G0, Gx, Ge), coupling in zip(self.lifted, self.liouvillian.couplings):
            rate += G0.T @ weights + Gx.T @ weights @ coupling.commutator + Ge.T @ weights @ coupling.anticommutator
        return rate

    def _of_dropped_pairs(self, bath: int, other: int, numbers: np.ndarray) -> np.ndarray:
        """Return the weights that read from the two fields what the tuples which were dropped would add.

        A pair of fast states hardly matters for ρ, but each has a large share in its bath's field. Such a pair follows
        the tuples that feed it at once, so the resolvent of the two G0 gives it.
        """
        from scipy.linalg import solve_sylvester

        memory, weights = self.memory, self._of_rho(0 * numbers)
        first, second = memory.factors(bath)[-1], memory.factors(other)[-1]
        if not (memory.baths[bath].learned and memory.baths[other].learned) or 1 in map(len, (first.G0, second.G0)):
            return weights
        columns = [np.flatnonzero(memory.owners == each)[-1] for each in (bath, other)]
        kept = np.flatnonzero(~np.delete(memory.tuples, columns, 1).any(1))
        j, k = memory.tuples[kept][:, columns].T
        slowest = SLOWEST_PAIR * memory.baths[bath].fast * np.eye(len(first.G0) - 1)
        fields = np.outer(first.Gx[1:, 0], second.Gx[1:, 0])
        Y = np.pad(solve_sylvester(slowest - first.G0[1:, 1:], -second.G0[1:, 1:].T, fields), (1, 0))
        Y[j, k] = 0
        for factor, each, of_pairs, own, rest in ((first, bath, Y, j, k), (second, other, Y.T, k, j)):
            coupling = self.liouvillian.couplings[each]
            read = numbers, numbers @ coupling.commutator, numbers @ coupling.anticommutator
            weights[kept] += np.transpose([(G @ of_pairs)[own, rest] for G in factor[:3]]) @ np.array(read)
        return weights

    def of_bath(self, bath: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        liouvillian, own = self.liouvillian, self.liouvillian.operators[bath]
        S = packed(own + liouvillian.around[bath] * np.eye(len(own))).real
        interaction = self._through_field(bath, self._of_rho(S))
        changes = self.merging @ np.array([S @ each for each in liouvillian.maps])
        supply = np.array([self._through_field(bath, self._of_rho(change)) for change in changes])
        for other, coupling in enumerate(liouvillian.couplings):
            turned = self._of_rho(S @ coupling.commutator)  # reads tr(S i[S', z])
            if other != bath and turned.any():  # the two orders differ only if both baths act at once
                supply[0] -= self._through_field(other, self._through_field(bath, turned), is_whole=False) / 2
                supply[0] -= self._through_field(bath, self._through_field(other, turned, is_whole=False)) / 2
                supply[0] -= self._of_dropped_pairs(bath, other, turned[0])
        rate = np.tensordot(self.merging, [interaction @ each for each in self.propagator.maps], 1)
        rate[0] += self._rate_through_baths(interaction)
        return interaction.ravel(), supply.reshape(len(supply), -1), (supply - rate).reshape(len(supply), -1)


def heat_meters(propagator: "LabPropagator") -> HeatMeters:
    meters = _Meters(propagator)
    interaction, supply, current = map(np.array, zip(*map(meters.of_bath, meters.baths)))
    return HeatMeters(interaction, supply, current, meters.signals)
