"""k-means with all its restarts in one set of arrays. SciPy's costs more than a small fit does."""

import numpy as np

MAX_ROUNDS = 10  # as in R's `kmeans`


def kmeans(points: np.ndarray, k: int, restarts: int, rng: np.random.Generator) -> np.ndarray:
    """A label for each point, from the restart with the least sum of squares. No group is empty."""
    n = len(points)
    lifted = np.vstack([points.T, np.ones(n)])  # the row of ones carries counts and constants
    centres = points[rng.random((restarts, n)).argsort(axis=1)[:, :k]]
    members = np.zeros((restarts, k, n), bool)
    for _ in range(MAX_ROUNDS):
        # |x - c|² less |x|², which is the same for every centre.
        cost = np.concatenate([-2 * centres, np.sum(centres**2, axis=2, keepdims=True)], axis=2) @ lifted
        least = cost.min(axis=1, keepdims=True)
        previous, members = members, cost == least
        if np.array_equal(previous, members):
            break
        sums = members.astype(float) @ lifted.T
        centres = np.where(sums[..., -1:] > 0, sums[..., :-1] / np.maximum(sums[..., -1:], 1), centres)
    labels = members[np.argmin(least.sum(axis=(1, 2)))].argmax(axis=0)
    for empty in np.flatnonzero(np.bincount(labels, minlength=k) == 0):
        labels[np.flatnonzero(labels == np.bincount(labels).argmax())[-1]] = empty
    return labels
