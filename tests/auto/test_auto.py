"""Choosing the model from the data."""

import math

import numpy as np
import pytest
from gpjax_fit.auto.trials import Trial
from support import compilations, new_points, runs, textbook

import gpjax_fit as gf
from gpjax_fit.auto import scoring

X, Y = runs(32)
POINTS = new_points(500)


def error(gp, f):
    return np.sqrt(np.mean((gp.predict(POINTS).mean - f(POINTS)) ** 2))


def test_a_very_smooth_output_gets_a_higher_threshold():
    def f(X):
        return np.exp(X[:, 0] - X[:, 1] / 2)

    gp = gf.fit_auto(X, f(X))
    assert (gp.corr, gp.nugget) == (gf.Gaussian(), "lower_bound")
    assert gp.nug_thres > 20
    assert error(gp, f) < error(gf.fit(X, f(X)), f) / 5


def test_a_kinked_output_gets_a_rough_family():
    def f(X):
        return np.abs(X[:, 0] - 0.3) + np.abs(X[:, 1] - 0.6)

    gp = gf.fit_auto(X, f(X))
    assert isinstance(gp.corr, gf.Matern)
    assert error(gp, f) < error(gf.fit(X, f(X)), f)


def test_noise_gets_an_estimated_nugget():
    fits = [gf.fit_auto(X, Y + noise) for noise in 0.1 * np.random.default_rng(0).standard_normal((6, 32))]
    found = [math.sqrt(gp.delta * gp.sigma2) for gp in fits if gp.nugget == "mle"]
    assert len(found) >= 4, "on 32 runs a rough family sometimes explains noise as well"
    assert 0.07 < np.median(found) < 0.14


def test_the_report_and_the_winner_are_true_to_fit(tmp_path):
    gf.fit_auto(X, Y**2)
    with compilations() as compiled:
        gp = gf.fit_auto(X, Y)
    assert compiled == []
    rows = gp.report.selection.candidates
    assert [len({row[key] for row in rows}) for key in ("corr", "trend", "nugget", "nug_thres")] == [
        4,
        3,
        2,
        3,
    ]
    assert (rows[0]["score"], rows[0]["trend"], rows[0]["nug_thres"]) == (0, gp.trend, gp.nug_thres)
    assert rows[0]["loo_rmse"] == pytest.approx(gp.loo().rmse, rel=1e-2)
    assert gp.report.selection.reason in str(gp)

    same = gf.fit(X, Y, beta=gp.beta, corr=gp.corr, trend=gp.trend, nugget=gp.nugget, nug_thres=gp.nug_thres)
    assert gp.deviance == pytest.approx(same.deviance, abs=1e-2)
    assert 1 < gp.sigma2 / same.sigma2 < 3
    np.testing.assert_allclose(gp.predict(POINTS).mean, textbook(gp, POINTS)[0], 0, 1e-5)
    assert gp.update(X[:0], [], "none").sigma2 == pytest.approx(gp.sigma2, rel=1e-3), "the widening stays"
    gp.save(tmp_path / "auto.npz")
    assert gf.load(tmp_path / "auto.npz").report.selection == gp.report.selection


@pytest.mark.filterwarnings("ignore:The fit learnt nothing")
def test_pure_noise_earns_no_trend():
    noise = np.random.default_rng(0).standard_normal((5, 32))
    assert [gf.fit_auto(X, y).trend for y in noise] == ["constant"] * 5


def test_repeats_do_not_fool_the_cross_validation():
    twice = gf.fit_auto(np.vstack([X, X]), np.append(Y, Y))
    assert twice.report.selection == gf.fit_auto(X, Y).report.selection


@pytest.mark.parametrize(("y", "trend"), [(np.ones(32), "constant"), (X @ [1.0, -2.0], "linear")])
def test_an_exact_trend_needs_no_comparison(y, trend):
    gp = gf.fit_auto(X, y)
    assert (gp.trend, gp.status) == (trend, "constant")
    assert "exactly" in gp.report.selection.reason


@pytest.mark.filterwarnings("ignore:The fit learnt nothing")
def test_too_few_runs_keep_the_papers_model():
    assert "too few" in gf.fit_auto(X[:5], Y[:5]).report.selection.reason
    with pytest.raises(ValueError, match="no run that is not NaN"):
        gf.fit_auto(X, Y * np.nan, missing="drop")


def test_a_candidate_that_round_off_moves_is_set_aside(gp):
    sound, shaky = (Trial(gp._record, np.full(24, 1e-3), moved, 1.0) for moved in (1e-5, 1e-3))
    assert scoring.score(sound) < scoring.score(shaky) == math.inf
    assert scoring.explain([sound, shaky], sound)["candidates"][1]["score"] == "round-off"
