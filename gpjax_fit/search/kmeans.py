"""k-means with all its restarts in one set of arrays. SciPy's costs more than a small fit does."""

import numpy as np

MAX_ROUNDS = 10  # as in R's `kmeans`


def first_centres(n: int, k: int, restarts: int, rng: np.random.Generator) -> np.ndarray:
    """(restarts, k): which of n points each restart begins from."""
    return rng.random((restarts, n)).argsort(axis=1)[:, :k]


def kmeans(points: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """A label for each point, from the restart with the least sum of squares. A group may be empty."""
    lifted = np.vstack([points.T, np.ones(len(points))])  # the row of ones carries counts and constants
    centres = points[seeds]
    members = np.zeros((*seeds.shape, len(points)), bool)
    for _ in range(MAX_ROUNDS):
        # |x - c|² less |x|², which is the same for every centre.
        cost = np.concatenate([-2 * centres, np.sum(centres**2, axis=2, keepdims=True)], axis=2) @ lifted
        least = cost.min(axis=1, keepdims=True)
        previous, members = members, cost == least
        if np.array_equal(previous, members):
            break
        sums = members.astype(float) @ lifted.T
        centres = np.where(sums[..., -1:] > 0, sums[..., :-1] / np.maximum(sums[..., -1:], 1), centres)
    return members[np.argmin(least.sum(axis=(1, 2)))].argmax(axis=0)


def first_of_each(labels: np.ndarray, k: int) -> np.ndarray:
    """For each row of labels, where each of its k groups first occurs, in order.

    An empty group takes the last point of the largest one.
    """
    members = labels[:, None] == np.arange(k)[:, None]
    for row, empty in zip(*np.nonzero(~members.any(axis=2)), strict=True):
        largest = members[row].sum(axis=1).argmax()
        last = np.flatnonzero(members[row, largest])[-1]
        members[row, largest, last], members[row, empty, last] = False, True
    return np.sort(members.argmax(axis=2), axis=1)
