"""What was saved in format 2 opens for good. These files are never written again."""

import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpjax_fit as gf
from gpjax_fit.kinds.average.model import Average

DATA = Path(__file__).parents[1] / "data" / "format-2"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def assert_as_saved(p, name):
    np.testing.assert_allclose([p.mean, p.std, *p.interval()], EXPECTED[name]["expected"], 1e-5, 1e-9)


@pytest.mark.parametrize("name", ["average", "mixed", "neighbors", "transformed"])
def test_files_predict_as_they_did(name):
    assert_as_saved(gf.load(DATA / f"{name}.npz").predict(EXPECTED[name]["points"]), name)


def test_they_open_whole():
    mixed, average = gf.load(DATA / "mixed.npz"), gf.load(DATA / "average.npz")
    assert mixed.input_names == ("rate", "layers", "metal")
    assert (mixed.X.shape, mixed.failed.shape) == ((23, 3), (1, 3))
    assert sum(row["weight"] > 0 for row in average.report.selection.candidates) > 1
    assert gf.load(DATA / "transformed.npz")["q"].transform == "boxcox"


def test_pickles():
    held = pickle.loads((DATA / "average.pickle").read_bytes())
    assert_as_saved(held["emulator"].predict(EXPECTED["average"]["points"]), "average")
    assert_as_saved(held["prediction"], "average")
    assert held["scores"].rmse == EXPECTED["cv_rmse"]
    assert held["inputs"]["layers"] == gf.Integer(1, 8)


def test_a_checkpoint_resumes_without_fitting(tmp_path, monkeypatch):
    monkeypatch.setattr("gpjax_fit.engine.solving.solve", None)
    saved, folder = EXPECTED["checkpoint"], shutil.copytree(DATA / "checkpoint", tmp_path / "checkpoint")
    gps = gf.fit_many(np.array(saved["X"]), np.array(saved["Y"]), auto=True, checkpoint=folder)
    assert gps.deviance.tolist() == saved["deviance"]


def test_save_writes_nothing_that_load_would_refuse(gp, tmp_path):
    unsound = gf.Emulator(replace(gp._fit, model=Average(gp._fit.runs, (gp._fit.model,), (0.5,))))
    (path := tmp_path / "model.npz").write_bytes(b"old")
    with pytest.raises(ValueError, match="load would refuse it"):
        unsound.save(path)
    assert path.read_bytes() == b"old"
