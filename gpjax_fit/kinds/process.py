"""What the kinds that hold a single Gaussian process have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any, Self

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import Estimate, model_spec
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.engine.joint import correlations_with
from gpjax_fit.engine.mixing import Component
from gpjax_fit.engine.protocol import FittedModel, Groups
from gpjax_fit.model.output import OutputCurve
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.wording import words

PIVOTAL = 1 - 1e-9  # a run with this much leverage alone determines a term of the trend
# How near the Box-Cox power must be to 0 to be a log, and to 1 to be none.
NEAR_LOG, NEAR_STRAIGHT = 0.15, 0.25
PYTHON_SECONDS = 0.003  # roughly what Python spends on one small task for one process


def require_factorised(values: np.ndarray) -> None:
    if np.isnan(values).any():
        raise ValueError(
            "R + δI could not be factorised at the fitted beta. Fit again with a lower nug_thres."
        )


def kernel_with(runs: Runs, estimate: Estimate, V: np.ndarray) -> Callable[[Any, bool, ModuleType], Any]:
    """Return an estimate's correlation between any points and the points V, as `engine.joint` lays it out."""
    settings = estimate.settings
    spec = replace(
        model_spec(settings, runs), corr=settings.corr, warp=settings.warped, additive=settings.additive
    )
    return correlations_with(spec, estimate.named(runs), V)


def describe_transform(model: FittedModel, asked_for: bool) -> list[str]:
    """Return a sentence on the output's scale, if it is far from its own or the user chose one."""
    power = sum(
        weight * {None: 1.0, "log": 0.0}.get(one.settings.transform, one.named(model.runs).get("power", 1.0))
        for weight, one in model.estimates
    )
    if power < NEAR_LOG:
        return ["The output is modelled on a log scale."]
    if abs(power - 1) > NEAR_STRAIGHT or asked_for:
        return [f"The output is modelled as its power {power:.2g} (Box-Cox)."]
    return []


@dataclass(frozen=True, eq=False)
class GaussianProcess(FittedModel):
    """A model with one component. Its scale is that of `data.outputs`."""

    estimate: Estimate

    thins_crowds = True

    @property
    def settings(self) -> Settings:
        return self.estimate.settings

    @property
    def status(self) -> str:
        return self.estimate.status

    @property
    def estimates(self) -> Sequence[tuple[float, Estimate]]:
        return ((1.0, self.estimate),)

    def with_estimates(self, estimates: Sequence[Estimate]) -> Self:
        return replace(self, estimate=estimates[0])

    @cached_property
    def group(self) -> OutputGroup:
        return OutputGroup([self.runs], [self.settings])

    @property
    def design(self) -> UnitDesign:
        return self.group.design

    @cached_property
    def spec(self) -> ModelSpec:
        return self.group.prediction_spec

    @cached_property
    def curve(self) -> OutputCurve:
        power = self.group.power(self.estimate.parameters)
        return OutputCurve(*self.group.outputs.curves(power)[0].tolist())

    @cached_property
    def sigma(self) -> float:
        """The process's standard deviation on its own scale, with the estimate's calibration."""
        return float(self.group.sigmas([self.estimate])[0]) * self.estimate.calibration**0.5

    @property
    def relative_noise(self) -> float:
        """The estimated noise variance, over `sigma`². δ_lb by itself is no noise."""
        return self.estimate.delta / self.estimate.calibration if self.settings.nugget == "mle" else 0.0

    @cached_property
    def components(self) -> Sequence[Component]:
        return (Component(1.0, self.curve, self.sigma**2 * self.relative_noise),)

    def scaled(self, found: np.ndarray) -> np.ndarray:
        """Turn a mean and a variance over `sigma`², (2, ...), into the protocol's (1, 2, ...)."""
        variance = found[1]
        variance *= self.sigma**2
        return found[None]

    def distinct(self, together: Groups) -> list[list[int]]:
        """Convert groups of rows to positions among the distinct runs. Drop groups of one run or of all."""
        groups = (sorted(set(self.design.place[list(rows)].tolist())) for rows in together)
        return [rows for rows in groups if 1 < len(rows) < self.design.n]

    def require_trend_without(self, together: list[list[int]]) -> None:
        """Raise if some run, or group of distinct runs, is needed to determine the trend."""
        design = self.design
        leverage = np.sum(design.F**2, axis=0) / design.n
        for rows in together if design.rank > 1 else ():
            leverage[rows] = np.linalg.norm(design.F[:, rows], 2) ** 2 / design.n
        if (pivotal := leverage > PIVOTAL).any():
            raise ValueError(
                f"Without {words().fitted_run(self.runs, int(design.rows[pivotal.argmax()]))} the others do "
                f"not determine the {design.trend} trend, so it cannot be left out. Add runs, or choose a "
                "simpler trend."
            )

    def describe(self) -> list[str]:
        return describe_transform(self, self.settings.transform is not None)
