"""Advice works: each test follows what a message says, and finds the trouble gone."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpjax_fit as gf

X = (1 + 4 * gf.maximin_lhd(20, 2)).round(3)
Y = (X[:, 0] * X[:, 1]).round(4)
MORE = np.array([[1.5, 3.9, 5.85], [3.1, 2.2, -999], [2.9, 4.5, 13.05]])
FIT = "fit runs.csv --target y --inputs a b --folds 0 --save m.npz"


def write(path, *columns, header="a,b,y"):
    np.savetxt(path, np.column_stack(columns), fmt="%.12g", delimiter=",", header=header, comments="")


def flat(text):
    return " ".join(text.split())


def advised(pattern, text):
    return re.search(pattern, flat(text))[1]


def spoilt(value, row=3):
    return np.where(np.arange(20) == row, value, Y)


WIDE = 10 ** (6 * gf.maximin_lhd(24, 2) - 3)
SWITCH = np.array([[a, b] for a in np.linspace(1, 5, 9) for b in (3.5, 7)])
REMEDIES = {
    "a failure code": ((X, spoilt(-1e30)), "", "contradict line 5", r"command with (--failed\S+)\. "),
    "repeats": ((np.r_[X[:-1], X[:1]], Y), "", "in lines (2, 21)", r"pass (--nugget \w+)"),
    "decades of output": ((X, 10 ** (Y / 2)), "", "y is positive and spans", r"Pass (--transform \w+)"),
    "decades of input": (
        (WIDE[:, 0], np.log10(WIDE[:, 1]), np.sin(np.log10(WIDE[:, 0])) + np.log10(WIDE[:, 1])),
        "--inputs a=0:1000",
        "span many decades",
        r"with (--bounds \S+:log)",
    ),
    "a switch": ((SWITCH, np.sin(SWITCH[:, 0]) * SWITCH[:, 1]), "", "only two levels", r"(--bounds \S+)\. "),
}


@pytest.mark.parametrize(("columns", "flags", "trouble", "remedy"), REMEDIES.values(), ids=REMEDIES)
def test_the_flag_that_a_warning_names_ends_that_warning(screen, columns, flags, trouble, remedy):
    write("runs.csv", *columns)
    first = screen(f"{FIT} {flags}")
    assert flat(first).count(trouble) == 1
    assert not re.search(r'gf\.|counting|\w="|\(\)', first + screen("show m.npz --folds 0"))
    assert trouble not in flat(screen(f"{FIT} {flags} {advised(remedy, first)}"))


def test_the_flag_that_an_error_names_ends_that_error(screen):
    write("runs.csv", X, spoilt(0))
    refusal = screen(f"{FIT} --transform log", status=1)
    assert "0 or below in line 5" in refusal
    screen(f"{FIT} --transform log {advised(r'with (--failed .+)[.]$', refusal)}")
    assert_array_equal(gf.load("m.npz").failed, X[[3]])


@pytest.mark.parametrize(
    "flags",
    ["--target y --trend linear --search=fast --neighbors none", "--target y --target=-z --checkpoint c"],
)
def test_the_verdict_comes_last_and_every_command_in_it_runs(screen, flags):
    noise = np.random.default_rng(0).normal(size=12)
    write("my runs.csv", X[:12], noise, Y[:12], header="a,b,y,-z")
    write("points.csv", X[:2], header="a,b")
    text = screen(f"fit 'my runs.csv' {flags} --inputs a b --folds 0 --save 'my model.npz'")
    assert text.index("Saved") < text.index("Gaussian-process") < text.index("Verdict ") < text.index("Next ")
    assert "warning:" not in text and all(
        line.startswith(" ") for line in text.split("Next ")[1].split("\n")[1:-1]
    )
    commands = re.findall(r"^ +(gpjax-fit \w+ '.*)", text, re.MULTILINE)
    assert {"fit", "show", "suggest"} <= {command.split()[1] for command in commands}
    for command in sorted(commands, key=lambda command: "--auto" in command):
        screen(command + " --folds 0" * ("--auto" in command))
    assert "fit --auto" in screen("show 'my model.npz' --target y --folds 0").partition("Verdict")[0]


def test_a_warning_that_was_held_for_the_verdict_survives_an_error(screen):
    write("runs.csv", np.arange(20), X, spoilt(0), header="k,a,b,y")
    assert re.search(
        "(?s)warning: Only counting.*error:", screen("fit runs.csv --target y --transform log", 1)
    )


def test_a_model_remembers_what_marks_a_failed_run(screen):
    write("runs.csv", X, spoilt(-999), np.ones(20), header="a,b,y,quality")
    write("more.csv", MORE)
    screen(f"{FIT} --failed=-999 --failed quality=3")
    assert float(screen("predict m.npz more.csv --output p.csv").split()[-1]) < 0.1
    assert "predicted 2 runs" in flat(screen("show m.npz --test more.csv"))
    assert "remembers --failed=-999." in screen("update m.npz more.csv --folds 0 --save m.npz")

    write("last.csv", [2, 4], [2, 4], [4, 7], [1, 3], header="a,b,y,quality")
    screen("update m.npz last.csv --folds 0 --save m.npz")
    assert_array_equal(gf.load("m.npz").failed, [X[3], MORE[1, :2], [4, 4]])
    assert not list(Path().glob("*.bak"))
    screen("update m.npz more.csv --failed none --folds 0 --save raw.npz")
    assert -999 in gf.load("raw.npz").y and "remembers" not in screen("predict raw.npz more.csv")


@pytest.mark.parametrize("several", [False, True])
def test_a_harmful_update_keeps_a_copy_and_repeating_it_as_advised_mends_it(screen, several):
    write("runs.csv", X, Y, X.sum(axis=1) ** 2, header="a,b,y,z")
    write("more.csv", MORE, MORE[:, :2].sum(axis=1) ** 2, header="a,b,y,z")
    screen(FIT + " --target z" * several)
    before, update = Path("m.npz").read_bytes(), "update m.npz more.csv --folds 0 --save m.npz"
    harmed = flat(screen(update))
    assert harmed.count("kept as m.npz.bak") == harmed.count("contradict line 3,") == 1
    assert Path("m.npz.bak").read_bytes() == before
    assert "contradict the run at (a=3.1, b=2.2)" in flat(screen("show m.npz --folds 0"))

    assert "Warning" not in screen(f"{update} {advised(r'command with (--failed=[-0-9]+)', harmed)}")
    model = gf.load("m.npz")
    gp = model["y"] if several else model
    assert_array_equal(gp.y, [*Y, 5.85, 13.05])
    assert_allclose(gp.predict(MORE[1, :2]).mean, 3.1 * 2.2, atol=0.1)
    assert not several or len(model["z"].y) == 23


def test_repeating_an_update_with_a_status_takes_out_only_that_run(screen):
    write("runs.csv", X, Y)
    write("more.csv", MORE[:, :2], [5.85, 40, 13.05], [1, 3, 1], header="a,b,y,quality")
    screen(FIT)
    for flags in ("", "--failed quality=3"):
        screen(f"update m.npz more.csv --folds 0 --save m.npz {flags}")
    assert_array_equal(gf.load("m.npz").y, [*Y, 5.85, 13.05])


def test_each_target_cites_its_own_lines(screen):
    write(
        "runs.csv",
        X,
        spoilt(np.nan, 1),
        np.where(np.arange(20) < 2, np.nan, spoilt(-999, 9)),
        header="a,b,y,z",
    )
    text = flat(screen(f"{FIT} --target z"))
    assert text.count("contradict") == text.count("contradict line 11,") == 1


ROWS = [f"{a},{b},{y}" for (a, b), y in zip(X, Y, strict=True)]


def table(header, last, usual=""):
    return "\n".join([header, *(row + usual for row in ROWS), last])


ABOUT_TABLES = {
    "a missing input": (table("a,b,y", "1,,2"), r"give (--skip \d+)"),
    "a long row": (table("a,b,y", "1,2,3,4"), r"give (--skip \d+)"),
    "a short row": (table("a,b,y", "1,2"), r"give (--skip \d+)"),
    "an unknown status": (table("a,b,y,status", "1,2,3,so so", ",ok"), r"Give (--failed '.*?')"),
    "a remark": (table("a,b,y,note", "1,2,3,solver error", ",fine"), r"give (--failed '.*?')"),
    "another output": (
        "\n".join(["a,b,y,-z", *(f"{row},{2 * y}" for row, y in zip(ROWS, Y, strict=True))]),
        r"give (--inputs a b)",
    ),
}


@pytest.mark.parametrize(("content", "remedy"), ABOUT_TABLES.values(), ids=ABOUT_TABLES)
def test_the_flag_that_a_message_about_a_table_names_gives_its_runs(screen, content, remedy):
    Path("runs.csv").write_text(content)
    command = "fit runs.csv --target y --folds 0 --save m.npz"
    flags = advised(remedy, screen(command, status=None))
    assert not re.search("(?i)warning", screen(f"{command} {flags}"))
    assert_array_equal(np.c_[gf.load("m.npz").X, gf.load("m.npz").y], np.c_[X, Y])


def test_the_declaration_that_suggest_offers_keeps_an_input_whole(screen):
    layers = np.arange(20) * 3 % 7 + 1
    write("runs.csv", X[:, 0], layers, (X[:, 0] - 3) ** 2 + (layers - 3.4) ** 2)
    screen(FIT)
    declared = advised(r"fit with (--bounds \S+)", screen("suggest m.npz"))
    screen(f"{FIT} {declared}")
    assert re.fullmatch(r"a,b\n[\d.]+,\d\n", screen("suggest m.npz"))
