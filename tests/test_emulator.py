"""Predictions and what else an emulator offers, against a dense textbook computation."""

import copy
import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from support import correlation, new_points, runs, smooth, textbook, trend_terms

import gpjax_fit as gf
from gpjax_fit import simulators

LOW, WIDTH = np.array([-3.0, 10.0]), np.array([5.0, 40.0])
MODELS = {
    "paper": {},
    "with a nugget": {"beta": [-0.3, -0.5], "nug_thres": 12},
    "quadratic": {"trend": "quadratic"},
    "linear, estimated nugget": {"trend": "linear", "nugget": "mle"},
    "known noise": {"noise": np.linspace(0.01, 0.2, 24)},
}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    X, y = runs()
    options = MODELS[request.param]
    noise = 0.3 * np.random.default_rng(0).standard_normal(24) * ("nugget" in options or "noise" in options)
    return gf.fit(LOW + WIDTH * X, 50 + 4 * y + noise, **options)


def test_prediction_covariance_and_trend_are_the_textbooks(model):
    points = LOW + WIDTH * new_points()
    mean, covariance, mu = textbook(model, points)
    p = model.predict(points)
    np.testing.assert_allclose(p.mean, mean, 1e-7)
    np.testing.assert_allclose(p.mse, np.diag(covariance), 1e-4)
    np.testing.assert_allclose(p.std**2, p.mse)
    np.testing.assert_allclose(model.covariance(points), covariance, 1e-4, 1e-9 * model.sigma2)
    np.testing.assert_allclose(np.atleast_1d(model.mu), mu, 1e-5, 1e-7)


def test_the_fit_maximises_the_textbook_likelihood(model):
    U, F, n = (
        (model.X - model.bounds[:, 0]) / np.ptp(model.bounds, axis=1),
        trend_terms(model.trend, model.X),
        24,
    )

    def deviance(beta, delta, sigma2):
        K = sigma2 * (correlation(model.corr, beta, U, U) + delta * np.eye(n))
        K += 0 if model.noise is None else np.diag(model.noise)
        r = model.y - F @ np.linalg.solve(F.T @ np.linalg.solve(K, F), F.T @ np.linalg.solve(K, model.y))
        return np.linalg.slogdet(K)[1] + r @ np.linalg.solve(K, r) + n * np.log(n) - n

    assert deviance(model.beta, model.delta, model.sigma2) == pytest.approx(model.deviance, abs=1e-4)
    free = [model.report[0].reason != "given", model.nugget == "mle"]

    def moved(x):
        return deviance(
            model.beta + x[:2] * free[0], model.delta * 10 ** (x[2] * free[1]), model.sigma2 * 10 ** x[3]
        )

    nearby = optimize.minimize(moved, np.zeros(4), method="Powell", bounds=[(-0.02, 0.02)] * 4)
    assert nearby.fun > model.deviance - 1e-2 or (model.delta > 0 and not free[1] and free[0])


def test_leave_one_out_equals_brute_force(model):
    left_out = [textbook(model, model.X[[i]], np.arange(24) != i) for i in range(24)]
    mean, variance = (np.array([part[k].item() for part in left_out]) for k in (0, 1))
    variance += model.delta * model.sigma2 * (model.nugget == "mle") + (
        0 if model.noise is None else model.noise
    )
    loo = model.loo()
    np.testing.assert_allclose(loo.mean, mean, 1e-7)
    np.testing.assert_allclose(loo.std**2, variance, 1e-4)
    np.testing.assert_allclose(loo.residuals, (model.y - mean) / np.sqrt(variance), 1e-3, 1e-4)
    assert loo.rmse == pytest.approx(np.sqrt(np.mean((model.y - mean) ** 2)), rel=1e-5)
    assert loo.q2 == pytest.approx(1 - np.mean((model.y - mean) ** 2) / np.var(model.y))


def test_gradients_are_in_the_users_units(model):
    points = LOW + WIDTH * new_points(5)
    gradient = model.gradient(points)
    for k, step in enumerate(np.diag(1e-4 * WIDTH)):
        up, down = model.predict(points + step), model.predict(points - step)
        np.testing.assert_allclose(gradient.mean[:, k], (up.mean - down.mean) / (2 * step[k]), 1e-4, 1e-6)
        np.testing.assert_allclose(gradient.mse[:, k], (up.mse - down.mse) / (2 * step[k]), 1e-3, 1e-7)


def test_known_noise_agrees_with_scikit_learn():
    X, y = runs()
    gp = gf.fit(X, y, noise=0.02)
    # A huge constant term is the flat prior on the mean.
    kernel = kernels.ConstantKernel(gp.sigma2) * kernels.RBF(
        (2 * 10**gp.beta) ** -0.5
    ) + kernels.ConstantKernel(1e7)
    peer = GaussianProcessRegressor(kernel, alpha=0.02 + gp.delta * gp.sigma2, optimizer=None).fit(X, y)
    p = gp.predict(new_points())
    np.testing.assert_allclose([p.mean, p.std], peer.predict(new_points(), return_std=True), 0, 1e-5)
    np.testing.assert_allclose(gp.predict(new_points(), include_noise=True).mse, p.mse + 0.02)


def test_the_estimated_nugget_finds_the_noise_and_respects_the_bound():
    X, y = runs(32)
    noisy = gf.fit(X, y + 0.1 * np.random.default_rng(1).standard_normal(32), trend="linear", nugget="mle")
    assert 0.05 < np.sqrt(noisy.delta * noisy.sigma2) < 0.2
    extra = noisy.predict(include_noise=True).mse - noisy.predict().mse
    np.testing.assert_allclose(extra, noisy.delta * noisy.sigma2)
    exact = gf.fit(X, np.exp(X[:, 0] * X[:, 1]), trend="linear", nugget="mle")
    assert exact.delta >= (1 - 1e-5) * gf.nugget_lower_bound(gf.correlation_matrix(X, exact.beta)) > 0


def test_noise_per_run_cannot_be_included():
    with pytest.raises(ValueError, match="one per run"):
        gf.fit(*runs(), noise=np.linspace(0.01, 0.2, 24)).predict(include_noise=True)


def test_iterations_follow_the_papers_weights():
    X, y = runs()
    gp, points = gf.fit(X, y, beta=[0.3, 0.3], nug_thres=8), new_points()
    K, r = (
        correlation(gp.corr, gp.beta, X, X) + gp.delta * np.eye(24),
        correlation(gp.corr, gp.beta, X, points),
    )
    T = sum(gp.delta ** (k - 1) * np.linalg.matrix_power(K, -k) for k in range(1, 5))
    C = T @ (r + (1 - T.sum(axis=0) @ r) / T.sum())
    p = gp.predict(points, iterations=4)
    np.testing.assert_allclose(p.mean, y @ C, 1e-8)
    np.testing.assert_allclose(p.mse, gp.sigma2 * (1 - 2 * np.sum(C * r, 0) + np.sum(C * (K @ C), 0)), 1e-7)
    errors = [np.abs(gp.predict(iterations=m).mean - y).max() for m in (1, 4, 40)]
    assert errors == sorted(errors, reverse=True)


def test_chunks_join_up(gp):
    points = new_points(10_001)
    whole = gp.predict(points)
    np.testing.assert_allclose(whole.mean[-3:], gp.predict(points[-3:]).mean, 1e-9)
    assert np.abs(whole.mean - smooth(points)).mean() < 0.02
    assert gp.predict(np.empty((0, 2))).mean.shape == (0,)
    assert gp.predict([0.5, 0.5]).mean.shape == (1,)


def test_samples_have_the_covariance_even_when_it_is_singular(gp):
    points = np.vstack([new_points(3), new_points(3), gp.X[:1]])
    draws, covariance = gp.sample(points, 40_000, seed=1), gp.covariance(points)
    assert draws.shape == (40_000, 7)
    np.testing.assert_allclose(np.cov(draws.T), covariance, 0, 0.03 * covariance.max())
    np.testing.assert_allclose(
        draws.mean(axis=0), gp.predict(points).mean, 0, 0.03 * np.sqrt(covariance.max())
    )
    np.testing.assert_allclose(draws[:, 6], gp.y[0], 0, 1e-5)
    np.testing.assert_array_equal(gp.sample(points, 2, seed=1), gp.sample(points, 2, seed=1))


def test_sobol_indices_of_ishigami():
    X = gf.maximin_lhd(200, 3)
    found = gf.fit(2 * np.pi * X - np.pi, simulators.ishigami(X), search="fast").sensitivity()
    np.testing.assert_allclose(found.first_order, [0.3139, 0.4424, 0], 0, 0.02)
    np.testing.assert_allclose(found.total, [0.5576, 0.4424, 0.2437], 0, 0.02)


def test_sobol_indices_of_one_input():
    X = gf.maximin_lhd(25, 1)
    found = gf.fit(X, simulators.log_sine(X)).sensitivity()
    np.testing.assert_allclose([found.first_order, found.total], 1, 0.01)


def test_summary_shows_the_papers_facts(gp):
    text = gp.summary(digits=3)
    for fact in (
        "n = 24",
        "d = 2",
        "power = 2",
        f"{gp.beta[0]:.3g}",
        f"sigma^2_hat: {gp.sigma2:.3g}",
        "parameter: 20",
    ):
        assert fact in text
    assert "delta_lb(beta_hat)" in str(gp)
    assert str(gp) == gp.summary(4)


def test_it_is_immutable_and_picklable(gp):
    X, y = runs()
    own = gf.fit(X, y)
    X[:], y[:] = 0, 0
    for one in (own, pickle.loads(pickle.dumps(gp)), copy.deepcopy(gp)):
        np.testing.assert_array_equal(one.predict(new_points()).mean, gp.predict(new_points()).mean)
        with pytest.raises(AttributeError, match="immutable"):
            one.beta = 0
        for array in (one.X, one.y, one.beta, one.bounds, one.report[0].last):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_frames_are_matched_by_name(gp):
    frame = pd.DataFrame(gp.X, columns=["a", "b"])
    named = gf.fit(frame, pd.Series(gp.y, name="out"))
    assert (named.input_names, named.output_name) == (("a", "b"), "out")
    later = frame[["b", "a"]].assign(label="text")
    np.testing.assert_array_equal(named.predict(later).mean, gp.predict().mean)
    np.testing.assert_array_equal(named.predict(frame[["b", "a"]].iloc[3]).mean, gp.predict().mean[[3]])
    with pytest.raises(ValueError, match="no column 'b'"):
        named.predict(frame.rename(columns={"b": "c"}))


def test_any_array_like_is_taken(gp):
    assert gf.fit(gp.X.tolist(), gp.y[:, None]).deviance == gp.deviance
    assert gp.predict(jnp.asarray(gp.X)).mean.dtype == np.float64


def test_bounds():
    X, y = runs()
    assert gf.fit(X, y).bounds.tolist() == [[0, 1], [0, 1]]
    narrow = X * [0.4, 3]
    np.testing.assert_array_equal(gf.fit(narrow, y).bounds.T, [narrow.min(axis=0), narrow.max(axis=0)])
    np.testing.assert_allclose(gf.fit(narrow, y, bounds=[[0, 0.4], [0, 3]]).beta, gf.fit(X, y).beta, 0, 1e-6)


def test_the_numpy_backend_agrees_and_refuses_the_rest(gp):
    reference = gf.fit(gp.X, 3 * gp.y + 1, backend="numpy")
    same = gf.fit(gp.X, 3 * gp.y + 1, beta=reference.beta)
    np.testing.assert_allclose(reference.beta, gp.beta, 0, 2e-3)
    for name in ("mu", "sigma2", "delta", "deviance"):
        assert getattr(reference, name) == pytest.approx(getattr(same, name), rel=1e-6)
    ours, theirs = same.predict(new_points()), reference.predict(new_points())
    np.testing.assert_allclose([ours.mean, ours.mse], [theirs.mean, theirs.mse], 1e-5)
    for options in ({"search": "fast"}, {"trend": "linear"}, {"nugget": "mle"}, {"noise": 0.1}):
        with pytest.raises(ValueError, match='use backend="jax"'):
            gf.fit(gp.X, gp.y, backend="numpy", **options)
    for call in (reference.loo, reference.suggest, lambda: reference.update([0.5, 0.5], 1.0)):
        with pytest.raises(ValueError, match='backend="jax"'):
            call()
