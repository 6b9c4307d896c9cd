"""The correlation in full: warped inputs, learnt distances between levels, and an additive term.

K = (R + Σ a_k r_k) / (1 + Σ a_k), where R is a family's product over the inputs and r_k is that
family along input k alone, with a β of its own. Without those extras K is the paper's R.
Points are columns, (d, n), and a categorical input holds its level's code.
"""

from functools import partial, reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.model import correlation
from gpjax_fit.model.correlation import LN10, Family, gap, log_slope, product
from gpjax_fit.model.parameters import ABSENT, ModelSpec, learnt_levels

Named = dict[str, Array]
Products = tuple[Array, Array]  # for a change dK: Σ_ij W_ij dK_ij, and dK v

LEVELS_APART = 0.5  # their root mean square distance, on the scale of the unit cube
PLACE_CURVATURE = "place_curvature"  # among the products, where there are places: see `_place_curvature`
REACH = 0.1  # of the cube: the most that a warp adds to a point's distance beyond it
STRAIGHT = 1e-6  # a rate this small is replaced by its series, where the closed form is 0 / 0


def warp(decades: Array, u: Array) -> Array:
    """log(1 + (10^decades - 1) u) / log 10^decades: a rising map of [0, 1] onto itself.

    It is the logarithm of an input that spans that many decades, the identity at 0, and the mirror
    image below 0. Beyond [0, 1] it goes on with the slope of its end, but a steep end soon eases to the
    slope 1: a point just outside would otherwise land as far from the runs as the cube is wide.
    """
    rate = LN10 * decades
    straight, inside = jnp.abs(rate) < STRAIGHT, jnp.where(u < 0, 0.0, jnp.where(u > 1, 1.0, u))
    safe = jnp.where(straight, 1.0, rate)
    rise = jnp.expm1(safe)
    slope, beyond = rise / (1 + rise * inside) / safe, u - inside
    gained = (slope - 1) * beyond
    bent = jnp.log1p(rise * inside) / safe + beyond + gained / (1 + (slope > 1) * jnp.abs(gained) / REACH)
    return jnp.where(straight, u + rate / 2 * (inside * inside + u * (1 - 2 * inside)), bent)


def _squares(floor: Array, places: Array) -> Array:
    return jnp.exp(LN10 * floor) + jnp.sum((places[:, None] - places) ** 2, axis=2)


def _distances(squares: Array) -> Array:
    count = len(squares)
    apart = 1 - jnp.eye(count)
    return LEVELS_APART * apart * jnp.sqrt(squares * (count * (count - 1) / jnp.sum(apart * squares)))


def level_distances(floor: Array, places: Array) -> Array:
    """(L, L): each level has a place in a plane, and all are a further √10^floor apart."""
    return _distances(_squares(floor, places))


def _place_curvature(floor: Array, places: Array, pairs: Array) -> Array:
    """What the places add to the Hessian by being squared, where `pairs` is the slope in each distance.

    The information lacks it, and is 0 across a line of levels, where steps would then overshoot. It is the
    Laplacian of the slopes in the squares, with its eigenvalues made positive.
    """
    slopes = jax.grad(lambda squares: jnp.vdot(pairs + pairs.T, _distances(squares)))(_squares(floor, places))
    values, vectors = jnp.linalg.eigh(2 * (jnp.diag(slopes.sum(axis=1)) - slopes))
    return jnp.kron((vectors * jnp.abs(values)) @ vectors.T, jnp.eye(places.shape[1]))


def _geometry(spec: ModelSpec, named: Named, k: int) -> tuple[Array, Array]:
    learnt = learnt_levels(spec)
    first = sum(spec.levels[j] for j in learnt if j < k)
    return named["level_floor"][learnt.index(k)], named["level_places"][first : first + spec.levels[k]]


def one_hot(codes: Array, count: int) -> Array:
    """(count, n)"""
    return (jnp.abs(codes - jnp.arange(count)[:, None]) < 0.5).astype(float)


def _between_levels(spec: ModelSpec, named: Named, k: int, a: Array, b: Array) -> Array:
    if (count := spec.levels[k]) <= 2:
        return jnp.where(jnp.abs(a[:, None] - b) < 0.5, 0.0, LEVELS_APART)
    return one_hot(a, count).T @ level_distances(*_geometry(spec, named, k)) @ one_hot(b, count)


def _warped(spec: ModelSpec, named: Named, X: Array) -> Array:
    if not spec.warp:
        return X
    # The barrier keeps the logarithms out of the loops over pairs.
    return lax.optimization_barrier(warp(named["warp"][:, None], X))


def _gaps(spec: ModelSpec, corr: Family, named: Named, A: Array, B: Array) -> list[Array]:
    a, b = _warped(spec, named, A), _warped(spec, named, B)
    return [
        gap(corr, _between_levels(spec, named, k, A[k], B[k]) if count else a[k][:, None] - b[k])
        for k, count in enumerate(spec.levels)
    ]


def _has_additive(named: Named) -> Array:
    return jnp.max(named["additive_weight"]) > ABSENT


def _shares(named: Named) -> tuple[Array, Array]:
    """R's share of K, and each r_k's."""
    a = jnp.exp(LN10 * named["additive_weight"])
    return 1 / (1 + jnp.sum(a)), a / (1 + jnp.sum(a))


def parts(spec: ModelSpec, corr: Family, named: Named, A: Array, B: Array) -> tuple[Array, Array]:
    """K and R, between each column of A and each column of B."""
    if spec.plain_kernel:
        return (correlation.correlation(corr, named["beta"], A, B),) * 2
    R = correlation.from_gaps(corr, named["beta"], _gaps(spec, corr, named, A, B))
    if not spec.additive:
        return R, R

    def blended() -> Array:
        (joint, own), theta = _shares(named), jnp.exp(LN10 * named["additive_beta"])
        terms = [own[k] * product(corr, [theta[k] * g]) for k, g in enumerate(_gaps(spec, corr, named, A, B))]
        return reduce(add, terms, joint * R)

    return lax.cond(_has_additive(named), blended, lambda: R), R


def _products(dK: Array, W: Array, v: Array) -> Products:
    return jnp.vdot(W, dK), dK @ v


def _along_one_input(
    spec: ModelSpec, corr: Family, named: Named, R: Array, W: Array, v: Array, k: Any, h: Array
) -> tuple[dict[str, Products], Array]:
    """The products for input k's own parameters, and ∂K/∂h at its differences h."""
    g, by_h = jax.jvp(partial(gap, corr), (h,), (jnp.ones_like(h),))
    joint, own = _shares(named) if spec.additive else (1.0, None)
    theta = jnp.exp(LN10 * named["beta"][k])
    by_gap = R * (joint * theta * log_slope(corr, theta * g))
    found = {"beta": _products(LN10 * g * by_gap, W, v)}
    if own is not None:

        def own_term() -> tuple[Array, Products, Products]:
            theta, g = jnp.exp(LN10 * named["additive_beta"][k]), gap(corr, h)
            r = own[k] * product(corr, [theta * g])
            slope = r * (theta * log_slope(corr, theta * g))
            return by_gap + slope, _products(LN10 * r, W, v), _products(LN10 * g * slope, W, v)

        none = jnp.zeros(()), jnp.zeros_like(v)
        by_gap, found["additive_weight"], found["additive_beta"] = lax.cond(
            _has_additive(named), own_term, lambda: (by_gap, none, none)
        )
    return found, by_gap * by_h


def _by_levels(spec: ModelSpec, named: Named, k: int, codes: Array, by_h: Array, W: Array, v: Array) -> Any:
    """The products for input k's floor and for its places, and the places' own curvature."""
    E = one_hot(codes, spec.levels[k])
    pairs, pushes = E @ (W * by_h) @ E.T, by_h @ (E * v).T

    def products(table: Array) -> Products:
        moves = table.reshape(len(E), len(E), -1)
        return jnp.tensordot(pairs, moves, 2), jnp.einsum("ilq,il->qi", moves[codes.astype(int)], pushes)

    geometry = _geometry(spec, named, k)
    return *map(products, jax.jacfwd(level_distances, (0, 1))(*geometry)), _place_curvature(*geometry, pairs)


def derivative_products(
    spec: ModelSpec, corr: Family, named: Named, X: Array, K: Array, R: Array, W: Array, v: Array
) -> dict[str, Products]:
    """For each parameter of each of the kernel's blocks: Σ_ij W_ij dK_ij, and dK v. W is symmetric."""
    along = partial(_along_one_input, spec, corr, named, R, W, v)
    x = shift = X
    if spec.warp:
        x, shift = jax.jvp(lambda w: warp(w[:, None], X), (named["warp"],), (jnp.ones(len(X)),))

    def numeric(k: Array) -> dict[str, Products]:
        found, by_h = along(k, x[k][:, None] - x[k])
        if spec.warp:  # by_h is antisymmetric, and h_ij moves by shift_i - shift_j
            own, others = jnp.stack([v, shift[k] * v]) @ by_h.T
            found["warp"] = 2 * shift[k] @ jnp.sum(W * by_h, axis=1), shift[k] * own - others
        return found

    numbers = np.flatnonzero(np.array(spec.levels) == 0)
    groups, geometry = [lax.map(numeric, jnp.asarray(numbers))] if len(numbers) else [], []
    curvatures = []
    for k in (categories := np.flatnonzero(spec.levels)).tolist():
        found, by_h = along(k, _between_levels(spec, named, k, X[k], X[k]))
        if spec.warp:
            found["warp"] = jnp.zeros(()), jnp.zeros_like(v)
        groups.append(jax.tree.map(lambda leaf: leaf[None], found))
        if k in learnt_levels(spec):
            *by_block, curvature = _by_levels(spec, named, k, X[k], by_h, W, v)
            curvatures.append(curvature)
            geometry.append(dict(zip(("level_floor", "level_places"), by_block, strict=True)))

    order = np.argsort(np.append(numbers, categories))
    found = groups[0] if len(groups) == 1 else jax.tree.map(lambda *g: jnp.concatenate(g)[order], *groups)
    if geometry:
        found |= jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *geometry)
        found[PLACE_CURVATURE] = jax.scipy.linalg.block_diag(*curvatures), jnp.zeros_like(v)
    if spec.additive:  # a larger a_k also lowers every other share
        own, (total, push), (sums, moves) = (
            LN10 * _shares(named)[1],
            _products(K, W, v),
            found["additive_weight"],
        )
        found["additive_weight"] = sums - own * total, moves - jnp.outer(own, push)
    return found
