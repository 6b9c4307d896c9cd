"""`refit="none"` by extending the last factor equals a fit afresh at the same beta."""

import numpy as np
import pytest
from support import new_points, runs, smooth

import gpjax_fit as gf
from gpjax_fit.kinds.exact import extending


def assert_rebuilt(gp, **options):
    fresh = gf.fit(gp.X, gp.y, beta=gp.beta, bounds=gp.bounds, **options)
    for name in ("deviance", "mu", "sigma2", "delta"):
        np.testing.assert_allclose(getattr(gp, name), getattr(fresh, name), rtol=1e-5, err_msg=name)
    points = np.vstack([new_points(5), [1.5, 0.5], [1e200, 0.5]])
    ours, theirs = gp.predict(points), fresh.predict(points)
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=1e-6)
    np.testing.assert_allclose(ours.mse, theirs.mse, rtol=1e-4)
    np.testing.assert_array_equal(ours.outside, theirs.outside)
    assert str(gp.report) == str(fresh.report)


@pytest.mark.parametrize("corr", [gf.Gaussian(), gf.Matern(2.5), gf.PowerExponential(1.95)])
def test_new_runs_extend_the_factor_without_a_compiled_call(corr, monkeypatch):
    X = runs(48)[0]
    y = 1e3 + 50 * smooth(X)
    gp = gf.fit(X[:42], y[:42], beta=[1.0, 1.0], corr=corr).update(X[42], y[42], "none")
    with monkeypatch.context() as patch:
        patch.setattr(extending, "_factorised", None)
        patch.setattr("gpjax_fit.emulator.solve", None)
        gp = gp.update(X[43], y[43], "none").update(X[44:], y[44:], "none")
    assert gp.delta == 0
    assert_rebuilt(gp, corr=corr)


def test_the_nugget_switches_on_as_runs_crowd():
    X = runs(52)[0]
    gp, deltas = gf.fit(X[:34], smooth(X[:34]), beta=[0.55, 0.55]), []
    for x in X[34:]:
        gp = gp.update(x, smooth(x[None]), "none")
        deltas.append(gp.delta)
        assert_rebuilt(gp)
    assert deltas[0] == 0 < deltas[-1]


def test_an_update_leaves_its_parent_as_it_was():
    X = runs(44)[0]
    parent = gf.fit(X[:42], smooth(X[:42]), beta=[1.0, 1.0]).update(X[42], smooth(X[42:43]), "none")
    before = parent.predict(new_points(3))
    parent.update(X[43], smooth(X[43:]), "none")
    np.testing.assert_array_equal(parent.predict(new_points(3)).mean, before.mean)


def test_repeats_count_once_and_a_failure_is_still_warned_of():
    X = runs(44)[0]
    gp = gf.fit(X[:43], smooth(X[:43]), beta=[1.0, 1.0])
    assert gp.update(X[3], gp.y[3], "none").deviance == pytest.approx(gp.deviance)
    with pytest.warns(gf.FitWarning, match="contradict row 43"):
        gp.update(X[43], -999.0, "none")
