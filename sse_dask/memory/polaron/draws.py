"""Random pasts and futures of a path that is cut in a sector, and the weights H[past, future] of the whole paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sse_dask.memory.exponentials import Exponentials
from sse_dask.memory.polaron.sectors import Charges, Mirror, Sector, Sectors

# How histories are drawn. Any choice is exact at a high enough rank, and results depend little on these.
MOST_SECTORS = 6  # that a history visits beyond the cut
TO_NEIGHBOUR, TO_POPULATION = 0.6, 0.2  # the chances of the next one. With the rest, it is any sector
SHORTEST_STAY = 0.2  # over the bath's fastest scale
YOUNGEST, PAST_HORIZON = -1.6, 1.4  # the range of u, where the age is exp(u − exp(−u)), beyond 0 and ln(horizon)
PLAIN_SPACING = 0.6  # in u, of the histories with no further sector, which every draw includes
PLAIN_WEIGHT = 3
DAMPING_POWER, MOST_DAMPING = 0.4, 20  # a history that the bath damps by exp(F) gets back exp(−0.4 F), for F > −20
# Up to this age, over the bath's fastest scale, equal spans of time count alike, and beyond it equal decades. Otherwise
# the late ages of a long run would push the bath's fast response, which sets every rate, down into the rounding.
EVEN_AGES = 30
RUNGS = 16  # for each plain spacing. Times come from ladders this fine, so that their decays are in a table


class Ladders(NamedTuple):
    """The times from which the ages and stays of histories are drawn."""

    ages: np.ndarray
    stays: np.ndarray
    age_importance: np.ndarray
    log_stays: np.ndarray  # the logarithms of the stays, in units of the bath's fastest time
    span: np.ndarray  # the logarithm of the horizon, in the same unit

    @classmethod
    def of(cls, fast: float, horizon: float) -> "Ladders":
        span, spacing = np.log(fast * horizon), PLAIN_SPACING / RUNGS
        u = np.arange(YOUNGEST, span + PAST_HORIZON, spacing)
        ages = np.exp(u - np.exp(-u)) / fast
        length = fast * ages / (1 + fast * ages / EVEN_AGES)
        importance = np.sqrt(length * (1 + np.exp(-u))) * np.exp(-ages / horizon)
        log_stays = np.arange(np.log(SHORTEST_STAY), span + spacing, spacing)
        return cls(ages, np.exp(log_stays) / fast, importance, log_stays, np.array(span))


class Walks(NamedTuple):
    """The random choices behind n pasts or n futures. They take far less room than the ``Histories`` that follow."""

    sectors: np.ndarray  # (MOST_SECTORS + 1, n, 2): those that are met on going away from the cut
    visits: np.ndarray  # (n,): how many of them, after the first, the history visits
    ages: np.ndarray  # (n,): the time from the cut to the nearest jump, as a rung of its ladder
    stays: np.ndarray  # (MOST_SECTORS, n): the time in each further sector, likewise


@dataclass(frozen=True, eq=False)
class Histories:
    """All that n pasts or n futures contribute to the influence functional. K is the number of rates in the fit."""

    xi: np.ndarray  # (n, K): Σ δξ exp(−rate |t|) over its jumps
    eta: np.ndarray  # (n, K): the same of δη. Only pasts need it
    F: np.ndarray  # (n,): the logarithm of its weight, from the pairs of its own jumps
    importance: np.ndarray  # (n,)
    signs: tuple[float, ...] = (1.0,)  # the rows are so many images of the same histories, with these factors on xi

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
            tuple(-1.0 if mirror.exchanges != mirror.reverses else 1.0 for mirror in mirrors),
        )


class Tail(NamedTuple):
    """How q goes on at late times, where that is known exactly. The fast part of a split bath has such a tail."""

    white: float = 0.0  # the D of a term D t in the first bath's q2, beside its fit
    levels_off: bool = False  # whether the fits reach their limits soon, so that the baths relax in every sector

    def has_relaxed_state(self, charges: Charges) -> bool:
        return self.levels_off or not charges[0].any()

    def dephasing(self, charges: Charges) -> float:
        return self.white * charges[0][0] ** 2


NO_TAIL = Tail()


class Influence:
    """The influence functional of the baths, which is the weight that they give to each path of ρ."""

    def __init__(self, fits: Sequence[Exponentials], sectors: Sectors, ladders: Ladders, tail: Tail = NO_TAIL) -> None:
        self.sectors, self.ladders, self.tail = sectors, ladders, tail
        self.rates = np.concatenate([fit.rates for fit in fits])  # those of all baths, end to end
        self.a, self.b = np.concatenate([fit.a for fit in fits]), np.concatenate([fit.b for fit in fits])
        self.owner = np.repeat(np.arange(len(fits)), [len(fit.rates) for fit in fits])
        is_owner = self.owner[:, None] == np.arange(len(fits))
        self.a_by_bath, self.b_by_bath = self.a[:, None] * is_owner, self.b[:, None] * is_owner
        self.age_decay = np.exp(-np.outer(ladders.ages, self.rates))
        self.stay_decay = np.exp(-np.outer(ladders.stays, self.rates))

    def felt(self, charges: Charges, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return Σ [δξ q2 + i δη q1] as (n, baths), for jumps that add up to ``charges`` and decay to xi and eta."""
        a, b = self.a_by_bath, self.b_by_bath
        # Unlike @, dot lets other threads run however small its result is.
        real = charges[0] * a.sum(0).real - np.dot(xi, a).real
        return real + 1j * (charges[1] * b.sum(0).real - np.dot(eta, b).real)

    def _random_sectors(self, random: np.random.Generator, sector: Sector, count: int) -> np.ndarray:
        """Return the sectors that are met on going away from the cut, as (MOST_SECTORS + 1, count, 2)."""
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

    def draw(self, random: np.random.Generator, sector: Sector, count: int) -> Walks:
        """Return ``count`` random walks away from a cut in this sector, after those that visit no further sector."""
        ladders = self.ladders
        plain_ages = np.arange(0, len(ladders.ages), RUNGS)
        ages = np.r_[plain_ages, random.integers(len(ladders.ages), size=count)]
        visits = np.r_[np.zeros(len(plain_ages), int), random.integers(1, MOST_SECTORS + 1, count)]
        longest = np.searchsorted(ladders.log_stays, ladders.span * np.sqrt(random.random(len(ages))))
        stays = random.integers(longest + 1, size=(MOST_SECTORS, len(ages)))
        sectors = self._random_sectors(random, sector, len(ages))
        return Walks(*(numbers.astype(np.int16) for numbers in (sectors, visits, ages, stays)))

    def histories(self, walks: Walks, *, is_past: bool) -> Histories:
        s = self.sectors.values[walks.sectors]
        is_visited = np.arange(len(s))[:, None, None] <= walks.visits[:, None]  # beyond its last sector, ξ = η = 0
        xi, eta = (s[:, :, 0] - s[:, :, 1]) * is_visited, (s[:, :, 0] + s[:, :, 1]) * is_visited
        histories, closed = self._traced(xi, eta, [self.age_decay[walks.ages], *self.stay_decay[walks.stays]], is_past)
        if self.tail.white:
            dephased = self.tail.white * xi[..., 0] ** 2
            dephased *= np.vstack([self.ladders.ages[walks.ages], self.ladders.stays[walks.stays]])
            histories, closed = replace(histories, F=histories.F - dephased.sum(0)), closed - dephased[1:].sum(0)

        is_plain, boost = walks.visits == 0, np.exp(-DAMPING_POWER * np.clip(closed, -MOST_DAMPING, 0))
        importance = self.ladders.age_importance[walks.ages] * boost
        importance[is_plain] *= PLAIN_WEIGHT * np.sqrt((~is_plain).sum() / is_plain.sum())
        return replace(histories, importance=importance)

    def _traced(
        self, xi: np.ndarray, eta: np.ndarray, decays: list[np.ndarray], is_past: bool
    ) -> tuple[Histories, np.ndarray]:
        """Follow each walk from its far end to the cut. Also return its Re F if its nearest jump went to ξ = 0."""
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
        """Return the past that has just jumped to these charges from ξ = η = 0."""
        xi, eta = (values[None, self.owner].astype(complex) for values in charges)
        return Histories(xi, eta, np.zeros(1, complex), np.ones(1))

    def jumped(self, pasts: Histories, before: Charges, after: Charges) -> Histories:
        """Return these pasts with one more jump, at the cut."""
        d_xi, d_eta = after[0] - before[0], after[1] - before[1]
        F = pasts.F + self.felt(before, pasts.xi, pasts.eta) @ d_xi
        return replace(pasts, xi=pasts.xi + d_xi[self.owner], eta=pasts.eta + d_eta[self.owner], F=F)

    def overlap(self, pasts: Histories, futures: Histories, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the real and imaginary part of x · y as (2, pasts, futures), with a ``factor`` for each rate."""
        x = np.empty((2, *pasts.xi.shape), complex)
        np.multiply(pasts.xi, self.a * factor, out=x[0])
        np.multiply(pasts.eta, self.b * factor, out=x[1])
        y = np.ascontiguousarray(futures.xi[: len(futures.F) // len(futures.signs)].conj())
        products = x.reshape(-1, len(self.rates)).view(float) @ y.view(float).T
        if len(futures.signs) > 1:
            products = products[:, None] * np.array(futures.signs)[:, None]
        return products.reshape(2, len(pasts.F), -1)

    def _of_long_stay(self, charges: Charges) -> complex:
        """Return what joins a past and a future in F once all rates have decayed between them."""
        decayed = np.zeros(len(self.rates))
        return -self.felt(charges, decayed, decayed) @ charges[0]

    def weights(self, pasts: Histories, futures: Histories, charges: Charges) -> np.ndarray:
        """Return H for a cut in a sector with these charges. The part of a relaxed state is taken out."""
        from sse_dask.memory.polaron.phasors import fill_weights, remove_product  # imports Numba

        H = np.empty((len(pasts.F), len(futures.F)), complex)
        of_futures = futures.F + self._of_long_stay(charges)
        overlap = self.overlap(pasts, futures)
        fill_weights(pasts.F, of_futures.real.copy(), of_futures.imag.copy(), overlap, H.view(float))
        if self.tail.has_relaxed_state(charges):
            remove_product(np.exp(pasts.F), np.exp(of_futures), overlap, H)
        return H

    def weights_and_slope(self, pasts: Histories, futures: Histories, charges: Charges) -> tuple[np.ndarray, ...]:
        """Return those weights and the rate H' at which they change with the stay, both times the importances."""
        from sse_dask.memory.polaron.phasors import weigh  # imports Numba

        H, rate = self.weights(pasts, futures, charges), self.overlap(pasts, futures, self.rates)
        of_pasts, of_futures = 0 * pasts.F, 0 * futures.F
        if self.tail.has_relaxed_state(charges):
            of_pasts, of_futures = np.exp(pasts.F), np.exp(futures.F + self._of_long_stay(charges))
        slope = np.empty_like(H)
        weigh(of_pasts, of_futures, (pasts.importance, futures.importance), rate, H, slope)
        return H, slope
