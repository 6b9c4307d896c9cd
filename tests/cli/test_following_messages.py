"""Each refusal or note that names a flag is followed here, and the command then does its job.

A case is a command, the advice that it must draw, and the edit that follows that advice.
"""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gpjax_fit as gf

X = (1 + 4 * gf.maximin_lhd(20, 2)).round(3)
RUNS = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": X.prod(axis=1).round(4), "z": X.sum(axis=1) ** 2})
PLAIN = RUNS[["a", "b", "y"]]
HEADER, *ROWS = PLAIN.to_csv(index=False).splitlines()
TIMES = np.linspace(0, 1, 6)
CURVES = RUNS[["a", "b"]].join(pd.DataFrame(X[:, :1] + X[:, 1:] * TIMES**2).add_prefix("t"))
TEXTS = {
    "plain.csv": [HEADER, *ROWS],
    "word.csv": [HEADER, *ROWS, "2,2,kaput"],
    "commented.csv": [HEADER, "# " + ROWS[0], *ROWS[1:]],
    "measured.csv": ["output,value,sd", "y,9,0.1", "z,40,0.5"],
    "no_errors.csv": ["output,value", "y,9", "z,40"],
    "stranger.csv": ["output,value,sd", "y,9,0.1", "z,40,0.5", "w,1,1"],
    "thousands.csv": ["a\tb\ty", *(f"{k * 3 % 20}\t{k * 7 % 20}\t{k + 1},{125 + k}" for k in range(20))],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, bounds = tmp_path_factory.mktemp("files"), {"a": gf.Real(1, 5), "b": gf.Real(1, 5)}
    for name, lines in TEXTS.items():
        (path / name).write_text("\n".join(lines) + "\n")
    RUNS.to_csv(path / "runs.csv", index=False)
    CURVES.to_csv(path / "curves.csv", index=False)
    PLAIN.to_parquet(path / "runs.parquet")
    PLAIN.assign(name=[f"case {k} of 20" for k in range(20)]).to_csv(path / "named.csv", index=False)
    book = openpyxl.Workbook()
    for sheet, table in ((book.active, PLAIN[:12]), (book.create_sheet("all"), PLAIN)):
        for row in [list(table), *table.to_numpy().tolist()]:
            sheet.append(row)
    book.save(path / "runs.xlsx")
    gf.fit(RUNS[["a", "b"]], RUNS["y"], inputs=bounds).save(path / "one.npz")
    gf.fit_many(RUNS[["a", "b"]], RUNS[["y", "z"]], inputs=bounds).save(path / "set.npz")
    gf.fit_field(CURVES[["a", "b"]], CURVES.filter(like="t"), inputs=bounds).save(path / "field.npz")
    return path


@pytest.fixture(autouse=True)
def files(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)


FIT = "fit plain.csv --target y --folds 0"
FIELD = "fit curves.csv --target 't*' --inputs a b --folds 0"
CALIBRATE = "calibrate set.npz measured.csv --draws 200"
PLOT = "plot one.npz --output p.png"

# The command, the advice, and the flags to leave out.
LEAVING_OUT = [
    (f"{FIT} --sheet all", "Leave out --sheet", "--sheet all"),
    ("fit runs.parquet --target y --folds 0 --header 2", "Leave out --header", "--header 2"),
    (f"{FIT} --header 400", "--header 400 is empty", "--header 400"),
    (f"{FIT} --auto --trend linear", "own choice of --trend. Give one or the other", "--trend linear"),
    (f"{FIT} --auto --neighbors none", "Leave out --neighbors none", "--neighbors none"),
    (f"{FIT} --checkpoint c", "--checkpoint keeps the targets", "--checkpoint c"),
    (f"{FIT} --inputs a b y", "Take it out of --inputs", r"(?<=a b) y"),
    (f"{FIT} --inputs a --bounds b=0:9", "--bounds names b", "--bounds b=0:9"),
    ("fit named.csv --target y --folds 0 --inputs a b name", "Leave it out of --inputs", " name$"),
    (f"{FIT} --low one.npz --inputs a", "Leave out --inputs", "--inputs a"),
    (f"{FIT} --low one.npz --neighbors 10", "Leave out --neighbors", "--neighbors 10"),
    (f"{FIELD} --field --trend linear", "takes no --trend", "--trend linear"),
    ("update field.npz curves.csv --noise 0.1 --folds 0 --save f.npz", "Leave out --noise", "--noise 0.1"),
    ("show one.npz --test plain.csv --folds 5", "--test and --folds", "--folds 5"),
    ("suggest field.npz --target t1", "takes no --target", "--target t1"),
    ("suggest one.npz --criterion mse --maximize", "Leave one of them out", "--maximize"),
    ("suggest set.npz --target y --subject-to y=:9 z=:50", "Limit the others only", " y=:9"),
    (f"{CALIBRATE} --history-match --prior a=3:1", "takes no --prior", "--prior a=3:1"),
    (f"{PLOT} --kind loo --inputs a", "Leave them out", "--inputs a"),
]

# The command, the advice, and the flags to add. `{}` stands for the part of the advice in brackets.
ADDING = [
    ("fit word.csv --target y --folds 0", "--failed WORD takes a word", "--failed kaput"),
    ("fit word.csv --target y --folds 0", "--skip LINE leaves a row out", "--skip 22"),
    ("fit thousands.csv --target y --folds 0", r"Give (--decimal \w+) for the first", "{}"),
    (f"{FIELD} --components 2", "--components belongs to --field", "--field"),
    ("fit curves.csv --target t1 --inputs a b --folds 0 --field", r"such as (--target 't\*')", "{}"),
    (f"{FIELD} --low field.npz", "Fit both simulators with --field", "--field"),
    ("show one.npz --skip 2", "how to read the table of --test", "--test plain.csv"),
    ("suggest one.npz --criterion contour", "contour and --level go together", "--level 9"),
    ("plot set.npz --output p.png", r"Choose one with --target: (\w+)", "--target {}"),
    (f"{CALIBRATE} --cutoff 4", "Add (--history-match)", "{}"),
    (f"{CALIBRATE} --count 3", "how many runs --next writes", "--next next.csv"),
    ("calibrate set.npz no_errors.csv --draws 200", "or give --sd", "--sd 0.3"),
    ("calibrate set.npz stranger.csv --draws 200", r"give (--skip \d+)", "{}"),
    (f"{PLOT} --kind contour --inputs a", "Name two of a, b with --inputs", "b"),
]


def refusal(screen, command, advice):
    text = " ".join(screen(command, status=1).split())
    found = re.search(advice, text)
    assert found, text
    return found


@pytest.mark.parametrize(("command", "advice", "flags"), LEAVING_OUT, ids=[case[0] for case in LEAVING_OUT])
def test_leaving_out_what_a_refusal_names(screen, command, advice, flags):
    refusal(screen, command, advice)
    screen(re.sub(flags, "", command))


@pytest.mark.parametrize(("command", "advice", "flags"), ADDING, ids=[case[1] for case in ADDING])
def test_adding_what_a_refusal_names(screen, command, advice, flags):
    found = refusal(screen, command, advice)
    screen(f"{command} {flags.format(*found.groups())}")


def test_the_plots_that_are_offered_for_a_field(screen):
    plot = "plot field.npz --output p.png"
    refusal(screen, f"{plot} --response std", "Give --at, or --kind loo or sensitivity")
    for flags in ("--at a=2", "--kind loo", "--kind sensitivity"):
        screen(f"{plot} {flags}")
        os.remove("p.png")


@pytest.mark.parametrize(
    ("table", "note", "flags"),
    [
        ("runs.xlsx", "Choose another with --sheet", "--sheet all"),
        ("commented.csv", "--keep takes", "--keep 2"),
    ],
)
def test_the_flag_that_a_note_names_brings_the_other_runs(screen, table, note, flags):
    command = f"fit {table} --target y --folds 0 --save m.npz"
    assert note in " ".join(screen(command).split()) and len(gf.load("m.npz").y) < 20
    screen(f"{command} {flags}")
    assert_allclose(gf.load("m.npz").y, PLAIN["y"])


def test_the_fit_that_design_offers_reads_its_table(screen):
    offered = screen("design --runs 12 a=1:5 'b c=0.1:10:log' --output design.csv")
    design = pd.read_csv("design.csv")
    design.assign(NAME=design["a"] + np.log(design["b c"])).to_csv("design.csv", index=False)
    screen(re.search(r"gpjax-fit fit .*", offered)[0])
    assert_allclose(gf.load(next(Path().glob("model*.npz"))).bounds, [[1, 5], [0.1, 10]])
