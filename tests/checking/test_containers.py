import numpy as np
import pandas as pd
import pytest
from support import runs

import gpjax_fit as gf
from gpjax_fit.sklearn import GPRegressor

xr = pytest.importorskip("xarray")

X, Y = runs()
FRAME = pd.DataFrame(X * [50, 2] + [300, 1], columns=["T", "q"])
BOX = [[300, 350], [1, 3]]
SWAPPED = pd.DataFrame({"low": [1, 300], "high": [3, 350]}, index=["q", "T"])
LABELLED = {
    "frame": SWAPPED,
    "transposed": SWAPPED.T,
    "with spare rows": pd.concat([SWAPPED, SWAPPED.rename(index=str.swapcase)]),
    "dict": {"q": (1, 3), "T": (300, 350)},
    "series": pd.Series({"q": (1, 3), "T": (300, 350)}),
    "xarray": xr.DataArray(SWAPPED),
    "unlabelled": pd.DataFrame(BOX, columns=["low", "high"]),
}


@pytest.mark.parametrize("kind", LABELLED)
def test_labelled_bounds_are_matched_by_name(kind):
    bounds = LABELLED[kind]
    gp = gf.fit(FRAME, Y, bounds=bounds, search="fast")
    assert gp.bounds.tolist() == BOX
    assert gf.fit_many(FRAME, np.c_[Y, -Y], bounds=bounds, search="fast")[1].bounds.tolist() == BOX
    assert GPRegressor(bounds=bounds, search="fast").fit(FRAME, Y).emulator_.bounds.tolist() == BOX
    np.testing.assert_array_equal(gp.suggest(bounds=bounds), gp.suggest(bounds=BOX))
    assert str(gp.sensitivity(samples=64, bounds=bounds)) == str(gp.sensitivity(samples=64, bounds=BOX))


def test_bounds_with_other_labels():
    with pytest.raises(ValueError, match="bounds is labelled 'q', 'temp', but the inputs are 'T', 'q'"):
        gf.fit(FRAME, Y, bounds=SWAPPED.rename(index={"T": "temp"}))
    foreign = pd.DataFrame(BOX, index=["temp", "flow"])
    with pytest.warns(gf.FitWarning, match="taken by position"):
        assert gf.fit(FRAME, Y, bounds=foreign).bounds.tolist() == BOX
    assert gf.fit(FRAME.to_numpy(), Y, bounds=foreign).bounds.tolist() == BOX


def test_an_array_name_is_no_column_name(tmp_path):
    gf.fit(xr.DataArray(X, name="params"), xr.DataArray(Y, name="out")).save(tmp_path / "m.npz")
    loaded = gf.load(tmp_path / "m.npz")
    assert (loaded.input_names, loaded.output_name) == (None, "out")
    assert gf.fit_many(X, xr.DataArray(np.c_[Y, -Y], name="both"), search="fast").output_names is None


@pytest.mark.parametrize("convert", [xr.DataArray, xr.Dataset.from_dataframe])
def test_xarray_columns_are_matched_by_name(convert):
    gp = gf.fit(convert(FRAME), Y)
    assert gp.input_names == ("T", "q")
    np.testing.assert_array_equal(gp.predict(convert(FRAME[["q", "T"]])).mean, gp.predict().mean)
    np.testing.assert_allclose(gp.predict(xr.DataArray(FRAME.iloc[3][["q", "T"]])).mean, Y[3], 1e-4)


MASKED = np.ma.masked_equal(np.r_[-999, Y[1:]], -999)
PAIR = np.ma.column_stack([MASKED, MASKED])


class Variable:
    """Like netCDF's, which gives a masked array when it is read."""

    def __array__(self, dtype=None, copy=None):
        return MASKED


ROUTES = {
    "array": lambda **o: gf.fit(X, MASKED, **o),
    "cells": lambda **o: gf.fit(X, list(MASKED), **o),
    "objects": lambda **o: gf.fit(X, MASKED.astype(object), **o),
    "variable": lambda **o: gf.fit(X, Variable(), **o),
    "rows": lambda **o: gf.fit_many(X, list(PAIR), **o)[0],
    "nested cells": lambda **o: gf.fit_many(X, [tuple(row) for row in PAIR], **o)[0],
    "designs": lambda **o: gf.fit_many([X, X], [MASKED, MASKED], **o)[0],
    "update": lambda **o: gf.fit(X[2:], Y[2:], **o).update(X[:2], list(MASKED[:2])),
    "update of a set": lambda **o: gf.fit_many(X[2:], PAIR[2:], **o).update(X[:2], list(PAIR[:2]))[0],
    "regressor": lambda **o: GPRegressor(**o).fit(X, MASKED).emulator_,
    "regressor rows": lambda **o: GPRegressor(**o).fit(X, list(PAIR)).emulator_[0],
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_masked_output_is_missing(route):
    assert sorted(ROUTES[route](missing="drop", search="fast").y) == sorted(Y[1:])
    with pytest.raises(ValueError, match="NaN"):
        ROUTES[route](search="fast")


def test_a_masked_input_is_refused(gp):
    rows = list(np.ma.masked_equal(X, X[5, 1]))
    for call in (lambda: gf.fit(rows, Y), lambda: gp.predict(rows), lambda: GPRegressor().fit(rows, Y)):
        with pytest.raises(ValueError, match="NaN"):
            call()
    kinds = np.ma.masked_array(X.round(), X[5, 1] == X)
    with pytest.raises(ValueError, match="row 5"):
        gf.fit(list(kinds), Y, inputs={"a": gf.Real(0, 1), "b": gf.Categorical([0, 1])})
