"""The chain of ever slower models, each of which serves one window of time.

Stage k holds the octaves before the k-th, and is reduced for the rate γ_k. The octaves that it lacks act on early times
as one mode, the *rest*. With that it serves the *window* of times from lead/γ_(k−1) to lead/γ_k.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sse_dask.memory.octaves import Octaves
from sse_dask.propagation.cascade.balancing import Balancing, Truncated
from sse_dask.propagation.cascade.condensing import condensed, most_important
from sse_dask.propagation.cascade.stage import Mode, Stage
from sse_dask.propagation.eigensystem import Eigensystem

FEWEST_QUANTA = 3
CONDENSED = 5  # times the size: the states that are balanced
FIRST_SHARE, EARLY_SHARE, SHRINKING, LATE_SHARE = 2.0, 1.5, 0.88, 0.7  # see ``Resolution.size_of``
EARLY_STAGES = 5  # which set the slow rates
SETTLING = 6  # stages, for which a mode still matters after it has ceased to last
FAINT = 1e-7  # the Σ |c| ξ² of the last octaves, below which the rest stands for them at all times


@dataclass(frozen=True)
class Resolution:
    """How finely a cascade treats the slow octaves."""

    size: int  # about the states of a stage, beside its lasting modes
    quanta: int  # the Fock states of an octave with |c| ξ² of 1 or more
    lead: float  # γ_k t at the end of window k
    is_long: bool  # whether the run spans so many decades that its slow rates matter more than its first transients
    fewer: int = 0  # the Fock states that a check takes from every octave, if it has them to spare

    def size_of(self, k: int, simple_for: int) -> int:
        """Return the size of stage k, if the last ``simple_for`` stages had no more lasting modes than one spin.

        The first few stages still hold much of the fast bath, and set all slower rates.
        """
        least = LATE_SHARE if simple_for > SETTLING else 1.0
        return round(self.size * max(least, EARLY_SHARE * SHRINKING**k if k else FIRST_SHARE))

    def quanta_for(self, strength: float) -> int:
        """Return the Fock states of an octave with this |c| ξ². A weak one needs fewer for the same error."""
        counts = range(FEWEST_QUANTA, self.quanta)
        enough = (n for n in counts if strength**n * math.perm(self.quanta, self.quanta - n) < 1)
        return max(next(enough, self.quanta) - self.fewer, FEWEST_QUANTA - 1)

    @property
    def quanta_of_rest(self) -> int:
        """Few will do, since the rest is read long before it has been displaced in full."""
        return max((self.quanta + 2) // 3 - (self.fewer > 0), FEWEST_QUANTA - 1)


def passing_weight(k: int, *, is_long: bool) -> float:
    """Return the weight of the transients in the balancing of stage k. A small one serves the slow rates."""
    return 1e-4 if is_long and k < EARLY_STAGES else 2e-3


def window_ends(octaves: Octaves, lead: float, widest_xi: float) -> np.ndarray:
    """Return the last time of each window. The last window has no end."""
    remaining = np.cumsum(np.abs(octaves.weights[::-1]))[::-1] * widest_xi**2
    return np.r_[lead / octaves.rates[:-1][remaining[:-1] > FAINT * min(remaining[0], 1)], np.inf]


class Window:
    """Window number ``k``. A state of it is a row of its ``stage``, which is the reduced one with the rest."""

    def __init__(
        self,
        k: int,
        reduced: Truncated,
        octaves: Octaves,
        resolution: Resolution,
        widest_xi: float,
        simple_before: int = 0,
    ) -> None:
        self.k, self.reduced, self._settings = k, reduced, (octaves, resolution, widest_xi)
        self._simple_for = (simple_before + 1) * (reduced.is_lasting.sum() <= 4)
        rates, c = self._octaves = octaves.rates[k:], octaves.weights[k:]
        quanta = resolution.quanta_for(abs(c[0]) * widest_xi**2)
        self.octave = Mode(rates[0], c[0], abs(c[0]) ** 0.5, quanta)

        # The rest and a white noise have the first two derivatives of the octaves' q at t = 0, and about the third.
        sizes = np.abs(c) * rates**2
        rate = sizes @ rates / sizes.sum()
        weight, scale = c @ rates**2 / rate**2, sizes.sum() ** 0.5 / rate
        self.rest = Mode(rate, weight, scale, min(resolution.quanta_of_rest, quanta))
        self._white = c @ rates - self.rest.weight * rate

    def following(self) -> "Window":
        """Return the next window, whose stage holds one more octave."""
        octaves, resolution, widest_xi = self._settings
        size, lasting = resolution.size_of(self.k + 1, self._simple_for), int(self.reduced.is_lasting.sum())
        is_kept = most_important(self.reduced, self.octave, widest_xi, size, round(CONDENSED * size) + lasting)
        passing = passing_weight(self.k + 1, is_long=resolution.is_long)
        stage, left, right = condensed(self.reduced.stage.with_mode(self.octave), is_kept)
        reduced = Balancing(stage, octaves.rates[self.k + 1], widest_xi, passing).truncated(size)
        reduced = reduced._replace(left=reduced.left @ left, right=right @ reduced.right)
        return Window(self.k + 1, reduced, *self._settings, self._simple_for)

    # Eigenmodes.

    @cached_property
    def stage(self) -> Stage:
        return self.reduced.stage.with_white(self._white).with_mode(self.rest)

    @cached_property
    def _eigensystems(self) -> list[Eigensystem]:
        return [Eigensystem.of(self.stage.L[np.ix_(block, block)].T) for block in self.stage.blocks]

    @cached_property
    def rates(self) -> np.ndarray:
        return np.concatenate([each.values for each in self._eigensystems])

    @cached_property
    def modes(self) -> np.ndarray:
        """The state of each eigenmode, in rows."""
        from scipy.linalg import block_diag

        return block_diag(*(each.vectors.T for each in self._eigensystems))[:, np.argsort(np.hstack(self.stage.blocks))]

    def amplitudes(self, states: np.ndarray) -> np.ndarray:
        """Return the amplitudes of the eigenmodes in one state, or in rows of states."""
        parts = zip(self._eigensystems, self.stage.blocks)
        return np.concatenate([each.amplitudes(states[..., block].T).T for each, block in parts], -1)

    # From one window to its neighbours.

    def relaxed_forces(self, age: float) -> np.ndarray:
        """Return what each octave of the rest still adds to the force, ``age`` after a start relaxed around η = 1."""
        rates, c = self._octaves
        return rates * c.imag * np.exp(-rates * age)

    def _splitter(self, following: "Window") -> np.ndarray:
        """Return the beam splitter (rest, octave, following rest) that keeps the force of the two modes together."""
        from scipy.special import comb

        n, m, k = np.ogrid[: self.rest.quanta, : self.octave.quanta, : following.rest.quanta]
        p, r = self.octave.force / self.rest.force, following.rest.force / self.rest.force
        return (n == m + k) * np.sqrt(comb(m + k, m)) * p**m * r**k

    def forward(self, state: np.ndarray, following: "Window", eta: float, age: float) -> np.ndarray:
        """Return a state as the following window holds it.

        The splitter shares the force as it builds up in a short time. The force that is left from a start that was
        relaxed around ``eta`` is shared otherwise, and is moved to where it belongs.
        """
        splitter = self._splitter(following)
        if eta:
            forces = eta * self.relaxed_forces(age)
            moved = forces[0] - (self.octave.force / self.rest.force) ** 2 * forces.sum()
            splitter = self.octave.displacement(moved).T @ splitter @ following.rest.displacement(-moved)
        split = np.tensordot(state.reshape(-1, self.rest.quanta), splitter, 1)
        return (following.reduced.right.T @ split.reshape(-1, following.rest.quanta)).ravel()

    def backward(self, state: np.ndarray, following: "Window") -> np.ndarray:
        """Return a state of the following window as this one holds it."""
        split = following.reduced.left.T @ state.reshape(-1, following.rest.quanta)
        splitter = self._splitter(following).reshape(self.rest.quanta, -1)
        return (split.reshape(-1, splitter.shape[1]) @ splitter.T).ravel()
