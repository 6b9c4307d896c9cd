"""GPRegressor: scikit-learn's own checks, and agreement with the library's functions."""

import inspect
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gpjax_fit as gf
from gpjax_fit.simulators import branin, franke
from gpjax_fit.sklearn import GPRegressor

X = gf.maximin_lhd(30, 2)
y = branin(X)
Y = np.column_stack([y, franke(X)])
Xnew = np.random.default_rng(0).random((5, 2))

# The checks fit noise, of which the library rightly warns. Any other warning, a skip included, fails.
# The check of several outputs ignores the tag that asks for positive ones, so it is given them here.
CHECKS = """
import json, sys, warnings
from unittest import mock
from sklearn.datasets import make_regression
from sklearn.utils import estimator_checks
from gpjax_fit import FitWarning
from gpjax_fit.sklearn import GPRegressor
warnings.simplefilter("error")
warnings.simplefilter("ignore", FitWarning)
model = GPRegressor(control=(20, 8, 2), maxit=20, transform=json.loads(sys.argv[1]))

def regression(**options):
    X, y = make_regression(**options)
    return X, y - y.min() + 1 if y.ndim == 2 and model.get_params()["transform"] else y

with mock.patch.object(estimator_checks, "make_regression", regression):
    results = estimator_checks.check_estimator(model)
print(json.dumps([(result["check_name"], result["status"]) for result in results]))
"""


@pytest.mark.parametrize("transform", [None, "log"])
def test_every_check_of_scikit_learn_passes(transform):
    # One check runs only if SciPy was imported with this variable set, hence the new process.
    variables = os.environ | {"SCIPY_ARRAY_API": "1"}
    command = [sys.executable, "-c", CHECKS, json.dumps(transform)]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    names, statuses = zip(*json.loads(done.stdout), strict=True)
    assert set(statuses) == {"passed"}
    assert {"check_regressors_train", "check_regressor_multioutput", "check_estimators_pickle"} <= set(names)


@pytest.mark.parametrize("transform", ["log", "boxcox"])
def test_a_transform_does_not_make_a_transformer(transform):
    pipeline = make_pipeline(StandardScaler(), GPRegressor(transform=transform))
    pipeline.set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"gpregressor__transform": [transform]}, cv=5).fit(X, y)
    assert not hasattr(pipeline, "transform") and not hasattr(search, "transform")
    assert search.best_estimator_[-1].emulator_.transform == transform
    scaler = StandardScaler().fit(X)
    expected = gf.fit(scaler.transform(X), y, transform=transform).predict(scaler.transform(Xnew)).mean
    np.testing.assert_allclose(search.predict(Xnew), expected, rtol=1e-6)


def test_transform_stays_a_parameter_and_an_attribute():
    model = pickle.loads(pickle.dumps(clone(GPRegressor(transform="log"))))
    assert model.transform == model.get_params()["transform"] == "log"
    assert repr(model.set_params(transform="boxcox")) == "GPRegressor(transform='boxcox')"
    assert not hasattr(GPRegressor(), "transform")


def test_parameters_mirror_those_of_fit():
    parameters = inspect.signature(gf.fit).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert GPRegressor().get_params() == defaults | {"corr": None, "auto": False}


def test_one_output_equals_fit():
    model, gp = GPRegressor(nug_thres=15, seed=2).fit(X, y), gf.fit(X, y, nug_thres=15, seed=2)
    mean, std = model.predict(Xnew, return_std=True)
    np.testing.assert_array_equal(model.predict(Xnew), gp.predict(Xnew).mean)
    np.testing.assert_array_equal(mean, gp.predict(Xnew).mean)
    np.testing.assert_array_equal(std, gp.predict(Xnew).std)
    np.testing.assert_array_equal(model.predict(Xnew, return_cov=True)[1], gp.covariance(Xnew))


def test_one_column_is_one_output():
    np.testing.assert_array_equal(
        GPRegressor().fit(X, Y[:, :1]).predict(Xnew), gf.fit(X, y).predict(Xnew).mean
    )


def test_several_outputs_give_a_last_axis():
    model = GPRegressor().fit(X, Y)
    mean, std = model.predict(Xnew, return_std=True)
    _, covariance = model.predict(Xnew, return_cov=True)
    assert mean.shape == std.shape == (5, 2) and covariance.shape == (5, 5, 2)
    np.testing.assert_allclose(np.diagonal(covariance).T, std**2, rtol=1e-3)
    np.testing.assert_allclose(mean[:, -1], gf.fit(X, Y[:, 1]).predict(Xnew).mean, rtol=1e-3)


def test_pipelines_cross_validation_and_grid_search():
    assert cross_val_score(make_pipeline(StandardScaler(), GPRegressor()), X, y, cv=5).mean() > 0.95
    assert GridSearchCV(GPRegressor(), {"nug_thres": [3, 20]}, cv=3).fit(X, y).best_params_ == {
        "nug_thres": 20
    }


def test_failed_runs_are_refused_or_dropped():
    failed = np.where(np.arange(30) == 4, np.nan, y)
    with pytest.raises(ValueError, match="NaN"):
        GPRegressor().fit(X, failed)
    np.testing.assert_array_equal(GPRegressor(missing="drop").fit(X, failed).emulator_.y, np.delete(y, 4))


def test_a_frame_with_other_columns_is_refused():
    model = GPRegressor().fit(pd.DataFrame(X, columns=["a", "b"]), y)
    assert list(model.feature_names_in_) == ["a", "b"]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(pd.DataFrame(Xnew, columns=["a", "c"]))


def test_std_and_cov_together_are_refused():
    with pytest.raises(ValueError, match="not both"):
        GPRegressor().fit(X, y).predict(Xnew, return_std=True, return_cov=True)


def test_without_scikit_learn_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "gpjax_fit.sklearn")
    with pytest.raises(ImportError, match=r"pip install .*\[sklearn\]"):
        __import__("gpjax_fit.sklearn")
