"""One task's L-BFGS run on the deviance.

The task and the optimiser's state travel as one row of numbers. At small n the cost of a call, and
most of the cost of compiling it, is its count of separate arrays.
"""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.deviance import Form, Problem, derivatives
from gpjax_fit.model.nugget import ROUND_OFF
from gpjax_fit.search import lbfgs
from gpjax_fit.search.informed import InformedDirection
from gpjax_fit.search.tasks import Run, Stop, Task

# A run has merged with its rival when the information puts them within this much deviance.
MERGE = 2.0
# A run is outrun when its predicted gain is under this share of its distance behind the rival.
OUTRUN = 0.003


def _pack(task: Task, state: lbfgs.State, xp: ModuleType) -> Any:
    x, value, gradient, (information, estimates) = state.point
    scalars = [state.stop, value, state.evaluations, state.length, state.gain, state.iterations, *task[5:]]
    return xp.concatenate(
        [xp.array(scalars), x, gradient, state.step, *task[:5], information.ravel(), estimates]
    )


def _unpack(row: Any, q: int) -> tuple[Task, lbfgs.State]:
    stop, value, evaluations, length, gain, iterations, *settings = row[:9]
    x, gradient, step, *vectors = (row[9 + k * q : 9 + (k + 1) * q] for k in range(8))
    rest = row[9 + 8 * q :]
    point = lbfgs.Point(x, value, gradient, (rest[: q * q].reshape(q, q), rest[q * q :]))
    return Task(*vectors, *settings), lbfgs.State(
        point, None, step, length, gain, iterations, evaluations, stop
    )


def begin(problem: Problem, task: Task, stop: Stop = Stop.RUNNING) -> np.ndarray:
    q = len(task.start)
    state = lbfgs.init(task.start, (np.zeros((q, q)), np.zeros(2 + len(problem.F))), None)
    return _pack(task, state._replace(stop=state.stop + stop), np)


def is_running(row: Any) -> Any:
    return row[..., 0] == Stop.RUNNING


def advance(form: Form, problem: Problem, row: Array) -> Array:
    """One evaluation."""
    task, state = _unpack(row, len(problem.X) + form.estimated_nugget + form.known_noise)

    def objective(x: Array) -> lbfgs.Point:
        (value, delta, sigma2, coefficients), gradient, information = derivatives(form, problem, x)
        return lbfgs.Point(x, value, gradient, (information, jnp.hstack([delta, sigma2, coefficients])))

    # Where the nugget is on, the condition number is e^a and no run can resolve less than its round-off.
    round_off = jnp.where(state.point.extra[1][0] > 1 / problem.cap**2, ROUND_OFF * problem.cap, 0.0)
    limits = lbfgs.Limits(task.low, task.high, task.maxit, jnp.maximum(task.tolerance, round_off))
    state = lbfgs.step(objective, InformedDirection(task.tied), limits, state)

    x, value, _, (information, _) = state.point
    behind = value - task.rival_value
    # Measured in θ, so that two values far down the same flat tail count as close.
    apart = (jnp.exp(LN10 * (task.rival - x)) - 1) / LN10
    merged = (behind < MERGE) & (jnp.sum(information * jnp.outer(apart, apart)) < 2 * MERGE)
    stop = jnp.where(merged, Stop.MERGED, jnp.where(state.gain < OUTRUN * behind, Stop.OUTRUN, Stop.RUNNING))
    stop = jnp.where((state.stop == Stop.RUNNING) & (behind > 0), stop, state.stop)
    return _pack(task, state._replace(stop=stop), jnp)


def result(task: Task, row: np.ndarray) -> Run:
    end = _unpack(row, len(task.start))[1]
    x, value, _, (_, estimates) = end.point
    delta, sigma2 = estimates[:2].tolist()
    stop = Stop(int(end.stop))
    return Run(
        task.start, np.array(x), float(value), int(end.evaluations), stop, delta, sigma2, estimates[2:]
    )
