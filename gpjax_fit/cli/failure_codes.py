"""Storing the values of --failed with a model, and refitting a model without runs that prove failed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import gpjax_fit as gf
from gpjax_fit.cli import console
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.wording import typed
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import matches
from gpjax_fit.tables.numbers import parse

_KEY = "failed"  # among the annotations of a fit's recipe


def remembered(model: Model) -> list[str]:
    """Return what --failed was given when the model was fitted or updated."""
    recipes = {id(fit.recipe): fit.recipe for fit in model.fits}.values()
    return list(dict.fromkeys(str(code) for one in recipes for code in dict(one.annotations).get(_KEY, ())))


def codes_for(model: Model, table: Table, asked: Sequence[str] | None) -> list[str] | None:
    """Return the values that mark a failed run in this table: those `asked`, and those the model stores.

    --failed none ignores the stored ones. A stored one is also ignored if the table lacks its column.
    """
    given = list(asked or ())
    recalled = [
        code
        for code in ([] if "none" in given else remembered(model))
        if code not in given
        and (not (name := code.rpartition("=")[0]) or matches(table.full_name(name), table.names))
    ]
    if recalled:
        console.note(f"The model remembers {' '.join(typed('--failed', code) for code in recalled)}.")
    return [*given, *recalled] or None


def remembering(model: Model, asked: Sequence[str] | None) -> Model:
    """Return the model with these values of --failed added to its own. "none" makes it forget those."""
    if not asked:
        return model
    kept = [] if "none" in asked else remembered(model)
    codes = tuple(code for code in dict.fromkeys([*kept, *asked]) if code != "none")

    @cache  # so that the targets go on sharing one recipe
    def annotated(recipe: Any) -> Any:
        others = tuple(pair for pair in recipe.annotations if pair[0] != _KEY)
        return replace(recipe, annotations=others + ((_KEY, codes),) * bool(codes))

    return _with_fits(model, [replace(fit, recipe=annotated(fit.recipe)) for fit in model.fits])


def without_fitted_failures(model: Model, asked: Sequence[str], X: np.ndarray, marked: np.ndarray) -> Model:
    """Fit afresh each target that holds a run now known to have failed. If none does, return `model` itself.

    Such a run has a result that --failed names, or stands in the new table as failed. X has that table's
    inputs, and `marked`, (n, m), has the results that it gave for its failed runs, and otherwise NaN.
    """
    from gpjax_fit.data.runs import assemble  # these load JAX
    from gpjax_fit.engine.driver import solve
    from gpjax_fit.engine.fits import FitRequest

    values = [number.value for number in map(parse, asked) if number]
    requests, count = {}, 0
    for j, fit in enumerate(model.fits):
        runs, rows = fit.runs, np.isin(fit.runs.y, marked[:, j])
        wrong = np.isin(runs.y, values)
        if rows.any():
            failed = np.column_stack([runs.design.inputs.columns.read("X", X), marked[:, j]])
            wrong[rows] |= among(np.column_stack([runs.X, runs.y])[rows], failed)
        if wrong.any():
            earlier = np.full(len(runs.design.failed), np.nan)
            y = np.r_[np.where(wrong, np.nan, runs.y), earlier]
            given = runs.noise if runs.noise_shape is None else runs.noise_shape
            noise = None if given is None else np.r_[given, earlier][None]
            every = np.vstack([runs.X, runs.design.failed])
            (mended,) = assemble(str, every, y[None], noise, "drop", lambda _, r=runs: r.design.inputs)  # type: ignore[misc]
            mended = mended if runs.noise_shape is None else mended.with_relative_noise()
            requests[j], count = (
                FitRequest(replace(mended, low=runs.low), fit.recipe),
                max(count, int(wrong.sum())),
            )
    if not requests:
        return model
    console.note(
        f"The model was fitted to {count} failed run{'s' * (count > 1)}, so it is fitted again without."
    )
    refitted = dict(zip(requests, solve(list(requests.values())), strict=True))
    return _with_fits(model, [refitted.get(j, fit) for j, fit in enumerate(model.fits)])


def among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Flag the rows that equal one of the others."""
    known = set(map(tuple, others.tolist()))
    return np.array([tuple(row) in known for row in rows.tolist()], bool)


def _with_fits(model: Model, fits: list[Any]) -> Model:
    if model.is_field:
        return Model(gf.Field(replace(model.fitted._model, fits=tuple(fits))))
    if model.many:
        return Model(gf.Emulators(fits, model.fitted.output_names))
    return Model(gf.Emulator(fits[0], model.fitted.output_name))
