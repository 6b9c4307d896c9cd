"""Correlation between points, and its derivative in β. Points are columns: X is (d, n)."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.model.families import Correlation, Matern

LN10 = math.log(10.0)
# exp(-z) is 0 in float64 from here on, so a larger z changes nothing but could overflow z^ν.
FAR = 750.0


def is_gaussian(corr: Correlation) -> bool:
    return not isinstance(corr, Matern) and corr.power == 2


def has_costly_gaps(corr: Correlation) -> bool:
    """Whether `gap` takes a fractional power, which is worth keeping between evaluations."""
    return not isinstance(corr, Matern) and corr.power not in (1, 2)


def gap(corr: Correlation, a: Array, b: Array) -> Array:
    """What θ_k multiplies, for every pair from a and b: |h|^power, or 2√ν |h| for the Matérn."""
    h = a[:, None] - b
    if isinstance(corr, Matern):
        # At h = 0 the kinked member takes the slope 0, and the smooth ones keep their curvature.
        return 2 * math.sqrt(corr.nu) * (h * jnp.sign(h) if corr.nu < 1 else jnp.where(h < 0, -h, h))
    if corr.power == 2:
        return h * h
    if corr.power == 1:
        return h * jnp.sign(h)
    # The inner `where` keeps the derivative at h = 0 finite.
    return jnp.where(h == 0, 0.0, jnp.exp(corr.power * jnp.log(jnp.where(h == 0, 1.0, jnp.abs(h)))))


def gaps(corr: Correlation, A: Array, B: Array) -> list[Array]:
    """One `gap` per input. As a list they fuse into their consumer, so no (d, n, m) array is made."""
    return [gap(corr, a, b) for a, b in zip(A, B, strict=True)]


def _matern_polynomial(nu: float) -> np.ndarray:
    """Coefficients, lowest first, of the P with z^ν K_ν(z) / (Γ(ν) 2^(ν-1)) = P(z) exp(-z)."""
    m = int(nu)
    return np.cumprod([1.0] + [2 * (m - j) / ((2 * m - j) * (j + 1)) for j in range(m)])


def _horner(coefficients: np.ndarray, z: Array) -> Array:
    return reduce(lambda total, c: total * z + c, coefficients[::-1].tolist(), jnp.zeros(()))


def from_gaps(corr: Correlation, beta: Array, pair_gaps: Sequence[Array] | Array) -> Array:
    """R_ij = Π_k exp(-10^β_k |x_ik - x_jk|²), the paper's equation (4), and its two relatives."""
    theta = jnp.exp(LN10 * beta)
    z = [theta[k] * pair_gaps[k] for k in range(len(beta))]
    if not isinstance(corr, Matern):
        return jnp.exp(-reduce(add, z))
    P = _matern_polynomial(corr.nu)
    z = [jnp.minimum(z_k, FAR) for z_k in z]
    # Inputs share one exp, in groups small enough that the product of their P(z) cannot overflow.
    group = max(1, 100 // len(P))
    R = jnp.ones(())
    for part in (z[k : k + group] for k in range(0, len(z), group)):
        R *= math.prod(_horner(P, z_k) for z_k in part) * jnp.exp(-reduce(add, part))
    return R


def correlation(corr: Correlation, beta: Array, A: Array, B: Array) -> Array:
    """The correlation of each column of A with each column of B."""
    if is_gaussian(corr):  # θ goes into the points, once each rather than once per pair
        stretch = jnp.exp(LN10 / 2 * beta)[:, None]
        A, B = lax.optimization_barrier((stretch * (A - 0.5), stretch * (B - 0.5)))
        return jnp.exp(-reduce(add, gaps(corr, A, B)))
    return from_gaps(corr, beta, gaps(corr, A, B))


def _log_slope(corr: Correlation, z: Array) -> Array:
    """∂ log R / ∂β_k, given z = θ_k · gap_k."""
    if not isinstance(corr, Matern):
        return -LN10 * z
    P = _matern_polynomial(corr.nu)
    derivative = np.append(P[1:] * np.arange(1, len(P)), 0.0)
    z = jnp.minimum(z, FAR)
    return LN10 * z * _horner(derivative - P, z) / _horner(P, z)


def derivative_products(
    corr: Correlation, beta: Array, X: Array, kept_gaps: Array | None, R: Array, W: Array, v: Array
) -> tuple[Array, Array]:
    """With R_k = ∂R/∂β_k and W symmetric: Σ_ij W_ij (R_k)_ij, shape (d,), and R_k v, shape (d, n)."""
    theta = jnp.exp(LN10 * beta)
    if is_gaussian(corr):
        # (x_i - x_j)² = x_i² - 2 x_i x_j + x_j² turns both into matrix products. The diagonal adds
        # nothing but round-off, and centring keeps the cancellation small.
        d, x = len(X), X - 0.5
        A = jnp.where(jnp.eye(len(R), dtype=bool), 0.0, W * R)
        Ax = jnp.concatenate([x, jnp.ones_like(x[:1])]) @ A
        Rv = (jnp.concatenate([x, x * x, jnp.ones_like(x[:1])]) * v) @ R
        sums = 2 * jnp.sum(x * (x * Ax[-1] - Ax[:d]), axis=1)
        products = x * (x * Rv[-1] - 2 * Rv[:d]) + Rv[d:-1]
        return -LN10 * theta * sums, -LN10 * theta[:, None] * products

    def one_input(k: Array) -> tuple[Array, Array]:
        gap_k = gap(corr, X[k], X[k]) if kept_gaps is None else kept_gaps[k]
        R_k = R * _log_slope(corr, theta[k] * gap_k)
        return jnp.vdot(W, R_k), R_k @ v

    return lax.map(one_input, jnp.arange(len(X)))
