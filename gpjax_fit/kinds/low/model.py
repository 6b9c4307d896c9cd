"""What `fit_auto` makes with `low=`: the corrected cheap emulator, set against a model that ignores it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.driver import fitting, gather
from gpjax_fit.engine.estimates import OK
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.protocol import FittedModel, Record, Steps
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds.auto import rivals, scoring
from gpjax_fit.kinds.auto.comparing import COMPARABLE
from gpjax_fit.kinds.auto.model import Automatic
from gpjax_fit.kinds.average.model import Average
from gpjax_fit.kinds.low import choosing, sharing
from gpjax_fit.kinds.low.corrected import Corrected, can_be_corrected, without_low
from gpjax_fit.kinds.low.hypotheses import Prior
from gpjax_fit.kinds.process import PYTHON_SECONDS

HELPFUL = 0.7  # of the weight: the cheap emulator is called a help if the components that use it have this


@dataclass(frozen=True, eq=False)
class MultiFidelity(Average):
    """An average of a `Corrected` cheap emulator and `fit_auto`'s model of the costly runs alone.

    Most often one of the two has all the weight.
    """

    kind = "multi-fidelity"
    dense = True
    effort = 16

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        runs, old = request.runs, request.earlier and request.earlier.model
        before = old.parts if isinstance(old, cls) and old.status == OK else ()

        def refitted(corrected: bool) -> Steps[FittedModel]:
            earlier = [Fit(one, request.recipe) for one in before if isinstance(one, Corrected) == corrected]
            own = request._replace(earlier=earlier[0] if earlier else None)
            return Corrected.fit(own) if corrected else fitting(without_low(own))

        if not can_be_corrected(request):
            return cls(runs, ((yield from refitted(False)),), (1.0,))
        if request.refit == "none" and before and isinstance(old, cls):
            parts = yield from gather([refitted(isinstance(one, Corrected)) for one in before])
            return replace(old, runs=runs, parts=tuple(parts))
        if UnitDesign.of(runs, "constant").n < COMPARABLE:
            return cls(runs, ((yield from refitted(True)),), (1.0,))
        return cls._compared(request, (yield from gather([refitted(True), refitted(False)])))

    @classmethod
    def _compared(cls, request: FitRequest, parts: Sequence[FittedModel]) -> Self:
        """Weigh the corrected model and the plain one as `fit_auto` weighs its candidates."""
        runs, ((corrected, plain), count) = request.runs, rivals.scores(parts, request.recipe)
        if not corrected < plain:  # the result is then just what it would be without the cheap emulator
            return cls(runs, (parts[1],), (1.0,))
        weight = float(expit((corrected - plain) / (scoring.TEMPERATURE + scoring.UNSURE / count)))
        if weight < scoring.LIGHTEST:
            return cls(runs, (parts[0],), (1.0,))
        return cls(runs, tuple(parts), (1 - weight, weight))

    @classmethod
    def shared(cls, requests: Sequence[FitRequest]) -> Sequence[FitRequest]:
        return sharing.with_shared_priors(requests)

    @classmethod
    def noise_correction(cls, request: FitRequest) -> Steps[float]:
        """The noise shows best in what the cheap emulator leaves of the runs."""
        recipe = replace(request.recipe, options=replace(request.recipe.options, transform=None))
        if can_be_corrected(request):
            evidence = choosing.Evidence(request.runs, request.recipe, Prior.of(recipe.sizes))
            table = max(map(evidence.weighed, evidence.seen), key=lambda one: one.log_weights.max())
            seen = evidence.seen[table.seen.scale]
            request = FitRequest(
                choosing.residual_runs(request.runs, seen, table.expected(table.rho)), recipe
            )
        return Automatic.noise_correction(request)

    @classmethod
    def restore(cls, runs: Runs, record: Record) -> Self:
        if runs.low is None:
            raise ValueError("it lacks its cheap emulator")
        return super().restore(runs, record)

    def _levels(self) -> str:
        counts, fit = [], self.runs.low
        while fit is not None:
            counts.append(f"{len(fit.runs.y):,} runs")
            fit = fit.runs.low
        return ", which builds on one of ".join(counts)

    def describe(self) -> list[str]:
        leading, cheap = self.parts[0].attached(self.runs), f"cheap emulator ({self._levels()})"
        if not isinstance(leading, Corrected):
            return [f"The {cheap} is no help, and is not used.", *leading.describe()]
        weights = np.array([one.weight * (one.rho_spread > 0) for one in leading.corrections])
        if self.weights[0] * weights.sum() < HELPFUL:
            return [f"The {cheap} is little or no help, as far as these runs show."]
        scales = np.array([one.scale.logarithmic for one in leading.corrections])
        logarithmic = scales[weights.argmax()]
        ratio = f"{np.average(leading.ratios, weights=weights * (scales == logarithmic)):.3g}"
        relation = f"it is {ratio} times that"
        if logarithmic:
            relation = f"its logarithm is {ratio} times the cheap one's"
        return [f"The output builds on a {cheap}: {relation}, plus a discrepancy with the parameters above."]

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return 10 * PYTHON_SECONDS + 2 * Automatic.fit_seconds(recipe, runs, n) * (n >= COMPARABLE)
