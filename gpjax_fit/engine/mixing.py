"""Mixing a model's components, each normal on its own scale, into one distribution in the user's units."""

from collections.abc import Sequence
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.execution.runtime import computing, in_parallel
from gpjax_fit.model.output import OutputCurve

QUADRATURE_BLOCK = 512  # distributions that are integrated at once, so that the work stays in the cache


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


class Mixer:
    """Combines components into one mean and variance. With `counts`, it does so for several outputs at once.

    The outputs' components then come in turn, so many to each, and results have a row for each output.
    It works in units of `unit` about `origin`, so that no square overflows and no small spread is lost.
    `normals` are the components' means and variances on their own scales: (K, 2, N).
    """

    def __init__(self, components: Sequence[Component], counts: Sequence[int] | None = None) -> None:
        self.components, self.counts = components, counts
        self.weights, self.curves = [one.weight for one in components], [one.curve for one in components]
        self.origin: Any = self.curves[0].shift
        self.unit: Any = abs(self.curves[0].scale)
        self.normal = len(components) == len(counts or [1]) and not any(one.bend for one in self.curves)
        if counts is not None:
            self._firsts, self._owners = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
            self.origin, self.unit = self.stacked.shift[self._firsts], abs(self.stacked.scale[self._firsts])

    @cached_property
    def table(self) -> np.ndarray:
        """A row for each component: its weight, and then the fields of its curve."""
        return np.array([(one.weight, *one.curve) for one in self.components], float)

    @cached_property
    def _weight_column(self) -> np.ndarray:
        return self.table[:, :1].copy()

    @cached_property
    def stacked(self) -> OutputCurve:
        """All the curves as one, whose fields are columns: (K, 1)."""
        return OutputCurve(*self.table.T[1:, :, None].copy())

    @cached_property
    def mixtures(self) -> dict[int, slice]:
        """The components of each output whose distribution is not normal."""
        ends = np.cumsum(self.counts or [len(self.curves)]).tolist()
        spans = enumerate(zip([0, *ends], ends, strict=False))
        return {
            j: slice(first, end) for j, (first, end) in spans if end > first + 1 or self.curves[first].bend
        }

    def for_each(self, values: Any) -> Any:
        """Repeat each output's row for each of its components."""
        return values if self.counts is None else values[self._owners]

    @cached_property
    def factors(self) -> np.ndarray:
        """The units of each component's standardised output, in the mixer's: (K, 1)."""
        return self.stacked.scale / self.for_each(self.unit)  # type: ignore[no-any-return]

    @cached_property
    def _offsets(self) -> np.ndarray:
        return (self.stacked.shift - self.for_each(self.origin)) / self.for_each(self.unit)  # type: ignore[no-any-return]

    @cached_property
    def _bent(self) -> tuple[np.ndarray, OutputCurve, np.ndarray]:
        """The rows with a nonlinear curve, those curves, and the index that puts their results back."""
        rows, count = np.flatnonzero(self.stacked.bend), len(self.curves)
        order = np.arange(count)
        order[rows] = count + np.arange(len(rows))
        return rows, OutputCurve(*self.table[rows].T[1:, :, None, None].copy()), order

    def _moments(self, normals: Any, xp: ModuleType) -> tuple[Any, Any]:
        """Return the mean and the variance of each component's standardised output."""
        rows, curve, order = self._bent
        mean, variance = normals[:, 0], normals[:, 1]
        if not len(rows):
            return mean, variance
        all_bent, step = len(rows) == len(order), max(1, QUADRATURE_BLOCK // len(rows))
        t, spread = (mean, variance) if all_bent else (mean[rows], variance[rows])
        if xp is not np or t.shape[1] <= step:
            bent: Any = curve.moments(t, spread, xp)
        else:

            def block(first: int) -> Any:
                with np.errstate(over="ignore", invalid="ignore"):  # the setting is each thread's own
                    return curve.moments(t[:, first : first + step], spread[:, first : first + step])

            with computing():
                bent = np.concatenate(in_parallel(block, range(0, t.shape[1], step)), axis=2)
        if all_bent:
            return bent[0], bent[1]
        return xp.concatenate([mean, bent[0]])[order], xp.concatenate([variance, bent[1]])[order]

    def each(self, normals: Any, xp: ModuleType = np) -> tuple[Any, Any]:
        """Return each component's mean and variance in these units, each (K, N)."""
        mean, variance = self._moments(xp.asarray(normals), xp)
        return self._offsets + self.factors * mean, self.factors * self.factors * variance

    def average(self, values: Any) -> Any:
        """Return the weighted sum of the components' rows, (K, N)."""
        weighted = self._weight_column * values
        return weighted.sum(axis=0) if self.counts is None else np.add.reduceat(weighted, self._firsts)

    def mixed(self, normals: Any, xp: ModuleType = np) -> tuple[Any, Any]:
        """Return the mixture's mean and variance in these units, including the spread between components."""
        if self.normal:
            return (normals[0][0], normals[0][1]) if self.counts is None else (normals[:, 0], normals[:, 1])
        means, variances = self.each(normals, xp)
        mean = self.average(means)
        return mean, self.average(variances + (means - self.for_each(mean)) ** 2)

    def in_user_units(self, normals: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation."""
        mean, variance = self.mixed(normals)
        return self.origin + self.unit * mean, self.unit * np.sqrt(variance)
