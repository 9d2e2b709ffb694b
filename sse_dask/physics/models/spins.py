"""The Hilbert space of M spins, with each group of interchangeable spins kept in its symmetric subspace.

A *configuration* says of each spin whether it is up or down, so there are 2^M. A *level* says only how many spins of
each group are down, and is the symmetric sum of those configurations. Groups of n spins each give d = Π (n + 1) levels.
"""

from functools import cached_property, lru_cache, reduce
from itertools import product
from math import comb

import numpy as np

from sse_dask.physics.inputs.states import PAIR_STATES, SPIN_STATES
from sse_dask.physics.models.system import Observables, diagonal, matrix_elements

MOST_SPINS_WITH_RHO = 4  # ρ has 4^M elements at every output, so larger systems keep only the populations of S
PAIR_VARIABLES = {"p_T_plus": "T+", "p_T_zero": "T0", "p_T_minus": "T-", "p_singlet": "S"}


def _pauli_sums(n: int) -> np.ndarray:
    """Return Σ σx, Σ σy and Σ σz of n spins, in the basis of the symmetric states with 0 … n spins down."""
    down = np.arange(n + 1)
    raising = np.diag(np.sqrt(down[1:] * (n + 1 - down[1:])), 1)
    return np.array([raising + raising.T, -1j * (raising - raising.T), np.diag(n - 2.0 * down)])


class SpinSpace:
    """The product of the symmetric subspaces of several groups of spins.

    ``group[p]`` is the number of the group of spin p. Groups count from 0, in order of first appearance. ``is_dimer``
    adds the variables of a dimer to the observables.
    """

    def __init__(self, group: tuple[int, ...], is_dimer: bool) -> None:
        self.group = group
        self.is_dimer = is_dimer
        self.sizes = [group.count(g) for g in range(max(group) + 1)]
        self.levels = int(np.prod([n + 1 for n in self.sizes]))

    @cached_property
    def pauli(self) -> np.ndarray:
        """The Pauli matrices of each spin, projected onto this space, in an array of shape (3, M, d, d)."""
        return np.array([[self._pauli_in_group(g, axis) for g in self.group] for axis in range(3)])

    def _pauli_in_group(self, g: int, axis: int) -> np.ndarray:
        """Return the projected σ of any one spin of group g, which is the group's sum divided by its size."""
        factors: list[np.ndarray] = [np.eye(n + 1) for n in self.sizes]
        factors[g] = _pauli_sums(self.sizes[g])[axis] / self.sizes[g]
        return reduce(np.kron, factors)

    @cached_property
    def s(self) -> np.ndarray:
        """The eigenvalue of S = Σ σz / 2 in each level."""
        total_sz = self.pauli[2].sum(0)
        return np.round(np.diag(total_sz).real) / 2

    @cached_property
    def basis(self) -> np.ndarray:
        """The levels as columns over all 2^M configurations, in which the first spin varies slowest."""
        is_down = np.array(list(product((0, 1), repeat=len(self.group))))  # (configuration, spin)
        is_member = np.array(self.group)[:, None] == np.arange(len(self.sizes))  # (spin, group)
        down_in_group = is_down @ is_member  # (configuration, group)
        level_of = np.ravel_multi_index(tuple(down_in_group.T), [n + 1 for n in self.sizes])
        basis = (level_of[:, None] == np.arange(self.levels)).astype(float)
        return basis / np.sqrt(basis.sum(0))

    def product_state(self, labels: tuple[str, ...]) -> np.ndarray:
        """Return the state in which spin p has the label ``labels[p]``. The spins of a group must share a label."""
        factors = []
        for g, n in enumerate(self.sizes):
            first_spin = self.group.index(g)
            up, down = SPIN_STATES[labels[first_spin]]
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
            operators["rho"] = matrix_elements(self.basis)
            dims["rho"] = ("row", "col")
            operators["population"] = diagonal(operators["rho"])
            coords |= {"row": labels, "col": labels}
        else:
            labels = [spins / 2 - k for k in range(spins + 1)]
            operators["population"] = np.array([np.diag(self.s == value) for value in labels], float)
        coords |= {"state": labels, "spin": list(range(1, spins + 1))}
        for name, operator in zip(("sx", "sy", "sz"), self.pauli):
            operators[name] = operator
            dims[name] = ("spin",)
        if self.is_dimer:
            operators["szsz"] = np.diag(2 * self.s**2 - 1)  # from (2S)² = 2 + 2 σz_1 σz_2
            dims["szsz"] = ()
            for name, label in PAIR_VARIABLES.items():
                vector = self.basis.T @ np.array(PAIR_STATES[label])
                operators[name] = np.outer(vector, vector)
                dims[name] = ()
        return Observables(operators, dims, coords)


@lru_cache(maxsize=64)
def spin_space(group: tuple[int, ...], is_dimer: bool) -> SpinSpace:
    return SpinSpace(group, is_dimer)
