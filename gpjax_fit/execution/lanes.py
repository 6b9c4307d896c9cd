"""Helpers for programs that run a batch. A lane is one position along a vmapped axis."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.execution.plan import OUTPUT_BLOCK
from gpjax_fit.model.deviance import Problem, deviances, factorised
from gpjax_fit.model.parameters import ModelSpec


def filled(rows: np.ndarray, size: int) -> np.ndarray:
    """The rows, repeated from the start until there are `size`."""
    return rows[np.arange(size) % len(rows)]


def evenly(count: int, most: int) -> list[np.ndarray]:
    """Split range(count) into the fewest pieces of at most `most`, of nearly equal size."""
    return np.array_split(np.arange(count), -(-count // most)) if count else []


def lane(stack: Any, i: Any) -> Any:
    """Member i of a stack of trees. A leaf with a single entry serves every member, and is not copied."""
    return jax.tree.map(lambda leaf: leaf[0] if len(leaf) == 1 else leaf[i], stack)


def in_rounds(one: Callable[[Array], Array], lanes: int, count: Array, out: Array) -> Array:
    """Set row i of `out` to one(i) for each i below `count`, vmapping over `lanes` rows at a time."""

    def serve(turn: Array, out: Array) -> Array:
        if lanes == 1:
            return out.at[turn].set(one(turn))
        found = jax.vmap(one)(jnp.minimum(turn * lanes + jnp.arange(lanes), count - 1))
        return lax.dynamic_update_slice_in_dim(out, found, turn * lanes, 0)

    return lax.fori_loop(0, (count + lanes - 1) // lanes, serve, out)


def screened(
    spec: ModelSpec, problem: Problem, params: Array, outputs: Array, known_zero: Array | None = None
) -> tuple[Array, Array]:
    """The deviances of the problem's first `outputs` outputs, from one factorisation, and its δ_lb."""
    factors, room = factorised(spec, problem, params, known_zero), len(problem.y)
    block = min(room, OUTPUT_BLOCK)

    def one(k: Array) -> Array:
        own = problem.each_output(lambda leaf: lax.dynamic_slice_in_dim(leaf, k * block, block))
        return deviances(spec, own, params, factors)

    if room == block:
        return deviances(spec, problem, params, factors), factors.bound.delta
    values = in_rounds(one, 1, (outputs + block - 1) // block, jnp.zeros((room // block, block)))
    return values.ravel(), factors.bound.delta
