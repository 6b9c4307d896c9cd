"""`Emulator.suggest`: its arguments, and the way between the user's units and the unit cube."""

import math
from numbers import Real
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.design.chooser import Chooser
from gpjax_fit.design.criteria import CRITERIA
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.process import Process
from gpjax_fit.execution.runtime import computing


def _check_aim(criterion: Any, maximize: bool, level: Any) -> None:
    checks.one_of("criterion", criterion, CRITERIA)
    if criterion == "contour" and not (isinstance(level, Real) and math.isfinite(level)):
        raise ValueError(
            f'criterion="contour" needs level=, the output to trace, as a number. It is {level!r}.'
        )
    if criterion != "contour" and level is not None:
        raise ValueError(f'level belongs to criterion="contour", not "{criterion}". Pass that, or no level.')
    if criterion != "ei" and maximize:
        raise ValueError(f'maximize belongs to criterion="ei", not "{criterion}". Pass that, or no maximize.')


def suggest(
    fit: Fit,
    count: Any,
    criterion: Any,
    maximize: bool,
    level: Any,
    candidates: np.ndarray | None,
    bounds: Any,
    seed: Any,
) -> np.ndarray:
    design, inputs = fit.runs.design, fit.runs.design.inputs
    (n, d), count, seed = design.X.shape, checks.whole("count", count, 1), checks.whole("seed", seed, 0)
    checks.within_limits(n + count - 1, d)
    _check_aim(criterion, maximize, level)
    limits = design.region.T if bounds is None else checks.box(bounds, d, may_be_flat=True).T
    if bounds is not None and candidates is not None:
        candidates = candidates[((candidates >= limits[0]) & (candidates <= limits[1])).all(axis=1)]
    pool = None if candidates is None else inputs.to_unit(candidates)

    rng, picks = np.random.default_rng([seed, n]), np.empty((count, d))
    with computing():
        sign, box = -1.0 if maximize else 1.0, inputs.to_unit(limits)
        chooser = Chooser(Process(fit.runs, fit.leader, count - 1), criterion, sign, level, box, count)
        for k in range(count):
            if k:
                chooser.believe()
            if (found := chooser.pick(pool, rng)) is None:
                raise ValueError(
                    f"count is {count}, but only {k} of the points on offer are distinct, within the bounds "
                    "and not yet run. Lower count, or give more candidates or wider bounds."
                )
            index, point = found
            unscaled = inputs.from_unit(point).clip(*limits)
            picks[k] = unscaled if candidates is None else candidates[index]
    return inputs.columns.rows(picks)
