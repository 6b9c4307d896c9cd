"""The header is the row with the names asked for, whatever stands above it, and a refusal names its cause."""

import re
import shlex

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpjax_fit.cli.arguments import parse
from gpjax_fit.cli.commands.fit import chosen_runs

A, B = np.random.default_rng(0).uniform(1, 5, (2, 12)).round(4)
RUNS = np.c_[A, B, (A * B).round(4)]


def rows(template):
    return "".join(template.format(*run, i=i + 1) + "\n" for i, run in enumerate(RUNS.tolist()))


@pytest.fixture
def read(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def read(content, flags="--target y"):
        (tmp_path / "t.txt").write_text(content, encoding="utf-8")
        runs, _ = chosen_runs(parse(["fit", "t.txt", *shlex.split(flags)]))
        return runs.X.columns, np.c_[runs.X.values, runs.Y.values], capsys.readouterr().err

    return read


WORLD = '"BehaviorSpace results"\n"exp"\n"min-x","max-x","min-y","max-y"\n"-16","16","-16","16"\n'
PLAIN = "a,b c,y\n" + rows("{},{},{}")
TABLES = {
    "a small table above": (
        WORLD + '"[run number]","a","b c","y"\n' + rows('"{i}","{}","{}","{}"'),
        "line 4",
    ),
    "a wider table above": (WORLD + PLAIN, "line 4"),
    "details that name the target": ("Target,y\nlow,0,0,0\nhigh,1,1,1\n" + PLAIN, "line 1, 2, 3"),
    "a solver's settings": ("1 1 fixed 2 3\nMach = 0.1\n  a   b c   y\n" + rows(" {}  {}  {}"), "line 1"),
    "R's names with a space": ('"a" "b c" "y"\n' + rows('"{i}" {} {} {}'), "left out column 1"),
    "rows that stop early": ("a,b c,y,cost,note\n" + rows("{},{},{}"), "stop before cost, note"),
    "and a hash for a name": ("#,a,b c,y,cost\n" + rows("{i},{},{},{}"), "stop before cost"),
}


@pytest.mark.parametrize(("content", "said"), TABLES.values(), ids=TABLES)
def test_the_runs_under_the_names_are_read(read, content, said):
    names, values, notes = read(content)
    assert names == ("a", "b c") and said in notes
    assert_array_equal(values, RUNS)


@pytest.mark.parametrize("gap", [",", "\t", " "])
@pytest.mark.parametrize("second", ["{i},{},{}", "{i},{}"])
def test_several_tables_are_called_so_and_the_advice_reads_the_first(read, gap, second):
    names = ",".join(["step", "ripple", "to"][: second.count(",") + 1])
    content = f"a,b,y\n{rows('{},{},{}')}\nMeasurement:\n{names}\n{rows(second)}".replace(",", gap)
    with pytest.raises(ValueError, match=r"line 16 names other columns .* several tables") as refusal:
        read(content)
    advice = re.search(r"--skip \S+", str(refusal.value))[0]
    assert_array_equal(read(content, f"--target y {advice}")[1], RUNS)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (WORLD + "n,a,b,c,y\n" + rows("{i},false,{},{},{}"), "--target z", "no row of names with 'z'"),
        ("V(a,b),x,y\n" + rows("{},{},{}"), "--target x", "the header has 4 names"),
        (rows("{},{},{}") + PLAIN, "--target y", "line 13"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(read, content, flags, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content, flags)


def advised_inputs(notes):
    return shlex.split(re.search(r"give --inputs (.*)", notes)[1])


def test_advice_keeps_an_input_that_follows_a_derived_one(read):
    lines = (f"{a},{b},{a / b:.4f},{v},{(1 + a / 20) * v**3:.4f}\n" for a, b, _ in RUNS for v in (1, 2, 3, 4))
    notes = read("a,b,ratio,speed,y\n" + "".join(lines))[2]
    assert advised_inputs(notes) == ["a", "b", "speed"] and notes.count("warning") == 1


def test_advice_keeps_an_input_that_alone_decides_the_target(read):
    X = np.random.default_rng(1).uniform(1, 2, (40, 3)).round(4)
    notes = read("a,b,c,y\n" + "".join(f"{a},{b},{c},{b**3:.5f}\n" for a, b, c in X))[2]
    assert "give --inputs" not in notes and ": b. " in notes


def test_advice_keeps_the_input_of_a_sweep_in_steps_of_one(read):
    lines = (f"{k},{np.tanh(k / 9):.4f},{1 + k * k / 50:.4f},{np.sin(k / 5):.4f}\n" for k in range(-2, 12))
    assert "alpha" in advised_inputs(read("alpha,lift,drag,y\n" + "".join(lines))[2])


def test_a_solvers_records_are_questioned(read):
    extra = np.random.default_rng(2).uniform(500, 900, (12, 2))
    lines = (f"0,{n:.0f},{a},{b},{-r / 100:.5f},{y}\n" for (a, b, y), (n, r) in zip(RUNS, extra, strict=True))
    assert advised_inputs(read("Time_Iter,Inner_Iter,a,b,rms[Rho],y\n" + "".join(lines))[2]) == ["a", "b"]
