"""The space of M spins, with each group of interchangeable spins kept in its symmetric subspace."""

from functools import cached_property, lru_cache, reduce
from itertools import product
from math import comb

import numpy as np

from sse_dask.physics.states import PAIR_STATES, SPIN_STATES
from sse_dask.physics.system import Observables, diagonal, matrix_elements

MOST_SPINS_WITH_RHO = 4
PAIR_VARIABLES = {"p_T_plus": "T+", "p_T_zero": "T0", "p_T_minus": "T-", "p_singlet": "S"}


def _pauli_sums(n: int) -> np.ndarray:
    """Σ σx, Σ σy and Σ σz of n spins, on the symmetric states with 0 … n spins down."""
    down = np.arange(n + 1)
    raising = np.diag(np.sqrt(down[1:] * (n + 1 - down[1:])), 1)
    return np.array([raising + raising.T, -1j * (raising - raising.T), np.diag(n - 2.0 * down)])


class SpinSpace:
    """``group[p]`` numbers the group of spin p, counting from 0 in order of first appearance."""

    def __init__(self, group: tuple[int, ...], is_dimer: bool) -> None:
        self.group, self.is_dimer = group, is_dimer
        self.sizes = [group.count(g) for g in range(max(group) + 1)]
        self.levels = int(np.prod([n + 1 for n in self.sizes]))

    @cached_property
    def pauli(self) -> np.ndarray:
        """σ of each spin within this space, of shape (3, M, d, d)."""

        def lifted(g: int, operator: np.ndarray) -> np.ndarray:
            return reduce(np.kron, [operator / n if i == g else np.eye(n + 1) for i, n in enumerate(self.sizes)])

        return np.array([[lifted(g, _pauli_sums(self.sizes[g])[axis]) for g in self.group] for axis in range(3)])

    @cached_property
    def s(self) -> np.ndarray:
        return np.round(np.diag(self.pauli[2].sum(0)).real) / 2

    @cached_property
    def basis(self) -> np.ndarray:
        """This space's states as columns over all 2^M configurations, the first spin slowest."""
        down = np.array(list(product((0, 1), repeat=len(self.group))))
        counts = down @ (np.array(self.group)[:, None] == np.arange(len(self.sizes)))
        columns = np.ravel_multi_index(tuple(counts.T), [n + 1 for n in self.sizes])
        basis = (columns[:, None] == np.arange(self.levels)).astype(float)
        return basis / np.sqrt(basis.sum(0))

    def product_state(self, labels: tuple[str, ...]) -> np.ndarray:
        factors = []
        for g, n in enumerate(self.sizes):
            up, down = SPIN_STATES[labels[self.group.index(g)]]
            factors.append(np.array([np.sqrt(comb(n, k)) * up ** (n - k) * down**k for k in range(n + 1)]))
        return reduce(np.kron, factors)

    @cached_property
    def observables(self) -> Observables:
        spins = len(self.group)
        operators: dict[str, np.ndarray] = {}
        coords: dict[str, list] = {}
        dims: dict[str, tuple[str, ...]] = {"population": ("state",)}
        if spins <= MOST_SPINS_WITH_RHO:
            labels: list = ["".join(signs) for signs in product("+-", repeat=spins)]
            operators["rho"], dims["rho"] = matrix_elements(self.basis), ("row", "col")
            operators["population"] = diagonal(operators["rho"])
            coords |= {"row": labels, "col": labels}
        else:
            labels = [spins / 2 - k for k in range(spins + 1)]
            operators["population"] = np.array([np.diag(self.s == value) for value in labels], float)
        coords |= {"state": labels, "spin": list(range(1, spins + 1))}
        for name, operator in zip(("sx", "sy", "sz"), self.pauli):
            operators[name], dims[name] = operator, ("spin",)
        if self.is_dimer:
            operators["szsz"], dims["szsz"] = np.diag(2 * self.s**2 - 1), ()
            for name, label in PAIR_VARIABLES.items():
                vector = self.basis.T @ np.array(PAIR_STATES[label])
                operators[name], dims[name] = np.outer(vector, vector), ()
        return Observables(operators, dims, coords)


@lru_cache(maxsize=64)
def spin_space(group: tuple[int, ...], is_dimer: bool) -> SpinSpace:
    return SpinSpace(group, is_dimer)
