"""`search="full"`: the five steps of the paper's section 2.3."""

from functools import lru_cache

import numpy as np

from gpjax_fit.search.kmeans import kmeans
from gpjax_fit.search.lhd import unit_candidates
from gpjax_fit.search.tasks import Outcome, Search, Space, best, ranked

KMEANS_RESTARTS = 5
DIAGONAL = (0.25, 0.5, 0.75)
DIAGONAL_TOLERANCE = 1e-2  # its result is only a start


@lru_cache(maxsize=16)
def _candidates(space: Space, count: int, seed: int) -> np.ndarray:
    return space.in_box(unit_candidates(count, space.size, seed))


def five_steps(
    space: Space, control: tuple[int, int, int], extra_starts: list[np.ndarray], seed: int
) -> Search:
    count, kept, groups = control

    # Step 1: a maximin Latin hypercube in Ω0.
    candidates = _candidates(space, count, seed)
    deviances = yield candidates

    # Step 2: those with the smallest deviance.
    good = candidates[ranked(deviances)[:kept]]

    # Step 3: k-means groups. Each offers its best point, which comes first in it.
    labels = kmeans(good, groups, KMEANS_RESTARTS, np.random.default_rng(seed))
    starts = list(good[np.sort(np.unique(labels, return_index=True)[1])])

    # Step 4: the best of three runs along the diagonal of Ω0.
    diagonal = []
    if space.d >= 2:
        diagonal = yield [
            space.task(space.in_box(t), diagonal=True, tolerance=DIAGONAL_TOLERANCE) for t in DIAGONAL
        ]
        end = best(diagonal).last
        starts.append(np.append(np.full(space.d, end[: space.d].mean()), end[space.d :]))

    # Step 5: L-BFGS from each of them.
    runs = yield [space.task(start) for start in starts + extra_starts]
    return Outcome(runs, count, sum(run.evaluations for run in diagonal))


def given_beta(space: Space, beta: np.ndarray) -> Search:
    """No search for β. An estimated nugget, or σ² beside known noise, is still found."""
    tasks = []
    for others in (0.5,) if space.size == space.d else (0.1, 0.5, 0.9):
        low, high = space.limits.copy()
        low[: space.d] = high[: space.d] = beta
        tasks.append(space.task(space.from_beta(beta, others))._replace(low=low, high=high))
    return Outcome((yield tasks))
