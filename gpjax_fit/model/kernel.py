"""The correlation in full: warped inputs, learnt distances between levels, and an additive term.

K = (R + Σ a_k r_k) / (1 + Σ a_k), where R is a family's product over the inputs and r_k is that
family along input k alone, with a β of its own. Without those extras K is the paper's R.
Points are columns, (d, n), and a categorical input holds its level's code.
A function that takes `xp` runs on NumPy as well as on `jax.numpy`.
"""

from collections.abc import Callable
from functools import partial
from operator import mul, sub
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.model.correlation import (
    LN10,
    Family,
    factor,
    gap,
    gap_slope,
    is_gaussian,
    log_slope,
    per_input,
    product,
    sum_of,
)
from gpjax_fit.model.parameters import ABSENT, ModelSpec, learnt_levels

Named = dict[str, Array]
Products = tuple[Array, Array]  # for a change dK: Σ_ij W_ij dK_ij, and dK v

LEVELS_APART = 0.5  # their root mean square distance, on the scale of the unit cube
PLACE_CURVATURE = "place_curvature"  # among the products, where there are places: see `_place_curvature`
REACH = 0.1  # of the cube: the most that a warp adds to a point's distance beyond its margin
MODERATE = 256.0  # Σ θ_k: below it, expanding a squared distance errs by under 1e-13
STRAIGHT = 1e-6  # a rate this small is replaced by its series, where the closed form is 0 / 0


def _on_the_curve(rate: Any, margin: Any, u: Any, xp: ModuleType) -> Any:
    """Clip u to where the warp with this rate lies within `margin` of [0, 1]."""
    low, high = (xp.expm1(rate * end) / xp.expm1(rate) for end in (-margin, 1 + margin))
    return xp.where(u < low, low, xp.where(u > high, high, u))


def warp(decades: Any, u: Any, xp: ModuleType = jnp, margin: Any = 0.0) -> Any:
    """Map [0, 1] onto itself by the rising curve log(1 + (10^decades - 1) u) / log 10^decades.

    It is the logarithm of an input that spans that many decades, the identity at 0, and the mirror
    image below 0. The formula holds until the result is `margin` beyond [0, 1]. From there the map goes on
    with the slope that it has, but a steep slope soon eases to 1: a point just outside would otherwise land
    far from the runs, or beyond the logarithm's pole.
    """
    rate = LN10 * decades
    if xp is np and not np.count_nonzero(u * u > u):
        # Within [0, 1] the other terms are 0, and with no derivative to take, a tiny rate serves for 0.
        rate = rate + 1e-100
        return np.log1p(np.expm1(rate) * u) / rate
    straight = xp.abs(rate) < STRAIGHT
    safe = xp.where(straight, 1.0, rate)
    rise = xp.expm1(safe)
    inside, near = _on_the_curve(safe, margin, u, xp), xp.clip(u, -margin, 1 + margin)
    slope, beyond = rise / (1 + rise * inside) / safe, u - inside
    gained = (slope - 1) * beyond
    bent = xp.log1p(rise * inside) / safe + beyond + gained / (1 + (slope > 1) * xp.abs(gained) / REACH)
    return xp.where(straight, u + rate / 2 * (near * near + u * (1 - 2 * near)), bent)


def warp_slope(decades: Any, u: Any, xp: ModuleType = jnp, margin: Any = 0.0) -> Any:
    """Return the derivative of `warp` in u."""
    rate = LN10 * decades
    straight = xp.abs(rate) < STRAIGHT
    safe = xp.where(straight, 1.0, rate)
    rise, inside = xp.expm1(safe), _on_the_curve(safe, margin, u, xp)
    slope = rise / (1 + rise * inside) / safe
    eased = 1 + (slope > 1) * xp.abs((slope - 1) * (u - inside)) / REACH
    level = 1 + rate / 2 * (1 - 2 * xp.clip(u, -margin, 1 + margin))
    return xp.where(straight, level, xp.where(eased > 1, 1 + (slope - 1) / eased**2, slope))


def _squares(floor: Any, places: Any, xp: ModuleType = jnp) -> Any:
    gaps = places[..., None, :] - places[..., None, :, :]
    return xp.exp(LN10 * floor)[..., None, None] + xp.sum(gaps**2, axis=-1)


def _distances(squares: Any, xp: ModuleType = jnp) -> Any:
    count = squares.shape[-1]
    apart = 1 - xp.eye(count)
    total = xp.sum(apart * squares, axis=(-2, -1), keepdims=True)
    return LEVELS_APART * apart * xp.sqrt(squares * (count * (count - 1) / total))


def level_distances(floor: Any, places: Any, xp: ModuleType = jnp) -> Any:
    """Return the distances between levels, (L, L).

    Each has a place in a plane, and 10^floor adds to squares.
    """
    return _distances(_squares(floor, places, xp), xp)


def _place_curvature(floor: Array, places: Array, pairs: Array) -> Array:
    """Return what the places add to the Hessian by being squared. `pairs` is the slope in each distance.

    The information lacks it, and is 0 across a line of levels, where steps would then overshoot. It is the
    Laplacian of the slopes in the squares, with its eigenvalues made positive.
    """
    slopes = jax.grad(lambda squares: jnp.vdot(pairs + pairs.T, _distances(squares)))(_squares(floor, places))
    values, vectors = jnp.linalg.eigh(2 * (jnp.diag(slopes.sum(axis=1)) - slopes))
    return jnp.kron((vectors * jnp.abs(values)) @ vectors.T, jnp.eye(places.shape[1]))


def _geometry(spec: ModelSpec, named: Named, k: int) -> tuple[Array, Array]:
    learnt = learnt_levels(spec)
    first = sum(spec.levels[j] for j in learnt if j < k)
    places = named["level_places"][..., first : first + spec.levels[k], :]
    return named["level_floor"][..., learnt.index(k)], places


def one_hot(codes: Any, count: int, xp: ModuleType = jnp) -> Any:
    """Encode codes, (n,) or (..., 1, n), as indicators of shape (..., count, n)."""
    return (xp.abs(codes - xp.arange(count)[:, None]) < 0.5).astype(float)


def _distance_table(spec: ModelSpec, named: Named, k: int, xp: ModuleType) -> Any:
    """Return the distances between input k's levels, or None for two levels, which have none to learn."""
    return level_distances(*_geometry(spec, named, k), xp) if spec.levels[k] > 2 else None


def _between_levels(table: Any, a: Any, b: Any, xp: ModuleType) -> Any:
    """Return the distances between a column of codes and a row of them."""
    if table is None:
        return xp.where(xp.abs(a - b) < 0.5, 0.0, LEVELS_APART)
    return one_hot(a.mT, table.shape[-1], xp).mT @ table @ one_hot(b, table.shape[-1], xp)


def _has_additive(named: Named) -> Array:
    return jnp.max(named["additive_weight"]) > ABSENT


def _shares(named: Named, xp: ModuleType = jnp) -> tuple[Any, Any]:
    """Return R's share of K, and each r_k's."""
    a = xp.exp(LN10 * named["additive_weight"])
    total = 1 + xp.sum(a, axis=-1)
    return 1 / total, a / total[..., None]


class Kernel(NamedTuple):
    """The parameters in the form that an evaluation uses. What a kernel lacks is None.

    Each array ends in two axes that broadcast against a matrix of correlations. An axis before those two
    stacks several kernels of one form, and an array with an entry for each input has the inputs first.
    """

    warp: Any
    warp_margin: Any
    stretch: Any  # √θ: the Gaussian's θ goes into the points, once each rather than once for each pair
    theta: Any  # None if there is a stretch
    tables: tuple[Any, ...]  # for each input: the distances between its levels
    joint_share: Any
    own_share: Any
    own_theta: Any
    expanded: Any = None  # True if `expanding` has chosen matrix products


def prepared(spec: ModelSpec, named: Named, xp: ModuleType = jnp) -> Kernel:
    """Make the kernel with these parameters, which may have a first axis that stacks several."""

    def by_input(values: Any) -> Any:
        return values.T[..., None, None]

    beta, stretched = named["beta"], bool(spec.corr and is_gaussian(spec.corr) and not any(spec.levels))
    additive: tuple[Any, ...] = None, None, None
    if spec.additive:
        joint, own = _shares(named, xp)
        own_beta = named["additive_beta"] - beta if stretched else named["additive_beta"]
        additive = joint[..., None, None], by_input(own), by_input(xp.exp(LN10 * own_beta))
    return Kernel(
        by_input(named["warp"] * (np.array(spec.levels) == 0)) if spec.warp else None,
        np.full((*beta.shape[:-1], 1, 1), spec.warp_margin) if spec.warp else None,
        by_input(xp.exp(LN10 / 2 * beta)) if stretched else None,
        None if stretched else by_input(xp.exp(LN10 * beta)),
        tuple(_distance_table(spec, named, k, xp) for k in range(spec.d)),
        *additive,
    )


def expanding(spec: ModelSpec, kernel: Kernel) -> Kernel:
    """Return a kernel that takes |a - b|² as |a|² - 2a·b + |b|², if it is a Gaussian with moderate θ.

    NumPy then works several times faster on many points. It loses a digit or two, which a search can spare.
    """
    plain = kernel.stretch is not None and not spec.additive
    return (
        kernel._replace(expanded=True)
        if plain and np.sum(kernel.stretch**2, axis=0).max() < MODERATE
        else kernel
    )


def _by_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    left = np.concatenate([2 * a, -sum_of(a * a)[None], np.ones(a[:1].shape)])
    right = np.concatenate([b, np.ones(b[:1].shape), -sum_of(b * b)[None]])
    exponents = left[..., 0].swapaxes(0, -2).mT @ right[..., 0, :].swapaxes(0, -2)
    return np.exp(exponents, out=exponents)  # type: ignore[no-any-return]


def placed(kernel: Kernel, U: Any, xp: ModuleType = jnp) -> Any:
    """Warp and stretch points, which are laid out as `between` takes them."""
    if kernel.warp is None and kernel.stretch is None:
        return U
    if kernel.warp is not None:
        U = warp(kernel.warp, U, xp, kernel.warp_margin)
    if kernel.stretch is not None:
        U = kernel.stretch * (U - 0.5)
    return U if xp is np else lax.optimization_barrier(U)  # keeps this work out of the loops over pairs


def _differences(spec: ModelSpec, kernel: Kernel, a: Any, b: Any, xp: ModuleType) -> Any:
    h = per_input(sub, a, b, xp=xp)
    if any(spec.levels):
        for k in np.flatnonzero(spec.levels).tolist():
            h[k] = _between_levels(kernel.tables[k], a[k], b[k], xp)
    return h


def _gaps(spec: ModelSpec, corr: Family, kernel: Kernel, a: Any, b: Any, xp: ModuleType) -> Any:
    return per_input(lambda h: gap(corr, h, xp), _differences(spec, kernel, a, b, xp), xp=xp)


def _scaled(kernel: Kernel, gaps: Any, xp: ModuleType) -> Any:
    return gaps if kernel.theta is None else per_input(mul, kernel.theta, gaps, xp=xp)


def _own_terms(corr: Family, kernel: Kernel, gaps: Any, xp: ModuleType) -> Any:
    def term(share: Any, theta: Any, g: Any) -> Any:
        return share * factor(corr, theta * g, xp)

    return per_input(term, kernel.own_share, kernel.own_theta, gaps, xp=xp)


def between(spec: ModelSpec, corr: Family, kernel: Kernel, a: Any, b: Any, xp: ModuleType = jnp) -> Any:
    """Compute K, (..., N, n), between `placed` points a, (d, ..., N, 1), and b, (d, ..., 1, n)."""
    if kernel.expanded:
        return _by_products(a, b)
    gaps = _gaps(spec, corr, kernel, a, b, xp)
    R = product(corr, _scaled(kernel, gaps, xp), xp)
    return kernel.joint_share * R + sum_of(_own_terms(corr, kernel, gaps, xp)) if spec.additive else R


def between_with_slopes(
    spec: ModelSpec, kernel: Kernel, U: Any, b: Any, xp: ModuleType = jnp
) -> tuple[Any, Callable[[Any], Any]]:
    """Return K between U, which is not yet placed, and b, and a function that gives its slopes in U.

    That function takes weights that broadcast against K, and gives Σ_j weights_ij ∂K_ij/∂U_ki, shaped as U
    is.
    """
    corr = spec.family
    a, rate = placed(kernel, U, xp), (np.array(spec.levels) == 0).reshape(-1, *[1] * (U.ndim - 1))
    rate = rate if kernel.warp is None else rate * warp_slope(kernel.warp, U, xp, kernel.warp_margin)
    rate = rate if kernel.stretch is None else rate * kernel.stretch
    if kernel.expanded:
        K = _by_products(a, b)

        def by_products(weights: Any) -> Any:
            pulls = K * weights
            toward = (b[..., 0, :].swapaxes(0, -2) @ pulls.mT).swapaxes(0, -2)[..., None]
            return 2 * rate * (toward - a * pulls.sum(axis=-1, keepdims=True))

        return K, by_products
    h = _differences(spec, kernel, a, b, xp)
    gaps = per_input(lambda h_k: gap(corr, h_k, xp), h, xp=xp)
    K = product(corr, z := _scaled(kernel, gaps, xp), xp)
    K = kernel.joint_share * K if spec.additive else K
    by_gap = _scaled(kernel, per_input(lambda z_k: K * log_slope(corr, z_k, xp), z, xp=xp), xp)
    if spec.additive:
        own = _own_terms(corr, kernel, gaps, xp)

        def with_own(joint: Any, term: Any, theta: Any, g: Any) -> Any:
            return joint + term * (theta * log_slope(corr, theta * g, xp))

        K, by_gap = K + sum_of(own), per_input(with_own, by_gap, own, kernel.own_theta, gaps, xp=xp)
    by_h = per_input(lambda slope, h_k: slope * gap_slope(corr, h_k, xp), by_gap, h, xp=xp)

    def slopes(weights: Any) -> Any:
        return rate * xp.asarray(per_input(lambda slope: xp.vecdot(slope, weights), by_h, xp=xp))[..., None]

    return K, slopes


def parts(spec: ModelSpec, corr: Family, named: Named, A: Array, B: Array) -> tuple[Array, Array]:
    """Return K and R between each column of A and each column of B. An absent additive term costs nothing."""
    kernel = prepared(spec, named)
    a, b = placed(kernel, A[:, :, None]), placed(kernel, B[:, None])
    R = product(corr, _scaled(kernel, _gaps(spec, corr, kernel, a, b, jnp), jnp))
    if not spec.additive:
        return R, R

    def blended() -> Array:
        own = _own_terms(corr, kernel, _gaps(spec, corr, kernel, a, b, jnp), jnp)
        return sum_of([kernel.joint_share * R, *own])

    return lax.cond(_has_additive(named), blended, lambda: R), R


def _products(dK: Array, W: Array, v: Array) -> Products:
    return jnp.vdot(W, dK), dK @ v


def _along_one_input(
    spec: ModelSpec, corr: Family, named: Named, R: Array, W: Array, v: Array, k: Any, h: Array
) -> tuple[dict[str, Products], Array]:
    """Return the `Products` for input k's own parameters, and ∂K/∂h at its differences h."""
    g, by_h = jax.jvp(partial(gap, corr), (h,), (jnp.ones_like(h),))
    joint, own = _shares(named) if spec.additive else (1.0, None)
    theta = jnp.exp(LN10 * named["beta"][k])
    by_gap = R * (joint * theta * log_slope(corr, theta * g))
    found = {"beta": _products(LN10 * g * by_gap, W, v)}
    if own is not None:

        def own_term() -> tuple[Array, Products, Products]:
            theta, g = jnp.exp(LN10 * named["additive_beta"][k]), gap(corr, h)
            r = own[k] * factor(corr, theta * g)
            slope = r * (theta * log_slope(corr, theta * g))
            return by_gap + slope, _products(LN10 * r, W, v), _products(LN10 * g * slope, W, v)

        none = jnp.zeros(()), jnp.zeros_like(v)
        by_gap, found["additive_weight"], found["additive_beta"] = lax.cond(
            _has_additive(named), own_term, lambda: (by_gap, none, none)
        )
    return found, by_gap * by_h


def _by_levels(spec: ModelSpec, named: Named, k: int, codes: Array, by_h: Array, W: Array, v: Array) -> Any:
    """Return the `Products` for input k's floor and for its places, and the places' own curvature."""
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
    """Return Σ_ij W_ij dK_ij and dK v for each parameter of each of the kernel's blocks. W is symmetric."""
    along = partial(_along_one_input, spec, corr, named, R, W, v)
    x = shift = X
    if spec.warp:
        x, shift = jax.jvp(
            lambda w: warp(w[:, None], X, jnp, spec.warp_margin), (named["warp"],), (jnp.ones(len(X)),)
        )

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
        found, by_h = along(
            k, _between_levels(_distance_table(spec, named, k, jnp), X[k][:, None], X[k][None], jnp)
        )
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
