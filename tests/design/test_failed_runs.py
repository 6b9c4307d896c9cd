"""Learning where the simulator fails."""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from support import UNIT, new_points, runs

import gpjax_fit as gf
from gpjax_fit.design import success_model
from gpjax_fit.design.success_model import SuccessModel
from gpjax_fit.execution.runtime import computing


def learnt(X, failed, width=(1.0, 1.0)):
    with computing():
        return SuccessModel(X[~failed], X[failed], np.array(width))


def test_the_chance_of_success_equals_rejection_sampling():
    X, points = gf.maximin_lhd(9, 2), new_points(12)
    works = X.sum(axis=1) < 1.2
    success, both = learnt(X, ~works), np.vstack([X, points])
    z = np.sqrt(5 * cdist(both, both, "sqeuclidean", w=success._theta))
    K = success_model.LEVEL + (1 + z + z * z / 3) * np.exp(-z) + np.diag([success._noise] * 9 + [1e-10] * 12)
    signs = np.random.default_rng(0).standard_normal((400_000, 21)) @ np.linalg.cholesky(K).T > 0
    kept = signs[(signs[:, :9] == works).all(axis=1), 9:]
    assert len(kept) > 2000
    np.testing.assert_allclose(stats.norm.cdf(success.margin(points)[0]), kept.mean(axis=0), 0, 0.03)


def test_the_weights_gradient_equals_differences():
    X, points = gf.maximin_lhd(30, 2) * [2, 1], new_points()
    success = learnt(X, X.sum(axis=1) > 1.2, (2.0, 1.0))
    ends = [
        [success.log_weight(points + sign * h, False)[:, 0] for h in 1e-6 * np.eye(2)] for sign in (1, -1)
    ]
    np.testing.assert_allclose(
        success.log_weight(points, True)[:, 1:].T, np.subtract(*ends) / 2e-6, 1e-4, 1e-6
    )


def test_a_level_that_fails_is_told_from_the_others():
    X = np.c_[gf.maximin_lhd(24, 1), np.arange(24) % 4]
    points = np.c_[new_points(20, 1), np.arange(20) % 4]
    margin = learnt(X, X[:, 1] == 2, (1.0, 0.0)).margin(points)[0]
    np.testing.assert_array_equal(margin > success_model.SAFE, points[:, 1] != 2)


def test_failures_at_random_leave_the_box_open():
    X = gf.maximin_lhd(80, 2)
    margin = learnt(X, np.random.default_rng(0).random(80) < 0.1).margin(new_points(500))[0]
    assert np.mean(margin > success_model.SAFE) > 0.9


def test_thousands_of_runs_place_the_edge():
    X, points = np.random.default_rng(0).random((5000, 2)), new_points(1000)
    margin = learnt(X, np.hypot(*(X - 0.5).T) < 0.28).margin(points)[0]
    assert np.mean((margin > 0) == (np.hypot(*(points - 0.5).T) > 0.28)) > 0.99


def test_a_loop_stays_mostly_out_and_closes_in_on_the_edge():
    def simulate(X):
        return np.where(X[:, 0] > 0.75, np.nan, np.sum((X - [0.85, 0.4]) ** 2, axis=1))

    X = gf.maximin_lhd(23, 2)
    gp, made = gf.fit(X, simulate(X), bounds=UNIT, missing="drop"), []
    for _ in range(14):
        made.append(gp.suggest()[0])
        gp = gp.update(made[-1], simulate(made[-1][None]))
    assert pdist(made).min() > 1e-5
    assert np.isnan(simulate(np.array(made))).sum() <= 4
    assert gp.y.min() < 0.01 + 1e-3


def test_a_failed_suggestion_is_remembered_through_a_file(tmp_path):
    gp = gf.fit(*runs(), missing="drop")
    run = gp.suggest(1, "mse")
    gp.update(run, [np.nan]).save(tmp_path / "model.npz")
    loaded = gf.load(tmp_path / "model.npz")
    assert cdist(loaded.suggest(1, "mse"), run).min() > 0.1
    assert loaded.suggest(candidates=[run[0], [0.5, 0.5]]).tolist() == [[0.5, 0.5]]


def test_a_run_that_worked_at_a_second_attempt_has_not_failed():
    X, y = runs()
    again = gf.fit(np.vstack([X, X[y.argmin()]]), np.append(y, np.nan), missing="drop")
    np.testing.assert_array_equal(again.suggest(), gf.fit(X, y).suggest())
