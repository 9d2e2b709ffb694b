"""Random pasts and futures of a path that is cut in a sector, and how much each of them counts."""

import math
from typing import NamedTuple

import numpy as np

from sse_dask.memory.polaron.sectors import Sector, Sectors

# How histories are drawn. Any choice is exact at a high enough rank. These are a compromise between the errors of spins
# and dimers in many baths and those of pure dephasing, and the optimum is flat.
MOST_SECTORS = 5  # that a history visits beyond the cut
TO_NEIGHBOUR, TO_POPULATION = 0.8, 0.1  # the chances of the next one. With the rest, it is any sector
SHORTEST_STAY = 0.2  # over the bath's fastest scale
YOUNGEST, PAST_HORIZON = -1.6, 0.7  # the range of u, where the age is exp(u − exp(−u)), beyond 0 and ln(horizon)
PLAIN_SPACING = 0.6  # in u, of the histories with no further sector, which every draw includes
PLAIN_WEIGHT = 3
DAMPING_POWER, MOST_DAMPING = 0.4, 20  # a history that the bath damps by exp(F) gets back exp(−0.4 F), for F > −20
# Up to EVEN_AGES over the bath's fastest scale, a history counts as this power of its age. With 1/2, equal spans of
# time would count alike. Beyond it equal decades count alike. Otherwise the late ages of a long run would push the
# bath's fast response, which sets every rate, down into the rounding.
AGE_POWER, EVEN_AGES = 0.65, 30
FADING = 3  # the e-foldings by which a history counts less at the age of the horizon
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
        importance = length**AGE_POWER * np.sqrt(1 + np.exp(-u)) * np.exp(-FADING * ages / horizon)
        log_stays = np.arange(np.log(SHORTEST_STAY), span + 2 * spacing, spacing)
        return cls(ages, np.exp(log_stays) / fast, importance, log_stays, np.array(span))


class Walks(NamedTuple):
    """The random choices behind n pasts or n futures. They take far less room than the ``Histories`` that follow."""

    sectors: np.ndarray  # (MOST_SECTORS + 1, n, 2): those that are met on going away from the cut
    visits: np.ndarray  # (n,): how many of them, after the first, the history visits
    ages: np.ndarray  # (n,): the time from the cut to the nearest jump, as a rung of its ladder
    stays: np.ndarray  # (MOST_SECTORS, n): the time in each further sector, likewise

    def chosen(self, numbers: np.ndarray) -> "Walks":
        return Walks(
            self.sectors.take(numbers, 1), self.visits[numbers], self.ages[numbers], self.stays.take(numbers, 1)
        )


def draw(random: np.random.Generator, ladders: Ladders, sectors: Sectors, sector: Sector, count: int) -> Walks:
    """Return ``count`` random walks away from a cut in this sector, after those that visit no further sector."""
    from sse_dask.memory.polaron.walking import fill_walks  # imports Numba

    total, (levels, baths) = -(-len(ladders.ages) // RUNGS) + count, sectors.values.shape
    met, stays = np.empty((MOST_SECTORS + 1, total, 2), np.int16), np.empty((MOST_SECTORS, total), np.int16)
    walks, spacing = (met, np.empty(total, np.int16), np.empty(total, np.int16), stays), PLAIN_SPACING / RUNGS
    met[0] = sector
    rungs = len(ladders.ages), RUNGS, float(-ladders.log_stays[0] / spacing), float(ladders.span / spacing)
    fill_walks(
        random.random((total, MOST_SECTORS + 1, 4)), (TO_NEIGHBOUR, TO_POPULATION), levels, baths == 1, rungs, walks
    )
    return Walks(*walks)


def importance(ladders: Ladders, walks: Walks, closed: np.ndarray) -> np.ndarray:
    """Return how much each history counts in the reduction, given its Re F if its nearest jump went to ξ = 0."""
    weights = ladders.age_importance[walks.ages] * np.exp(
        -DAMPING_POWER * np.minimum(np.maximum(closed, -MOST_DAMPING), 0)
    )
    plain = np.count_nonzero(walks.visits == 0)  # they come first
    weights[:plain] *= PLAIN_WEIGHT * math.sqrt(len(weights) / plain - 1)
    return weights
