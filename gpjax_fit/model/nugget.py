"""δ_lb, the smallest nugget that keeps R's condition number at or below `cap` = e^a.

`by_eigh` is the definition. `by_brackets` gives the same number from a few Cholesky factorisations,
which suits a CPU: it encloses each extreme eigenvalue between proven bounds.

δ_lb changes with β, so the deviance's gradient includes its derivative, and the deviance has a kink where
δ_lb switches on. Raising a θ_k of a Gaussian or a power exponential cannot worsen R's condition number. A
screen therefore skips even `is_zero` for a candidate that lies above, in every β_k, one whose δ_lb is 0.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.model.linalg import cholesky, solve

# The brackets close to this fraction of λmax/e^a, the smallest eigenvalue of R + δI. Each puts an
# error of at most n times as much in the deviance; the Rayleigh quotient that is returned lies much
# nearer still, since its error is the square of its vector's.
BRACKET = 1e-5
# A factorisation cannot tell eigenvalues apart that differ by less than this fraction of λmax.
ROUND_OFF = 2 * float(np.finfo(float).eps)
POWER_STEPS = 300  # about the cost of the `eigh` that takes over after them
INVERSE_STEPS = 3  # per factorisation; they cost about as much as it does
BRACKET_STEPS = 60  # at least every other step halves the bracket, so this is never reached


class Nugget(NamedTuple):
    """δ_lb, and what its derivative needs: dδ = (top' dR top - e^a bottom' dR bottom) / (e^a - 1)."""

    delta: Array
    top: Array
    bottom: Array


def lower_bound(largest: Array, smallest: Array, cap: Array | float) -> Array:
    """Return δ_lb by the paper's equation (2), rearranged so that it does not divide by λmin."""
    excess = largest - cap * jnp.where(smallest > 0, smallest, 0.0)
    return jnp.where(excess <= 0, 0.0, excess) / (cap - 1)


def _nugget(largest: Array, top: Array, smallest: Array, bottom: Array, cap: Array) -> Nugget:
    delta = lower_bound(largest, smallest, cap)
    return Nugget(delta, jnp.where(delta > 0, top, 0.0), jnp.where((delta > 0) & (smallest > 0), bottom, 0.0))


def by_eigh(R: Array, cap: Array) -> Nugget:
    values, vectors = jnp.linalg.eigh(R, symmetrize_input=False)
    return _nugget(values[-1], vectors[:, -1], values[0], vectors[:, 0], cap)


def _largest(R: Array, row_sums: Array) -> tuple[Array, Array]:
    """Find λmax and its vector by power iteration.

    R has no negative entry, so for any positive v, v'Rv / v'v ≤ λmax ≤ max (Rv)_i / v_i (Collatz).
    """

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, v, _, _ = state
        Rv = R @ v
        low, high = (v @ Rv) / (v @ v), jnp.max(Rv / v)
        return count + 1, jnp.maximum(Rv / high, 1e-100), low, high > low * (1 + BRACKET)

    off_diagonal = jnp.maximum(row_sums - 1, 1e-100)  # a start with next to nothing on the padding
    start: tuple[Array, ...] = (jnp.int32(0), off_diagonal, jnp.zeros(()), jnp.array(True))
    _, v, value, still_open = lax.while_loop(lambda s: s[3] & (s[0] < POWER_STEPS), step, start)

    def dense() -> tuple[Array, Array]:
        values, vectors = jnp.linalg.eigh(R.T, symmetrize_input=False)
        return values[-1], vectors[:, -1]

    return lax.cond(still_open, dense, lambda: (value, v * lax.rsqrt(v @ v)))


class _Bracket(NamedTuple):
    steps: Array
    low: Array
    high: Array
    shift: Array
    vector: Array


def _smallest(R: Array, ceiling: Array, width: Array) -> tuple[Array, Array]:
    """Find λmin, which is known to lie below `ceiling`, to within `width`, and its vector.

    If R - sI has a Cholesky factor then λmin > s, and inverse steps with that factor give a Rayleigh
    quotient, which is at least λmin. If it has none then λmin ≤ s.
    """

    def step(b: _Bracket) -> _Bracket:
        # The factor is kept flat, or XLA transposes it on its way into the loop and again on its way to
        # LAPACK.
        columns = cholesky(R, -b.shift).T.ravel()
        failed = jnp.isnan(columns[0])

        def inverse_step(_: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
            v, value, _ = state
            w = solve(columns.reshape(R.shape).T, v[None])[0]
            along, norm = jnp.stack([v, w]) @ w
            return w * lax.rsqrt(norm), along / norm, value - along / norm

        start: tuple[Array, ...] = (b.vector, b.high - b.shift, jnp.zeros(()))
        v, value, progress = lax.fori_loop(0, jnp.where(failed, 0, INVERSE_STEPS), inverse_step, start)
        low = jnp.where(failed, b.low, b.shift)
        high = jnp.where(failed, b.shift, jnp.minimum(b.shift + value, b.high))
        # Aim just under where the quotients are heading, and at least halfway up.
        aim = jnp.where(failed, 0.0, high - jnp.maximum(4 * progress, 0.9 * width))
        return _Bracket(b.steps + 1, low, high, jnp.maximum(aim, (low + high) / 2), v)

    def is_open(b: _Bracket) -> Array:
        return (b.steps == 0) | ((b.high - b.low > width) & (b.steps < BRACKET_STEPS))

    generic = np.random.default_rng(0).standard_normal(len(R))  # orthogonal to no eigenvector
    zero = jnp.zeros(())
    end = lax.while_loop(is_open, step, _Bracket(jnp.int32(0), zero, ceiling, zero, jnp.asarray(generic)))
    return end.high, end.vector


def is_zero(R: Array, cap: Array | float) -> Array:
    """Test cheaply whether δ_lb is 0, for R with no negative entry. True is certain, and False is not.

    The largest row sum u is at least λmax, and R - (u/e^a) I has a Cholesky factor only if λmin > u/e^a.
    """
    return ~jnp.isnan(cholesky(R, -jnp.max(R @ jnp.ones(len(R))) / cap)[0, 0])


def by_brackets(R: Array, cap: Array, known_zero: Array | None = None) -> Nugget:
    def active() -> Nugget:
        row_sums = R @ jnp.ones(len(R))
        bound = jnp.max(row_sums)  # at least λmax
        width = bound * jnp.maximum(BRACKET / cap, ROUND_OFF)
        return _nugget(*_largest(R, row_sums), *_smallest(R, bound / cap, width), cap)

    def zero() -> Nugget:
        return Nugget(jnp.zeros(()), jnp.zeros(len(R)), jnp.zeros(len(R)))

    skip = (
        is_zero(R, cap) if known_zero is None else lax.cond(known_zero, lambda: True, lambda: is_zero(R, cap))
    )
    return lax.cond(skip, zero, active)
