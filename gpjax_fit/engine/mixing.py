"""From each member's normal distribution on its own scale to one distribution in the user's units."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from gpjax_fit.model.output import OutputCurve

BLOCK = 4096  # points whose quadrature nodes are held at once


def _moments(curve: OutputCurve, mean: Any, variance: Any, xp: ModuleType) -> Any:
    if curve.bend == 0:
        return mean, variance
    if xp is not np or len(mean) <= BLOCK:
        return curve.moments(mean, variance, xp)
    blocks = range(0, len(mean), BLOCK)
    return np.hstack([curve.moments(mean[i : i + BLOCK], variance[i : i + BLOCK]) for i in blocks])


class Mixer:
    """Works in units of `unit` about `origin`, so that no square overflows and no small spread is lost."""

    def __init__(self, curves: Sequence[OutputCurve], weights: Sequence[float]) -> None:
        self.curves, self.weights = curves, weights
        self.origin, self.unit = curves[0].shift, abs(curves[0].scale)
        self.factors = [curve.scale / self.unit for curve in curves]
        self.normal = len(curves) == 1 and curves[0].bend == 0

    def each(self, normals: Sequence[Any], xp: ModuleType = np) -> list[tuple[Any, Any]]:
        """Each member's mean and variance in these units, from those on its own scale."""
        found = [_moments(curve, m, v, xp) for curve, (m, v) in zip(self.curves, normals, strict=True)]
        return [
            ((curve.shift - self.origin) / self.unit + factor * mean, factor * factor * variance)
            for curve, factor, (mean, variance) in zip(self.curves, self.factors, found, strict=True)
        ]

    def average(self, values: Sequence[Any]) -> Any:
        return sum(weight * value for weight, value in zip(self.weights, values, strict=True))

    def mixed(self, normals: Sequence[Any], xp: ModuleType = np) -> tuple[Any, Any]:
        """The mean and variance of the whole, in these units. The members' disagreement counts."""
        if self.normal:
            return normals[0][0], normals[0][1]
        members = self.each(normals, xp)
        mean = self.average([own for own, _ in members])
        return mean, self.average([variance + (own - mean) ** 2 for own, variance in members])

    def in_user_units(self, normals: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation."""
        mean, variance = self.mixed(normals)
        return self.origin + self.unit * mean, self.unit * np.sqrt(variance)
