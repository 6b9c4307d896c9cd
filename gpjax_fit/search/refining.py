"""Refining the optima found on a subset of the runs, using all the runs."""

import numpy as np

from gpjax_fit.search.history import History
from gpjax_fit.search.requests import Screen, Search, ranked
from gpjax_fit.search.space import SearchSpace
from gpjax_fit.search.variations import awake

TOLERANCE = 1e-2
# Offsets tried on every β at once, since more runs can resolve detail that fewer took for noise.
SHIFTS = (0.0, 0.6, 1.2, 1.8, -0.6)


def refine(space: SearchSpace, history: History, known: np.ndarray) -> Search:
    """Descend from `known`, (m, k, q): each output's two best optima, and then the user's starts."""
    starts = known.copy()
    for j, optima in enumerate(known[:, :2]):
        # An input with a very low β may matter now, and a descent would be slow to raise it.
        line = (awake(space, optima[0], 0.0) + np.outer(SHIFTS, space.is_beta)).clip(*space.limits)
        woken = awake(space, optima)
        (deviances,) = yield Screen(np.array([j]), np.vstack([line, woken]), rough=True)
        starts[j, :2] = line[ranked(deviances[: len(line)])[0]], woken[ranked(deviances[len(line) :])[0]]
    history.screened += len(SHIFTS) + 2
    yield from history.descend(space, starts, tolerance=TOLERANCE)
