"""Random pasts and futures of a path that is cut in a sector, and the weights H[past, future] of the whole paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sse_dask.methods.histories.exponentials import Exponentials
from sse_dask.methods.histories.sectors import Charges, Mirror, Sector, Sectors

# How histories are drawn. Any choice is exact at a high enough rank, and results depend little on these.
MOST_SECTORS = 6  # that a history visits beyond the cut
TO_NEIGHBOUR, TO_POPULATION = 0.6, 0.2  # the chances of the next one. With the rest, it is any sector
SHORTEST_STAY = 0.2  # over the bath's fastest scale
YOUNGEST, PAST_HORIZON = -1.6, 1.4  # the range of u, where the age is exp(u − exp(−u)), beyond 0 and ln(horizon)
PLAIN_SPACING = 0.6  # in u, of the histories with no further sector, which every draw includes
PLAIN_WEIGHT = 3
DAMPING_POWER, MOST_DAMPING = 0.4, 20  # a history that the bath damps by exp(F) gets back exp(−0.4 F), for F > −20
RUNGS = 16  # for each plain spacing. Times come from ladders this fine, so that their decays are in a table


@dataclass(frozen=True, eq=False)
class Histories:
    """n pasts or n futures. K is the number of rates."""

    xi: np.ndarray  # (n, K): Σ δξ exp(−rate |t|) over its jumps
    eta: np.ndarray  # (n, K): the same of δη. Only pasts need it
    F: np.ndarray  # (n,): the logarithm of its weight, from the pairs of its own jumps
    importance: np.ndarray  # (n,)

    def mirrored(self, mirror: Mirror) -> "Histories":
        xi = -self.xi if mirror.exchanges != mirror.reverses else self.xi
        return replace(self, xi=xi, eta=-self.eta if mirror.reverses else self.eta, F=mirror.conjugated(self.F))

    def with_images(self, mirrors: list[Mirror]) -> "Histories":
        images = [self.mirrored(mirror) for mirror in mirrors]
        return Histories(
            np.concatenate([image.xi for image in images]),
            np.concatenate([image.eta for image in images]),
            np.concatenate([image.F for image in images]),
            np.tile(self.importance, len(images)),
        )


class Influence:
    """The baths' weight of paths, for a fastest scale ``fast`` and runs up to ``horizon``."""

    def __init__(self, fits: Sequence[Exponentials], sectors: Sectors, fast: float, horizon: float) -> None:
        self.sectors = sectors
        self.rates = np.concatenate([fit.rates for fit in fits])  # those of all baths, end to end
        self.a, self.b = np.concatenate([fit.a for fit in fits]), np.concatenate([fit.b for fit in fits])
        self.owner = np.repeat(np.arange(len(fits)), [len(fit.rates) for fit in fits])
        is_owner = self.owner[:, None] == np.arange(len(fits))
        self.a_by_bath, self.b_by_bath = self.a[:, None] * is_owner, self.b[:, None] * is_owner
        self.span, spacing = np.log(fast * horizon), PLAIN_SPACING / RUNGS
        u = np.arange(YOUNGEST, self.span + PAST_HORIZON, spacing)
        ages = np.exp(u - np.exp(-u)) / fast
        self.age_decay = np.exp(-np.outer(ages, self.rates))
        self.age_importance = np.sqrt(fast * ages * (1 + np.exp(-u))) * np.exp(-ages / horizon)
        self.log_stays = np.arange(np.log(SHORTEST_STAY), self.span + spacing, spacing)
        self.stay_decay = np.exp(-np.outer(np.exp(self.log_stays) / fast, self.rates))

    def felt(self, charges: Charges, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """(n, baths): Σ [δξ q2 + i δη q1] over jumps that add up to ``charges``, with the decayed sums xi and eta."""
        a, b = self.a_by_bath, self.b_by_bath
        # Unlike @, dot lets other threads run however small its result is.
        real = charges[0] * a.sum(0).real - np.dot(xi, a).real
        return real + 1j * (charges[1] * b.sum(0).real - np.dot(eta, b).real)

    def _walks(self, random: np.random.Generator, sector: Sector, count: int) -> np.ndarray:
        """(MOST_SECTORS + 1, count, 2): the sectors met on going away from the cut."""
        levels, walk = len(self.sectors.s), [np.tile(sector, (count, 1))]
        moves = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])[random.integers(4, size=(MOST_SECTORS, count))]
        if self.sectors.values.shape[1] > 1:  # rows have no order, so any other level is a neighbour
            moves *= random.integers(1, levels, size=(MOST_SECTORS, count, 1))
        anywhere = random.integers(levels, size=(MOST_SECTORS, count, 2))
        for move, other, chance in zip(moves, anywhere, random.random((MOST_SECTORS, count, 1))):
            neighbour = walk[-1] + move
            if self.sectors.values.shape[1] > 1:
                neighbour %= levels
            neighbour = np.where((neighbour < 0) | (neighbour >= levels), walk[-1] - move, neighbour)
            far = np.where(chance < TO_NEIGHBOUR + TO_POPULATION, other[:, :1], other)
            walk.append(np.where(chance < TO_NEIGHBOUR, np.clip(neighbour, 0, levels - 1), far))
        return np.array(walk)

    def draw(self, random: np.random.Generator, sector: Sector, count: int, *, is_past: bool) -> Histories:
        plain_ages = np.arange(0, len(self.age_decay), RUNGS)
        ages = np.r_[plain_ages, random.integers(len(self.age_decay), size=count)]
        visits = np.r_[np.zeros(len(plain_ages), int), random.integers(1, MOST_SECTORS + 1, count)]
        longest = np.searchsorted(self.log_stays, self.span * np.sqrt(random.random(len(ages))))
        stays = random.integers(longest + 1, size=(MOST_SECTORS, len(ages)))

        s = self.sectors.values[self._walks(random, sector, len(ages))]
        is_visited = np.arange(MOST_SECTORS + 1)[:, None, None] <= visits[:, None]  # beyond its last sector, ξ = η = 0
        xi, eta = (s[:, :, 0] - s[:, :, 1]) * is_visited, (s[:, :, 0] + s[:, :, 1]) * is_visited
        decays = [self.age_decay[ages], *self.stay_decay[stays]]
        histories, closed = self._traced(xi, eta, decays, is_past)

        importance = self.age_importance[ages] * np.exp(-DAMPING_POWER * np.clip(closed, -MOST_DAMPING, 0))
        importance[: len(plain_ages)] *= PLAIN_WEIGHT * np.sqrt(count / len(plain_ages))
        return replace(histories, importance=importance)

    def _traced(
        self, xi: np.ndarray, eta: np.ndarray, decays: list[np.ndarray], is_past: bool
    ) -> tuple[Histories, np.ndarray]:
        """From the far end to the cut. Also Re F of each history if its nearest jump went to ξ = 0 instead."""
        xi_sum, eta_sum = np.zeros_like(decays[0]), np.zeros_like(decays[0])
        far_xi, far_eta = np.zeros_like(xi[0]), np.zeros_like(xi[0])
        F = np.zeros(xi.shape[1], complex)
        for j in reversed(range(len(decays))):
            d_xi, d_eta = xi[j] - far_xi, eta[j] - far_eta  # towards the cut, which for a future is backwards
            if is_past:  # the nearer jump is the later one
                felt = self.felt((far_xi, far_eta), xi_sum, eta_sum)
                gain = d_xi * felt
                eta_sum += d_eta[:, self.owner]
                eta_sum *= decays[j]
            else:
                felt = self.felt((far_xi, far_xi), xi_sum, xi_sum)
                gain = d_xi * felt.real + 1j * d_eta * felt.imag
            closed = F.real - (far_xi * felt.real).sum(1)
            F += gain.sum(1)
            xi_sum += d_xi[:, self.owner]
            xi_sum *= decays[j]
            far_xi, far_eta = xi[j], eta[j]
        return Histories(xi_sum if is_past else -xi_sum, eta_sum, F, np.ones(len(F))), closed

    def fresh(self, charges: Charges) -> Histories:
        """The past that has just jumped to these charges from ξ = η = 0."""
        xi, eta = (values[None, self.owner].astype(complex) for values in charges)
        return Histories(xi, eta, np.zeros(1, complex), np.ones(1))

    def jumped(self, pasts: Histories, before: Charges, after: Charges) -> Histories:
        """These pasts with one more jump, at the cut."""
        d_xi, d_eta = after[0] - before[0], after[1] - before[1]
        F = pasts.F + self.felt(before, pasts.xi, pasts.eta) @ d_xi
        return replace(pasts, xi=pasts.xi + d_xi[self.owner], eta=pasts.eta + d_eta[self.owner], F=F)

    def overlap(self, pasts: Histories, futures: Histories, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """(2, pasts, futures): the real and imaginary part of x · y, with a ``factor`` on each rate's term."""
        x = np.ascontiguousarray(np.concatenate([pasts.xi * (self.a * factor), pasts.eta * (self.b * factor)]))
        y = np.ascontiguousarray(futures.xi.conj())
        return (x.view(float) @ y.view(float).T).reshape(2, len(pasts.F), -1)

    def weights(self, pasts: Histories, futures: Histories, charges: Charges) -> np.ndarray:
        """H, for a cut in a sector with these charges."""
        from sse_dask.methods.histories.phasors import fill_weights  # imports Numba

        decayed = np.zeros(len(self.rates))
        constant = -self.felt(charges, decayed, decayed) @ charges[0]
        H = np.empty((len(pasts.F), len(futures.F)), complex)
        of_futures = futures.F + constant
        fill_weights(
            pasts.F, of_futures.real.copy(), of_futures.imag.copy(), self.overlap(pasts, futures), H.view(float)
        )
        return H
