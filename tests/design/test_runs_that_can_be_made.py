"""`suggest` with whole numbers, levels, a constraint and pending runs, against brute force."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support import UNIT, new_points, runs

import gpjax_fit as gf

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 201)] * 2), axis=-1).reshape(-1, 2)
METALS = ["steel", "brass", "zinc", "tin"]
INPUTS = {"rate": gf.Real(1e-3, 10, log=True), "layers": gf.Integer(1, 20), "metal": gf.Categorical(METALS)}


def worth(gp, points, criterion, best=None):
    p = gp.predict(points)
    z = ((gp.y.min() if best is None else best) - p.mean) / np.maximum(p.std, 1e-12)
    return p.mse if criterion == "mse" else p.std * (z * stats.norm.cdf(z) + stats.norm.pdf(z))


def simulate(X):
    rate, layers = X[:, :2].astype(float).T
    shift = np.array([METALS.index(metal) for metal in X[:, 2]]) / 3
    return np.sin(np.log(rate) / 2 + shift) * (1 + shift) + np.cos(layers / 3) + layers / 20


def every(*columns):
    return np.array(list(itertools.product(*columns)), object)


@pytest.fixture(scope="module")
def mixed():
    X = gf.initial_design(20, INPUTS)
    return gf.fit(X, simulate(X), inputs=INPUTS, search="fast")


@pytest.fixture(scope="module")
def sparse():
    X = gf.maximin_lhd(18, 2)
    return gf.fit(X, 10 * gf.simulators.franke(X) + 5, bounds=UNIT)


@pytest.mark.parametrize("criterion", ["ei", "mse"])
@pytest.mark.parametrize(
    "constraint",
    [None, lambda X: (X[:, 2] != "tin") & (X[:, 0] * X[:, 1] < 0.5)],
    ids=["free", "constrained"],
)
def test_mixed_suggestions_beat_every_combination_on_a_grid(mixed, criterion, constraint):
    allowed = constraint or (lambda X: np.ones(len(X), bool))
    grid, best = every(np.geomspace(1e-3, 10, 150), range(1, 21), METALS), mixed.y[allowed(mixed.X)].min()
    top = worth(mixed, grid[allowed(grid)], criterion, best).max()
    for seed in range(3):
        run = mixed.suggest(1, criterion, constraint=constraint, seed=seed)
        assert allowed(run).all()
        assert worth(mixed, run, criterion, best)[0] >= 0.995 * top


@pytest.mark.parametrize("criterion", ["ei", "mse", "imse", "contour"])
def test_a_mixed_batch_can_be_made_and_given_back(mixed, criterion):
    shown = []

    def constraint(X):
        shown.append(X)
        return X[:, 1] % 2 == 0

    batch = mixed.suggest(3, criterion, level=0.5 if criterion == "contour" else None, constraint=constraint)
    assert len(set(map(tuple, np.vstack([batch, mixed.X])))) == 23
    assert set(batch[:, 1]) <= set(range(2, 21, 2))
    rate, layers, metal = np.vstack([batch, *shown]).T
    assert 1e-3 <= rate.min() <= rate.max() <= 10
    assert (set(layers), set(metal)) == (set(range(1, 21)), set(METALS))
    assert len(mixed.update(batch, simulate(batch), "none").y) == 23


def test_a_space_too_large_to_list_is_searched_to_its_best_run():
    inputs = {"a": gf.Integer(0, 300), "b": gf.Integer(0, 300)}
    X, y = runs(18)
    gp = gf.fit((300 * X).round(), y, inputs=inputs)
    grid = every(range(301), range(301)).astype(float)
    np.testing.assert_array_equal(gp.suggest()[0], grid[worth(gp, grid, "ei").argmax()])
    assert gp.suggest(constraint=lambda X: (X == [17, 230]).all(axis=1)).tolist() == [[17, 230]]


def test_the_last_runs_are_found_and_then_nothing_is_left():
    inputs = {"a": gf.Integer(1, 5), "b": gf.Integer(1, 5)}
    X = gf.initial_design(25, inputs)
    y = np.append(np.sin(X[:19] @ [0.5, 0.9]), np.nan)
    gp = gf.fit(X[:20], y, inputs=inputs, missing="drop")
    assert sorted(gp.suggest(3, pending=X[20:22]).tolist()) == sorted(X[22:].tolist())
    with pytest.raises(ValueError, match="only 3 of the 25 possible runs are left"):
        gp.suggest(4, pending=X[20:22])
    with pytest.raises(ValueError, match="Nothing is left"):
        gp.suggest(pending=X[20:])
    with pytest.raises(ValueError, match="no whole number"):
        gp.suggest(bounds=[[1, 5], [2.2, 2.8]])


@pytest.mark.parametrize("criterion", ["ei", "mse"])
@pytest.mark.parametrize(
    "constraint",
    [
        lambda X: X[:, 0] > X[:, 1] + 0.3,
        lambda X: np.hypot(*(X - 0.5).T) < 0.3,
        lambda X: np.abs(X - 0.31).sum(axis=1) < 0.03,
    ],
    ids=["half", "disc", "speck"],
)
def test_the_best_allowed_point_is_found_on_the_constraints_edge(sparse, criterion, constraint):
    run, allowed = sparse.suggest(1, criterion, constraint=constraint), constraint(sparse.X)
    best = sparse.y[allowed].min() if allowed.any() else None
    assert constraint(run).all()
    assert (
        worth(sparse, run, criterion, best)[0]
        >= 0.995 * worth(sparse, GRID[constraint(GRID)], criterion, best).max()
    )


def test_a_constraint_sifts_the_candidates(sparse):
    few = new_points(30)
    left = few[few[:, 0] < 0.5]
    run = sparse.suggest(1, "mse", candidates=few, constraint=lambda X: X[:, 0] < 0.5)
    np.testing.assert_array_equal(run[0], left[worth(sparse, left, "mse").argmax()])


def test_pending_runs_count_as_made_at_their_mean(sparse):
    pending = sparse.suggest(3, "mse")
    after = sparse.update(pending, sparse.predict(pending).mean, "none")
    run = sparse.suggest(1, "mse", pending=pending)
    assert worth(after, run, "mse")[0] >= 0.999 * worth(after, GRID, "mse").max()
    first = sparse.suggest()
    assert cdist(sparse.suggest(pending=first[0]), first).min() > 0.05
    np.testing.assert_array_equal(sparse.suggest(pending=[]), first)


def test_suggestions_stay_within_the_range_of_runs_that_do_not_fill_the_unit_box():
    X, y = runs()
    X = [0.37, 0] + [0.55, 1] * X
    batch = gf.fit(X, y).suggest(4, "mse")
    assert X[:, 0].min() <= batch[:, 0].min() <= batch[:, 0].max() <= X[:, 0].max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constraint": lambda X: X[:, 0] > 2}, "Nothing is left.*allowed by the constraint"),
        ({"constraint": lambda X: X[:, 0] - X[:, 1]}, "must return True or False for each row"),
        ({"constraint": lambda x: x[0] < x[1]}, "must return True or False for each row"),
        ({"constraint": "x < y"}, "constraint must be a function"),
        ({"pending": [[0.5, 0.5, 0.5]]}, "pending has shape"),
    ],
)
def test_bad_constraints_and_pending_runs(sparse, arguments, message):
    with pytest.raises(ValueError, match=message):
        sparse.suggest(**arguments)


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_inputs_that_depend_on_one_another_draw_a_warning_unless_a_constraint_ties_them():
    share = gf.maximin_lhd(20, 1)[:, 0]
    gp = gf.fit(np.c_[share, 1 - share], np.sin(5 * share))
    with pytest.warns(gf.FitWarning, match="runs that cannot be made"):
        gp.suggest()
    with warnings.catch_warnings(action="error"):
        gp.suggest(constraint=lambda X: np.abs(X.sum(axis=1) - 1) < 0.01)
