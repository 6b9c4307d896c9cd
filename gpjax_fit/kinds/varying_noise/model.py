"""`fit_auto`'s model with noise that varies over the inputs, as a kind of emulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.driver import fitting
from gpjax_fit.engine.estimates import OK, Estimate, model_spec
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.engine.protocol import FittedModel, Record, Steps, restored
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds.auto import rivals
from gpjax_fit.kinds.auto.comparing import RECOMPARE_GROWTH
from gpjax_fit.kinds.auto.model import Automatic
from gpjax_fit.kinds.average.model import Average
from gpjax_fit.kinds.varying_noise import learning
from gpjax_fit.kinds.varying_noise.surface import Surface
from gpjax_fit.model.parameters import layout
from gpjax_fit.wording import listed, words

# It is given a model with even noise, and returns a better one or None.
Rival = Callable[[FittedModel], Steps[FittedModel | None]]

# Varying noise must not make the mean worse. Its log CRPS may be higher by no more than this.
ALLOWED_LOSS = 0.02
NOTABLE = 1 / 3  # of the largest effect on the noise: the summary names the inputs with more
USABLE_SIZES = 1e-120, 1e120  # of the output: beyond them a variance would leave the range of floats


def _with_noise(runs: Runs, surface: Surface) -> Runs:
    inputs = runs.design.inputs
    return replace(
        runs, noise=checks.frozen(surface.variances(inputs.columns.counts, inputs.to_unit(runs.X)))
    )


def _log_loss(model: FittedModel) -> float:
    """Return minus the log density of the runs, each left out alone, taking each prediction as normal."""
    own = model.attached(model.runs)
    mean, std = Mixer(own.components).in_user_units(own.leave_out(np.arange(len(own.runs.y))))
    return float(np.sum(np.log(std) + ((own.runs.y - mean) / std) ** 2 / 2))


@dataclass(frozen=True, eq=False)
class VaryingNoise(Average):
    """Its one part is an automatic fit, to which the surface's variances were given as known noise.

    `fit` gives the model with even noise unless the runs show that the noise varies.
    """

    surface: Surface

    kind = "varying-noise"
    dense = True
    effort = Automatic.effort

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        return cls.fit_unless(request._replace(recipe=replace(request.recipe, method=Automatic.kind)), None)

    @classmethod
    def fit_unless(cls, request: FitRequest, rival: Rival | None) -> Steps[FittedModel]:
        """Fit the request's own kind, with even noise. Let a rival better that, or else try varying noise.

        A refit tries either only when it compares all the other candidates again.
        """
        if request.earlier is not None and isinstance(earlier := request.earlier.model, cls):
            if (grown := (yield from earlier._continued(request))) is not None:
                return grown
            request = FitRequest(*request[:2])
        even = yield from fitting(request)
        before = (request.earlier.model.selection or {}).get("compared_at") if request.earlier else None
        if before and (request.refit == "none" or before == (even.selection or {}).get("compared_at")):
            return even
        if rival is not None and (better := (yield from rival(even))) is not None:
            return better
        return (yield from cls._instead_of(even, request)) or even

    @classmethod
    def _instead_of(cls, even: FittedModel, request: FitRequest) -> Steps[Self | None]:
        runs, estimate = request.runs, learning.noisy_estimate(even)
        if estimate is None or not USABLE_SIZES[0] < np.ptp(runs.y) < USABLE_SIZES[1]:
            return None
        try:
            if (found := learning.learnt(runs, estimate)) is None:
                return None
            surface, tuned = found
            part = yield from fitting(FitRequest(_with_noise(runs, surface), request.recipe))
            varying = cls(runs, (part,), (1.0,), surface)
            (old, new), _ = rivals.scores([even, varying], request.recipe)
            return (
                varying if new < old + ALLOWED_LOSS and _log_loss(varying) + tuned < _log_loss(even) else None
            )
        except np.linalg.LinAlgError:
            return None

    def _continued(self, request: FitRequest) -> Steps[Self | None]:
        """Refit the surface and then the part. Return None if all candidates must be compared again."""
        runs, surface, (part,) = request.runs, self.surface, self.parts
        if runs.noise is not None:
            return None
        if request.refit != "none":
            if len(runs.y) >= RECOMPARE_GROWTH * (self.selection or {}).get("compared_at", 0):
                return None
            try:
                found = learning.learnt(runs, self.estimates[0][1], _with_noise(runs, surface).noise)
            except np.linalg.LinAlgError:
                return None
            surface = found[0] if found else surface
        own = FitRequest(_with_noise(runs, surface), request.recipe, Fit(part, request.recipe), request.refit)
        return replace(self, runs=runs, parts=((yield from fitting(own)),), surface=surface)

    @classmethod
    def noise_correction(cls, request: FitRequest) -> Steps[float]:
        return Automatic.noise_correction(request)

    def residuals(self) -> np.ndarray | None:
        """Return them for the distinct runs. The part has known noise, so it keeps exact repeats too."""
        found = super().residuals()
        return None if found is None else found[:, UnitDesign.of(self.runs, "constant").rows]

    def record(self) -> Record:
        arrays = {"coefficients": self.surface.coefficients, "root": self.surface.root}
        return Record(
            self.kind, {"terms": self.surface.terms.tolist()}, arrays, parts=(self.parts[0].record(),)
        )

    @classmethod
    def restore(cls, runs: Runs, record: Record) -> Self:
        terms, (part,) = np.array(record.details["terms"], int), record.parts
        surface, p = Surface(terms, record.arrays["coefficients"], record.arrays["root"]), len(terms)
        sound = [array.shape for array in surface] == [(p, runs.X.shape[1]), (p,), (p, p)]
        with np.errstate(all="ignore"):
            if not (sound and np.isfinite(np.log((noisy := _with_noise(runs, surface)).noise)).all()):  # type: ignore[arg-type]
                raise ValueError("its noise does not agree with its runs")
        return cls(runs, (restored(noisy, part),), (1.0,), surface)

    def attached(self, runs: Runs) -> Self:
        return replace(
            self, runs=runs, parts=(self.parts[0].attached(replace(runs, noise=self.parts[0].runs.noise)),)
        )

    @property
    def noise_varies(self) -> bool:
        return True

    def further_noise(self, U: np.ndarray) -> np.ndarray:
        return self.surface.variances(self.runs.design.inputs.columns.counts, U)

    @cached_property
    def estimates(self) -> Sequence[tuple[float, Estimate]]:
        """The part's, laid out for runs without known noise. The nugget is that of a typical run."""
        (part,), found = self.parts, []
        noise = np.asarray(part.runs.noise)
        for weight, one in part.estimates:
            named, settings = one.named(part.runs), replace(one.settings, nugget="mle")
            packing = layout(model_spec(settings, self.runs))
            relative = (
                noise / part.runs.y**2 / np.var(np.log(np.abs(part.runs.y)))
                if settings.transform
                else noise / np.var(part.runs.y)
            )
            delta = one.delta + float(np.median(relative) / 10 ** named["variance"])
            parameters = packing.changed(
                np.zeros(packing.size), **{name: named[name] for name in named if name in packing}
            )
            found.append((weight, replace(one, settings=settings, parameters=parameters, delta=delta)))
        return found

    @property
    def status(self) -> str:
        return OK

    @property
    def selection(self) -> dict[str, Any] | None:
        return self.parts[0].selection

    def describe(self) -> list[str]:
        runs, (part,) = self.runs, self.parts
        labels = np.array(checks.input_labels(runs.design.inputs.columns.names, runs.X.shape[1]))
        sizes = np.abs(self.surface.coefficients) @ (self.surface.terms > 0)
        inputs = listed(labels[sizes > NOTABLE * sizes.max()])
        low, high = np.sqrt(np.quantile(np.asarray(part.runs.noise), [0, 1]))
        return [
            *(text for text in part.describe() if not text.startswith("There is noise")),
            f"The noise varies with {inputs}, from about {low:.2g} to {high:.2g}. For error bars on a new "
            f"run, {words().predict_with_noise()}.",
        ]

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return Automatic.fit_seconds(recipe, runs, n)
