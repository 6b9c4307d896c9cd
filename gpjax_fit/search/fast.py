"""`search="fast"` and `refit="warm"`: the same deviance, from as few runs as the evidence allows.

Runs go in waves of two. Later waves race the best optimum so far, and stop once they merge with it
or cannot catch it. The waves, and so the result, do not depend on the number of cores.
"""

import math
from collections.abc import Generator
from functools import lru_cache
from typing import Any

import numpy as np

from gpjax_fit.search.lhd import unit_candidates
from gpjax_fit.search.tasks import Outcome, Request, Run, Search, Space, Stop, best, distinct_optima, ranked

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
# Two runs that agree are believed only with this much gain, and this many runs per parameter.
STRONG, WELL_SAMPLED = 2.0, 10

EXPLORED = 3  # candidates per parameter in each wave of a warm refit
REDRAWN = 0.4  # of an optimum's parameters
MIDDLE = (0.4, 0.7)  # of the diagonal: from here a run finds the optimum in which every input counts
CLOSE = 3.0  # deviance that one new run can easily overturn
SETTLED = 5  # evaluations: an optimum that is found again within these has hardly moved
SPARSE_WAVES, MOST_WAVES = 5, 8
STALE = 0.1  # once this share of the runs is new, a refit searches afresh as well


@lru_cache(maxsize=16)
def _candidates(space: Space, seed: int) -> np.ndarray:
    spread = LOWEST + (1 - LOWEST) * unit_candidates(PER_PARAMETER * space.size, space.size, seed)
    return space.in_box(np.vstack([np.outer(DIAGONAL, np.ones(space.size)), spread]))


def _apart(ranked_points: np.ndarray) -> Generator[np.ndarray]:
    """The points in order, skipping those near an earlier choice."""
    while len(ranked_points):
        yield ranked_points[0]
        ranked_points = ranked_points[np.mean((ranked_points - ranked_points[0]) ** 2, axis=1) > APART**2]


def _race(space: Space, starts: list[np.ndarray], runs: list[Run]) -> Generator[Request, Any]:
    rival = best(runs) if runs else None
    runs += yield [space.task(start, rival=rival, tolerance=TOLERANCE) for start in starts]


def _depths(runs: list[Run]) -> list[float]:
    ends = [run.deviance for run in runs if run.stop != Stop.MERGED]
    return [ends[index] for index in distinct_optima(ends)]


def _runs_wanted(space: Space, n: int, runs: list[Run]) -> int:
    depths = _depths(runs)
    contenders = sum(depth < depths[0] + CONTENDING * n for depth in depths[1:])
    gain = math.log(n) - depths[0] / n  # y is standardised, so noise has the deviance n log n
    doubt = space.size if gain < WEAK else gain < STRONG or n < WELL_SAMPLED * space.size
    return min(WAVE * (1 + contenders + doubt), 2 * space.size + 4)


def fast(space: Space, n: int, extra_starts: list[np.ndarray], seed: int) -> Search:
    candidates = _candidates(space, seed)
    runs: list[Run] = []
    deviances = yield candidates
    diagonal = ranked(deviances[: len(DIAGONAL)])[0]
    spread = _apart(candidates[len(DIAGONAL) + ranked(deviances[len(DIAGONAL) :])])
    yield from _race(space, [candidates[diagonal], next(spread), *extra_starts], runs)

    # Nearly polynomial outputs have a basin of their own, where the nugget takes up what is left.
    # It can be far deeper than the one that every other start agrees on.
    promising = deviances[SMOOTH] < n * (math.log(n) - 1)
    unvisited = diagonal > SMOOTH + 1 and (best(runs).delta == 0 or space.estimated_nugget)
    starts = [candidates[SMOOTH]] if promising and unvisited else []
    while True:
        if len(runs) - len(extra_starts) < _runs_wanted(space, n, runs):
            starts += [start for _, start in zip(range(WAVE - len(starts)), spread, strict=False)]
        if not starts:
            return Outcome(runs, len(candidates))
        yield from _race(space, starts, runs)
        starts = []


def _explore(space: Space, rng: np.random.Generator) -> Generator[Request, Any, np.ndarray]:
    """The best two of a few random points."""
    candidates = space.in_box(rng.uniform(LOWEST, 1, (EXPLORED * space.size, space.size)))
    return candidates[ranked((yield candidates))[:2]]


def _varied(space: Space, runs: list[Run], other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A variation on a leading optimum or, as often, a point on the diagonal."""
    ceiling = best(runs).deviance + CLOSE
    leaders = [run for run in runs if run.stop != Stop.MERGED and run.deviance <= ceiling]
    # Optima differ mostly in which inputs they ignore, so wake those, and redraw some others.
    awake = np.maximum(leaders[rng.integers(len(leaders))].last, space.in_box(0.5))
    varied = np.where(rng.random(space.size) < REDRAWN, other, awake)
    return varied if rng.random() > 0.5 else space.in_box(rng.uniform(*MIDDLE))


def warm(
    space: Space,
    n: int,
    added: int,
    optima: list[tuple[np.ndarray, float]],
    extra_starts: list[np.ndarray],
    seed: int,
) -> Search:
    """Follow the known optima as they move, and keep looking elsewhere in case a new one opens."""
    known = [
        x for rank, (x, value) in enumerate(optima[: 2 * WAVE]) if rank < WAVE or value < optima[0][1] + CLOSE
    ]
    if added > STALE * n:
        return (yield from fast(space, n, known + extra_starts, seed))
    rng = np.random.default_rng([seed, n])  # each size draws its own points, so a long loop covers the box
    # Screening at every refit, used or not, means that both programs compile at the same step.
    first, second = yield from _explore(space, rng)
    runs: list[Run] = []
    yield from _race(space, known, runs)
    depths = _depths(runs)
    settled = best(runs).evaluations <= SETTLED and all(depth > depths[0] + CLOSE for depth in depths[1:])
    # With few runs per parameter, new optima open and trade places at almost every step.
    wanted = SPARSE_WAVES if n < WELL_SAMPLED * space.size else int(not settled or added > 1 or n % 2 == 0)
    waves = 0
    while waves < wanted:
        if waves:
            first, second = yield from _explore(space, rng)
        incumbent, waves = best(runs), waves + 1
        yield from _race(space, [first, _varied(space, runs, second, rng)], runs)
        if best(runs).deviance < incumbent.deviance - 1:  # where there was one better, there may be more
            wanted = max(wanted, min(waves + 2, MOST_WAVES))
    return Outcome(runs, max(waves, 1) * EXPLORED * space.size)
