"""The frames of every library are read alike."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import runs

import gpjax_fit as gf
from gpjax_fit import checks
from gpjax_fit.data.columns import Columns
from gpjax_fit.sklearn import GPRegressor


class Homemade:
    """A table that narwhals does not know."""

    def __init__(self, columns):
        self.columns, self._cells = list(columns), [list(cells) for cells in columns.values()]

    def __array__(self, dtype=None, copy=None):
        return np.array(self._cells, object).T


LIBRARIES = {
    "pandas": pd.DataFrame,
    "pandas on pyarrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "pyarrow": pa.table,
    "record batch": pa.record_batch,
    "xarray": lambda columns: xr.Dataset({name: ("run", cells) for name, cells in columns.items()}),
    "homemade": Homemade,
}
X, Y = runs()
A, B = X.T
METAL = np.array(["steel", "brass"])[np.arange(len(X)) % 2].tolist()
DAYS = [datetime.date(2020, 1, 1) + datetime.timedelta(k) for k in range(len(X))]
TIMES = {
    "dates": DAYS,
    "time stamps": np.array(DAYS, "datetime64[ns]"),
    "zoned": [datetime.datetime(2020, 1, 1, 0, k, tzinfo=datetime.UTC) for k in range(len(X))],
    "durations": np.arange(len(X)).astype("timedelta64[us]"),
    "times of day": [datetime.time(0, k) for k in range(len(X))],
}


@pytest.fixture(params=LIBRARIES)
def frame(request):
    return lambda **columns: LIBRARIES[request.param](columns)


@pytest.mark.filterwarnings("ignore:.*learnt nothing")  # the added output is made up
def test_columns_are_matched_by_name(frame):
    gp, plain = gf.fit(frame(a=A, b=B), frame(y=Y), search="fast"), gf.fit(X, Y, search="fast")
    assert (gp.input_names, gp.output_name) == (("a", "b"), "y")
    shuffled = frame(day=DAYS, b=0.9 * B, note=METAL, a=0.9 * A)
    assert_array_equal(gp.predict(shuffled).mean, plain.predict(0.9 * X).mean)
    assert_array_equal(gp.update(frame(b=[0.25], a=[0.5]), [1.0], "none").X[-1], [0.5, 0.25])
    with pytest.raises(ValueError, match="no column 'b'; it has 'a', 'c'"):
        gp.predict(frame(a=A, c=B))


@pytest.mark.filterwarnings("ignore:.*learnt nothing")
def test_a_set_matches_outputs_and_designs_by_name(frame):
    many = gf.fit_many(frame(a=A, b=B), frame(p=Y, q=-Y), search="fast")
    grown = many.update(frame(b=[0.25], a=[0.5]), frame(q=[-1.0], p=[1.0]), "none")
    assert (grown["p"].y[-1], grown["q"].y[-1]) == (1, -1)
    each = gf.fit_many([frame(a=A, b=B), frame(b=B, a=A)], [Y, Y], search="fast")
    assert each.input_names == ("a", "b")
    assert_array_equal(each[1].X, X)


@pytest.mark.parametrize("series", [pd.Series, pl.Series, pa.array])
def test_series_may_be_a_design_each(series):
    each = gf.fit_many([series(A), series(B)], [series(A**2), series(B**2)], beta=[0.0])
    assert_array_equal(each[1].X[:, 0], B)


def test_bounds_are_matched_by_name(frame):
    assert checks.box(frame(q=[1, 3], T=[300, 350]), 2, names=("T", "q")).tolist() == [[300, 350], [1, 3]]
    assert checks.box(frame(low=[300, 1], high=[350, 3]), 2, names=("T", "q")).tolist() == [
        [300, 350],
        [1, 3],
    ]


@pytest.mark.parametrize("stored", [str, str.encode])
def test_text_is_categorical(frame, stored):
    columns = Columns.of_frame("X", frame(a=A, metal=list(map(stored, METAL))))
    assert (columns.names, columns.levels) == (("a", "metal"), (None, ("brass", "steel")))
    assert columns.read("X", frame(metal=[stored("steel")], a=[0.5])).tolist() == [[0.5, 1]]


def test_text_goes_through_a_fit(frame):
    y = A**2 + np.arange(len(X)) % 2
    gp = gf.fit(frame(a=A, metal=METAL), y, search="fast")
    assert_allclose(gp.predict(frame(metal=METAL, a=A)).mean, y, atol=1e-2)


def test_a_null_is_missing(frame):
    assert_array_equal(checks.numbers("y", frame(n=[1, None], x=[None, 2.5])), [[1, np.nan], [np.nan, 2.5]])
    assert_array_equal(checks.numbers("y", frame(ok=[True, None, False])), [[1], [np.nan], [0]])


@pytest.mark.parametrize("kind", TIMES)
def test_dates_and_times_are_refused_alike(frame, kind, gp):
    timed = frame(a=A, when=TIMES[kind])
    for call in (lambda: gf.fit(timed, Y), lambda: gp.predict(timed), lambda: gf.fit_many(X, timed)):
        with pytest.raises(ValueError, match=r"holds dates or times in column 'when'\. Convert them"):
            call()
    with pytest.raises(ValueError, match="holds dates or times in column 'when'"):
        gf.fit(frame(metal=METAL, when=TIMES[kind]), Y)


def test_the_columns_of_polars_do_not_share_levels():
    table = pl.DataFrame({"metal": METAL[:4], "shape": ["round", "round", "flat", "flat"]})
    table = table.cast(pl.Categorical)
    for one in (table, table.to_arrow()):
        levels = Columns.of_frame("X", one).levels
        assert list(map(sorted, levels)) == [["brass", "steel"], ["flat", "round"]]


def test_levels_that_a_type_lists_are_kept_in_order():
    levels = ["steel", "iron", "brass"]
    listed = pd.DataFrame({"metal": pd.Categorical(METAL, levels)})
    ordered = pd.DataFrame({"metal": pd.Categorical(METAL, levels, ordered=True)})
    enum = pl.DataFrame({"metal": METAL}, {"metal": pl.Enum(levels)})
    for table in (listed, ordered, enum, pa.table(listed)):
        assert Columns.of_frame("X", table).levels == (tuple(levels),)
    for is_ordered in (False, True):
        numbered = pd.DataFrame({"gear": pd.Categorical([3, 1], [3, 2, 1], is_ordered)})
        assert Columns.of_frame("X", numbered).levels == ((3, 2, 1),)


def test_labels_need_be_neither_text_nor_distinct():
    unnamed = pd.concat([pd.DataFrame(A), pd.DataFrame(B)], axis=1)
    assert_array_equal(checks.design(unnamed), X)
    assert checks.column_names(unnamed) is None and list(unnamed.columns) == [0, 0]
    names = ["b", "spare", "spare", "a"]
    for table in (pd.DataFrame(np.c_[B, Y, Y, A], columns=names), pa.table([B, Y, Y, A], names)):
        assert_array_equal(checks.points("X", table, 2, ("a", "b")), X)
        with pytest.raises(ValueError, match="more than one column named 'spare'"):
            gf.fit(table, Y)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "xarray"])
def test_the_regressor_reads_frames_as_fit_does(library):
    frame = LIBRARIES[library]
    table, y = frame({"a": A, "metal": METAL}), A**2 + np.arange(len(X)) % 2
    model = GPRegressor(search="fast").fit(table, frame({"y": y}))
    assert_array_equal(model.predict(table), gf.fit(table, y, search="fast").predict(table).mean)
    with pytest.raises(ValueError, match="holds dates or times"):
        GPRegressor().fit(frame({"a": A, "when": DAYS}), Y)


def test_arrays_do_not_import_narwhals():
    code = (
        "import sys, gpjax_fit as gf;"
        "gf.fit([0, 0.4, 1], [0, 1, 0], beta=[0], bounds=[[0, 1]], backend='numpy').predict([0.5]);"
        "sys.exit('narwhals' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_square_array_with_the_names_on_its_rows_is_not_read_by_position():
    X = gf.maximin_lhd(12, 2)
    gp = gf.fit(pd.DataFrame(X, columns=["a", "b"]), X[:, 0] + X[:, 1] ** 2)
    points = xr.DataArray([[0.1, 0.2], [0.7, 0.9]], {"input": ["a", "b"]}, ("input", "run"))
    with pytest.raises(ValueError, match=r"names on its rows.*Pass \w+\.T"):
        gp.predict(points)
    assert_array_equal(gp.predict(points.T).mean, gp.predict(points.values.T).mean)


@pytest.mark.parametrize("stream", [iter([[1.0], [2.0]]), pa.table({"a": [1.0, 2.0]}).to_reader()])
def test_a_stream_is_refused_as_one(stream):
    with pytest.raises(ValueError, match="X is a stream"):
        gf.fit(stream, [1.0, 2.0])
