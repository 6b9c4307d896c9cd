"""What `fit`, `show` and `report` say of a model is true of it, for every kind of model."""

import base64
import json
import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from unittest.mock import Mock
from xml.etree import ElementTree

import numpy as np
import pytest
from support import UNIT, runs, smooth, waves

import gpjax_fit as gf
from gpjax_fit.checking import scores
from gpjax_fit.checking.scores import LeaveOneOut
from gpjax_fit.checking.sensitivity import main_effect
from gpjax_fit.cli import main
from gpjax_fit.cli.runs import NamedArray
from gpjax_fit.verdict import costs, grading
from gpjax_fit.verdict.scoring import Score

pytestmark = pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
DATA = Path(__file__).parents[1] / "data"
X, Y = runs()
GRID = np.array([[a, b] for a in np.linspace(0, 1, 5) for b in np.linspace(0, 1, 5)])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command on a model, and give all that it prints with its lines joined."""
    monkeypatch.chdir(tmp_path)

    def run(command, model, *flags):
        model.save("m.npz")
        assert main([command, "m.npz", *flags]) == 0
        return " ".join("".join(capsys.readouterr()).split())

    return run


class Page(HTMLParser):
    def __init__(self, path="report.html"):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = "".join(self.words)
        sources = [given["src"] for tag, given in self.tags if tag == "img"]
        assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
        pictures = (ElementTree.fromstring(base64.b64decode(source.split(",")[1])) for source in sources)
        self.pictures = [" ".join(picture.itertext()) for picture in pictures]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append(data)


def rmse(text):
    return float(re.search(r"Error RMSE (\S+),", text)[1])


def test_the_verdict_comes_first_in_the_users_units(run):
    bounds = [[300, 350], [1, 3]]
    names = NamedArray(X * [50, 2] + [300, 1], ("temp", "flow"))
    gp = gf.fit(names, NamedArray(1000 * np.sin(7 * X[:, :1]), ("load",)), bounds=bounds)
    out, cv = run("show", gp, "--folds", "4"), gp.cross_validate(4)
    assert out.startswith("Verdict The emulator of load is very good: in cross-validation")
    assert rmse(out) == pytest.approx(cv.rmse, 1e-3)
    assert f"holds {np.sum(np.abs(cv.residuals) <= 2)} of the 24 runs" in out
    assert "temp matters most. flow does little or nothing." in out
    assert "temp 100% 300 to 350 flow none seen 1 to 3" in out
    assert out.index("gpjax-fit predict m.npz") < out.index("beta_hat")


def test_small_folds_are_tried_where_large_ones_starve_the_fits(run, gp):
    five, twenty = gp.cross_validate().rmse, gp.cross_validate(20).rmse
    assert five > 1.5 * gp.loo().rmse
    out = run("show", gp)
    assert rmse(out) == pytest.approx(twenty, 1e-3)
    assert f"(RMSE {five:.4g})" in out


def test_a_slow_fit_gets_leave_one_out_and_says_so(run, gp, monkeypatch):
    monkeypatch.setattr(costs, "cross_validation", lambda *_: 1e3)
    out = run("show", gp)
    assert rmse(out) == pytest.approx(gp.loo().rmse, 1e-3)
    assert "Scored by Leave-one-out" in out and "in cross-validation" not in out
    assert "Scored by Cross-validation" in run("show", gp, "--folds", "5")


def test_the_quick_score_of_a_grid_leaves_out_whole_lines(run):
    gp = gf.fit(GRID, np.sin(9 * GRID[:, 0]) + GRID[:, 1])
    out = run("show", gp, "--folds", "0")
    assert "Each sweep, or line of the grid" in out
    assert rmse(out) > 100 * gp.loo().rmse
    assert "Add runs off the grid" in out


def test_a_score_that_flatters_is_called_so_and_update_does_better(run):
    gp = gf.fit(X[:12], Y[:12])
    out = run("show", gp, "--folds", "0")
    assert re.search("scores as .* that score flatters.* gpjax-fit show m.npz --folds 5", out)
    Path("more.csv").write_text(f"x1,x2,y\n{X[12, 0]},{X[12, 1]},{Y[12]}\n")
    assert "Scored by Cross-validation" in run("update", gp, "more.csv", "--save", "m.npz")


def test_update_fits_no_folds_where_leave_one_out_is_fair(run, gp, monkeypatch):
    monkeypatch.setattr(scores, "cross_validate", Mock(side_effect=AssertionError))
    Path("more.csv").write_text(f"x1,x2,y\n0.5,0.5,{smooth(np.full((1, 2), 0.5))[0]}\n")
    assert "Scored by Leave-one-out" in run("update", gp, "more.csv", "--save", "m.npz")


def test_json_keeps_its_keys(run, gp):
    (plain,) = json.loads(run("show", gp, "--json"))["targets"]
    assert " ".join(plain) == "name status runs corr trend nugget bounds beta mu sigma2 delta deviance loo"
    assert list(plain["loo"]) == ["rmse", "q2", "within_2_std"]
    (crossed,) = json.loads(run("show", gp, "--json", "--folds", "3"))["targets"]
    assert crossed.pop("cv")["rmse"] == pytest.approx(gp.cross_validate(3).rmse)
    assert crossed == plain


@pytest.mark.parametrize(
    ("n", "width", "word"),
    [
        (200, 1, "hold"),
        (200, 2, "too narrow"),
        (200, 0.2, "cautious"),
        (5000, 1.1, "nearly"),
        (8, 1, "unproven"),
    ],
)
def test_error_bars_are_judged_with_an_allowance_for_chance(n, width, word):
    residuals = width * np.random.default_rng(0).standard_normal(n)
    found = LeaveOneOut(residuals, np.zeros(n), np.ones(n), residuals, 1.0, 0.0, None)
    assert grading.bars(Score("loo", found)) == word


KINDS = {
    "noise": (lambda: gf.fit(X, np.random.default_rng(0).normal(size=24)), "poor.*Fit again with --auto"),
    "failure": (
        lambda: gf.fit(X, np.where(np.arange(24) == 5, -999, Y)),
        "Warning.* The other runs contradict",
    ),
    "noisy": (lambda: gf.fit(X, Y, noise=0.01), "includes the noise, as with predict --include-noise"),
    "decades": (lambda: gf.fit(X, np.exp(5 * Y), transform="log"), "share of each run's own value"),
    "average": (lambda: gf.fit_auto(X, Y), "is very good"),
    "neighbours": (lambda: gf.fit(X, Y, neighbors=3), "not the exact GP"),
    "reference": (lambda: gf.fit(X, Y, beta=[0.3, 0.3], backend="numpy"), "with the same beta"),
    "constant": (lambda: gf.fit(X, np.full(24, 3.0)), "y is constant: it is 3 in every run"),
    "plane": (lambda: gf.fit(X, X @ [1, 2], trend="linear"), "exactly linear.* x2 and x1 matter most"),
    "two runs": (lambda: gf.fit(X[:2], Y[:2]), "too few runs to tell.* --count 18"),
    "mixture": (lambda: gf.fit(np.c_[X[:, 0], 1 - X[:, 0]], np.sin(X[:, 0])), "cannot be told apart"),
    "fixed input": (lambda: gf.fit(X * [1, 0] + [0, 7], np.sin(X[:, 0])), "unknown ?always 7"),
    "release 1": (lambda: gf.load(DATA / "format-1-one.npz"), "The emulator of out is"),
    "its sets": (lambda: gf.load(DATA / "format-1-many.npz"), "Of 5 emulators: 1 no data, .*1 constant"),
    "ragged": (lambda: gf.fit_many([X, X[:, :1]], [Y, Y]), "Of 2 emulators: 1 poor"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_gets_a_verdict_and_a_page(run, kind):
    make, expected = KINDS[kind]
    model = make()
    assert re.search(expected, run("show", model, "--folds", "3"))
    run("report", model, "--folds", "3")
    assert re.search(expected, " ".join(Page().text.split()))


def test_a_page_stands_alone_and_shows_names_as_they_are(run):
    name, level = '<b>"cost" & $_^$</b>', "<script>$\\x$"
    inputs = {"<i>rate $^$": gf.Real(1e-3, 1, log=True), "材料": gf.Categorical(["steel", level, "tin"])}
    rows = np.array([[10 ** (-3 * a), "steel" if b < 0.5 else level] for a, b in X], object)
    run(
        "report",
        gf.fit(rows, NamedArray((X[:, :1] + (X[:, 1:] < 0.5)), (name,)), inputs=inputs),
        "--folds",
        "0",
    )
    page = Page()
    assert f"Emulator of {name}" in page.text
    assert f"steel, {level}, tin (no runs)" in page.text and "0.001 to 1, log scale" in page.text
    assert not {"b", "i", "script", "link"} & {tag for tag, _ in page.tags}
    observed, coverage, sensitivity, *effects = page.pictures
    assert f"{name}, observed" in observed and "claimed to hold" in coverage
    assert "<i>rate $^$" in sensitivity and "材料" in sensitivity
    assert len(effects) == 2 and level in "".join(effects)


def test_a_main_effect_averages_over_the_other_inputs():
    gp, x = gf.fit(X, 10 + X[:, 0] ** 2 + 4 * X[:, 0] * X[:, 1], bounds=UNIT), np.linspace(0, 1, 5)
    np.testing.assert_allclose(
        main_effect(gp._predictor, 0, x, 64).mean(axis=1), 10 + x**2 + 2 * x, atol=0.02
    )


def test_many_targets_come_worst_first_at_a_bounded_cost(run, monkeypatch):
    gps = gf.fit_many(X, waves(X, 30))
    order = [f"y{j + 1}" for j in np.argsort([gp.loo().q2 for gp in gps])]
    out = run("show", gps, "--folds", "0")
    assert re.findall(r"(y\d+) (?:very good|good|rough|poor) 24", out) == order[:20]
    assert "and 10 better ones" in out

    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "no pictures" in run("report", gps, "--folds", "0")
    page = Page()
    assert [word for word in page.words if word in order] == order + order[:6]
    links = [given["href"] for tag, given in page.tags if tag == "a"]
    assert links == [f"#{given['id']}" for tag, given in page.tags if tag == "section"]

    monkeypatch.setattr(costs, "cross_validation", lambda *_: 9.0)
    assert "Cross-validation for 2 of the worst" in run("show", gps)
    monkeypatch.setattr(costs, "leave_one_out", lambda _: 2.0)
    assert re.search("Of 10 of the 30 emulators.* evenly spaced sample", run("show", gps))


def test_a_report_replaces_a_report_and_keeps_any_other_page(run, gp):
    Path("report.html").write_text("<p>mine</p>")
    assert "report.html.bak" in run("report", gp, "--folds", "0")
    first = Path("report.html").read_bytes()
    assert "copy" not in run("report", gp, "--folds", "0")
    assert Path("report.html").read_bytes() == first
    assert Path("report.html.bak").read_text() == "<p>mine</p>"


def test_small_folds_that_score_worse_are_not_said_to_be_kinder(run, gp, monkeypatch):
    def harsher_with_more_folds(fit, name, folds, seed):
        return LeaveOneOut(Y, Y, np.ones(24), np.zeros(24), folds / 10, 0.7, name)

    monkeypatch.setattr(scores, "cross_validate", harsher_with_more_folds)
    out = run("show", gp)
    assert rmse(out) == 2 and "Small folds were used" not in out


def test_the_pictures_and_the_table_of_a_set_name_its_targets(run):
    names = ("lift", "drag")
    run("report", gf.fit_many(X, NamedArray(waves(X, 2), names)), "--folds", "0")
    page = Page()
    assert all(name in picture for name in names for picture in page.pictures[:2])
    assert {"RMSE", "Q2", "verdict"} <= {given.get("data-label") for tag, given in page.tags if tag == "td"}
