"""Each command, from table to result."""

import json
import re
import sys
from contextlib import redirect_stdout
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpjax_fit as gf
from gpjax_fit.cli import main
from gpjax_fit.simulators import branin
from gpjax_fit.tables import read_table

UNIT = gf.maximin_lhd(20, 2)
X = UNIT * [50, 2] + [300, 1]
Y = np.column_stack([branin(UNIT), np.sin(3 * UNIT[:, 0]) + UNIT[:, 1]])
NEW = np.array([[310.0, 1.5], [333.0, 2.25]])


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), fmt="%.17g", delimiter=",", header=header, comments="")


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture(scope="module")
def fitted():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(np.hstack([X, Y]), columns=["temp", "flow", "yield", "cost"])
    inputs = frame[["temp", "flow"]]
    return SimpleNamespace(
        one=gf.fit(inputs, frame["yield"]), many=gf.fit_many(inputs, frame[["yield", "cost"]])
    )


@pytest.fixture
def run(fitted, tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds runs.csv, new.csv, one.npz and many.npz."""
    monkeypatch.chdir(tmp_path)
    write("runs.csv", "temp,flow,yield,cost", X, Y)
    write("new.csv", " FLOW ,Temp", NEW[:, ::-1])
    fitted.one.save("one.npz")
    fitted.many.save("many.npz")

    def run(command, status=0):
        code = main(command.split())
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


def test_fit_equals_the_library_and_reports_its_choices(run, fitted, tmp_path):
    rows = [f"{i + 1},{x[0]},{x[1]},ok,{y}" for i, (x, y) in enumerate(zip(X, Y[:, 0], strict=True))]
    (tmp_path / "log.csv").write_text("\n".join(["Run,temp,flow,state,yield", *rows, "21,,1,crashed,NA"]))
    out, err = run("fit log.csv --target YIELD --save model.npz")
    assert_array_equal(gf.load("model.npz").beta, fitted.one.beta)
    assert fitted.one.summary() in out
    assert f"{fitted.one.loo().rmse:.4g}" in out
    assert "Inputs (2): temp, flow" in err
    assert "Run (run numbers), state (status)" in err
    assert "having no result and not every input: line 22" in err


def test_fit_passes_its_options_on(run, fitted, monkeypatch):
    fit = Mock(return_value=fitted.one)
    monkeypatch.setattr(gf, "fit", fit)
    flags = "--corr matern:1.5 --trend linear --nugget mle --search fast --seed 3 --bounds temp=290:360"
    flags += " --transform log --neighbors 12"
    run(f"fit runs.csv --target yield --inputs flow,temp --noise cost {flags}")
    options = fit.call_args.kwargs
    assert fit.call_args.args[0].columns == ("flow", "temp")
    assert_array_equal(options.pop("noise"), Y[:, 1])
    assert_array_equal(options.pop("bounds"), [[X[:, 1].min(), X[:, 1].max()], [290, 360]])
    expected = {"corr": gf.Matern(1.5), "trend": "linear", "nugget": "mle", "search": "fast", "seed": 3}
    assert options == expected | {"missing": "drop", "transform": "log", "neighbors": 12}


def test_auto_chooses_for_each_target_and_saves_one_set(run, fitted, monkeypatch):
    fit_many = Mock(return_value=fitted.many)
    monkeypatch.setattr(gf, "fit_many", fit_many)
    facts = strict_json(run("fit runs.csv --target yield --target cost --auto --save m.npz --json").out)
    assert facts["inputs"] == ["temp", "flow"]
    assert facts["targets"][0]["corr"] == {"family": "gaussian", "power": 2}
    assert gf.load("m.npz").output_names == ("yield", "cost")
    assert fit_many.call_args.kwargs["auto"] is True


def test_several_targets_may_be_partial_constant_or_empty(run):
    partial = np.where(np.arange(20) == 3, np.nan, Y[:, 1])
    write("wide.csv", "a,b,y1,y2,y3,y4", X, Y[:, 0], partial, np.ones(20), np.full(20, np.nan))
    targets = strict_json(run("fit wide.csv --target y* --json --save m.npz").out)["targets"]
    assert [(t["status"], t["runs"]) for t in targets] == [
        ("ok", 20),
        ("ok", 19),
        ("constant", 20),
        ("no_data", 0),
    ]
    assert targets[2]["deviance"] is None
    assert "no data" in run("show m.npz").out
    assert run("predict m.npz wide.csv").out.endswith(",1.0,0.0,NA,NA\n")


def test_likely_outputs_and_counters_among_the_inputs_are_questioned(run):
    write("wide.csv", "k,y1,y2", np.arange(20), Y)
    out, err = run("fit wide.csv --target y1")
    assert "scores as" in out and "Warning     Named like the target" in out
    assert "Only counting the rows, but taken as inputs: k." in err
    assert "Named like the target, but taken as inputs: y2." in err


def test_library_warnings_cite_lines_and_flags(run):
    write("twice.csv", "a,b,y", np.vstack([X[:-1], X[0]]), Y[:, 0])
    err = run("fit twice.csv --target y").err
    assert "in lines (2, 21)." in err
    assert "--nugget mle" in err
    assert "FitWarning" not in err


def test_lines_are_cited_rightly_after_a_failed_run(run):
    y = Y[:, 1].copy()
    y[[2, 10]] = np.nan, -999
    write("odd.csv", "a,b,y", X, y)
    assert re.search("contradict line 12.*--failed", run("fit odd.csv --target y").err)
    assert "0 or below in line 12" in run("fit odd.csv --target y --transform log", status=1).err
    assert "contradict" not in run("fit odd.csv --target y --failed=-999 --save m.npz").err
    assert_array_equal(gf.load("m.npz").failed, X[[2, 10]])


def test_a_fit_says_when_it_is_not_exact(run):
    assert "not the exact" not in run("fit runs.csv --target yield --inputs temp flow").err
    assert "--neighbors 3" in run("fit runs.csv --target yield --inputs temp flow --neighbors 3").err


@pytest.mark.parametrize("model", ["one", "many"])
def test_predict_matches_columns_by_name(run, fitted, model):
    run(f"predict {model}.npz new.csv --output out.csv")
    table, expected = read_table("out.csv"), getattr(fitted, model).predict(NEW)
    values = table.numbers(range(len(table.names)))
    assert table.names[:4] == ("temp", "flow", "yield_mean", "yield_std")
    assert_array_equal(values[:, :2], NEW)
    assert_array_equal(values[:, 2::2].squeeze(), expected.mean)
    assert_array_equal(values[:, 3::2].squeeze(), expected.std)


@pytest.mark.parametrize("output", ["-", "log.txt"])
def test_naming_standard_output_does_not_replace_its_file(run, tmp_path, output):
    (tmp_path / "log.txt").write_text("earlier\n")
    with open("log.txt", "a") as log, redirect_stdout(log):
        run(f"predict one.npz new.csv --output {output}")
    assert (tmp_path / "log.txt").read_text().startswith("earlier\ntemp,flow,")


def test_predict_scores_a_test_set(run):
    write("test.csv", "temp,flow,yield", X, Y[:, 0] + 3)
    out, err = run("predict one.npz test.csv --json")
    assert_allclose(strict_json(out)["yield_mean"], Y[:, 0], atol=0.5)
    assert float(err.split()[-1]) == pytest.approx(3, abs=0.1)

    failed = np.arange(20) == 4
    write("test.csv", "temp,flow,yield,exit_code", X, np.where(failed, -999, Y[:, 0] + 3), failed)
    assert float(run("predict one.npz test.csv").err.split()[-1]) == pytest.approx(3, abs=0.1)


def test_tables_without_a_header(run, fitted):
    write("bare.csv", "", Y[:, 0], X)
    write("points.csv", "", NEW)
    run("fit bare.csv --target 1 --save m.npz")
    for model, name in [("m.npz", "column1_mean"), ("one.npz", "yield_mean")]:
        out, err = run(f"predict {model} points.csv --json")
        assert_allclose(strict_json(out)[name], fitted.one.predict(NEW).mean)
        assert "taken in order" in err
    assert "Cannot match 3 columns" in run("predict one.npz bare.csv", status=1).err
    assert "has no header" in run("update one.npz bare.csv --save m.npz", status=1).err


@pytest.mark.parametrize("model", ["one", "many"])
def test_update_adds_the_runs_that_did_not_fail(run, fitted, model):
    write("more.csv", "cost,yield,flow,temp", [1, np.nan], [20, np.nan], NEW[:, ::-1])
    run(f"update {model}.npz more.csv --refit none --save {model}.npz")
    gp = gf.load("one.npz") if model == "one" else gf.load("many.npz")[0]
    assert_array_equal(gp.X, np.vstack([X, NEW[0]]))
    assert gp.y[-1] == 20
    assert_allclose(gp.beta, fitted.one.beta, atol=1e-3)


def test_suggestions_keep_to_the_bounds_and_feed_predict(run):
    run("suggest many.npz --target cost --count 2 --bounds temp=310:320 --output next.csv")
    temp = strict_json(run("predict many.npz next.csv --json").out)["temp"]
    assert len(temp) == 2
    assert 310 <= min(temp) <= max(temp) <= 320


def test_suggest_chooses_among_candidates(run, fitted):
    chosen = strict_json(run("suggest one.npz --criterion mse --candidates new.csv --json").out)
    assert_allclose(chosen["temp"] + chosen["flow"], NEW[fitted.one.predict(NEW).mse.argmax()])


def test_show_one_of_several_targets(run, fitted):
    (target,) = strict_json(run("show many.npz --target Cost --json").out)["targets"]
    assert (target["name"], target["beta"]) == ("cost", fitted.many.beta[1].tolist())


@pytest.mark.parametrize("flags", ["", "--kind loo", "--kind sensitivity", "--inputs Flow --at temp=310"])
def test_plot_writes_a_picture(run, tmp_path, flags):
    run(f"plot one.npz --output p.svg {flags}")
    assert ("observed" if "loo" in flags else "flow") in (tmp_path / "p.svg").read_text()


def test_demo(run, tmp_path):
    assert "Test RMSE" in run("demo").out
    assert (tmp_path / "gpjax-fit-demo.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_demo_runs_and_plot_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert '".[plot]"' in run("demo").err
    assert '".[plot]"' in run("plot one.npz --output p.png", status=1).err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.csv --target y", "absent.csv: No such file"),
        ("fit runs.csv --target yeild", "Did you mean 'yield'"),
        ("fit runs.csv --target yield --inputs temp yield", "both an input and a target"),
        ("fit runs.csv --target *", "no column of numbers left"),
        ("fit runs.csv --target yield --auto --trend linear", "--auto makes its own choice of --trend"),
        ("fit runs.csv --target yield --bounds heat=0:1", "--bounds names 'heat'"),
        ("fit runs.csv --target yield --save absent/m.npz", "folder does not exist"),
        ("fit gap.csv --target y", "line 3, column 'x': the value is missing"),
        ("fit runs.csv --target yield --noise -1", "--noise is a variance"),
        ("fit one.npz --target y", "saved model"),
        ("predict runs.csv one.npz", "runs.csv"),
        ("predict one.npz gap.csv", "no column 'temp'"),
        ("predict one.npz new.csv --output out.xlsx", "written as CSV"),
        ("update one.npz new.csv --save m.npz", "no column 'yield'"),
        ("suggest many.npz --maximize", "Choose one with --target: yield, cost"),
        ("suggest one.npz --subject-to yield=:3", "the model has only one"),
        ("suggest many.npz --target cost --subject-to cost=:3", "which is the target"),
        ("suggest many.npz --target cost --subject-to yield=5: yield<3", "leaves no value"),
        ("suggest one.npz --constraint heat<3", "names 'heat', but the inputs are: temp, flow"),
        ("suggest one.npz --bounds temp=300:310:int", "kind is declared to fit"),
        ("fit runs.csv --target yield --inputs temp=300:350:int flow", "line 2, column 'temp': '3"),
        ("fit runs.csv --target yield --inputs temp --bounds flow=1:3", "but the inputs are: temp"),
        ("fit runs.csv --target yield --checkpoint c", "needs several"),
        ("fit runs.csv --target yield --sheet 2", "has no sheets"),
        ("design --runs 5 a=0:1 a=1:2", "declared more than once"),
        ("suggest one.npz --level 3", "go together"),
        ("plot one.npz --output p.txt", "picture format"),
        ("plot one.npz --output p.png --kind level --inputs temp", "two inputs"),
    ],
)
def test_a_mistake_gets_one_message(run, command, message):
    write("gap.csv", "x,y", [1, np.nan, 3], [1, 2, 3])
    out, err = run(command, status=1)
    assert out == ""
    assert err.count("error: ") == 1
    assert message in err.splitlines()[-1]


@pytest.mark.parametrize(
    "command",
    [
        "fit runs.csv --target yield --save ./runs.csv",
        "fit runs.csv --target yield --save soft.csv",
        "update one.npz soft.csv --save hard.csv",
        "predict one.npz runs.csv --output hard.csv",
        "predict one.npz runs.csv --output one.npz",
        "suggest one.npz --candidates runs.csv --output runs.csv",
        "fit - --target yield --save runs.csv",
    ],
)
def test_no_command_overwrites_what_it_reads(run, tmp_path, monkeypatch, command):
    (tmp_path / "soft.csv").symlink_to("runs.csv")
    (tmp_path / "hard.csv").hardlink_to("runs.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with open("runs.csv") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert "would overwrite" in run(command, status=1).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "command",
    [
        "suggest one.npz --criterion mse --candidates new.csv --output",
        "predict one.npz new.csv --json --output",
        "predict one.npz new.csv --output",
        "design --runs 3 temp=300:350 flow=1:3 --output",
        "update one.npz more.csv --refit none --save",
    ],
)
def test_a_file_with_more_than_the_commands_own_output_is_copied_first(run, tmp_path, command):
    write("more.csv", "temp,flow,yield", NEW, [20, 30])
    runs = (tmp_path / "runs.csv").read_bytes()
    (tmp_path / "runs.csv.bak").write_text("an earlier copy")
    (tmp_path / "runs.csv").chmod(0o600)
    assert "a copy is kept as runs.csv.bak2" in run(f"{command} runs.csv").err
    assert (tmp_path / "runs.csv.bak2").read_bytes() == runs != (tmp_path / "runs.csv").read_bytes()
    assert (tmp_path / "runs.csv.bak2").stat().st_mode == (tmp_path / "runs.csv").stat().st_mode
    assert (tmp_path / "runs.csv.bak").read_text() == "an earlier copy"

    assert "copy" not in run(f"{command} runs.csv").err
    assert len(list(tmp_path.glob("*.bak*"))) == 2


@pytest.mark.parametrize("added", ["# too hot\n", "310,2,75.5\n", "310,crashed\n"])
def test_what_was_added_to_a_commands_own_output_is_kept(run, tmp_path, added):
    (tmp_path / "next.csv").write_text(f"temp,flow\n320,1\n{added}")
    run("design --runs 3 temp=300:350 flow=1:3 --output next.csv")
    assert (tmp_path / "next.csv.bak").read_text().endswith(added)


def test_other_arrays_and_pictures_are_not_taken_for_our_own(run, tmp_path):
    np.savez("mine.npz", X=X)
    (tmp_path / "photo.png").write_bytes(b"\x89PNG and so on")
    assert "mine.npz.bak" in run("fit runs.csv --target yield --inputs temp flow --save mine.npz").err
    assert "photo.png.bak" in run("plot one.npz --kind loo --output photo.png").err
    assert "copy" not in run("plot one.npz --kind loo --output photo.png").err


@pytest.mark.parametrize("model", ["one", "many"])
def test_predict_warns_of_rows_outside_the_bounds(run, model):
    assert run(f"predict {model}.npz new.csv").err == ""
    write("far.csv", "temp,flow", [310, 30, 320, 400], [2, 2, 2, 2])
    err = run(f"predict {model}.npz far.csv").err
    assert re.search(r"warning: 2 of 4 rows lie outside .*temp beyond 30.*: line 3, 5\.", err)
    assert "flow" not in err


@pytest.mark.parametrize("model", ["one", "many"])
def test_predict_gives_an_interval(run, fitted, model):
    found = strict_json(run(f"predict {model}.npz new.csv --interval 0.9 --json").out)
    assert list(found)[2:6] == ["yield_mean", "yield_std", "yield_low", "yield_high"]
    for end, sign in [("low", -1), ("high", 1)]:
        assert_allclose(
            found[f"yield_{end}"], found["yield_mean"] + sign * 1.6448536 * np.array(found["yield_std"])
        )


def test_suggest_passes_its_options_on(run, fitted, monkeypatch):
    suggest = Mock(return_value=NEW)
    monkeypatch.setattr(gf.Emulators, "suggest", suggest)
    run(
        "suggest many.npz --target cost --subject-to yield=:50 yield>=2 --pending new.csv --constraint "
        "flow^2<temp/100"
    )
    options = suggest.call_args.kwargs
    assert (options["criterion"], options["target"], options["subject_to"]) == ("ei", 1, {0: (2, 50)})
    assert_array_equal(options["pending"], NEW)
    assert_array_equal(options["constraint"](NEW), [True, False])

    assert "help all targets" in run("suggest many.npz").err
    assert suggest.call_args.kwargs["criterion"] == "imse"
    assert "target" not in suggest.call_args.kwargs


def test_a_failed_run_is_kept_and_not_suggested_again(run, tmp_path):
    best = run("suggest one.npz").out.split()[1]
    (tmp_path / "more.csv").write_text(f"temp,flow,yield\n{best},FAILED\n")
    assert "Taken as failed runs, having no result: line 2" in run("update one.npz more.csv --save m.npz").err
    assert_array_equal(gf.load("m.npz").failed, [[float(cell) for cell in best.split(",")]])
    assert run("suggest m.npz").out.split()[1] != best


def test_an_interrupted_fit_leaves_the_old_model(run, fitted, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(gf, "fit", interrupt)
    assert run("fit runs.csv --target cost --save one.npz", status=130).err.endswith("Interrupted.\n")
    assert gf.load("one.npz").output_name == "yield"
