"""Excel workbooks."""

import datetime
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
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


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_merged_cells_give_their_value_to_each_row(tmp_path, engine):
    levels = [["steel", "brass"], [300, 350], [0.5, 1.5]]
    index = pd.MultiIndex.from_product(levels, names=["metal", "T", "q"])
    frame = pd.DataFrame({"y": np.arange(8.0) ** 2}, index)
    with pd.ExcelWriter(tmp_path / "runs.xlsx", engine=engine) as book:
        pd.DataFrame({"note": ["none"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Runs", startrow=2, startcol=1)
    table, flat = read_table(tmp_path / "runs.xlsx"), frame.reset_index()
    assert table.names == tuple(flat.columns) and table.labels(0) == list(flat["metal"])
    assert_array_equal(table.numbers([1, 2, 3]), flat[["T", "q", "y"]])


@pytest.mark.parametrize(
    ("heading", "merged"),
    [
        ([["Pump study"], ["x", "n", "p", "q"]], ["A1:D1"]),
        ([["x", "n", "p", "q"], [None, None, "MPa", "mm"]], ["A1:A2", "B1:B2"]),
        ([["x", "n", "Outputs"], [None, None, "p", "q"]], ["A1:A2", "B1:B2", "C1:D1"]),
    ],
)
def test_merged_headings_leave_the_names_right(workbook, heading, merged):
    path = workbook(Runs=[*heading, [1, 2, 3, 4], [], [5, 6, 7, 9]])
    book = openpyxl.load_workbook(path)
    for cells in [*merged, "A3:A4", "B3:B4", "C3:C4", "D3:D4"]:  # the first run is two rows tall
        book["Runs"].merge_cells(cells)
    book.save(path)
    table = read_table(path)
    assert table.names == ("x", "n", "p", "q")
    assert_array_equal(table.numbers([0, 1, 2, 3]), [[1, 2, 3, 4], [5, 6, 7, 9]])


def with_formulas(path, results, mode="auto", total=False):
    with xlsxwriter.Workbook(path) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["case", "x", "y"])
        for i, result in enumerate(results, start=1):
            sheet.write_row(i, 0, [f"run{i}", i])
            sheet.write_formula(i, 2, f"=B{i + 1}^2-1", None, result)
        if total:
            sheet.write_row(len(results) + 1, 0, ["Total", "=SUM(B2:B4)", "=SUM(C2:C4)"])
    return path


def rewritten(path, pattern):
    """The workbook with whatever matches taken out of its XML."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: re.sub(pattern, b"", archive.read(name)) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_placeholder_of_zero_is_not_a_result(tmp_path, mode):
    path = with_formulas(tmp_path / "runs.xlsx", [0, 0, 0], mode)
    with pytest.raises(ValueError, match="cell C2: the formula was never computed"):
        read_table(path)
    with pytest.raises(ValueError, match="cell C2: the formula was never computed"):
        read_table(rewritten(path, rb' r="\w+"'))  # addresses are optional


def test_a_zero_that_was_computed_is_a_result(tmp_path):
    told = with_formulas(tmp_path / "told.xlsx", [0, 3, 8], total=True)
    assert_array_equal(read_table(told).numbers([2]), [[0], [3], [8]])
    calculated = rewritten(with_formulas(tmp_path / "saved.xlsx", [0, 0]), b' fullCalcOnLoad="1"')
    assert_array_equal(read_table(calculated).numbers([2]), [[0], [0]])


@pytest.mark.parametrize("writer", ["to_excel", "to_csv"])
def test_an_index_keeps_its_names_under_grouped_columns(tmp_path, writer):
    index = pd.MultiIndex.from_product([[300, 350], [0.5, 1.5]], names=["T", "q"])
    columns = pd.MultiIndex.from_product([["outputs"], ["lift", "drag"]])
    frame = pd.DataFrame(np.arange(8.0).reshape(4, 2) ** 2, index, columns)
    getattr(frame, writer)(tmp_path / "runs.xlsx")
    table = read_table(tmp_path / "runs.xlsx", Choices(wanted=("lift",)))
    assert table.names == ("T", "q", "lift", "drag")
    assert_array_equal(table.numbers([0, 1, 2, 3]), frame.reset_index())
