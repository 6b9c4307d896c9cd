"""Text tables as people save them give the clean file's numbers, or a message that names the cause."""

import io
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpjax_fit.tables import formats, limits, read_table, write_csv
from gpjax_fit.tables.numbers import is_missing, parse

CLEAN = "a,débit,y\n0.5,1200.25,-3\n0.125,980,NA\n2,0.001,7.5\n"
NAMES = ("a", "débit", "y")
VALUES = [[0.5, 1200.25, -3], [0.125, 980, np.nan], [2, 0.001, 7.5]]
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", " ")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path)

    return read


def numeric(table):
    columns = [j for j in range(len(table.names)) if table.kind(j) == "numbers"]
    return tuple(table.names[j] for j in columns), table.numbers(columns)


def beside(cells, template):
    return "".join(
        template.format(cell=c, line=n) + "\n" for c, n in zip(cells, CLEAN.splitlines(), strict=True)
    )


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": SPACED,
    "aligned": "  a      débit    y\n 0.5   1200.25  -3\n 0.125\t\t980 NA\n 2   0.001\t7.5  # best\n",
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "markdown": "```\n|a|débit|y|\n|---|---|---|\n|0.5|1200.25|-3|\n|0.125|980|NA|\n|2|0.001|7.5|\n```",
    "decimal commas": EUROPEAN,
    "decimal commas, tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas, spaces": EUROPEAN.replace(";", " "),
    "decimal commas, quoted": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "fortran": SPACED.replace("0.001", "1.0D-03"),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "stray byte": CLEAN.encode() + b"# caf\xe9\n",
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "excel hint": "sep=;\n" + EUROPEAN,
    "title": "Pump study, second series\n\n" + CLEAN,
    "title, spaces": "Results of run 12 on the pump\n" + SPACED,
    "details": "Author,Kim,\nRuns:,3,\nSeed,12\n" + CLEAN,
    "comments": '# a 5" pipe\n' + CLEAN.replace("\n2,", '\n#1,2,3\n% "open\n2,'),
    "commented header": "# made by a script\n# " + SPACED,
    "units": f"{HEADER}\nm,kg/s,K\n{BODY}",
    "no units": f"{HEADER}\n-,-,\n{BODY}",
    "bracketed units": f"{HEADER}\n[-],[furlong],1\n{BODY}",
    "group names": "inputs,inputs,output\n" + CLEAN,
    "joined files": CLEAN.replace("\n2,", f"\n\ufeff{HEADER}\n2,"),
    "footer": CLEAN + "Mean,727,2.25\nEnd of export\n",
    "stray spaces": CLEAN.replace(HEADER, " a ,\xa0débit, y"),
    "pandas index": beside(["", 0, 1, 2], "{cell},{line}"),
    "pandas index twice": beside([",Unnamed: 0", "0,0", "1,1", "2,2"], "{cell},{line}"),
    "R write.csv": beside(['""', '"1"', '"2"', '"3"'], "{cell},{line}"),
    "R write.table": '"a" "débit" "y"\n"4" 0.5 1200.25 -3\n"2" 0.125 980 NA\n"9" 2 0.001 7.5\n',
    "text column": beside(["note", '"hot; wet, 3"', '"two\n# lines"', "run 4 of 5"], "{cell},{line}"),
    "remarks on some rows": beside([",note", "", ",crashed", ""], "{line}{cell}"),
    "empty cell": CLEAN.replace("NA", ""),
    "spreadsheet error": CLEAN.replace("NA", "#DIV/0!"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_variant_reads_as_the_clean_file(read, content):
    names, values = numeric(read(content))
    assert names == NAMES
    assert_array_equal(values, VALUES)


@pytest.mark.parametrize("above", ["", "Pump study\n", "# seed 3\n", "Runs:,3\n"])
def test_columns_without_a_header_are_numbered(read, above):
    table = read(above + BODY)
    assert not table.has_header
    assert table.names == ("column1", "column2", "column3")
    assert_array_equal(table.numbers([0, 1, 2]), VALUES)


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("x\n0,5\n1,25\n", ("x",), [[0.5], [1.25]]),
        ("flow rate\n1\n2\n", ("flow rate",), [[1], [2]]),
        ("x,y\n1,5\n2,25\n", ("x", "y"), [[1, 5], [2, 25]]),
        ("x y\n1 234\n2 345\n", ("x", "y"), [[1, 234], [2, 345]]),
        ("0,1\n0.5,2\n", ("column1", "column2"), [[0, 1], [0.5, 2]]),
        ("1,5;2\n3;4,5\n", ("column1", "column2"), [[1.5, 2], [3, 4.5]]),
        ("run 1\t0.5\nrun 2\t2\n", ("column2",), [[0.5], [2]]),
        (
            "0.5,,\n1,2,3\n4,5,6\n",
            ("column1", "column2", "column3"),
            [[0.5, np.nan, np.nan], [1, 2, 3], [4, 5, 6]],
        ),
        ("x,y\n#N/A,1\n2,3\n", ("x", "y"), [[np.nan, 1], [2, 3]]),
        ('"x"\n"1" 0.5\n"2" 0.7\n', ("x",), [[0.5], [0.7]]),
        (",0,1\n0,0.5,2\n1,0.7,3\n", ("0", "1"), [[0.5, 2], [0.7, 3]]),
        ("0,1,2\n0.5,2,3\n", ("0", "1", "2"), [[0.5, 2, 3]]),
        ("x,0.1,0.2\n1,2,3\n4,5,6\n", ("x", "0.1", "0.2"), [[1, 2, 3], [4, 5, 6]]),
        ("m,s\n1,2\n", ("m", "s"), [[1, 2]]),
        ("%Cr,y\n12%,2\n", ("%Cr", "y"), [[0.12, 2]]),
        ("x;y\n1,234;2,500\n", ("x", "y"), [[1.234, 2.5]]),
        ("x;y\n1.234;2.500\n", ("x", "y"), [[1.234, 2.5]]),
        ("x;y\n1.234;2.500,5\n", ("x", "y"), [[1234, 2500.5]]),
        ('x,y\n"1,234",0.5\n', ("x", "y"), [[1234, 0.5]]),
        ("id,y\n1_2,3\n1_3,4\n", ("y",), [[3], [4]]),
    ],
)
def test_small_tables_that_invite_a_misreading(read, content, names, values):
    found_names, found = numeric(read(content))
    assert found_names == names
    assert_array_equal(found, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n1,2\n3,oops\n5,6\n", "line 3, column 'y': 'oops' is not a number"),
        ("x,y\nca. 1,2\n3,4\n5,6\n", "line 2, column 'x': 'ca. 1' is not a number"),
        ("x,y\n1,2\n\n3,-Inf\n", "line 4, column 'y': '-Inf' is not a finite number"),
        ("x\ty\n1,234\t5\n", "line 2, column 'x': '1,234' could mean 1.234 or 1234"),
        ("x;y\n1.234;0,5\n", "line 2, column 'x': '1.234' could mean 1.234 or 1234"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "line 3: expected 2 cells but found 3"),
        ("x y z\n1 2 3\n4 5\n6 7 8\n", "line 3: expected 3 cells but found 2"),
        ("x,y\n1,2\n3,4\n5;6\n", "line 4: expected 2 cells but found 1"),
        ("x,y\n0,5,1,5\n0,7,2,5\n", "line 1: the header has 2 names, but the rows below have 4"),
        ("x,y\n0.5,1,2\n0.7,3,4\n", "line 1: the header has 2 names, but the rows below have 3"),
        ("flow rate y\n1 2\n3 4\n", "line 1: the header has 3 names, but the rows below have 2"),
        ('x,y,note\n1,2,ok\n3,4,"open\n5,6,ok\n', "line 3: a quotation mark"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel workbook"),
        (bytes(range(256)), "binary data"),
    ],
)
def test_a_faulty_table_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        numeric(read(content))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.0D-03", 1e-3),
        ("0.1234-100", 0.1234e-100),
        ("1,5E+2", 150),
        ("−2.", -2),
        ("+.5", 0.5),
        ("１２．５", 12.5),
        ("1'234.5", 1234.5),
        ("1.234.567", 1234567),
        ("12,5 %", 0.125),
    ],
)
def test_spellings_of_a_number(cell, value):
    assert parse(cell).value == value


@pytest.mark.parametrize(
    "cell", ["10²", "2024-101", "2024-01-02", "1.2.3", "12:30", "1 2", "1,", "e5", "3 K"]
)
def test_words_that_resemble_numbers(cell):
    assert parse(cell) is None
    assert not is_missing(cell)


@pytest.mark.parametrize("name", ["clean", "utf-16", "cp1252", "crlf", "text column", "thousands points"])
def test_the_pieces_that_a_table_arrives_in_do_not_matter(read, monkeypatch, name):
    monkeypatch.setattr(formats, "_CHUNK", 7)
    assert_array_equal(numeric(read(SAME[name]))[1], VALUES)


def test_a_long_table_is_read_whole_with_its_oddities_far_down(read):
    values = np.random.default_rng(0).normal(size=(40_000, 2))
    rows = [f"r{i},{x!r},{y!r}" for i, (x, y) in enumerate(values.tolist())]
    rows[20_000], rows[30_000] = '#7,"1,5",FAILED', '"two\nlines",1D2,NA'
    values[[20_000, 30_000]] = [[1.5, np.nan], [100, np.nan]]
    rows[25_000:25_000] = ["", "case,x,y", "# a comment", "Subtotal,1,2"]
    table = read("\n".join(["case,x,y", *rows]))
    assert_array_equal(table.numbers([1, 2]), values)
    assert table.lines[-1] == 40_006
    assert all(f"line {line} " in " ".join(table.notes) for line in (20_002, 25_003, 25_005))
    with pytest.raises(ValueError, match="line 40007, column 'x': 'oops'"):
        read("\n".join(["case,x,y", *rows, "r,oops,1"])).numbers([1])


def test_labels_are_written_as_text_and_read_back(read):
    labels = np.array(["=cmd()", "a,b", "# 1", 'q"', "-x"], object)
    file = io.BytesIO()
    write_csv(file, ["metal", "n"], [labels, np.arange(5)])
    assert b"\n'=cmd(),0\n" in file.getvalue()
    assert read(file.getvalue()).labels(0) == list(labels)


def test_what_was_skipped_or_assumed_is_noted(read):
    assert read(CLEAN).notes == ()
    assert "skipped line 1" in read(SAME["title"]).notes[0]
    assert "left out column 1" in read(SAME["pandas index"]).notes[0]
    assert "not UTF-8" in read(SAME["cp1252"]).notes[0]


def test_names_match_loosely_unless_case_tells_columns_apart(read):
    table = read("t,T,Flow  Rate,y,y\n1,2,3,4,5\n")
    assert [table.find(name) for name in ("t", "T", " flow rate")] == [0, 1, 2]
    with pytest.raises(ValueError, match="2 columns named 'y'"):
        table.find("y")
    with pytest.raises(ValueError, match="Did you mean 'Flow Rate'"):
        table.find("Flow Rat")


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_BYTES", "GB, the limit"), ("MAX_CELLS", "cells, the limit")]
)
def test_a_table_past_a_limit_is_refused(read, monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 8)
    with pytest.raises(ValueError, match=message):
        read(CLEAN)


@pytest.mark.parametrize(
    "names",
    [
        ("=1+1", "-x", "@y"),
        ("0", "1", "2"),
        ("# a", 'b,"c"', "d;=e"),
        ("+a", "débit", "nan count"),
        ("1", "2.5", "3"),
    ],
)
def test_written_tables_hold_no_formula_and_read_back_exactly(read, names):
    values = np.array([[1.234, 1 / 3, np.nan], [-1e-300, 5e22, 0.1]])
    file = io.BytesIO()
    write_csv(file, names, values.T)
    assert not re.search(r'(^|,)"?[=+@-]', file.getvalue().decode().split("\n")[0])
    table = read(file.getvalue())
    assert table.names == names
    assert_array_equal(table.numbers([0, 1, 2]), values)
