"""The verdict's advice, as commands that can be typed."""

import os
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from gpjax_fit.cli.models import Model
from gpjax_fit.verdict.scoring import FOLDS, Target
from gpjax_fit.verdict.steps import AUTO_DOES, Caller, Step


class Fitting(NamedTuple):
    """What the `fit` command knows that a saved model does not."""

    with_auto: str  # the command that fits the same table with --auto
    inputs_guessed: bool


class CommandLineCaller(Caller):
    """Words the advice as shell commands. `path` is the model's file, or None if it was not saved."""

    def __init__(
        self, model: Model, path: str | None, warnings: Sequence[str] = (), fitting: Fitting | None = None
    ) -> None:
        super().__init__(model)
        self._path, self._fitting, self._chosen = path, fitting or Fitting("", False), model.chosen_from_set
        self.warnings, self.model_name = warnings, os.path.basename(path or "")

    def _command(self, name: str, *flags: str) -> str:
        """Write a command on the model's file. A model that was not saved has no commands."""
        if self._path is None:
            return ""
        path = os.path.join(os.curdir, self._path) if self._path.startswith("-") else self._path
        return shlex.join(["gpjax-fit", name, path, *flags])

    def _naming(self, target: str) -> list[str]:
        """Return the flag that picks a target, if the model's file holds several."""
        if not self._chosen and len(self.model.targets) == 1:
            return []
        return [f"--target={target}"] if target.startswith("-") else ["--target", target]

    def first_steps(self) -> list[Step]:
        check = "Check the inputs, which were guessed. If one is a result, name the true ones with --inputs"
        save = "Give fit --save model.npz, to keep the emulator for other commands"
        return [Step(check)] * self._fitting.inputs_guessed + [Step(save)] * (not self._path)

    def how_to_cross_validate(self) -> str:
        return f"--folds {FOLDS} cross-validates" + " every target" * self.model.many + "."

    def how_to_report_one(self) -> str:
        return "For any other, give report --target NAME."

    def cross_validate(self, target: Target) -> str:
        return self._command("show", *self._naming(target.name) * self._chosen, "--folds", str(FOLDS))

    def show(self, target: Target) -> str:
        return self._command("show", *self._naming(target.name))

    def fit_auto(self) -> Step:
        return Step(f"Fit again with --auto, {AUTO_DOES}", self._fitting.with_auto)

    def add_runs(self, advice: str, count: int) -> Step:
        flags = [*self._naming(self.model.targets[0]) * self._chosen, "--criterion", "imse"]
        command = self._command("suggest", *flags, "--count", str(count), "--output", "next.csv")
        return Step(f"{advice}, and give their results to gpjax-fit update", command)

    def predict(self, advice: str) -> Step:
        where = "at the rows of a table of your own, within these ranges"
        return Step(f"{advice} {where}", self._command("predict", "points.csv"))
