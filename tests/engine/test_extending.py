"""`refit="none"` by extending the last factor equals a fit afresh at the same beta."""

import numpy as np
import pytest
from support import new_points, runs, smooth

import gpjax_fit as gf
from gpjax_fit.engine import extending


def assert_rebuilt(gp, **options):
    fresh = gf.fit(gp.X, gp.y, beta=gp.beta, bounds=gp.bounds, **options)
    for name in ("deviance", "mu", "sigma2", "delta"):
        np.testing.assert_allclose(getattr(gp, name), getattr(fresh, name), rtol=1e-5, err_msg=name)
    points = np.vstack([new_points(5), [1.5, 0.5]])
    ours, theirs = gp.predict(points), fresh.predict(points)
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=1e-6)
    np.testing.assert_allclose(ours.mse, theirs.mse, rtol=1e-4)
    np.testing.assert_array_equal(ours.outside, theirs.outside)
    assert str(gp.report) == str(fresh.report)


@pytest.mark.parametrize("corr", [gf.Gaussian(), gf.Matern(2.5), gf.PowerExponential(1.95)])
def test_new_runs_extend_the_factor_without_a_compiled_call(corr, monkeypatch):
    X = runs(28)[0]
    y = 1e3 + 50 * smooth(X)
    gp = gf.fit(X[:22], y[:22], beta=[0.8, 0.8], corr=corr).update(X[22], y[22], "none")
    with monkeypatch.context() as patch:
        patch.setattr(extending, "_factorised", None)
        patch.setattr("gpjax_fit.emulator.solve", None)
        gp = gp.update(X[23], y[23], "none").update(X[24:], y[24:], "none")
    assert gp.delta == 0
    assert_rebuilt(gp, corr=corr)


def test_the_nugget_switches_on_as_runs_crowd():
    X = runs(32)[0]
    gp, deltas = gf.fit(X[:17], smooth(X[:17]), beta=[0.0, 0.0]), []
    for x in X[17:]:
        gp = gp.update(x, smooth(x[None]), "none")
        deltas.append(gp.delta)
        assert_rebuilt(gp)
    assert deltas[0] == 0 < deltas[-1]


def test_an_update_leaves_its_parent_as_it_was():
    X = runs(24)[0]
    parent = gf.fit(X[:22], smooth(X[:22]), beta=[0.8, 0.8]).update(X[22], smooth(X[22:23]), "none")
    before = parent.predict(new_points(3))
    parent.update(X[23], smooth(X[23:]), "none")
    np.testing.assert_array_equal(parent.predict(new_points(3)).mean, before.mean)


def test_repeats_count_once_and_a_failure_is_still_warned_of():
    X = runs(24)[0]
    gp = gf.fit(X[:23], smooth(X[:23]), beta=[0.8, 0.8])
    assert gp.update(X[3], gp.y[3], "none").deviance == pytest.approx(gp.deviance)
    with pytest.warns(gf.FitWarning, match="contradict row 23"):
        gp.update(X[23], -999.0, "none")
