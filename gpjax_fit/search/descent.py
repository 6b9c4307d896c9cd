"""One L-BFGS descent on the deviance.

Its settings and the optimiser's state travel as one row of numbers. At small n the cost of a call,
and most of the cost of compiling it, is its count of separate arrays.
"""

from functools import cache
from typing import Any

import jax.numpy as jnp
from jax import Array

from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.deviance import Problem, derivatives
from gpjax_fit.model.nugget import ROUND_OFF
from gpjax_fit.model.packing import Packing
from gpjax_fit.model.parameters import ModelSpec, each, layout
from gpjax_fit.search import line_search
from gpjax_fit.search.newton import NewtonDirection
from gpjax_fit.search.requests import Stop

# A descent has merged with its rival when the information puts them within this much deviance.
MERGE = 2.0
# A descent is outrun when its predicted gain is under this share of its distance behind the rival.
OUTRUN = 0.003
MARGIN = 0.03  # of e^a: from a condition number below this, one step seldom switches δ_lb on

STATE = ("stop", "length", "gain", "iterations", "evaluations")  # as in `line_search.State`


@cache
def result_layout(terms: int, size: int) -> Packing:
    """What is known at a descent's point besides the deviance's derivatives: see `deviance.Evaluation`."""
    return Packing(
        {"delta": (), "sigma2": (), "coefficients": (terms,), "errors": (size,), "variances": (size,)}
    )


@cache
def row_layout(q: int, terms: int, size: int) -> Packing:
    """`tied` is 1 where parameters move as one. `rival` is an optimum already known, with its value or
    infinity: the descent ends if it merges with that, or cannot catch it. A `hopeful` descent takes δ_lb to
    be 0, which saves a factorisation, and takes the step again if K⁻¹ does not bear that out."""
    scalars = (*STATE, "value", "rival_value", "maxit", "tolerance", "hopeful")
    vectors = ("x", "gradient", "step", "low", "high", "tied", "rival")
    last = {"information": (q, q), "results": (result_layout(terms, size).size,)}
    return Packing(dict.fromkeys(scalars, ()) | dict.fromkeys(vectors, (q,)) | last)


def is_running(row: Any) -> Any:
    return row[..., STATE.index("stop")] == Stop.RUNNING


def _round_off(spec: ModelSpec, problem: Problem, delta: Array) -> Array:
    """No descent can resolve less than this. Where δ_lb is on, K's condition number is e^a."""
    if spec.trace_bound:
        return ROUND_OFF * jnp.sum(problem.mask) / jnp.where(delta > 0, delta, 1.0)
    return jnp.where(delta > 1 / problem.cap**2, ROUND_OFF * problem.cap, 0.0)


def advance(spec: ModelSpec, problem: Problem, row: Array) -> Array:
    """One evaluation."""
    packing, results = row_layout(layout(spec).size, *problem.F.shape), result_layout(*problem.F.shape)
    at = packing.unpack(row)
    point = line_search.Point(at["x"], at["value"], at["gradient"], (at["information"], at["results"]))
    state = line_search.State(point, None, at["step"], **{name: at[name] for name in STATE})

    may_hope = not (spec.estimated_nugget or spec.known_noise or spec.trace_bound or spec.dense_eigenvalues)
    hopeful, conditions = at["hopeful"] > 0, []

    def objective(x: Array) -> line_search.Point:
        found = derivatives(spec, problem, x, hopeful if may_hope else None)
        conditions.append(found.condition / problem.cap)
        packed = results.pack(found.estimates._asdict() | found._asdict(), jnp)
        return line_search.Point(x, found.estimates.deviance, found.gradient, (found.information, packed))

    round_off = _round_off(spec, problem, results.part(at["results"], "delta"))
    limits = line_search.Limits(at["low"], at["high"], at["maxit"], jnp.maximum(at["tolerance"], round_off))
    state = line_search.step(objective, NewtonDirection(at["tied"], each(spec, "logarithmic")), limits, state)

    x, value, gradient, (information, packed) = state.point
    behind = value - at["rival_value"]
    # Measured in θ, so that two values far down the same flat tail count as close.
    apart = (jnp.exp(LN10 * (at["rival"] - x)) - 1) / LN10
    merged = (behind < MERGE) & (jnp.sum(information * jnp.outer(apart, apart)) < 2 * MERGE)
    stop = jnp.where(merged, Stop.MERGED, jnp.where(state.gain < OUTRUN * behind, Stop.OUTRUN, Stop.RUNNING))
    stop = jnp.where((state.stop == Stop.RUNNING) & (behind > 0), stop, state.stop)
    reached = {"x": x, "value": value, "gradient": gradient, "information": information, "results": packed}
    moved = at | state._asdict() | reached | {"stop": stop}
    if not may_hope:
        return packing.pack(moved, jnp)
    advanced = packing.pack(moved | {"hopeful": (conditions[0] < MARGIN).astype(float)}, jnp)
    return jnp.where(
        hopeful & ~(conditions[0] <= 1), packing.pack(at | {"hopeful": jnp.zeros(())}, jnp), advanced
    )
