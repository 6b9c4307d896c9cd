"""Running an accelerator's program on a CPU, where a batched LAPACK call can deadlock XLA's thread pool.

The program is traced as it would be for the accelerator. Each batched factorisation or solve in the trace
is then replaced by a loop over its matrices, which never waits for the pool. All else stays wide.

GPJAX_FIT_MAPPING=wide asks for this. It is several times slower than the CPU's own mapping, since it finds
every nugget by `eigh`.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun

LAPACK = frozenset(
    ["cholesky", "triangular_solve", "eigh", "eig", "lu", "qr", "geqrf", "householder_product", "svd"]
)


def _as_loop(equation: JaxprEqn) -> JaxprEqn:
    def loop(*arrays: Array) -> Any:
        if arrays[0].ndim == 2:
            return equation.primitive.bind(*arrays, **equation.params)
        return lax.map(lambda one: loop(*one), arrays)

    (call,) = jax.make_jaxpr(jax.jit(loop))(*(variable.aval for variable in equation.invars)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def _rewritten(part: Any) -> Any:
    """`part` of a trace with every batched LAPACK call in it looped, however deep in loops and branches."""
    if isinstance(part, JaxprEqn):
        if part.primitive.name in LAPACK and part.invars[0].aval.ndim > 2:  # type: ignore[attr-defined]
            return _as_loop(part)
        return part.replace(params={name: _rewritten(value) for name, value in part.params.items()})
    if isinstance(part, Jaxpr):
        return part.replace(eqns=[_rewritten(equation) for equation in part.eqns])
    if isinstance(part, ClosedJaxpr):
        return part.replace(jaxpr=_rewritten(part.jaxpr))
    if isinstance(part, tuple) and any(isinstance(one, Jaxpr | ClosedJaxpr) for one in part):
        return getattr(part, "_make", tuple)(map(_rewritten, part))
    return part


def rehearsed(function: Callable[..., Any], static: tuple[int, ...]) -> Callable[..., Any]:
    def safe(*args: Any) -> Any:
        trace, shapes = jax.make_jaxpr(function, static_argnums=static, return_shape=True)(*args)
        leaves = jax.tree.leaves([arg for k, arg in enumerate(args) if k not in static])
        return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(_rewritten(trace))(*leaves))

    safe.__name__ = getattr(function, "__name__", safe.__name__)
    return safe
