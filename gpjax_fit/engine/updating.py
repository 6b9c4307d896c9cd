"""Building the requests that refit models after runs are added."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import CHOICES
from gpjax_fit.data.outputs import require_transformable
from gpjax_fit.data.runs import Runs, assemble, joined
from gpjax_fit.engine.estimates import OK
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.wording import words

REFITS = ("warm", "full", "none")


def _noise_name(runs: Runs) -> str:
    return "noise" if runs.noise_shape is None else "noise_shape"


def _noise_as_before(runs: Runs) -> float:
    """Return the noise of new runs that were given none: the old runs' one level, or NaN."""
    given = runs.noise if runs.noise_shape is None else runs.noise_shape
    if given is not None and len(given) and np.ptp(given) > 0:
        raise ValueError(
            f"This fit has a noise variance for each run. Pass {words().option(_noise_name(runs))} for the "
            "new runs too."
        )
    return given[0] if given is not None and len(given) else np.nan


def update_key(fit: Fit) -> tuple[object, ...]:
    """Return a key that is equal for fits that can be updated together."""
    options = fit.options
    return (
        fit.runs.design,
        options.missing,
        options.transform,
        options.may_approximate,
        fit.runs.noise is None,
        fit.runs.noise_shape is None,
    )


def _searching(recipe: Recipe) -> Recipe:
    """Return the recipe for a new search, which drops a given β and detects the structure again."""
    parts = tuple(map(_searching, recipe.parts))
    return replace(recipe, options=replace(recipe.options, beta=None), structured=None, parts=parts)


def refit_requests(
    name: Callable[[int], str],
    fits: Sequence[Fit],
    X: np.ndarray,
    Y: np.ndarray,
    noise: np.ndarray | None,
    noise_name: str,
    refit: str,
    missing: str | None,
) -> list[FitRequest]:
    """Return a request for each fit. They share an `update_key`, and Y and `noise` have a row for each."""
    checks.one_of("refit", refit, REFITS)
    old, options = [fit.runs for fit in fits], fits[0].options
    missing = options.missing if missing is None else checks.one_of("missing", missing, CHOICES["missing"])
    if noise is None and old[0].noise is not None:
        noise = np.outer([_noise_as_before(runs) for runs in old], np.ones(len(X)))
    elif old[0].noise is not None and noise_name != _noise_name(old[0]):
        raise ValueError(
            f"This fit was given {words().option(_noise_name(old[0]))}. Give that for the new runs too, "
            f"instead of {words().option(noise_name)}."
        )
    noise_name = noise_name if old[0].noise is None else _noise_name(old[0])
    require_transformable(name, Y, options)
    new = assemble(
        name, X, np.array(Y), noise, missing, lambda _: old[0].design.inputs, not len(old[0].y), noise_name
    )
    checks.within_limits(len(old[0].y) + max(len(one.y) for one in new), X.shape[1], options.may_approximate)

    searching = cache(_searching) if len(fits) > 1 else _searching  # equal recipes stay one object

    def request(fit: Fit, runs: Runs) -> FitRequest:
        if refit == "none" and (fit.status == OK or fit.options.beta is not None):
            return FitRequest(runs, fit.recipe, fit, refit)
        return FitRequest(runs, searching(fit.recipe), fit if refit == "warm" else None)

    return list(map(request, fits, joined(old, new, refit != "full")))
