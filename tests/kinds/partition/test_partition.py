"""Outputs that jump or change character."""

import pickle

import jax
import numpy as np
import pytest
from kind_suite import assert_close, fit_by, predictions
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln
from support import UNIT, new_points, runs, smooth

import gpjax_fit as gf
from gpjax_fit.data.options import Options
from gpjax_fit.kinds import smooth_recipe_for
from gpjax_fit.kinds.partition import border, splitting

POINTS = new_points(400)


def height(X):
    return X[:, 0] + 0.5 * X[:, 1] - 0.75


def jumping(X):
    return np.sin(2 * X[:, 0]) * X[:, 1] + 2 * (height(X) > 0)


def fit_to(f, n=32, **options):
    X = runs(n)[0]
    return gf.fit_auto(X, f(X), **{"bounds": UNIT} | options)


def smooth_fit(gp):
    return fit_by(smooth_recipe_for(Options(auto=True)), gp.X, gp.y)


def errors(gp, f):
    return np.abs(gp.predict(POINTS).mean - f(POINTS))


@pytest.fixture(scope="module")
def split():
    return fit_to(jumping)


def test_a_scan_gives_the_likelihood_of_every_leading_set():
    (X, y), order = runs(12), np.random.default_rng(0).permutation(12)
    matrices = splitting.matern(X, np.ones(2))
    found = splitting.Splitter(X, y, matrices, 4)._leading(order)[2, 6]
    K, t = matrices[2][np.ix_(order[:7], order[:7])], y[order[:7]]
    by_ones = np.linalg.solve(K, np.ones(7))
    t = t - by_ones @ t / by_ones.sum()
    deviance = np.linalg.slogdet(K)[1] + np.log(by_ones.sum()) + 6 * np.log(np.pi * t @ np.linalg.solve(K, t))
    assert found == pytest.approx(gammaln(3) - deviance / 2)


def test_a_borders_chances_are_those_of_its_prior_given_the_runs():
    """The answer comes from drawing planes and keeping those that put each run on its side."""
    U, rng = runs(10)[0], np.random.default_rng(0)
    terms, planes = np.c_[np.ones(10), 2 * U - 1], rng.standard_normal((400_000, 3))
    rows = terms * np.sign(height(U))[:, None]
    right = planes @ rows.T > 0
    chains, log_evidence = border._sampled(rows, border._separating(rows), rng)
    at = np.c_[np.ones(400), 2 * POINTS - 1].T
    assert_allclose((chains @ at > 0).mean(0), (planes[right.all(axis=1)] @ at > 0).mean(0), atol=0.12)
    assert log_evidence == pytest.approx(np.log(right.all(axis=1).mean()), abs=1)
    left_out = [right[np.delete(right, k, 1).all(axis=1), k].mean() for k in range(10)]
    assert_allclose(border._left_out_chances(chains, rows, rng), left_out, atol=0.3)


def test_a_jump_is_found_and_the_error_bar_is_wide_only_at_it(split):
    found, far = split.predict(POINTS), np.abs(height(POINTS)) > 0.15
    assert "The output jumps across a border in x1, x2, by about 2." in split.summary()
    assert errors(split, jumping)[far].mean() < 0.05 * errors(smooth_fit(split), jumping)[far].mean()
    assert np.median(found.std[far]) < 0.01 < 0.5 < np.median(found.std[np.abs(height(POINTS)) < 0.01])
    assert np.mean(errors(split, jumping) < 2 * found.std) > 0.9
    assert_allclose(split.predict().mean, split.y, atol=1e-4)
    assert split.loo().rmse > 0.3 * np.sqrt(np.mean(errors(split, jumping) ** 2))


def test_a_border_along_an_input_is_named_in_its_units():
    X = runs(32)[0] * [20, 1]
    lift = np.where(X[:, 0] < 14, X[:, 0] / 10, 0.4) + X[:, 1] ** 2 / 5
    gp = gf.fit_auto(X, lift, inputs={"angle": gf.Real(0, 20), "flap": gf.Real(0, 1)})
    assert float(gp.summary().split("jumps near angle = ")[1].split(",")[0]) == pytest.approx(14, abs=0.7)


@pytest.mark.filterwarnings("ignore:The other runs contradict")  # a flat region looks like a code for failure
def test_a_kink_and_flat_regions_are_found():
    def floor(X):
        return np.maximum(height(X), 0) * (1 + X[:, 1])

    def steps(X):
        return 1.5 + (X[:, 0] > 0.3) + (X[:, 0] > 0.3) * (X[:, 1] > 0.5)

    kinked, flat = fit_to(floor), fit_to(steps)
    assert "bends or changes character" in kinked.summary()
    assert errors(kinked, floor).mean() < 0.3 * errors(smooth_fit(kinked), floor).mean()
    assert flat.summary().count("The output jumps") == 2 and np.median(errors(flat, steps)) < 1e-9
    assert_array_equal(predictions(pickle.loads(pickle.dumps(flat))), predictions(flat))
    assert flat.verdict().rmse < 0.5 and len(flat.update(flat.suggest(1, "mse"), [2.5]).y) == 33


@pytest.mark.parametrize("noise", [0, 0.3])
def test_an_ordinary_output_gets_the_smooth_model(noise):
    gp = fit_to(lambda X: smooth(X) + noise * np.random.default_rng(0).standard_normal(len(X)))
    assert_array_equal(predictions(gp), predictions(smooth_fit(gp)))


def test_every_way_of_predicting_agrees(split, tmp_path):
    X = POINTS[np.argsort(np.abs(height(POINTS)))[[0, 3, 9, 50, 200]]]
    found, step = split.predict(X), 1e-7 * np.eye(2)[0]
    assert_allclose(np.diag(covariance := split.covariance(X)), found.mse, 1e-6)
    assert np.linalg.eigvalsh(covariance).min() > -1e-12
    with jax.enable_x64(True):
        assert_allclose(split.as_jax()(X), [found.mean, found.mse], 1e-4, 1e-10)
    above, below, gradient = split.predict(X + step), split.predict(X - step), split.gradient(X)
    assert_allclose(gradient.mean[:, 0], (above.mean - below.mean) / 2e-7, 1e-3, 1e-2)
    assert_allclose(gradient.mse[:, 0], (above.mse - below.mse) / 2e-7, 1e-3, 1e-2)
    split.save(tmp_path / "model.npz")
    assert gf.load(tmp_path / "model.npz").summary() == split.summary()
    assert_close(predictions(gf.Emulators.combine([split, split]))[..., 1], predictions(split))


@pytest.mark.parametrize("refit", ["warm", "none"])
def test_suggestions_pin_the_border_down(split, refit):
    gp = split
    for _ in range(4):
        X = gp.suggest(3, "mse")
        assert np.abs(height(X)).max() < 0.15 and np.ptp(X, axis=0).max() > 0.2
        gp = gp.update(X, jumping(X), refit)
    assert "jumps" in gp.summary() and errors(gp, jumping).mean() < 0.3 * errors(split, jumping).mean()


def test_a_crowd_at_the_border_does_no_harm(split):
    crowd = 0.5 + np.random.default_rng(0).normal(size=(24, 2)) * np.geomspace(1e-2, 1e-5, 24)[:, None]
    gp = split.update(crowd, jumping(crowd))
    assert errors(gp, jumping).mean() < 1.5 * errors(split, jumping).mean()
    assert_allclose(gp.predict(crowd).mean, jumping(crowd), atol=1e-3)


def test_a_cheap_emulator_may_have_a_jump(split):
    X = runs(6)[0]
    gp = gf.fit_auto(X, 1.1 * jumping(X) + X[:, 0], low=split)
    assert np.median(errors(gp, lambda X: 1.1 * jumping(X) + X[:, 0])) < 0.02
