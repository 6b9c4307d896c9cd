"""Scoring each target, by the least biased method that fits in the time allowed."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from gpjax_fit.checking import dependence, diagnosis, scores, sensitivity
from gpjax_fit.checking.scores import RUNS_FOR_Q2, LeaveOneOut
from gpjax_fit.checking.sensitivity import Sensitivity
from gpjax_fit.checks import FitWarning
from gpjax_fit.data import repeats
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import CONSTANT, NO_DATA, OK
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.engine.protocol import Groups
from gpjax_fit.verdict import costs
from gpjax_fit.verdict.families import Families, find_families
from gpjax_fit.verdict.model_view import ModelView

FOLDS = 5
# Leaving out a fifth of a small design can overstate the error. If the cross-validated RMSE is over _HARSH
# times leave-one-out's, it is found again with more folds.
_HARSH, _MORE_FOLDS = 1.5, (20, 10)
SECONDS = 20.0  # of one core, for each of leave-one-out and cross-validation, over all targets
_NOTICEABLE = 3.0  # seconds: a longer wait is announced
_MOST_SWEPT = 20_000  # with more runs than this, sweeps and families are too slow to look for
_SAMPLES, _SAMPLING_SECONDS = (4096, 2048, 1024, 512, 256), 1.0  # for Sobol indices, and what they may cost


class HeldOutRuns(NamedTuple):
    """The user's test runs: their inputs, as encoded by each distinct `Columns`, and outputs, (m, N)."""

    points: Mapping[Columns, np.ndarray]
    Y: np.ndarray


def both_given(Xtest: Any, ytest: Any) -> bool:
    """Whether there are test runs. Inputs without outputs, or the reverse, are refused."""
    if (Xtest is None) != (ytest is None):
        raise ValueError(
            "Test runs need both Xtest and ytest. Give both, or neither to judge by the fitted runs."
        )
    return Xtest is not None


@dataclass(frozen=True)
class Score:
    """Predictions of runs that the emulator was not given, and the method that gave them.

    The methods "sweeps" and "loo" leave out whole sweeps or single runs, and keep the fitted parameters.
    """

    method: Literal["cv", "sweeps", "loo", "test"]
    found: LeaveOneOut

    @property
    def coverage(self) -> float:
        return float(np.mean(np.abs(self.found.residuals) <= 2))

    @property
    def figures(self) -> dict[str, float]:
        return {"rmse": self.found.rmse, "q2": self.found.q2, "within_2_std": self.coverage}


class FamilyScores(NamedTuple):
    families: Families
    new: Score  # at runs whose whole family was left out
    known: Score  # at runs left out singly, with others of their family kept


def shows_variance(y: np.ndarray) -> bool:
    """Return whether these outputs are enough to estimate the variance that Q² divides by."""
    return len(y) >= RUNS_FOR_Q2 and bool(np.ptp(y) > 0)


class Target:
    """One output and its scores. Those that need no further fit are worked out when first asked for."""

    def __init__(self, name: str, fit: Fit) -> None:
        # The NumPy reference has no scores of its own, and JAX gives those of the very same parameters.
        self.is_reference = fit.options.backend != "jax"
        if self.is_reference:
            fit = replace(fit, recipe=replace(fit.recipe, options=replace(fit.options, backend="jax")))
        self.name, self.fit = name, fit
        self.cv: Score | None = None
        self.cv_tried = False
        self._folds = 0  # the number of folds that `cv` used
        self.large_folds: Score | None = None  # the score in FOLDS folds, where `cv` took more
        self.test: Score | None = None
        self.test_tried = False
        self.extrapolated = 0  # how many test runs lie outside the fitted region
        self.tested_on_fitted = 0  # how many test runs are copies of fitted runs

    @property
    def predictor(self) -> Predictor:
        """A new predictor. None is kept, since a large set has no room for all its factorisations."""
        return Predictor(self.fit)

    @property
    def is_flat(self) -> bool:
        return self.fit.status == CONSTANT and bool(np.ptp(self.fit.runs.y) == 0)

    @property
    def is_auto(self) -> bool:
        return self.fit.options.auto

    @property
    def has_noise(self) -> bool:
        """Whether there is noise, known or estimated. In an average, most of the weight must have it."""
        weight = sum(share for share, one in self.fit.model.estimates if one.settings.nugget == "mle")
        return self.fit.runs.noisy or weight > 0.5

    @property
    def exact_trend(self) -> str:
        """The trend that explains a CONSTANT fit, in words."""
        settings = self.fit.leader.settings
        return f"{settings.trend} in the inputs" + " on a log scale" * bool(settings.transform)

    @property
    def structured(self) -> bool:
        return UnitDesign.of(self.fit.runs, "constant").structure is not None

    def _left_out(self, method: Any, most: int = scores.MOST_SCORED) -> Score | None:
        with suppress(ValueError):  # too few runs to spare them
            return Score(method, scores.leave_one_out(self.predictor, self.name, method == "sweeps", most))
        return None

    @cached_property
    def loo(self) -> Score | None:
        return None if self.fit.status == NO_DATA else self._left_out("loo")

    @cached_property
    def quick(self) -> Score | None:
        """The least biased score that needs no refit: leaving out whole sweeps, or else single runs."""
        if self.fit.status != OK:
            return None
        n = len(self.fit.runs.y)
        if n <= _MOST_SWEPT and self.structured and (score := self._left_out("sweeps", costs.MOST_LEFT_OUT)):
            return score
        return self._left_out("loo", costs.MOST_LEFT_OUT) if n > costs.MOST_LEFT_OUT else self.loo

    def cross_validate(self, folds: int) -> None:
        self.cv_tried = True
        with suppress(ValueError):  # too few runs
            self.cv = Score("cv", scores.cross_validate(self.fit, self.name, folds, 0))
            self._folds = folds

    def try_smaller_folds(self, seconds: float) -> float:
        """Cross-validate again in more folds if the first seemed too harsh. Return the estimated seconds."""
        harsh = self.cv and self.quick and self.cv.found.rmse > _HARSH * self.quick.found.rmse
        if harsh and len(self.fit.runs.y) > FOLDS:
            for folds in _MORE_FOLDS:
                if (cost := costs.cross_validation(self.fit, folds)) <= seconds:
                    self.large_folds = self.cv
                    self.cross_validate(folds)
                    return cost
        return 0.0

    @cached_property
    def by_family(self) -> FamilyScores | None:
        """The scores for a new family and for one already run, if the runs come in families."""
        if self.test_tried or self.score is None or len(self.fit.runs.y) > _MOST_SWEPT:
            return None
        if (families := self.fit.runs.design.derived(find_families)) is None:
            return None
        with suppress(ValueError):  # too few runs to spare a family
            replicates = self.fit.runs.design.derived(repeats.groups_of)
            known = self._without(np.flatnonzero(families.has_kin), replicates)
            return FamilyScores(families, self._of_new_families(families), known)
        return None

    def _of_new_families(self, families: Families) -> Score:
        if self.cv is None:
            return self._without(np.arange(len(families.label)), families.rows)
        groups = scores.fold_groups(self.fit)
        if all(np.ptp(groups[rows]) == 0 for rows in families.rows):
            return self.cv  # its folds kept every family whole
        return Score("cv", scores.cross_validate(self.fit, self.name, self._folds, 0, families.label))

    def _without(self, rows: np.ndarray, together: Groups) -> Score:
        """Score these runs, or a sample of them, each without its group and at the fitted parameters."""
        rows = np.sort(np.random.default_rng(0).permutation(rows)[: costs.MOST_LEFT_OUT])
        mean, std = self.predictor.leave_out(rows, together)
        return Score("loo", scores.of_predictions(self.fit.runs.y[rows], mean, std, self.name))

    def score_on(self, X: np.ndarray, y: np.ndarray) -> None:
        """Score the fit on the test runs whose output is not NaN. They are taken to have the usual noise."""
        self.test_tried, runs, known = True, self.fit.runs, ~np.isnan(y)
        if self.fit.status == NO_DATA or not known.any():
            return
        X, y, noise = X[known], y[known], None if runs.noise is None else runs.noise.mean()
        predicted = self.predictor.observe(X, noise)
        found = scores.of_predictions(y, predicted.mean, predicted.std, self.name)
        if not shows_variance(y):
            spread = max(runs.y.std(), scores.ROUNDING * np.abs(runs.y).max(), np.spacing(0))
            with np.errstate(over="ignore"):
                found = replace(found, q2=float(1 - np.square(found.rmse / spread)))
        self.test, self.extrapolated = Score("test", found), int(runs.explored.outside(X).sum())
        fitted = {row.tobytes() for row in np.column_stack([runs.X, runs.y])[np.isin(runs.y, y)]}
        self.tested_on_fitted = sum(row.tobytes() in fitted for row in np.column_stack([X, y]))

    @property
    def score(self) -> Score | None:
        """The score that the verdict rests on."""
        return self.test if self.test_tried else self.cv or self.quick

    @property
    def score_is_optimistic(self) -> bool:
        """Whether the score is known to understate the error."""
        if self.test:
            return 2 * self.tested_on_fitted > len(self.test.found.y)
        return (
            self.score is not None and self.score.method == "loo" and diagnosis.loo_bias(self.fit) is not None
        )

    @property
    def rank(self) -> float:
        """A key that sorts the worst target first. It is Q² where there is a score."""
        if self.score is None:
            unscored = self.fit.status == CONSTANT or (self.test_tried and self.fit.status == OK)
            return np.inf if unscored else -np.inf
        return -np.inf if np.isnan(self.score.found.q2) else self.score.found.q2

    @cached_property
    def warnings(self) -> list[str]:
        return diagnosis.warnings(self.fit)

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        """The Sobol indices, or None where the runs give them no meaning."""
        if self.fit.status == NO_DATA or self.is_flat or dependence.note(self.fit.runs.design):
            return None
        cheap = (count for count in _SAMPLES if costs.sensitivity(self.fit, count) <= _SAMPLING_SECONDS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            return sensitivity.sensitivity(self.predictor, None, next(cheap, _SAMPLES[-1]), 0)


class Assessment(NamedTuple):
    """A model with its scores."""

    model: ModelView
    targets: list[Target]  # all of them, in the model's order
    scored: list[Target]  # worst first; of a set that is slow to score, only a sample


def _worst_first(targets: list[Target]) -> list[Target]:
    return sorted(targets, key=lambda one: one.rank)


def assess(
    model: ModelView,
    test: HeldOutRuns | None = None,
    folds: int | None = None,
    seconds: float = SECONDS,
    announce: Callable[[str], object] = str,
    every: list[Target] | None = None,
) -> Assessment:
    """Score a model on the `test` runs, or else on its own. `announce` is told of any long wait.

    Given `folds`, every target is scored, whatever it costs. Otherwise the targets are as many as
    leave-one-out can afford, evenly spaced, and `seconds` are then spent on cross-validating the worst.
    `every` has the model's targets, if some of their scores are known already.
    """
    every = targets = every or list(map(Target, model.targets, model.fits))
    if test is not None:
        for one, y in zip(every, test.Y, strict=True):
            one.score_on(test.points[one.fit.runs.design.inputs.columns], y)
        if not any(one.test for one in every):
            raise ValueError(
                "The test runs have no value for any output that was fitted. Fill in their results."
            )
        return Assessment(model, every, _worst_first(every))

    cost = sum(costs.leave_one_out(one.fit) for one in targets if one.fit.status == OK)
    if folds is None and cost > SECONDS and len(targets) > 1:
        count = max(int(len(targets) * SECONDS / cost), 2)
        targets = [targets[j] for j in np.linspace(0, len(targets) - 1, count).round().astype(int)]
    if cost > _NOTICEABLE:
        announce("Scoring by leave-one-out...")
    chosen, spent = [], 0.0
    for one in _worst_first(targets):
        if one.fit.status == OK and folds != 0:
            cost = costs.cross_validation(one.fit, folds or FOLDS)
            if folds is None and spent + cost > seconds:
                break
            chosen.append(one)
            spent += cost
    if spent > _NOTICEABLE:
        announce("Cross-validating" + f" {len(chosen):,} of the targets" * (len(targets) > 1) + "...")
    for one in chosen:
        one.cross_validate(folds or FOLDS)
    for one in _worst_first(chosen) if folds is None else ():
        spent += one.try_smaller_folds(seconds - spent)
    return Assessment(model, every, _worst_first(targets))
