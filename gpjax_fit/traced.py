"""The model's parts for use inside the user's own JAX code.

These are the paper's formulas as they stand, differentiated by JAX, so they have derivatives of
every order in every array. The search's hand-derived rules are tested against them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit import checks
from gpjax_fit.data import options
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.declared import Label
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.execution.devices import float64_is_on
from gpjax_fit.execution.looping import looped_on_cpu
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model import nugget
from gpjax_fit.model.correlation import correlation
from gpjax_fit.model.families import Correlation, Gaussian
from gpjax_fit.model.linalg import cholesky, whiten


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _in_float64(function: Callable[..., Any], **arrays: Any) -> Any:
    """Call `function`: inside a trace as part of it, and on plain arrays in float64, returning NumPy."""
    traced = any(map(_is_traced, arrays.values()))
    if traced and not float64_is_on():
        raise ValueError(
            "gpjax-fit needs float64 under jit, vmap and grad, and it is off. Turn it on at start-up with "
            'jax.config.update("jax_enable_x64", True), or wrap the outermost call in '
            "`with jax.enable_x64(True):`."
        )
    values = [
        jnp.asarray(value, float) if _is_traced(value) else checks.finite(name, checks.numbers(name, value))
        for name, value in arrays.items()
    ]
    if traced:
        # Unlike None, a named precision still applies when the product is differentiated later.
        with jax.numpy_rank_promotion("allow"), jax.default_matmul_precision("highest"):
            return function(*values)
    with computing(), jax.core.eval_context():
        return jax.tree.map(lambda out: np.array(out)[()], jax.block_until_ready(function(*values)))


def _columns(X: Array, beta: Array) -> tuple[Array, Array]:
    """X as (d, n) and beta as (d,) or (k, d), once their shapes are known to agree."""
    X, beta = (X[:, None] if X.ndim == 1 else X), jnp.atleast_1d(beta)
    if X.ndim != 2 or not X.size:
        raise ValueError(f"X has shape {X.shape}. Pass (n, d), a row per run, or (n,) for one input.")
    checks.within_limits(len(X), X.shape[1])
    if beta.ndim > 2 or beta.shape[-1] != X.shape[1]:
        raise ValueError(f"beta has shape {beta.shape}, but X has {X.shape[1]} inputs. Pass (d,) or (k, d).")
    return X.T, beta


def _delta(R: Array, cap: float) -> Array:
    def by_eigenvalues() -> Array:
        values = jnp.linalg.eigvalsh(R)
        return nugget.lower_bound(values[-1], values[0], cap)

    # Skip the eigenvalues where δ is surely 0. That also keeps second derivatives finite where they tie.
    fixed = lax.stop_gradient(R)
    return lax.cond(jnp.all(fixed >= 0) & nugget.is_zero(fixed, cap), lambda: jnp.zeros(()), by_eigenvalues)


def _one_deviance(corr: Correlation, cap: float, beta: Array, X: Array, y: Array) -> Array:
    R = correlation(corr, beta, X, X)
    L = cholesky(R, _delta(R, cap))
    centred = y - jnp.mean(y)
    scale = lax.stop_gradient(jnp.maximum(jnp.max(jnp.abs(centred)), 1e-300))
    one, z = whiten(L, jnp.stack([jnp.ones_like(y), centred / scale]))
    residual = z - one * (one @ z) / (one @ one)
    return 2 * jnp.sum(jnp.log(jnp.diag(L))) + len(y) * (jnp.log(residual @ residual) + 2 * jnp.log(scale))


@partial(jax.jit, static_argnums=(0, 1))
def _deviance(corr: Correlation, cap: float, beta: Array, X: Array, y: Array) -> Array:
    X, beta = _columns(X, beta)
    if y.shape not in ((X.shape[1],), (X.shape[1], 1)):
        raise ValueError(f"y has shape {y.shape}, but X has {X.shape[1]} runs. Give one output for each.")

    def one(beta: Array) -> Array:
        return looped_on_cpu(partial(_one_deviance, corr, cap), beta, X, y.reshape(-1))

    return one(beta) if beta.ndim == 1 else jax.vmap(one)(beta)


@partial(jax.jit, static_argnums=0)
def _correlation_matrix(corr: Correlation, X: Array, beta: Array) -> Array:
    X, beta = _columns(X, beta)
    return jnp.vectorize(lambda b: correlation(corr, b, X, X), signature="(d)->(n,n)")(beta)


@partial(jax.jit, static_argnums=0)
def _nugget_lower_bound(cap: float, R: Array) -> Array:
    if R.ndim < 2 or R.shape[-1] != R.shape[-2] or not R.shape[-1]:
        raise ValueError(f"R has shape {R.shape}. Pass a square correlation matrix, or a stack of them.")
    return jnp.vectorize(partial(looped_on_cpu, partial(_delta, cap=cap)), signature="(n,n)->()")(R)


def deviance(beta: Any, X: Any, y: Any, corr: Correlation = Gaussian(), nug_thres: float = 20) -> Any:
    """The profile deviance, log|R_δ| + n log[(y - μ)' R_δ⁻¹ (y - μ)] with δ = δ_lb(beta).

    `beta` is (d,), or (k, d) for k deviances. X is used as it is, without scaling.
    """
    function = partial(_deviance, options.family(corr), math.exp(options.threshold(nug_thres)))
    return _in_float64(function, beta=beta, X=X, y=y)


def correlation_matrix(X: Any, beta: Any, corr: Correlation = Gaussian()) -> Any:
    """R for the rows of X, without a nugget: (n, n), or (k, n, n) for k rows of `beta`."""
    return _in_float64(partial(_correlation_matrix, options.family(corr)), X=X, beta=beta)


def nugget_lower_bound(R: Any, nug_thres: float = 20) -> Any:
    """δ_lb: the smallest δ ≥ 0 for which R + δI has a condition number of at most exp(nug_thres)."""
    return _in_float64(partial(_nugget_lower_bound, math.exp(options.threshold(nug_thres))), R=R)


def _as_traced(levels: tuple[Label, ...]) -> np.ndarray:
    """Return the number for each level inside a trace: itself if all are numbers, or else its position."""
    return np.arange(len(levels)) if any(isinstance(level, str) for level in levels) else np.array(levels)


def _coded(X: Array, columns: Columns) -> Array:
    """Replace each level by its code. A trace cannot raise, so an unknown level gives NaN."""
    for k, levels in enumerate(columns.levels):
        if levels:
            matches = X[:, k, None] == _as_traced(levels)
            X = jnp.where(matches.any(axis=1)[:, None], X.at[:, k].set(matches.argmax(axis=1)), jnp.nan)
    return X


def predictor_function(predictor: Predictor) -> Callable[[Any], tuple[Any, Any]]:
    """Build the function that `Emulator.as_jax` returns."""
    return points_function(predictor.traced(), predictor.inputs.columns)


def points_function(
    moments: Callable[[Array], tuple[Array, Array]], columns: Columns
) -> Callable[[Any], tuple[Any, Any]]:
    """Make a function of coded rows, (N, d), take the user's points, inside a trace or out of one."""
    d = columns.d

    @jax.jit
    def predict(X: Array) -> tuple[Array, Array]:
        one_point = X.shape == (d,) or (X.shape == () and d == 1)
        if not (one_point or X.shape[1:] == (d,) or (X.ndim == 1 and d == 1)):
            raise ValueError(f"Xnew has shape {X.shape}. Pass (N, {d}), or ({d},) for one point.")
        mean, mse = moments(_coded(X.reshape(-1, d), columns))
        return (mean[0], mse[0]) if one_point else (mean, mse)

    def function(Xnew: Any) -> tuple[Any, Any]:
        if columns.plain or _is_traced(Xnew):
            return _in_float64(predict, Xnew=checks.by_name("Xnew", Xnew, columns.names) if d > 1 else Xnew)
        X = columns.read("Xnew", Xnew)
        for k, levels in enumerate(columns.levels):
            if levels:
                X[:, k] = _as_traced(levels)[X[:, k].astype(int)]
        return _in_float64(predict, Xnew=X[0] if np.ndim(Xnew) == (d > 1) else X)

    return function
