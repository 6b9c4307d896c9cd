"""The verdict on a field: how well it predicts overall, and where along the curve or map it does not."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from gpjax_fit.checking import dependence, diagnosis
from gpjax_fit.checking.scores import RUNS_FOR_Q2
from gpjax_fit.checks import FitWarning
from gpjax_fit.data import repeats
from gpjax_fit.field import findings, pictures, validation
from gpjax_fit.field.cells import Grid, failed_runs
from gpjax_fit.field.model import FieldModel
from gpjax_fit.field.scaling import blocks
from gpjax_fit.field.sensitivity import FieldSensitivity, sensitivity
from gpjax_fit.verdict import costs, figures, one_target, page
from gpjax_fit.verdict.content import DEPENDENT_INPUTS, Content, inputs_table
from gpjax_fit.verdict.figures import Picture
from gpjax_fit.verdict.grading import GRADES, METHODS, bars, grade_of
from gpjax_fit.verdict.model_view import ModelView
from gpjax_fit.verdict.phrases import counted, percent, q2_text, rounded
from gpjax_fit.verdict.result import Verdict
from gpjax_fit.verdict.scoring import FOLDS, SECONDS, Score
from gpjax_fit.verdict.steps import FEWEST_ADDED, MOST_ADDED, Caller, Step
from gpjax_fit.verdict.text import laid_out
from gpjax_fit.wording import words

SOBOL_SAMPLES = 512
MOST_PATCHES = 4  # of weak cells, that a sentence names
SECONDS_PER_NUMBER = 4e-7  # roughly what a fit spends on each value of Y, beside its searches


def _cost(model: FieldModel, folds: int) -> float:
    """Guess the seconds of one core that cross-validation takes."""
    searches = sum(costs.cross_validation(fit, folds) for fit in model.fits)
    return searches + folds * model.runs.Y.size * SECONDS_PER_NUMBER


def _places(grid: Grid, flagged: np.ndarray) -> str:
    """Say where the flagged cells lie: the largest stretches of a curve, or patches of a map."""
    from scipy import ndimage  # slow to load

    labels, count = ndimage.label(flagged.reshape(grid.shape))
    largest = np.sort(np.argsort(-np.bincount(labels.ravel())[1:], kind="stable")[:MOST_PATCHES])
    boxes = ndimage.find_objects(labels, largest[-1] + 1)
    return "at " + "; ".join(
        [grid.patch(boxes[k]) for k in largest] + ["and elsewhere"] * (count > len(largest))
    )


class FieldAssessment:
    """A field with its fairest affordable score: on `test` runs, by cross-validation, or by leave-one-out.

    `test` has checked inputs and outputs, (N, m). `folds` forces cross-validation, or with 0 forbids it.
    """

    def __init__(
        self,
        model: FieldModel,
        test: tuple[np.ndarray, np.ndarray] | None = None,
        folds: int | None = None,
        seconds: float = SECONDS,
        announce: Callable[[str], object] = str,
    ) -> None:
        self.method: Literal["test", "cv", "loo"]
        self.model, self.extrapolated, self.tested_on_fitted = model, 0, 0
        if test is not None:
            self.method, self.found = "test", self._tested(*test)
            return
        if folds or (folds is None and _cost(model, FOLDS) <= seconds):
            announce("Cross-validating...")
            try:
                self.method, self.found = "cv", validation.cross_validate(model, folds or FOLDS, 0)
                return
            except ValueError:  # too few runs
                pass
        self.method, self.found = "loo", validation.leave_one_out(model)

    def _tested(self, X: np.ndarray, Y: np.ndarray) -> validation.FieldScores:
        runs = self.model.runs
        if (failed := failed_runs("ytest", Y, runs.grid, runs.blank, "drop")).all():
            raise ValueError("The test runs have no values. Fill in their results.")
        X, Y = X[~failed], Y[~failed]
        found, fitted = self.model.predict(X, include_noise=True), {row.tobytes() for row in runs.design.X}
        self.extrapolated, self.tested_on_fitted = (
            int(found.outside.sum()),
            sum(x.tobytes() in fitted for x in X),
        )
        return validation.scored(self.model, Y, found.mean.reshape(Y.shape), found.std.reshape(Y.shape))

    @cached_property
    def score(self) -> Score:
        """The score, with the residuals of only the cells that vary: any others would always be covered."""
        varies, residuals = self.model.varies, self.found.residuals
        counted_cells = varies if varies.any() else ~self.model.runs.blank
        return Score(
            self.method,
            replace(self.found, residuals=residuals.reshape(len(residuals), -1)[:, counted_cells]),
        )  # type: ignore[arg-type]

    @property
    def has_too_few_runs(self) -> bool:
        return self.method != "test" and repeats.site_count(self.model.runs.design) < RUNS_FOR_Q2

    @property
    def grade(self) -> str:
        return "poor" if self.has_too_few_runs else grade_of(self.found.q2)

    @cached_property
    def by_cell(self) -> np.ndarray:
        """Each cell's RMSE, its claimed standard error, and its spread over the runs: (3, m)."""
        Y, found = self.model.runs.Y, self.found
        y, mean, std = (one.reshape(len(one), -1) for one in (found.y, found.mean, found.std))
        reference, table = y if len(y) >= RUNS_FOR_Q2 else Y, np.empty((3, Y.shape[1]))
        for block in blocks(len(reference), Y.shape[1]):
            shifted = reference[:, block] - reference[0, block]
            for row, part in enumerate(
                [y[:, block] - mean[:, block], std[:, block], shifted - shifted.mean(axis=0)]
            ):
                table[row, block] = np.hypot.reduce(part, axis=0) / np.sqrt(len(part))
        return table

    @cached_property
    def weak(self) -> np.ndarray:
        """Which cells would be graded rough or poor by themselves."""
        rmse, _, spread = self.by_cell
        return self.model.varies & (rmse > np.sqrt(1 - GRADES["good"]) * spread)  # type: ignore[no-any-return]

    @cached_property
    def sensitivity(self) -> FieldSensitivity | None:
        """The Sobol indices, or None where the runs give them no meaning."""
        design = self.model.runs.design
        if design.X.shape[1] == 1 or not self.model.varies.any() or dependence.note(design):
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            return sensitivity(self.model, None, SOBOL_SAMPLES, 0)

    def _where(self) -> str:
        grid, (rmse, _, spread), weak = self.model.runs.grid, self.by_cell, self.weak
        worst = int(np.nanargmax(rmse))
        text = f"The error is largest at {grid.label(worst)}, where the RMSE is {rounded(rmse[worst])}. "
        if not weak.any():
            return text + f"Every cell that varies is good by itself, with a Q2 of {GRADES['good']} or more."
        text += (
            f"{weak.sum():,} of the {self.model.varies.sum():,} cells that vary are rough or poor by "
            f"themselves, with a Q2 below {GRADES['good']}: {_places(grid, weak)}."
        )
        share = (np.hypot.reduce(spread[weak]) / (np.hypot.reduce(spread[self.model.varies]) or np.inf)) ** 2
        return text + f" They hold {percent(share)} of the field's variance."

    def _scored_by(self, caller: Caller) -> str:
        if self.method == "cv":
            return (
                "Cross-validation: the field was fitted afresh, basis and all, without each fold of the runs."
            )
        if self.method == "test":
            text = f"Test runs: the field predicted {counted(len(self.found.y), 'run')} that you gave it."
            text += f" It had to extrapolate to {self.extrapolated:,} of them." * bool(self.extrapolated)
            seen = self.tested_on_fitted
            return text + f" It was fitted to {seen:,} of them, so this flatters." * bool(seen)
        why = diagnosis.loo_bias(self.model.fits[0])
        return (
            "Leave-one-out: each run was predicted from the others, with the basis refitted. The parameters "
            "were fitted to all, and the error bars were set on these same errors."
            + f" {why}, so this flatters." * bool(why)
            + f" {caller.how_to_cross_validate()}"
        )

    def _steps(self, caller: Caller) -> Iterator[Step]:
        yield from caller.first_steps()
        if bars(self.score) == "too narrow":
            yield Step("Allow a wider margin than the error bars give")
        if self.model.varies.any() and ("good" not in self.grade or self.weak.any()):
            count = min(max(len(self.model.runs.Y) // 4, FEWEST_ADDED), MOST_ADDED)
            yield caller.add_runs("Add runs" + " if the weak cells matter" * ("good" in self.grade), count)
        if "good" in self.grade:
            yield caller.predict("Predict")

    def content(self, caller: Caller) -> Content:
        model, found, score = self.model, self.found, self.score
        warned, held = [*caller.warnings, *findings.warnings(model)], bars(score)
        misses = {"cv": "in cross-validation it misses", "test": "it misses the test runs"}
        weak = f" But it is rough or poor in {counted(int(self.weak.sum()), 'cell')}."
        headline = (
            f"The emulator of the field {'scores as' if warned else 'is'} {self.grade}: "
            f"{misses.get(self.method, 'it misses a run left out')} by about {rounded(found.rmse)} in a cell."
            + weak * bool("good" in self.grade and self.weak.any())
            + " Its error bars are too narrow." * (held == "too narrow")
            + f" It has {counted(len(warned), 'warning')}." * bool(warned)
        )
        if self.has_too_few_runs:
            headline = "There are too few runs to tell whether the emulator of the field is any good."
        error = (
            f"RMSE {found.rmse:.4g} over all cells, and Q2 is {q2_text(found.q2)} (1 is perfect, and 0 no "
            "better than the average of the runs). The cells that vary most decide both."
        )
        coverage = (
            f"{one_target.BARS[held]}: the mean +/- 2 std holds {score.coverage:.0%} of the values in the "
            f"{'test runs' if self.method == 'test' else 'runs left out'}, and should hold 95%. Here std "
            f"includes the noise, as with predict {words().option('include_noise', True)}."
        )
        parts = [("Error", error), ("Where", self._where()), ("Error bars", coverage)]
        parts += [("Scored by", self._scored_by(caller)), ("Model", " ".join(findings.description(model)))]
        totals, about = self.sensitivity.total if self.sensitivity else None, ""
        if totals is not None:
            about = "Each one's share of the whole field's variation. Shares can add up to over 100%."
        elif dependence.note(model.runs.design):
            about = DEPENDENT_INPUTS
        steps = [Step("Settle the warnings first: a score can miss what they point to")] * bool(warned)
        return Content(
            self.grade,
            headline,
            parts,
            warned,
            about,
            inputs_table(caller.model, totals, "share"),
            [*steps, *self._steps(caller)],
            doubted=bool(warned or self.weak.any()) or "good" not in self.grade or held == "too narrow",
        )

    def _pictures(self) -> Iterator[Picture]:
        model, grid = self.model, self.model.runs.grid
        curve = len(grid.shape) == 1
        if curve:
            draw = partial(pictures.plot_field, model, None, None)
            yield Picture(
                figures.drawn(draw), "A prediction in the middle of the inputs' ranges, over the runs."
            )
        for draw, caption in pictures.error_drawings(grid, *self.by_cell):
            yield Picture(figures.drawn(draw), caption)
        yield Picture(
            figures.drawn(self.found.plot),
            f"Predicted against observed, by {METHODS[self.method]}, for a sample of the values.",
        )
        if self.sensitivity:
            caption = f"Sensitivity: each input's share of the variation{', along the curve' * curve}."
            yield Picture(figures.drawn(self.sensitivity.plot), caption)

    def text(self, caller: Caller) -> str:
        return laid_out(self.content(caller))

    def page(self, caller: Caller) -> str:
        grid, design = self.model.runs.grid, self.model.runs.design
        title = f"Emulator of {grid.quantity or 'a field'}, in {counted(grid.size, 'cell')}"
        drawn = list(self._pictures()) if figures.can_draw() else []
        body = page.sections(self.content(caller), drawn, findings.summary(self.model, 4))
        return page.document(title, len(design.X), design.X.shape[1], len(design.failed), caller, body)


class FieldVerdict(Verdict):
    """How good a field is. Its figures pool all the cells, and its text says where it is poor."""

    def __init__(self, _assessment: FieldAssessment) -> None:
        self._field = _assessment
        self.grade, self.rmse, self.q2 = _assessment.grade, _assessment.found.rmse, _assessment.found.q2
        self.coverage = _assessment.score.coverage

    @property
    def _caller(self) -> Caller:
        return Caller(ModelView(self._field.model.fits[:1], None, many=False), "field")

    @cached_property
    def _text(self) -> str:
        return self._field.text(self._caller)

    @cached_property
    def _page(self) -> str:
        return self._field.page(self._caller)
