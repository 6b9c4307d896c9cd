"""The first runs."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import gpjax_fit as gf

INPUTS = {
    "temp": gf.Real(300, 350),
    "rate": gf.Real(1e-9, 1e-3, log=True),
    "layers": gf.Integer(1, 8),
    "metal": gf.Categorical(["steel", "brass", "zinc"]),
}


def imbalance(column, levels):
    counts = Counter(column.tolist())
    assert set(counts) <= set(levels)
    return np.ptp([counts[level] for level in levels])


def test_each_column_is_evenly_filled_in_the_users_units():
    X = gf.initial_design(20, INPUTS)
    assert (X.shape, X.dtype) == ((20, 4), object)
    temp, rate = X[:, :2].astype(float).T
    for shares in (temp - 300) / 50, (np.log10(rate) + 9) / 6:
        assert sorted((20 * shares).astype(int)) == list(range(20))
    assert imbalance(X[:, 2], range(1, 9)) == imbalance(X[:, 3], ["steel", "brass", "zinc"]) == 1
    assert (
        X.tolist()
        == gf.initial_design(20, INPUTS, seed=0).tolist()
        != gf.initial_design(20, INPUTS, 1).tolist()
    )


def test_real_inputs_get_the_maximin_latin_hypercube():
    X = gf.initial_design(9, {"a": gf.Real(-1, 1), "b": gf.Real(1, 100, log=True)}, seed=3)
    np.testing.assert_allclose(np.c_[(X[:, 0] + 1) / 2, np.log10(X[:, 1]) / 2], gf.maximin_lhd(9, 2, 3))


def test_rows_are_further_apart_than_in_any_of_many_shuffles():
    X = gf.initial_design(24, {"a": gf.Real(0, 1), "b": gf.Integer(0, 5), "c": gf.Categorical([0, 1])})
    U, rng = X * [1, 0.2, 0.5], np.random.default_rng(0)
    assert pdist(U).min() > max(pdist(rng.permuted(U, axis=0)).min() for _ in range(500))


@pytest.mark.parametrize("sizes", [(2, 2, 2), (4, 6), (3, 1, 3, 2)], ids=str)
def test_no_row_repeats_up_to_the_full_factorial(sizes):
    inputs = {f"x{k}": gf.Categorical(range(size)) for k, size in enumerate(sizes)}
    inputs["x0"], total = gf.Integer(0, sizes[0] - 1), int(np.prod(sizes))
    for n in 1, 5, total - 1, total:
        X = gf.initial_design(n, inputs, seed=n)
        assert len(np.unique(X, axis=0)) == n
        assert all(imbalance(column, range(size)) <= 1 for column, size in zip(X.T, sizes, strict=True))
    assert sorted(map(tuple, X.tolist())) == list(itertools.product(*map(range, sizes)))
    with pytest.raises(ValueError, match=f"only {total} different runs"):
        gf.initial_design(total + 1, inputs)


def test_integers_on_a_log_scale():
    cells = gf.Integer(1, 10_000, log=True)
    X = gf.initial_design(40, {"cells": cells, "x": gf.Real(0, 1)})
    assert np.ptp(np.histogram(np.log10(X[:, 0]), [0.5, 1.5, 2.5, 3.5])[0]) <= 1
    for n, kind in (40, cells), (9, gf.Integer(1, 10, log=True)):
        alone = gf.initial_design(n, {"cells": kind})[:, 0]
        assert len(set(alone)) == n
        assert set(alone) <= set(range(1, kind.high + 1))


@pytest.mark.parametrize(
    ("n", "inputs", "message"),
    [(0, INPUTS, "n must be"), (5, 3, "inputs must be a dict"), (10**6, INPUTS, "at most 100000")],
)
def test_bad_arguments(n, inputs, message):
    with pytest.raises(ValueError, match=message):
        gf.initial_design(n, inputs)


SQUARE = {"a": gf.Real(0, 1), "b": gf.Real(0, 1)}
REGIONS = {
    "triangle": lambda X: X.sum(axis=1) < 1,
    "thin band": lambda X: np.abs(X[:, 0] - X[:, 1]) < 0.002,
    "two islands": lambda X: (np.hypot(*(X - 0.2).T) < 0.2) | (np.hypot(*(X - 0.9).T) < 0.05),
}


@pytest.mark.parametrize("allowed", REGIONS.values(), ids=REGIONS)
def test_a_constrained_design_fills_its_region_better_than_many_random_ones(allowed):
    X = gf.initial_design(20, SQUARE, constraint=allowed)
    assert X.shape == (20, 2) and allowed(X).all()
    assert np.array_equal(X, gf.initial_design(20, SQUARE, constraint=allowed))
    region = np.random.default_rng(1).random((600_000, 2))
    region = region[allowed(region)][:2000]
    others = region.reshape(100, 20, 2)
    assert pdist(X).min() > max(pdist(other).min() for other in others)
    widest_holes = [cdist(region, design).min(axis=1).max() for design in (X, *others)]
    assert widest_holes[0] < np.quantile(widest_holes[1:], 0.05)


def test_a_constraint_sees_the_users_rows_and_a_rare_level_is_used():
    def allowed(X):
        assert set(X[:, 3]) <= {"steel", "brass", "zinc"} and set(X[:, 2]) <= set(range(1, 9))
        return (X[:, 3] != "zinc") | ((X[:, 2] == 1) & (X[:, 0] < 300.5))

    X = gf.initial_design(12, INPUTS, constraint=allowed)
    assert allowed(X).all() and set(X[:, 3]) == {"steel", "brass", "zinc"}
    everywhere = gf.initial_design(12, INPUTS, constraint=lambda X: X[:, 0] > 0)
    assert everywhere.tolist() == gf.initial_design(12, INPUTS).tolist()


def test_a_constrained_design_can_take_every_allowed_run_and_no_more():
    inputs, allowed = {"i": gf.Integer(0, 4), "j": gf.Integer(0, 4)}, lambda X: X[:, 0] < X[:, 1]
    X = gf.initial_design(10, inputs, constraint=allowed)
    assert sorted(map(tuple, X.tolist())) == list(itertools.combinations(range(5), 2))
    with pytest.raises(ValueError, match="allows only 10 of the 25"):
        gf.initial_design(11, inputs, constraint=allowed)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("a < b", "must be a function"),
        (lambda X: X[:, 0], "True or False for each row"),
        (lambda X: X.sum(axis=1) == 3, "found only 0 different runs"),
    ],
)
def test_bad_constraints(constraint, message):
    with pytest.raises(ValueError, match=message):
        gf.initial_design(5, SQUARE, constraint=constraint)
