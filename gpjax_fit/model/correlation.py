"""The correlation families' formulas, and their derivative in β. Points are columns: X is (d, n).

A function that takes `xp` runs on NumPy as well as on `jax.numpy`.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from operator import add, mul
from types import ModuleType
from typing import Any, NamedTuple, TypeGuard

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.model import matern
from gpjax_fit.model.families import Correlation, Matern

LN10 = math.log(10.0)
# exp(-z) is 0 in float64 from here on, so a larger z changes nothing but could overflow z^ν.
FAR = 750.0
# Beyond this ν the closed form's polynomial is long, and the correlation need not be negligible at `FAR`.
HIGHEST_CLOSED_FORM = 100
SHORTEST = 1e-9  # a Matérn of very low order decays within less, but β would then be beyond its limit


class AnyFamily(NamedTuple):
    """The Gaussian or a Matérn up to ν = 5/2, as numbers, so that one compiled program serves them all.

    An input's factor is (1 + first z + second z²) exp(-z), with z = θ (square h² + linear |h|).
    """

    square: Any
    linear: Any
    first: Any
    second: Any


Family = Correlation | AnyFamily


def as_numbers(corr: Correlation) -> np.ndarray:
    """Return the fields of the `AnyFamily` that equals `corr`: the Gaussian, or ν = 1/2, 3/2 or 5/2."""
    if not isinstance(corr, Matern):
        return np.array([1.0, 0.0, 0.0, 0.0])
    return np.array([0.0, 2 * math.sqrt(corr.nu), *[*matern_polynomial(corr.nu), 0.0, 0.0][1:3]])


def is_gaussian(corr: Family) -> bool:
    return not isinstance(corr, Matern | AnyFamily) and corr.power == 2


def is_tabulated(corr: Family) -> TypeGuard[Matern]:
    """Whether the family is a Matérn that `model.matern` tabulates, for want of a usable closed form."""
    return isinstance(corr, Matern) and (corr.nu % 1 != 0.5 or corr.nu > HIGHEST_CLOSED_FORM)


def has_costly_gaps(corr: Correlation) -> bool:
    """Whether `gap` takes a fractional power, which is worth keeping between evaluations."""
    return not isinstance(corr, Matern) and corr.power not in (1, 2)


def per_input(function: Callable[..., Any], *arrays: Any, xp: ModuleType) -> Any:
    """Apply an elementwise function to arrays whose first axis is the inputs.

    NumPy takes all inputs in one call. JAX gets a list, which fuses into whatever consumes it, so that no
    array holds every pair of points for every input.
    """
    return function(*arrays) if xp is np else [function(*parts) for parts in zip(*arrays, strict=True)]


def sum_of(terms: Any) -> Any:
    """Add up what `per_input` gave."""
    return reduce(add, terms) if isinstance(terms, list) else np.add.reduce(terms)


def _product_of(terms: Any) -> Any:
    return reduce(mul, terms) if isinstance(terms, list) else np.multiply.reduce(terms)


def gap(corr: Family, h: Any, xp: ModuleType = jnp) -> Any:
    """Return the term that θ_k multiplies at the difference h: |h|^power, or 2√ν |h| for the Matérn."""
    if is_gaussian(corr):
        return h * h
    # At h = 0 the kinked Matérn takes the slope 0, and the smooth ones keep their curvature.
    if isinstance(corr, AnyFamily):
        return h * (corr.square * h + corr.linear * xp.where(h == 0, corr.first, xp.sign(h)))
    if xp is np:  # nothing differentiates it
        return 2 * math.sqrt(corr.nu) * np.abs(h) if isinstance(corr, Matern) else np.abs(h) ** corr.power
    if isinstance(corr, Matern):
        return 2 * math.sqrt(corr.nu) * (h * jnp.sign(h) if corr.nu < 1 else jnp.where(h < 0, -h, h))
    if corr.power == 1:
        return h * jnp.sign(h)
    # The inner `where` keeps the derivative at h = 0 finite.
    return jnp.where(h == 0, 0.0, jnp.exp(corr.power * jnp.log(jnp.where(h == 0, 1.0, jnp.abs(h)))))


def gap_slope(corr: Correlation, h: Any, xp: ModuleType = jnp) -> Any:
    """Return the derivative of `gap` in h. It is taken as 0 where the gap has a kink."""
    if isinstance(corr, Matern):
        return 2 * math.sqrt(corr.nu) * xp.sign(h)
    return 2 * h if corr.power == 2 else corr.power * gap(corr, h, xp) / xp.where(h == 0, 1.0, h)


def gaps(corr: Family, A: Array, B: Array) -> list[Array]:
    """Return a list of one `gap` for each input. A list fuses into its consumer, with no (d, n, m) array."""
    return [gap(corr, a[:, None] - b) for a, b in zip(A, B, strict=True)]


@cache
def matern_polynomial(nu: float) -> np.ndarray:
    """Return the coefficients, lowest first, of the P with z^ν K_ν(z) / (Γ(ν) 2^(ν-1)) = P(z) exp(-z)."""
    m = int(nu)
    return np.cumprod([1.0] + [2 * (m - j) / ((2 * m - j) * (j + 1)) for j in range(m)])


def matern_distance(corr: Matern, decay: Any) -> Any:
    """Return roughly the θ|h| at which one input's factor has fallen to exp(-decay)."""
    if is_tabulated(corr):
        return np.maximum(matern.z_at_decay(corr.nu, decay) / (2 * math.sqrt(corr.nu)), SHORTEST)
    # The decay is z for ν = 1/2. Otherwise it is z²/(4ν - 4) for small z and tends to z for large z;
    # the hyperbola with those two limits has this inverse.
    return np.sqrt(decay * (decay + max(4 * corr.nu - 4, 0.0)) / (4 * corr.nu))


def _polynomial(corr: Family) -> list[Any]:
    """Return the coefficients, lowest first, of the P for which an input's factor is P(z) exp(-z)."""
    if isinstance(corr, AnyFamily):
        return [1.0, corr.first, corr.second]
    return matern_polynomial(corr.nu).tolist() if isinstance(corr, Matern) else []


def _horner(coefficients: list[Any], z: Any) -> Any:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * z
        total += coefficient
    return total


def factor(corr: Family, z: Any, xp: ModuleType = jnp) -> Any:
    """Return one input's correlation, given z = θ · gap."""
    if is_tabulated(corr):
        return xp.exp(-matern.decay(corr.nu, z, xp))
    if not (P := _polynomial(corr)):
        return xp.exp(-z)
    z = xp.minimum(z, FAR)
    return _horner(P, z) * xp.exp(-z)


def product(corr: Family, z: Any, xp: ModuleType = jnp) -> Any:
    """Return the product of the inputs' factors, given z_k = θ_k · gap_k as `per_input` gives it."""
    if is_tabulated(corr):
        return xp.exp(-sum_of(per_input(partial(matern.decay, corr.nu, xp=xp), z, xp=xp)))
    if len(P := _polynomial(corr)) <= 1:
        return xp.exp(-sum_of(z))
    z = per_input(lambda z_k: xp.minimum(z_k, FAR), z, xp=xp)
    # Inputs share one exp, in groups small enough that the product of their P(z) cannot overflow.
    size = max(1, 100 // len(P))
    groups = [z[k : k + size] for k in range(0, len(z), size)]
    return _product_of(
        [_product_of(per_input(partial(_horner, P), part, xp=xp)) * xp.exp(-sum_of(part)) for part in groups]
    )


def from_gaps(corr: Family, beta: Array, pair_gaps: Sequence[Array] | Array) -> Array:
    """Compute R from the `gaps`. For the Gaussian, R_ij = Π_k exp(-10^β_k |x_ik - x_jk|²): equation (4)."""
    theta = jnp.exp(LN10 * beta)
    return product(corr, [theta[k] * pair_gaps[k] for k in range(len(beta))])


def correlation(corr: Family, beta: Array, A: Array, B: Array) -> Array:
    """Return the correlation of each column of A with each column of B."""
    if is_gaussian(corr):  # θ goes into the points, once each rather than once per pair
        stretch = jnp.exp(LN10 / 2 * beta)[:, None]
        A, B = lax.optimization_barrier((stretch * (A - 0.5), stretch * (B - 0.5)))
        return jnp.exp(-reduce(add, gaps(corr, A, B)))
    return from_gaps(corr, beta, gaps(corr, A, B))


def log_slope(corr: Family, z: Any, xp: ModuleType = jnp) -> Any:
    """Return the derivative in z of the logarithm of one input's factor."""
    if is_tabulated(corr):
        return -matern.slope(corr.nu, z, xp)
    if not (P := _polynomial(corr)):
        return -1.0
    derivative = [*(k * c for k, c in enumerate(P[1:], 1)), 0.0]
    z = xp.minimum(z, FAR)
    return _horner([a - b for a, b in zip(derivative, P, strict=True)], z) / _horner(P, z)


def derivative_products(
    corr: Family, beta: Array, X: Array, kept_gaps: Array | None, R: Array, W: Array, v: Array
) -> tuple[Array, Array]:
    """Return Σ_ij W_ij (R_k)_ij, shape (d,), and R_k v, shape (d, n), for R_k = ∂R/∂β_k and symmetric W."""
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
        z = theta[k] * (gap(corr, X[k][:, None] - X[k]) if kept_gaps is None else kept_gaps[k])
        R_k = R * (LN10 * z * log_slope(corr, z))
        return jnp.vdot(W, R_k), R_k @ v

    return lax.map(one_input, jnp.arange(len(X)))
