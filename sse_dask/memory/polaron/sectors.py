"""Sectors and their mirror images.

A *sector* is a pair (a, b) of the distinct eigenvalues of S, by their numbers in rising order. With several baths,
an eigenvalue is a row with an entry for each. Exchanging a and b
conjugates the weight of a path. If the eigenvalues are symmetric about 0, reversing their signs leaves it as it is.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

Sector = tuple[int, int]
Link = tuple[Sector, Sector]  # a jump, from and to
Charges = tuple[np.ndarray, np.ndarray]  # ξ and η, each with an entry for every bath
SAME = 1e-9  # of the largest eigenvalue


class Mirror(NamedTuple):
    exchanges: bool
    reverses: bool

    def conjugated(self, array: np.ndarray) -> np.ndarray:
        return array.conj() if self.exchanges else array


IDENTITY = Mirror(False, False)


@dataclass(frozen=True)
class Sectors:
    s: tuple[tuple[float, ...], ...]  # the distinct eigenvalues, each with an entry for every bath

    @classmethod
    def of(cls, eigenvalues: np.ndarray) -> tuple["Sectors", np.ndarray]:
        """Return the sectors of these levels (d, baths), and the number of each level's eigenvalue."""
        exact = eigenvalues.copy()
        for column in exact.T:  # make sizes that differ by rounding equal
            sizes, same = np.sort(np.r_[0.0, np.abs(column)]), SAME * np.abs(column).max()
            distinct = sizes[np.r_[True, np.diff(sizes) > same]]
            column[:] = np.sign(column) * distinct[np.abs(np.abs(column)[:, None] - distinct).argmin(1)] + 0.0
        rows = list(map(tuple, exact.tolist()))
        ordered = sorted(set(rows))
        return cls(tuple(ordered)), np.array([ordered.index(row) for row in rows])

    @cached_property
    def values(self) -> np.ndarray:
        return np.array(self.s)

    def is_close(self, other: "Sectors") -> bool:
        """Return whether the two have the same eigenvalues but for rounding."""
        sizes = SAME * np.abs(self.values).max(0)
        return self.values.shape == other.values.shape and bool((np.abs(self.values - other.values) <= sizes).all())

    def __iter__(self) -> "product[tuple[int, int]]":
        return product(range(len(self.s)), range(len(self.s)))

    @cached_property
    def _charges(self) -> dict[Sector, Charges]:
        return {(a, b): (self.values[a] - self.values[b], self.values[a] + self.values[b]) for a, b in self}

    def charges(self, sector: Sector) -> Charges:
        return self._charges[sector]

    @cached_property
    def mirrors(self) -> list[Mirror]:
        """The symmetries of the influence functional, beginning with the identity."""
        reversals = (False, True) if np.array_equal(self.values, -self.values[::-1]) else (False,)
        return [Mirror(exchanges, reverses) for reverses in reversals for exchanges in (False, True)]

    def image(self, mirror: Mirror, sector: Sector) -> Sector:
        a, b = sector[::-1] if mirror.exchanges else sector
        last = len(self.s) - 1
        return (last - a, last - b) if mirror.reverses else (a, b)

    @cached_property
    def _to_originals(self) -> dict[Sector, tuple[Sector, Mirror]]:
        images = ((sector, [(self.image(mirror, sector), mirror) for mirror in self.mirrors]) for sector in self)
        return {sector: max(pairs, key=lambda pair: pair[0]) for sector, pairs in images}

    def original(self, sector: Sector) -> tuple[Sector, Mirror]:
        """Return the one among its images that is computed, and the mirror that leads from there to it."""
        return self._to_originals[sector]

    @cached_property
    def originals(self) -> list[Sector]:
        """The sectors that are computed, of which all others are mirror images."""
        return sorted({self.original(sector)[0] for sector in self})

    @cached_property
    def _to_original_links(self) -> dict[Link, tuple[Link, Mirror]]:
        return {}

    def original_link(self, link: Link) -> tuple[Link, Mirror]:
        if link not in self._to_original_links:
            images = [((self.image(mirror, link[0]), self.image(mirror, link[1])), mirror) for mirror in self.mirrors]
            self._to_original_links[link] = max(images, key=lambda pair: pair[0])
        return self._to_original_links[link]

    def own_mirrors(self, sector: Sector) -> list[Mirror]:
        """Return the mirrors that leave this sector where it is."""
        return [mirror for mirror in self.mirrors if self.image(mirror, sector) == sector]
