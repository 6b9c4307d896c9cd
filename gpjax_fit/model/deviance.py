"""The profile deviance, its gradient and its curvature.

The covariance of y is σ² K, with K = R + δI + diag(noise) / σ². `parameters.blocks` names what is
searched.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpjax_fit.model import correlation, kernel, nugget
from gpjax_fit.model.correlation import LN10, AnyFamily, Family
from gpjax_fit.model.kernel import Named, Products
from gpjax_fit.model.linalg import cholesky, inverse, solve, unwhiten, whiten
from gpjax_fit.model.output import box_cox
from gpjax_fit.model.parameters import ModelSpec, layout

KEPT_GAPS = 2**22  # numbers (32 MB): past this, costly gaps are worked out afresh each time


class Problem(NamedTuple):
    """Runs on the unit cube, padded: `mask` is 1 for a run and 0 for padding, where all else is 0.

    For several outputs, the fields named in `PER_OUTPUT` have a first axis of m.
    """

    X: Array  # (d, n)
    F: Array  # (p, n), the trend's basis; a row of zeros is a term that is left out
    y: Array  # (n,)
    noise: Array | None  # (n,), if it is known
    mask: Array  # (n,)
    cap: Array  # e^a
    bend: Array | None = None  # with a Box-Cox power: bend · y is the output's centred logarithm
    family: Array | None = None  # (4,), an `AnyFamily`
    prior: Array | None = None  # (2, q): each parameter's centre and inverse scale, see `penalty`
    gaps: Array | None = None  # (d, n, n), see `keep_gaps`

    def outputs(self, index: Any) -> "Problem":
        """Return the same problem for one of its outputs, or for an array of them."""
        return self.each_output(lambda part: part[index])

    def each_output(self, change: Callable[[Any], Any]) -> "Problem":
        """Return the problem with `change` applied to each array named in `PER_OUTPUT`."""
        own = {name: getattr(self, name) for name in PER_OUTPUT}
        return self._replace(**{name: change(part) for name, part in own.items() if part is not None})


PER_OUTPUT = ("y", "noise", "bend")


class Estimates(NamedTuple):
    """The deviance, and the estimates that follow from the searched parameters in closed form."""

    deviance: Array
    delta: Array
    sigma2: Array
    coefficients: Array  # (p,): the paper's μ when the trend is constant


class Evaluation(NamedTuple):
    """One output's estimates, derivatives and leave-one-out errors at one value of the parameters."""

    estimates: Estimates
    gradient: Array
    information: Array
    errors: Array  # (n,): each run's y less its prediction from the others
    variances: Array  # (n,): of those errors, over σ²
    condition: Array  # n tr(K⁻¹), which is at least the condition number if K is R
    # How many independent values the errors amount to: the participation ratio of the eigenvalues of their
    # correlation matrix. It is computed only for the restricted likelihood.
    independent: Array


def keep_gaps(spec: ModelSpec, problem: Problem) -> Problem:
    """Store the pairwise gaps in the problem, if they are costly to compute and small enough to keep."""
    d, n = problem.X.shape
    corr = spec.corr if spec.plain_kernel else None
    if corr is None or not correlation.has_costly_gaps(corr) or d * n * n > KEPT_GAPS:
        return problem
    return problem._replace(gaps=jnp.stack(correlation.gaps(corr, problem.X, problem.X)))


def family_of(spec: ModelSpec, problem: Problem) -> Family:
    return spec.corr or AnyFamily(*problem.family)  # type: ignore[misc]


def padded_correlation(spec: ModelSpec, problem: Problem, named: Named) -> tuple[Array, Array]:
    """Return R, with an identity block for the padding, which keeps its determinant and extreme eigenvalues.

    With it comes the product over the inputs alone, which differs only if there is an additive term.
    """
    X, mask, corr = problem.X, problem.mask, family_of(spec, problem)
    if problem.gaps is None:
        R, joint = kernel.parts(spec, corr, named, X, X)
    else:
        R = joint = correlation.from_gaps(corr, named["beta"], problem.gaps)
    R = jnp.where(jnp.eye(len(mask), dtype=bool), 1.0, R * (mask[:, None] * mask))
    return R, joint if spec.additive else R


def _gram_factor(Z: Array) -> Array:
    gram = Z @ Z.T
    return cholesky(gram, jnp.diag(gram) == 0)


def solve_trend(Z: Array, rows: Array) -> Array:
    """Return (F'K⁻¹F)⁻¹ b for each row b, where Z is the whitened basis."""
    return rows / jnp.sum(Z * Z) if len(Z) == 1 else solve(_gram_factor(Z), rows)


def penalty(prior: Any, params: Any) -> tuple[Any, Any, Any]:
    """Return -2 log of a hyperbolic prior for each parameter, its slope, and a bound on its curvature.

    It is a parabola near its centre and straight far away, so that clear evidence overrules it.
    """
    t = (params - prior[0]) * prior[1]
    root = (1 + t * t) ** 0.5
    return 2 * (root - 1), 2 * prior[1] * t / root, 2 * prior[1] ** 2 / root


def transformed(problem: Problem, named: Named) -> tuple[Array, Array | None]:
    """Return y and its known noise on the model's scale.

    The output is taken over its geometric mean, so that the transform's Jacobian is 1 at any power.
    """
    if problem.bend is None:
        return problem.y, problem.noise
    rate = named["power"] * jnp.asarray(problem.bend)[..., None]
    noise = None if problem.noise is None else problem.noise * jnp.exp(2 * rate * problem.y)
    return box_cox(problem.y, rate, jnp), noise


class Factors(NamedTuple):
    """The factor L of K = LL', and K's parts. Without known noise, the outputs of a design share them."""

    R: Array
    joint: Array
    bound: nugget.Nugget
    delta: Array
    L: Array


class _Terms(NamedTuple):
    Z: Array  # L⁻¹F
    freedom: Array  # the runs, less the trend's terms if the likelihood is restricted
    residual: Array  # L⁻¹(y - Fμ), a row per output
    estimates: Estimates


def _nugget(spec: ModelSpec, problem: Problem, R: Array, known_zero: Array | None) -> nugget.Nugget:
    if spec.trace_bound:
        return nugget.Nugget(jnp.sum(problem.mask) / problem.cap, jnp.zeros(len(R)), jnp.zeros(len(R)))
    if spec.dense_eigenvalues:
        return nugget.by_eigh(R, problem.cap)
    return nugget.by_brackets(R, problem.cap, known_zero)


def factorised(spec: ModelSpec, problem: Problem, params: Array, known_zero: Array | None = None) -> Factors:
    named = layout(spec).unpack(params)
    R, joint = padded_correlation(spec, problem, named)
    bound = _nugget(spec, problem, R, known_zero)
    delta = bound.delta + 10 ** named["nugget"] if spec.estimated_nugget else bound.delta
    diagonal = delta * problem.mask
    if (noise := transformed(problem, named)[1]) is not None:  # it ties K to one output
        diagonal += noise.reshape(-1) / 10 ** named["variance"]
    return Factors(R, joint, bound, delta, cholesky(R, diagonal))


def _terms(spec: ModelSpec, problem: Problem, params: Array, factors: Factors) -> _Terms:
    named, p, n = layout(spec).unpack(params), len(problem.F), jnp.sum(problem.mask)
    y, L, delta = transformed(problem, named)[0], factors.L, factors.delta
    white = whiten(L, jnp.vstack([problem.F, y]))
    Z, z = white[:p], white[p:]
    coefficients = solve_trend(Z, z @ Z.T)  # μ = (1'R⁻¹1)⁻¹ 1'R⁻¹y
    residual = z - coefficients @ Z
    Q = jnp.sum(residual * residual, axis=1)
    log_det = 2 * jnp.sum(jnp.log(jnp.diag(L)))
    if spec.restricted:
        log_det += 2 * jnp.sum(jnp.log(jnp.diag(_gram_factor(Z))))
        n -= jnp.sum(jnp.any(problem.F != 0, axis=1))
    if spec.searches_sigma2:  # the constant makes this the profile deviance when the noise is 0
        sigma2 = jnp.full_like(Q, 10 ** named["variance"])
        value = log_det + n * jnp.log(n * sigma2) + Q / sigma2 - n
    else:  # the paper's equation (3)
        sigma2 = Q / n
        value = log_det + n * jnp.log(Q)
    if problem.prior is not None:
        value += jnp.sum(penalty(problem.prior, params)[0])
    value = jnp.where(jnp.isfinite(value), value, jnp.inf)
    return _Terms(Z, n, residual, Estimates(value, delta, sigma2, coefficients))


def deviances(spec: ModelSpec, problem: Problem, params: Array, factors: Factors) -> Array:
    """Return the deviance of each output."""
    return _terms(spec, problem, params, factors).estimates.deviance


def by_kernel(
    spec: ModelSpec, problem: Problem, named: Named, R: Array, joint: Array, W: Array, v: Array
) -> dict[str, Products]:
    """Return Σ_ij W_ij dR_ij and dR v for each parameter of R, by block. W and v are 0 on the padding."""
    corr, X = family_of(spec, problem), problem.X
    if spec.plain_kernel:
        return {"beta": correlation.derivative_products(corr, named["beta"], X, problem.gaps, R, W, v)}
    found = kernel.derivative_products(spec, corr, named, X, R, joint, W, v)
    return {name: (sums, moves * problem.mask) for name, (sums, moves) in found.items()}


def derivatives(
    spec: ModelSpec, problem: Problem, params: Array, known_zero: Array | None = None
) -> Evaluation:
    """Compute one output's estimates, the deviance's gradient, and its average information.

    With α = K⁻¹(y - Fμ), a change dK moves the deviance by Σ_ij W_ij dK_ij, W = K⁻¹ - αα'/σ².
    The average information, (K_k α)' K⁻¹ (K_l α) / σ², stands in for the Hessian at O(d n²).
    """
    named, mask, cap = layout(spec).unpack(params), problem.mask, problem.cap
    R, joint, (_, top, bottom), _, L = factors = factorised(spec, problem, params, known_zero)
    Z, n, residual, (value, delta, (sigma2,), (coefficients,)) = _terms(spec, problem, params, factors)
    alpha, by_F = unwhiten(L, residual)[0], unwhiten(L, Z).T
    K_inverse, fitted = inverse(L), solve_trend(Z, by_F)
    # Dubrule's P, which takes the place of K⁻¹ when the trend is estimated too.
    precision = jnp.diag(K_inverse) - jnp.sum(by_F * fitted, axis=1)
    condition = jnp.sum(mask) * jnp.sum(jnp.diag(K_inverse) * mask)
    independent = jnp.sum(mask)
    if spec.restricted:
        K_inverse -= by_F @ fitted.T
        independent = independent**2 / ((mask / precision) @ K_inverse**2 @ (mask / precision))
    W_diagonal = (jnp.diag(K_inverse) - alpha * alpha / sigma2) * mask
    by_delta = jnp.sum(W_diagonal)
    W = K_inverse - jnp.outer(alpha / sigma2, alpha)
    if not spec.trace_bound:  # δ_lb moves with R as well, through its two eigenvectors
        W += jnp.outer(by_delta / (cap - 1) * top, top)
        W -= jnp.outer(by_delta * cap / (cap - 1) * bottom, bottom)

    found = by_kernel(spec, problem, named, R, joint, W, alpha)
    if spec.estimated_nugget:
        rate = LN10 * 10 ** named["nugget"]
        found["nugget"] = rate * by_delta, rate * alpha
    if (noise := transformed(problem, named)[1]) is not None:
        slope = n - jnp.sum(residual**2) / sigma2 - W_diagonal @ noise / 10 ** named["variance"]
        found["variance"] = LN10 * slope, LN10 * (R @ alpha + delta * alpha)
    if spec.box_cox:  # y itself moves, and the Gauss-Newton curvature takes the same form
        dy, more_noise = jax.jvp(lambda x: transformed(problem, {"power": x}), (named["power"],), (1.0,))[1]
        by_noise = 0.0 if more_noise is None else W_diagonal @ more_noise / 10 ** named["variance"]
        found["power"] = 2 * alpha @ dy / sigma2 + by_noise, -jnp.sqrt(2.0) * dy

    gradient = layout(spec).pack({name: sums for name, (sums, _) in found.items()}, jnp)
    white = whiten(L, jnp.vstack([found[name][1] for name in layout(spec).shapes]))
    if spec.restricted or spec.box_cox:
        white -= solve_trend(Z, white @ Z.T) @ Z
    if not spec.searches_sigma2:  # σ² follows every move, and takes up the part along the residual
        white -= jnp.outer(white @ residual[0] / (sigma2 * n), residual[0])
    information = white @ white.T / sigma2
    if kernel.PLACE_CURVATURE in found:
        places = layout(spec).places["level_places"]
        information = information.at[places, places].add(found[kernel.PLACE_CURVATURE][0])
    if problem.prior is not None:
        _, slope, curvature = penalty(problem.prior, params)
        gradient, information = gradient + slope, information + jnp.diag(curvature)
    estimates = Estimates(value[0], delta, sigma2, coefficients)
    return Evaluation(
        estimates, gradient, information, alpha / precision, 1 / precision, condition, independent
    )
