"""Fields with gaps, labels, odd scales, fronts, categories and many runs or cells."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import UNIT, new_points, runs

import gpjax_fit as gf
from gpjax_fit.field.cells import Grid

T = np.linspace(0, 1, 60)
X, NEW = runs(30)[0], new_points(200)


def curves(X, t=T):
    return np.sin(3 * X[:, :1] + 5 * t) * (1 + X[:, 1:]) + np.cos(6 * t * X[:, 1:]) * X[:, :1]


def held(field, truth):
    found = field.predict(NEW, include_noise=True)
    return np.abs(found.mean - truth) <= 2 * found.std


@pytest.mark.parametrize("positive", [False, True])
def test_constant_and_blank_cells_stay_as_they_are(positive):
    def ocean(X):
        Y = (np.exp(3 * curves(X)) if positive else curves(X)).reshape(-1, 6, 10)
        Y[:, 0], Y[:, 1, :2] = np.nan, [0.0, -0.1]
        return Y

    field, truth = gf.fit_field(X, ocean(X)), ocean(NEW)
    assert field._model.plan.logarithmic == positive
    found, draws = field.predict(NEW), field.sample(NEW[:2], 3)
    assert (field.shape, draws.shape) == ((6, 10), (3, 2, 6, 10))
    for values in (found.mean, *found.interval(), draws[0]):
        assert_array_equal(values[:, 1, :2], truth[: len(values), 1, :2])
        assert_array_equal(np.isnan(values), np.isnan(truth[: len(values)]))
    assert_array_equal(found.std[0, :2, 0], [np.nan, 0.0])
    verdict = field.verdict(NEW, truth)
    assert verdict.grade == "very good"
    assert_allclose(
        verdict.rmse, np.sqrt(np.nanmean((field.predict(NEW, include_noise=True).mean - truth) ** 2))
    )
    assert_allclose(verdict.coverage, held(field, truth).reshape(200, 60)[:, 12:].mean())
    assert_array_equal(field.sensitivity(samples=64).total_by_cell[0, :2, 0], [np.nan, 0.0])
    with pytest.raises(ValueError, match=r"value at row 0, column 0 in row 0 .* NaN in every fitted run"):
        field.update(NEW[0], np.nan_to_num(truth[0]))


def test_a_field_that_never_varies_is_predicted_exactly_until_it_does():
    with pytest.warns(gf.FitWarning, match="the same in every run"):
        field = pickle.loads(pickle.dumps(gf.fit_field(X[:20], np.tile(T + 0.1, (20, 1)))))
    assert field.components == 0
    assert_array_equal(field.sample(NEW[:2])[0], [T + 0.1] * 2)
    assert not field.predict(NEW).std.any()
    assert (field.verdict().rmse, field.verdict().q2) == (0, 1)
    with pytest.warns(gf.FitWarning, match="contradict the outputs in row 20|learnt next to nothing"):
        assert field.update(X[20], T + 1).components == 1


def test_a_positive_field_that_spans_decades_is_right_at_every_size():
    def plume(X):
        return np.exp(-30 * T * (1 + X[:, :1]) + 4 * curves(X))

    field = gf.fit_field(X, plume(X))
    found = field.predict(NEW)
    assert "log scale" in field.summary()
    assert np.quantile(np.abs(found.mean / plume(NEW) - 1), 0.95) < 0.02
    assert held(field, plume(NEW)).mean() > 0.9
    far = field.predict([[5.0, -4.0], [1.3, 1.3]])
    assert np.isfinite(far.mse).all()
    assert (far.interval()[0] >= 0).all()
    draws, (low, high) = field.sample([1.3, 1.3], 20_000)[:, 0], far.interval(0.8)
    assert_allclose([np.mean(draws < low[1]), np.mean(draws > high[1])], 0.1, atol=0.01)
    assert_allclose(draws.std(axis=0)[:5], far.std[1, :5], rtol=0.1)
    assert not field.update(NEW[0], plume(NEW[:1]) - 1e-9)._model.plan.logarithmic


def test_cells_in_unlike_units_are_all_predicted_well():
    def mixed(X):
        return np.hstack([1e150 * curves(X), 1e-150 * curves(X[:, ::-1], 2 * T[:20] - 1)])

    field = gf.fit_field(X, mixed(X))
    errors = (field.predict(NEW).mean - mixed(NEW)) / np.ptp(mixed(NEW), axis=0)
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.01
    assert held(field, mixed(NEW))[:, 60:].mean() > 0.9


def test_failed_runs_are_dropped_on_request_and_gaps_are_refused_by_name():
    Y = pd.DataFrame(curves(X), columns=[f"t{k}" for k in range(60)])
    Y.iloc[3] = np.nan
    with pytest.raises(ValueError, match=r'all NaN in row 3 .* missing="drop"'):
        gf.fit_field(X, Y)
    field = gf.fit_field(X, Y, missing="drop", bounds=UNIT)
    alone = gf.fit_field(np.delete(X, 3, 0), Y.drop(3), bounds=UNIT)
    assert_array_equal(field.predict(NEW).mean, alone.predict(NEW).mean)
    assert_array_equal(field.update(NEW[0], np.full(60, np.nan), "none").failed, [X[3], NEW[0]])
    Y.iloc[7, 12:14] = np.nan
    with pytest.raises(ValueError, match=r"some of its cells in row 7 .* the first at t12"):
        gf.fit_field(X, Y, missing="drop")


def test_a_run_that_failed_with_a_code_is_named():
    Y = curves(X)
    Y[11] = -999
    with pytest.warns(gf.FitWarning) as caught:
        gf.fit_field(X, Y)
    assert any("contradict the outputs in row 11 " in str(one.message) for one in caught)


def test_a_moving_front_is_named_and_the_error_bars_follow_it():
    t = np.linspace(0, 1, 300)

    def front(X):
        return (1 + X[:, 1:] / 4) * np.tanh((t - 0.2 - 0.6 * X[:, :1]) / 0.005)

    with pytest.warns(gf.FitWarning, match=r"sharp front moves .* between output [67]\d and output 2[23]\d"):
        field = gf.fit_field(X, front(X))
    std, distance = field.predict(NEW).std, np.abs(t - 0.2 - 0.6 * NEW[:, :1])
    swept = (t > 0.2) & (t < 0.8)
    assert std[distance < 0.02].mean() > 2 * std[(distance > 0.2) & swept].mean()
    assert held(field, front(NEW)).mean() > 0.9
    assert "sharp front" in str(pickle.loads(pickle.dumps(field)))


@pytest.mark.parametrize(("first", "step"), [(2460000.3, 1.0), (1.7e9, 600.0), (0.1, 0.1)])
def test_coordinates_may_be_rounded_but_not_shifted(first, step):
    def along(times):
        return xr.DataArray(np.zeros((2, 5)), {"time": times}, ("run", "time"))

    times = first + step * np.arange(5)
    for fitted, new in ((times, times.astype(np.float32)), (times.astype(np.float32), times)):
        grid = Grid.of(along(fitted), (5,))
        assert grid.read("Ynew", along(new), 2).shape == (2, 5)
        with pytest.raises(ValueError, match="other coordinates along 'time'"):
            grid.read("Ynew", along(times + step), 2)


def test_labels_are_kept_and_matched(tmp_path):
    days = pd.date_range("2020-01-01", periods=6)
    coords = {"day": days, "depth": 10.0 * np.arange(10)}

    def labelled(X):
        values, dims = curves(X).reshape(-1, 6, 10), ("run", "day", "depth")
        return xr.DataArray(values, coords, dims, name="heat", attrs={"units": "J"})

    gf.fit_field(pd.DataFrame(X, columns=["a", "b"]), labelled(X)).save(tmp_path / "field.npz")
    field = gf.load(tmp_path / "field.npz")
    assert (field.input_names, field._label(13)) == (("a", "b"), "day 2020-01-02, depth 30")
    assert "heat (J)" in field.summary()
    turned = labelled(NEW[:2]).transpose("depth", "run", "day")
    assert_array_equal(field.update(NEW[:2], turned, "none").Y[-2:], labelled(NEW[:2]))
    with pytest.raises(ValueError, match="other coordinates along 'depth'"):
        field.verdict(NEW[:2], turned.isel(depth=slice(None, None, -1)))

    names = [f"t{value:.3f}" for value in T]
    field = gf.fit_field(X, pd.DataFrame(curves(X), columns=names))
    backward = pd.DataFrame(curves(NEW), columns=names)[names[::-1]]
    assert field.output_names == tuple(names)
    assert field.verdict(NEW, backward).rmse == field.verdict(NEW, curves(NEW)).rmse


def test_a_categorical_input():
    inputs = {"x": gf.Real(0, 1), "metal": gf.Categorical(["brass", "steel"])}

    def simulate(rows):
        return curves(np.column_stack([rows[:, 0].astype(float), 0.5 * (rows[:, 1] == "steel")]))

    rows, new = gf.initial_design(24, inputs), gf.initial_design(10, inputs, seed=1)
    field = gf.fit_field(rows, simulate(rows), inputs=inputs, components=3)
    assert np.abs(field.predict(new).mean - simulate(new)).mean() < 0.05
    assert field.suggest(1)[0, 1] in ("brass", "steel")
    assert field.sensitivity(samples=64).names == ("x", "metal")


@pytest.mark.parametrize("design", ["three runs", "repeats", "grid", "one cell", "linear"])
def test_degenerate_runs_give_finite_predictions(design, recwarn):
    levels = np.linspace(0, 1, 5)
    points = {
        "three runs": X[:3],
        "repeats": np.vstack([X[:20], X[:5]]),
        "grid": np.array([[a, b] for a in levels for b in levels]),
    }.get(design, X)
    simulate = {"one cell": lambda X: curves(X)[:, :1], "linear": lambda X: X @ [T, 1 - T]}.get(
        design, curves
    )
    field = gf.fit_field(points, simulate(points))
    assert all(one.category is gf.FitWarning for one in recwarn)
    assert np.isfinite(field.sample(points[:2])).all()
    assert np.isfinite(field.loo().residuals).all()
    assert held(field, simulate(NEW)).mean() > 0.85
    assert design == "three runs" or np.abs(field.predict(NEW).mean - simulate(NEW)).mean() < 0.05


def test_a_large_design_is_fitted_by_neighbours():
    many = np.random.default_rng(0).random((1100, 2))
    field = gf.fit_field(many, np.outer(np.sin(9 * many[:, 0]), T) + np.outer(many[:, 1] ** 2, np.cos(4 * T)))
    truth = np.outer(np.sin(9 * NEW[:, 0]), T) + np.outer(NEW[:, 1] ** 2, np.cos(4 * T))
    assert not field._model.fits[0].model.dense
    assert_allclose(pickle.loads(pickle.dumps(field)).predict(NEW).mean, truth, atol=1e-3)
    assert held(field, truth).mean() > 0.9
    assert_allclose(field.sample(NEW[:2], 4000).std(axis=0), field.predict(NEW[:2]).std, rtol=0.06)


def test_memory_stays_within_a_few_copies_of_the_data():
    gf.fit_field(X, curves(X))  # so that nothing compiles below
    Y = curves(X, np.linspace(0, 1, 200_000))
    tracemalloc.start()
    try:
        gf.fit_field(X, Y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * Y.nbytes
