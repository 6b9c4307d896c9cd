"""`search="fast"` and `refit="warm"`: the same deviance, with as few runs as the evidence allows."""

from functools import lru_cache

import numpy as np

from gpjax_fit.design.lhd import unit_candidates
from gpjax_fit.search.tasks import Outcome, Search, Space, ranked


@lru_cache(maxsize=16)
def _candidates(space: Space, seed: int) -> np.ndarray:
    return space.in_box(unit_candidates(20 * space.size, space.size, seed))


def fast(space: Space, extra_starts: list[np.ndarray], seed: int) -> Search:
    candidates = _candidates(space, seed)
    order = ranked((yield candidates))
    runs = yield [space.task(start) for start in [*candidates[order[:4]], *extra_starts]]
    return Outcome(runs, len(candidates))


def warm(space: Space, optima: list[np.ndarray], n: int, added: int, seed: int) -> Search:
    runs = yield [space.task(start) for start in optima[:2]]
    return Outcome(runs)
