"""`refit="warm"`: follow the known optima as they move, and keep looking elsewhere for a new one."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from gpjax_fit.search import levels, variations
from gpjax_fit.search.fast import CONTENDING, STRONG, WAVE, WELL_SAMPLED
from gpjax_fit.search.history import History, optima
from gpjax_fit.search.requests import Request, Screen, ranked
from gpjax_fit.search.space import LATE, SearchSpace

TOLERANCE = 3e-3  # the next run will move the optimum by far more
EXPLORED = 8  # candidates per parameter in each wave
VARIED = 3  # further starts in each wave
CLOSE = 3.0  # deviance that one new run can easily overturn
# New runs between two looks elsewhere: with no sign of a bumpy surface, with one, and with both.
PERIODS = np.array([12, 3, 2])
SHARE = 8  # and at most one in this many of all the runs
SURPRISE = 2.0  # standard deviations: a new run that is missed by more may have opened another basin
MOST_WAVES = 4
STALE = 0.1  # once this share of the runs is new, a refit searches afresh as well


def worth_following(
    last: np.ndarray, deviance: np.ndarray, stop: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the columns of an earlier history: a few optima of each output, (m, w, q), and which count."""
    columns, depths = (part[:, : 2 * WAVE] for part in optima(deviance, stop))
    kept = (depths < np.inf) & ((np.arange(depths.shape[1]) < WAVE) | (depths < depths[:, :1] + CLOSE))
    return last[np.arange(len(last))[:, None], columns], kept


def _due(space: SearchSpace, history: History, n: int, added: int) -> np.ndarray:
    """Which outputs look elsewhere now. New optima mostly open for weak fits, and those with a rival."""
    depths = history.depths()
    weak = depths[:, 0] > n * (math.log(n) - STRONG)
    rival = (depths[:, 1:] < depths[:, :1] + CONTENDING * n).any(axis=1)
    period = PERIODS[weak.astype(int) + (rival | weak & (n < WELL_SAMPLED * space.size))]
    errors, variances = (history.best(name)[:, n - added : n] for name in ("errors", "variances"))
    missed = (errors * errors > SURPRISE**2 * history.best("sigma2")[:, None] * variances).any(axis=1)
    return (n % np.minimum(period, max(2, n // SHARE)) < added) | missed


def warm(
    whole: SearchSpace, history: History, n: int, added: int, known: np.ndarray, used: np.ndarray, seed: int
) -> Generator[Request, Any, np.ndarray]:
    """It returns which outputs looked elsewhere. They do so with the levels' places held."""
    space = whole.holding(*LATE)
    yield from history.descend(
        whole, known, used, tolerance=TOLERANCE if space.size == whole.size else levels.TOLERANCE
    )
    if not (wanted := _due(space, history, n, added).astype(int)).any():
        return wanted > 0
    rng = np.random.default_rng([seed, n])  # each size draws its own points, so a long loop covers the box
    waves = 0
    while (active := waves < wanted).any():
        candidates = space.in_box(rng.uniform(variations.LOWEST, 1, (EXPLORED * space.size, space.size)))
        good = np.zeros((len(active), 2), int)
        good[active] = ranked((yield Screen(np.flatnonzero(active), candidates, rough=True)))[:, :2]
        history.screened += active * len(candidates)
        first, other = candidates[good.T]
        kinds = rng.permutation(len(variations.ALL))[:VARIED]
        starts = np.stack(
            [first, *(variations.ALL[k](space, history.best("x"), other, rng) for k in kinds)], axis=1
        )
        before, waves = history.best("value").copy(), waves + 1
        yield from history.descend(
            space, starts, np.column_stack([active] * (1 + VARIED)), race=True, tolerance=TOLERANCE
        )
        # Where there was one better, there may be more.
        wanted = np.where(
            history.best("value") < before - 1, np.maximum(wanted, min(waves + 1, MOST_WAVES)), wanted
        )
    return wanted > 0
