"""The criteria that score a run from one output's predictive distribution at its point.

The distribution is a mixture. Each member is normal on its model's scale, and an increasing curve takes it to
the user's. A criterion returns its logarithm at N points, so that unpromising ones still have a slope, and
that logarithm's derivatives, (members, 2, N), in each member's mean and log standard deviation.

With Y the output at the point and s² its MSE, these are maximised:

- "ei": E max(best - Y, 0), or the reverse for a maximum. The best run is the best that the constraint allows.
- "mse": s².
- "imse": the fall in the MSE that a run would bring, averaged over where runs are allowed and likely to work.
  For an average of models it is the weighted sum of their falls. See `forecast.integrated`.
- "contour": E max((1.96 s)² - (Y - level)², 0), after Ranjan, Bingham and Michailidis.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from gpjax_fit.model.output import OutputCurve

CRITERIA = ("ei", "mse", "imse", "contour")

CONTOUR_BAND = 1.96  # standard deviations around the level within which a run is an improvement
TAIL = 8.0  # deviations, beyond which a normal distribution holds less than round-off
SERIES_FROM = 100.0  # beyond this many deviations, use a series, as the exact form cancels
FURTHEST = 1e12  # deviations: it stands for infinity, and its square is still a number
NO_LIMIT = 1e100  # in an output's standardised units: it stands for infinity too
TINY = 1e-300  # keeps a logarithm finite
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))

Sloped = tuple[np.ndarray, np.ndarray]


def hazard(z: np.ndarray) -> np.ndarray:
    """Return φ(z) / Φ(z), the inverse Mills ratio."""
    return np.sqrt(2 / np.pi) / erfcx(np.maximum(z * -np.sqrt(0.5), -25.0))


class Marginal(NamedTuple):
    """A normal distribution at each of N points. Its methods give a log, and that log's two derivatives.

    It may also hold several members whose curves all bend, or are all straight, with a row for each.
    """

    weight: float
    curve: OutputCurve
    mean: np.ndarray
    deviation: np.ndarray

    @property
    def bends(self) -> bool:
        return bool(np.count_nonzero(self.curve.bend))

    def deviations_to(self, y: np.ndarray | float) -> np.ndarray:
        curve = self.curve
        t = curve.to_model(y) if self.bends else (y - curve.shift) / curve.scale
        return np.minimum(np.maximum((t - self.mean) / self.deviation, -FURTHEST), FURTHEST)

    def expectation(
        self, h: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """E h(Y), for an h that is positive from `low` to `high` deviations and 0 elsewhere.

        Closed forms cancel far from the mean. Quadrature over where the mass lies has only positive terms.
        """
        curve, nearest = self.curve, np.clip(0.0, low, high)
        skew = np.minimum(abs(curve.bend) * self.deviation, TAIL)
        reach = np.hypot(nearest, TAIL) + skew / (1 + nearest**2)
        low, high = np.maximum(low, -reach), np.minimum(high, reach)
        half = np.maximum(high - low, 0.0) / 2
        x = low + half * (1 + _NODES.reshape(-1, *[1] * half.ndim))
        t, squares = self.mean + self.deviation * x, x * x
        y, top = curve.to_user(t) if self.bends else curve.shift + curve.scale * t, squares.min(axis=0)
        terms = np.maximum(h(y), TINY) * np.exp((top - squares) / 2)
        total, first, second = (_WEIGHTS @ one.swapaxes(0, -2) for one in (terms, terms * x, terms * squares))
        first, second = first / total, second / total
        log = np.log(half + TINY) + np.log(total) - top / 2 - _LOG_ROOT_2PI
        return np.array([log, first / self.deviation, second - 1])

    def improvement(self, best: float, sign: float) -> np.ndarray:
        """Return log E max(sign · (best - Y), 0). For a normal Y the expectation is s (φ(z) + zΦ(z))."""
        z = self.deviations_to(best)
        if self.bends:
            limits = np.sort([z, np.full_like(z, -2 * sign * FURTHEST)], axis=0)
            return self.expectation(lambda y: sign * (best - y), *limits)
        z = sign * z
        ratio, w = hazard(z), np.minimum(z, -SERIES_FROM) ** -2.0
        excess = np.where(z > -SERIES_FROM, ratio + z, ratio * w * (1 - w * (3 - w * (15 - 105 * w))))
        log = log_ndtr(z) + np.log(excess * self.deviation * self.curve.scale)
        return np.array([log, -sign / (excess * self.deviation), ratio / excess])

    def chance(self, low: float, high: float) -> np.ndarray:
        """P(low < Y < high), taken in the lower tail, where nothing cancels."""
        if low <= -NO_LIMIT or high >= NO_LIMIT:
            side, limit = (1.0, high) if low <= -NO_LIMIT else (-1.0, low)
            z = side * self.deviations_to(limit)
            ratio = hazard(z)
            return np.array([log_ndtr(z), -side * ratio / self.deviation, -z * ratio])
        a, b = self.deviations_to(low), self.deviations_to(high)
        sign = np.where(a + b > 0, -1.0, 1.0)
        a, b = np.minimum(sign * a, sign * b), np.maximum(sign * a, sign * b)
        log = log_ndtr(b)
        share = -np.expm1(np.minimum(log_ndtr(a) - log, -1e-16))
        by_a, by_b = hazard(a) * (1 - share) / share, hazard(b) / share
        return np.array([log + np.log(share), sign * (by_a - by_b) / self.deviation, a * by_a - b * by_b])

    def moments(self) -> Sloped:
        """Y's mean and variance, (2, N), and the two derivatives of each, (2, 2, N)."""
        curve, variance = self.curve, self.deviation**2
        found, slopes = (self.mean, variance), np.eye(2)[:, :, None]
        if curve.bend:
            found, slopes = curve.moments(self.mean, variance), curve.moment_slopes(self.mean, variance)
        slopes = slopes * [np.ones_like(variance), 2 * variance]
        values = np.array([curve.shift + curve.scale * found[0], curve.scale**2 * found[1]])
        return values, np.array([curve.scale * slopes[0], curve.scale**2 * slopes[1]])


def _each(members: Sequence[Marginal], method: Callable[..., np.ndarray], *args: float) -> Any:
    """Return what a method gives for each member. Members that are alike share one call."""
    if len(members) == 1:
        return [method(members[0], *args)]
    found, bends = np.empty((len(members), 3, len(members[0].mean))), np.array([one.bends for one in members])
    _, curves, means, deviations = (np.array(column) for column in zip(*members, strict=True))
    for rows in (bends, ~bends):
        if rows.any():
            alike = Marginal(1.0, OutputCurve(*curves[rows].T[:, :, None]), means[rows], deviations[rows])
            found[rows] = method(alike, *args).swapaxes(0, 1)
    return found


def _mixed(members: Sequence[Marginal], found: Sequence[np.ndarray]) -> Sloped:
    """Return the log of the members' weighted sum, and its derivatives."""
    if len(members) == 1:
        return found[0][0], found[0][None, 1:]
    each = np.array(found)
    logs = each[:, 0] + np.log([member.weight for member in members])[:, None]
    total = np.logaddexp.reduce(logs)
    return total, np.exp(logs - total)[:, None] * each[:, 1:]


def improvement(best: float, sign: float, members: Sequence[Marginal]) -> Sloped:
    """The expected improvement on `best`: downward if `sign` is 1, and upward if it is -1."""
    return _mixed(members, _each(members, Marginal.improvement, best, sign))


def within(low: float, high: float, members: Sequence[Marginal]) -> Sloped:
    """The chance that the output lies between these limits."""
    return _mixed(members, _each(members, Marginal.chance, low, high))


def mse(members: Sequence[Marginal]) -> Sloped:
    """The mixture's variance, including the spread between the members' means."""
    values, slopes = map(np.array, zip(*(member.moments() for member in members), strict=True))
    weights = np.array([member.weight for member in members])
    gaps = values[:, 0] - weights @ values[:, 0]
    total = weights @ (values[:, 1] + gaps * gaps) + TINY
    return np.log(total), weights[:, None, None] * (slopes[:, 1] + 2 * gaps[:, None] * slopes[:, 0]) / total


def contour(level: float, members: Sequence[Marginal]) -> Sloped:
    """E max(band² - (Y - level)², 0), the improvement of Ranjan, Bingham and Michailidis."""
    log_mse, by_mse = mse(members)
    band = CONTOUR_BAND * np.exp(log_mse / 2)
    ends = [(member.deviations_to(level - band), member.deviations_to(level + band)) for member in members]

    def mean_of(h: Callable[[np.ndarray], np.ndarray]) -> Sloped:
        return _mixed(members, [one.expectation(h, *own) for one, own in zip(members, ends, strict=True)])

    log, slopes = mean_of(lambda y: band * band - (y - level) ** 2)
    # The band widens with the MSE, which raises the improvement wherever Y lies within it.
    widening = np.exp(np.minimum(mean_of(np.ones_like)[0] - log + 2 * np.log(band), np.log(FURTHEST**2)))
    return log, slopes + widening * by_mse
