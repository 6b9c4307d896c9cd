"""What release 1 saved opens for good. The files in tests/data/release-1 are never written again."""

import json
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import gpjax_fit as gf
from gpjax_fit.batch import dispatch

FOLDER = Path(__file__).parents[1] / "data" / "release-1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
POINTS, X, Y = (np.array(EXPECTED[name]) for name in ("points", "X", "Y"))

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def old(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["emulator", "auto", "noisy", "emulators"])
def test_emulators_predict_as_they_did(name, tmp_path):
    old(name).save(tmp_path / "again.npz")
    for emulator in (old(name), gf.load(tmp_path / "again.npz")):
        p = emulator.predict(POINTS)
        np.testing.assert_allclose(p.mean, EXPECTED[name][0], 1e-6)
        np.testing.assert_allclose(p.std, EXPECTED[name][1], 1e-3)


def test_emulators_keep_their_names_and_can_be_updated():
    gp, auto = old("emulator"), old("auto")
    assert (gp.input_names, gp.output_name, gp.corr, gp.failed.shape) == (
        ("a", "b"),
        "out",
        gf.Matern(1.5),
        (0, 2),
    )
    assert auto.report.selection == old("selection")
    kept = auto.update([0.5, 0.5], auto.predict([0.5, 0.5]).mean, "none")
    same = gf.fit(kept.X, kept.y, beta=kept.beta, corr=kept.corr, trend=kept.trend, nug_thres=kept.nug_thres)
    assert kept.sigma2 > 1.3 * same.sigma2, "its widening stays"
    assert old("noisy").update([0.5, 0.5], 0.0).noise.tolist() == [0.01] * 25


@pytest.mark.parametrize("name", ["regressor", "regressor_many"])
def test_regressors(name):
    regressor = old(name)
    np.testing.assert_allclose(regressor.predict(POINTS, return_std=True), EXPECTED[name], 1e-4)
    assert clone(regressor).get_params() == regressor.get_params()
    assert (regressor.get_params()["auto"], type(regressor.corr).__name__) in [
        (False, "PowerExponential"),
        (False, "Gaussian"),
    ]


def test_results():
    for name, source in (("prediction", "emulator"), ("prediction_many", "emulators")):
        p = old(name)
        assert [p.mean.tolist(), p.std.tolist()] == EXPECTED[source]
        np.testing.assert_allclose(p.interval(0.9545)[1], p.mean + 2 * p.std, 1e-4)
        assert p.outside.tolist() == [False] * 5
    np.testing.assert_allclose(old("gradient").mean, old("emulator").gradient(POINTS).mean, 1e-6)
    assert old("loo").q2 == EXPECTED["q2"] == pytest.approx(old("emulator").loo().q2)
    assert "rmse" in repr(old("loo"))
    assert str(old("sensitivity")) == EXPECTED["sensitivity"]
    assert str(old("report")) == EXPECTED["report"]
    assert old("start").deviance == old("emulator").report[0].deviance


def test_families_functions_and_warnings():
    assert old("families") == [gf.Gaussian(), gf.PowerExponential(1.5), gf.Matern(0.5)]
    names = """fit fit_auto fit_many load maximin_lhd deviance correlation_matrix nugget_lower_bound Emulator
        Emulators"""
    assert old("functions") == [getattr(gf, name) for name in names.split()]
    assert type(old("warning")) is gf.FitWarning
    np.testing.assert_array_equal(old("simulator")(X), gf.simulators.branin(X))


def test_a_file_with_the_name_of_a_whole_array_opens():
    gp = gf.load(FOLDER / "named-array.npz")
    assert gp.input_names is None
    np.testing.assert_allclose(gp.predict().mean, EXPECTED["y"], 0, 1e-3)


def test_checkpoints_resume(tmp_path, monkeypatch):
    solved, solve = [], dispatch.solve
    monkeypatch.setattr(
        dispatch, "solve", lambda requests, *rest: solved.extend(requests) or solve(requests, *rest)
    )
    gps = gf.fit_many(X, Y, checkpoint=shutil.copytree(FOLDER / "checkpoint", tmp_path / "fit"))
    assert len(solved) == 2, "only the chunk that is missing"
    np.testing.assert_allclose(gps.deviance, EXPECTED["checkpoint"], 0, 1e-5)
    folder = shutil.copytree(FOLDER / "checkpoint-update", tmp_path / "update")
    with warnings.catch_warnings(action="ignore", category=gf.FitWarning):  # these new outputs are made up
        updated = old("emulators").update([0.5, 0.5], [0.1, 0.2, 0.3], checkpoint=folder)
    assert (len(solved), updated.deviance.tolist()) == (2, EXPECTED["checkpoint_update"])
