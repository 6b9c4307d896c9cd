"""From each component's normal distribution on its own scale to one distribution in the user's units."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.model.output import OutputCurve

BLOCK = 4096  # points whose quadrature nodes are held at once


class Component(NamedTuple):
    """One normal distribution of a model's mixture."""

    weight: float
    curve: OutputCurve  # from its own scale to the user's units
    noise: float = 0.0  # the estimated variance of an observation, on its own scale


class Normals(NamedTuple):
    """The predictions of several models at N points, with a row for each of their M components."""

    owners: np.ndarray  # (M,), in order: the position of each component's model
    weights: np.ndarray  # (M,)
    curves: np.ndarray  # (M, 6): the fields of each `OutputCurve`
    noise: np.ndarray  # (M,)
    moments: np.ndarray  # (M, 2, N)

    @classmethod
    def of(cls, components: Sequence[Component], moments: np.ndarray) -> "Normals":
        """Gather one model's predictions."""
        weights, curves, noise = (np.array(column, float) for column in zip(*components, strict=True))
        return cls(np.zeros(len(weights), int), weights, curves, noise, moments)

    @classmethod
    def joined(cls, parts: Sequence["Normals"], places: Sequence[Sequence[int]]) -> "Normals":
        """Merge several parts. `places` lists the new positions of each part's models."""
        owners = np.concatenate([np.array(own)[part.owners] for part, own in zip(parts, places, strict=True)])
        if len(parts) == 1 and (np.diff(owners) >= 0).all():
            return parts[0]._replace(owners=owners)
        order = np.argsort(owners, kind="stable")
        columns = list(zip(*parts, strict=True))[1:]
        return cls(owners[order], *(np.concatenate(column)[order] for column in columns))

    def components(self, rows: slice) -> list[Component]:
        columns = (column[rows].tolist() for column in (self.weights, self.curves, self.noise))
        return [Component(w, OutputCurve(*curve), noise) for w, curve, noise in zip(*columns, strict=True)]


def _moments(curve: OutputCurve, mean: Any, variance: Any, xp: ModuleType) -> Any:
    if curve.bend == 0:
        return mean, variance
    if xp is not np or len(mean) <= BLOCK:
        return curve.moments(mean, variance, xp)
    blocks = range(0, len(mean), BLOCK)
    return np.hstack([curve.moments(mean[i : i + BLOCK], variance[i : i + BLOCK]) for i in blocks])


class Mixer:
    """Combines components into one mean and variance.

    It works in units of `unit` about `origin`, so that no square overflows and no small spread is lost.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        self.components, self.weights = components, [one.weight for one in components]
        self.curves = curves = [one.curve for one in components]
        self.origin, self.unit = curves[0].shift, abs(curves[0].scale)
        self.factors = [curve.scale / self.unit for curve in curves]
        self.normal = len(curves) == 1 and curves[0].bend == 0

    def each(self, normals: Any, xp: ModuleType = np) -> list[tuple[Any, Any]]:
        """Each component's mean and variance in these units, from those on its own scale."""
        found = [_moments(curve, m, v, xp) for curve, (m, v) in zip(self.curves, normals, strict=True)]
        return [
            ((curve.shift - self.origin) / self.unit + factor * mean, factor * factor * variance)
            for curve, factor, (mean, variance) in zip(self.curves, self.factors, found, strict=True)
        ]

    def average(self, values: Sequence[Any]) -> Any:
        return sum(weight * value for weight, value in zip(self.weights, values, strict=True))

    def mixed(self, normals: Any, xp: ModuleType = np) -> tuple[Any, Any]:
        """The mean and variance of the whole, in these units. The components' disagreement counts."""
        if self.normal:
            return normals[0][0], normals[0][1]
        components = self.each(normals, xp)
        mean = self.average([own for own, _ in components])
        return mean, self.average([variance + (own - mean) ** 2 for own, variance in components])

    def in_user_units(self, normals: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation."""
        mean, variance = self.mixed(normals)
        return self.origin + self.unit * mean, self.unit * np.sqrt(variance)
