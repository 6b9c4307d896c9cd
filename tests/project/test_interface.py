"""The public interface, which programs depend on. Add to these lists; never change or remove an entry."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import gpjax_fit as gf
from gpjax_fit.calibration.calibrating import Posterior
from gpjax_fit.calibration.history_matching import HistoryMatch
from gpjax_fit.calibration.result import Result
from gpjax_fit.checking.report import Report, Selection, Start
from gpjax_fit.checking.scores import LeaveOneOut
from gpjax_fit.checking.sensitivity import Sensitivity
from gpjax_fit.engine.results import Gradient, Prediction
from gpjax_fit.sklearn import GPRegressor
from gpjax_fit.verdict.result import Verdict

DOCS = Path(__file__).parents[2] / "docs"
OPTIONS = (
    "nug_thres=20, control=None, maxit=100, trace=False, optim_start=None, beta=None, search='full', "
    "trend='constant', nugget='lower_bound', noise=None, bounds=None, missing='raise', seed=0, backend='jax'"
)
LATER = "inputs=None, transform=None, neighbors=None"
MEASURED = "emulator, observed, sd=None, *, cov=None, conditions=None, discrepancy=None"
SPREADING = "devices=None, executor=None, checkpoint=None, progress=None"

NAMES = {
    gf: """Emulator Emulators FitWarning Gaussian Matern PowerExponential correlation_matrix deviance fit
        fit_auto fit_many load maximin_lhd nugget_lower_bound simulators
        Real Integer Categorical initial_design Field fit_field calibrate history_match""",
    gf.simulators: """ALL Simulator ackley borehole branin colville franke friedman genz_continuous goldprice
        hartmann6 ishigami log_sine michalewicz otl_circuit piston robot_arm sobol_g welch wing_weight""",
    gf.sklearn: "GPRegressor",
}
MEMBERS = {
    gf.Emulator: """X y noise bounds input_names output_name beta mu sigma2 delta deviance corr nug_thres
        trend nugget status report summary predict gradient covariance sample loo sensitivity as_jax update
        suggest plot save failed transform cross_validate verdict""",
    gf.Emulators: """beta deviance status input_names output_names combine summary predict update save
        suggest verdict""",
    gf.Field: """X Y failed bounds shape input_names output_names components summary predict sample loo
        cross_validate verdict sensitivity as_jax update suggest plot save""",
    Verdict: "grade rmse q2 coverage save",
    Result: "names draws summary plot",
    Posterior: "best interval r_hat ess predict suggest to_arviz",
    HistoryMatch: "share implausibility suggest",
    gf.Gaussian: "power",
    gf.PowerExponential: "power",
    gf.Matern: "nu",
    gf.Real: "low high log",
    gf.Integer: "low high log",
    gf.Categorical: "levels",
    Prediction: "mean mse std outside interval",
    Gradient: "mean mse",
    LeaveOneOut: "y mean std residuals rmse q2 plot",
    Sensitivity: "first_order total names plot",
    Report: "starts screened evaluations notes selection",
    Selection: "candidates reason",
    Start: "first last deviance evaluations reason",
}
SIGNATURES = {
    gf.fit: f"X, y, *, corr=Gaussian(), {OPTIONS}, {LATER}, optimizer='newton', noise_shape=None",
    gf.fit_many: (
        f"X, Y, *, corr=Gaussian(), {OPTIONS}, {SPREADING}, {LATER}, auto=False, optimizer='newton', "
        "noise_shape=None, low=None"
    ),
    gf.fit_auto: (
        f"X, y, *, noise=None, bounds=None, missing='raise', seed=0, {LATER}, noise_shape=None, low=None"
    ),
    gf.fit_field: (
        "X, Y, *, components=None, bounds=None, missing='raise', seed=0, inputs=None, progress=None, low=None"
    ),
    gf.Field.summary: "digits=4",
    gf.Field.predict: "Xnew=None, *, include_noise=False",
    gf.Field.sample: "Xnew, size=1, seed=0",
    gf.Field.loo: "",
    gf.Field.cross_validate: "folds=5, seed=0",
    gf.Field.verdict: "Xtest=None, ytest=None",
    gf.Field.sensitivity: "*, samples=8192, bounds=None, seed=0",
    gf.Field.as_jax: "",
    gf.Field.update: "Xnew, Ynew, refit='warm', *, missing=None, progress=None",
    gf.Field.suggest: (
        "count=1, criterion='imse', *, candidates=None, bounds=None, seed=0, constraint=None, pending=None"
    ),
    gf.Field.plot: "at=None, *, index=None, ax=None",
    gf.Field.save: "path",
    gf.initial_design: "n, inputs, seed=0, *, constraint=None",
    gf.Real: "low, high, log=False",
    gf.Integer: "low, high, log=False",
    gf.Categorical: "levels",
    gf.calibrate: f"{MEASURED}, prior=None, draws=4000, seed=0",
    gf.history_match: f"{MEASURED}, cutoff=3, rank=1, draws=4000, seed=0",
    Result.summary: "digits=4",
    Result.plot: "",
    Posterior.interval: "level=0.95",
    Posterior.predict: "conditions=None",
    Posterior.suggest: "count=1",
    Posterior.to_arviz: "",
    HistoryMatch.implausibility: "X",
    HistoryMatch.suggest: "count=1",
    gf.load: "path",
    gf.maximin_lhd: "n, d, seed=0",
    gf.deviance: "beta, X, y, corr=Gaussian(), nug_thres=20",
    gf.correlation_matrix: "X, beta, corr=Gaussian()",
    gf.nugget_lower_bound: "R, nug_thres=20",
    gf.Gaussian: "",
    gf.PowerExponential: "power=1.95",
    gf.Matern: "nu=2.5",
    gf.Emulator.summary: "digits=4",
    gf.Emulator.predict: "Xnew=None, iterations=1, *, include_noise=False",
    gf.Emulator.gradient: "Xnew=None",
    gf.Emulator.covariance: "Xnew=None",
    gf.Emulator.sample: "Xnew, size=1, seed=0",
    gf.Emulator.loo: "",
    gf.Emulator.cross_validate: "folds=5, seed=0",
    Prediction.interval: "level=0.95",
    gf.Emulator.sensitivity: "*, samples=8192, bounds=None, seed=0",
    gf.Emulator.verdict: "Xtest=None, ytest=None",
    gf.Emulators.verdict: "Xtest=None, ytest=None",
    Verdict.save: "path",
    gf.Emulator.as_jax: "",
    gf.Emulator.update: "Xnew, ynew, refit='warm', *, noise=None, missing=None, noise_shape=None",
    gf.Emulator.suggest: (
        "count=1, criterion='ei', *, maximize=False, level=None, candidates=None, bounds=None, seed=0, "
        "constraint=None, pending=None"
    ),
    gf.Emulators.suggest: (
        "count=1, criterion=None, *, target=None, subject_to=None, maximize=False, level=None, "
        "candidates=None, bounds=None, seed=0, constraint=None, pending=None"
    ),
    gf.Emulator.plot: (
        "kind=None, *, response='mean', range=None, resolution=50, inputs=None, at=None, ax=None, **style"
    ),
    gf.Emulator.save: "path",
    gf.Emulators.combine: "emulators",
    gf.Emulators.summary: "digits=4",
    gf.Emulators.predict: "Xnew=None, iterations=1, *, include_noise=False",
    gf.Emulators.update: (
        f"Xnew, Ynew, refit='warm', *, noise=None, missing=None, {SPREADING}, noise_shape=None"
    ),
    gf.Emulators.save: "path",
    LeaveOneOut.plot: "ax=None",
    Sensitivity.plot: "ax=None",
    gf.simulators.Simulator.__call__: "X",
    GPRegressor: f"*, corr=None, {OPTIONS}, {LATER}, auto=False, optimizer='newton', noise_shape=None",
    GPRegressor.fit: "X, y",
    GPRegressor.predict: "X, return_std=False, return_cov=False",
}


def name_of(thing):
    return getattr(thing, "__qualname__", None) if not inspect.ismodule(thing) else thing.__name__


def parameters(function):
    return [one for one in inspect.signature(function).parameters.values() if one.name != "self"]


@pytest.mark.parametrize("module", NAMES, ids=name_of)
def test_names(module):
    assert sorted(module.__all__) == sorted(NAMES[module].split())
    assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.parametrize("cls", MEMBERS, ids=name_of)
def test_members(cls):
    members = {*vars(cls), *inspect.get_annotations(cls)} - ({"of"} if cls is Report else set())
    assert {name for name in members if not name.startswith("_")} == set(MEMBERS[cls].split())


@pytest.mark.parametrize("function", SIGNATURES, ids=name_of)
def test_signatures(function):
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters(function)])
    assert str(bare) == f"({SIGNATURES[function]})"


def test_kinds_of_object():
    assert issubclass(gf.FitWarning, UserWarning)
    assert Start._fields == tuple(MEMBERS[Start].split())  # it unpacks as a tuple
    assert all(simulator.name in gf.simulators.__all__ and simulator.d for simulator in gf.simulators.ALL)
    with pytest.raises(dataclasses.FrozenInstanceError):
        gf.Matern().nu = 0.5


def words_in_code(page):
    spans = re.findall(r"`([^`\n]+)`", (DOCS / page).read_text(encoding="utf-8"))
    return set(re.findall(r"(?:--)?\w+", " ".join(spans)))


def test_the_manual_names_all_of_it():
    names = " ".join([*NAMES.values(), *MEMBERS.values(), *map(name_of, MEMBERS)]).split()
    names += [one.name for function in SIGNATURES for one in parameters(function)]
    assert set(names) - words_in_code("api.md") == set()
