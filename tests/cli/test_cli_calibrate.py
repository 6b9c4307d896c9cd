"""gpjax-fit calibrate, and the pictures of a calibration."""

import base64
import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from calibration_cases import SLOPES, quietly
from matplotlib import pyplot
from scipy import stats

import gpjax_fit as gf
from gpjax_fit.cli import main

NASTY = "<b>$x_$"  # markup to a browser, and broken mathematics to matplotlib
VALUES = "output,value,sd\nw,0.36,0.03\nu,0.52,0.02\n"


@pytest.fixture(scope="module")
def gps():
    X = pd.DataFrame(gf.maximin_lhd(30, 2), columns=["a", NASTY])
    Y = pd.DataFrame(X.to_numpy() @ SLOPES, columns=list("uvw"))
    return quietly(gf.fit_many, X, Y, trend="linear", search="fast")


@pytest.fixture
def run(gps, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    gps.save("m.npz")

    def run(table, flags="", status=0):
        Path("seen.csv").write_text(table, encoding="utf-8")
        code = main(shlex.split(f"calibrate m.npz seen.csv --draws 200 {flags}"))
        out, err = capsys.readouterr()
        assert code == status, err
        return out, err

    return run


def test_a_row_for_each_value_gives_the_librarys_draws_and_a_page(run, gps):
    out, _ = run(VALUES, "--output draws.csv --report page.html --prior a=0.4:0.1")
    expected = gf.calibrate(
        gps, {"u": 0.52, "w": 0.36}, [0.02, 0.03], prior={"a": stats.norm(0.4, 0.1)}, draws=200
    )
    draws, page = pd.read_csv("draws.csv"), Path("page.html").read_text("utf-8")
    np.testing.assert_allclose(draws, expected.draws, 1e-6)
    assert list(draws) == ["a", NASTY] and out == f"{expected}\n"
    assert "&lt;b&gt;$x_$" in page and NASTY not in page and "<script" not in page
    pairs, fit = (base64.b64decode(one).decode() for one in re.findall(r'base64,([^"]+)', page))
    assert "&lt;b&gt;$x_$" in pairs and "before, 90%" in fit


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("case,a,u,u_sd,W\nfirst,0.2,0.32,0.02,\nsecond,0.7,0.82,0.02,0.27\n", "--sd 0.03"),
        ("a,output,value,sd\n0.2,u,0.32,0.02\n0.7,w,0.27,0.03\n0.7,u,0.82,0.02\n", ""),
    ],
    ids=["a row for each experiment", "a row for each value"],
)
def test_columns_of_inputs_are_conditions(run, gps, table, flags):
    out, _ = run(table, f"--history-match --output - --next next.csv --count 4 --discrepancy 0.01 {flags}")
    observed = {"u": [0.32, 0.82], "w": [np.nan, 0.27]}
    expected = gf.history_match(
        gps, observed, [0.02, 0.03], conditions={"a": [0.2, 0.7]}, discrepancy=0.01, draws=200
    )
    np.testing.assert_allclose(np.loadtxt(out.splitlines()[1:]), expected.draws[:, 0], 1e-6)
    np.testing.assert_allclose(pd.read_csv("next.csv"), expected.suggest(4), 1e-6)


def test_a_conflict_names_lines_and_flags_and_its_advice_works(run):
    table = "a,u,sd\n0.2,0.32,0.005\n0.5,0.62,0.005\n0.7,0.92,0.005\n"
    _, err = run(table)
    assert re.search(r"misses 'u' in lines? [\d, ]*4.*--discrepancy learn", err)
    assert "No inputs match" not in run(table, "--discrepancy learn")[1]
    out, _ = run(table, "--history-match --output draws.csv --report page.html")
    assert out.startswith("All of the region") and len(pd.read_csv("draws.csv")) == 0
    assert "whole region is ruled out" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (VALUES + "z,1,1\n", "", "line 4, column 'output': 'z' is not an output"),
        (VALUES + "u,1,1\n", "", "gives 'u' in both line 3 and line 4"),
        (VALUES + "v,1,-1\n", "", "sd is -1 for output 'v'"),
        (VALUES + "v,high,1\n", "", "line 4, column 'value': 'high' is not a number"),
        ("a,u,sd\n0.2,0.3,0.1\n0.4,0.5,\n", "", "sd is missing for output 'u' in line 3"),
        ("a,u,sd\n0.2,0.3,0.1\n,0.5,0.1\n", "", "line 3, column 'a': the value is missing"),
        ("u,v\n0.3,0.1\n", "", "Add a column named sd.*or give --sd"),
        ("u,sd\n0.3,0.1\n0.4,0.1\n", "", "2 experiments, but no column for any input"),
        ("p,q\n0.3,0.1\n", "", "no column for any output"),
        (VALUES, "--rank 2", "--rank is for history matching"),
        (VALUES, "--prior c=1:1", "--prior names 'c'"),
        (VALUES, "--output seen.csv", "would overwrite"),
        (VALUES, "--output x.csv --next x.csv", "name the same file"),
    ],
)
def test_faults_are_named(run, table, flags, message):
    assert re.search(message, run(table, flags, status=1)[1])


def test_the_plot_shows_the_draws_and_the_observations(gps):
    matplotlib.use("agg")
    posterior = gf.calibrate(gps, {"u": 0.52, "w": 0.36}, 0.02, draws=200)
    first, pair, _, fit, misses = posterior.plot()
    pair.figure.canvas.draw()
    np.testing.assert_array_equal(pair.lines[0].get_xydata(), posterior.draws)
    assert pair.get_ylabel() == NASTY and first.patches[0].get_data().values.sum() == 200
    assert fit.lines[0].get_ydata().tolist() == [0.52, 0.36]
    assert [label.get_text() for label in misses.get_xticklabels()] == ["u", "w"]
    pyplot.close("all")
