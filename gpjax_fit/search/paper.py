"""`search="full"`: the five steps of the paper's section 2.3."""

from functools import lru_cache

import numpy as np

from gpjax_fit.search.history import History
from gpjax_fit.search.kmeans import first_centres, first_of_each
from gpjax_fit.search.lhd import unit_candidates
from gpjax_fit.search.requests import Clusters, Screen, Search, ranked
from gpjax_fit.search.space import SearchSpace

KMEANS_RESTARTS = 5
DIAGONAL = (0.25, 0.5, 0.75)
DIAGONAL_TOLERANCE = 1e-2  # its result is only a start


@lru_cache(maxsize=16)
def _candidates(space: SearchSpace, count: int, seed: int) -> np.ndarray:
    return space.in_box(unit_candidates(count, space.size, seed))


@lru_cache(maxsize=16)
def _seeds(kept: int, groups: int, seed: int) -> np.ndarray:
    return first_centres(kept, groups, KMEANS_RESTARTS, np.random.default_rng(seed))


def five_steps(
    space: SearchSpace, history: History, control: tuple[int, int, int], extra_starts: np.ndarray, seed: int
) -> Search:
    """Run the paper's search. `control` has its three sizes, and `extra_starts` is (m, k, q)."""
    count, kept, groups = control

    # Step 1: a maximin Latin hypercube in Ω0.
    candidates = _candidates(space, count, seed)
    deviances = yield Screen(history.everyone, candidates)
    history.screened += count

    # Step 2: those with the smallest deviance.
    good = ranked(deviances)[:, :kept]

    # Step 3: k-means clusters, and the best point of each, which is its first.
    labels = yield Clusters(candidates, good, _seeds(kept, groups, seed))
    starts = [candidates[np.take_along_axis(good, first_of_each(labels, groups), axis=1)]]

    # Step 4: the best of three descents along the diagonal of Ω0.
    if space.spec.d >= 2:
        along, points = history.aside(), np.array([space.in_box(t) for t in DIAGONAL])
        yield from along.descend(space, points, diagonal=True, tolerance=DIAGONAL_TOLERANCE)
        history.other_evaluations += along.column("evaluations").sum(axis=1).astype(int)
        end = along.best("x")
        starts.append(
            np.where(space.is_beta, end[:, space.is_beta].mean(axis=1, keepdims=True), end)[:, None]
        )

    # Step 5: descend from each of them.
    yield from history.descend(space, np.concatenate([*starts, extra_starts], axis=1))
