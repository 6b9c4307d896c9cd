"""A set with more outputs than runs, whose own error outweighs that of the measurements."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import gpjax_fit as gf
from gpjax_fit.calibration.problem import read_problem

pytestmark = pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")


def simulator(X):
    slopes = np.random.default_rng(0).normal(0, 6, (2, 30))
    return np.sin(X @ slopes + np.arange(30))


def test_where_the_emulators_error_is_all_that_counts_the_inflation_tempers_the_likelihood():
    X = gf.maximin_lhd(12, 2)
    emulators = gf.fit_many(X, simulator(X), bounds=[[0, 1]] * 2, auto=True)
    observed, Z = simulator(np.array([[0.3, 0.6]]))[0], np.random.default_rng(1).standard_normal((20, 2))
    problem = read_problem(emulators, observed, 1e-12, None, None, None)
    found, expected = problem.selection.moments(problem.unknowns.at(Z)), []
    loadings = problem.selection.loadings
    for mean, std, rest in zip(found.mean, found.gain, found.diagonal, strict=True):
        normal = multivariate_normal(cov=loadings.T @ loadings + np.diag(rest))
        expected.append((normal.logpdf((observed - mean) / std) - np.log(std).sum()) / problem.inflation)
    assert problem.inflation > 10 and np.ptp(expected) > 1
    assert np.ptp(problem.log_likelihood(Z) - expected) < 1e-6 * np.ptp(expected)
