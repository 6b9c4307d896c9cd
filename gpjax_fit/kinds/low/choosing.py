"""Choosing the corrections for some costly runs."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.driver import fitting
from gpjax_fit.engine.estimates import OK, Estimate
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.protocol import Steps
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds.auto import rivals
from gpjax_fit.kinds.auto.comparing import COMPARABLE
from gpjax_fit.kinds.auto.model import Automatic
from gpjax_fit.kinds.auto.scoring import LIGHTEST
from gpjax_fit.kinds.low import hypotheses
from gpjax_fit.kinds.low.cheap import CheapEmulator, OnScales, Scale, scales_for
from gpjax_fit.kinds.low.correction import Correction, Observations
from gpjax_fit.kinds.low.hypotheses import Prior, Shape, Weighed

MOST_COMPONENTS = 8
MOST_WEIGHED = 150  # runs: the hypotheses are weighed on no more than these
MOST_SEARCHED = 3  # shapes that are taken from a search
# A searched shape was tuned to the very runs that weigh it. Its log prior falls by this for each parameter.
TUNING = 1.0
# The search is made once more if the new ρ would change the residuals by this share of their spread.
MOVED = 0.3


def observations(runs: Runs, beside_runs: OnScales) -> dict[Scale, Observations]:
    found = beside_runs(UnitDesign.of(runs, "constant").U, False, np)
    return {scale: Observations.of(runs, scale, cheap) for scale, cheap in found.items()}


class Evidence:
    """One output's costly runs on each scale, ready to weigh hypotheses."""

    def __init__(self, runs: Runs, recipe: Recipe, prior: Prior) -> None:
        design, cheap = UnitDesign.of(runs, "constant"), CheapEmulator(runs)
        scales = scales_for(runs, recipe.options.transform is not None)
        self.runs, self.prior, self.few = runs, prior, design.n < COMPARABLE
        self.seen = observations(runs, cheap.joint(design.U, scales))
        self.places = np.sort(
            np.random.default_rng(0).permutation(rivals.spread_places(runs, recipe))[:MOST_WEIGHED]
        )
        self.U = design.U[self.places]
        self.shapes = hypotheses.standard_shapes(runs, cheap.stretch, prior, self.U)

    def with_prior(self, prior: Prior) -> "Evidence":
        other, pairs = copy(self), zip(self.shapes, np.log(prior.shapes).tolist(), strict=True)
        other.prior, other.shapes = prior, [shape._replace(log_prior=log) for shape, log in pairs]
        return other

    def weighed(self, scale: Scale, earlier: Weighed | None = None, more: Sequence[Shape] = ()) -> Weighed:
        """Weigh the standard shapes and any more. An earlier result gives the ρ² in the covariance.

        With more than a few runs, it is for a rival without the cheap emulator to show that it is no help.
        """
        square = earlier and earlier.expected(earlier.rho**2 + earlier.rho_variance)
        seen = self.seen[scale].subset(self.places)
        return hypotheses.weigh(seen, [*self.shapes, *more], self.prior, square, self.few)


def residual_runs(runs: Runs, seen: Observations, rho: float) -> Runs:
    """Return what ρ times the cheap emulator leaves of each run. It is centred, so no transform is tried."""
    place = UnitDesign.of(runs, "constant").place
    residuals = (seen.t - rho * seen.cheap_mean)[place]
    noise = None if runs.noise is None else checks.frozen(seen.noise[place])
    return Runs(runs.design, checks.frozen(residuals - residuals.mean()), noise)


def _searched(evidence: Evidence, table: Weighed, recipe: Recipe) -> Steps[list[Shape]]:
    """Let `fit_auto` find δ's correlation from the residuals, with all the warps and terms that it knows."""
    runs = residual_runs(evidence.runs, evidence.seen[table.seen.scale], table.expected(table.rho))
    plain = Recipe(Automatic.kind, replace(recipe.options, transform=None), recipe.structured)
    model = yield from fitting(FitRequest(runs, plain))

    def suits(estimate: Estimate) -> bool:
        return estimate.status == OK and estimate.settings.trend == "constant"

    found = [(weight, one) for weight, one in model.estimates if suits(one)][:MOST_SEARCHED]
    return [
        hypotheses.as_shape(evidence.runs, one, np.log(weight) - TUNING * one.tuned, evidence.U)
        for weight, one in found
    ]


def _with_search(evidence: Evidence, table: Weighed, recipe: Recipe) -> Steps[Weighed]:
    """Search for shapes at the present ρ, and search again if they move it."""
    shapes: list[Shape] = []
    for _ in range(2):
        shapes += yield from _searched(evidence, table, recipe)
        before, table = table.expected(table.rho), evidence.weighed(table.seen.scale, table, shapes)
        after, seen = table.expected(table.rho), table.seen
        if abs(after - before) * np.std(seen.cheap_mean) < MOVED * np.std(seen.t - after * seen.cheap_mean):
            break
    return table


def with_correlation(evidence: Evidence, kept: Estimate, its_runs: Runs) -> list[Correction]:
    """Keep δ's correlation from an earlier fit, and choose its size, ρ and the scale again."""
    runs, only = evidence.runs, copy(evidence)
    estimate = hypotheses.with_parameters(runs, kept.settings, kept.named(its_runs), kept.delta)
    only.shapes = [hypotheses.as_shape(runs, estimate, 0.0, evidence.U)]
    tables = [only.weighed(scale, only.weighed(scale)) for scale in only.seen]
    return hypotheses.likeliest(tables, MOST_COMPONENTS, LIGHTEST)


def corrections(evidence: Evidence, recipe: Recipe) -> Steps[list[Correction]]:
    """Weigh the standard shapes on each scale. With enough runs, search for more on the likelier scale."""
    tables = sorted(map(evidence.weighed, evidence.seen), key=lambda one: -one.log_weights.max())
    leading = [] if evidence.few else [(yield from _with_search(evidence, tables.pop(0), recipe))]
    tables = leading + [evidence.weighed(table.seen.scale, table) for table in tables]
    return hypotheses.likeliest(tables, MOST_COMPONENTS, LIGHTEST)
