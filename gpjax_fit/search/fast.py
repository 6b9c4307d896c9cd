"""`search="fast"`: the same deviance, from as few descents as the evidence allows.

Descents go in waves. Later waves race the best optimum so far, and stop once they merge with it or
cannot catch it. The waves, and so the result, do not depend on the number of cores.

1. Screen the candidates. They need only be ranked, so n / e^a stands in for δ_lb.
2. Descend from the best on Ω0's diagonal, and from the best off it.
3. If the two disagree, the fit is weak or the runs are sparse, descend from more starts, well apart. If the
   fit is strong but in doubt, or R is ill conditioned, descend from variations on its optimum too.
4. If that found a better optimum, try four more starts, up to twice.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np

from gpjax_fit.search.history import SAME_DEPTH, History
from gpjax_fit.search.lhd import unit_candidates
from gpjax_fit.search.requests import Screen, Search
from gpjax_fit.search.space import SearchSpace
from gpjax_fit.search.variations import LOWEST, shaken, smoother

WAVE = 2
TOLERANCE = 1e-3
PER_PARAMETER = 4  # candidates screened for each parameter
DIAGONAL = np.linspace(-0.1, 1, 10)  # further candidates, along the box's diagonal
SMOOTH = 1  # the index in DIAGONAL of the box's low corner
APART = 1.0  # the least root mean square distance between two starts, in decades
CONTENDING = 0.3  # two optima within this much deviance per run suggest that there are more
WEAK = 1.2  # a fit that beats white noise by less deviance per run than this has many similar optima
# Two descents that agree end the search only with this much gain per run, and this many runs per parameter.
STRONG, WELL_SAMPLED = 2.0, 10
ILL_CONDITIONED = 1e7  # near δ_lb's kink, a strong fit has rival optima close by
MOST_WAVES = 4


@lru_cache(maxsize=16)
def _candidates(space: SearchSpace, seed: int) -> tuple[np.ndarray, list[set[int]]]:
    """Return the points to screen, with the diagonal's first, and for each of the others those near it."""
    spread = space.in_box(
        LOWEST + (1 - LOWEST) * unit_candidates(PER_PARAMETER * space.size, space.size, seed)
    )
    free = spread[:, space.free]
    near = [set(np.flatnonzero(np.mean((free - point) ** 2, axis=1) <= APART**2).tolist()) for point in free]
    return np.vstack([space.in_box(np.outer(DIAGONAL, np.ones(space.size))), spread]), near


def _well_apart(ranking: list[int], near: list[set[int]]) -> Iterator[int]:
    """Yield the candidates off the diagonal from best to worst, passing over any near an earlier one."""
    covered: set[int] = set()
    for k in ranking:
        if k not in covered:
            covered |= near[k]
            yield k + len(DIAGONAL)


def _doubt(n: int, parameters: int, depths: list[float]) -> int:
    """Return how many more pairs of starts to try, given the deviances of the first descents."""
    best = min(depths)
    bumpy = any(SAME_DEPTH < depth - best < CONTENDING * n for depth in depths)
    gain = math.log(n) - best / n  # y is standardised, so noise has the deviance n log n
    return 2 + bumpy if gain < WEAK else int(bumpy or gain < STRONG or n < WELL_SAMPLED * parameters)


def _race(
    space: SearchSpace,
    history: History,
    candidates: np.ndarray,
    chosen: list[list[int]],
    varied: list[bool],
    seed: list[int],
) -> Search:
    """Descend from each output's chosen candidates, and if `varied` from two points near its optimum."""
    width = max(map(len, chosen)) + 2
    starts = candidates[[own + [0] * (width - len(own)) for own in chosen]]
    wanted = [
        [k < len(own) for k in range(width - 2)] + [flag, flag]
        for own, flag in zip(chosen, varied, strict=True)
    ]
    if any(varied):
        best = history.best("x")
        starts[:, -2], starts[:, -1] = (
            shaken(space, best, best, np.random.default_rng(seed)),
            smoother(space, best),
        )
    return history.descend(space, starts, np.array(wanted), race=True, tolerance=TOLERANCE)


def fast(
    space: SearchSpace,
    history: History,
    n: int,
    extra_starts: np.ndarray,
    seed: int,
    used: np.ndarray | None = None,
) -> Search:
    """Screen, descend from the best two, and race further starts wherever the result is in doubt.

    `extra_starts` is (m, k, q), of which those marked in `used` count. The decisions are made on plain
    Python numbers, since for one output an array operation costs more than the whole decision.
    """
    candidates, near = _candidates(space, seed)
    deviances = (yield Screen(history.everyone, candidates, rough=True)).round(4)  # as in `ranked`
    history.screened += len(candidates)
    diagonal = deviances[:, : len(DIAGONAL)].argmin(axis=1).tolist()
    spread = [_well_apart(own, near) for own in deviances[:, len(DIAGONAL) :].argsort(kind="stable").tolist()]
    first = candidates[[[k, next(others)] for k, others in zip(diagonal, spread, strict=True)]]
    wanted = None if used is None else np.hstack([np.ones(first.shape[:2], bool), used])
    yield from history.descend(space, np.concatenate([first, extra_starts], 1), wanted, tolerance=TOLERANCE)

    chosen, varied, strong = [], [], n * (math.log(n) - STRONG)
    before, deltas = history.best("value").tolist(), history.best("delta").tolist()
    at_corner = deviances[:, SMOOTH].tolist()
    with np.errstate(divide="ignore"):
        conditions = (n / history.best("variances")[:, :n]).sum(axis=1).tolist()
    for j, depths in enumerate(history.column("deviance").tolist()):
        # Nearly polynomial outputs have a separate optimum at low β, where the nugget absorbs the remainder.
        # It can be far better than the one that all other starts find.
        promising = at_corner[j] < n * (math.log(n) - 1) and diagonal[j] > SMOOTH + 1
        smooth = promising and (deltas[j] == 0 or space.spec.estimated_nugget)
        count = WAVE * max(_doubt(n, space.size, depths), smooth)
        chosen.append([*islice(spread[j], count - smooth), *[SMOOTH] * smooth])
        varied.append((count > 0 or conditions[j] > ILL_CONDITIONED) and before[j] < strong)

    for wave in range(1, MOST_WAVES):
        if not (any(chosen) or any(varied)):
            return
        yield from _race(space, history, candidates, chosen, varied, [seed, wave])
        # Where one start found a better optimum, there may be more.
        after = history.best("value").tolist()
        better = [new < old - SAME_DEPTH for new, old in zip(after, before, strict=True)]
        chosen = [list(islice(others, 2 * WAVE * flag)) for others, flag in zip(spread, better, strict=True)]
        varied, before = [flag and new < strong for new, flag in zip(after, better, strict=True)], after
