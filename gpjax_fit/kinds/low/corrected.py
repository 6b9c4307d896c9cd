"""The cheap emulator with its corrections, as a kind of emulator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any, Self

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.driver import fitting
from gpjax_fit.engine.estimates import OK, Estimate
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.forecaster import SMALLEST_MSE
from gpjax_fit.engine.joint import Joint, JointFunction, joined
from gpjax_fit.engine.mixing import Component
from gpjax_fit.engine.protocol import FittedModel, Groups, Record, Steps
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.kinds.joint_model import JointModel
from gpjax_fit.kinds.low import choosing
from gpjax_fit.kinds.low.cheap import CheapEmulator, OnScales, Scale, may_take_logarithms, scales_for
from gpjax_fit.kinds.low.correction import Correction, Observations, Posterior
from gpjax_fit.kinds.low.hypotheses import Prior
from gpjax_fit.kinds.partition.model import Partition
from gpjax_fit.kinds.process import PYTHON_SECONDS
from gpjax_fit.model.output import OutputCurve

NUMBERS = Correction._fields[2:]


def can_be_corrected(request: FitRequest) -> bool:
    """Return whether both simulators' outputs vary, on some scale that the options allow."""
    runs = request.runs
    if len(runs.y) < 2 or UnitDesign.of(runs, "constant").n < 2 or runs.cheap.status != OK:
        return False
    if not (np.ptp(runs.y) and np.ptp(runs.cheap.runs.y)):
        return False
    return bool(scales_for(runs, request.recipe.options.transform is not None))


def without_low(request: FitRequest) -> FitRequest:
    """Return the request for `fit_auto`'s model of the costly runs alone."""
    return request._replace(recipe=replace(request.recipe, method=Partition.kind, sizes=()))


def _in_user_units(posterior: Posterior) -> tuple[float, float]:
    """Return μ and ρ for the outputs as they are, or for their logarithms."""
    scale, (mu, rho) = posterior.correction.scale, posterior.coefficients.tolist()
    costly, cheap = (
        math.copysign(1, one.scale) * math.log(abs(one.scale)) if one.bend else one.shift for one in scale
    )
    ratio = rho * scale.units[0] / scale.units[1]
    return costly + scale.units[0] * mu - ratio * cheap, ratio


@dataclass(frozen=True, eq=False)
class Corrected(JointModel):
    """A mixture of corrections to the emulator in `runs.low`. Its `estimates` are those of δ."""

    corrections: tuple[Correction, ...]

    kind = "corrected"
    dense = True
    effort = 8

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        runs, recipe = request[:2]
        if not can_be_corrected(request):
            return (yield from fitting(without_low(request._replace(earlier=None))))
        kept = request.earlier.model if request.refit == "none" and request.earlier else None
        if isinstance(kept, cls) and kept._suits(runs):
            return cls(runs, kept.corrections)
        evidence = choosing.Evidence(runs, recipe, Prior.of(recipe.sizes))
        if isinstance(kept, cls):
            found = choosing.with_correlation(evidence, kept.corrections[0].estimate, kept.runs)
        else:
            found = yield from choosing.corrections(evidence, recipe)
        corrections = []
        for one in found:
            mu = _in_user_units(Posterior(runs, one, evidence.seen[one.scale]))[:1]
            corrections.append(one._replace(estimate=replace(one.estimate, mu=checks.frozen(mu))))
        return cls(runs, tuple(corrections))

    def _suits(self, runs: Runs) -> bool:
        """Return whether the corrections can serve these runs as they are."""
        logarithmic = any(one.scale.logarithmic for one in self.corrections)
        return runs.noisy == self.runs.noisy and (may_take_logarithms(runs) or not logarithmic)

    def record(self) -> Record:
        arrays = {name: np.array([getattr(one, name) for one in self.corrections]) for name in NUMBERS}
        arrays["curves"] = np.array([one.scale for one in self.corrections], float)
        return Record(self.kind, {}, arrays, tuple(one.estimate for one in self.corrections))

    @classmethod
    def restore(cls, runs: Runs, record: Record) -> Self:
        curves, numbers = record.arrays["curves"], np.array([record.arrays[name] for name in NUMBERS]).T
        weights, _, *sizes = numbers.T
        sound: Any = curves.shape[1:] == (2, len(OutputCurve._fields)) and numbers.ndim == 2
        sound = sound and np.isfinite(np.append(curves, numbers)).all() and curves[..., 1].all()
        if not (sound and np.min(sizes) >= 0 and weights.min() > 0 and abs(weights.sum() - 1) < 1e-9):
            raise ValueError("its corrections to the cheap emulator are not sound")
        if runs.cheap.status != OK or any(one.status != OK for one in record.estimates):
            raise ValueError("it corrects a cheap emulator that was not fitted")
        corrections = tuple(
            Correction(estimate.verified(runs), Scale(*(OutputCurve(*curve) for curve in pair)), *row)
            for estimate, pair, row in zip(record.estimates, curves.tolist(), numbers.tolist(), strict=True)
        )
        return cls(runs, corrections)

    @cached_property
    def components(self) -> Sequence[Component]:
        return [Component(one.weight, one.scale.costly, one.noise) for one in self.corrections]

    @property
    def estimates(self) -> Sequence[tuple[float, Estimate]]:
        return [(one.weight, one.estimate) for one in self.corrections]

    @cached_property
    def _cheap(self) -> CheapEmulator:
        return CheapEmulator(self.runs)

    @cached_property
    def _beside_runs(self) -> OnScales:
        scales = list(dict.fromkeys(one.scale for one in self.corrections))
        return self._cheap.joint(UnitDesign.of(self.runs, "constant").U, scales)

    @cached_property
    def _seen(self) -> dict[Scale, Observations]:
        return choosing.observations(self.runs, self._beside_runs)

    @cached_property
    def _posteriors(self) -> list[Posterior]:
        with one_blas_thread():
            return [Posterior(self.runs, one, self._seen[one.scale]) for one in self.corrections]

    @property
    def ratios(self) -> list[float]:
        """Each component's ρ, between the outputs as they are or between their logarithms."""
        return [_in_user_units(one)[1] for one in self._posteriors]

    @property
    def footprint(self) -> int:
        return (len(self.corrections) + 2) * len(self.runs.y) ** 2 + self.runs.cheap.model.footprint

    def joint(self, V: np.ndarray) -> JointFunction:
        posteriors, U = self._posteriors, UnitDesign.of(self.runs, "constant").U
        with one_blas_thread():
            cheap = self._cheap.joint(np.vstack([U, V]), list(self._seen)) if len(V) else self._beside_runs
            at_V = self._beside_runs(V, False, np)
            functions = [one.joint(V, at_V[one.correction.scale]) for one in posteriors]

        def joint(U: Any, sloped: bool, xp: ModuleType) -> Joint:
            found, pairs = cheap(U, sloped, xp), zip(functions, self.corrections, strict=True)
            return joined([function(U, found[one.scale], xp) for function, one in pairs], 0, xp)

        return joint

    def error_sizes(self) -> Sequence[tuple[float, float]]:
        sizes = []
        for one, seen in ((one, self._seen[one.scale]) for one in self.corrections):
            prior = one.sigma2 + one.rho_square * (np.diag(seen.cheap_covariance).mean() + one.jitter)
            at_a_run = one.sigma2 * one.estimate.delta + one.rho_square * one.jitter + seen.noise.mean()
            sizes.append((math.sqrt(prior * one.estimate.calibration), at_a_run / prior + 100 * SMALLEST_MSE))
        return sizes

    def leave_out(self, rows: np.ndarray, together: Groups = ()) -> np.ndarray:
        design = UnitDesign.of(self.runs, "constant")
        groups = [np.unique(design.place[list(group)]).tolist() for group in together]
        groups = [group for group in groups if 1 < len(group) < design.n]
        with one_blas_thread():
            return np.array([one.left_out(groups) for one in self._posteriors])[..., design.place[rows]]

    def residuals(self) -> np.ndarray:
        own = replace(self, corrections=self.corrections[:1])._posteriors[0]  # a set must keep no factor
        mean, variance = own.left_out([])
        spread = np.std(own.seen.t)  # it was 1 until runs were added
        return np.array([(own.seen.t - mean) / spread, variance / spread**2])

    def predict_seconds(self) -> float:
        n, d = self.runs.X.shape
        return 3 * self.runs.cheap.model.predict_seconds() + 2e-8 * n * d * len(self.corrections)

    def leave_out_seconds(self, count: int) -> float:
        return len(self.corrections) * (PYTHON_SECONDS + 3e-10 * len(self.runs.y) ** 3)
