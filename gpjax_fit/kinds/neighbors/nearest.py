"""Which runs make up a point's neighbourhood: mostly the nearest, and a few at each coarser scale.

The nearest runs alone can all lie on one line of a grid, or in one crowd, and say nothing of what happens
across. Everything here works on rows of coordinates in which nearer means more correlated.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpjax_fit.kinds.neighbors.sizes import Sizes

HALVINGS = 48  # of the box; runs that still share a cell are at one place
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 / φ: the top bit of a product with it is a random bit
SAME_OUTPUT = 1e-9  # on the model's scale
CELL_BATCH = 2**14  # runs whose cells are worked out together, within the cache


def _cells(Z: np.ndarray) -> np.ndarray:
    """Return each run's cell as a bit string, from halving the box repeatedly across its longest side.

    A random bit for each cell says which of its halves is 0, so that no corner is favoured.
    """
    low, side, cuts = Z.min(axis=0), np.ptp(Z, axis=0), []
    for _ in range(HALVINGS):
        side[k := side.argmax()] /= 2
        cuts.append((k, side[k]))
    cells = []
    for first in range(0, len(Z), CELL_BATCH):
        rest = (Z[first : first + CELL_BATCH] - low).T.copy()
        cell: Any = np.ones(rest.shape[1], np.uint64)
        for k, half in cuts:
            upper = rest[k] > half
            rest[k] -= upper * half
            cell = cell << 1 | (upper ^ (cell * GOLDEN >> 63))
        cells.append(cell)
    return np.concatenate(cells)


def coarse_to_fine(Z: np.ndarray, y: np.ndarray | None = None) -> tuple[np.ndarray, int]:
    """Order the runs so that every prefix is evenly spread, like a maximin ordering but in O(n log n).

    A run's turn comes at the first halving that makes it the first in a cell. Runs that repeat another's
    position and y come last. The number of the other runs is returned too.
    """
    cells = _cells(Z)
    order = np.argsort(cells, kind="stable")
    cells = cells[order]
    parted = np.frexp((cells ^ np.r_[np.uint64(0), cells[:-1]]).astype(float))[1]  # from the run before
    if y is not None:
        parted[1:] -= (parted[1:] == 0) & (np.abs(np.diff(y[order])) <= SAME_OUTPUT)
    turns = np.argsort(np.random.default_rng(0).random(len(Z)) - parted)
    return order[turns], int(np.count_nonzero(parted >= 0))


def spread_out(U: np.ndarray, levels: tuple[int, ...], shuffled: np.ndarray) -> np.ndarray:
    """A sample of these shuffled rows of the unit cube, from coarse to fine."""
    sample = shuffled[:CELL_BATCH]
    return sample[coarse_to_fine(U[sample] / np.maximum(levels, 1))[0]]


def _repeats(rows: np.ndarray) -> np.ndarray:
    """Which entries have come before in their row."""
    width, flags = rows.shape[1], np.zeros(rows.shape, bool)
    bits = width.bit_length()
    keys = np.sort(rows << bits | np.arange(width))  # by entry and then by place: quicker than a stable sort
    row, place = np.nonzero(keys[:, 1:] >> bits == keys[:, :-1] >> bits)
    flags[row, keys[row, place + 1] & (1 << bits) - 1] = True
    return flags


class Finder:
    """Finds neighbours with a k-d tree for each scale. Given y, it skips runs that duplicate another.

    `line` is the number of runs on each of the design's sweeps. On a crowded design, `spread_runs` is the
    number of runs that `engine.thinning` kept.
    """

    def __init__(
        self,
        Z: np.ndarray,
        sizes: Sizes,
        y: np.ndarray | None = None,
        line: int = 1,
        spread_runs: int | None = None,
    ) -> None:
        self._thinning: Sequence[int] = sizes.thinning
        self._share, self._slack = sizes.coarse_share, sizes.slack
        if line >= sizes.long_line:
            scales = math.ceil(math.log(max(line, sizes.thinning[0]), sizes.line_thinning))
            self._thinning, self._share = [sizes.line_thinning**k for k in range(scales, 0, -1)], scales + 2
        self.order, self.distinct = coarse_to_fine(Z, y)
        self._ordered, self._trees = Z[self.order], dict[int, Any]()
        self._tree(self.distinct)
        self._crowded, self._spread_share = spread_runs is not None, sizes.spread_share
        self.spread = min(spread_runs or self.distinct, self.distinct)  # they come first in `order`

    def _tree(self, among: int) -> Any:
        from scipy.spatial import KDTree  # slow to load

        if among not in self._trees:
            self._trees[among] = KDTree(self._ordered[:among], leafsize=32, balanced_tree=False)
        return self._trees[among]

    def _nearest(self, points: np.ndarray, count: int, among: int) -> np.ndarray:
        tree = self._tree(max(among, count))
        return self.order[tree.query(points, count, eps=self._slack)[1].reshape(len(points), count)]

    def around(self, points: np.ndarray, count: int) -> np.ndarray:
        """Return the rows of `count` distinct neighbours for each point: (N, count)."""
        return self._first(self._candidates(points, count, 0), count, False)

    def beside(self, points: np.ndarray, count: int, labels: np.ndarray, own: np.ndarray, most: int) -> Any:
        """Return neighbours that lack each point's `own` label. No label is on more than `most` runs."""
        found = self._candidates(points, count, most)
        return self._first(found, count, labels[found] == own[:, None])

    def _candidates(self, points: np.ndarray, count: int, spare: int) -> np.ndarray:
        few = count // self._share
        scales = [(few, self.distinct // thinning) for thinning in self._thinning]
        if self._crowded:  # otherwise a crowd fills the neighbourhood of every point that is near it
            scales = [(min(int(self._spread_share * count), self.spread), self.spread)]
        coarse = [self._nearest(points, *scale) for scale in scales if scale[0]]
        return np.hstack([*coarse, self._nearest(points, count + spare, self.distinct)])

    @staticmethod
    def _first(found: np.ndarray, count: int, barred: Any) -> np.ndarray:
        return np.take_along_axis(found, np.argsort(_repeats(found) | barred, kind="stable")[:, :count], 1)
