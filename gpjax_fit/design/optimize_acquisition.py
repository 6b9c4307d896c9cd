"""Maximising an acquisition function: screen points, climb from the best, try other levels and integers.

1. Screen allowed points throughout the space, and around the most promising runs.
2. Climb from the best by BFGS, with their whole numbers and levels held.
3. Where the constraint stops a climb, follow its edge with shrinking clouds of points.
4. Try each other level, and each integer moved by 1, 2, 4 and so on. Climb from the best of those, and repeat
   while that gains.

Every score that is compared belongs to a run that can be made.
"""

from collections.abc import Callable

import numpy as np

from gpjax_fit.design.acquisition import Acquisition
from gpjax_fit.design.domain import SPILL, Domain
from gpjax_fit.design.local_search import TRIALS, climb, slide

SCREEN, LOCAL = 2048, 1024  # points spread over the box, and scattered around the most promising runs
FEW_SCREEN, FEW_LOCAL, FEW = (
    768,
    256,
    64,
)  # the same while runs × inputs is at most FEW, and peaks are few too
SPREAD_STARTS, LOCAL_STARTS, MOVED_STARTS, SLIDES = 12, 4, 16, 4
# With many components, scoring is costly. The rough acquisition then picks one point in SHORTLISTED to score
# in full, and each step of a climb tries only FEWER_TRIALS points.
SHORTLISTED, FEWER_TRIALS = 12, 16
ALL_TRIED = 2**13  # a space of no more runs than this is scored whole
MANY_VALUES = 12  # an integer with more values than this is first optimised as a real
MOVERS, MOST_ROUNDS, BETTER = 4, 30, 1e-3  # points whose discrete neighbours are tried, rounds, least gain

Scored = tuple[np.ndarray, np.ndarray]  # points and their scores


def _joined(*parts: Scored) -> Scored:
    return np.vstack([points for points, _ in parts]), np.concatenate([scores for _, scores in parts])


def _scored(acquisition: Acquisition, parts: list[np.ndarray]) -> list[Scored]:
    scores = np.split(acquisition.score(np.vstack(parts)), np.cumsum([len(part) for part in parts[:-1]]))
    return list(zip(parts, scores, strict=True))


def _shortlist(points: np.ndarray, scores: np.ndarray, thrift: int) -> np.ndarray:
    return points[np.argsort(-scores)[: max(len(points) // (SHORTLISTED * thrift), SPREAD_STARTS)]]  # type: ignore[no-any-return]


def _scattered(space: Domain, scored: Scored, count: int) -> np.ndarray:
    """Return the best `count` points that lie apart from one another, filled up with the next best."""
    ranked = scored[0][np.argsort(-scored[1])[:256]]
    reach = 0.3 * space.width / count ** (1 / len(space.width))
    places, left = (ranked / reach).T.copy(), np.ones(len(ranked), bool)
    chosen: list[np.intp] = []
    while len(chosen) < count and left.any():
        chosen.append(left.argmax())
        left &= np.abs(places - places[:, chosen[-1], None]).max(axis=0) > 1
    return np.vstack([ranked[chosen], ranked[1:]])[:count]


def _climbed(acquisition: Acquisition, space: Domain, starts: np.ndarray, rng: np.random.Generator) -> Scored:
    """Return the local maxima reached from these starts by moving only the real inputs."""
    if not space.real.any():
        return starts, acquisition.score(starts)
    trials = FEWER_TRIALS if acquisition.rough else TRIALS
    ends, scores, blocked = climb(acquisition.sloped, starts, space.box, space.real, space.allowed, trials)
    if space.allowed is None or not blocked.any():
        return ends, scores
    stuck = _scattered(space, (ends[blocked], scores[blocked]), SLIDES)
    return _joined((ends, scores), slide(acquisition.score, stuck, space.box, space.real, space.allowed, rng))


def explore(
    acquisition: Acquisition,
    space: Domain,
    promising: np.ndarray,
    runs: int,
    is_new: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> Scored:
    """Allowed points throughout the space, among them the acquisition's local maxima, and their scores."""
    if space.count <= ALL_TRIED:
        points = space.filled(ALL_TRIED, rng)
        return points, acquisition.score(points)
    sizes = (FEW_SCREEN, FEW_LOCAL) if runs * len(space.width) <= FEW else (SCREEN, LOCAL)
    parts = [space.filled(sizes[0], rng, SPILL), space.near(promising, sizes[1], rng)]
    if acquisition.rough:
        parts = [_shortlist(*part, acquisition.thrift) for part in _scored(acquisition.rough(), parts)]
    groups = _scored(acquisition, parts)
    screened = _joined(*groups)
    if not len(screened[0]):
        return screened
    starts = np.vstack(
        [
            _scattered(space, group, count // acquisition.thrift)
            for group, count in zip(groups, (SPREAD_STARTS, LOCAL_STARTS), strict=True)
        ]
    )
    if (wide := ~space.categorical & (space.choices > MANY_VALUES)).any():
        relaxed = climb(acquisition.sloped, starts[::2], space.box, space.real | wide, space.allowed)[0]
        starts = np.vstack([starts, space.snap(relaxed)])
    tops = _climbed(acquisition, space, starts, rng)

    # The best neighbours are climbed even if they score less: their real inputs have yet to adjust.
    record = -np.inf
    for _ in range(MOST_ROUNDS if space.stepped.any() else 0):
        best = np.max(tops[1], where=is_new(tops[0]), initial=-np.inf)
        if best < record + BETTER:
            break
        moves = space.moves(_scattered(space, tops, MOVERS))
        if not len(moves := moves[is_new(moves)]):
            break
        neighbours, record = (moves, acquisition.score(moves)), best
        if space.real.any():
            neighbours = _climbed(acquisition, space, _scattered(space, neighbours, MOVED_STARTS), rng)
        tops = _joined(tops, neighbours)
    return _joined(tops, screened)
