"""`optimizer="lbfgs"`: optax's L-BFGS direction, adapted to the bounded line search.

It reads only an objective's value and gradient. optax is imported on first use, as that takes a while.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from gpjax_fit.search.line_search import Point, shortened

# Powell's damping: a step is recorded as having flattened the slope along it by at least this share.
LEAST_CURVATURE = 0.2


def _transform() -> Any:
    import optax

    return optax.scale_by_lbfgs()


@cache
def memory_size(q: int) -> int:
    """The count of numbers in optax's state for q parameters. They are all 0 before the first step."""
    state = jax.eval_shape(_transform().init, np.zeros(q))
    return sum(leaf.size for leaf in jax.tree.leaves(state))


class LbfgsDirection(NamedTuple):
    """`tied` is 1 for the parameters that must move as one. The memory is optax's state, as one vector."""

    tied: Array

    def _project(self, vector: Array, free: Array) -> Array:
        """Project onto the directions in which the parameters may move."""
        mean = self.tied @ vector / jnp.maximum(jnp.sum(self.tied), 1)
        return jnp.where(free, jnp.where(self.tied > 0, mean, vector), 0.0)

    def propose(self, memory: Array, old: Point, new: Point, free: Array) -> tuple[Array, Array, Array]:
        transform = _transform()
        state = ravel_pytree(transform.init(new.x))[1](memory)
        gradient, before, s = (self._project(v, free) for v in (new.gradient, old.gradient, new.x - old.x))

        # optax expects a line search that ensures s'y > 0, without which its step can point uphill. Ours
        # only backtracks, so y is damped instead. Where the slope does not flatten, the steps then grow.
        y, slope = gradient - before, before @ s
        shortfall = jnp.maximum(-LEAST_CURVATURE * slope - s @ y, 0.0)
        y += s * shortfall / jnp.maximum(s @ s, 1e-300)
        # If only parameters that are now held have moved, optax would scale its step by s'y / y'y = 0.
        y = jnp.where(jnp.any(s != 0), y, 0.0)
        state = state._replace(params=new.x - s, updates=gradient - y)

        uphill, state = transform.update(gradient, state, new.x)
        step = -self._project(uphill, free)
        # L-BFGS knows the curvature only along its last few steps and can underestimate the gain, so a
        # descent also continues while its last step gained much.
        gained = jnp.where(jnp.isfinite(old.value) & jnp.any(gradient != 0), old.value - new.value, 0.0)
        return shortened(step), jnp.maximum(-gradient @ step, gained), ravel_pytree(state)[0]
