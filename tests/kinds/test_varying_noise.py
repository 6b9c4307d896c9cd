"""Noise whose size varies over the inputs."""

import numpy as np
import pytest
from kind_suite import assert_close, predictions
from numpy.testing import assert_allclose, assert_array_equal
from support import UNIT, correlation, new_points, runs

import gpjax_fit as gf
from gpjax_fit.kinds.varying_noise import learning

POINTS = new_points(2000)


def mean(X):
    return np.sin(3 * X[:, 0]) - X[:, 1]


def deviation(X):
    return 0.02 * 10 ** X[:, 1]


def observed(X, seed=0):
    return mean(X) + deviation(X) * np.random.default_rng(seed).standard_normal(len(X))


def noise_of(gp, X):
    return np.sqrt(gp.predict(X, include_noise=True).mse - gp.predict(X).mse)


@pytest.fixture(scope="module", params=[1, 4], ids=["single", "replicated"])
def gp(request):
    X = np.repeat(runs(60 // request.param)[0], request.param, axis=0)
    return gf.fit_auto(X, observed(X), bounds=UNIT)


def test_the_score_and_the_information_are_those_of_the_restricted_likelihood():
    (X, t), point = runs(12), np.array([0.3, -2.0, 1.0])
    R, F = correlation(gf.Matern(1.5), [0, 0], X, X), np.c_[np.ones(12), X[:, 0]]
    contrasts = np.linalg.svd(np.ones((1, 12)))[2][1:]

    def covariance(point):
        return contrasts @ (np.exp(point[0]) * R + np.diag(np.exp(F @ point[1:]))) @ contrasts.T

    K, z = covariance(point), contrasts @ t
    slopes = [
        np.linalg.solve(K, covariance(point + h) - covariance(point - h)) / 2e-5 for h in 1e-5 * np.eye(3)
    ]
    score, information = learning._score_and_information(np.exp(0.3) * R, np.exp(F @ point[1:]), t, F)
    assert_allclose(score, [(z @ one @ np.linalg.solve(K, z) - np.trace(one)) / 2 for one in slopes], 1e-5)
    assert_allclose(information, [[np.trace(a @ b) / 2 for a in slopes] for b in slopes], 1e-5)


def test_it_is_learnt_and_the_error_bars_follow_it(gp):
    assert "The noise varies with x2," in gp.summary() and gp.noise is None
    assert np.abs(np.log(noise_of(gp, POINTS) / deviation(POINTS))).mean() < 0.3
    found = gp.predict(POINTS, include_noise=True)
    low, high = found.interval()
    within = (low < (new := observed(POINTS, 1))) & (new < high)
    for fifth in (POINTS[:, 1] < 0.2, POINTS[:, 1] > 0.8):
        assert 0.85 < within[fifth].mean() < 0.998
    # Replicates are left out together, and with so few sites the mean's own error then outweighs the noise.
    for score in (gp.loo(), gp.cross_validate(3)) if len(np.unique(gp.X, axis=0)) == 60 else ():
        assert score.std[gp.X[:, 1] > 0.7].mean() > 1.5 * score.std[gp.X[:, 1] < 0.3].mean()


def test_it_goes_through_sets_updates_and_checkpoints(gp, tmp_path):
    Y = np.c_[gp.y, mean(gp.X) + 0.1 * np.random.default_rng(2).standard_normal(60)]
    first, again = (gf.fit_many(gp.X, Y, auto=True, bounds=UNIT, checkpoint=tmp_path) for _ in range(2))
    assert_array_equal(predictions(first), predictions(again))
    assert_close(predictions(again)[..., 0], predictions(gp))
    assert_allclose(noise_of(again, POINTS)[:, 0], noise_of(gp, POINTS), 1e-2)
    assert "noise varies" not in again[1].summary()
    X = new_points(3)
    assert_allclose(noise_of(gp.update(X, observed(X), "none"), X), noise_of(gp, X), 0.1)
    assert "noise varies" in gp.update(X, observed(X)).summary()


def test_an_exact_repeat_can_be_added(gp):
    grown = gp.update(gp.X[:1], gp.y[:1])
    assert grown._fit.model.kind == "varying-noise"
    np.testing.assert_allclose(grown.predict(gp.X).mean, gp.predict(gp.X).mean, atol=0.1 * gp.y.std())
