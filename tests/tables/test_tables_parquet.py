"""Parquet files."""

import datetime
import decimal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpjax_fit.tables import Choices, read_table

pandas = pytest.importorskip("pandas")
pyarrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")


@pytest.fixture
def path(tmp_path):
    columns = {
        "x": [1.027, 852, 1 / 3],
        "n": pandas.array([1, None, 3], "Int32"),
        "metal": pandas.Categorical(["steel", "brass", None]),
        "ok": [True, False, True],
        "when": pandas.Timestamp("2024-01-01 10:00:00.000000001"),
        "took": datetime.timedelta(seconds=3),
        "y": ["1.5", "FAILED", "2"],
    }
    pandas.DataFrame(columns, index=[7, 3, 9]).to_parquet(tmp_path / "runs.data")
    return tmp_path / "runs.data"


def test_numbers_are_exact_and_the_rest_is_text(path):
    table = read_table(path)
    assert table.names == ("x", "n", "metal", "ok", "when", "took", "y")
    assert "left out column 8 (row names" in table.notes[0]
    assert_array_equal(table.numbers([0, 1, 6]), [[1.027, 1, 1.5], [852, np.nan, np.nan], [1 / 3, 3, 2]])
    assert (table.labels(2), table.labels(3)) == (["steel", "brass", ""], ["True", "False", "True"])
    assert table.kind(4) == table.kind(5) == "text"
    assert_array_equal(read_table(path, Choices(skip=(range(1, 3),))).numbers([0]), [[1 / 3]])


def test_periods_are_not_read_as_their_ordinals(path):
    months = pandas.period_range("2020-01", periods=3, freq="M")
    pandas.DataFrame({"month": months, "y": [1.0, 2.0, 4.0]}).to_parquet(path)
    assert read_table(path).kind(0) == "text"
    # The command line has not loaded pandas, so pyarrow does not know the type there.
    code = f"from gpjax_fit.tables import read_table; print(read_table({str(path)!r}).kind(0))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).strip() == "text"


def test_decimals_are_the_numbers_that_were_written(path):
    written = ["0.3", "0.7", "-1234.35", "1E-12", "0"]
    parquet.write_table(pyarrow.table({"x": [*map(decimal.Decimal, written), None], "y": range(6)}), path)
    assert_array_equal(read_table(path).numbers([0])[:, 0], [*map(float, written), np.nan])


def test_a_damaged_file_is_refused(path):
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged"):
        read_table(path)


def test_a_missing_extra_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[parquet\]"'):
        read_table(path)


def test_a_text_table_may_begin_like_one(tmp_path):
    (tmp_path / "runs.csv").write_text("PAR1,PAR2\n1,2\n")
    assert read_table(tmp_path / "runs.csv").names == ("PAR1", "PAR2")


@pytest.mark.parametrize("index", [range(300, 330, 10), range(2, -1, -1), [300, 310, 325]])
def test_a_named_index_is_a_column_however_it_is_stored(tmp_path, index):
    frame = pandas.DataFrame({"y": [1.5, 2.5, 4.0]}, index=pandas.Index(index, name="temp"))
    frame.to_parquet(tmp_path / "runs.parquet")
    table = read_table(tmp_path / "runs.parquet", Choices(skip=(range(1, 2),)))
    assert table.names == ("y", "temp")
    assert_array_equal(table.numbers([1, 0]), [[index[1], 2.5], [index[2], 4]])


def test_an_index_of_text_comes_before_the_outputs(tmp_path):
    frame = pandas.DataFrame({"metal": ["steel", "brass"], "x": [1, 2], "y": [3, 4]})
    frame.set_index(["metal", "x"]).to_parquet(tmp_path / "runs.parquet")
    table = read_table(tmp_path / "runs.parquet")
    assert table.names == ("metal", "y", "x") and table.labels(0) == ["steel", "brass"]


def test_a_range_that_is_unnamed_repeated_or_out_of_date_is_no_column(tmp_path):
    frame = pandas.DataFrame({"y": [1.5, 2.5, 4.0]})
    named = pyarrow.table(frame.rename_axis("temp"))
    damaged = named.replace_schema_metadata({"pandas": "{"})
    for stored in (pyarrow.table(frame), pyarrow.table(frame.rename_axis("y")), named.slice(1), damaged):
        parquet.write_table(stored, tmp_path / "runs.parquet")
        assert read_table(tmp_path / "runs.parquet").names == ("y",)


@pytest.mark.parametrize("kind", [pyarrow.binary(), pyarrow.large_binary(), pyarrow.binary(5)])
def test_binary_text_is_text(tmp_path, kind):
    metal = pyarrow.array([b"steel", "blé\0".encode(), None], kind)
    columns = {"metal": metal, "coded": metal.dictionary_encode(), "y": [b"1.5", b"2", b"3"]}
    parquet.write_table(
        pyarrow.table(columns | {"hash": [b"\xff", b"\xfe", b"a"]}), tmp_path / "runs.parquet"
    )
    table = read_table(tmp_path / "runs.parquet")
    assert table.labels(0) == table.labels(1) == ["steel", "blé", ""]
    assert_array_equal(table.numbers([2]), [[1.5], [2], [3]])
    assert table.labels(3) == ["\\xff", "\\xfe", "a"]
