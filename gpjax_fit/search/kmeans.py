"""k-means with all its restarts in one set of arrays. SciPy's costs more than a small fit does."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

MAX_ROUNDS = 10  # as in R's `kmeans`
TIE = 1e-10  # squared distances this close are equal, so that no device's round-off decides a label


def first_centres(n: int, k: int, restarts: int, rng: np.random.Generator) -> np.ndarray:
    """Return which of n points are each restart's first centres: (restarts, k)."""
    return rng.random((restarts, n)).argsort(axis=1)[:, :k]


def _round(points: Any, centres: Any, xp: ModuleType) -> tuple[Any, Any, Any]:
    """Do one round of Lloyd's algorithm. Return members, sums of squares less Σ|x|², and new centres."""
    lifted = xp.vstack([points.T, xp.ones(len(points))])  # the row of ones carries counts and constants
    # |x - c|² less |x|², which is the same for every centre.
    cost = xp.concatenate([-2 * centres, xp.sum(centres**2, axis=2, keepdims=True)], axis=2) @ lifted
    least = cost.min(axis=1, keepdims=True)
    members = cost <= least + TIE
    sums = members.astype(float) @ lifted.T
    moved = xp.where(sums[..., -1:] > 0, sums[..., :-1] / xp.maximum(sums[..., -1:], 1), centres)
    return members, least.sum(axis=(1, 2)), moved


def _labels(members: Any, squares: Any) -> Any:
    return members[(squares <= squares.min() + TIE * members.shape[2]).argmax()].argmax(axis=0)


def kmeans(points: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """A label for each point, from the restart with the least sum of squares. A group may be empty."""
    centres = points[seeds]
    for _ in range(MAX_ROUNDS):
        before, (members, squares, centres) = centres, _round(points, centres, np)
        if np.array_equal(before, centres):
            break
    return _labels(members, squares)


def traced_kmeans(points: Array, seeds: Array) -> Array:
    """`kmeans` inside a trace. Further rounds leave settled centres where they are."""
    centres = lax.fori_loop(1, MAX_ROUNDS, lambda _, at: _round(points, at, jnp)[2], points[seeds])
    return _labels(*_round(points, centres, jnp)[:2])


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
