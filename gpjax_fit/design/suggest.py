"""`suggest` for one emulator or several: read the user's rows, run the selector, and return its picks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.checking import dependence
from gpjax_fit.data.runs import Design
from gpjax_fit.design.arguments import read_domain
from gpjax_fit.design.domain import MOST_LISTED, Domain
from gpjax_fit.design.forecast import Forecast
from gpjax_fit.design.incumbents import Aim
from gpjax_fit.design.local_selector import LocalSelector
from gpjax_fit.design.selector import Selector
from gpjax_fit.design.success_model import SuccessModel
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.execution import memory
from gpjax_fit.execution.runtime import computing
from gpjax_fit.wording import words


def _without(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    if not len(rows) or not len(others):
        return rows
    whole = np.dtype((np.void, 8 * rows.shape[1]))
    mine, theirs = (np.ascontiguousarray(part + 0.0).view(whole).ravel() for part in (rows, others))
    return rows[~np.isin(mine, theirs)]


def _outcomes(designs: Sequence[Design], needs_all: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the runs that worked and those that failed. A run that worked on a retry has not failed.

    To have worked, a run must have given every output if `needs_all`, and otherwise any.
    """
    if len(designs) == 1:
        return designs[0].X, _without(designs[0].failed, designs[0].X)
    worked = np.unique(np.vstack([design.X for design in designs]), axis=0)
    failed = np.unique(np.vstack([_without(design.failed, design.X) for design in designs]), axis=0)
    return (_without(worked, failed), failed) if needs_all else (worked, _without(failed, worked))


def _nothing_left(count: int, found: int, space: Domain, offered: bool) -> ValueError:
    rules = "within the bounds" + ", allowed by the constraint" * (space.constraint is not None)
    if offered:
        where, remedy = "the points on offer", "give more candidates"
    elif space.count <= MOST_LISTED:
        where, remedy = f"the {space.count:,} possible runs", "widen the inputs"
    else:
        where, remedy = (
            "the points that were tried",
            "pass candidates that meet any constraint (an equality needs them)",
        )
    if not found:
        return ValueError(
            f"Nothing is left to suggest: none of {where} is {rules} and not yet run, failed or pending. To "
            f"go on, {remedy}."
        )
    return ValueError(
        f"count is {count}, but only {found} of {where} are left: distinct, {rules} and not yet run, failed "
        f"or pending. Lower count, or {remedy}."
    )


def suggest(
    predictors: Sequence[Predictor],
    aim: Aim,
    count: Any,
    candidates: Any,
    bounds: Any,
    constraint: Any,
    pending: Any,
    seed: Any,
) -> np.ndarray:
    """Return the next runs. `predictors` has the targets, and then an output for each of the aim's limits."""
    count, seed = checks.whole("count", count, 1), checks.whole("seed", seed, 0)
    designs = list(dict.fromkeys(one.fit.runs.design for one in predictors))
    space = read_domain(designs, bounds, constraint)
    inputs, columns = space.inputs, space.inputs.columns
    waiting = np.empty((0, columns.d)) if pending is None else columns.read("pending", pending)
    size = count + len(waiting)
    pool = None
    if candidates is not None:
        candidates = columns.read("candidates", candidates)
        if bounds is not None:
            candidates = candidates[(candidates == candidates.clip(*space.limits)).all(axis=1)]
        candidates = candidates[space.permits(candidates)]
        pool = inputs.to_unit(candidates)
    elif constraint is None:
        dependence.warn(
            designs[0],
            "suggest takes them to be free, so it may propose runs that cannot be made. "
            f"Pass {words().option('candidates')} or {words().option('constraint')}.",
        )
    worked, failed = map(inputs.to_unit, _outcomes(designs, len(predictors) - len(aim.limits) == 1))

    rng, picks = np.random.default_rng([seed, len(designs[0].X) + len(failed)]), np.empty((count, columns.d))
    with computing():
        outputs = [Forecast(one, one.model.forecasters(size), inputs) for one in predictors]
        if len(outputs) > 1:
            memory.require(
                sum(output.footprint for output in outputs), f"suggest, for {len(outputs):,} outputs at once,"
            )
        success = (
            SuccessModel(worked, failed, space.width * ~space.categorical)
            if len(failed) and len(worked)
            else None
        )
        kind = LocalSelector if any(output.local for output in outputs) else Selector
        selector = kind(aim, outputs, space, np.vstack([worked, failed]), success, size)
        latest = inputs.to_unit(waiting)
        for k in range(count):
            if len(latest):
                selector.condition_on_pending(latest)
            if (offer := selector.pick(pool, rng)) is None:
                raise _nothing_left(count, k, space, pool is not None)
            latest = offer.point[None]
            picks[k] = space.rows(offer.point) if candidates is None else candidates[offer.place]
    return columns.rows(picks)
