"""One task's L-BFGS run on the deviance, as traced functions of packed rows.

A task and a result each cross to the device as one row of numbers: at small n the cost of a call
is mostly its count of arrays.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.deviance import Form, Problem, derivatives
from gpjax_fit.search import lbfgs
from gpjax_fit.search.informed import InformedDirection
from gpjax_fit.search.tasks import Run, Stop, Task

VECTORS = 5  # a Task's leading fields that have an entry per parameter
# A run has merged with its rival when the information puts them within this much deviance.
MERGE = 2.0
# A run is outrun when its predicted gain is under this share of its distance behind the rival.
OUTRUN = 0.003


def pack(task: Task) -> np.ndarray:
    return np.concatenate([*task[:VECTORS], task[VECTORS:]])


def _task(row: Array) -> Task:
    scalars = len(Task._fields) - VECTORS
    return Task(*row[:-scalars].reshape(VECTORS, -1), *row[-scalars:])


def begin(problem: Problem, row: Array) -> lbfgs.State:
    task = _task(row)
    extra = jnp.zeros((len(task.start),) * 2), jnp.zeros(2 + len(problem.F))
    return lbfgs.init(task.start, extra, InformedDirection(task.tied))


def advance(form: Form, problem: Problem, row: Array, state: lbfgs.State) -> lbfgs.State:
    """One evaluation."""
    task = _task(row)

    def objective(x: Array) -> lbfgs.Point:
        (value, delta, sigma2, coefficients), gradient, information = derivatives(form, problem, x)
        return lbfgs.Point(x, value, gradient, (information, jnp.hstack([delta, sigma2, coefficients])))

    limits = lbfgs.Limits(task.low, task.high, task.maxit, task.tolerance)
    state = lbfgs.step(objective, InformedDirection(task.tied), limits, state)

    x, value, _, (information, _) = state.point
    behind = value - task.rival_value
    # Measured in θ, so that two values far down the same flat tail count as close.
    apart = jnp.expm1(LN10 * (task.rival - x)) / LN10
    merged = (behind < MERGE) & (apart @ information @ apart < 2 * MERGE)
    stop = jnp.where(merged, Stop.MERGED, jnp.where(state.gain < OUTRUN * behind, Stop.OUTRUN, Stop.RUNNING))
    return state._replace(stop=jnp.where((state.stop == Stop.RUNNING) & (behind > 0), stop, state.stop))


def result(state: lbfgs.State) -> Array:
    return jnp.hstack([state.point.x, state.point.value, state.evaluations, state.stop, state.point.extra[1]])


def unpack(task: Task, row: np.ndarray) -> Run:
    q = len(task.start)
    value, evaluations, stop, delta, sigma2 = row[q : q + 5].tolist()
    return Run(task.start, row[:q], value, int(evaluations), Stop(int(stop)), delta, sigma2, row[q + 5 :])
