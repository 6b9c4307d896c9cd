"""`search="fast"`: the same deviance, from as few descents as the evidence allows.

Descents go in waves of two. Later waves race the best optimum so far, and stop once they merge with
it or cannot catch it. The waves, and so the result, do not depend on the number of cores.
"""

import math
from functools import lru_cache

import numpy as np

from gpjax_fit.search.lhd import unit_candidates
from gpjax_fit.search.requests import Screen, Search, ranked
from gpjax_fit.search.space import Space
from gpjax_fit.search.tally import Tally

WAVE = 2
TOLERANCE = 1e-4
PER_PARAMETER = 15  # candidates in the screen
LOWEST = 0.15  # of the start box: one input that smooth is found as easily from above
DIAGONAL = np.linspace(-0.1, 1, 10)  # further candidates, along the box's diagonal
SMOOTH = 1  # the one of them at the box's low corner
APART = 1.0  # decades, root mean square, between two starts
# Optima within this much deviance per run of the best are signs of a bumpy surface.
CONTENDING = 0.3
# A fit that gains less than this per run over uncorrelated noise has many optima of like depth.
WEAK = 1.2
# Two descents that agree are believed only with this much gain, and this many runs per parameter.
STRONG, WELL_SAMPLED = 2.0, 10


@lru_cache(maxsize=16)
def _candidates(space: Space, seed: int) -> np.ndarray:
    spread = LOWEST + (1 - LOWEST) * unit_candidates(PER_PARAMETER * space.size, space.size, seed)
    return space.in_box(np.vstack([np.outer(DIAGONAL, np.ones(space.size)), spread]))


class _Spread:
    """Each output's candidates from best to worst, skipping those near an earlier choice."""

    def __init__(self, space: Space, points: np.ndarray, deviances: np.ndarray) -> None:
        self._points, self._free = points, points[:, space.free]
        self._rank = ranked(deviances).argsort(axis=1).astype(float)

    def take(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next point of each output that wants one, and which of them had one left."""
        index, taken = self._rank.argmin(axis=1), wanted & (self._rank.min(axis=1) < np.inf)
        chosen, whose = np.unique(index, return_inverse=True)
        near = np.mean((self._free[chosen, None] - self._free) ** 2, axis=2) <= APART**2
        self._rank[near[whose] & taken[:, None]] = np.inf
        return self._points[index], taken


def _descents_wanted(space: Space, n: int, tally: Tally) -> np.ndarray:
    depths = tally.depths()
    contenders = (depths[:, 1:] < depths[:, :1] + CONTENDING * n).sum(axis=1)
    gain = math.log(n) - depths[:, 0] / n  # y is standardised, so noise has the deviance n log n
    doubt = np.where(gain < WEAK, space.size, (gain < STRONG) | (n < WELL_SAMPLED * space.size))
    return np.minimum(WAVE * (1 + contenders + doubt), 2 * space.size + 4)


def fast(
    space: Space, tally: Tally, n: int, extra_starts: np.ndarray, seed: int, used: np.ndarray | None = None
) -> Search:
    """`extra_starts` is (m, k, q), of which those marked in `used` count."""
    candidates, everyone = _candidates(space, seed), np.ones(len(tally.everyone), bool)
    used = np.ones(extra_starts.shape[:2], bool) if used is None else used
    deviances = yield Screen(tally.everyone, candidates, rough=True)
    tally.screened += len(candidates)
    diagonal = ranked(deviances[:, : len(DIAGONAL)])[:, 0]
    spread = _Spread(space, candidates[len(DIAGONAL) :], deviances[:, len(DIAGONAL) :])
    starts = np.concatenate(
        [candidates[diagonal, None], spread.take(everyone)[0][:, None], extra_starts], axis=1
    )
    yield from tally.descend(space, starts, np.column_stack([everyone, everyone, used]), tolerance=TOLERANCE)

    # Nearly polynomial outputs have a basin of their own, where the nugget takes up what is left.
    # It can be far deeper than the one that every other start agrees on.
    promising = deviances[:, SMOOTH] < n * (math.log(n) - 1)
    smooth = promising & (diagonal > SMOOTH + 1) & ((tally.best("delta") == 0) | space.spec.estimated_nugget)
    while True:
        more = tally.count() - used.sum(axis=1) < _descents_wanted(space, n, tally)
        if not (more | smooth).any():
            return
        (first, has_first), (second, has_second) = spread.take(more & ~smooth), spread.take(more)
        wanted = np.column_stack([has_first | smooth, has_second])
        if not wanted.any():
            return
        starts = np.stack([np.where(smooth[:, None], candidates[SMOOTH], first), second], axis=1)
        yield from tally.descend(space, starts, wanted, race=True, tolerance=TOLERANCE)
        smooth = ~everyone
