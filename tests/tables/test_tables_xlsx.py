"""Excel workbooks."""

import datetime
import sys

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from gpjax_fit.tables import Choices, limits, read_table

RUNS = [["x", "y"], [1.234, 2], [0.25, None], [3, "4,5"]]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "runs.xlsx")
        return tmp_path / "runs.xlsx"

    return workbook


def test_an_offset_table_is_found_behind_a_sheet_of_notes(workbook):
    rows = [["Pump study"], [], *([None, *row] for row in RUNS)]
    table = read_table(workbook(Notes=[["Version", 2], ["Year", 2020]], Runs=rows))
    assert table.names == ("x", "y")
    assert tuple(table.lines) == (4, 5, 6)
    assert_array_equal(table.numbers([0, 1]), [[1.234, 2], [0.25, np.nan], [3, 4.5]])
    assert "read sheet 'Runs', not 'Notes'" in table.notes[0]


@pytest.mark.parametrize("choices", [Choices(sheet="runs"), Choices(sheet="2"), Choices(wanted=("y",))])
def test_a_sheet_is_chosen_by_name_by_number_or_by_its_columns(workbook, choices):
    path = workbook(Ranges=[["low", "high"], [1, 2], [3, 4]], Runs=RUNS)
    assert read_table(path).names == ("low", "high")
    assert read_table(path, choices).names == ("x", "y")
    with pytest.raises(ValueError, match=r"no sheet '3'\. Its sheets are: 'Ranges', 'Runs'"):
        read_table(path, Choices(sheet="3"))


def test_hash_labels_and_statistics_in_a_sheet(workbook):
    rows = [["case", "x", "y"], ["a", 1, 2], ["#2", 3, 5], ["c", 5, 11], [], ["Average", 3, 6]]
    assert_array_equal(read_table(workbook(Runs=rows)).numbers([1, 2]), [[1, 2], [3, 5], [5, 11]])


def test_dates_and_truth_values_are_text(workbook):
    table = read_table(workbook(Runs=[["day", "ok", "y"], [datetime.date(2020, 1, 2), True, 1]]))
    assert [table.kind(j) for j in range(3)] == ["text", "text", "numbers"]


def test_a_formula_without_a_result_is_not_a_failed_run(workbook):
    with pytest.raises(ValueError, match="cell B5: the formula has no stored result"):
        read_table(workbook(Runs=[*RUNS, [4, "=A5*2"]]))


def test_a_damaged_workbook_is_refused(workbook):
    path = workbook(Runs=RUNS)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged"):
        read_table(path)


def test_a_model_is_not_mistaken_for_a_workbook(tmp_path):
    np.savez(tmp_path / "model.npz", X=np.zeros(2))
    with pytest.raises(ValueError, match="saved model"):
        read_table(tmp_path / "model.npz")


def test_the_size_limit_applies_to_the_unpacked_workbook(workbook, monkeypatch):
    path = workbook(Runs=RUNS)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", path.stat().st_size)
    with pytest.raises(ValueError, match="once unpacked"):
        read_table(path)


def test_a_missing_extra_is_named(workbook, monkeypatch):
    path = workbook(Runs=RUNS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[xlsx\]"'):
        read_table(path)
