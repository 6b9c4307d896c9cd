"""Folds, updates, resumes and loads use what the fit resolved, and not what the code of the day would."""

import importlib
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from support import new_points, runs, smooth

import gpjax_fit as gf
from gpjax_fit.checking import scores
from gpjax_fit.data.settings import Settings
from gpjax_fit.kinds.neighbors.sizes import Sizes

RELEASE_2 = Path(__file__).parents[1] / "data" / "release-2"
# These say what a saved number means, or which runs are one and the same. They are part of the format.
DEFINITIONS = {"DIGITS", "SAME_OUTPUT", "HALVINGS", "BETA_LIMIT", "LOG_RANGE", "LN10", "EPS", "FAR"}


def grid(levels, d):
    return np.array(np.meshgrid(*[np.linspace(0, 1, levels)] * d)).reshape(d, -1).T


@pytest.mark.parametrize("added", [1, 60])
def test_keeping_beta_on_a_grid_keeps_the_error_bars(added):
    def f(X):
        return np.sin(5 * X[:, 0])

    X, run, test = grid(5, 3), np.c_[np.full(added, 0.25), new_points(added)], new_points(500, 3)
    for gp in (first := gf.fit(X, f(X), search="fast"), first.update(run, f(run), "none")):
        found = gp.predict(test)
        assert np.mean(np.abs(found.mean - f(test)) < 2 * found.std) > 0.9


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
@pytest.mark.parametrize("neighbors", [None, 5])
def test_beta_is_kept_when_a_new_run_rules_out_the_chosen_transform(neighbors):
    X, y = runs(30)
    gp = gf.fit_auto(X, np.exp(2 * y), neighbors=neighbors)
    grown = pickle.loads(pickle.dumps(gp.update([[0.5, 0.51]], [0.0], "none")))
    assert gp.transform and not grown.transform
    np.testing.assert_array_equal(grown.beta, gp.beta)


@pytest.mark.parametrize("auto", [False, True])
def test_folds_are_fitted_by_the_fits_own_method(auto, monkeypatch):
    gp = gf.fit_many(*runs(22), neighbors=5, auto=auto)[0]  # 20 runs or fewer would be fitted exactly
    folds, solve = [], scores.solve
    monkeypatch.setattr(scores, "solve", lambda requests: folds.extend(solve(requests)) or folds)
    gp.cross_validate()
    assert max(len(fold.runs.y) for fold in folds) <= 20
    assert {fold.model.kind for fold in folds} == {gp._fit.model.kind} == {"auto-" * auto + "neighbors"}


def test_an_update_takes_up_neighbours_at_the_size_that_was_saved(monkeypatch):
    X, y = runs(24)
    gp = pickle.loads(pickle.dumps(gf.fit(X[:20], y[:20], neighbors=5)))
    monkeypatch.setattr("gpjax_fit.kinds.neighbors.sizes.MORE", 40)
    assert "Vecchia" not in gp.summary()
    assert "each prediction uses 20 runs" in gp.update(X[20:], y[20:]).summary()


def test_a_warning_is_given_again_by_a_resume_and_by_a_quick_update(tmp_path):
    X, y = runs(100)
    Y = np.c_[np.where(np.arange(100) == 7, 0, y), y]
    for _ in range(2):
        with pytest.warns(gf.FitWarning, match="Output 0: The other runs contradict row 7"):
            gps = gf.fit_many(X, Y, checkpoint=tmp_path, search="fast")
    with pytest.warns(gf.FitWarning, match="contradict row 7"):
        gps[0].update(new_points(1), smooth(new_points(1)), "none")


def retune_everything(monkeypatch):
    for package in map(importlib.import_module, ("gpjax_fit.data", "gpjax_fit.engine", "gpjax_fit.kinds")):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            module = importlib.import_module(found.name)
            for name, value in vars(module).items():
                if name.isupper() and type(value) in (int, float) and name not in DEFINITIONS:
                    monkeypatch.setattr(module, name, type(value)(value * 1.5))
    for function in (Sizes.__new__, Settings.__init__):
        moved = [type(one)(one * 1.5) if type(one) in (int, float) else one for one in function.__defaults__]
        monkeypatch.setattr(function, "__defaults__", tuple(moved))


def test_no_tuned_constant_moves_a_saved_models_predictions(monkeypatch, tmp_path):
    def predictions(path):
        found = gf.load(path).predict(3 * new_points(30) - 1, include_noise=True)
        return np.array([found.mean, found.std])

    old = sorted(RELEASE_2.glob("*.npz"))
    for path in old:
        gf.load(path).save(tmp_path / path.name)
    paths = [*old, *(tmp_path / path.name for path in old)]
    before = list(map(predictions, paths))
    retune_everything(monkeypatch)
    assert Sizes.of(96).prediction == 384
    for path, expected in zip(paths, before, strict=True):
        np.testing.assert_allclose(predictions(path), expected, 1e-9, err_msg=str(path))
