"""Noise that is known up to a factor."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from support import correlation, new_points

import gpjax_fit as gf
from gpjax_fit.cli import main
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model import deviance
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.sklearn import GPRegressor

UNIT, FACTOR, POINTS = [[0, 1]] * 2, 0.04, new_points()
OPTIONS = {"bounds": UNIT, "search": "fast"}


def truth(X):
    return np.sin(3 * X[:, 0]) + X[:, 1] ** 2


def sampled(n, seed=0):
    """Runs that are each the mean of 1, 10 or 100 samples."""
    rng = np.random.default_rng(seed)
    X, shape = rng.random((n, 2)), 1 / rng.choice([1, 10, 100], n)
    return X, truth(X) + np.sqrt(FACTOR * shape) * rng.normal(size=n), shape


X, Y, SHAPE = sampled(30)


@pytest.fixture(scope="module")
def gp():
    return gf.fit(X, Y, noise_shape=SHAPE, **OPTIONS)


def factor(gp, shape=SHAPE):
    assert_allclose(gp.noise / shape, gp.noise[0] / shape[0])
    return gp.noise[0] / shape[0]


def test_the_fit_maximises_the_likelihood(gp):
    def profile(x):
        K = correlation(gf.Gaussian(), x[:2], X, X) + np.diag(10 ** x[2] * SHAPE)
        ones = np.linalg.solve(K, np.ones(len(X)))
        residual = Y - ones @ Y / ones.sum()
        Q = residual @ np.linalg.solve(K, residual)
        return np.linalg.slogdet(K)[1] + len(X) * np.log(Q), 10 ** x[2] * Q / len(X)

    best = minimize(lambda x: profile(x)[0], [0, 0, -1], method="Nelder-Mead", tol=1e-9)
    assert gp.deviance == pytest.approx(best.fun, abs=0.01)
    assert factor(gp) == pytest.approx(profile(best.x)[1], rel=0.03)
    assert_allclose(gp.beta, best.x[:2], 0, 0.03)
    assert f"{factor(gp):.4g} times its shape" in gp.summary()


def test_the_gradient_equals_differences():
    spec = ModelSpec(gf.Gaussian(), (0, 0), known_noise=True, box_cox=True, relative_noise=True)
    spec, x, ones = replace(spec, trace_bound=True), np.array([0.2, -0.1, 0.8, 0.6]), np.ones(len(X))
    problem = deviance.Problem(X.T, ones[None], Y - Y.mean(), SHAPE, ones, np.exp(30.0), np.float64(0.5))
    with computing():
        evaluate = jax.jit(lambda x: deviance.derivatives(spec, problem, x))
        values = np.array(
            [[evaluate(x + s * h).estimates.deviance for s in (1, -1)] for h in 1e-5 * np.eye(4)]
        )
        assert_allclose(evaluate(x).gradient, values @ [1, -1] / 2e-5, 1e-6)


def test_only_the_shape_matters(gp):
    scaled = gf.fit(X, 1e3 * Y, noise_shape=1e-9 * SHAPE, **OPTIONS)
    assert_allclose(scaled.noise, 1e6 * gp.noise, 1e-5)
    known = gf.fit(X, Y, noise=gp.noise, **OPTIONS)
    assert_array_equal(known.predict(POINTS).mean, gp.predict(POINTS).mean)


def test_an_even_shape_is_an_estimated_nugget():
    even, nugget = gf.fit(X, Y, noise_shape=1, **OPTIONS), gf.fit(X, Y, nugget="mle", **OPTIONS)
    assert even.noise[0] == pytest.approx(nugget.delta * nugget.sigma2, rel=0.03)
    assert even.update([0.5, 0.5], [1.25], "none").noise[-1] == even.noise[0]


def test_a_run_of_shape_zero_is_interpolated():
    exact = np.arange(len(X)) == 3
    gp = gf.fit(X, np.where(exact, truth(X), Y), noise_shape=SHAPE * ~exact, **OPTIONS)
    assert gp.predict(X[3]).mean[0] == pytest.approx(truth(X)[3], abs=1e-4)


def test_nothing_to_estimate():
    assert not gf.fit(X, truth(X), noise_shape=0, **OPTIONS).noise.any()
    with pytest.warns(gf.FitWarning):
        many = gf.fit_many(X, np.c_[Y, 0 * Y + 2, Y * np.nan], noise_shape=SHAPE, missing="drop", **OPTIONS)
    assert list(many.status) == ["ok", "constant", "no_data"] and not many[1].noise.any()


def test_updates_keep_or_estimate_the_factor(gp):
    more, y, shape = sampled(2, 1)
    every = np.append(SHAPE, shape)
    assert factor(gp.update(more, y, "none", noise_shape=shape), every) == factor(gp)
    fresh = gf.fit(np.vstack([X, more]), np.append(Y, y + 0.1), noise_shape=every, **OPTIONS)
    assert factor(fresh, every) != pytest.approx(factor(gp), rel=0.05)
    for refit in ("warm", "full"):
        assert_allclose(gp.update(more, y + 0.1, refit, noise_shape=shape).noise, fresh.noise, 0.02)


def test_a_set_has_a_factor_for_each_output(gp, tmp_path):
    def fit_many(**options):
        return gf.fit_many(X, np.c_[Y, -10 * Y], noise_shape=SHAPE, **OPTIONS, **options)

    with ThreadPoolExecutor(1) as executor:
        sets = [fit_many(executor=executor), *(fit_many(checkpoint=tmp_path) for _ in range(2))]
    for many in sets:
        assert_allclose([factor(one) for one in many], [factor(gp), 100 * factor(gp)], 1e-4)
    with pytest.raises(ValueError, match="other data or options"):
        gf.fit_many(X, np.c_[Y, -10 * Y], noise=SHAPE, checkpoint=tmp_path, **OPTIONS)
    grown = sets[0].update([[0.5, 0.5]], [[1.25, -12.5]], "none", noise_shape=0.5)
    assert grown[1].noise[-1] == pytest.approx(0.5 * factor(sets[0][1]))


def test_files_and_pickles_keep_the_shape(gp, tmp_path):
    gp.save(tmp_path / "m.npz")
    for copy in (gf.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(gp))):
        assert_array_equal(copy.noise, gp.noise)
        assert_array_equal(copy.predict(POINTS).std, gp.predict(POINTS).std)
        assert copy.update([0.5, 0.5], [1.25], "none", noise_shape=2).noise[-1] == pytest.approx(
            2 * factor(gp)
        )


def test_the_regressor_and_the_command_line(gp, tmp_path):
    assert_array_equal(GPRegressor(noise_shape=SHAPE, **OPTIONS).fit(X, Y).emulator_.noise, gp.noise)
    table, model = str(tmp_path / "runs.csv"), str(tmp_path / "m.npz")
    np.savetxt(table, np.c_[X, SHAPE, Y], delimiter=",", header="a,b,v,y", comments="")
    flags = ["--noise-shape", "v", "--save", model, "--folds", "0"]
    assert main(["fit", table, "--target", "y", "--search", "fast", *flags]) == 0
    assert gf.load(model).input_names == ("a", "b")
    assert_allclose(gf.load(model).noise, gp.noise, 0.02)
    np.savetxt(table, [[0.5, 0.5, 2, 1.25]], delimiter=",", header="a,b,v,y", comments="")
    assert main(["update", model, table, "--refit", "none", *flags]) == 0
    assert gf.load(model).noise[-1] == pytest.approx(2 * factor(gp), rel=0.02)


@pytest.mark.parametrize(
    ("fit", "n", "options"),
    [(gf.fit_auto, 120, {}), (gf.fit, 120, {"transform": "log"}), (gf.fit, 1500, {"neighbors": 20})],
    ids=["auto", "log", "neighbors"],
)
def test_the_true_factor_is_found(fit, n, options):
    design, y, shape = sampled(n)
    gp = fit(design, y + 5, noise_shape=shape, bounds=UNIT, **options)
    # The estimate's relative standard error is about √(2 / n).
    assert factor(gp, shape) == pytest.approx(FACTOR, rel=3 * np.sqrt(2 / n))
    assert np.abs(gp.predict(POINTS).mean - truth(POINTS) - 5).mean() < 0.02


def test_mistakes_are_named(gp):
    known = gf.fit(X, Y, noise=SHAPE * FACTOR, **OPTIONS)
    for call, message in [
        (lambda: gf.fit(X, Y, noise=1, noise_shape=1), "noise or noise_shape, not both"),
        (lambda: gf.fit(X, Y, noise_shape=-SHAPE), "noise_shape is negative"),
        (lambda: gf.fit(X, Y, noise_shape=SHAPE * np.nan), "noise_shape holds NaN"),
        (lambda: gf.fit_many(X, np.c_[Y, Y], noise_shape=SHAPE[1:]), "noise_shape has shape"),
        (lambda: gf.fit(X, Y, noise_shape=SHAPE, backend="numpy"), "For noise_shape, use"),
        (lambda: gf.fit(X, 1e200 * Y, noise_shape=SHAPE), "Rescale"),
        (lambda: gp.update(X[:1], Y[:1]), "Pass noise_shape= for the new runs"),
        (lambda: gp.update(X[:1], Y[:1], noise=1), "was given noise_shape="),
        (lambda: known.update(X[:1], Y[:1], noise_shape=1), "was given noise="),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
