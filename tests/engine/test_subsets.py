"""The fast search through a subset ends where the fast search on all the runs does."""

import warnings

import numpy as np
import pytest

import gpjax_fit as gf
from gpjax_fit.engine import subsets

X = np.random.default_rng(1).random((128, 2))


def rippled(X):
    """A quarter of the runs cannot resolve the ripple."""
    return X[:, 0] + X[:, 1] ** 2 + 0.05 * np.sin(25 * X[:, 0])


@pytest.mark.parametrize("f", [gf.simulators.branin, rippled, lambda X: (np.arange(len(X)) == 0) * 1.0])
def test_it_reaches_the_same_deviance(f, monkeypatch):
    warnings.simplefilter("ignore", gf.FitWarning)
    whole = gf.fit(X, f(X), search="fast")
    monkeypatch.setattr(subsets, "LARGE_DESIGN", 100)
    staged = gf.fit(X, f(X), search="fast")
    assert staged.deviance < whole.deviance + 0.1
    assert staged.report.screened != whole.report.screened or np.ptp(f(X)[1:]) == 0


def test_a_batch_equals_its_solo_fits(monkeypatch):
    warnings.simplefilter("ignore", gf.FitWarning)
    monkeypatch.setattr(subsets, "LARGE_DESIGN", 100)
    Y = np.column_stack([gf.simulators.branin(X), rippled(X)])
    solo = [gf.fit(X, y, search="fast").deviance for y in Y.T]
    np.testing.assert_allclose(gf.fit_many(X, Y, search="fast").deviance, solo, atol=1e-3)
