"""Making a function safe under the user's own `vmap`, where batched LAPACK calls can deadlock a CPU."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero


def _looped(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with vmap turned into a loop at every order of differentiation.

    `sequential_vmap` has no reverse mode, so the rule below works out the Jacobian inside the loop,
    and leaves outside it only a product with the tangents.
    """
    wrapped = jax.custom_jvp(lambda *args: sequential_vmap(function)(*args))

    @jax.default_matmul_precision("highest")  # the rule may be traced later, under the user's own setting
    def rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
        moving = tuple(k for k, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero))

        def with_jacobian(*args: Array) -> tuple[Any, Any]:
            return jax.jacrev(lambda *a: (function(*a),) * 2, moving, has_aux=True)(*args)

        jacobians, values = _looped(with_jacobian)(*primals)

        def push(_: Array, by_argument: tuple[Array, ...]) -> Any:
            return sum(
                jnp.tensordot(J, tangents[k], tangents[k].ndim)
                for k, J in zip(moving, by_argument, strict=True)
            )

        return values, jax.tree.map(push, values, jacobians)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def looped_on_cpu(function: Callable[..., Array], *args: Array) -> Array:
    """Call `function`. Under vmap it is looped on a CPU, and batched as usual elsewhere."""
    return lax.platform_dependent(*args, cpu=_looped(function), default=function)
