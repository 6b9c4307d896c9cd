"""The textbook L-BFGS direction, from optax, for objectives that offer only a gradient."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from gpjax_fit.search import lbfgs
from gpjax_fit.search.lbfgs import Limits, Point
from gpjax_fit.search.requests import Stop


class PlainDirection:
    """optax's two-loop recursion on the free variables. `first_step` is the length of a blind step."""

    def __init__(self, first_step: float, pairs: int = 6) -> None:
        self._first_step = first_step
        self._optax = optax.scale_by_lbfgs(pairs)

    def init(self, x: Array) -> Any:
        return self._optax.init(x), jnp.zeros(x.shape, bool)

    def propose(self, memory: Any, old: Point, new: Point, free: Array) -> tuple[Array, Array, Any]:
        history, was_free = memory
        gradient, moved = jnp.where(free, new.gradient, 0.0), new.x - old.x
        # Pairs describe the curvature on one face of the box, and only where it is positive.
        usable = jnp.all(free == was_free) & (moved @ (gradient - history.updates) > 0)
        history = lbfgs.select(usable, history, self._optax.init(new.x))
        scaled, history = self._optax.update(gradient, history, new.x)
        length = jnp.maximum(self._first_step, 2 * jnp.linalg.norm(moved))
        blind = gradient * length / (jnp.linalg.norm(gradient) + 1e-150)
        step = -jnp.where(usable, scaled, blind)
        return step, -gradient @ step, (history, free)


def minimize(f: Callable[[Array], Array], x: Array, limits: Limits, first_step: float) -> lbfgs.State:
    """Minimise f within the bounds, starting from x."""
    rule = PlainDirection(first_step)

    def objective(x: Array) -> Point:
        return Point(x, *jax.value_and_grad(f)(x), None)

    advance = partial(lbfgs.step, objective, rule, limits)
    return lax.while_loop(
        lambda state: state.stop == Stop.RUNNING, advance, lbfgs.init(x, None, rule.init(x))
    )
