"""From a first design to the next runs, with inputs of every kind."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpjax_fit as gf
from gpjax_fit.cli import main
from gpjax_fit.cli.arguments import parse
from gpjax_fit.cli.commands.fit import chosen_runs

pandas = pytest.importorskip("pandas")

DECLARED = "rate=1e-9:1e-3:log layers=1:8:int metal=steel,brass"
INPUTS = {
    "rate": gf.Real(1e-9, 1e-3, log=True),
    "layers": gf.Integer(1, 8),
    "metal": gf.Categorical(["steel", "brass"]),
}


def simulate(runs):
    return (np.log10(runs["rate"]) + 6) ** 2 + np.sqrt(runs["layers"]) + (runs["metal"] == "brass")


def frame(text):
    return pandas.read_csv(io.StringIO(text), converters={"rate": float})


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        code = main(shlex.split(command))
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


def test_design_writes_the_librarys_design(run):
    out = run(f"design --runs 20 {DECLARED} --seed 3").out
    assert_array_equal(frame(out).to_numpy(), gf.initial_design(20, INPUTS, seed=3))
    assert frame(out)["layers"].dtype.kind == "i"
    assert json.loads(run(f"design --runs 20 {DECLARED} --seed 3 --json").out) == frame(out).to_dict("list")


@pytest.mark.parametrize(
    ("runs", "declared"),
    [
        (8, "a=0:1 m=x,y"),
        (12, "source=x,y,z a=0:1"),
        (24, "a=1:9:int n=2,4,8 c=none,'zinc 2',=z"),
        (9, "p=a,b,c q=u,v,w"),
    ],
)
def test_a_design_with_a_column_of_results_is_read_as_it_is(run, runs, declared):
    for seed in range(3):
        header, *rows = run(f"design --runs {runs} {declared} --seed {seed}").out.splitlines()
        results = np.random.default_rng(seed).random(runs)
        Path("runs.csv").write_text("\n".join([f"{header},y", *map("{},{}".format, rows, results)]))
        found, _ = chosen_runs(parse(["fit", "runs.csv", "--target", "y"]))
        assert found.X.shape == (runs, len(shlex.split(declared)))


def test_the_whole_loop_keeps_each_inputs_kind(run):
    advice = run(f"design --runs 20 {DECLARED} --output runs.csv").err.splitlines()[-1]
    runs = frame(Path("runs.csv").read_text())
    runs["y"] = simulate(runs)
    runs.to_csv("runs.csv", index=False)
    run(advice.replace("gpjax-fit", "").replace("NAME", "y") + " --search fast")
    expected = gf.fit(runs, runs["y"], inputs=INPUTS, search="fast")

    Path("new.csv").write_text("metal,layers,rate\nBrass,3,1e-5\n")
    assert_allclose(
        frame(run("predict model.npz new.csv").out)["y_mean"], expected.predict([[1e-5, 3, "brass"]]).mean
    )
    for row, fault in [
        ("gold,3,1", "levels (steel, brass)"),
        ("brass,2.5,1", "whole"),
        ("brass,3,0", "above 0"),
    ]:
        Path("bad.csv").write_text(f"metal,layers,rate\nsteel,1,1e-5\n{row}\n")
        err = run("predict model.npz bad.csv", status=1).err
        assert "line 3, column" in err and fault in err

    more = frame(run("suggest model.npz --count 2 --bounds metal=brass --constraint 'layers >= 3'").out)
    assert more["layers"].dtype.kind == "i"
    assert (more["layers"] >= 3).all() and (more["metal"] == "brass").all()
    more.assign(y=simulate(more)).to_csv("more.csv", index=False)
    run("update model.npz more.csv --save model.npz --refit none")
    assert_array_equal(gf.load("model.npz").X[20:], more.to_numpy())

    runs["rate"] = np.log10(runs["rate"])
    runs.to_csv("runs.csv", index=False)
    run("fit runs.csv --target y --search fast --save plain.npz")
    assert_array_equal(gf.load("plain.npz").beta, gf.fit(runs[list(INPUTS)], runs["y"], search="fast").beta)


@pytest.mark.parametrize("n", [1, 7, 24, 300])
def test_a_design_has_few_digits_and_is_still_a_latin_hypercube(run, n):
    inputs = {"t": gf.Real(300, 350), "r": gf.Real(1e-9, 1e-3, log=True), "e": gf.Real(-2e-7, 1e-7)}
    out = run(f"design --runs {n} t=300:350 r=1e-9:1e-3:log e=-2e-7:1e-7").out
    cells = [row.split(",") for row in out.splitlines()[1:]]
    digits = [len(cell.partition("e")[0].replace(".", "").strip("-0")) for row in cells for cell in row]
    assert max(digits) <= (4 if n < 50 else 5)

    def shares(X):
        return np.c_[(X[:, 0] - 300) / 50, (np.log10(X[:, 1]) + 9) / 6, (X[:, 2] + 2e-7) / 3e-7]

    typed, exact = shares(np.array(cells, float)), shares(gf.initial_design(n, inputs))
    assert_array_equal(np.sort(n * typed, axis=0).astype(int).T, [range(n)] * 3)
    assert np.abs(typed - exact).max() <= 0.1 / n


def test_levels_that_a_spreadsheet_would_reread_stay_text_and_are_read_back(run):
    levels = ["1/2", "3-4", "TRUE", "SEPT2", "12:30 pm", "2024-01-02", "(5)"]
    header, *rows = run(f"design --runs 21 x=0:1 'g={','.join(levels)},316L,may'").out.splitlines()
    written = {row.partition(",")[2].strip('"') for row in rows}
    assert written == {*(f"'{level}" for level in levels), "316L", "may"}
    Path("runs.csv").write_text("\n".join([f"{header},y", *(f"{row},{len(row)}" for row in rows)]))
    found, _ = chosen_runs(parse(["fit", "runs.csv", "--target", "y", "--inputs", "x", "g"]))
    assert set(found.X["g"]) == {*levels, "316L", "may"}
