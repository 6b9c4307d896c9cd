"""`refit="warm"`: follow the known optima as they move, and now and then explore for a new one.

If many runs are new, new runs lie far outside the bounds, or β was given and not searched, the refit is
instead a whole fast search with the old optima among its starts.
"""

import math
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from gpjax_fit.search import variations
from gpjax_fit.search.history import History, optima, start_layout
from gpjax_fit.search.requests import Request
from gpjax_fit.search.space import LATE, SearchSpace

TOLERANCE = 1e-2  # the next run will move the optimum by far more
MOST_FOLLOWED = 4
CLOSE = 10.0  # deviance that a few new runs can overturn; an optimum further behind is forgotten
# New optima appear mostly in weak fits, which beat white noise by less deviance per run than this, and mostly
# when a new run is badly predicted. Each pair below is for a strong fit, and then for a weak one.
WEAK = 2.5
SURPRISE = np.array([4.0, 2.0])  # the squared standardised error of a new run that prompts exploring
PERIODS = np.array([16, 6])  # the most new runs between two explorations
STARTS = np.array([2, 4])  # in each wave of an exploration
SHARE = 3  # the period is also at most the number of runs over this
MOST_WAVES = 4
STALE = 0.1  # once this share of the runs is new, a refit searches afresh as well


def worth_following(tables: Sequence[np.ndarray], q: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the best optima among each output's earlier descents, (m, w, q), and which of the w it has."""
    known, used = np.zeros((len(tables), MOST_FOLLOWED, q)), np.zeros((len(tables), MOST_FOLLOWED), bool)
    last = start_layout(q).places["last"]
    for j, table in enumerate(tables):
        rows, depths = optima(table)
        for k, row in enumerate(rows[:MOST_FOLLOWED]):
            if depths[k] < depths[0] + CLOSE:
                known[j, k], used[j, k] = table[row, last], True
    return known, used


def _starts_due(history: History, n: int, added: int) -> np.ndarray:
    """Return how many fresh starts each output tries now."""
    # y is standardised, so uncorrelated noise has the deviance n log n.
    weak = (history.best("value") > n * (math.log(n) - WEAK)).astype(int)
    errors, variances = history.best("errors")[:, n - added : n], history.best("variances")[:, n - added : n]
    surprised = (errors * errors > (SURPRISE[weak] * history.best("sigma2"))[:, None] * variances).any(axis=1)
    scheduled = n % np.minimum(PERIODS, max(2, n // SHARE)) < added
    return STARTS[weak] * (scheduled[weak] | surprised)


def _fresh_starts(space: SearchSpace, best: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (m, 4, q): two starts independent of each output's optimum, and two variations on it."""
    anywhere = np.where(space.free, space.in_box(rng.uniform(variations.LOWEST, 1, space.size)), best)
    one, other = (variations.ALL[k] for k in rng.permutation(len(variations.ALL))[:2])
    starts = np.empty((len(best), 4, best.shape[1]))
    starts[:, 0], starts[:, 1] = variations.alike(space, best, rng), one(space, best, anywhere, rng)
    starts[:, 2], starts[:, 3] = anywhere, other(space, best, anywhere, rng)
    return starts


def warm(
    whole: SearchSpace, history: History, n: int, added: int, known: np.ndarray, used: np.ndarray, seed: int
) -> Generator[Request, Any, np.ndarray]:
    """Descend from the known optima, explore where that is due, and return which outputs explored.

    Most refits are one round of descents. The levels' places are held while exploring.
    """
    yield from history.descend(whole, known, used, tolerance=TOLERANCE)
    counts = _starts_due(history, n, added)
    explored = counts > 0
    if not explored.any():
        return explored
    space = whole.holding(*LATE)
    rng = np.random.default_rng([seed, n])  # each size draws its own points, so a long loop covers the box
    for _ in range(MOST_WAVES):
        starts, before = _fresh_starts(space, history.best("x"), rng), history.best("value").copy()
        wanted = np.arange(starts.shape[1]) < counts[:, None]
        yield from history.descend(space, starts, wanted, race=True, tolerance=TOLERANCE)
        # Where one start found a much better optimum, there may be more.
        counts = starts.shape[1] * (history.best("value") < before - 1)
        if not counts.any():
            break
    return explored
