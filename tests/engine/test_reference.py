"""The NumPy reference, against R GPfit's values, finite differences and dense formulas."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import gamma, kv
from threadpoolctl import threadpool_limits

from gpjax_fit.engine import reference
from gpjax_fit.model.families import Gaussian, Matern, PowerExponential
from gpjax_fit.search.lhd import maximin_lhd
from gpjax_fit.simulators import franke

CASES = json.loads((Path(__file__).parents[1] / "data" / "gpfit_cases.json").read_text())
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['problem']}-{len(case['y'])}")
X = maximin_lhd(20, 2)
y = franke(X)


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    with threadpool_limits(1):
        yield


def data(case):
    described = case["corr"]
    corr = Matern(described["nu"]) if described["type"] == "matern" else PowerExponential(described["power"])
    return np.array(case["X"]), np.array(case["y"]), corr


def search(X, y, corr, nug_thres=20, **changes):
    d = X.shape[1]
    options = {
        "box": (-2 - np.log10(d), np.log10(500 / d)),
        "control": (200 * d, 80 * d, 2 * d),
        "maxit": 100,
        "extra_starts": np.empty((0, d)),
        "seed": 0,
    }
    return reference.search(X, y, corr, nug_thres, **options | changes)


@each_case
def test_deviance_and_nugget_equal_rs(case):
    found = np.array([reference.evaluate(np.array(b), *data(case), case["nug_thres"]) for b in case["betas"]])
    np.testing.assert_allclose(found[:, 0], case["deviances"], rtol=0, atol=1e-4)
    np.testing.assert_allclose(found[:, 1], case["deltas"], rtol=1e-4, atol=1e-13)


@each_case
def test_predictions_equal_rs(case):
    fit, beta, Xnew = case["fit"], np.array(case["fit"]["beta"]), np.array(case["xnew"])
    _, delta, _, sigma2 = reference.evaluate(beta, *data(case), case["nug_thres"])
    assert sigma2 == pytest.approx(fit["sigma2"], rel=1e-5)
    mean, mse = reference.predict(Xnew, beta, delta, *data(case), 1)
    iterated, _ = reference.predict(Xnew, beta, delta, *data(case), 5)
    np.testing.assert_allclose(mean, fit["mean"], rtol=0, atol=1e-7 * np.ptp(case["y"]))
    np.testing.assert_allclose(iterated, fit["mean_5_iterations"], rtol=0, atol=1e-7 * np.ptp(case["y"]))
    if delta == 0:  # with a nugget, R's formula is not the paper's
        rounding = np.exp(case["nug_thres"]) * np.finfo(float).eps  # times the largest condition number
        np.testing.assert_allclose(mse, fit["mse"], rtol=1e-5, atol=rounding * sigma2)


@each_case
def test_the_optimum_is_no_worse_than_rs(case):
    runs, _ = search(*data(case), case["nug_thres"])
    assert min(run.deviance for run in runs) <= case["fit"]["deviance"] + 0.01


@pytest.mark.parametrize(
    "corr", [Gaussian(), PowerExponential(1.2), *map(Matern, (0.5, 0.7, 1, 2.2, 3.5))], ids=repr
)
@pytest.mark.parametrize(("beta", "nug_thres", "nugget"), [([0.9, 0.6], 20, False), ([-0.3, 0.1], 4, True)])
def test_gradient_equals_finite_differences(corr, beta, nug_thres, nugget):
    beta, step = np.array(beta), 1e-5

    def deviance(at):
        return reference.evaluate(at, X, y, corr, nug_thres)[0]

    assert (reference.evaluate(beta, X, y, corr, nug_thres)[1] > 0) == nugget
    value, gradient = reference.deviance_and_gradient(beta, X, y, corr, nug_thres)
    assert value == deviance(beta)
    differences = [(deviance(beta + h) - deviance(beta - h)) / (2 * step) for h in step * np.eye(2)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5)


@pytest.mark.parametrize("corr", [Gaussian(), *map(Matern, (0.3, 0.5, 2, 50.5))], ids=repr)
@pytest.mark.parametrize("level", [-10.0, 0.0, 3.0, 10.0])
def test_gradient_is_finite_at_repeated_runs_and_tied_eigenvalues(corr, level):
    twice = np.vstack([X, X]), np.tile(y, 2)
    value, gradient = reference.deviance_and_gradient(np.full(2, level), *twice, corr, 20)
    assert np.isfinite([value, *gradient]).all()


def test_chunked_matern_prediction_with_a_nugget_equals_the_bordered_system(monkeypatch):
    nu, beta, delta, Xnew = 4.5, np.array([0.3, 0.1]), 1e-3, maximin_lhd(7, 2, seed=1)

    def correlation(A):
        z = np.maximum(2 * np.sqrt(nu) * 10**beta * np.abs(X[:, None] - A), 1e-12)
        return np.prod(z**nu * kv(nu, z) / (gamma(nu) * 2 ** (nu - 1)), axis=2)

    bordered = np.block([[correlation(X) + delta * np.eye(20), np.ones((20, 1))], [np.ones(20), 0]])
    targets = np.vstack([correlation(Xnew), np.ones(7)])
    weights = np.linalg.solve(bordered, targets)
    sigma2 = y @ np.linalg.solve(bordered, np.append(y, 0))[:20] / 20
    monkeypatch.setattr(reference, "CHUNK_DISTANCES", 3 * X.size)
    mean, mse = reference.predict(Xnew, beta, delta, X, y, Matern(nu), 1)
    np.testing.assert_allclose(mean, y @ weights[:20], rtol=1e-8)
    np.testing.assert_allclose(mse, sigma2 * (1 - np.sum(weights * targets, axis=0)), rtol=1e-7)


def test_search_reports_every_start():
    extra = np.array([[0.5, 1.5]])
    runs, others = search(X, y, Gaussian(), control=(40, 20, 3), extra_starts=extra)
    assert len(runs) == 3 + 1 + 1 and others >= 40 + 3
    assert runs[3].first[0] == runs[3].first[1]
    assert np.array_equal(runs[4].first, extra[0])
    for run in runs:
        assert run.deviance == pytest.approx(reference.evaluate(run.last, X, y, Gaussian(), 20)[0])


def test_search_says_when_it_ran_out_of_iterations():
    runs, _ = search(X, y, Gaussian(), control=(10, 5, 2), maxit=1)
    assert runs[0].reason == "maxit"


def test_search_survives_a_threshold_beyond_float64():
    runs, _ = search(X, y, Gaussian(), nug_thres=60, control=(40, 20, 3))
    assert np.isfinite(min(run.deviance for run in runs))


def test_a_design_with_too_many_distances_is_refused():
    with pytest.raises(ValueError, match='backend="jax"'):
        reference.evaluate(np.zeros(100), np.zeros((5000, 100)), np.zeros(5000), Gaussian(), 20)
