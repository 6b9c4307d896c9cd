"""Maximin Latin hypercubes: their structure, their quality and their cost."""

import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from scipy.stats import qmc

from gpjax_fit.search.lhd import _Design, maximin_lhd, unit_candidates


@pytest.mark.parametrize("make", [maximin_lhd, unit_candidates])
@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 3), (2, 2), (3, 2), (7, 1), (5, 12), (40, 3)])
def test_each_column_has_one_point_in_each_interval(make, n, d):
    X = make(n, d, 3)
    assert X.shape == (n, d) and X.dtype == np.float64
    assert X.min() > 0 and X.max() < 1
    assert (np.sort(np.floor(X * n), axis=0) == np.arange(n)[:, None]).all()


@pytest.mark.parametrize("make", [maximin_lhd, unit_candidates])
def test_the_seed_decides_the_design(make):
    assert np.array_equal(make(12, 3, 1), make(12, 3, 1))
    assert not np.allclose(make(12, 3, 1), make(12, 3, 2))


@pytest.mark.parametrize(("n", "d", "gain"), [(20, 2, 1.3), (100, 6, 1.5), (800, 4, 2.0)])
def test_far_better_than_the_best_of_many_random_hypercubes(n, d, gain):
    sampler = qmc.LatinHypercube(d, scramble=False, rng=0)
    best = max(pdist(sampler.random(n)).min() for _ in range(30))
    assert pdist(maximin_lhd(n, d)).min() > gain * best


def test_a_tiny_design_reaches_the_exhaustive_optimum():
    n = 6
    best = max(pdist(np.column_stack([range(n), p])).min() for p in itertools.permutations(range(n)))
    assert pdist(maximin_lhd(n, 2)).min() == pytest.approx(best / n)


def test_swaps_keep_the_neighbours_exact_and_never_shrink_the_smallest_gap():
    rng = np.random.default_rng(0)
    design = _Design(np.column_stack([rng.permutation(30) for _ in range(3)]))
    for point in rng.integers(30, size=200):
        before = design.gap.min()
        design.improve(point, *design.propose(point, 4, rng))
        distances = squareform(pdist(design.ranks, "sqeuclidean")) + np.diag(np.full(30, np.inf))
        assert np.array_equal(design.gap, distances.min(axis=1))
        assert np.array_equal(design.gap, distances[np.arange(30), design.neighbour])
        assert design.gap.min() >= before


def test_candidates_keep_their_distances_whatever_the_seed_and_the_caller_do():
    first = unit_candidates(50, 4, 0)
    distances = pdist(first)
    first[:] = 0
    np.testing.assert_allclose(pdist(unit_candidates(50, 4, 1)), distances)


def test_memory_stays_far_below_a_distance_matrix():
    n = 3000
    tracemalloc.start()
    try:
        maximin_lhd(n, 3)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * n / 10


def test_scipys_slow_modules_are_not_imported():
    code = "import sys, gpjax_fit.search.lhd; print({'scipy.stats', 'scipy.spatial'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 2), "n must be"),
        ((2.5, 2), "n must be"),
        ((True, 2), "n must be"),
        ((5, -1), "d must be"),
        ((5, "2"), "d must be"),
        ((5, 2, -1), "seed must be"),
        ((5, 2, None), "seed must be"),
        ((10**9, 2), "too large"),
        ((10, 10**9), "too large"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        maximin_lhd(*arguments)
