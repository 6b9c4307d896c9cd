"""What the commands keep of a table: the columns that are carried, and the inputs' ranges."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpjax_fit as gf
from gpjax_fit.cli import main
from gpjax_fit.cli.runs import NamedArray
from gpjax_fit.tables import read_table

UNIT = gf.maximin_lhd(20, 2)
X = UNIT * [50, 2] + [300, 1]
Y = np.column_stack([np.exp(UNIT.sum(axis=1)), np.sin(3 * UNIT[:, 0]) + UNIT[:, 1]])


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), fmt="%.17g", delimiter=",", header=header, comments="")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        code = main(command.split())
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


def test_predict_carries_columns_unchanged(run, tmp_path):
    rows = ["c1,007,12345678901234567891,0.5,310,1.5", '"=a, b",010,2,,333,2.25']
    (tmp_path / "cases.csv").write_text("\n".join(["case,code,serial,weight,temp,flow", *rows]))
    gf.fit(NamedArray(X, ("temp", "flow")), NamedArray(Y[:, :1], ("yield",))).save("one.npz")
    command = "predict one.npz cases.csv --carry case,code temp --carry s* weight"
    run(f"{command} --output out.csv")
    table = read_table("out.csv")
    assert table.names == ("case", "code", "serial", "weight", "temp", "flow", "yield_mean", "yield_std")
    assert [table.labels(j) for j in range(3)] == [
        ["c1", "=a, b"],
        ["007", "010"],
        ["12345678901234567891", "2"],
    ]
    found = json.loads(run(f"{command} --json").out)
    assert (found["code"], found["weight"]) == (["007", "010"], [0.5, None])
    assert "no column 'job'" in run("predict one.npz cases.csv --carry job", status=1).err


def test_a_tables_ranges_are_its_runs_unless_every_input_lies_in_the_unit_interval(run):
    share = 0.06 + 0.9 * UNIT[:, 1]
    write("mixed.csv", "temp,share,fixed,y", X[:, 0], share, np.full(20, 7), Y[:, 1])
    run("fit mixed.csv --target y --folds 0 --save m.npz")
    assert_array_equal(gf.load("m.npz").bounds[1], [share.min(), share.max()])
    suggested = json.loads(run("suggest m.npz --json").out)
    assert suggested["share"][0] >= share.min() and suggested["fixed"] == [7]
    write("far.csv", "temp,share,fixed", [320], [0], [7])
    assert "share beyond" in run("predict m.npz far.csv").err

    write("unit.csv", "a,share,y", UNIT[:, 0], share, Y[:, 1])
    run("fit unit.csv --target y --folds 0 --save m.npz")
    assert_array_equal(gf.load("m.npz").bounds, [[0, 1], [0, 1]])


def test_a_checkpoint_that_took_an_input_to_range_from_0_to_1_still_resumes(run):
    inputs, outputs = np.c_[X[:, 0], UNIT[:, 1]], NamedArray(Y, ("y1", "y2"))
    begun = gf.fit_many(
        NamedArray(inputs, ("a", "b")), outputs, missing="drop", neighbors="auto", checkpoint="c"
    )
    write("mixed.csv", "a,b,y1,y2", inputs, Y)
    run("fit mixed.csv --target y* --checkpoint c --folds 0 --save m.npz")
    assert_array_equal(gf.load("m.npz").beta, begun.beta)
