"""The questions that evolve several starts in one pass: the dynamical map, and the fidelity of a pulse."""

import numpy as np

from sse_dask.physics.inputs.gates import choi_matrix
from sse_dask.physics.inputs.states import hermitian_basis
from sse_dask.propagation.interface import Evolution
from sse_dask.questions.dynamics import DynamicsQuestion
from sse_dask.questions.interface import Answer


class _OfStarts(DynamicsQuestion):
    """A question about given Hermitian ``starts``, or with None about the system's own."""

    def __init__(self, operators: np.ndarray, starts: np.ndarray | None, times: np.ndarray, fast: float) -> None:
        super().__init__(operators, times, fast)
        self.starts = starts
        if starts is not None:  # a map that changes nothing tells the checks that any coherence may occur
            self.maps = ((np.eye(starts.shape[-1]),) * 2,)

    def batch(self, size: int) -> float:
        return 1 if self.starts is None else len(self.starts)

    def _evolved(self, propagator: Evolution, rho: np.ndarray) -> np.ndarray:
        """Return what each start becomes, as (starts, times, d, d)."""
        starts = rho[None] if self.starts is None else self.starts
        states, _ = propagator.evolve(propagator.embed(starts), self.times)
        states[:, self.times == 0] = starts[:, None]
        return states


class MapQuestion(_OfStarts):
    """The dynamical map, in the channels of a ``MapProblem``."""

    def __init__(self, levels: int, times: np.ndarray, fast: float) -> None:
        basis = hermitian_basis(np.eye(levels))
        super().__init__(basis, basis, times, fast)

    def answer(self, propagator: Evolution, rho: np.ndarray) -> Answer:
        size = len(self.operators)
        of_units = np.tensordot(self.operators.conj(), self._evolved(propagator, rho), (0, 0))
        choi = choi_matrix(np.moveaxis(of_units, (0, 1), (-2, -1)))
        return Answer((np.triu(choi.real) + np.tril(choi.imag, -1)).reshape(-1, size**2))


class FidelityQuestion(_OfStarts):
    """Sums of tr(target ρ) over the starts. The ``operators`` hold those targets, as (channels, starts, d, d)."""

    def answer(self, propagator: Evolution, rho: np.ndarray) -> Answer:
        states = self._evolved(propagator, rho)
        return Answer(np.einsum("wpba,ptab->tw", self.operators, states).real, np.abs(states))
