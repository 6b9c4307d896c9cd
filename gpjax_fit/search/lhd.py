"""Maximin Latin hypercubes.

A column is (permutation + one offset) / n, so distances depend on the permutations alone. They are
optimised as whole numbers, whose products are exact in float64: no rounding can change a design.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpjax_fit.checks import whole

_Array = NDArray[np.float64]
_Indices = NDArray[np.intp]

_MAX_POINTS = 100_000  # finding every nearest neighbour takes n² d operations
_MAX_ENTRIES = 10**7
_BLOCK = 2**17  # distances held at once: a megabyte, which stays in cache


def maximin_lhd(n: int, d: int, seed: int = 0) -> _Array:
    """A Latin hypercube of n points in (0, 1)^d, optimised to keep its closest points far apart.

    Each column has one point in each of n equal intervals. The same arguments give the same design.
    """
    n, d, rng = _checked(n, d, seed)
    return _to_unit_cube(_optimised_ranks(n, d, rng), rng)


def unit_candidates(n: int, d: int, seed: int) -> _Array:
    """A maximin Latin hypercube that is optimised only once for each (n, d).

    The seed reorders, reflects and shifts its columns, which keeps every distance.
    """
    n, d, rng = _checked(n, d, seed)
    ranks = _cached_ranks(n, d)[:, rng.permutation(d)]
    return _to_unit_cube(np.where(rng.random(d) < 0.5, ranks, n - 1 - ranks), rng)


def _checked(n: int, d: int, seed: int) -> tuple[int, int, np.random.Generator]:
    n, d, seed = whole("n", n, 1), whole("d", d, 1), whole("seed", seed, 0)
    if n > _MAX_POINTS or n * d > _MAX_ENTRIES:
        raise ValueError(
            f"A maximin design of {n:,} × {d:,} is too large: the limits are {_MAX_POINTS:,} points and "
            f"{_MAX_ENTRIES:,} entries. Ask for fewer points, or use scipy.stats.qmc.LatinHypercube."
        )
    return n, d, np.random.default_rng(seed)


@lru_cache(maxsize=16)
def _cached_ranks(n: int, d: int) -> _Array:
    return _optimised_ranks(n, d, np.random.default_rng(0))


def _to_unit_cube(ranks: _Array, rng: np.random.Generator) -> _Array:
    n, d = ranks.shape
    margin = 1e-9  # keeps a point from rounding onto the edge of its interval
    return (ranks + rng.uniform(margin, 1 - margin, d)) / n


def _optimised_ranks(n: int, d: int, rng: np.random.Generator) -> _Array:
    """d permutations of 0..n-1, improved by swapping entries of the most crowded points."""
    ranks = np.column_stack([rng.permutation(n) for _ in range(d)])
    if d == 1 or n < 3:  # every design has the same distances
        return ranks.astype(np.float64)
    # Small designs are worked until they barely improve; large ones lose their closest pairs.
    steps = min(20 * n, 1000, max(120_000 // n, n // 5))
    tries = int(np.clip(6000 // n, 6, 48))
    design = _Design(ranks)
    failures = 0
    for _ in range(steps):
        # While the closest pair is stuck, moving the next closest points makes room for it.
        place = int(min(n, 3 + failures) ** rng.random()) - 1
        point = int(np.argpartition(design.gap, place)[place])
        smallest = design.gap.min()
        design.improve(point, *design.propose(point, tries, rng))
        failures = 0 if design.gap.min() > smallest else failures + 1
    return design.ranks.copy()


class _Design:
    """A design with each point's nearest `neighbour` and the squared distance to it, its `gap`."""

    def __init__(self, ranks: _Indices) -> None:
        n, d = ranks.shape
        self.holder = np.argsort(ranks, axis=0)  # holder[r, k] is the point of rank r in column k
        # With a row of squared norms under the coordinates, one product gives |x|² - 2 x·p.
        self._lifted = np.vstack([ranks.T, np.sum(ranks**2, axis=1)], dtype=np.float64)
        self.ranks = self._lifted[:d].T
        self.gap = np.empty(n)
        self.neighbour = np.empty(n, dtype=np.intp)
        rows = max(_BLOCK // n, 64)
        for start in range(0, n, rows):
            self._find_neighbours(np.arange(start, min(start + rows, n)))

    def propose(self, point: int, count: int, rng: np.random.Generator) -> tuple[_Indices, _Indices]:
        """Partners for `point` and the columns to swap, with short moves as likely as long ones."""
        n, d = self.ranks.shape
        which, length, side = rng.random((3, count))
        columns = (which * d).astype(np.intp)
        shifts = np.copysign(np.floor(n**length), side - 0.5)
        targets = (self.ranks[point, columns] + shifts).astype(np.intp) % n
        return self.holder[targets, columns], columns

    def improve(self, point: int, partners: _Indices, columns: _Indices) -> None:
        """Make the best of these swaps, unless it would bring the two points closer to the rest."""
        count = len(partners)
        each = np.arange(count)
        moved = np.empty((2, count, self.ranks.shape[1]))
        moved[0], moved[1] = self.ranks[point], self.ranks[partners]
        moved[0, each, columns] = self.ranks[partners, columns]
        moved[1, each, columns] = self.ranks[point, columns]
        partial = self._partial_distances(moved.reshape(2 * count, -1)).reshape(2, count, -1)
        # A swap leaves the distance between its own two points as it was.
        partial[:, :, point] = np.inf
        partial[:, each, partners] = np.inf
        gaps = (partial.min(axis=2) + (moved**2).sum(axis=2)).min(axis=0)
        best = gaps.argmax()
        if gaps[best] >= min(self.gap[point], self.gap[partners[best]]):
            self._swap(point, partners[best], columns[best])

    def _swap(self, first: int, second: int, column: int) -> None:
        pair = np.array([first, second])
        self.ranks[pair, column] = self.ranks[pair[::-1], column]
        self.holder[self.ranks[pair, column].astype(np.intp), column] = pair
        self._lifted[-1, pair] = (self.ranks[pair] ** 2).sum(axis=1)
        orphans = np.flatnonzero((self.neighbour == first) | (self.neighbour == second))
        partial = self._find_neighbours(np.concatenate([pair, orphans]))
        for point, row in zip(pair, partial, strict=False):
            distances = row + self._lifted[-1, point]
            self.neighbour[distances < self.gap] = point
            np.minimum(self.gap, distances, out=self.gap)

    def _find_neighbours(self, points: _Indices) -> _Array:
        each = np.arange(len(points))
        partial = self._partial_distances(self.ranks[points])
        partial[each, points] = np.inf
        self.neighbour[points] = nearest = partial.argmin(axis=1)
        self.gap[points] = partial[each, nearest] + self._lifted[-1, points]
        return partial

    def _partial_distances(self, positions: _Array) -> _Array:
        """Squared distances from each position to every point, less the position's squared norm."""
        left = np.ones((len(positions), len(self._lifted)))
        left[:, :-1] = -2 * positions
        return left @ self._lifted
