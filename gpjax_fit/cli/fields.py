"""What the commands do differently for a field: one emulator of all the targets together."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

import gpjax_fit as gf
from gpjax_fit.cli import console, failure_codes
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.runs import TableRuns
from gpjax_fit.tables.numbers import parse

if TYPE_CHECKING:  # they load JAX, which a faulty table need not wait for
    from gpjax_fit.field.verdict import FieldAssessment
    from gpjax_fit.verdict.scoring import HeldOutRuns

_REFUSED = (
    "corr",
    "trend",
    "nugget",
    "search",
    "optimizer",
    "transform",
    "noise",
    "noise_shape",
    "checkpoint",
)


def check_flags(args: Namespace) -> None:
    """Refuse the flags of `fit` that cannot go with --field, or that need it."""
    if not args.field:
        if args.components is not None:
            raise ValueError("--components belongs to --field. Give both, or neither.")
        return
    given = [flag for flag in _REFUSED if getattr(args, flag) is not None]
    if given := given + ["neighbors"] * (args.neighbors != "auto"):
        flags = ", ".join(f"--{flag.replace('_', '-')}" for flag in given)
        raise ValueError(f"--field chooses its own model, and takes no {flags}. Give one or the other.")


def fitted(runs: TableRuns, space: dict[str, Any], args: Namespace) -> Model:
    if len(runs.Y.columns) == 1:
        raise ValueError("--field needs several targets. Give a pattern, such as --target 't*'.")
    return Model(
        gf.fit_field(runs.X, runs.Y, components=args.components, missing="drop", seed=args.seed, **space)
    )


def updated(old: Model, runs: TableRuns, args: Namespace) -> Model:
    """Add the runs. If the field holds runs with a result that --failed names, fit it without those."""
    from gpjax_fit.field.emulator import finished
    from gpjax_fit.field.fitting import fitting

    if runs.noise is not None:
        raise ValueError("A field estimates its own noise. Leave out --noise and --noise-shape.")
    field, model = old.fitted, old.fitted._model
    codes = [number.value for number in map(parse, args.failed or ()) if number]
    if (wrong := np.isin(model.runs.Y, codes).any(axis=1)).any():
        console.note(f"The field was fitted to {wrong.sum()} failed runs, so it is fitted again without.")
        sound, design = model.runs.subset(~wrong), model.runs.design
        failed = np.vstack([design.failed, design.X[wrong]])
        sound = sound._replace(design=replace(sound.design, failed=failed, _derived={}))
        field = finished(fitting(sound, model.fits[0].options, model.asked), None)
        # An earlier update is being repeated, so its runs are there already.
        runs = runs.take(
            ~failure_codes.among(old.columns.read("X", runs.X.values), np.vstack([design.X, failed]))
        )
    if count := len(runs.lines):
        console.tell(f"Adding {count} run{'s' * (count > 1)}...")
        field = field.update(
            runs.X.values, runs.Y.values.reshape(count, *field.shape), args.refit, missing="drop"
        )
    return failure_codes.remembering(Model(field), failure_codes.remembered(old))


def assessed(
    model: Model, test: "HeldOutRuns | None", folds: int | None, seconds: float
) -> "FieldAssessment":
    from gpjax_fit.field.verdict import FieldAssessment

    runs = None if test is None else (test.points[model.columns], test.Y.T)
    return FieldAssessment(model.fitted._model, runs, folds, seconds, console.tell)


def parameters(model: Model) -> str:
    """Return the table of components. The rest of the summary is in the verdict."""
    from gpjax_fit.field.findings import components_table

    return components_table(model.fitted._model, 4)


def facts(model: Model, assessment: "FieldAssessment") -> dict[str, Any]:
    """Return what --json prints."""
    field, rmse = model.fitted, assessment.by_cell[0]
    return {
        "inputs": model.inputs,
        "targets": [{"name": name, "rmse": error} for name, error in zip(model.targets, rmse, strict=True)],
        "field": {
            "runs": len(field.X),
            "shape": list(field.shape),
            "components": field.components,
            "bounds": field.bounds,
            assessment.method: assessment.score.figures,
        },
    }


def refuse(args: Namespace, flags: Sequence[str], instead: str) -> None:
    """Raise if any of these flags was given, since they mean nothing for a field."""
    if given := [flag for flag in flags if getattr(args, flag) not in (None, False)]:
        raise ValueError(f"The model is a field, which takes no --{given[0].replace('_', '-')}. {instead}")
