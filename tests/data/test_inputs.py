"""Declared inputs, frames with text, and the region that the runs cover."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from support import UNIT, assert_methods_agree, new_points, runs

import gpjax_fit as gf
from gpjax_fit.execution.devices import enable_x64
from gpjax_fit.sklearn import GPRegressor

U, Y = runs(32)
METALS = ["steel", "brass", "iron", "tin"]
INPUTS = {"x": gf.Real(0, 1), "metal": gf.Categorical(METALS)}
SHAPES = {"steel": 0.0, "brass": 1.5, "iron": 0.0, "tin": 1.5}  # two pairs of like levels


def rows(x, metals):
    return np.array(list(zip(x.tolist(), metals, strict=False)), object)


def simulator(X):
    return np.array([np.sin(9 * x + SHAPES[metal]) + x * SHAPES[metal] for x, metal in X])


X = rows(np.sort(U[:, 0]), METALS * 8)
POINTS = rows(new_points(200)[:, 0], METALS * 50)


@pytest.fixture(scope="module")
def mixed():
    return gf.fit(X, simulator(X), inputs=INPUTS)


def test_like_levels_share_their_runs(mixed):
    one_hot = [np.c_[A[:, 0].astype(float), A[:, 1:] == METALS] for A in (X, POINTS)]
    coded = gf.fit(one_hot[0], simulator(X), search="fast").predict(one_hot[1])
    errors = [np.std(p.mean - simulator(POINTS)) for p in (mixed.predict(POINTS), coded)]
    assert errors[0] < min(errors[1] / 3, 0.01)


def test_rows_come_back_as_they_went_in(mixed, tmp_path):
    assert (mixed.X.tolist(), mixed.input_names) == (X.tolist(), ("x", "metal"))
    np.testing.assert_allclose(mixed.predict(mixed.X).mean, mixed.y, 0, 1e-2)
    frame = pd.DataFrame({"metal": POINTS[:, 1], "other": 0, "x": POINTS[:, 0]})
    mixed.save(tmp_path / "model.npz")
    for gp in (gf.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(mixed))):
        np.testing.assert_array_equal(gp.predict(frame).mse, mixed.predict(POINTS).mse)
    assert mixed.predict([0.5, "tin"]).mean.shape == (1,)
    assert not mixed.gradient(POINTS).mean[:, 1].any()


@pytest.mark.parametrize("refit", ["warm", "none", "full"])
def test_updates_keep_labels_and_failed_runs(mixed, refit, tmp_path):
    new = POINTS[:2]
    gp = mixed.update(new, [simulator(new)[0], np.nan], refit, missing="drop")
    gp.update([0.9, "tin"], np.nan, refit, missing="drop").save(tmp_path / "model.npz")
    loaded = gf.load(tmp_path / "model.npz")
    assert (loaded.X[-1].tolist(), loaded.failed.tolist()) == (
        new[0].tolist(),
        [new[1].tolist(), [0.9, "tin"]],
    )
    assert np.std(loaded.predict(POINTS).mean - simulator(POINTS)) < 0.02


def test_a_frames_text_or_categories_need_no_declaration():
    frame = pd.DataFrame({"x": X[:, 0].astype(float), "metal": X[:, 1]})
    declared = gf.fit(X, simulator(X), inputs=INPUTS | {"metal": gf.Categorical(sorted(METALS))})
    for table in (frame, frame.astype({"metal": "category"})):
        assert gf.fit(table, simulator(X)).deviance == declared.deviance
    assert gf.fit_many(frame, np.c_[simulator(X), X[:, 0].astype(float) ** 2])[0].deviance == pytest.approx(
        declared.deviance, abs=1e-4
    )
    np.testing.assert_array_equal(
        GPRegressor().fit(frame, simulator(X)).predict(frame), declared.predict(X).mean
    )


def test_a_level_without_runs_gets_a_wide_error_bar():
    tried = rows(np.sort(U[:, 0]), METALS[:3] * 11)
    gp = gf.fit(tried, np.sin(3 * tried[:, 0].astype(float)), inputs=INPUTS)  # the others are all alike
    p = gp.predict(POINTS)
    assert p.std[3::4].min() > 0.9 * gp.y.std() > 100 * p.std[::4].max()
    assert p.outside.tolist() == [False, False, False, True] * 50
    np.testing.assert_allclose(np.diag(gp.covariance(POINTS[:8])), p.mse[:8], 1e-6, 1e-12)


def test_numbers_as_levels(tmp_path):
    sizes = dict(zip(METALS, [8, 2, 4.5, 16], strict=True))
    runs, points = (np.array([[x, sizes[metal]] for x, metal in A]) for A in (X[:20], POINTS[:8]))
    gp = gf.fit(runs, simulator(X[:20]), inputs={"x": gf.Real(0, 1), "size": gf.Categorical(sizes.values())})
    np.testing.assert_array_equal(gp.X, runs)
    assert_methods_agree(gp, points, tmp_path)
    with enable_x64(True):
        mean = jax.jit(gp.as_jax())(np.array([[0.2, 4.5], [0.2, 5.0]]))[0]
    np.testing.assert_allclose(mean, [gp.predict([0.2, 4.5]).mean[0], np.nan], 1e-8)


def test_log_scales_and_integers_are_maps_to_the_cube():
    layers = np.round(1 + 7 * U[:, 1])
    inputs = {"rate": gf.Real(1e-9, 1e-3, log=True), "layers": gf.Integer(1, 8)}
    unit, raw = np.c_[U[:, 0], (layers - 1) / 7], np.c_[10 ** (6 * U[:, 0] - 9), layers]
    y = np.sin(5 * unit[:, 0]) + np.cos(4 * unit[:, 1])
    gp, plain = gf.fit(raw, y, inputs=inputs), gf.fit(unit, y, bounds=UNIT)
    np.testing.assert_allclose(gp.beta, plain.beta, 0, 1e-3)
    assert gp.bounds.tolist() == [[1e-9, 1e-3], [1, 8]]
    rates = np.c_[1 / (6 * np.log(10) * raw[:, 0]), np.full(32, 1 / 7)]
    np.testing.assert_allclose(gp.gradient().mean / rates, plain.gradient().mean, 1e-3, 1e-3)
    np.testing.assert_allclose(gp.as_jax()(raw)[0], y, 0, 1e-2)
    assert gp.predict([[1e-10, 2], [8e-10, 2], [1e-4, 9]]).outside.tolist() == [True, False, True]


def test_outside_marks_extrapolation():
    x = np.linspace(0.37, 0.89, 20)
    gp = gf.fit(np.c_[x, np.full(20, 7.0)], np.sin(5 * x))
    points = [[0.5, 7], [0.36, 7], [0.1, 7], [0.99, 7], [0.5, 7.1]]
    assert gp.bounds[0].tolist() == [0, 1], "beta's scaling stays"
    assert gp.predict(points).outside.tolist() == [False, False, True, True, True]
    assert gf.Emulators.combine([gp]).predict(points).outside.tolist() == [False, False, True, True, True]
    given = gf.fit(gp.X, gp.y, bounds=[[0, 1], [6, 8]])
    assert given.predict(points).outside.tolist() == [False, False, False, False, True]
    assert not gf.fit(U, Y).predict([[0, 0], [1, 1]]).outside.any()


DECLARED = {"rate": gf.Real(1, 10, log=True), "layers": gf.Integer(1, 8)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda gp: gp.predict([[0.1, "tin"], [0.2, "gold"]]),
            "'gold' in column 'metal', row 1.*'steel', 'brass'",
        ),
        (lambda gp: gp.update([0.1, None], 1.0), "None in column 'metal', row 0"),
        (lambda gp: gp.predict([["high", "tin"]]), "column 'x'.*text.*row 0"),
        (lambda gp: gp.predict([[0.1, "tin", 3]]), "there are 2 inputs"),
        (
            lambda gp: gf.fit([[2, 1], [3, 2.5]], [1, 2], inputs=DECLARED),
            "2.5 in column 'layers', row 1.*Integer",
        ),
        (
            lambda gp: gf.fit([[0, 1], [3, 2]], [1, 2], inputs=DECLARED),
            "0.0 in column 'rate', row 0.*log scale",
        ),
        (lambda gp: gf.fit(U, Y, inputs=DECLARED, bounds=UNIT), "inputs or bounds"),
        (lambda gp: gf.fit(pd.DataFrame(U, columns=["a", "b"]), Y, inputs=DECLARED), "no column 'rate'"),
        (lambda gp: gf.fit(U, Y, inputs=[gf.Real(0, 1)] * 2), "inputs must be a dict"),
        (lambda gp: gf.fit(U, Y, inputs={"a": (0, 1), "b": (0, 1)}), "must be a gf.Real"),
        (lambda gp: gf.fit(X, Y, inputs=INPUTS, backend="numpy"), "For a categorical input"),
        (
            lambda gp: gf.fit(pd.DataFrame({"x": Y, "run": [f"r{k}" for k in range(32)]}), Y),
            "column 'run'.*too many",
        ),
        (lambda gp: gf.fit(pd.DataFrame({"x": ["n/a", *Y[1:]]}), Y), "holds text.*row 0"),
        (lambda gp: gf.Real(1, 1), "low below its high"),
        (lambda gp: gf.Real(0, 1, log=True), "low above 0"),
        (lambda gp: gf.Real(0, np.inf), "finite numbers"),
        (lambda gp: gf.Integer(1, 2.5), "whole number"),
        (lambda gp: gf.Categorical("abc"), "list of levels"),
        (lambda gp: gf.Categorical(["a", "a"]), "more than once"),
        (lambda gp: gf.Categorical([]), "from 1 to"),
    ],
)
def test_bad_inputs_are_named(mixed, call, message):
    with pytest.raises(ValueError, match=message):
        call(mixed)
