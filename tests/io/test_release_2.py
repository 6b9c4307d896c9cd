"""What release 2 saved opens whole, and predicts as it did. Release 2 itself wrote the files."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpjax_fit as gf

DATA = Path(__file__).parents[1] / "data" / "release-2"
EXPECTED = json.loads((DATA / "expected.json").read_text())
POINTS = np.array(EXPECTED["points"])
MODELS = [name for name, saved in EXPECTED.items() if "notes" in saved]


def predictions(model):
    found = model.predict(POINTS)
    return np.array([found.mean, found.std, *found.interval(), model.predict(POINTS, include_noise=True).std])


def assert_predicts_as_saved(model, name):
    found, saved = predictions(model), np.array(EXPECTED[name]["predictions"])
    # With a condition number of up to e^33, another machine's rounding moves a result by a share of its std.
    assert (np.abs(found - saved) <= 1e-7 * np.abs(saved).max(axis=1, keepdims=True) + 1e-3 * saved[1]).all()


@pytest.mark.parametrize("name", MODELS)
def test_a_file_predicts_and_warns_as_it_did_also_once_saved_again(name, tmp_path):
    gp = gf.load(DATA / f"{name}.npz")
    assert_predicts_as_saved(gp, name)
    assert gp.beta.tolist() == EXPECTED[name]["beta"]
    assert [note[:60] for note in gp.report.notes] == [note[:60] for note in EXPECTED[name]["notes"]]
    gp.save(tmp_path / "again.npz")
    again = gf.load(tmp_path / "again.npz")
    np.testing.assert_array_equal(predictions(again), predictions(gp))
    assert again.summary() == gp.summary() and again._fit.recipe == gp._fit.recipe


def test_a_set_of_different_kinds():
    assert_predicts_as_saved(gf.load(DATA / "combined.npz"), "combined")


def test_pickled_results():
    held = pickle.loads((DATA / "results.pickle").read_bytes())
    assert_predicts_as_saved(held["emulators"], "combined")
    assert held["loo"].rmse == EXPECTED["held"]["loo_rmse"]
    assert held["sensitivity"].total.tolist() == EXPECTED["held"]["total"]
    assert held["gradient"].mean.tolist() == EXPECTED["held"]["gradient"]
    assert "evaluations" in repr(held["report"]) and isinstance(held["warning"], gf.FitWarning)
    low, high = held["prediction"].interval()
    assert (low < high).all() and np.isfinite(held["regressor"].predict(POINTS)).all()


@pytest.mark.parametrize("name", [name for name in EXPECTED["checkpoints"] if name not in ("X", "Y")])
def test_a_checkpoint_resumes_with_its_warning_and_without_fitting(name, tmp_path, monkeypatch):
    monkeypatch.setattr("gpjax_fit.batch.dispatch.solve", None)
    X, Y = (np.array(EXPECTED["checkpoints"][key]) for key in "XY")
    folder = shutil.copytree(DATA / f"checkpoint-{name}", tmp_path / "checkpoint")
    before = gf.load(DATA / ("before-auto-update.npz" if "auto" in name else "before-update.npz"))
    with pytest.warns(gf.FitWarning, match="Output 0: The other runs contradict row 7"):
        if name in ("plain", "neighbors"):
            gps = gf.fit_many(X, Y, checkpoint=folder, neighbors=3 if name == "neighbors" else None)
        else:
            gps = before.update(X[26:], Y[26:], name.removeprefix("auto-"), checkpoint=folder)
    assert gps.deviance.tolist() == EXPECTED["checkpoints"][name]
