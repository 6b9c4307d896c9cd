"""The curve from the model's scale back to the output's, and what it makes of a normal distribution.

Each function takes NumPy or `jax.numpy` as `xp`.
"""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

# Gauss-Hermite quadrature. It gives a lognormal's variance to 1e-9 up to a deviation of 2 in log y.
NODES, _weights = np.polynomial.hermite_e.hermegauss(32)
WEIGHTS = _weights / _weights.sum()
# The orthonormal Hermite polynomials from degree 1, at the nodes, times the weights.
_norms = np.sqrt([float(math.factorial(k)) for k in range(len(NODES))])
HERMITE = (np.polynomial.hermite_e.hermevander(NODES, len(NODES) - 1) / _norms * WEIGHTS[:, None])[:, 1:]
LOG_RANGE = 300.0  # on log |y / scale|, so that neither it nor its square overflows or becomes 0
SERIES = 1e-5  # below this rate, (e^(rate t) - 1) / rate is summed as a series
LEAST_POWER = 1e-100  # it stands for 0: expm1 and log1p keep every digit, and nothing is divided by 0
SMALLEST_DEVIATION = 1e-7  # on the model's scale: a slope in the variance is taken across at least this


def box_cox(t: Any, rate: Any, xp: ModuleType = np) -> Any:
    """Return (e^(rate t) - 1) / rate: Box and Cox's transform of e^t, with the power `rate`."""
    small = xp.abs(rate) < SERIES
    safe = xp.where(small, 1.0, rate)
    return xp.where(small, t + rate * t * t / 2 * (1 + rate * t / 3), xp.expm1(safe * t) / safe)


class OutputCurve(NamedTuple):
    """The rising curve y = shift + scale · g(t), from the model's standardised output t to the user's y.

    If `bend` is 0, g(t) is t. Otherwise g is Box and Cox's inverse of s = bend · t, with this `power`.
    Where log g is below `floor`, g falls exponentially, so that it stays positive; above `ceiling` it
    goes on straight, so that a wide distribution cannot blow up. A negative output has a negative
    scale and bend.
    """

    shift: Any
    scale: Any
    bend: Any = 0.0
    power: Any = 0.0
    floor: Any = -LOG_RANGE
    ceiling: Any = LOG_RANGE

    def _bent(self, t: Any, xp: ModuleType) -> tuple[Any, Any, Any]:
        """Return (a, b, c) such that g(t) = a · b, and its slope in s is a / c."""
        s, power = self.bend * t, xp.maximum(self.power, LEAST_POWER)
        low, high = xp.expm1(power * self.floor) / power, xp.expm1(power * self.ceiling) / power
        inside = xp.minimum(xp.maximum(s, low), high)
        rise = xp.maximum(power * inside, 1e-16 - 1)
        base = 1 + rise
        if xp is np and not np.count_nonzero(inside != s):  # the same, less the terms that are 0
            return np.exp(np.log1p(rise) / power), 1.0, base
        beyond = (s - inside) / base
        under = xp.minimum(beyond, 0.0)
        return xp.exp(xp.maximum(xp.log1p(rise) / power + under, -LOG_RANGE)), 1 + (beyond - under), base

    def standardised(self, t: Any, xp: ModuleType = np) -> tuple[Any, Any]:
        """Return g(t) and its slope."""
        g, straight, base = self._bent(t, xp)
        return xp.where(self.bend == 0, t, g * straight), xp.where(self.bend == 0, 1.0, self.bend * g / base)

    def to_user(self, t: Any, xp: ModuleType = np) -> Any:
        g, straight, _ = self._bent(t, xp)
        return self.shift + self.scale * xp.where(self.bend == 0, t, g * straight)

    def to_model(self, y: Any, xp: ModuleType = np) -> Any:
        """Invert `to_user`. A y of the wrong sign maps as far out as any y can."""
        g, power = (y - self.shift) / self.scale, self.power
        log_g = xp.log(xp.maximum(g, math.exp(-LOG_RANGE)))
        inside = xp.clip(log_g, self.floor, self.ceiling)
        beyond = xp.where(log_g > inside, xp.expm1(log_g - inside), log_g - inside)
        s = box_cox(inside, power, xp) + beyond * xp.exp(power * inside)
        return xp.where(self.bend == 0, g, s / xp.where(self.bend == 0, 1.0, self.bend))

    def _at_nodes(self, mean: Any, deviation: Any, xp: ModuleType) -> tuple[Any, Any]:
        return self.standardised(mean[..., None] + deviation[..., None] * NODES, xp)

    def moments(self, mean: Any, variance: Any, xp: ModuleType = np) -> tuple[Any, Any]:
        """Return the mean and variance of g(t), for a normal t and a curve that bends."""
        g, straight, _ = self._bent(mean[..., None] + xp.sqrt(variance + 1e-300)[..., None] * NODES, xp)
        g = g * straight
        centre = g @ WEIGHTS
        return centre, (g - centre[..., None]) ** 2 @ WEIGHTS

    def moment_slopes(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the derivatives of both `moments` in the mean and in the variance of t: (2, 2, N)."""
        deviation = np.maximum(np.sqrt(variance), SMALLEST_DEVIATION)
        g, slope = self._at_nodes(mean, deviation, np)
        pulls = slope, 2 * (g - (g @ WEIGHTS)[:, None]) * slope
        return np.array([[pull @ WEIGHTS, pull @ (WEIGHTS * NODES) / (2 * deviation)] for pull in pulls])

    def covariance(self, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Return the covariance of g(t) for a normal vector t, by Mehler's series in the correlations."""
        deviation = np.sqrt(np.diag(covariance))
        g = self._at_nodes(mean, deviation, np)[0]
        terms = (g - (g @ WEIGHTS)[:, None]) @ HERMITE
        safe = np.where(deviation > 0, deviation, 1.0)
        rho, total = (covariance / safe / safe[:, None]).clip(-1, 1), np.zeros_like(covariance)
        for term in terms.T[::-1]:
            total += np.outer(term, term)
            total *= rho
        return total
