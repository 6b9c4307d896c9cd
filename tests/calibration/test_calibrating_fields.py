"""Calibrating a field."""

import numpy as np
import pytest
import xarray as xr
from calibration_cases import grid, quietly
from scipy import stats
from support import UNIT

import gpjax_fit as gf

TIMES, TRUTH = np.linspace(0, 1, 20), np.array([[0.45, 0.6]])


def curves(X):
    return np.sin(3 * TIMES * (1 + X[:, :1])) * np.exp(-TIMES * X[:, 1:]) + X[:, 1:]


def as_maps(Y):
    """Four rows and five columns, with one cell of land."""
    maps = np.where(np.arange(20) == 7, np.nan, Y).reshape(-1, 4, 5)
    return xr.DataArray(maps, {"lat": np.arange(4.0), "lon": np.arange(5.0)}, ["run", "lat", "lon"])


@pytest.fixture(scope="module")
def field():
    X = gf.maximin_lhd(24, 2)
    return quietly(gf.fit_field, X, as_maps(curves(X)), bounds=UNIT)


def test_a_map_with_land_against_brute_force(field):
    observed, points = as_maps(curves(TRUTH))[0], grid(200)
    posterior, p = gf.calibrate(field, observed.T, 0.05), field.predict(points)
    logs = np.nansum(stats.norm.logpdf(observed.values, p.mean, np.hypot(p.std, 0.05)), axis=(1, 2))
    weights = np.exp(logs - logs.max())
    std = np.sqrt(np.diag(np.cov(points.T, aweights=weights, ddof=0)))
    np.testing.assert_allclose(
        (posterior.draws.mean(axis=0) - np.average(points, 0, weights)) / std, 0, atol=0.1
    )
    np.testing.assert_allclose(posterior.draws.std(axis=0), std, 0.1)
    np.testing.assert_allclose(posterior.predict().mean, observed, atol=0.005)
    assert posterior.suggest(3).shape == (3, 2)
    with pytest.raises(ValueError, match="output 'lat 1, lon 2'"):
        gf.calibrate(field, np.ones((4, 5)), 0.05)


def test_history_matching_goes_by_the_fields_error_bars(field):
    observed = as_maps(curves(TRUTH)).values[0]
    match = gf.history_match(field, observed, 0.003, draws=500)
    p = field.predict(match.draws[:20], include_noise=True)
    expected = np.nanmax(np.abs(p.mean - observed) / np.hypot(p.std, 0.003), axis=(1, 2))
    np.testing.assert_allclose(match.implausibility(match.draws[:20]), expected, 1e-4)
    assert match.implausibility(TRUTH) < 3 and match.share < 1e-3


def test_a_pattern_that_the_basis_lacks_is_named_and_can_be_learnt(field):
    observed = as_maps(curves(TRUTH) + 0.06 * (-1) ** np.arange(20)).values[0]
    with pytest.warns(gf.FitWarning) as caught:
        gf.calibrate(field, observed, 0.01, draws=500)
    assert any("pattern that no run shows" in str(one.message) for one in caught)
    posterior = gf.calibrate(field, observed, 0.01, discrepancy="learn", draws=500)
    low, high = posterior.interval()
    assert (low < TRUTH).all() and (high > TRUTH).all()
    np.testing.assert_allclose(posterior.predict().mean, observed, atol=0.01)


def test_experiments_on_a_field_that_builds_on_a_cheaper_one():
    cheap_runs, runs, conditions = gf.maximin_lhd(24, 2), gf.maximin_lhd(5, 2), [0.2, 0.5, 0.8]
    cheap = quietly(gf.fit_field, cheap_runs, 0.9 * curves(cheap_runs) + 0.3, bounds=UNIT)
    field = quietly(gf.fit_field, runs, curves(runs), low=cheap)
    observed = curves(np.column_stack([conditions, [0.6] * 3]))
    low, high = quietly(gf.calibrate, field, observed, 0.02, conditions={0: conditions}, draws=500).interval()
    assert low < 0.6 < high < low + 0.05


def test_the_samplers_moments_are_those_of_predict(field):
    points, cells = grid(25), np.array([0, 5, 19])
    found, expected = field._joint(cells).predict(points), field.predict(points, include_noise=True)
    np.testing.assert_allclose(found.mean, expected.mean.reshape(-1, 20)[:, cells], atol=1e-7)
    np.testing.assert_allclose(found.gain, expected.std.reshape(-1, 20)[:, cells], 1e-3, 1e-8)
