"""The fit by neighbours, as a kind of emulator: each prediction is an exact GP's on a few of the runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import CONSTANT, Estimate, model_spec
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.forecaster import Forecaster
from gpjax_fit.engine.protocol import FittedModel, Groups, Record, Steps
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.execution import plan
from gpjax_fit.execution.runtime import computing
from gpjax_fit.kinds.exact.model import ExactGP
from gpjax_fit.kinds.neighbors import fitting
from gpjax_fit.kinds.neighbors.error_bars import ErrorBars
from gpjax_fit.kinds.neighbors.forecaster import NeighborForecaster
from gpjax_fit.kinds.neighbors.neighborhoods import Neighborhoods, longest_line
from gpjax_fit.kinds.neighbors.sizes import Sizes, for_option
from gpjax_fit.kinds.process import GaussianProcess
from gpjax_fit.model.trend import basis
from gpjax_fit.wording import words

# `sketch` uses only SKETCH neighbours if, at SKETCH_PROBES trial points, that changes the mean by less than
# ROUGH of its standard deviation.
SKETCH, SKETCH_PROBES, ROUGH = 48, 128, 0.01
TREND_BATCH = 2**14  # points whose trend terms are held at once
SEARCH_SECONDS = 15.0  # roughly: a search looks at a sample of the runs, however many there are


def sizes_for(request: FitRequest) -> Sizes | None:
    """Return the recipe's sizes, or None if the runs, such as a small fold's, cannot fill one block.

    It is None too for the spread runs of a crowded design, if so few runs by themselves would be exact.
    """
    sizes = Sizes.read(dict(request.recipe.sizes))
    most_exact = for_option(request.recipe.options.neighbors)[1] if request.thinned else sizes.block
    if len(request.runs.y) <= most_exact:
        return None
    design = UnitDesign.of(request.runs, request.recipe.options.trend)
    return sizes if design.n > max(sizes.block, design.rank) else None


@dataclass(frozen=True, eq=False)
class NeighborGP(GaussianProcess):
    """A Vecchia approximation. It has no one factorisation, and its k-d trees are made when first needed."""

    sizes: Sizes
    line: int  # the number of runs on the design's longest sweep, or 1

    kind = "neighbors"

    @classmethod
    def of(cls, runs: Runs, estimate: Estimate, sizes: Sizes) -> "NeighborGP":
        """Make the model for an estimate that has just been found."""
        return cls(runs, estimate, sizes, longest_line(UnitDesign.of(runs, estimate.settings.trend)))

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        if (sizes := sizes_for(request)) is None:
            if request.thinned:
                options = fitting.as_start(request.recipe.options, Sizes.read(dict(request.recipe.sizes)))
                request = request._replace(recipe=replace(request.recipe, options=options))
            return (yield from ExactGP.fit(request))
        settings = Settings.of(request.recipe.options, request.recipe.structured)
        if request.refit == "none" and (previous := request.previous):
            spread_runs = previous.estimate.settings.spread_runs
            settings = replace(settings.keeping(previous.estimate.beta), spread_runs=spread_runs)
        return cls.of(request.runs, (yield from fitting.fitted(request, settings, sizes)), sizes)

    @classmethod
    def noise_correction(cls, request: FitRequest) -> Steps[float]:
        if (sizes := sizes_for(request)) is None:
            return ExactGP.noise_correction(request)
        settings = Settings.of(request.recipe.options, request.recipe.structured)
        return fitting.noise_correction(request.runs, replace(settings, noise_is_relative=True), sizes)

    def record(self) -> Record:
        return Record(self.kind, {"sizes": self.sizes._asdict(), "line": self.line}, {}, (self.estimate,))

    @classmethod
    def restore(cls, runs: Runs, record: Record) -> "NeighborGP":
        (estimate,), line = record.estimates, checks.whole("line", record.details["line"], 1, len(runs.y))
        return cls(runs, estimate.verified(runs), Sizes.read(record.details["sizes"]), line)

    @cached_property
    def bars(self) -> ErrorBars:
        estimate, size = self.estimate, min(self.sizes.prediction, self.design.n)
        if estimate.status == CONSTANT:  # there is no residual, so any well-conditioned K will do
            return ErrorBars(self.settings, self.sizes, 1.0, 1.0, size, self.runs.noisy)
        sigma2 = self.sigma**2 / estimate.calibration
        return ErrorBars(self.settings, self.sizes, sigma2, estimate.delta, size, self.runs.noisy)

    @property
    def relative_noise(self) -> float:
        return self.bars.noise / self.estimate.calibration if self.settings.nugget == "mle" else 0.0

    @cached_property
    def neighborhoods(self) -> Neighborhoods:
        with computing():
            return Neighborhoods(self.group, self.estimate.parameters, self.sizes, self.line)

    def trend(self, U: np.ndarray) -> np.ndarray:
        design = self.design
        weights = design.rotation @ (self.group.outputs.offset[0] + self.neighborhoods.coefficients)
        parts = np.array_split(U, 1 + len(U) // TREND_BATCH)
        return np.concatenate([weights @ basis(design.trend, part.T, np, design.levels) for part in parts])

    def kriged(self, U: np.ndarray, size: int, sloped: bool = False) -> np.ndarray:
        """Return `terms.kriging` from `size` runs, with a column for each point."""
        with computing():
            return self.neighborhoods.at_points(U, size, self.bars.delta, self.bars.sigma2, sloped)

    def _predicted(self, U: np.ndarray, size: int) -> np.ndarray:
        mean, mse, own_sigma2 = self.kriged(U, size)
        mse = self.bars.mse(mse, own_sigma2)
        for k in np.flatnonzero(self.design.levels):  # a level without runs adds y's own variance
            mse += ~np.isin(U[:, k], self.design.U[:, k]) / self.bars.sigma2
        return np.array([mean + self.trend(U), mse])

    def predict(self, U: np.ndarray) -> np.ndarray:
        return self.scaled(self._predicted(U, self.bars.size))

    def sketch(self, U: np.ndarray) -> np.ndarray:
        """Return the mean and the variance over `sigma`², from fewer neighbours if those will do."""
        size = self.bars.size
        if size > SKETCH and len(U) > 2 * SKETCH_PROBES:
            full, rough = (self._predicted(U[:SKETCH_PROBES], count)[0] for count in (size, SKETCH))
            size = SKETCH if np.sqrt(np.mean((rough - full) ** 2)) <= ROUGH * full.std() else size
        return self._predicted(U, size)

    def predict_mean(self, U: np.ndarray) -> np.ndarray:
        return self.scaled(self.sketch(U))

    def slopes(self, U: np.ndarray) -> np.ndarray:
        """Return the derivatives, with each point's set of neighbours held fixed."""
        found, d = self.kriged(U, self.bars.size, True), self.design.d
        by_mean, by_mse = found[3:].reshape(2, d, len(U))
        # A central difference is exact for a quadratic, however long its step.
        by_trend = np.array([self.trend(U + step) - self.trend(U - step) for step in np.eye(d) / 2])
        return self.scaled(np.array([(by_mean + by_trend).T, (by_mse * self.bars.factor(found[2])).T]))

    def leave_out(self, rows: np.ndarray, together: Groups = ()) -> np.ndarray:
        self.require_trend_without(groups := self.distinct(together))
        labels, places, bars = np.arange(self.design.n), self.design.place[rows], self.bars
        for group in groups:
            labels[group] = group[0]
        with computing():
            mean, mse, own_sigma2 = self.neighborhoods.held_out(
                places, labels, bars.size, bars.delta, bars.sigma2
            )
        known = self.neighborhoods.noise[places] / bars.sigma2 / self.estimate.calibration
        variance = bars.mse(mse, own_sigma2) + self.relative_noise + known
        return self.scaled(np.array([mean + self.trend(self.design.U[places]), variance]))

    def forecasters(self, room: int) -> Sequence[Forecaster]:
        return [NeighborForecaster(self, room)]

    def refuse(self, what: str, instead: str) -> NoReturn:
        raise ValueError(
            f"{what} not available for a fit with neighbors, where each point is predicted from runs of its "
            f"own. {instead}, or fit a subset of the runs exactly."
        )

    def approximation(self) -> str:
        return (
            f"This is not the exact GP: it was fitted by the Vecchia approximation with "
            f"{words().option('neighbors', self.sizes.given)}, and each prediction uses "
            f"{self.sizes.prediction} runs."
        )

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return SEARCH_SECONDS + 1e-5 * n

    def predict_seconds(self) -> float:
        return plan.seconds(model_spec(self.settings, self.runs), self.sizes.prediction) / 2
