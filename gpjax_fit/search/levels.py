"""Learning which levels of a categorical input are alike, once the other parameters have a basin."""

import numpy as np

from gpjax_fit.model.parameters import LEVEL_RANK, layout, learnt_levels
from gpjax_fit.search.history import History
from gpjax_fit.search.requests import Search
from gpjax_fit.search.space import SearchSpace

# The places can turn as a whole at next to no cost, so a descent's tail is long. Only the best goes down it.
ROUGH, TOLERANCE = 0.5, 1e-2
RANDOM_STARTS = 3
FLOOR = -0.5  # of a start: the places then carry most of the distance


def _by_means(space: SearchSpace, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """(m, levels): each level's mean output, over the spread of those means in its input."""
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
    """Descend from the leaders with the levels placed by their mean outputs, and placed at random.

    Where all places coincide their gradient is 0, so no descent would ever part them by itself.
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
