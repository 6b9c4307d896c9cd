"""Parquet files."""

import datetime
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpjax_fit.tables import Choices, read_table

pandas = pytest.importorskip("pandas")
pytest.importorskip("pyarrow")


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
