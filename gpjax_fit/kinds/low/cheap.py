"""The cheap emulator as the costly one sees it: one mean and one covariance, on a scale of our choosing."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.joint import Joint, chained, first_row, times
from gpjax_fit.model.output import OutputCurve

STEP = 1e-5  # on a component's scale: the difference that gives a curve's second derivative
KNEE = math.log(4)  # a logarithm holds down to this far below the smallest cheap run
HEADROOM = math.log(2)  # and the way back holds to this far above the most that the runs suggest


class Scale(NamedTuple):
    """The scale on which the two simulators are related. Each curve leads from standardised values."""

    costly: OutputCurve
    cheap: OutputCurve

    @property
    def logarithmic(self) -> bool:
        return bool(self.costly.bend)

    @property
    def units(self) -> tuple[float, float]:
        """The size of one standardised unit of each simulator, in the output's units or its logarithm's."""
        costly, cheap = (abs(curve.bend or curve.scale) for curve in self)
        return costly, cheap


# Like a `JointFunction`, but it gives a `Joint` for each scale, without the axis of components.
OnScales = Callable[[Any, bool, ModuleType], dict[Scale, Joint]]


def _linear(y: np.ndarray) -> OutputCurve:
    size = float(np.abs(y).max())  # so that no square overflows
    return OutputCurve(size * float(np.mean(y / size)), size * float(np.std(y / size)))


def _logarithmic(y: np.ndarray, above: float) -> OutputCurve:
    sign, logs = float(np.sign(y[0])), np.log(np.abs(y))
    centre = float(logs.mean())
    limits = float(logs.min()) - centre - KNEE, float(logs.max()) - centre + above
    return OutputCurve(0.0, sign * math.exp(centre), sign * float(logs.std()), 0.0, *limits)


def may_take_logarithms(runs: Runs) -> bool:
    cheap = runs.cheap.runs
    return runs.one_sign and cheap.one_sign and (runs.y[0] > 0) == (cheap.y[0] > 0)


def scales_for(runs: Runs, transformed: bool) -> list[Scale]:
    """Return the scales to try. If the user asked for a transform, only the logarithm is among them."""
    cheap = runs.cheap.runs.y
    scales = [] if transformed else [Scale(_linear(runs.y), _linear(cheap))]
    if may_take_logarithms(runs):
        above = float(np.ptp(np.log(np.abs(cheap)))) + HEADROOM  # a few runs may miss the peak
        scales.append(Scale(_logarithmic(runs.y, above), _logarithmic(cheap, above)))
    return [scale for scale in scales if scale.costly.bend or not transformed]


def _rescaled(own: OutputCurve, to: OutputCurve, t: Any, xp: ModuleType) -> tuple[Any, Any]:
    """Carry values from the components' own scales to another, and return them with their derivatives."""
    g, slope = own.standardised(t, xp)
    g, slope = (own.shift - to.shift) / to.scale + own.scale / to.scale * g, own.scale / to.scale * slope
    if not to.bend:
        return g, slope
    # The cheap emulator may predict 0 or less. Below the knee the logarithm therefore levels off.
    knee = math.exp(to.floor)
    above, below = xp.maximum(g, knee), 2 - xp.minimum(g / knee, 1.0)
    return (xp.log(above) + 1 / below - 1) / to.bend, slope / (above * below * below * to.bend)


class CheapEmulator:
    """The emulator in `runs.low`, at points of the costly runs' unit cube.

    Each of its components is linearised about its mean. Their disagreement counts in the covariance.
    """

    def __init__(self, runs: Runs) -> None:
        fit = runs.cheap
        self.model = fit.model.attached(fit.runs)
        own, costly = (one.design.inputs.scaled_bounds for one in (fit.runs, runs))
        width = own[:, 1] - own[:, 0]
        self.stretch, self._shift = (costly[:, 1] - costly[:, 0]) / width, (costly[:, 0] - own[:, 0]) / width
        table = np.array([(one.weight, *one.curve) for one in self.model.components], float)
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

    def joint(self, V: np.ndarray, scales: Sequence[Scale]) -> OnScales:
        """Return the predictions at any points, with the covariances of their errors with those at V."""
        own = self._shift + self.stretch * V
        joint, means = self.model.joint(own), self.model.predict(own)[:, 0, None, None]
        fixed = {scale: self._linearised(means, scale.cheap, np)[1:] for scale in scales}

        def on_scales(U: Any, sloped: bool, xp: ModuleType) -> dict[Scale, Joint]:
            found, results = joint(self._shift + self.stretch * U, sloped, xp), {}
            rates = np.append(1.0, self.stretch)[:, None, None] if sloped else first_row(1)
            for scale, (fixed_gaps, fixed_slopes) in fixed.items():
                mean, gaps, slopes = self._linearised(found.mean, scale.cheap, xp)
                variance = times(times(slopes, slopes), found.variance) + times(gaps, gaps)
                covariance = times(slopes, found.covariance) * fixed_slopes + gaps * fixed_gaps
                mixed = ((self._weights * part).sum(axis=0) for part in (variance, covariance))
                results[scale] = Joint(*(rates * part for part in (mean, *mixed)))
            return results

        return on_scales
