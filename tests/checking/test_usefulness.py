"""A fit that its own scores show to be useless warns, and advice on a transform does no harm."""

import warnings

import numpy as np
import pytest
from support import runs

import gpjax_fit as gf


def said_by(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gf.FitWarning)
        result = function()
    return result, " ".join(str(one.message) for one in caught)


def ramp(X):
    return np.maximum(0, X.sum(axis=1) - 1) + 1e-6


@pytest.mark.parametrize("options", [{}, {"neighbors": 5}, {"backend": "numpy"}, {"trend": "linear"}])
def test_a_logarithm_that_blows_up_is_named(options):
    X, _ = runs(30)
    with pytest.warns(gf.FitWarning, match="no better than their mean.*Leave out transform="):
        gf.fit(X, ramp(X), transform="log", **options)


def test_a_logarithm_is_advised_only_where_it_helps():
    X, y = runs(30)
    gps, said = said_by(lambda: gf.fit_many(X, np.c_[ramp(X), np.exp(5 * y)]))
    floor, wide = (" ".join(gp.report.notes) for gp in gps)
    assert "decades" in said and 'transform="log"' in wide
    assert 'transform="log"' not in floor and "fit_auto" in floor
    assert gf.fit(X, np.exp(5 * y), transform="log").loo().q2 > gps[1].loo().q2
    assert gf.fit_auto(X, ramp(X)).loo().q2 > 0.95


@pytest.mark.parametrize(
    "options", [{}, {"nugget": "mle"}, {"auto": True}, {"beta": [0, 0]}, {"transform": "log"}]
)
def test_every_fit_that_scores_below_0_warns(options):
    X, _ = runs(30)
    gps, _ = said_by(lambda: gf.fit_many(X, 5 + np.random.default_rng(0).normal(size=(30, 12)), **options))
    useless = [gp for gp in gps if gp.loo().q2 < -0.02]
    assert useless and all(any(one.serious for one in gp._fit.findings) for gp in useless)
