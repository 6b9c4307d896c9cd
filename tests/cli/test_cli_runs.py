"""From a table as people have it to the runs that `fit` takes: the right ones, and a line on all the rest."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpjax_fit.cli.arguments import parse
from gpjax_fit.cli.commands.fit import chosen_runs

L = 100.5 + 35 * np.arange(12)
T = 4 + 0.65 * (5 * np.arange(12) % 12)
Y = np.round(30 * L / T**2, 2)
RUNS = np.column_stack([L, T.round(2), Y])
ROWS = [",".join(map(str, run)) for run in RUNS.tolist()]
FIFTH = np.arange(12) == 4


def text(*lines):
    return "".join(f"{line}\n" for part in lines for line in ([part] if isinstance(part, str) else part))


def after(name, cells, rows=ROWS):
    return text(f"L,t,y,{name}", (f"{row},{cell}" for row, cell in zip(rows, cells, strict=True)))


def before(name, cells):
    return text(f"{name},L,t,y", (f"{cell},{row}" for row, cell in zip(ROWS, cells, strict=True)))


def fifth(usual, odd):
    return np.where(FIFTH, str(odd), str(usual))


def with_y(cell):
    return [*ROWS[:4], f"{ROWS[4].rpartition(',')[0]},{cell}", *ROWS[5:]]


def statistic(label, function, digits=2):
    return ",".join([label, *(f"{value:.{digits}f}" for value in function(RUNS, axis=0))])


def spaced(content, gap=" "):
    return content.replace(",", gap)


PLAIN = text("L,t,y", ROWS)
LABELLED = before("case", [f"c{i}" for i in range(12)])
NUMBERED = before("run", range(1, 13))
ZERO = with_y(0)
ALIGNED = ["".join(f"{cell:<25}" for cell in row.split(",")) for row in ROWS]
MEAN, STD = statistic("", np.mean), statistic("", np.std)


@pytest.fixture
def read(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def read(content, *flags, target="y"):
        (tmp_path / "t.csv").write_text(content, encoding="utf-8")
        runs, _ = chosen_runs(parse(["fit", "t.csv", "--target", target, *flags]))
        done = ~np.isnan(runs.Y.values).all(axis=1)
        return runs.X.columns, np.column_stack([runs.X.values, runs.Y.values])[done], capsys.readouterr().err

    return read


# Each has the twelve runs, and the line that says what was done.
ALL_TWELVE = {
    "some hash labels": (
        before("case", [*"abcdefgh", "#9", "#10", "#11", "#12"]),
        "line 10, 11, 12, 13 as runs",
    ),
    "hash labels first": (before("case", ["#1", "# 2", *(f"b{i}" for i in range(10))]), "line 2, 3 as runs"),
    "only hash labels": (before("case", [f"#{i}" for i in range(12)]), "as runs whose labels"),
    "only hash words": (spaced(before("case", [f"#run{i}" for i in range(12)])), "as runs whose labels"),
    "a hash word": (before("case", [*(f"b{i}" for i in range(11)), "#best"]), "line 13 as runs"),
    "hash names the counter": (spaced(before("#", range(1, 13))), "# (run numbers)"),
    "run commented out": (PLAIN + "#1,2,3\n", "skipped line 14 (commented out"),
    "labelled run commented out": (LABELLED + "#c12,1,2,3\n% c13,1,2,3\n", "line 14, 15 (commented out"),
    "statistics": (LABELLED + text("", "Average" + MEAN, "Std dev" + STD), "line 15, 16 (statistics"),
    "extremes": (LABELLED + text(statistic("Min", np.min), statistic("MAX:", np.max)), "14, 15 (statistics"),
    "statistics on top": (
        LABELLED.replace("y\n", f"y\n{statistic('max', np.max)}\nmean{MEAN}\n"),
        "2, 3 (stat",
    ),
    "statistics in German": (LABELLED + text("Mittelwert" + MEAN, "Streuung" + STD), "14, 15 (statistics"),
    "statistics in Finnish": (LABELLED + text("Keskiarvo" + MEAN, "Vinous,0,0,1"), "14, 15 (statistics"),
    "label among run numbers": (NUMBERED + text("Median,1,2,3", "Keskiarvo" + MEAN), "14, 15 (statistics"),
    "label in an input": (PLAIN + f"Average,,{Y.mean():.1f}\nMax,,{Y.max()}\n", "14, 15 (statistics"),
    "label last": (after("note", [""] * 12) + f"{MEAN[1:]},average\n", "14 (statistics"),
    "unlabelled sum": (PLAIN + statistic("", np.sum)[1:], "14 (statistics"),
    "unlabelled mean, apart": (PLAIN + text("", MEAN[1:]), "15 (statistics"),
    "unlabelled mean and std": (PLAIN + text(MEAN[1:], STD[1:]), "14, 15 (statistics"),
    "statistics between spaces": (spaced(PLAIN + text("Mean" + MEAN, "Std dev" + STD)), "14, 15 (statistics"),
    "subtotals": (
        LABELLED.replace("c6,", "Subtotal,1128,41.55,953.79\nc6,") + "Grand total,1,2,3",
        "8, 15 (stat",
    ),
    "described by pandas": (
        LABELLED
        + text("count,12,12,12", "mean" + MEAN, "std" + STD, "25%,196.75,5.79,85", "50%,293,7.6,161.7"),
        "14, 15, 16, 17, 18 (statistics",
    ),
    "described by pandas, under its row numbers": (
        before("", range(12))
        + text(
            "count,12,12,12", "mean" + MEAN, "25%,196.75,5.79,85", "50%,293,7.6,161", statistic("max", np.max)
        ),
        "14, 15, 16, 17, 18 (statistics",
    ),
    "unlabelled extremes": (
        PLAIN + text(statistic("", np.min)[1:], statistic("", np.max)[1:]),
        "14, 15 (stat",
    ),
    "statistics with a header": (LABELLED + text("", "stat,L,t,y", "mean" + MEAN), "15, 16 (statistics"),
    "scaled units": (text("L,t,y", "1/s,10^3 kg,1e6 Pa", ROWS), "skipped line 2"),
    "names with commas between": (text("# L, t, y", map(spaced, ROWS)), "comment on line 1"),
    "long units in cells": (re.sub(r",([\d.]+),", r",\1 W/(m K),", PLAIN), "without their unit in t"),
    "numbered labels": (after("mesh", ["1 coarse", "2 fine"] * 6), "mesh (text)"),
    "a run called max": (LABELLED.replace("c11", "max"), "line 13 as a run"),
    "footer": (spaced(PLAIN) + "Elapsed time: 12.5 s\nEnd of export\n", "skipped line 14, 15"),
    "units": (text("L,t,y", "mph,lbf-ft,hp", ROWS), "skipped line 2"),
    "unknown units": (text("L,t,y", "furlong,stone,firkin", ROWS), "skipped line 2"),
    "units above": (text("mm,mm,MPa", "L,t,y", ROWS), "skipped line 1"),
    "units below the runs": (PLAIN + "mm,mm,MPa\n", "skipped line 14"),
    "descriptions and units": (
        text("L,t,y", "Length,Thickness,Peak stress", "mm,1,N/mm2", ROWS),
        "line 2, 3",
    ),
    "commented units": (spaced(text("# L,t,y", "# mm,mm,MPa", "# y in MPa", ROWS)), "comment on line 1"),
    "only the names commented": (spaced(text("# L,t,y", "mm,mm,MPa", ROWS)), "skipped line 2"),
    "joined files with units": (text("L,t,y", "m,m,Pa", ROWS[:5], "L,t,y", "m,m,Pa", ROWS[5:]), "line 8, 9"),
    "names after a lead-in": (spaced(text("# Columns: L,t,y", ROWS)), "comment on line 1"),
    "fluent": (text('"report-rfile"', '("L" "t" "y")', map(spaced, ROWS)), "skipped line 1"),
    "tecplot": (text('TITLE = "beam"', 'VARIABLES = "L", "t", "y"', map(spaced, ROWS)), "skipped line 1"),
    "units in cells": (re.sub(r"(?m)^([\d.]+),(.*?),", r"\1 mm,\2mm,", PLAIN), "without their unit in L, t"),
    "units in all cells": (re.sub(r"[\d.]+", r"\g<0> N/m2", PLAIN), "without their unit in y"),
    "prices": (re.sub(r"(?m),([\d.]+)$", r",$\1", PLAIN), "without their unit in y"),
    "counter as floats": (before("run", [f"{i:.18e}" for i in range(12)]), "run (run numbers)"),
    "job numbers": (before("JobID", 88000 + 7 * np.arange(12)), "JobID (run numbers)"),
    "run numbers of two files": (before("run", [*range(1, 7)] * 2), "run (run numbers)"),
    "ids with gaps": (before("id", [71, 3, 18, 96, 40, 5, 62, 29, 84, 11, 57, 33]), "id (run numbers)"),
    "design points": (before("Design Point", range(12)), "Design Point (run numbers)"),
    "time stamps": (before("start", 1700000000 + 613 * np.arange(12)), "start (bookkeeping)"),
    "dates as numbers": (before("Date", 20240101 + np.arange(12)), "Date (bookkeeping)"),
    "wall time": (after("Wall-time (s)", 40 + np.arange(12) % 5), "Wall-time (s) (bookkeeping)"),
    "CPU time": (after("CPUTime", 40.5 + np.arange(12) % 5), "CPUTime (bookkeeping)"),
    "elapsed": (after("elapsed", ["50 s", "2 min"] * 6), "elapsed (bookkeeping)"),
    "hosts": (before("host", ["n01", "n02", "n02"] * 4), "host (text)"),
    "idle labels": (before("group", ["A", "B"] * 6), "group (text)"),
    "regimes": (after("regime", np.where(Y > 150, "plastic", "elastic")), "regime (text)"),
    "all went well": (after("exit_code", [0] * 12), "exit_code (status)"),
    "a verdict on the design": (after("check", np.where(Y > 300, "fail", "pass")), "--failed check=fail"),
    "a run to come": (after("status", ["done"] * 12) + "1,2,0,queued\n", "not yet run: line 14"),
}


@pytest.mark.parametrize(("content", "said"), ALL_TWELVE.values(), ids=ALL_TWELVE)
def test_a_table_gives_its_twelve_runs_and_says_how(read, content, said):
    names, values, notes = read(content)
    assert names == ("L", "t")
    assert_allclose(values, RUNS)
    assert said in notes


FAILED = {
    **{
        word: (text("L,t,y", with_y(word)), [])
        for word in (
            "FAILED",
            "error",
            "Diverged",
            "did not converge",
            "TIMEOUT",
            "*******",
            "Err:502",
            "DNF",
        )
    },
    "short row": (spaced(text("L,t,y", ROWS[:4], "240.5,CRASHED", ROWS[5:])), []),
    "status": (after("status", fifth("ok", "failed"), ZERO), []),
    "status, with a likely value": (after("Solver Status", fifth("Converged", "Not converged")), []),
    "slurm": (after("State", fifth("COMPLETED", "OUT_OF_MEMORY")), []),
    "any name": (after("info", fifth("success", "solver error: singular matrix")), []),
    "a remark": (after("note", fifth("", "crashed"), ZERO), []),
    "a complaint": (after("error_message", fifth("", "negative Jacobian"), ZERO), []),
    "truth": (after("converged", fifth(True, False)), []),
    "ones": (after("isValid", fifth(1, 0)), []),
    "flag of failure": (after("failed", fifth("no", "yes")), []),
    "exit code": (after("exit_code", fifth(0, 139)), []),
    "code beside a placeholder": (after("status", fifth(1, 0), with_y(-999)), []),
    "with --inputs": (after("status", fifth("ok", "failed")), ["--inputs", "L", "t"]),
    "a word of our own": (text("L,t,y", with_y("kaputt")), ["--failed", "Kaputt"]),
    "a number of our own": (text("L,t,y", with_y("-999.0")), ["--failed=-999"]),
    "a code of our own": (after("quality", fifth(1, 3)), ["--failed", "quality=3"]),
    "a status of our own": (after("status", fifth("ok", "odd")), ["--failed", "status=odd"]),
}


@pytest.mark.parametrize(("content", "flags"), FAILED.values(), ids=FAILED)
def test_a_failed_run_is_not_fitted(read, content, flags):
    names, values, notes = read(content, *flags)
    assert names == ("L", "t")
    assert_allclose(values, RUNS[~FIFTH])
    assert "line 6" in notes


WHOLE = np.round(RUNS * [5, 1, 5])
GERMAN = text("L;t;y", (";".join(f"{value:,.0f}" for value in run).replace(",", ".") for run in WHOLE))


@pytest.mark.parametrize(
    ("content", "message", "flags", "expected"),
    [
        (GERMAN, "'1.911' could mean 1.911 or 1911", "--decimal comma", WHOLE),
        (GERMAN.replace(";", "\t"), "could mean", "--decimal comma", WHOLE),
        (GERMAN.replace(".", ","), "could mean", "--decimal point", WHOLE),
        (PLAIN + MEAN[1:], "line 14 holds the mean", "--skip 14", RUNS),
        (after("status", fifth("ok", "odd")), "line 6, column 'status': cannot tell", "--failed none", RUNS),
        (after("status", fifth(0, 1)), "cannot tell whether '1'", "--failed status=1", RUNS[~FIFTH]),
        (PLAIN + "1,2,3,4\n", "line 14: expected 3 cells", "--skip 14", RUNS),
    ],
)
def test_a_doubt_stops_with_the_flag_that_settles_it(read, content, message, flags, expected):
    with pytest.raises(ValueError, match=re.escape(message)) as refusal:
        read(content)
    assert flags in str(refusal.value)
    assert_allclose(read(content, *flags.split())[1], expected)


def test_flags_overrule_what_was_assumed(read):
    assert_allclose(read(text("L,t,y", ROWS[:11], f"# {ROWS[11]}"), "--keep", "13")[1], RUNS)
    assert len(read(LABELLED + "Average" + MEAN, "--keep", "14")[1]) == 13
    assert_allclose(read(PLAIN, "--skip", "2,4-13")[1], RUNS[1:2])
    assert read(text("a,b,y", "L,t,y", ROWS), "--header", "1")[0] == ("a", "b")
    assert read(PLAIN, "--header", "0", target="3")[0] == ("column1", "column2")
    assert_allclose(read(after("status", fifth("ok", "failed")), "--failed", "none")[1], RUNS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            re.sub(r",([\d.]+),", r",\1%,", PLAIN).replace("9.2%", "9.2"),
            "line 6, column 't': '9.2' is not in",
        ),
        (PLAIN.replace("9.2,", "9.2%,"), "line 6, column 't': '9.2%' is not in"),
        (re.sub(r",([\d.]+),", r",\1 mm,", PLAIN).replace("9.2 mm", "0.92 cm"), "'0.92 cm' is not in"),
        (text("L,t,y", with_y("kaputt")), "line 6, column 'y': 'kaputt' is not a number"),
        (text("L,t,y", ROWS[:5], "t,L,y", ROWS[5:]), "line 7"),
        (
            text(f"{n},{','.join(map(str, row))}" for n, row in zip("Lty", RUNS.T, strict=True)),
            "Transpose it",
        ),
        (spaced(text("# L,t,y", ROWS[:5], "# t,L,y", ROWS[5:])), "line 7 names the columns again"),
    ],
)
def test_a_cell_that_would_be_misread_is_refused_by_name(read, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content)


def test_a_fraction_among_percentages_is_read_where_it_fits_only_as_that(read):
    content = re.sub(r",([\d.]+),", r",\1%,", PLAIN).replace("9.2%", "0.092")
    assert_allclose(read(content)[1], RUNS * [1, 0.01, 1])


@pytest.mark.parametrize(
    "lines",
    [
        ["% L (mm)                 t (mm)                   Stress (MPa)", *ALIGNED],
        ["% L (mm) t (mm) Stress (MPa)", *map(spaced, ROWS)],
        ["% L (mm)\tt (mm)\tStress (MPa)", *(spaced(row, "\t") for row in ROWS)],
        ["% L (mm),t (mm),Stress (MPa)", *ROWS],
        ["L (mm)    t (mm)    Stress (MPa)", *ALIGNED],
    ],
)
@pytest.mark.parametrize("target", ["Stress (MPa)", "stress"])
def test_comsol_exports_keep_their_names(read, lines, target):
    details = ["% Model:              beam.mph", "% Version:            COMSOL 6.1", "% Table:   Table 1"]
    names, values, _ = read(text(details, lines), target=target)
    assert names == ("L (mm)", "t (mm)")
    assert_allclose(values, RUNS)


def test_a_commented_header_leaves_the_columns_their_numbers(read):
    assert_allclose(read(text("% L (mm)   t (mm)   Stress (MPa)", ALIGNED), target="3")[1], RUNS)


@pytest.mark.parametrize("target", ["P3", "Stress Maximum", "P3 - Stress Maximum [MPa]"])
def test_ansys_exports_answer_to_either_name(read, target):
    head = ["# ", "# ,P1 - L [mm],P2 - t [mm],P3 - Stress Maximum [MPa],P4 - Mass [kg]", "Name,P1,P2,P3,P4"]
    rows = [f"DP {i},{row},{L[i] * T[i] / 3185:.4f}" for i, row in enumerate(ROWS)]
    _, values, notes = read(text(head, rows), target=target)
    assert_allclose(values[:, -1], Y)
    assert re.search("warning: Predictable .*: P4. .* --inputs P1 P2\n", notes)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (after("strain", Y / 210000), "strain"),
        (after("mass", (L * T).round()), "mass"),
        (text("L,t,safety,y", (f"{a},{b},{250 / c:.4f},{c}" for a, b, c in RUNS)), "safety"),
        (before("strain", Y / 210000), "strain"),
        (before("k", range(12)), "k"),
        (before("k", range(1012, 1000, -1)), "k"),
        (before("saved", 45292.41 + 0.013 * np.arange(12)), "saved"),
        (after("rc", fifth(0, 1)), "rc"),
        (after("iterations", 30 + np.arange(12) * 7 % 11), "iterations"),
        (before("stamp", 1700000000123 + 613000 * np.arange(12)), "stamp"),
    ],
)
def test_a_doubtful_input_is_kept_with_a_warning_and_the_inputs_to_give(read, content, name):
    names, _, notes = read(content)
    assert name in names
    assert re.search(f"warning: .*: {name}. If they are not inputs, give --inputs L t\n", notes)


@pytest.mark.parametrize("names", ["ID,OD", "ID,length", "No,pitch", "pipe_id,length"])
def test_whole_numbers_that_matter_are_an_input_whatever_their_name(read, names):
    found, _, notes = read(
        text(f"{names},y", (f"{10 + 2 * i},{T[i]:.2f},{1e5 / (10 + 2 * i) ** 2:.2f}" for i in range(12)))
    )
    assert (",".join(found), notes) == (names, "")


@pytest.mark.parametrize(
    "levels", [["steel", "brass"] * 6, ["none"] * 5 + ["zinc"] * 7, ["min", "max", "mean"] * 4]
)
def test_text_that_recurs_and_matters_is_a_categorical_input(read, levels):
    factors = np.unique(levels, return_inverse=True)[1] + 1
    rows = (f"{a},{b},{level},{c * k}" for (a, b, c), level, k in zip(RUNS, levels, factors, strict=True))
    names, values, notes = read(text("L,t,metal,y", rows))
    assert names == ("L", "t", "metal")
    assert list(values[:, 2]) == levels
    assert "metal is taken as a categorical input" in notes


def test_text_in_blocks_is_left_out_as_a_label_and_a_warning_says_if_it_may_matter(read):
    rows = [f"{stage},{a},{np.sin(a):.4f}" for stage, a in zip(["x"] * 7 + ["z"] * 5, L, strict=True)]
    assert read(text("stage,L,y", rows))[0] == ("L",)
    assert read(text("material,L,y", rows))[0] == ("material", "L")
    assert read(text("stage,L,y", rows), "--inputs", "stage", "L")[0] == ("stage", "L")
    names, _, notes = read(text("rig,L,y", rows))
    assert names == ("L",)
    assert "warning: rig is left out as a label" in notes


def test_a_damaged_table_is_read_or_refused_but_never_crashes(read):
    rng = np.random.default_rng(0)
    samples = [content for content, _ in [*ALL_TWELVE.values(), *FAILED.values()]]
    pieces = ["", ",", "\n", '"', "#", " ", "%", "1e308", "-", "NA", "Total", "\t", "mm", "0", "pending", "é"]
    outcomes = set()
    for _ in range(200):
        parts = re.split(r"([,\n ])", samples[rng.integers(len(samples))])
        parts = parts[: rng.integers(1, 3 * len(parts))]
        for place in rng.integers(len(parts), size=rng.integers(1, 5)):
            parts[place] = rng.choice(pieces)
        try:
            outcomes.add(len(read("".join(parts))[1]) > 0)
        except ValueError as refusal:
            assert "t.csv" in str(refusal)
            outcomes.add(False)
    assert outcomes == {True, False}


def test_an_input_that_outweighs_the_others_is_not_taken_for_an_output(read):
    assert read(text("t,L,y", (f"{b},{a},{a + 9 * np.sin(b):.3f}" for a, b, _ in RUNS)))[2] == ""


def test_times_of_day_are_left_out_without_a_warning(read):
    names, _, notes = read(before("datetime_start", [f"2024-01-01 10:{i:02}:00.123" for i in range(12)]))
    assert names == ("L", "t") and "warning" not in notes


def test_ordinary_designs_pass_without_a_word(read):
    rng = np.random.default_rng(0)
    grid = np.array(np.meshgrid(*[[1.0, 2, 3]] * 3)).reshape(3, -1).T
    corners = grid[(grid != 2).all(axis=1)]
    designs = [
        grid,
        np.vstack([corners, [2, 2, 2]]),
        np.vstack([2 + np.eye(3), 2 - np.eye(3), [[2, 2, 2]] * 3]),
    ]
    designs += [rng.uniform(1, 9, (rng.integers(5, 60), 3)).round(3) for _ in range(25)]
    for X in designs:
        for y in (X @ [1, 2, 4], np.sin(X[:, 0]) * X[:, 1] + X[:, 2]):
            runs = np.column_stack([X, y])
            _, values, notes = read(text("a,b,c,y", (",".join(map(str, run)) for run in runs.tolist())))
            assert notes == ""
            assert_allclose(values, runs)
