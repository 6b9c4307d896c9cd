"""The best linear unbiased predictor and its mean squared error, on the model's standardised scale.

With r the correlations of a new point and f its trend terms, the weights are
C = K⁻¹(r + F (F'K⁻¹F)⁻¹ (f - F'K⁻¹r)), the mean is C'y and the MSE is σ²(1 - 2C'r + C'KC).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gpjax_fit.model import kernel
from gpjax_fit.model.deviance import Problem, family_of, padded_correlation, solve_trend
from gpjax_fit.model.kernel import Named
from gpjax_fit.model.linalg import cholesky, solve, unwhiten, whiten
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.trend import basis


class FittedProblem(NamedTuple):
    """A problem, with y on the model's scale, and its fitted parameters."""

    problem: Problem
    named: Named  # the kernel's parameters
    delta: Array
    relative_noise: Array  # (n,): known noise over σ²
    rotation: Array  # (p, p): takes `basis` to the problem's F
    offset: Array  # (p,): the least-squares trend that was taken out of y
    novelty: Array | None = None  # with categories: the variance, over σ², of a level that has no runs


class Posterior(NamedTuple):
    model: FittedProblem
    L: Array
    Z: Array  # L⁻¹F
    coefficients: Array
    alpha: Array  # K⁻¹(y - Fμ)


def condition(spec: ModelSpec, model: FittedProblem) -> Posterior:
    problem = model.problem
    R = padded_correlation(spec, problem, model.named)[0]
    L = cholesky(R, model.delta * problem.mask + model.relative_noise)
    white = whiten(L, jnp.vstack([problem.F, problem.y]))
    Z, z = white[:-1], white[-1:]
    coefficients = solve_trend(Z, z @ Z.T)
    return Posterior(model, L, Z, coefficients[0], unwhiten(L, z - coefficients @ Z)[0])


def between(spec: ModelSpec, model: FittedProblem, A: Array, B: Array) -> Array:
    """The correlation of each column of A with each column of B."""
    return kernel.parts(spec, family_of(spec, model.problem), model.named, A, B)[0]


def _untried(spec: ModelSpec, model: FittedProblem, U: Array) -> Array:
    """A row for each level of each categorical input: 1 at the points that have it, if no run has."""
    X, mask = model.problem.X, model.problem.mask
    return jnp.vstack(
        [
            kernel.one_hot(U[k], count) * (kernel.one_hot(X[k], count) @ mask == 0)[:, None]
            for k, count in enumerate(spec.levels)
            if count
        ]
    )


def prior_covariance(spec: ModelSpec, model: FittedProblem, A: Array, B: Array) -> Array:
    """Between new points, over σ². A level without runs adds a process of its own."""
    R = between(spec, model, A, B)
    if model.novelty is None:
        return R
    return R * (1 + model.novelty * _untried(spec, model, A).T @ _untried(spec, model, B))


def _prior_variance(spec: ModelSpec, model: FittedProblem, U: Array) -> Array | float:
    return 1.0 if model.novelty is None else 1 + model.novelty * jnp.sum(_untried(spec, model, U), axis=0)


def _features(spec: ModelSpec, model: FittedProblem, U: Array) -> tuple[Array, Array]:
    """r and f, a row for each column of U."""
    r = between(spec, model, model.problem.X, U) * model.problem.mask[:, None]
    return r.T, basis(spec.trend, U, jnp, spec.levels).T @ model.rotation


def _mean(posterior: Posterior, r: Array, f: Array) -> Array:
    return f @ (posterior.coefficients + posterior.model.offset) + r @ posterior.alpha


def mean(spec: ModelSpec, posterior: Posterior, U: Array) -> Array:
    return _mean(posterior, *_features(spec, posterior.model, U))


def _error_terms(posterior: Posterior, r: Array, f: Array) -> tuple[Array, Array, Array]:
    w = whiten(posterior.L, r)
    u = f - w @ posterior.Z.T
    return w, u, solve_trend(posterior.Z, u)


def error_terms(spec: ModelSpec, posterior: Posterior, U: Array) -> tuple[Array, Array, Array]:
    """w, u and v, such that the errors' covariance is σ²(R - ww' + uv'). The last term is the trend's."""
    return _error_terms(posterior, *_features(spec, posterior.model, U))


def predict(spec: ModelSpec, posterior: Posterior, U: Array) -> tuple[Array, Array]:
    """The mean, and the MSE over σ², at each column of U."""
    r, f = _features(spec, posterior.model, U)
    w, u, v = _error_terms(posterior, r, f)
    mse = _prior_variance(spec, posterior.model, U) - jnp.einsum("ij,ij->i", w, w) + jnp.sum(u * v, axis=1)
    return _mean(posterior, r, f), jnp.where(mse < 0, 0.0, mse)


def covariance(spec: ModelSpec, posterior: Posterior, U: Array) -> Array:
    """The errors' covariance over σ²."""
    w, u, v = error_terms(spec, posterior, U)
    return prior_covariance(spec, posterior.model, U, U) - w @ w.T + u @ v.T


def predict_iterated(
    spec: ModelSpec, posterior: Posterior, U: Array, iterations: Array
) -> tuple[Array, Array]:
    """`predict` with K⁻¹ replaced in the weights by Σ_{k=1..M} δ^(k-1) K^(-k), which undoes δ as M grows."""
    model, L = posterior.model, posterior.L
    F, y = model.problem.F, model.problem.y
    r, f = _features(spec, model, U)
    rows = jnp.vstack([F, r])
    solved = lax.fori_loop(0, iterations, lambda _, s: solve(L, rows + model.delta * s), jnp.zeros_like(rows))
    by_F, by_r = solved[: len(F)], solved[len(F) :]
    gram = by_F @ F.T
    C = by_r + solve(cholesky(gram, jnp.diag(gram) == 0), f - by_r @ F.T) @ by_F
    mse = _prior_variance(spec, model, U) - 2 * jnp.sum(C * r, axis=1) + jnp.sum((C @ L) ** 2, axis=1)
    return C @ y + f @ model.offset, jnp.where(mse < 0, 0.0, mse)


def precision_root(posterior: Posterior) -> Array:
    """A matrix S with SS' = P = K⁻¹ - K⁻¹F (F'K⁻¹F)⁻¹ F'K⁻¹.

    Left out together, the runs G have the errors (P_GG)⁻¹ α_G, with covariance σ² (P_GG)⁻¹ (Dubrule).
    """
    w, Z = whiten(posterior.L, jnp.eye(len(posterior.L))), posterior.Z
    return w - solve_trend(Z, w @ Z.T) @ Z
