"""The cheap emulator as the costly one sees it: one mean and one covariance, on a scale of our choosing."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.joint import Joint
from gpjax_fit.kinds.linearised import Linearised, standardising
from gpjax_fit.model.output import OutputCurve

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
    scales = [] if transformed else [Scale(standardising(runs.y), standardising(cheap))]
    if may_take_logarithms(runs):
        above = float(np.ptp(np.log(np.abs(cheap)))) + HEADROOM  # a few runs may miss the peak
        scales.append(Scale(_logarithmic(runs.y, above), _logarithmic(cheap, above)))
    return [scale for scale in scales if scale.costly.bend or not transformed]


class CheapEmulator:
    """The emulator in `runs.low`, at points of the costly runs' unit cube."""

    def __init__(self, runs: Runs) -> None:
        fit = runs.cheap
        self._linearised = Linearised(fit.model.attached(fit.runs))
        own, costly = (one.design.inputs.scaled_bounds for one in (fit.runs, runs))
        width = own[:, 1] - own[:, 0]
        self.stretch, self._shift = (costly[:, 1] - costly[:, 0]) / width, (costly[:, 0] - own[:, 0]) / width

    def joint(self, V: np.ndarray, scales: Sequence[Scale]) -> OnScales:
        """Return the predictions at any points, with the covariances of their errors with those at V."""
        joint = self._linearised.joint(self._shift + self.stretch * V, [scale.cheap for scale in scales])

        def on_scales(U: Any, sloped: bool, xp: ModuleType) -> dict[Scale, Joint]:
            rates = np.append(1.0, self.stretch)[:, None, None] if sloped else 1.0
            found = zip(scales, joint(self._shift + self.stretch * U, sloped, xp), strict=True)
            return {scale: Joint(*(rates * part for part in own)) for scale, own in found}

        return on_scales
