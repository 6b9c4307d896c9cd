"""The Matérn correlation M(z) = z^ν K_ν(z) / (Γ(ν) 2^(ν-1)) at orders that have no closed form.

JAX has no K_ν, and a series or a quadrature for each pair of runs would be slow. But ν is fixed for a fit,
so the decay -log M is tabulated once, as a piecewise polynomial. Its slope is K_(ν-1)(z) / K_ν(z),
which involves no cancellation. The table interpolates that slope and integrates it, so the decay
keeps its relative accuracy where M is close to 1, and the slope is exactly the decay's.

The pieces are of equal width in w = √(1 + log(far / z)). M is smooth in log z, in spite of its term in
z^(2ν), and the root widens the pieces where z is tiny and little changes.
"""

import math
from functools import lru_cache, partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, polynomial

UNDERFLOW = 750.0  # exp(-decay) is 0 in float64 from here on
SMALLEST = 1e-300  # SciPy's K_ν overflows a little below it
# With this many pieces to a unit of w, and nodes to a piece, interpolating errs no more than rounding does.
PIECES, NODES = 64, 8
# Steps of the recurrence in the order. They shrink an error in its start by 1e-25 or more, for z up to `far`.
STEPS = 300


class MaternTable(NamedTuple):
    """The decay, tabulated from z = `near`, below which it is as good as 0, to `far`, beyond which M is 0."""

    near: float
    far: float
    coefficients: np.ndarray  # (NODES + 1, pieces), lowest first, in the offset from a piece's middle
    derivative: np.ndarray  # (NODES, pieces), likewise


def _bessel_ratio(nu: float, z: np.ndarray) -> np.ndarray:
    """Return K_(ν-1)(z) / K_ν(z).

    K_ν may overflow, so the ratio is carried up from a lower order by K_(ν+1) = K_(ν-1) + 2ν K_ν / z.
    """
    from scipy.special import kve

    steps = min(math.ceil(nu) - 1, STEPS)
    order = nu - steps
    ratio = kve(order - 1, z) / kve(order, z) if order <= 1 else z / (order + np.hypot(order, z))
    for step in range(steps):
        ratio = z / (z * ratio + 2 * (order + step))
    return ratio


def _z_at(far: float, position: np.ndarray) -> np.ndarray:
    """Return the z that lies this many pieces below `far`."""
    return far * np.exp(1 - (1 + position / PIECES) ** 2)


@lru_cache(maxsize=64)
def _table(nu: float) -> MaternTable:
    from scipy.special import kve

    # The slope is at least z / (2ν + z), so the decay is at least z² / (4ν + 2z).
    far = UNDERFLOW + math.sqrt(UNDERFLOW) * math.sqrt(UNDERFLOW + 4 * nu)
    # Near 0 the decay goes as z^(2 min(ν, 1)), so here it is about 1e-60, unless floats end first.
    near = max(1e-30 ** (1 / min(nu, 1)), SMALLEST)
    count = int(PIECES * (math.sqrt(1 + math.log(far / near)) - 1)) + 1

    offsets = chebyshev.chebpts1(NODES) / 2
    position = np.arange(count) + 0.5 + offsets[:, None]
    z = _z_at(far, position)
    slopes = _bessel_ratio(nu, z) * z * (-2 * (1 + position / PIECES) / PIECES)  # in the position
    derivative = np.linalg.solve(polynomial.polyvander(offsets, NODES - 1), slopes)
    coefficients = polynomial.polyint(derivative)

    # The constants of integration: the decay beneath the last piece, and then each piece's rise in turn.
    end = _z_at(far, np.array(count))
    beneath = -math.log(2 * (end / 2) ** nu * kve(nu, end) / math.gamma(nu)) if near == SMALLEST else 0.0
    top, bottom = polynomial.polyvander(np.array([-0.5, 0.5]), NODES) @ coefficients
    at_bottom = np.cumsum(np.append(beneath, (top - bottom)[:0:-1]))[::-1]
    coefficients[0] = at_bottom - bottom
    return MaternTable(near, far, coefficients, derivative)


def _located(table: MaternTable, z: Any, xp: ModuleType) -> tuple[Any, Any, Any, Any]:
    """Return z brought within the table, its w, its piece, and its offset from that piece's middle."""
    z = xp.where((z > table.near) & (z < table.far), z, table.far)
    w = xp.sqrt(1 + xp.log(table.far / z))
    position = PIECES * (w - 1)
    piece = position.astype(np.int32)
    return z, w, piece, position - piece - 0.5


def _evaluated(coefficients: np.ndarray, piece: Any, offset: Any, xp: ModuleType) -> Any:
    total = xp.take(coefficients[-1], piece, mode="clip")
    for row in coefficients[-2::-1]:
        total = total * offset + xp.take(row, piece, mode="clip")
    return total


def _curvature_at_zero(nu: float) -> float:
    """Return the decay's second derivative at 0. Up to ν = 1 it has none, and 0 is taken."""
    return 1 / (2 * nu - 2) if nu > 1 else 0.0


def slope(nu: float, z: Any, xp: ModuleType = jnp) -> Any:
    """Return the derivative of `decay` in z.

    It is taken as 0 at z = 0, where M has a cusp if ν is below 1/2.
    """
    table = _table(nu)
    within, w, piece, offset = _located(table, z, xp)
    by_position = _evaluated(table.derivative, piece, offset, xp)
    tabulated = by_position * (-PIECES / 2) / w / within
    return xp.where(z > table.near, tabulated, _curvature_at_zero(nu) * xp.minimum(z, 1.0))


def _decay(nu: float, z: Any, xp: ModuleType) -> Any:
    table = _table(nu)
    _, _, piece, offset = _located(table, z, xp)
    return xp.where(z > table.near, _evaluated(table.coefficients, piece, offset, xp), 0 * xp.minimum(z, 1.0))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _traced_decay(nu: float, z: Any) -> Any:
    return _decay(nu, z, jnp)


# Reverse mode then keeps one array for each input, and not every step of the polynomial.
_traced_decay.defjvp(lambda nu, z, dz: (_traced_decay(nu, z[0]), slope(nu, z[0]) * dz[0]))


def decay(nu: float, z: Any, xp: ModuleType = jnp) -> Any:
    """Return -log M(z), for z ≥ 0. NaN stays NaN."""
    return _decay(nu, z, np) if xp is np else _traced_decay(nu, z)


def z_at_decay(nu: float, wanted: Any) -> Any:
    """Return the z at which the decay is as `wanted`, to about two digits."""
    table = _table(nu)
    middles = _z_at(table.far, np.arange(table.coefficients.shape[1]) + 0.5)
    return np.interp(wanted, table.coefficients[0, ::-1], middles[::-1])
