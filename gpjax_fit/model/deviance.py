"""The profile deviance, its gradient and its curvature.

The parameters are β, then log10 of the estimated part of the nugget if there is one, then log10 σ²
if the noise is known (σ² has no closed form then). The covariance of y is σ² K, with
K = R + δI + diag(noise) / σ².
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gpjax_fit.model import correlation, nugget
from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.families import Correlation
from gpjax_fit.model.linalg import cholesky, inverse, solve, unwhiten, whiten

KEPT_GAPS = 2**22  # numbers (32 MB): past this, costly gaps are worked out afresh each time


# One family, or several for `Problem.family` to choose from, so that comparing them compiles once.
Families = Correlation | tuple[Correlation, ...]


@dataclass(frozen=True)
class Form:
    """What is fixed when the model is compiled."""

    corr: Families
    estimated_nugget: bool = False
    known_noise: bool = False
    dense_eigenvalues: bool = False  # `eigh` has no branches, so it is the one to vmap


class Problem(NamedTuple):
    """Runs on the unit cube, padded: `mask` is 1 for a run and 0 for padding, where all else is 0."""

    X: Array  # (d, n)
    F: Array  # (p, n), the trend's basis; a row of zeros is a term that is left out
    y: Array  # (n,), or (m, n) for several outputs
    noise: Array  # (n,)
    mask: Array  # (n,)
    cap: Array  # e^a
    family: Array | None = None
    gaps: Array | None = None  # (d, n, n), see `keep_gaps`


class Estimates(NamedTuple):
    """What follows from the parameters in closed form."""

    deviance: Array
    delta: Array
    sigma2: Array
    coefficients: Array  # (p,): the paper's μ when the trend is constant


def keep_gaps(form: Form, problem: Problem) -> Problem:
    """Prepare for many evaluations."""
    d, n = problem.X.shape
    if isinstance(form.corr, tuple) or not correlation.has_costly_gaps(form.corr) or d * n * n > KEPT_GAPS:
        return problem
    return problem._replace(gaps=jnp.stack(correlation.gaps(form.corr, problem.X, problem.X)))


def _in_family(families: Families, problem: Problem, function: Callable[[Correlation], Any]) -> Any:
    if isinstance(families, tuple):
        return lax.switch(problem.family, [partial(function, corr) for corr in families])
    return function(families)


def padded_correlation(families: Families, problem: Problem, beta: Array) -> Array:
    """R, with an identity block for the padding: its determinant and extreme eigenvalues are R's."""
    X, mask = problem.X, problem.mask

    def build(corr: Correlation) -> Array:
        kept = problem.gaps
        R = (
            correlation.correlation(corr, beta, X, X)
            if kept is None
            else correlation.from_gaps(corr, beta, kept)
        )
        return jnp.where(jnp.eye(len(mask), dtype=bool), 1.0, R * (mask[:, None] * mask))

    return _in_family(families, problem, build)


def solve_trend(Z: Array, rows: Array) -> Array:
    """(F'K⁻¹F)⁻¹ b for each row b, where Z is the whitened basis."""
    if len(Z) == 1:
        return rows / jnp.sum(Z * Z)
    gram = Z @ Z.T
    return solve(cholesky(gram, jnp.diag(gram) == 0), rows)


class _Terms(NamedTuple):
    R: Array
    L: Array
    bound: nugget.Nugget
    residual: Array  # L⁻¹(y - Fμ), a row per output
    estimates: Estimates


def _terms(form: Form, problem: Problem, params: Array, known_zero: Array | None = None) -> _Terms:
    d, p, n = len(problem.X), len(problem.F), jnp.sum(problem.mask)
    R = padded_correlation(form.corr, problem, params[:d])
    bound = (
        nugget.by_eigh(R, problem.cap)
        if form.dense_eigenvalues
        else nugget.by_brackets(R, problem.cap, known_zero)
    )
    delta = bound.delta + 10 ** params[d] if form.estimated_nugget else bound.delta
    diagonal = delta * problem.mask
    if form.known_noise:
        diagonal += problem.noise / 10 ** params[-1]
    L = cholesky(R, diagonal)

    white = whiten(L, jnp.vstack([problem.F, problem.y]))
    Z, z = white[:p], white[p:]
    coefficients = solve_trend(Z, z @ Z.T)  # μ = (1'R⁻¹1)⁻¹ 1'R⁻¹y
    residual = z - coefficients @ Z
    Q = jnp.sum(residual * residual, axis=1)
    log_det = 2 * jnp.sum(jnp.log(jnp.diag(L)))
    if form.known_noise:  # the constant makes this the profile deviance when the noise is 0
        sigma2 = jnp.full_like(Q, 10 ** params[-1])
        value = log_det + n * jnp.log(n * sigma2) + Q / sigma2 - n
    else:  # the paper's equation (3)
        sigma2 = Q / n
        value = log_det + n * jnp.log(Q)
    value = jnp.where(jnp.isfinite(value), value, jnp.inf)
    return _Terms(R, L, bound, residual, Estimates(value, delta, sigma2, coefficients))


def deviances(
    form: Form, problem: Problem, params: Array, known_zero: Array | None = None
) -> tuple[Array, Array]:
    """The deviance of each output, and δ_lb, which they share with R and its factorisation."""
    terms = _terms(form, problem, params, known_zero)
    return terms.estimates.deviance, terms.bound.delta


def derivatives(form: Form, problem: Problem, params: Array) -> tuple[Estimates, Array, Array]:
    """For one output: the estimates, the deviance's gradient, and its average information.

    With α = K⁻¹(y - Fμ), a change dK moves the deviance by Σ_ij W_ij dK_ij, W = K⁻¹ - αα'/σ².
    The average information, (K_k α)' K⁻¹ (K_l α) / σ², stands in for the Hessian at O(d n²).
    """
    d, mask, cap = len(problem.X), problem.mask, problem.cap
    R, L, (_, top, bottom), residual, (value, delta, (sigma2,), (coefficients,)) = _terms(
        form, problem, params
    )
    alpha = unwhiten(L, residual)[0]
    K_inverse = inverse(L)
    W_diagonal = (jnp.diag(K_inverse) - alpha * alpha / sigma2) * mask
    by_delta = jnp.sum(W_diagonal)
    # δ_lb moves with R as well, through its two eigenvectors.
    W = (
        K_inverse
        - jnp.outer(alpha / sigma2, alpha)
        + jnp.outer(by_delta / (cap - 1) * top, top)
        - jnp.outer(by_delta * cap / (cap - 1) * bottom, bottom)
    )
    gradient, moves = _in_family(
        form.corr,
        problem,
        lambda corr: correlation.derivative_products(corr, params[:d], problem.X, problem.gaps, R, W, alpha),
    )
    if form.estimated_nugget:
        rate = LN10 * 10 ** params[d]
        gradient, moves = jnp.append(gradient, rate * by_delta), jnp.vstack([moves, rate * alpha])
    if form.known_noise:
        noise = problem.noise / sigma2
        slope = jnp.sum(mask) - jnp.sum(residual**2) / sigma2 - W_diagonal @ noise
        gradient = jnp.append(gradient, LN10 * slope)
        moves = jnp.vstack([moves, LN10 * (R @ alpha + delta * alpha)])

    white = whiten(L, moves)
    if not form.known_noise:  # σ² follows every move, and takes up the part along the residual
        white -= jnp.outer(white @ residual[0] / (sigma2 * jnp.sum(mask)), residual[0])
    return Estimates(value[0], delta, sigma2, coefficients), gradient, white @ white.T / sigma2
