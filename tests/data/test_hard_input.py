"""What goes wrong for the users of other libraries, and what must happen here instead."""

import tracemalloc
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from support import UNIT, new_points, runs, smooth

import gpjax_fit as gf


def error(gp, f=smooth):
    points = new_points(200, gp.X.shape[1])
    return np.sqrt(np.mean((gp.predict(points).mean - f(points)) ** 2))


def test_error_does_not_grow_as_runs_get_dense(gp):
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 10)] * 2), axis=-1).reshape(-1, 2)
    many = np.random.default_rng(0).random((800, 2))
    errors = [error(gp), *(error(gf.fit(X, smooth(X), search="fast")) for X in (grid, many))]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-3


def test_crowded_runs(gp):
    X = np.vstack([gp.X, 0.4 + np.logspace(-2, -12, 8)[:, None] * [1, -1]])
    assert error(gf.fit(X, smooth(X))) < 1.5 * error(gp)


@pytest.mark.parametrize("threshold", [20, 35])
def test_a_parabola(threshold):
    x = np.linspace(0, 1, 20)
    assert error(gf.fit(x, x**2, nug_thres=threshold), lambda X: X[:, 0] ** 2) < 1e-4


def test_repeated_rows(gp):
    X, y = np.vstack([gp.X, gp.X[:3]]), np.append(gp.y, gp.y[:3])
    twinned = gf.fit(X, y)
    assert (len(twinned.y), twinned.deviance, error(twinned)) == (27, gp.deviance, error(gp))
    np.testing.assert_array_equal(twinned.loo().mean, gp.loo().mean[[*range(24), 0, 1, 2]])
    with pytest.raises(ValueError, match="which 5 runs cannot support"):
        gf.fit(X[[0, 1, 2, 3, 4, 0, 1]], y[[0, 1, 2, 3, 4, 0, 1]], trend="quadratic")
    with pytest.warns(gf.FitWarning, match="Repeated inputs"):
        gf.fit(np.vstack([gp.X, gp.X[0].astype(np.float32)]), np.append(gp.y, gp.y[0] + 0.1))
    y[-1] += 0.1
    with pytest.warns(gf.FitWarning, match=r'rows \(2, 26\).*nugget="mle"') as caught:
        gf.fit(X, y)
    assert caught[0].filename == __file__
    assert error(gf.fit(X, y, nugget="mle", trend="linear")) < 0.2


@pytest.mark.parametrize("value", [0.0, 0.1, -3e200])
def test_constant_output(value):
    X, _ = runs()
    gp = gf.fit(X, np.full(24, value))
    p = gp.predict(new_points())
    assert (p.mean == value).all()
    assert not p.mse.any()
    assert not gp.gradient(new_points()).mean.any()
    assert (gp.mu, gp.sigma2, gp.loo().rmse) == (value, 0, 0)
    assert "constant" in gp.report.notes[0]


def test_output_that_is_exactly_its_trend():
    X, _ = runs()
    gp = gf.fit(X, 1 + 2 * X[:, 0] - X[:, 0] * X[:, 1], trend="quadratic")
    np.testing.assert_allclose(gp.mu, [1, 2, 0, 0, -1, 0], 0, 1e-12)
    assert gp.sigma2 == 0
    assert error(gp, lambda X: 1 + 2 * X[:, 0] - X[:, 0] * X[:, 1]) < 1e-12


@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_constant_input(trend):
    x = np.linspace(0, 1, 20)
    gp = gf.fit(np.c_[x, np.full(20, 7.0)], np.sin(5 * x), trend=trend)
    np.testing.assert_allclose(gp.predict([0.33, 7.0]).mean, np.sin(1.65), 1e-3)
    assert "Constant input (column 1" in gp.report.notes[0]
    assert gp.suggest(criterion="mse")[0, 1] == 7


def test_integer_inputs():
    X = np.array([(i, j) for i in range(5) for j in range(10, 15)])
    np.testing.assert_allclose(gf.fit(X, X[:, 0] * X[:, 1]).predict([1.5, 12.5]).mean, 18.75, 1e-3)


@pytest.mark.filterwarnings("ignore:The fit learnt nothing")
@pytest.mark.parametrize("n", [2, 3])
def test_fewer_runs_than_inputs(n):
    X = gf.maximin_lhd(n, 4)
    np.testing.assert_allclose(gf.fit(X, X @ [1, 2, 3, 5]).predict().mean, X @ [1, 2, 3, 5], 1e-4)


@pytest.mark.parametrize(
    ("x_scale", "y_scale", "shift"),
    [(1e-9, 1, 0), (1e9, 1, 0), (1, 1, 1e9), (1, 1e-100, 0), (1, 1e-200, 0), (1, 1e200, 0)],
)
def test_units_do_not_matter(gp, x_scale, y_scale, shift):
    p = gf.fit(gp.X * x_scale, gp.y * y_scale + shift).predict(new_points() * x_scale)
    clean = gp.predict(new_points())
    np.testing.assert_allclose((p.mean - shift) / y_scale, clean.mean, 0, 1e-5)
    np.testing.assert_allclose(p.std / y_scale, clean.std, 2e-3)


def test_float32(gp):
    p = gf.fit(gp.X.astype(np.float32), gp.y.astype(np.float32)).predict(new_points())
    np.testing.assert_allclose(p.mean, gp.predict(new_points()).mean, 0, 1e-4)


def test_a_fit_that_learnt_nothing_says_so():
    x = np.linspace(0, 1, 12)
    with pytest.warns(gf.FitWarning, match="learnt nothing"):
        gp = gf.fit(x, np.sin(173 * x))
    assert "learnt nothing" in str(gp)


@pytest.mark.parametrize(
    "corr", [gf.Gaussian(), gf.Matern(0.5), gf.Matern(2.5), gf.PowerExponential(1.95)], ids=repr
)
def test_at_the_runs_themselves(corr):
    gp = gf.fit(*runs(), corr=corr, beta=[0.8, 0.8])
    p, gradient = gp.predict(), gp.gradient()
    np.testing.assert_allclose(p.mean, gp.y, 0, 1e-9)
    assert ((p.mse >= 0) & (p.mse < 1e-12)).all()
    assert np.isfinite([gradient.mean, gradient.mse]).all()


def test_missing_outputs_can_be_dropped():
    X, y = runs()
    lost = np.isin(np.arange(24), [2, 5])
    for holed in (
        np.where(lost, np.nan, y),
        np.ma.array(y, mask=lost),
        pd.Series(y, dtype="Float64").mask(lost),
    ):
        gp = gf.fit(X, holed, missing="drop")
        assert gp.deviance == gf.fit(X[~lost], y[~lost]).deviance
        assert "NaN: 2" in gp.report.notes[0]


def changed(array, row, value):
    array = np.array(array, dtype=object if isinstance(value, str) else None)
    array[row] = value
    return array


X, Y = runs()
BAD = [
    ({"X": X[:0], "y": Y[:0]}, "X has no runs"),
    ({"X": [], "y": []}, "X has no runs"),
    ({"X": X[:1], "y": Y[:1]}, "X has one run"),
    ({"y": Y[:-1]}, "y has 23 rows, but the inputs have 24"),
    ({"y": np.c_[Y, Y]}, "fit_many"),
    ({"y": None}, "y is None"),
    ({"X": X[None]}, "X has shape"),
    ({"X": [[1, 2], [3]]}, "X has rows of different lengths"),
    ({"X": changed(X, 3, "n/a")}, "X holds text.*row 3.*'n/a'"),
    ({"X": changed(X, 3, np.nan)}, "X holds NaN in row 3"),
    ({"X": changed(X, 3, np.inf)}, "X holds infinity in row 3"),
    ({"X": X + 0j}, "real numbers"),
    ({"y": changed(Y, [4, 6], np.nan)}, 'y holds NaN in rows 4, 6.*missing="drop"'),
    ({"y": changed(Y, 4, -np.inf), "missing": "drop"}, "y holds infinity in row 4"),
    ({"y": Y * np.nan, "missing": "drop"}, "no run that is not NaN"),
    ({"X": X[:6], "y": Y[:6], "trend": "quadratic"}, "6 terms, which 6 runs"),
    ({"corr": "matern"}, "corr must be"),
    ({"corr": gf.Gaussian}, "corr must be"),
    ({"nug_thres": 0}, "nug_thres must be"),
    ({"nug_thres": 50}, "nug_thres must be"),
    ({"control": (10, 20, 2)}, "candidates ≥ kept"),
    ({"control": 5}, "three numbers"),
    ({"control": (20, 10, 2), "search": "fast"}, "Leave it out"),
    ({"maxit": -1}, "maxit must be at least 0"),
    ({"seed": 1.5}, "seed must be a whole number"),
    ({"beta": [1, 2, 3]}, "beta has shape"),
    ({"beta": [100, 1]}, "log10"),
    ({"beta": [1, 1], "optim_start": [[1, 1]]}, "one or the other"),
    ({"optim_start": [[1, np.nan]]}, "optim_start holds NaN"),
    ({"bounds": [[0, 1]]}, "bounds has shape"),
    ({"bounds": [[0, 1], [1, 1]]}, "not below its high in row 1"),
    ({"noise": -1}, "noise is negative"),
    ({"noise": np.nan}, "noise holds NaN"),
    ({"noise": [1, 2]}, "noise has shape"),
    *(
        ({name: "other"}, f"{name} must be one of")
        for name in ("search", "trend", "nugget", "missing", "backend")
    ),
]


@pytest.mark.parametrize(("change", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        gf.fit(**{"X": X, "y": Y, "bounds": UNIT} | change)


@pytest.mark.parametrize("shape", [(10**9, 3), (20_001, 1), (50, 101)])
def test_the_limits_are_checked_before_anything_is_allocated(shape):
    huge = np.broadcast_to(np.float32(0), shape)
    tracemalloc.start()
    with pytest.raises(ValueError, match="the limit is"):
        gf.fit(huge, huge[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e5


@pytest.mark.parametrize("fit", [gf.fit, lambda X, y: gf.fit_many(X, y[:, None])])
def test_a_fit_too_large_for_the_machine_is_refused(fit, monkeypatch):
    monkeypatch.setenv("GPJAX_FIT_MEMORY", "1GB")
    X = np.random.default_rng(0).random((8000, 2))
    with pytest.raises(MemoryError, match=r"8,000 runs needs at least 1\.61 GB.*there is 1 GB.*subset"):
        fit(X, smooth(X))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda gp: gp.predict(np.ones((3, 3))), "there are 2 inputs"),
        (lambda gp: gp.predict([[0.5, np.nan]]), "Xnew holds NaN in row 0"),
        (lambda gp: gp.predict(iterations=0), "iterations must be"),
        (lambda gp: gp.covariance(np.zeros((20_001, 2))), "limited to 20,000"),
        (lambda gp: gp.sensitivity(samples=1000), "power of two"),
        (lambda gp: gp.update([0.5, 0.5], [1, 2]), "ynew has 2 rows"),
        (lambda gp: gp.update([0.5, 0.5], np.nan), "ynew holds NaN"),
        (lambda gp: gp.update([0.5, 0.5], 1, refit="cold"), "refit must be"),
    ],
)
def test_bad_input_to_methods(gp, call, message):
    with pytest.raises(ValueError, match=message):
        call(gp)


@pytest.mark.parametrize("search", ["full", "fast"])
@pytest.mark.parametrize("shrink", [0.1, 1e-3, 100])
def test_runs_of_another_size_than_their_bounds(gp, search, shrink):
    with pytest.warns(gf.FitWarning, match="bounds exclude") if shrink > 1 else nullcontext():
        assert gf.fit(shrink * gp.X, gp.y, bounds=UNIT, search=search).deviance < gp.deviance + 0.01


def test_an_input_that_is_constant_but_for_rounding():
    x = np.linspace(0, 1, 20)
    gp = gf.fit(np.c_[x, [0.3, 0.1 + 0.2] * 10], np.sin(5 * x))
    np.testing.assert_allclose(gp.predict([0.33, 0.35]).mean, np.sin(1.65), 1e-3)


def test_a_trend_that_uses_up_the_runs_is_warned_of():
    with pytest.warns(gf.FitWarning, match="MSE is far too small"):
        gf.fit(X[:7], Y[:7], trend="quadratic")
