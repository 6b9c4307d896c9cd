"""`verdict()` gives the figures that direct calls give, in words for a Python program."""

import html
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import new_points, runs, smooth, waves

import gpjax_fit as gf
from gpjax_fit.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
X, Y = runs()
XTEST = new_points(40)


def figures(gp, Xtest, ytest):
    p = gp.predict(Xtest, include_noise=True)
    errors = ytest - p.mean
    mse = np.mean(errors**2, axis=0)
    return np.sqrt(mse), 1 - mse / np.var(ytest, axis=0), np.mean(np.abs(errors) <= 2 * p.std, axis=0)


def test_without_test_runs_it_cross_validates(gp):
    verdict, folds = gp.verdict(), gp.cross_validate(20)
    assert (verdict.rmse, verdict.q2) == pytest.approx((folds.rmse, folds.q2))
    assert verdict.coverage == np.mean(np.abs(folds.residuals) <= 2)
    assert verdict.grade == "very good" and folds.q2 > 0.99
    assert "gp.predict(Xnew)" in str(verdict) and "gpjax-fit" not in str(verdict)


@pytest.mark.parametrize("options", [{}, {"noise": 0.01}, {"nugget": "mle"}, {"neighbors": 5}], ids=str)
def test_test_runs_are_scored_as_predict_would_score_them(options):
    gp, ytest = gf.fit(X, Y, **options), smooth(XTEST) + 0.02
    verdict = gp.verdict(XTEST, ytest)
    assert (verdict.rmse, verdict.q2, verdict.coverage) == pytest.approx(figures(gp, XTEST, ytest))
    assert "predicted 40 runs that you gave it" in " ".join(str(verdict).split())


def test_the_grade_follows_the_test_runs(gp):
    truth = smooth(XTEST)
    grades = [gp.verdict(XTEST, truth + share * truth.std()).grade for share in (0.0, 0.2, 0.5, 1.0)]
    assert grades == ["very good", "good", "rough", "poor"]


def test_failed_test_runs_are_left_out_and_fitted_ones_are_called_out(gp):
    ytest = np.where(np.arange(40) < 10, np.nan, smooth(XTEST))
    assert gp.verdict(XTEST, ytest).rmse == pytest.approx(figures(gp, XTEST[10:], ytest[10:])[0])
    assert "fitted to 24 of them, so this flatters" in " ".join(str(gp.verdict(X, Y)).split())


def test_faulty_test_runs_are_refused(gp):
    with pytest.raises(ValueError, match="both Xtest and ytest"):
        gp.verdict(XTEST)
    with pytest.raises(ValueError, match="ytest"):
        gp.verdict(XTEST, np.zeros(3))
    with pytest.raises(ValueError, match="no value for any output"):
        gp.verdict(XTEST, np.full(40, np.nan))


def test_a_set_has_figures_for_each_output_in_its_own_order():
    names = ["a", "b", "c"]
    gps = gf.fit_many(X, pd.DataFrame(waves(X, 3), columns=names))
    tested = gps.verdict(XTEST, pd.DataFrame(waves(XTEST, 3), columns=names)[["c", "a", "b"]])
    np.testing.assert_allclose(
        [tested.rmse, tested.q2, tested.coverage], figures(gps, XTEST, waves(XTEST, 3))
    )
    own = gps.verdict()
    np.testing.assert_allclose(own.rmse, [gp.verdict().rmse for gp in gps])
    assert list(own.grade) == [gp.verdict().grade for gp in gps]


def test_a_set_too_slow_to_describe_whole_still_has_every_figure(monkeypatch):
    gps = gf.fit_many(X, waves(X, 3))
    monkeypatch.setattr("gpjax_fit.verdict.costs.leave_one_out", lambda _: 100.0)
    monkeypatch.setattr("gpjax_fit.verdict.costs.cross_validation", lambda *_: 100.0)
    np.testing.assert_allclose(gps.verdict().rmse, [gp.loo().rmse for gp in gps])


def test_a_notebook_shows_the_page_that_is_saved_and_a_pickle_keeps_it(gp, tmp_path):
    verdict = gp.verdict(XTEST, smooth(XTEST))
    verdict.save(tmp_path / "report.html")
    saved = (tmp_path / "report.html").read_text("utf-8")
    framed = html.unescape(re.fullmatch(r'<iframe srcdoc="([^"]*)" sandbox="".*', verdict._repr_html_())[1])
    assert framed.partition("<body>")[2] == saved.partition("<body>")[2]
    assert "by test runs" in saved
    copy = pickle.loads(pickle.dumps(verdict))
    assert (str(copy), copy.rmse, copy._repr_html_()) == (str(verdict), verdict.rmse, verdict._repr_html_())
    with pytest.raises(ValueError, match="End the name in"):
        verdict.save(tmp_path / "report.pdf")


def test_the_command_line_says_the_same_of_a_table_of_test_runs(gp, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    gp.save("m.npz")
    table = pd.DataFrame({"y": smooth(XTEST), "x2": XTEST[:, 1], "x1": XTEST[:, 0]})
    table.loc[len(table)] = [-999, 0.5, 0.5]
    table.to_csv("test.csv", index=False)
    verdict, flags = gp.verdict(XTEST, smooth(XTEST)), ["m.npz", "--test", "test.csv", "--failed=-999"]

    assert main(["show", *flags]) == 0
    out, err = capsys.readouterr()
    assert str(verdict).partition("Next")[0] in out and "line 42" in err
    assert main(["show", *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["targets"][0]["test"]["rmse"] == pytest.approx(verdict.rmse)
    assert main(["report", *flags]) == 0
    assert f"RMSE {verdict.rmse:.4g}" in Path("report.html").read_text("utf-8")
    assert main(["show", *flags, "--folds", "5"]) == 1
    assert "one or the other" in capsys.readouterr().err
