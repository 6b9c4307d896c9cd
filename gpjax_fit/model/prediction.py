"""The best linear unbiased predictor and its mean squared error, on the model's standardised scale.

With r the correlations of a new point and f its trend terms, the weights are
C = K⁻¹(r + F (F'K⁻¹F)⁻¹ (f - F'K⁻¹r)), the mean is C'y and the MSE is σ²(1 - 2C'r + C'KC).
That MSE is σ²(1 - |w|² + |u|²), where w = L⁻¹r, and u is f - F'K⁻¹r whitened by F'K⁻¹F.

Each function runs on NumPy or on `jax.numpy`, whichever is given as `xp`. Points are columns, (d, N).
On NumPy a posterior may be a stack of several of one form, and results then gain a first axis.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.model import kernel as kernels
from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.kernel import Kernel, Named
from gpjax_fit.model.linalg import cholesky, solve, unwhiten, whiten
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.trend import basis, basis_slopes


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
    """All that a prediction needs. In a stack, each array has one more axis before its last two."""

    kernel: Kernel
    runs: Any  # (d, 1, n), as `kernel.placed` gives them
    mask: Any  # (1, n): 0 for padding. None if there is none.
    novelty: Any  # (1, levels): the variance that each level adds, which is 0 if it has runs; or None
    L: Any  # (n, n), with LL' = K
    Q: Any = None  # (n, p): orthonormal columns that span L⁻¹F
    T: Any = None  # (p, p): u is basis · T - w · Q
    coefficients: Any = None  # (1, p): of `basis`
    z: Any = None  # (1, n): L⁻¹ times what that trend leaves of y
    alpha: Any = None  # (1, n): K⁻¹ times the same


def levels_of(spec: ModelSpec, U: Any, xp: ModuleType) -> Any:
    """Return a row for each level of each categorical input: 1 at the points that have it."""
    rows = [kernels.one_hot(U[..., k, None, :], count, xp) for k, count in enumerate(spec.levels) if count]
    return xp.concatenate(rows, axis=-2)


def orthonormalised(Z: Any, T: Any, xp: ModuleType) -> tuple[Any, Any]:
    """Multiply Z and T on the right by a matrix that makes Z's columns orthonormal, if they are not 0."""
    gram = Z.mT @ Z
    if gram.shape[-1] == 1:
        return Z / (root := xp.sqrt(gram)), T / root
    root = cholesky(gram, xp.diagonal(gram, 0, -2, -1)[..., None, :] == 0, xp)
    return whiten(root, Z, xp), whiten(root, T, xp)


def with_outputs(posterior: Posterior, white: Any, xp: ModuleType = jnp) -> Posterior:
    """Fit the trend by generalised least squares. `white` is L⁻¹y, (1, n)."""
    L, Q, T = posterior[4:7]
    along = white @ Q
    z = white - along @ Q.mT
    return Posterior(*posterior[:7], along @ T.mT, z, unwhiten(L, z, xp))


def _factorised(spec: ModelSpec, model: FittedProblem, xp: ModuleType) -> Posterior:
    """Return a posterior that is filled in as far as the factor L."""
    problem, kernel = model.problem, kernels.prepared(spec, model.named, xp)
    runs, mask = (
        kernels.placed(kernel, problem.X.swapaxes(0, -2)[..., None, :], xp),
        problem.mask[..., None, :],
    )
    K = kernels.between(spec, spec.family, kernel, runs.mT, runs, xp) * (mask.mT * mask)
    # The padding gets an identity block.
    L = cholesky(K, (1 - mask) + model.delta[..., None, None] * mask + model.relative_noise[..., None, :], xp)
    novelty = None
    if model.novelty is not None:
        novelty = model.novelty[..., None, None] * (mask @ levels_of(spec, problem.X, xp).mT == 0)
    return Posterior(kernel, runs, mask, novelty, L)


def _completed(posterior: Posterior, model: FittedProblem, Z: Any, white: Any, xp: ModuleType) -> Posterior:
    """Fill in the rest of the posterior, from the rows L⁻¹F and L⁻¹y."""
    found = with_outputs(Posterior(*posterior[:5], *orthonormalised(Z.mT, model.rotation, xp)), white, xp)
    return found._replace(coefficients=found.coefficients + model.offset[..., None, :] @ model.rotation.mT)


def condition(spec: ModelSpec, model: FittedProblem, xp: ModuleType = jnp) -> Posterior:
    """Factorise K and return the posterior.

    On NumPy, the model's arrays may have a first axis for a stack.
    """
    posterior, problem = _factorised(spec, model, xp), model.problem
    Z, white = (whiten(posterior.L, rows, xp) for rows in (problem.F, problem.y[..., None, :]))
    return _completed(posterior, model, Z, white, xp)


def _as_column(posterior: Posterior, U: Any) -> Any:
    return U[:, :, None] if posterior.L.ndim == 2 else U[:, None, :, None]


def _correlations(spec: ModelSpec, posterior: Posterior, U: Any, xp: ModuleType) -> Any:
    """Return the correlations r with the runs, with a row for each point."""
    kernel, runs, mask = posterior[:3]
    points = kernels.placed(kernel, _as_column(posterior, U), xp)
    if xp is np:
        r = kernels.between(spec, spec.family, kernel, points, runs, xp)
    else:  # in this order XLA hands it to LAPACK without a copy
        r = kernels.between(spec, spec.family, kernel, runs.mT, points.mT, xp).mT
    return r if mask is None else r * mask


def _on_basis(spec: ModelSpec, U: Any, weights: Any, xp: ModuleType) -> Any:
    """Multiply the trend's terms at each point by a matrix.

    For a constant trend one row serves all points.
    """
    return weights if spec.trend == "constant" else basis(spec.trend, U, xp, spec.levels).T @ weights


def _mean(spec: ModelSpec, posterior: Posterior, U: Any, r: Any, w: Any, xp: ModuleType) -> Any:
    """Return the trend plus r·α, which equals w·z. `w` may be None."""
    trend = posterior.coefficients
    trend = (
        trend[..., 0]
        if spec.trend == "constant"
        else xp.vecdot(basis(spec.trend, U, xp, spec.levels).T.copy(), trend)
    )
    if xp is np:  # one sum for each point, so its rounding does not depend on the other points
        return trend + np.vecdot(r, posterior.alpha)
    # Given a product of r with one vector, XLA works out r again inside it, and does not vectorise that.
    return trend + (jnp.vstack([posterior.alpha] * 2) @ r.T if w is None else posterior.z @ w.T)[0]


def whitened(spec: ModelSpec, posterior: Posterior, U: Any, r: Any, xp: ModuleType) -> tuple[Any, Any]:
    """Return the module docstring's w and u, from the correlations r of these points."""
    w = whiten(posterior.L, r, xp)
    return w, _on_basis(spec, U, posterior.T, xp) - w @ posterior.Q


def _prior_variance(spec: ModelSpec, posterior: Posterior, U: Any, xp: ModuleType) -> Any:
    return 1.0 if posterior.novelty is None else 1 + (posterior.novelty @ levels_of(spec, U, xp))[..., 0, :]


def _mse(spec: ModelSpec, posterior: Posterior, U: Any, w: Any, u: Any, xp: ModuleType) -> Any:
    mse = _prior_variance(spec, posterior, U, xp) - xp.vecdot(w, w) + xp.vecdot(u, u)
    return np.maximum(mse, 0.0) if xp is np else jnp.where(mse < 0, 0.0, mse)  # which keeps its slope at 0


def mean(spec: ModelSpec, posterior: Posterior, U: Any, xp: ModuleType = jnp) -> Any:
    """Return the mean at each point, which by itself needs no solve."""
    return _mean(spec, posterior, U, _correlations(spec, posterior, U, xp), None, xp)


def from_correlations(
    spec: ModelSpec, posterior: Posterior, U: Any, r: Any, xp: ModuleType
) -> tuple[Any, Any]:
    """Return what `predict` does, given the points' correlations with the runs."""
    w, u = whitened(spec, posterior, U, r, xp)
    return _mean(spec, posterior, U, r, w, xp), _mse(spec, posterior, U, w, u, xp)


def predict(spec: ModelSpec, posterior: Posterior, U: Any, xp: ModuleType = jnp) -> tuple[Any, Any]:
    """Return the mean, and the MSE over σ², at each point."""
    return from_correlations(spec, posterior, U, _correlations(spec, posterior, U, xp), xp)


def predict_outputs(
    spec: ModelSpec, posterior: Posterior, U: Any, z: Any, coefficients: Any, xp: ModuleType = jnp
) -> Any:
    """Return the means of r outputs that share the posterior's K, and then the MSE over σ²: (r + 1, N).

    `z` and `coefficients` have a row for each output, as `with_outputs` gives them.
    """
    w, u = whitened(spec, posterior, U, _correlations(spec, posterior, U, xp), xp)
    means = w @ z.T + _on_basis(spec, U, coefficients.T, xp)
    return xp.vstack([means.T, _mse(spec, posterior, U, w, u, xp)])


def predict_once(spec: ModelSpec, model: FittedProblem, U: Array) -> tuple[Array, Array, Array]:
    """Condition and predict by a single solve, which is quicker for a point or two.

    Return mean, MSE and z.
    """
    posterior, terms = _factorised(spec, model, jnp), len(model.problem.F)
    r = _correlations(spec, posterior, U, jnp)
    Z, white, w = jnp.split(
        whiten(posterior.L, jnp.vstack([model.problem.F, model.problem.y, r])), [terms, terms + 1]
    )
    posterior = _completed(posterior, model, Z, white, jnp)
    u = _on_basis(spec, U, posterior.T, jnp) - w @ posterior.Q
    return _mean(spec, posterior, U, r, w, jnp), _mse(spec, posterior, U, w, u, jnp), posterior.z


class Errors(NamedTuple):
    """The terms that some points bring to the covariance of the errors, σ²(K - ww' + uu')."""

    U: Any
    placed: Any  # (d, 1, N)
    terms: Any  # (N, n + p): w, and then u


def errors_at(spec: ModelSpec, posterior: Posterior, U: Any, xp: ModuleType = jnp) -> Errors:
    placed = kernels.placed(posterior.kernel, _as_column(posterior, U), xp).mT
    terms = whitened(spec, posterior, U, _correlations(spec, posterior, U, xp), xp)
    return Errors(U, placed, xp.concatenate(terms, -1))


def _novelty_factor(spec: ModelSpec, posterior: Posterior, A: Any, B: Any, xp: ModuleType) -> Any:
    """Return the factor on K by which a level without runs adds its own process to points that share it."""
    return 1 + (levels_of(spec, A, xp).T * posterior.novelty) @ levels_of(spec, B, xp)


def covariance(spec: ModelSpec, posterior: Posterior, U: Any, xp: ModuleType = jnp) -> Any:
    """Return the errors' covariance over σ²."""
    _, placed, terms = errors_at(spec, posterior, U, xp)
    w, u = xp.split(terms, [len(posterior.L)], axis=1)
    K = kernels.between(spec, spec.family, posterior.kernel, placed.mT, placed, xp)
    K = K if posterior.novelty is None else K * _novelty_factor(spec, posterior, U, U, xp)
    return K - w @ w.mT + u @ u.mT


def _linearised(
    spec: ModelSpec, posterior: Posterior, U: Any, xp: ModuleType
) -> tuple[Any, Callable[[Any, Any], Any]]:
    """Return r, and a function for the slopes, (d, ..., N), of a weighted sum of r and the trend's terms."""
    kernel, runs, mask = posterior[:3]
    r, kernel_slopes = kernels.between_with_slopes(spec, kernel, _as_column(posterior, U), runs, xp)

    def slopes(by_r: Any, by_basis: Any) -> Any:
        found = kernel_slopes(by_r)[..., 0]  # the padding's weights are 0
        if spec.trend == "constant":
            return found
        return found + basis_slopes(spec.trend, U, by_basis, xp, spec.levels)

    return r if mask is None else r * mask, slopes


def _pulled_back(posterior: Posterior, by_w: Any, by_u: Any, xp: ModuleType) -> tuple[Any, Any]:
    """Turn weights on w and u into weights on r and the trend's terms."""
    return unwhiten(posterior.L, by_w - by_u @ posterior.Q.mT, xp), by_u @ posterior.T.mT


def predict_with_slopes(spec: ModelSpec, posterior: Posterior, U: Any, xp: ModuleType = jnp) -> Any:
    """Return the mean and the MSE over σ², each followed by its derivative in each input: (2, 1 + d, N)."""
    r, slopes = _linearised(spec, posterior, U, xp)
    w, u = whitened(spec, posterior, U, r, xp)
    mse = _mse(spec, posterior, U, w, u, xp)
    by_mean = slopes(posterior.alpha, posterior.coefficients)
    by_mse = 2 * (mse > 0) * slopes(*_pulled_back(posterior, -w, u, xp))
    rows = xp.concatenate([_mean(spec, posterior, U, r, w, xp)[None], by_mean, mse[None], by_mse])
    return rows.swapaxes(0, -2).reshape(*mse.shape[:-1], 2, 1 + spec.d, -1)


def variance_reduction(
    spec: ModelSpec,
    sloped: bool,
    posterior: Posterior,
    over: Errors,
    weights: Any,
    noise: Any,
    U: Any,
    xp: ModuleType = jnp,
) -> Any:
    """Return how far a run at each point lowers a weighted sum of the MSE at others: (1, N), or (1 + d, N).

    A run at x lowers the MSE at v by cov(x, v)² over the variance of what it would observe. For a stack,
    `weights` is (m, 1, points), `noise` is (m, 1), and the result has the stack's axis second.
    """
    kernel, points = posterior.kernel, _as_column(posterior, U)
    if sloped:
        r, slopes = _linearised(spec, posterior, U, xp)
        K, kernel_slopes = kernels.between_with_slopes(spec, kernel, points, over.placed, xp)
    else:
        r = _correlations(spec, posterior, U, xp)
        K = kernels.between(spec, spec.family, kernel, kernels.placed(kernel, points, xp), over.placed, xp)
    factor = None if posterior.novelty is None else _novelty_factor(spec, posterior, U, over.U, xp)
    w, u = whitened(spec, posterior, U, r, xp)
    shared = xp.concatenate([-w, u], -1) @ over.terms.mT
    shared += K if factor is None else K * factor
    mse = _mse(spec, posterior, U, w, u, xp)
    by_shared = shared * weights
    gain = xp.vecdot(by_shared, shared) / (mse + noise)
    if not sloped:
        return gain[None]
    by_mse = (gain * (mse > 0))[..., None]
    by_terms, n = by_shared @ over.terms, w.shape[-1]
    through_runs = _pulled_back(posterior, by_mse * w - by_terms[..., :n], by_terms[..., n:] - by_mse * u, xp)
    direct = kernel_slopes(by_shared if factor is None else by_shared * factor)[..., 0]
    return xp.concatenate([gain[None], 2 * (direct + slopes(*through_runs)) / (mse + noise)])


def predict_iterated(
    spec: ModelSpec, posterior: Posterior, U: Array, delta: Array, iterations: Array
) -> tuple[Array, Array]:
    """Predict with K⁻¹ replaced in the weights by Σ_{k=1..M} δ^(k-1) K^(-k), which undoes δ as M grows."""
    L, r = posterior.L, _correlations(spec, posterior, U, jnp)
    F, f = (L @ posterior.Q).T, _on_basis(spec, U, posterior.T, jnp)
    rows = jnp.vstack([F, r])
    solved = lax.fori_loop(0, iterations, lambda _, s: solve(L, rows + delta * s), jnp.zeros_like(rows))
    by_F, by_r = solved[: len(F)], solved[len(F) :]
    gram = by_F @ F.T
    C = by_r + solve(cholesky(gram, jnp.diag(gram) == 0), f - by_r @ F.T) @ by_F
    mse = (
        _prior_variance(spec, posterior, U, jnp) - 2 * jnp.sum(C * r, axis=1) + jnp.sum((C @ L) ** 2, axis=1)
    )
    trend = _on_basis(spec, U, posterior.coefficients.T, jnp)
    return (C @ L @ posterior.z.T + trend)[:, 0], jnp.where(mse < 0, 0.0, mse)


def precision_root(posterior: Posterior, xp: ModuleType = jnp) -> Any:
    """Return a matrix S with SS' = P = K⁻¹ - K⁻¹F (F'K⁻¹F)⁻¹ F'K⁻¹.

    Left out together, the runs G have the errors (P_GG)⁻¹ α_G, with covariance σ² (P_GG)⁻¹ (Dubrule).
    """
    w = whiten(posterior.L, xp.eye(len(posterior.L)), xp)
    return w - w @ posterior.Q @ posterior.Q.T
