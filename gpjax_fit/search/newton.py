"""`optimizer="newton"`: a damped Newton step on the average information, with one BFGS correction.

The information stands in for the Hessian, and is found anew at every point. The BFGS correction makes it
agree with how the gradient changed over the last step. Earlier steps add nothing, so none is remembered.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.linalg import cholesky, solve
from gpjax_fit.search.line_search import LONGEST_STEP, Point, shortened

STIFFNESS = 1e8  # of the penalty on differences between tied parameters
DAMPING = 0.5  # times |gradient| on the diagonal: the curvature of 10^β, which the information lacks
RESCALE = (0.3, 3.0)  # how far the last step may rescale the information
FLAT = 1.0  # information below which a whole decade of θ_k hardly moves the deviance


class NewtonDirection(NamedTuple):
    """`tied` is 1 for the parameters that must move as one: all of β, on the paper's diagonal."""

    tied: Array
    logarithmic: np.ndarray | bool = True  # which parameters are logarithms, as β is

    def propose(self, memory: Any, old: Point, new: Point, free: Array) -> tuple[Array, Array, Any]:
        g, information, eye = new.gradient, new.extra[0], jnp.eye(len(new.x))

        # Where an input hardly counts, the deviance is linear in θ_k and so exponential in β_k: a
        # quadratic model would creep down that tail, or stall on it. Each such parameter steps in θ_k.
        h = jnp.maximum(jnp.sum(information * eye, axis=0), 1e-300)
        push = LN10 * jnp.abs(g)  # over h, this is Newton's step as a fraction of θ_k
        flat = free & self.logarithmic & (self.tied == 0) & (h < FLAT) & (push > jnp.where(g > 0, h, 3 * h))
        rise = jnp.log(jnp.minimum(1 + push / h, 2 * lax.rsqrt(h / FLAT))) / LN10
        flat_step, flat_gain = jnp.where(g > 0, -LONGEST_STEP, rise), g * jnp.where(g > 0, 1 / LN10, g / h)

        # The rest take a quasi-Newton step.
        moving = (free & ~flat).astype(float)
        B = (information + eye * (DAMPING * jnp.abs(g) + 1e-9)) * jnp.outer(moving, moving)
        s, y = (new.x - old.x) * moving, (g - old.gradient) * moving
        Bs = B @ s
        sy, sBs = jnp.stack([y, Bs]) @ s
        scale = jnp.where(sBs > 0, jnp.clip(sy / sBs, *RESCALE), 1.0)
        update = jnp.outer(y, y) / sy - scale * jnp.outer(Bs, Bs) / sBs  # BFGS
        B = scale * B + jnp.where(sy > 1e-6 * sBs, update, 0.0)
        # A stiff quadratic penalty holds the tied parameters together.
        B += STIFFNESS * (eye * jnp.sum(self.tied) - 1) * jnp.outer(self.tied, self.tied)
        step = -solve(cholesky(B, 1 - moving + 1e-10 * (1 + h)), (g * moving)[None])[0]
        step = jnp.where(jnp.isfinite(step), step, -g * moving)

        gain = jnp.sum(jnp.where(flat, flat_gain, -g * step))
        return jnp.where(flat, flat_step, shortened(step)), gain, memory
