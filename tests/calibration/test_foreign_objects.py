"""Observations from xarray, priors from the corners of scipy.stats, and names that ArviZ reserves."""

import warnings

import numpy as np
import pytest
import xarray as xr
from calibration_cases import SLOPES, quietly
from scipy import special, stats

import gpjax_fit as gf
from gpjax_fit.calibration.unknowns import Unknowns


def test_a_labelled_array_of_observations_is_matched_by_name():
    X = gf.maximin_lhd(30, 2)
    Y = xr.DataArray(X @ SLOPES, {"output": list("uvw")}, ("run", "output"))
    gps = quietly(gf.fit_many, X, Y, search="fast", trend="linear")
    observed, sd = Y[3], Y[3].copy(data=[0.02, 0.05, 0.03])
    plain = quietly(gf.calibrate, gps, observed.values, sd.values)
    np.testing.assert_array_equal(quietly(gf.calibrate, gps, observed[::-1], sd[::-1]).draws, plain.draws)


def unknown(prior):
    """An input from 2 to 5, with this prior."""
    X = 2 + 3 * gf.maximin_lhd(30, 2)
    gp = quietly(gf.fit, X, X[:, 0], bounds=[[2, 5]] * 2, beta=[0, 0])
    return Unknowns([gp._fit.runs.design], [0], {0: prior})


@pytest.mark.parametrize(
    "prior",
    [stats.hypergeom(30, 12, 6), stats.logser(0.6), stats.rv_discrete(values=([1, 3, 4], [0.2, 0.3, 0.5]))()],
)
def test_a_discrete_prior_has_its_own_weights_within_the_region(prior):
    draws = unknown(prior).at(special.ndtri(np.arange(0.5, 1000) / 1000)[:, None])
    values = np.arange(2, 6)
    weights = prior.pmf(values)
    np.testing.assert_allclose((draws == values).mean(axis=0), weights / weights.sum(), atol=0.002)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (stats.rv_discrete(values=([2, 3, 3.25], [0.3, 0.4, 0.3]))(), "not whole numbers"),
        (stats.poisson(2, loc=0.5), "not whole numbers"),
        (stats.vonmises(2), "circular"),
    ],
)
def test_a_prior_that_cannot_be_followed_is_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        unknown(prior)


def test_arviz_keeps_unknowns_that_are_named_like_its_dimensions():
    with warnings.catch_warnings(action="ignore"):  # it announces its next release on being imported
        pytest.importorskip("arviz")
    X = xr.DataArray(gf.maximin_lhd(30, 2), {"input": ["draw", "chain"]}, ("run", "input"))
    gps = quietly(gf.fit_many, X, X.values @ SLOPES, search="fast", trend="linear")
    posterior = quietly(gf.calibrate, gps, [0.4, 0.6] @ SLOPES, 0.02)
    data = posterior.to_arviz().posterior
    np.testing.assert_allclose(
        [data[name].mean() for name in ("draw_", "chain_")], posterior.draws.mean(axis=0), atol=0.003
    )
