"""The nearest of some rows to each of some points."""

from functools import cached_property
from typing import Any

import numpy as np

# Up to this many differences, taking them all is quicker than building a k-d tree. It also spares a small
# problem from importing `scipy.spatial`, which takes longer than its whole search.
DIRECT = 2**16


class Nearest:
    """Distances are Euclidean if `p` is 2, and the largest difference in any input if it is infinite."""

    def __init__(self, rows: np.ndarray, p: float = 2) -> None:
        self.rows, self._p = rows, p

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.rows, balanced_tree=False)

    def distances(self, points: np.ndarray, within: float = np.inf) -> np.ndarray:
        """Return each point's distance to its nearest row. One beyond `within` may come out as infinity."""
        if len(points) * self.rows.size > DIRECT:
            return self._tree.query(points, p=self._p, distance_upper_bound=within)[0]  # type: ignore[no-any-return]
        return self._all_distances(points).min(axis=1, initial=np.inf)  # type: ignore[no-any-return]

    def offsets(self, points: np.ndarray) -> np.ndarray:
        """Return each point less its nearest row."""
        if len(points) * self.rows.size > DIRECT:
            return points - self.rows[self._tree.query(points, p=self._p)[1]]  # type: ignore[no-any-return]
        return points - self.rows[self._all_distances(points).argmin(axis=1)]  # type: ignore[no-any-return]

    def pairs(self, most: int, within: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of rows closer than `within`, (2, k), and their distances.

        Each row is paired with its `most` nearest at most, of which it is one itself.
        """
        if len(self.rows) * self.rows.size > DIRECT:
            distances, others = self._tree.query(self.rows, most, p=self._p, distance_upper_bound=within)
        else:
            between = self._all_distances(self.rows)
            others = np.argsort(between, axis=1, kind="stable")[:, :most]
            distances = np.take_along_axis(between, others, axis=1)
        near = distances < within
        return np.array([np.nonzero(near)[0], others[near]]), distances[near]

    def _all_distances(self, points: np.ndarray) -> Any:
        return np.linalg.norm(points.T.copy()[:, :, None] - self.rows.T.copy()[:, None], self._p, axis=0)
