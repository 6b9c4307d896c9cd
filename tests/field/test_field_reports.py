"""A field's verdict and pictures, and the command line."""

import json
import pickle
import re

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from support import UNIT, new_points, runs

import gpjax_fit as gf
from gpjax_fit.cli import main

matplotlib.use("agg")
T = np.arange(40) / 40
X, NEW = runs(24)[0], new_points(50)
NAMES = [f"t{t:g}" for t in T]


def curves(X):
    """They are smooth, except for noise from t = 0.5 to 0.6."""
    noise = np.random.default_rng(len(X)).normal(0, 0.5, (len(X), 40)) * ((T >= 0.5) & (T <= 0.6))
    return np.sin(3 * X[:, :1] + 5 * T) * (1 + X[:, 1:]) + noise


def flat(text):
    return " ".join(str(text).split())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def field():
    return gf.fit_field(X, xr.DataArray(curves(X), {"t": T}, ("run", "t"), name="<b>$_x$"), bounds=UNIT)


def test_the_verdict_says_where_the_curve_is_poor(field, tmp_path):
    verdict = field.verdict()
    assert (verdict.grade, verdict.rmse) == ("good", field.cross_validate().rmse)
    for text in (verdict, field.verdict(NEW, curves(NEW)), pickle.loads(pickle.dumps(verdict))):
        assert "5 of the 40 cells that vary are rough or poor" in flat(text)
        assert "at t 0.5 to 0.6." in flat(text)
    assert "fitted to 24 of them" in flat(field.verdict(X, curves(X)))
    verdict.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 4
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_a_curve_is_drawn_with_its_band_over_the_runs(field):
    ax = field.plot({"x2": 0.25})
    ax.figure.canvas.draw()  # a name that looks like bad mathematics stays text
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.lines)) == ("t", "<b>$_x$", 25)
    assert_array_equal(ax.lines[-1].get_xydata().T, [T, field.predict([0.5, 0.25]).mean[0]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == field.predict([0.5, 0.25]).interval()[1].max()
    shares = field.sensitivity(samples=64)
    assert_array_equal(shares.plot().lines[0].get_ydata(), shares.total_by_cell[0])
    assert len(field.loo().plot()) == 2


def test_a_map_is_drawn_beside_its_error():
    coords = {"level": ["top", "bottom"], "lat": np.linspace(-30, 30, 4), "lon": 10.0 * np.arange(5)}
    Y = curves(X).reshape(-1, 2, 4, 5)
    Y[:, :, 0, 0] = np.nan
    field = gf.fit_field(X, xr.DataArray(Y, coords, ("run", *coords)), components=3)
    found = field.predict([0.2, 0.7])
    for ax, values in zip(field.plot([0.2, 0.7], index=0), (found.mean, found.std), strict=True):
        assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == ("lon", "lat", (-5, 45))
        assert_array_equal(ax.collections[0].get_array().filled(np.nan), values[0, 0])
    assert field.plot(index=(1, 2)).get_xlabel() == "lon"
    with pytest.raises(ValueError, match="index must pick a curve or a map"):
        field.plot(index=2)
    verdict = field.verdict(NEW, np.where(np.isnan(Y[0]), np.nan, curves(NEW).reshape(-1, 2, 4, 5)))
    assert "largest at level bottom, lat -30" in flat(verdict)
    assert "at level bottom, lat -30, lon 10 to 40." in flat(verdict)
    assert verdict._page.count("<img") == 4


def test_fit_many_mentions_fields_only_for_many_related_outputs(capsys):
    related = np.sin(3 * X[:, :1] + np.linspace(0, 5, 1000))
    assert "fit_field" in gf.fit_many(X, related, beta=[0.0, 0.0]).summary()
    assert "fit_field" in capsys.readouterr().err
    with pytest.warns(gf.FitWarning):
        gf.fit_many(X, np.random.default_rng(0).normal(size=related.shape), beta=[3.0, 3.0])
    gf.fit_many(X, related[:, :100], beta=[0.0, 0.0])
    gf.fit_many(X, related, beta=[0.0, 0.0], progress=False)
    assert not capsys.readouterr().err


def write(path, X, Y):
    np.savetxt(path, np.hstack([X, Y]), "%.17g", ",", header=",".join(["a", "b", *NAMES]), comments="")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds runs.csv, test.csv and the field model.npz."""

    def run(command, status=0):
        assert main(command.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    write("runs.csv", X, curves(X))
    write("test.csv", NEW, curves(NEW))
    run.fitted = run("fit runs.csv --target t* --field --save model.npz --folds 0 --failed=-999")
    return run


def test_a_field_goes_on_remembering_what_marks_a_failed_run(run):
    many = np.random.default_rng(3).random((len(X) // 2, 2))  # enough to make it plan afresh
    write("many.csv", many, curves(many))
    run("update model.npz many.csv --folds 0 --save model.npz")
    write("failed.csv", NEW[:2], curves(NEW[:2]) * [[1], [0]] - [[0], [999]])
    run("update model.npz failed.csv --folds 0 --save model.npz")
    assert_allclose(gf.load("model.npz").failed, NEW[1:2])


def test_the_command_line_fits_shows_and_predicts(run, tmp_path):
    field = gf.load("model.npz")
    assert field.output_names == tuple(NAMES)
    assert_array_equal(field.predict(NEW).mean, gf.fit_field(X, curves(X)).predict(NEW).mean)
    assert "at t0.5 to t0.6." in flat(run.fitted.out)
    assert "gpjax-fit predict model.npz points.csv" in run.fitted.out

    predicted = json.loads(run("predict model.npz test.csv --json --interval 0.9").out)
    assert_allclose(predicted["t0.25_mean"], field.predict(NEW).mean[:, 10])
    assert_allclose(predicted["t0.25_high"], field.predict(NEW).interval(0.9)[1][:, 10])
    shown = json.loads(run("show model.npz --test test.csv --json").out)
    assert shown["field"]["test"]["rmse"] == pytest.approx(field.verdict(NEW, curves(NEW)).rmse)
    assert max(shown["targets"], key=lambda one: one["rmse"])["name"] in NAMES[20:25]
    assert "Cross-validation" in run("show model.npz --folds 2").out

    run("report model.npz --test test.csv")
    assert "in 40 cells" in (tmp_path / "report.html").read_text()
    run("plot model.npz --at a=0.3 --output curve.png")
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    suggested = json.loads(run("suggest model.npz --count 2 --bounds a=0:0.5 --json").out)
    assert len(suggested["a"]) == 2
    assert max(suggested["a"]) <= 0.5


def test_the_command_line_updates_and_mends_failed_runs(run):
    Y = curves(NEW[:3])
    Y[1], Y[2] = -999, 777
    write("more.csv", NEW[:3], Y)
    assert "The model as it was is kept" in run("update model.npz more.csv --save model.npz --folds 0").err
    assert (len(gf.load("model.npz").X), len(gf.load("model.npz").failed)) == (26, 1)
    assert (
        "remembers --failed=-999"
        in run("update model.npz more.csv --save model.npz --folds 0 --failed 777").err
    )
    assert_array_equal(gf.load("model.npz").X, np.vstack([X, NEW[:1]]))
    assert_array_equal(gf.load("model.npz").failed, NEW[1:3])


def test_the_command_line_refuses_what_a_field_cannot_take(run):
    Y = curves(X)
    Y[4, 10] = np.nan
    write("gap.csv", X, Y)
    for command, message in {
        "fit runs.csv --target t* --field --trend linear --noise 1": "takes no --trend, --noise",
        "fit runs.csv --target t* --components 3": "--components belongs to --field",
        "fit runs.csv --target t0 --inputs a b --field": "needs several targets",
        "fit gap.csv --target t* --field": "some of its cells in line 6, the first at t0.25",
        "show model.npz --target t0": "Leave out --target",
        "suggest model.npz --maximize": "takes no --maximize",
        "suggest model.npz --criterion ei": "--criterion ei is for one output",
        "plot model.npz --kind surface --output a.png": "takes no --kind",
        "update model.npz test.csv --noise 1 --save new.npz": "Leave out --noise",
    }.items():
        assert re.search(f"error: .*{message}", run(command, 1).err)
