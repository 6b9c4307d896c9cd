"""The posterior's mode, found from the best draw by optax's L-BFGS direction.

A gradient is one batch of central differences, and a line search is one batch of step lengths. So this works
for every kind of emulator, and compiles no program beyond the sampler's.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import computing, program

MOST_STEPS = 40
DIFFERENCE = 1e-3  # of the posterior's width: far above an emulator's rounding, and far below its curvature
LENGTHS = 2.0 ** np.arange(-20, 4)
LEAST_GAIN = 1e-4  # in log density: about a hundredth of a standard deviation from the mode


@program()
def _direction(points: Array, gradients: Array, count: Array) -> Array:
    """Return L-BFGS's estimate of the inverse Hessian times the last of `count` gradients."""
    import optax  # slow to load, and not needed once this program is on disk

    transform = optax.scale_by_lbfgs()
    start = jnp.zeros_like(points[0]), transform.init(points[0])
    return lax.fori_loop(0, count, lambda k, old: transform.update(gradients[k], old[1], points[k]), start)[0]


def minimised(cost: Callable[[np.ndarray], np.ndarray], p: int) -> np.ndarray:
    """Descend from 0 in p dimensions, which are scaled to about 1. `cost` takes rows of points."""
    x, stencil = np.zeros(p), DIFFERENCE * np.vstack([np.eye(p), -np.eye(p)])
    value, points, gradients = cost(x[None])[0], list[np.ndarray](), list[np.ndarray]()
    for _ in range(MOST_STEPS):
        above, below = cost(x + stencil).reshape(2, p)
        if not np.isfinite(gradient := (above - below) / (2 * DIFFERENCE)).all() or not gradient.any():
            break
        if points and (x - points[-1]) @ (gradient - gradients[-1]) <= 0:  # L-BFGS needs positive curvature
            points, gradients = [], []
        points, gradients = [*points, x], [*gradients, gradient]
        with computing():
            history = (pad(np.array(rows), MOST_STEPS, axis=0) for rows in (points, gradients))
            trials = x - LENGTHS[:, None] * np.asarray(_direction(*history, np.int64(len(points))))
        values = np.fmin(cost(trials), np.inf)
        if (gain := value - values.min()) > 0:
            x, value = trials[values.argmin()], values.min()
        if not gain > LEAST_GAIN:
            break
    return x
