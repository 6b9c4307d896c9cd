"""One descent: a local minimisation of the deviance from one start.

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
from gpjax_fit.search import lbfgs, line_search
from gpjax_fit.search.newton import NewtonDirection
from gpjax_fit.search.requests import Stop

# A descent has merged with the best optimum if its quadratic model puts them within this much deviance.
MERGE = 2.0
# A descent is abandoned as outrun if it expects to gain under this share of its gap to that optimum.
OUTRUN = 0.003
MARGIN = 0.03  # assume δ_lb = 0 next time if the condition number is below this share of e^a

STATE = ("stop", "length", "gain", "iterations", "evaluations")  # as in `line_search.State`


@cache
def result_layout(terms: int, size: int) -> Packing:
    """Lay out the estimates and leave-one-out results at a descent's point: see `deviance.Evaluation`."""
    scalars = dict.fromkeys(("delta", "sigma2", "independent"), ())
    return Packing(scalars | {"coefficients": (terms,), "errors": (size,), "variances": (size,)})


@cache
def row_layout(q: int, terms: int, size: int) -> Packing:
    """Lay out a descent's row, but for the direction's memory, which follows these parts.

    `tied` is 1 where parameters move as one. `rival` is an optimum already known, and `rival_value` its
    deviance or infinity: the descent ends if it merges with that, or cannot catch it. With `assume_zero` the
    next evaluation takes δ_lb to be 0, which saves a factorisation, and is repeated if K⁻¹ disproves that.
    """
    scalars = (*STATE, "value", "rival_value", "maxit", "tolerance", "assume_zero")
    vectors = ("x", "gradient", "step", "low", "high", "tied", "rival")
    last = {"information": (q, q), "results": (result_layout(terms, size).size,)}
    return Packing(dict.fromkeys(scalars, ()) | dict.fromkeys(vectors, (q,)) | last)


def direction(spec: ModelSpec, tied: Array) -> line_search.Direction:
    """Return the rule that `spec.optimizer` names."""
    if spec.optimizer == "lbfgs":
        return lbfgs.LbfgsDirection(tied)
    return NewtonDirection(tied, each(spec, "logarithmic"))


def memory_size(spec: ModelSpec) -> int:
    """Count the numbers that `direction` remembers between steps. They start at 0."""
    return lbfgs.memory_size(layout(spec).size) if spec.optimizer == "lbfgs" else 0


def row_size(spec: ModelSpec, terms: int, size: int) -> int:
    return row_layout(layout(spec).size, terms, size).size + memory_size(spec)


def is_running(row: Any) -> Any:
    return row[..., STATE.index("stop")] == Stop.RUNNING.value  # NumPy is slow to compare with an enum


def _round_off(spec: ModelSpec, problem: Problem, delta: Array) -> Array:
    """Estimate the deviance's round-off, below which no gain is real. Where δ_lb > 0, cond(K) is e^a."""
    if spec.trace_bound:
        return ROUND_OFF * jnp.sum(problem.mask) / jnp.where(delta > 0, delta, 1.0)
    return jnp.where(delta > 1 / problem.cap**2, ROUND_OFF * problem.cap, 0.0)


def _has_merged(point: line_search.Point, rival: Array, rival_value: Array) -> Array:
    """Say whether the quadratic model at `point` puts it in the same basin as `rival`."""
    # Measured in θ, so that two values far down the same flat tail count as close.
    apart = (jnp.exp(LN10 * (rival - point.x)) - 1) / LN10
    return (point.value - rival_value < MERGE) & (
        jnp.sum(point.extra[0] * jnp.outer(apart, apart)) < 2 * MERGE
    )


def advance(spec: ModelSpec, problem: Problem, row: Array) -> Array:
    """Return a descent's row after one more evaluation."""
    packing, results = row_layout(layout(spec).size, *problem.F.shape), result_layout(*problem.F.shape)
    at = packing.unpack(row)
    old = line_search.Point(at["x"], at["value"], at["gradient"], (at["information"], at["results"]))
    state = line_search.State(old, row[packing.size :], at["step"], **{name: at[name] for name in STATE})

    may_assume = not (spec.estimated_nugget or spec.known_noise or spec.trace_bound or spec.dense_eigenvalues)
    assumed = at["assume_zero"] > 0
    x = line_search.trial_point(state, at["low"], at["high"])
    found = derivatives(spec, problem, x, assumed if may_assume else None)
    packed = results.pack(found.estimates._asdict() | found._asdict(), jnp)
    # Only Newton's direction reads the information. If nothing does, the compiler drops the work on it.
    information = found.information if spec.optimizer == "newton" else at["information"]
    trial = line_search.Point(x, found.estimates.deviance, found.gradient, (information, packed))

    round_off = _round_off(spec, problem, results.part(at["results"], "delta"))
    limits = line_search.Limits(at["low"], at["high"], at["maxit"], jnp.maximum(at["tolerance"], round_off))
    state = line_search.step(lambda _: trial, direction(spec, at["tied"]), limits, state)

    point, behind = state.point, state.point.value - at["rival_value"]
    stop = jnp.where(state.gain < OUTRUN * behind, Stop.OUTRUN, Stop.RUNNING)
    if spec.optimizer == "newton":
        stop = jnp.where(_has_merged(point, at["rival"], at["rival_value"]), Stop.MERGED, stop)
    stop = jnp.where((state.stop == Stop.RUNNING) & (behind > 0), stop, state.stop)
    moved = at | state._asdict() | point._asdict() | {"stop": stop}
    moved["information"], moved["results"] = point.extra
    if not may_assume:
        return jnp.append(packing.pack(moved, jnp), state.memory)
    condition = found.condition / problem.cap
    moved["assume_zero"] = (condition < MARGIN).astype(float)
    again = row.at[packing.places["assume_zero"]].set(0.0)
    return jnp.where(assumed & ~(condition <= 1), again, jnp.append(packing.pack(moved, jnp), state.memory))
