"""Any model as one mean and one covariance, on a scale of the caller's choosing."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from gpjax_fit.engine.joint import Joint, chained, times
from gpjax_fit.engine.protocol import FittedModel
from gpjax_fit.model.output import OutputCurve

STEP = 1e-5  # on a component's scale: the difference that gives a curve's second derivative


def standardising(y: np.ndarray) -> OutputCurve:
    """Return the straight curve on whose scale y has mean 0 and variance 1."""
    size = float(np.abs(y).max())  # so that no square overflows
    return OutputCurve(size * float(np.mean(y / size)), size * float(np.std(y / size)))


def _rescaled(own: OutputCurve, to: OutputCurve, t: Any, xp: ModuleType) -> tuple[Any, Any]:
    """Carry values from the components' own scales to another, and return them with their derivatives."""
    g, slope = own.standardised(t, xp)
    g, slope = (own.shift - to.shift) / to.scale + own.scale / to.scale * g, own.scale / to.scale * slope
    if not to.bend:
        return g, slope
    # A model may predict 0 or less. Below the knee the logarithm therefore levels off.
    knee = math.exp(to.floor)
    above, below = xp.maximum(g, knee), 2 - xp.minimum(g / knee, 1.0)
    return (xp.log(above) + 1 / below - 1) / to.bend, slope / (above * below * below * to.bend)


class Linearised:
    """A model whose components are each linearised about their means. Their disagreement counts as error."""

    def __init__(self, model: FittedModel) -> None:
        self.model = model
        table = np.array([(one.weight, *one.curve) for one in model.components], float)
        self._weights, *fields = table.T[..., None, None, None]
        self._curves = OutputCurve(*fields)

    def _linearised(self, mean: Any, to: OutputCurve, xp: ModuleType) -> tuple[Any, Any, Any]:
        """Return the mean on a scale, and each component's gap from it and the slope of its curve."""
        t = mean[:, :1]
        value, slope = _rescaled(self._curves, to, t, xp)
        value = chained(value, slope, mean)
        if mean.shape[1] > 1:
            above, below = (_rescaled(self._curves, to, t + step, xp)[1] for step in (STEP, -STEP))
            slope = chained(slope, (above - below) / (2 * STEP), mean)
        centre = (self._weights * value).sum(axis=0)
        return centre, value - centre, slope

    def joint(
        self, V: np.ndarray, curves: Sequence[OutputCurve]
    ) -> Callable[[Any, bool, ModuleType], list[Joint]]:
        """Return a function like a `JointFunction`, with a result for each curve's scale.

        The curves are straight or logarithmic. The results have no axis of components.
        """
        joint = self.model.joint(V)
        means = self.model.predict(V)[:, 0] if len(V) else np.empty((len(self._weights), 0))
        fixed = [self._linearised(means[:, None, None], curve, np)[1:] for curve in curves]

        def on_scales(U: Any, sloped: bool, xp: ModuleType) -> list[Joint]:
            found, results = joint(U, sloped, xp), []
            for curve, (fixed_gaps, fixed_slopes) in zip(curves, fixed, strict=True):
                mean, gaps, slopes = self._linearised(found.mean, curve, xp)
                variance = times(times(slopes, slopes), found.variance) + times(gaps, gaps)
                covariance = times(slopes, found.covariance) * fixed_slopes + gaps * fixed_gaps
                results.append(
                    Joint(mean, *((self._weights * one).sum(axis=0) for one in (variance, covariance)))
                )
            return results

        return on_scales
