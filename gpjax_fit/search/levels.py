"""Estimating the positions of a categorical input's levels, once the other parameters have converged.

The earlier optimum is only a start for this. So unless `control` is given it comes from the fast search, and
`search="full"` means that four placings are tried instead of two.
"""

import numpy as np

from gpjax_fit.model.parameters import LEVEL_RANK, layout, learnt_levels
from gpjax_fit.search.history import History
from gpjax_fit.search.requests import Search
from gpjax_fit.search.space import SearchSpace

# Rotating all the positions hardly changes the deviance, so descents converge slowly. Every start runs to the
# tolerance ROUGH, and only the best goes on to TOLERANCE.
ROUGH, TOLERANCE = 0.5, 1e-2
RANDOM_STARTS = 3
FLOOR = -0.5  # the starting "level_floor", low enough that the positions decide most of the distance


def _by_means(space: SearchSpace, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return each level's mean output, over the standard deviation of its input's means: (m, levels)."""
    columns = []
    for k in learnt_levels(space.spec):
        members = X[k] == np.arange(space.spec.levels[k])[:, None]
        means = np.einsum("mn,ln->ml", Y, members / np.maximum(members.sum(axis=1, keepdims=True), 1))
        columns.append(means / np.maximum(means.std(axis=1, keepdims=True), 1e-12))
    return np.hstack(columns)


def release(
    space: SearchSpace,
    history: History,
    X: np.ndarray,
    Y: np.ndarray,
    seed: int,
    starts: int = RANDOM_STARTS,
    wanted: np.ndarray | bool = True,
) -> Search:
    """Descend from each output's best point, with the levels placed by their mean outputs and at random.

    These starts are needed because the gradient is 0 where all the positions coincide.
    """
    means, packing = _by_means(space, X, Y), layout(space.spec)
    places = np.random.default_rng(seed).normal(0, 0.5, (1 + starts, means.shape[1], LEVEL_RANK))
    places = np.repeat(places[None], len(Y), axis=0)
    places[:, 0, :, 0], places[:, 0, :, 1] = 0.7 * means, 0.4 * places[:, 0, :, 1]
    leaders = np.repeat(history.best("x")[:, None], 1 + starts, axis=1)
    points = packing.changed(leaders, level_floor=FLOOR, level_places=places)
    tried = history.aside()
    yield from tried.descend(space, points, np.broadcast_to(wanted, (1 + starts, len(Y))).T, tolerance=ROUGH)
    history.other_evaluations += tried.column("evaluations").sum(axis=1).astype(int)
    promising = tried.best("value") < history.best("value") + 2 * ROUGH
    yield from history.descend(space, tried.best("x")[:, None], promising[:, None], tolerance=TOLERANCE)
