"""The numbers behind a verdict: for each target, the fairest score that can be afforded."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gpjax_fit.checking import dependence, diagnosis, scores
from gpjax_fit.checking.scores import LeaveOneOut
from gpjax_fit.checking.sensitivity import Sensitivity
from gpjax_fit.checks import FitWarning
from gpjax_fit.cli import console
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.verdict import costs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.emulator import Emulator
from gpjax_fit.engine.fits import CONSTANT, NO_DATA, OK, Fit
from gpjax_fit.engine.predictor import Predictor

FOLDS = 5
# A small design can lose much with a fifth of its runs. Where that makes the error this many times
# leave-one-out's, more folds show which of the two is nearer the truth.
_HARSH, _MORE_FOLDS = 1.5, (20, 10)
SECONDS = 20.0  # of one core, for each of leave-one-out and cross-validation, over all targets
_NOTICEABLE = 3.0  # seconds: a longer wait is announced
_MOST_SWEPT = 20_000  # runs: beyond this, finding the sweeps is slow too
_SAMPLES, _SAMPLING_SECONDS = (4096, 2048, 1024, 512, 256), 1.0  # Sobol's, and what they should cost


@dataclass(frozen=True)
class Score:
    """`method` is cross-validation, or leaving out at the fitted parameters: whole sweeps or single runs."""

    method: Literal["cv", "sweeps", "loo"]
    found: LeaveOneOut

    @property
    def coverage(self) -> float:
        return float(np.mean(np.abs(self.found.residuals) <= 2))

    @property
    def figures(self) -> dict[str, float]:
        return {"rmse": self.found.rmse, "q2": self.found.q2, "within_2_std": self.coverage}


class Target:
    """One output. All but cross-validation is worked out when first asked for, and holds no factorisation."""

    def __init__(self, name: str, fit: Fit) -> None:
        # The NumPy reference has no scores of its own, and JAX gives those of the very same parameters.
        if fit.options.backend != "jax":
            fit = replace(fit, options=replace(fit.options, backend="jax"))
        self.name, self.fit = name, fit
        self.cv: Score | None = None
        self.cv_tried = False
        self.coarse: Score | None = None  # in FOLDS folds, where `cv` took more

    @property
    def gp(self) -> Emulator:
        return Emulator(self.fit, self.name)

    def _left_out(self, method: Any, most: int = scores.MOST_SCORED) -> Score | None:
        with suppress(ValueError):  # too few runs to spare them
            found = scores.leave_one_out(Predictor(self.fit), self.name, method == "sweeps", most)
            return Score(method, found)
        return None

    @cached_property
    def loo(self) -> Score | None:
        return None if self.fit.status == NO_DATA else self._left_out("loo")

    @property
    def is_flat(self) -> bool:
        return self.fit.status == CONSTANT and bool(np.ptp(self.fit.runs.y) == 0)

    @property
    def structured(self) -> bool:
        return UnitDesign.of(self.fit.runs, "constant").structure is not None

    @cached_property
    def quick(self) -> Score | None:
        """The fairest score that needs no further fit."""
        if self.fit.status != OK:
            return None
        swept = len(self.fit.runs.y) <= _MOST_SWEPT and self.structured
        if swept and (score := self._left_out("sweeps", costs.MOST_LEFT_OUT)):
            return score
        sampled = self.fit.leader.options.neighbors is not None and len(self.fit.runs.y) > costs.MOST_LEFT_OUT
        return self._left_out("loo", costs.MOST_LEFT_OUT) if sampled else self.loo

    def cross_validate(self, folds: int) -> None:
        self.cv_tried = True
        with suppress(ValueError):  # too few runs
            self.cv = Score("cv", self.gp.cross_validate(folds))

    def refine(self, seconds: float) -> float:
        """Cross-validate in more folds, if that is called for and can be afforded. Returns the cost."""
        if self.cv and self.quick and self.cv.found.rmse > _HARSH * self.quick.found.rmse:
            for folds in _MORE_FOLDS:
                if (
                    len(self.fit.runs.y) > FOLDS
                    and (cost := costs.cross_validation(self.fit, folds)) <= seconds
                ):
                    self.coarse = self.cv
                    self.cross_validate(folds)
                    return cost
        return 0.0

    @property
    def score(self) -> Score | None:
        return self.cv or self.quick

    @property
    def flattered(self) -> bool:
        """Whether its score is plain leave-one-out, where that is known to be too kind."""
        return (
            self.score is not None
            and self.score.method == "loo"
            and diagnosis.loo_bias_note(self.fit) is not None
        )

    @property
    def rank(self) -> float:
        """The lower, the worse."""
        if self.score is None:
            return np.inf if self.fit.status == CONSTANT else -np.inf
        return -np.inf if np.isnan(self.score.found.q2) else self.score.found.q2

    @cached_property
    def with_errors(self) -> Fit:
        return diagnosis.with_errors(self.fit)

    @cached_property
    def warnings(self) -> list[str]:
        return diagnosis.warnings(self.with_errors)

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        """None where the runs give it no meaning."""
        if self.fit.status == NO_DATA or self.is_flat or dependence.note(self.fit.runs.design):
            return None
        cheap = (count for count in _SAMPLES if costs.sensitivity(self.fit, count) <= _SAMPLING_SECONDS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            return self.gp.sensitivity(samples=next(cheap, _SAMPLES[-1]))


def targets_of(model: Model) -> list[Target]:
    return list(map(Target, model.targets, model.fits))


def assess(targets: list[Target], folds: int | None, seconds: float = SECONDS) -> list[Target]:
    """The targets that were scored, worst first. Given `folds`, that is all of them, whatever it costs.

    Otherwise they are as many as leave-one-out can afford, evenly spaced, and `seconds` are then spent on
    cross-validating the worst.
    """
    cost = sum(costs.leave_one_out(one.fit) for one in targets if one.fit.status == OK)
    if folds is None and cost > SECONDS and len(targets) > 1:
        count = max(int(len(targets) * SECONDS / cost), 2)
        targets = [targets[j] for j in np.linspace(0, len(targets) - 1, count).round().astype(int)]
    if cost > _NOTICEABLE:
        console.tell("Scoring by leave-one-out...")
    targets, chosen, spent = sorted(targets, key=lambda one: one.rank), [], 0.0
    for one in targets:
        if one.fit.status == OK and folds != 0:
            cost = costs.cross_validation(one.fit, folds or FOLDS)
            if folds is None and spent + cost > seconds:
                break
            chosen.append(one)
            spent += cost
    if spent > _NOTICEABLE:
        which = f" {len(chosen):,} of the targets" * (len(targets) > 1)
        console.tell(f"Cross-validating{which} (--folds 0 skips this)...")
    for one in chosen:
        one.cross_validate(folds or FOLDS)
    for one in sorted(chosen, key=lambda one: one.rank) if folds is None else ():
        spent += one.refine(seconds - spent)
    return sorted(targets, key=lambda one: one.rank)
