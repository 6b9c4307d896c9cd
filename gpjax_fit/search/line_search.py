"""A bounded backtracking line search, as a state machine that spends exactly one evaluation per step.

A line search with its own loop would hold a whole vmapped batch at its slowest member. Here a rejected trial
only shortens the next one, so every member does useful work at every step. Bounds are kept by projection, and
a variable that presses on its bound is left out of the direction.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.search.requests import Stop

ARMIJO = 1e-4  # the share of the predicted decrease that a step must deliver
SHORTEST_STEP = 1e-8  # of the full step; below it the line search gives up
LONGEST_STEP = 2.0  # the furthest that one step may move a parameter: for β, two decades


class Point(NamedTuple):
    """An objective, evaluated at `x`."""

    x: Array
    value: Array
    gradient: Array
    extra: Any  # whatever else the objective returns


class Limits(NamedTuple):
    """The box that a descent stays in, and when it stops."""

    low: Array
    high: Array
    maxit: Array
    tolerance: Array  # stop once the predicted decrease is below this


class Direction(Protocol):
    """A rule for the direction of each step: `newton.NewtonDirection` or `lbfgs.LbfgsDirection`."""

    def propose(self, memory: Any, old: Point, new: Point, free: Array) -> tuple[Array, Array, Any]:
        """Return the step from `new`, its predicted decrease and the rule's updated memory.

        The last step went from `old` to `new`. Only the parameters marked `free` may move.
        """
        ...


class State(NamedTuple):
    """A descent between two evaluations. `point` is the best so far."""

    point: Point
    memory: Any
    step: Array
    length: Array  # the fraction of `step` to try next
    gain: Array  # the decrease that the rule predicts for the whole step
    iterations: Array
    evaluations: Array
    stop: Array


Objective = Callable[[Array], Point]


def select(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def shortened(step: Array) -> Array:
    """Scale a step down, if need be, so that it moves no parameter by more than `LONGEST_STEP`."""
    return step * (LONGEST_STEP / jnp.maximum(jnp.max(jnp.abs(step)), LONGEST_STEP))


def init(x: Any, extra: Any, memory: Any) -> State:
    """Return the state before the first evaluation. `extra` has the shapes of the objective's."""
    zero: Any = np.float64(0)
    zeros: Any = np.zeros(x.shape)
    return State(
        Point(x, zero + np.inf, zeros, extra), memory, zeros, zero, zero, zero - 1, zero, zero + Stop.RUNNING
    )


def trial_point(state: State, low: Any, high: Any) -> Any:
    """Return where the objective is evaluated next."""
    return (state.point.x + state.length * state.step).clip(low, high)


def step(objective: Objective, rule: Direction, limits: Limits, state: State) -> State:
    """Evaluate one trial point. Move there if it passes Armijo's test, and else shorten the next trial."""
    old = state.point
    new = objective(trial_point(state, limits.low, limits.high))
    slope = jnp.minimum(old.gradient @ (new.x - old.x), 0.0)
    rise = new.value - old.value
    evaluations = state.evaluations + 1

    at_bound = jnp.where(new.gradient > 0, new.x <= limits.low, new.x >= limits.high)
    direction, gain, memory = rule.propose(state.memory, old, new, ~at_bound)
    iterations = state.iterations + 1
    stop = jnp.where(iterations >= limits.maxit, Stop.MAXIT, Stop.RUNNING)
    stop = jnp.where(gain <= limits.tolerance, Stop.CONVERGED, stop)
    stop = jnp.where(jnp.isfinite(new.value + gain), stop, Stop.NOT_FINITE)
    accepted = State(new, memory, direction, jnp.ones(()), gain, iterations, evaluations, stop.astype(float))

    # The minimum of the parabola through both values and the slope, within safe limits.
    length = state.length * jnp.fmin(jnp.fmax(slope / (2 * (slope - rise)), 0.1), 0.5)
    exhausted = (length * state.gain <= limits.tolerance) | (length < SHORTEST_STEP)
    stop = jnp.where(exhausted, Stop.LINE_SEARCH, Stop.RUNNING).astype(float)
    rejected = state._replace(length=length, evaluations=evaluations, stop=stop)

    return select((state.evaluations == 0) | (rise < ARMIJO * slope), accepted, rejected)
