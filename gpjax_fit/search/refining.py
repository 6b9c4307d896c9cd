"""From the optima on some of the runs to the optimum on them all."""

import numpy as np

from gpjax_fit.search.history import History
from gpjax_fit.search.requests import Screen, Search, ranked
from gpjax_fit.search.space import SearchSpace
from gpjax_fit.search.variations import awake

TOLERANCE = 1e-2
# Of all β at once: more runs can resolve detail that fewer took for noise.
SHIFTS = (0.0, 0.6, 1.2, 1.8, -0.6)


def refine(space: SearchSpace, history: History, known: np.ndarray) -> Search:
    """`known` is (m, k, q): each output's best optimum, its runner-up, and any starts of the user's."""
    starts = known.copy()
    for j, optima in enumerate(known[:, :2]):
        # An input that was switched off may count now, and would be slow to climb back.
        line = (awake(space, optima[0], 0.0) + np.outer(SHIFTS, space.is_beta)).clip(*space.limits)
        woken = awake(space, optima)
        (deviances,) = yield Screen(np.array([j]), np.vstack([line, woken]), rough=True)
        starts[j, :2] = line[ranked(deviances[: len(line)])[0]], woken[ranked(deviances[len(line) :])[0]]
    history.screened += len(SHIFTS) + 2
    yield from history.descend(space, starts, tolerance=TOLERANCE)
