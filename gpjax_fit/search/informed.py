"""The L-BFGS direction for the deviance, with its average information as the initial matrix.

Textbook L-BFGS starts each iteration from a multiple of the identity. Starting from the information
instead halves the evaluations, and leaves little for old pairs to add.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.linalg import cholesky, solve
from gpjax_fit.search.lbfgs import Point

PAIRS = 2
LONGEST = 2.0  # decades that one step may move a parameter
DAMPING = 0.5  # times |gradient| on the diagonal: the curvature of 10^β, which the information lacks
RESCALE = (0.3, 3.0)  # how far the latest pair may rescale the information
FAINT = 1.0  # information below which a whole decade of θ_k hardly moves the deviance


class Memory(NamedTuple):
    moves: Array  # (PAIRS, q), oldest first
    turns: Array  # the gradient's change over each move


class InformedDirection(NamedTuple):
    """`tied` is 1 for the parameters that must move as one: all of β, on the paper's diagonal."""

    tied: Array

    def init(self, x: Array) -> Memory:
        return Memory(jnp.zeros((PAIRS, len(x))), jnp.zeros((PAIRS, len(x))))

    def propose(self, memory: Memory, old: Point, new: Point, free: Array) -> tuple[Array, Array, Memory]:
        tie = jnp.diag(1 - self.tied) + jnp.outer(self.tied, self.tied) / jnp.maximum(jnp.sum(self.tied), 1)
        g, information = tie @ new.gradient, new.extra[0]
        memory = Memory(
            jnp.vstack([memory.moves[1:], new.x - old.x]),
            jnp.vstack([memory.turns[1:], new.gradient - old.gradient]),
        )

        # Where an input hardly counts, the deviance is linear in θ_k and so exponential in β_k: a
        # quadratic model would creep down that tail, or stall on it. Those step in θ_k on their own.
        h = jnp.diag(information) + 1e-300
        newton = -LN10 * g / h  # as a fraction of θ_k
        faint = free & (self.tied == 0) & (h < FAINT) & ((newton < -1) | (newton > 3))
        rise = jnp.minimum(jnp.log1p(jnp.abs(newton)), 0.5 * jnp.log(4 * FAINT / h)) / LN10
        faint_step = jnp.where(g > 0, -LONGEST, rise)
        faint_gain = jnp.where(g > 0, g / LN10, g * g / h)

        # The rest take a quasi-Newton step in the subspace that P projects onto.
        P = tie * ((free | (self.tied > 0)) & ~faint)
        B = P @ (information + jnp.diag(DAMPING * jnp.abs(g) + 1e-9)) @ P
        moves, turns = memory.moves @ P, memory.turns @ P
        curvatures, modelled = jnp.sum(moves * turns, axis=1), moves[-1] @ B @ moves[-1]
        B *= jnp.where(modelled > 0, jnp.clip(curvatures[-1] / modelled, *RESCALE), 1.0)
        for s, y, sy in zip(moves, turns, curvatures, strict=True):  # the BFGS update
            Bs = B @ s
            B += jnp.where(sy > 1e-6 * (s @ Bs), jnp.outer(y, y) / sy - jnp.outer(Bs, Bs) / (s @ Bs), 0.0)
        step = -solve(cholesky(B + jnp.eye(len(g)) - P, 1e-10 * (1 + h)), (P @ g)[None])[0]
        step = P @ jnp.where(jnp.isfinite(step), step, -g)

        gain = jnp.sum(jnp.where(faint, faint_gain, -g * step))
        step /= jnp.maximum(jnp.max(jnp.abs(step)) / LONGEST, 1.0)
        return jnp.where(faint, faint_step, step), gain, memory
