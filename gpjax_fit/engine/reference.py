"""The GPfit method in plain NumPy and SciPy: the check on the JAX path, and its baseline for speed.

It shares no numerics with that path. X is on the unit cube and y is standardised.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans, vq
from scipy.linalg import LinAlgError, cho_solve, cholesky, eigh, eigvalsh, lapack
from scipy.optimize import minimize
from scipy.special import gamma, kve

from gpjax_fit.model.families import Correlation, Matern
from gpjax_fit.search.lhd import unit_candidates

Array = NDArray[np.float64]

BETA_LIMIT = 10.0
KMEANS_RESTARTS = 5
MAX_DISTANCES = 2**28  # 2 GB of stored distances, one for each input and pair of runs
CHUNK_DISTANCES = 2**20  # distances held at once while predicting
MAX_Z = 700.0  # beyond it exp(-z) underflows while the Matérn polynomial may overflow
MAX_POLYNOMIAL_NU = 100  # up to here the Matérn is negligible at MAX_Z
BESSEL_RANGE = 1e-300, 1e8  # where SciPy's K_ν is finite, for orders up to 1


class Descent(NamedTuple):
    """One descent by L-BFGS-B. `reason` is "converged", "maxit" or "line search"."""

    first: Array
    last: Array
    deviance: float
    evaluations: int
    reason: str


def _distances(differences: Array, corr: Correlation) -> Array:
    """Return the distances that 10^β_k multiplies in the correlation."""
    if isinstance(corr, Matern):
        return 2 * np.sqrt(corr.nu) * np.abs(differences)
    return np.abs(differences) ** corr.power


def _matern_polynomial(nu: float) -> Array:
    """The coefficients of P, where z^ν K_ν(z) / (Γ(ν) 2^(ν-1)) = P(z) exp(-z)."""
    p = int(nu)
    return np.cumprod([1.0] + [2 * (p - j) / ((2 * p - j) * (j + 1)) for j in range(p)], dtype=np.float64)


def _has_polynomial(nu: float) -> bool:
    return nu % 1 == 0.5 and nu <= MAX_POLYNOMIAL_NU


def _matern_by_bessel(nu: float, z: Array) -> tuple[Array, Array]:
    """log M(z) and its derivative in log z, where M(z) = z^ν K_ν(z) / (Γ(ν) 2^(ν-1)).

    K_ν overflows at high orders, so they are reached by K_(ν+1) = K_(ν-1) + 2ν K_ν / z.
    """
    apart, z, lowest = z > 0, np.clip(z, *BESSEL_RANGE), nu % 1 or 1.0
    scaled = kve(lowest, z)
    log_value = np.log(2 * (z / 2) ** lowest * scaled / gamma(lowest)) - z
    fall = z * kve(lowest - 1, z) / scaled  # z K_(ν-1) / K_ν
    for order in lowest + np.arange(round(nu - lowest)):
        log_value += np.log1p(fall / (2 * order))
        fall = z * z / (fall + 2 * order)
    return apart * log_value, apart * -fall


def _correlations(beta: Array, distances: Array, corr: Correlation) -> Array:
    """The correlation of each pair, from distances of shape (d, pairs)."""
    if not isinstance(corr, Matern):
        return np.exp(-(10**beta) @ distances)
    if not _has_polynomial(corr.nu):
        return np.exp(_matern_by_bessel(corr.nu, 10 ** beta[:, None] * distances)[0].sum(axis=0))
    z = np.minimum(10 ** beta[:, None] * distances, MAX_Z)
    return np.prod(polyval(z, _matern_polynomial(corr.nu)) * np.exp(-z), axis=0)


def _weighted_slopes(beta: Array, distances: Array, corr: Correlation, weights: Array) -> Array:
    """Σ weight · ∂ log(correlation) / ∂β_k over the pairs, for each k."""
    if not isinstance(corr, Matern):
        return -np.log(10) * 10**beta * (distances @ weights)
    if not _has_polynomial(corr.nu):
        return np.log(10) * _matern_by_bessel(corr.nu, 10 ** beta[:, None] * distances)[1] @ weights
    z = np.minimum(10 ** beta[:, None] * distances, MAX_Z)
    P = _matern_polynomial(corr.nu)
    return np.log(10) * (z * (polyval(z, polyder(P)) / polyval(z, P) - 1)) @ weights


class _Profile(NamedTuple):
    """The model at one β, with μ and σ² at their estimates."""

    deviance: float
    delta: float
    mu: float
    sigma2: float
    R: Array
    factor: Array  # the lower Cholesky factor of R + δI
    alpha: Array  # (R + δI)⁻¹ (y - μ)
    smallest: float  # R's smallest eigenvalue


class _Problem:
    """One data set. Only the lower triangle of each symmetric matrix is filled or read."""

    def __init__(self, X: Array, y: Array, corr: Correlation) -> None:
        n, d = X.shape
        if d * n * (n - 1) // 2 > MAX_DISTANCES:
            raise ValueError(
                f"The NumPy reference stores every distance, and {n:,} runs of {d} inputs have too many. "
                'Use backend="jax".'
            )
        self.y, self.corr = y, corr
        self.pairs = np.tri(n, k=-1, dtype=bool)
        self.distances = np.array([_distances((x[:, None] - x)[self.pairs], corr) for x in X.T])
        self.ones_and_y = np.column_stack([np.ones(n), y])

    def matrix(self, beta: Array) -> Array:
        R = np.eye(len(self.y))
        R[self.pairs] = _correlations(beta, self.distances, self.corr)
        return R

    def profile(self, beta: Array, nug_thres: float) -> _Profile:
        """The paper's equations (2) and (3): the nugget's lower bound and the deviance."""
        n = len(self.y)
        R = self.matrix(beta)
        smallest, largest = eigvalsh(R, driver="evd", check_finite=False)[[0, -1]]
        delta = max((largest - np.exp(nug_thres) * max(smallest, 0)) / np.expm1(nug_thres), 0)
        factor = cholesky(R + delta * np.eye(n), lower=True, check_finite=False)
        from_ones, from_y = cho_solve((factor, True), self.ones_and_y, check_finite=False).T
        mu = from_y.sum() / from_ones.sum()
        alpha = from_y - mu * from_ones
        squares = (self.y - mu) @ alpha
        deviance = 2 * np.log(factor.diagonal()).sum() + n * np.log(squares)
        return _Profile(deviance, delta, mu, squares / n, R, factor, alpha, smallest)

    def deviance_and_gradient(self, beta: Array, nug_thres: float) -> tuple[float, Array]:
        """Return the deviance and its gradient, from tr(W dR) + tr(W) dδ with W = R_δ⁻¹ - αα'/σ²."""
        at = self.profile(beta, nug_thres)
        W = lapack.dpotri(at.factor, lower=True)[0] - np.outer(at.alpha, at.alpha / at.sigma2)
        if at.delta > 0:  # an eigenvalue changes by v' dR v
            scale = np.trace(W) / np.expm1(nug_thres)
            W += scale * _eigenprojection(at.R, len(W) - 1)
            if at.smallest > 0:
                W -= scale * np.exp(nug_thres) * _eigenprojection(at.R, 0)
        return at.deviance, _weighted_slopes(beta, self.distances, self.corr, 2 * (W * at.R)[self.pairs])


def _eigenprojection(R: Array, index: int) -> Array:
    """vv' for one eigenvector of R, counting from the smallest eigenvalue."""
    vectors = eigh(R, subset_by_index=(index, index), check_finite=False)[1]
    # LAPACK may find nothing at an index whose eigenvalue is tied.
    v = vectors[:, 0] if vectors.size else eigh(R, driver="evd")[1][:, index]
    return np.outer(v, v)


def evaluate(
    beta: Array, X: Array, y: Array, corr: Correlation, nug_thres: float
) -> tuple[float, float, float, float]:
    """The deviance, δ, μ and σ² at β."""
    at = _Problem(X, y, corr).profile(beta, nug_thres)
    return float(at.deviance), float(at.delta), float(at.mu), float(at.sigma2)


def deviance_and_gradient(
    beta: Array, X: Array, y: Array, corr: Correlation, nug_thres: float
) -> tuple[float, Array]:
    """The deviance and its gradient in β, which includes the nugget's share."""
    return _Problem(X, y, corr).deviance_and_gradient(beta, nug_thres)


def search(
    X: Array,
    y: Array,
    corr: Correlation,
    nug_thres: float,
    *,
    box: tuple[float, float],
    control: tuple[int, int, int],
    maxit: int,
    extra_starts: Array,
    seed: int,
    highest: Array | float = BETA_LIMIT,
) -> tuple[list[Descent], int]:
    """Run the paper's five steps. Return the final descents, and the evaluations spent on their starts.

    The descents start from each cluster, then from the diagonal if d ≥ 2, then from `extra_starts`.
    """
    d = X.shape[1]
    low, high = box
    screened, kept, clusters = control
    problem = _Problem(X, y, corr)

    # At a very high threshold, rounding can leave R + δI indefinite: such a β is merely a bad one.
    def value(beta: Array) -> float:
        try:
            return problem.profile(beta, nug_thres).deviance
        except LinAlgError:
            return np.inf

    def objective(beta: Array) -> tuple[float, Array]:
        try:
            return problem.deviance_and_gradient(beta, nug_thres)
        except LinAlgError:
            return np.inf, np.zeros(d)

    def along_diagonal(position: Array) -> tuple[float, Array]:
        deviance, gradient = objective(np.repeat(position, d))
        return deviance, gradient.sum(keepdims=True)

    # Step 1: a maximin Latin hypercube in the start box.
    candidates = np.minimum(low + (high - low) * unit_candidates(screened, d, seed), highest)
    # Step 2: those of the smallest deviance, best first.
    best = candidates[np.argsort([value(beta) for beta in candidates])[:kept]]
    # Step 3: k-means, and the best point of each cluster.
    centres, _ = kmeans(best, clusters, iter=KMEANS_RESTARTS, rng=seed)
    starts = list(best[np.unique(vq(best, centres)[0], return_index=True)[1]])
    # Step 4: the best of three descents along the diagonal.
    diagonal = []
    if d >= 2:
        positions = low + (high - low) * np.array([[0.25], [0.5], [0.75]])
        diagonal = [_descend(along_diagonal, position, maxit) for position in positions]
        starts.append(np.repeat(min(diagonal, key=lambda run: run.deviance).last, d))
    # Step 5: a descent from every start.
    runs = [_descend(objective, start, maxit, highest) for start in [*starts, *extra_starts]]
    return runs, screened + sum(run.evaluations for run in diagonal)


def _descend(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    maxit: int,
    highest: Array | float = BETA_LIMIT,
) -> Descent:
    start = np.minimum(start, highest)
    bounds = [(-BETA_LIMIT, high) for high in np.broadcast_to(highest, len(start))]
    end = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": maxit})
    reason = ("converged", "maxit", "line search")[end.status]
    if reason == "line search":  # SciPy returns the last good point, but the value of a failed trial
        return Descent(start, end.x, float(objective(end.x)[0]), end.nfev + 1, reason)
    return Descent(start, end.x, float(end.fun), end.nfev, reason)


def predict(
    Xnew: Array, beta: Array, delta: float, X: Array, y: Array, corr: Correlation, iterations: int
) -> tuple[Array, Array]:
    """The mean C'y and the mean squared error σ²(1 - 2C'r + C'R_δC) at each row of Xnew.

    In the weights C, Σ δ^(k-1) R_δ^(-k) over k = 1..iterations stands for R⁻¹.
    """
    n, d = X.shape
    factor = cholesky(_Problem(X, y, corr).matrix(beta) + delta * np.eye(n), lower=True)

    def solve(b: Array, terms: int) -> Array:
        total = term = cho_solve((factor, True), b, check_finite=False)
        for _ in range(terms - 1):
            term = delta * cho_solve((factor, True), term, check_finite=False)
            total = total + term
        return total

    ones = np.ones(n)
    residuals = y - solve(y, 1).sum() / solve(ones, 1).sum()
    sigma2 = residuals @ solve(residuals, 1) / n
    from_ones = solve(ones, iterations)
    mean, mse = np.empty((2, len(Xnew)))
    rows = max(CHUNK_DISTANCES // (n * d), 1)
    for start in range(0, len(Xnew), rows):
        chunk = slice(start, start + rows)
        distances = _distances(Xnew[chunk].T[:, :, None] - X.T[:, None, :], corr)
        r = _correlations(beta, distances.reshape(d, -1), corr).reshape(-1, n).T
        C = solve(r, iterations)
        C += np.outer(from_ones, 1 - C.sum(axis=0)) / from_ones.sum()
        mean[chunk] = y @ C
        mse[chunk] = sigma2 * (1 - 2 * np.sum(C * r, axis=0) + np.sum((factor.T @ C) ** 2, axis=0))
    return mean, np.maximum(mse, 0)


def leave_one_out(beta: Array, delta: float, X: Array, y: Array, corr: Correlation) -> tuple[Array, Array]:
    """Each y less its prediction from the other runs, and that error's variance over σ²."""
    factor = cholesky(_Problem(X, y, corr).matrix(beta) + delta * np.eye(len(y)), lower=True)
    inverse = cho_solve((factor, True), np.eye(len(y)))
    from_ones = inverse.sum(axis=1)
    P = inverse - np.outer(from_ones, from_ones) / from_ones.sum()
    return P @ y / P.diagonal(), 1 / P.diagonal()
