"""The best linear unbiased predictor and its mean squared error, on standardised data.

With r the correlations of a new point and f its trend terms, the weights are
C = K⁻¹(r + F (F'K⁻¹F)⁻¹ (f - F'K⁻¹r)), the mean is C'y and the MSE is σ²(1 - 2C'r + C'KC).
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gpjax_fit.model.correlation import correlation
from gpjax_fit.model.deviance import Families, Problem, padded_correlation, solve_trend
from gpjax_fit.model.families import Correlation
from gpjax_fit.model.linalg import cholesky, solve, unwhiten, whiten
from gpjax_fit.model.trend import basis


@dataclass(frozen=True)
class Kind:
    """What is fixed when a predictor is compiled."""

    corr: Correlation
    trend: str


class Model(NamedTuple):
    """A problem with its fitted parameters."""

    problem: Problem
    beta: Array
    delta: Array
    relative_noise: Array  # (n,): known noise over σ²
    rotation: Array  # (p, p): takes `basis` to the problem's F
    offset: Array  # (p,): the least-squares trend that was taken out of y


class Posterior(NamedTuple):
    model: Model
    L: Array
    Z: Array  # L⁻¹F
    coefficients: Array
    alpha: Array  # K⁻¹(y - Fμ)


def condition(corr: Families, model: Model) -> Posterior:
    problem = model.problem
    R = padded_correlation(corr, problem, model.beta)
    L = cholesky(R, model.delta * problem.mask + model.relative_noise)
    white = whiten(L, jnp.vstack([problem.F, problem.y]))
    Z, z = white[:-1], white[-1:]
    coefficients = solve_trend(Z, z @ Z.T)
    return Posterior(model, L, Z, coefficients[0], unwhiten(L, z - coefficients @ Z)[0])


def _features(kind: Kind, model: Model, U: Array) -> tuple[Array, Array]:
    """r and f, a row for each column of U."""
    r = correlation(kind.corr, model.beta, model.problem.X, U) * model.problem.mask[:, None]
    return r.T, basis(kind.trend, U, jnp).T @ model.rotation


def mean(kind: Kind, posterior: Posterior, U: Array) -> Array:
    r, f = _features(kind, posterior.model, U)
    return f @ (posterior.coefficients + posterior.model.offset) + r @ posterior.alpha


def error_terms(kind: Kind, posterior: Posterior, U: Array) -> tuple[Array, Array, Array]:
    """w, u and v, such that the errors' covariance is σ²(R - ww' + uv'). The last term is the trend's."""
    r, f = _features(kind, posterior.model, U)
    w = whiten(posterior.L, r)
    u = f - w @ posterior.Z.T
    return w, u, solve_trend(posterior.Z, u)


def predict(kind: Kind, posterior: Posterior, U: Array) -> tuple[Array, Array]:
    """The mean, and the MSE over σ², at each column of U."""
    w, u, v = error_terms(kind, posterior, U)
    mse = 1 - jnp.einsum("ij,ij->i", w, w) + jnp.sum(u * v, axis=1)
    return mean(kind, posterior, U), jnp.where(mse < 0, 0.0, mse)


def covariance(kind: Kind, posterior: Posterior, U: Array) -> Array:
    """The errors' covariance over σ²."""
    w, u, v = error_terms(kind, posterior, U)
    return correlation(kind.corr, posterior.model.beta, U, U) - w @ w.T + u @ v.T


def predict_iterated(kind: Kind, posterior: Posterior, U: Array, iterations: Array) -> tuple[Array, Array]:
    """`predict` with K⁻¹ replaced in the weights by Σ_{k=1..M} δ^(k-1) K^(-k), which undoes δ as M grows."""
    model, L = posterior.model, posterior.L
    F, y = model.problem.F, model.problem.y
    r, f = _features(kind, model, U)
    rows = jnp.vstack([F, r])
    solved = lax.fori_loop(0, iterations, lambda _, s: solve(L, rows + model.delta * s), jnp.zeros_like(rows))
    by_F, by_r = solved[: len(F)], solved[len(F) :]
    gram = by_F @ F.T
    C = by_r + solve(cholesky(gram, jnp.diag(gram) == 0), f - by_r @ F.T) @ by_F
    mse = 1 - 2 * jnp.sum(C * r, axis=1) + jnp.sum((C @ L) ** 2, axis=1)
    return C @ y + f @ model.offset, jnp.where(mse < 0, 0.0, mse)


def leave_one_out(posterior: Posterior) -> tuple[Array, Array]:
    """For each run, y less its prediction from the others, and that difference's variance over σ².

    With P = K⁻¹ - K⁻¹F (F'K⁻¹F)⁻¹ F'K⁻¹ these are α_i / P_ii and 1 / P_ii (Dubrule's formulas).
    """
    w, Z = whiten(posterior.L, jnp.eye(len(posterior.L))), posterior.Z
    precision = jnp.sum((w - solve_trend(Z, w @ Z.T) @ Z) ** 2, axis=1)
    return posterior.alpha / precision, 1 / precision
