"""`search="fast"`: the same deviance, from as few descents as the evidence allows.

Descents go in waves. Later waves race the best optimum so far, and stop once they merge with it or
cannot catch it. The waves, and so the result, do not depend on the number of cores.
"""

import math
from functools import lru_cache

import numpy as np

from gpjax_fit.search.history import SAME_DEPTH, History
from gpjax_fit.search.lhd import unit_candidates
from gpjax_fit.search.requests import Screen, Search, ranked
from gpjax_fit.search.space import SearchSpace
from gpjax_fit.search.variations import LOWEST, shaken, smoother

WAVE = 2
TOLERANCE = 1e-3
PER_PARAMETER = 10  # candidates in the screen
DIAGONAL = np.linspace(-0.1, 1, 10)  # further candidates, along the box's diagonal
SMOOTH = 1  # the one of them at the box's low corner
APART = 1.0  # decades, root mean square, between two starts
CONTENDING = 0.3  # two optima within this much deviance per run are a sign of a bumpy surface
WEAK = 1.2  # a fit that gains less than this per run over uncorrelated noise has many optima of like depth
# Two descents that agree are believed only with this much gain, and this many runs per parameter.
STRONG, WELL_SAMPLED = 2.0, 10
ILL_CONDITIONED = 1e7  # near δ_lb's kink, a strong fit has rival optima close by
MOST_WAVES = 4


@lru_cache(maxsize=16)
def _candidates(space: SearchSpace, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The points, with the diagonal's first; and for each pair of the others, whether they are near."""
    spread = space.in_box(
        LOWEST + (1 - LOWEST) * unit_candidates(PER_PARAMETER * space.size, space.size, seed)
    )
    free = spread[:, space.free]
    near = np.array([np.mean((free - point) ** 2, axis=1) <= APART**2 for point in free])
    return np.vstack([space.in_box(np.outer(DIAGONAL, np.ones(space.size))), spread]), near


def _take(rank: np.ndarray, near: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each output's next candidates, (m, w), and which it wanted and had. `rank` is used up."""
    index, taken = np.zeros((2, max(counts.max(), WAVE), len(rank)), int)
    for k in range(counts.max()):
        index[k], taken[k] = rank.argmin(axis=1), (rank.min(axis=1) < np.inf) & (k < counts)
        rank[near[index[k]] & (k < counts)[:, None]] = np.inf
    return index.T + len(DIAGONAL), taken.T > 0


def _doubt(space: SearchSpace, n: int, history: History) -> np.ndarray:
    """After the first wave: how many more pairs of starts its best optimum must withstand."""
    depths, best = history.column("deviance"), history.best("value")
    behind = depths - best[:, None]
    bumpy = ((behind > SAME_DEPTH) & (behind < CONTENDING * n)).any(axis=1)
    gain = math.log(n) - best / n  # y is standardised, so noise has the deviance n log n
    return np.where(gain < WEAK, 2 + bumpy, bumpy | (gain < STRONG) | (n < WELL_SAMPLED * space.size))


def fast(
    space: SearchSpace,
    history: History,
    n: int,
    extra_starts: np.ndarray,
    seed: int,
    used: np.ndarray | None = None,
) -> Search:
    """`extra_starts` is (m, k, q), of which those marked in `used` count."""
    candidates, near = _candidates(space, seed)
    deviances = yield Screen(history.everyone, candidates, rough=True)
    history.screened += len(candidates)
    diagonal = ranked(deviances[:, : len(DIAGONAL)])[:, :1]
    rank = np.minimum(deviances[:, len(DIAGONAL) :].round(4), 1e300)
    first = np.hstack([diagonal, _take(rank, near, np.ones(len(rank), int))[0][:, :1]])
    wanted = None if used is None else np.hstack([first >= 0, used])
    yield from history.descend(
        space, np.hstack([candidates[first], extra_starts]), wanted, tolerance=TOLERANCE
    )

    # Nearly polynomial outputs have a basin of their own, where the nugget takes up what is left.
    # It can be far deeper than the one that every other start agrees on.
    promising = deviances[:, SMOOTH] < n * (math.log(n) - 1)
    smooth = (
        promising
        & (diagonal[:, 0] > SMOOTH + 1)
        & ((history.best("delta") == 0) | space.spec.estimated_nugget)
    )
    more = WAVE * np.maximum(_doubt(space, n, history), smooth)
    with np.errstate(divide="ignore"):
        nearby = n * (1 / history.best("variances")[:, :n]).sum(axis=1) > ILL_CONDITIONED
    rng = np.random.default_rng(seed)
    for _ in range(MOST_WAVES - 1):
        before, best = history.best("value").copy(), history.best("x")
        nearby = (nearby | (more > 0)) & (before < n * (math.log(n) - STRONG))
        if not (more.any() or nearby.any()):
            return
        index, wanted = _take(rank, near, more)
        index[smooth, 1], wanted[smooth, 1] = SMOOTH, True
        varied = np.stack([shaken(space, best, best, rng), smoother(space, best)], axis=1)
        starts, wanted = np.hstack([candidates[index], varied]), np.column_stack([wanted, nearby, nearby])
        yield from history.descend(space, starts, wanted, race=True, tolerance=TOLERANCE)
        more = 2 * WAVE * (history.best("value") < before - SAME_DEPTH)  # where one was better, more may be
        smooth = nearby = np.zeros_like(smooth)
