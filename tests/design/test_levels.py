"""What is learnt of a categorical input's levels, from few runs, on either mapping, and as runs arrive."""

import numpy as np
import pytest

import gpjax_fit as gf

pytestmark = pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")

INPUTS = {"x": gf.Real(0, 1), "kind": gf.Categorical(range(12))}
POINTS = gf.initial_design(240, INPUTS, seed=9)


def curves(X, outputs):
    """A wave for each output, with a phase for each level."""
    phases = np.random.default_rng(0).uniform(0, 3, (12, outputs))
    return np.cos(9 * X[:, :1] + phases[X[:, 1].astype(int)])


def test_error_bars_mostly_hold_on_a_first_design_with_under_three_runs_for_a_level():
    """The waves are twice as long as an even step between a level's runs, which would hide them."""
    covered = []
    for seed in range(3):
        X = gf.initial_design(32, INPUTS, seed)
        p = gf.fit_many(X, curves(X, 12), inputs=INPUTS, search="fast").predict(POINTS)
        covered.append(np.abs(p.mean - curves(POINTS, 12)) < 2 * p.std)
    assert np.mean(covered) > 0.75


def test_warm_updates_end_where_a_fresh_fit_does():
    X = gf.initial_design(32, INPUTS)
    Y = curves(X, 12)
    gps = gf.fit_many(X[:24], Y[:24], inputs=INPUTS, search="fast")
    for k in range(24, 32):
        gps = gps.update(X[k : k + 1], Y[k : k + 1])
    assert np.median(gps.deviance - gf.fit_many(X, Y, inputs=INPUTS, search="fast").deviance) < 0.5


def test_both_mappings_give_each_output_its_solo_fit(monkeypatch):
    X = gf.initial_design(32, INPUTS)
    Y = curves(X, 12)
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "cpu")
    alone = [gf.fit(X, y, inputs=INPUTS, search="fast") for y in Y.T]
    for mapping in ("cpu", "wide"):
        monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
        gps = gf.fit_many(X, Y, inputs=INPUTS, search="fast")
        np.testing.assert_allclose(gps.deviance, [gp.deviance for gp in alone], 0, 0.01)
        means = np.column_stack([gp.predict(POINTS).mean for gp in alone])
        np.testing.assert_allclose(gps.predict(POINTS).mean, means, 0, 0.01)
