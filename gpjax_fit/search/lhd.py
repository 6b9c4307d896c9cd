"""Maximin designs: entries are swapped within their columns to keep the closest points far apart.

A Latin hypercube's column is (permutation + one offset) / n, so distances depend on the permutations alone.
Coordinates are optimised as whole numbers, whose products are exact in float64: no rounding can change a
design.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpjax_fit.checks import whole

_Array = NDArray[np.float64]
_Indices = NDArray[np.intp]

_MAX_POINTS = 100_000  # finding every nearest neighbour takes n² d operations
_MAX_ENTRIES = 10**7
_BLOCK = 2**17  # distances held at once: a megabyte, which stays in cache
_GRID = 2**20  # steps across the unit cube: sums of squares of such whole numbers are still exact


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
    """d permutations of 0..n-1."""
    design = _Design(np.column_stack([rng.permutation(n) for _ in range(d)]))
    # Small designs are optimised until they barely improve. Large ones only have their closest pairs parted.
    design.optimise(rng, steps=min(20 * n, 1000, max(120_000 // n, n // 5)), fewest=3)
    return design.ranks.astype(np.float64)


def maximin_swaps(
    X: _Array,
    coordinates: list[_Array],
    rng: np.random.Generator,
    far_enough: float = math.inf,
    allowed: Callable[[_Array], NDArray[np.bool_]] | None = None,
) -> _Array:
    """X with entries swapped within their columns, so that its closest rows lie far apart.

    `coordinates` places each column's entries, (n, any), within the unit cube, where distances are taken.
    Rows that are `far_enough` apart are not pushed further, and only `allowed` rows are made.
    """
    order = np.argsort(X, axis=0, kind="stable")
    entries = np.take_along_axis(X, order, axis=0)

    def rows(ranks: _Indices) -> _Array:
        return np.take_along_axis(entries, ranks, axis=0)

    design = _TiedDesign(
        np.argsort(order, axis=0),
        [np.round(_GRID * column) for column in coordinates],
        None if allowed is None else lambda ranks: allowed(rows(ranks)),
    )
    design.enough = (_GRID * far_enough) ** 2
    design.optimise(rng, steps=min(40 * len(X), 6000, 10**7 // len(X)), fewest=len(X))
    return rows(design.ranks)


class _Design:
    """A design with each point's nearest `neighbour` and the squared distance to it, its `gap`.

    `ranks` gives each entry's place in its sorted column. By default the ranks are the coordinates too.
    """

    def __init__(
        self,
        ranks: _Indices,
        coordinates: list[_Array] | None = None,
        allowed: Callable[[_Indices], NDArray[np.bool_]] | None = None,
    ) -> None:
        (n, d), self.ranks, self._allowed = ranks.shape, ranks, allowed
        self.holder = np.argsort(ranks, axis=0)  # holder[r, k] is the point of rank r in column k
        columns = coordinates or np.hsplit(ranks, d)
        self._column_of = np.repeat(np.arange(d), [column.shape[1] for column in columns])
        positions = np.hstack(columns)
        # With a row of squared norms under the coordinates, one product gives |x|² - 2 x·p.
        self._lifted = np.vstack([positions.T, np.sum(positions**2, axis=1)], dtype=np.float64)
        self._positions = self._lifted[:-1].T
        self.gap = np.empty(n)
        self.neighbour = np.empty(n, dtype=np.intp)
        rows = max(_BLOCK // n, 64)
        for start in range(0, n, rows):
            self._find_neighbours(np.arange(start, min(start + rows, n)))

    def optimise(self, rng: np.random.Generator, steps: int, fewest: int) -> None:
        """Swap entries of the most crowded points. At least the `fewest` most crowded take turns."""
        n, d = self.ranks.shape
        if d == 1 or n < 3:  # every design has the same distances
            return
        tries = int(np.clip(6000 // n, 6, 48))
        failures = 0
        for _ in range(steps):
            # While the closest pair is stuck, moving the next closest points makes room for it.
            place = int(min(n, fewest + failures) ** rng.random()) - 1
            point = int(np.argpartition(self.gap, place)[place])
            smallest = self.gap.min()
            self.improve(point, *self.propose(point, tries, rng))
            failures = 0 if self.gap.min() > smallest else failures + 1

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
        count, d = len(partners), self.ranks.shape[1]
        moved = _swapped(self._positions, point, partners, self._column_of == columns[:, None])
        merits, to_beat = self._merits(point, partners, moved)
        if self._allowed is not None:
            ranks = _swapped(self.ranks, point, partners, np.arange(d) == columns[:, None])
            merits[~self._allowed(ranks.reshape(-1, d)).reshape(2, count).all(axis=0)] = -np.inf
        best = merits.argmax()
        if merits[best] >= to_beat[best]:
            self._swap(np.array([point, partners[best]]), columns[best], moved[:, best])

    def _merits(self, point: int, partners: _Indices, moved: _Array) -> tuple[_Array, _Array]:
        """Each swap's merit, and the merit of not making it: the smaller gap of its two points."""
        partial = self._to_the_rest(point, partners, moved)
        after = (partial.min(axis=2) + (moved**2).sum(axis=2)).min(axis=0)
        return after, np.minimum(self.gap[point], self.gap[partners])

    def _to_the_rest(self, point: int, partners: _Indices, positions: _Array) -> _Array:
        """`_partial_distances` for each swap's two positions. The distance between those never changes."""
        count = len(partners)
        partial = self._partial_distances(positions.reshape(2 * count, -1)).reshape(2, count, -1)
        partial[:, :, point] = np.inf
        partial[:, np.arange(count), partners] = np.inf
        return partial

    def _swap(self, pair: _Indices, column: int, positions: _Array) -> None:
        self.ranks[pair, column] = self.ranks[pair[::-1], column]
        self.holder[self.ranks[pair, column], column] = pair
        self._positions[pair] = positions
        self._lifted[-1, pair] = (positions**2).sum(axis=1)
        orphans = np.flatnonzero((self.neighbour == pair[0]) | (self.neighbour == pair[1]))
        partial = self._find_neighbours(np.concatenate([pair, orphans]))
        for point, row in zip(pair, partial, strict=False):
            distances = row + self._lifted[-1, point]
            self.neighbour[distances < self.gap] = point
            np.minimum(self.gap, distances, out=self.gap)

    def _find_neighbours(self, points: _Indices) -> _Array:
        each = np.arange(len(points))
        partial = self._partial_distances(self._positions[points])
        partial[each, points] = np.inf
        self.neighbour[points] = nearest = partial.argmin(axis=1)
        self.gap[points] = partial[each, nearest] + self._lifted[-1, points]
        return partial

    def _partial_distances(self, positions: _Array) -> _Array:
        """Squared distances from each position to every point, less the position's squared norm."""
        left = np.ones((len(positions), len(self._lifted)))
        left[:, :-1] = -2 * positions
        return left @ self._lifted


class _TiedDesign(_Design):
    """A design whose columns may repeat values, so that many pairs tie for the smallest distance.

    Swaps are judged by Morris and Mitchell's sum of inverse powers of the distances, which breaks such ties.
    Squared distances beyond `enough` all count alike.
    """

    enough = math.inf

    def _merits(self, point: int, partners: _Indices, moved: _Array) -> tuple[_Array, _Array]:
        def energy(positions: _Array) -> _Array:
            squares = self._to_the_rest(point, partners, positions) + (positions**2).sum(axis=2)[:, :, None]
            cubes = squares.clip(1.0, self.enough) ** 3
            return np.sum(1 / (cubes * cubes), axis=(0, 2))

        before = energy(_swapped(self._positions, point, partners, np.zeros(moved.shape[1:], bool)))
        return before / (energy(moved) + 1e-300), np.full(len(partners), 1 + 1e-9)


def _swapped(table: NDArray, point: int, partners: _Indices, exchanged: NDArray[np.bool_]) -> NDArray:
    """(2, partners, width): the point's row and each partner's, after they exchange the marked entries."""
    own, theirs = table[point], table[partners]
    return np.array([np.where(exchanged, theirs, own), np.where(exchanged, own, theirs)])
