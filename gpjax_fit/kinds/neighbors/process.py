"""The predictions of a member that was fitted by neighbours: each is an exact GP's on a few of the runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.fits import CONSTANT, Member
from gpjax_fit.kinds.neighbors.error_bars import ErrorBars
from gpjax_fit.kinds.neighbors.neighborhoods import Neighborhoods
from gpjax_fit.kinds.neighbors.sizes import least_nugget, sizes_of
from gpjax_fit.kinds.exact.process import Process
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model.prediction import FittedProblem
from gpjax_fit.model.trend import basis

# A sketch takes SKETCH neighbours, if at PROBES points that moves the mean by under ROUGH of its spread.
SKETCH, PROBES, ROUGH = 48, 128, 0.01
BATCH = 2**14  # points whose trend terms are held at once


def _refuse(what: str, instead: str) -> NoReturn:
    raise ValueError(
        f"{what} not available for a fit with neighbors, where each point is predicted from runs of its own. "
        f"{instead}, or fit a subset of the runs exactly."
    )


class NeighborProcess(Process):
    """It has no one factorisation. Its k-d trees are made when first needed."""

    def __init__(self, runs: Runs, member: Member, spare: int | None = None) -> None:
        super().__init__(runs, member, spare)
        self.runs, self.size = runs, min(sizes_of(member.options).prediction, self.design.n)
        constant = member.status == CONSTANT  # there is no residual to interpolate, and any sound K will do
        self.delta = 1.0 if constant else member.delta
        self.sigma2 = 1.0 if constant else self.sigma**2 / member.calibration
        self.bars = ErrorBars(member.options, self.sigma2, self.delta, self.size, runs.noisy)

    @property
    def estimated_noise(self) -> float:
        return self.bars.noise / self.member.calibration if self.member.options.nugget == "mle" else 0.0

    @cached_property
    def neighborhoods(self) -> Neighborhoods:
        with computing():
            return Neighborhoods(self.group, self.member.parameters)

    def trend(self, U: np.ndarray) -> np.ndarray:
        design = self.design
        weights = design.rotation @ (self.group.outputs.offset[0] + self.neighborhoods.coefficients)
        parts = np.array_split(U, 1 + len(U) // BATCH)
        return np.concatenate([weights @ basis(design.trend, part.T, np, design.levels) for part in parts])

    def _kriged(self, U: np.ndarray, size: int, sloped: bool = False) -> np.ndarray:
        with computing():
            return self.neighborhoods.at_points(U, size, self.delta, self.sigma2, sloped)

    def _predicted(self, U: np.ndarray, size: int) -> np.ndarray:
        mean, mse, own_sigma2 = self._kriged(U, size)
        mse = self.bars.mse(mse, own_sigma2)
        for k in np.flatnonzero(self.design.levels):  # a level without runs adds y's own variance
            mse += ~np.isin(U[:, k], self.design.U[:, k]) / self.sigma2
        return np.array([mean + self.trend(U), mse])

    def predict(self, U: np.ndarray, iterations: int = 1) -> np.ndarray:
        if iterations > 1:
            _refuse("iterations above 1 are", "Raise nug_thres for a smaller nugget")
        return self._predicted(U, self.size)

    def mean(self, U: np.ndarray) -> np.ndarray:
        return self.predict(U)[0]

    def sketch(self, U: np.ndarray) -> np.ndarray:
        """`predict` for averages over very many points, with fewer neighbours if those will do."""
        if self.size <= SKETCH or len(U) <= 2 * PROBES:
            return self.predict(U)
        return self._predicted(U, self._sketch_size(U[:PROBES]))

    def _sketch_size(self, probes: np.ndarray) -> int:
        full, rough = (self._predicted(probes, size)[0] for size in (self.size, SKETCH))
        return SKETCH if np.sqrt(np.mean((rough - full) ** 2)) <= ROUGH * full.std() else self.size

    def slopes(self, U: np.ndarray) -> np.ndarray:
        """Those of each point's own neighbourhood, which a small step leaves as it is."""
        found, d = self._kriged(U, self.size, True), self.design.d
        by_mean, by_mse = found[3:].reshape(2, d, len(U))
        # A central difference is exact for a quadratic, however long its step.
        by_trend = np.array([self.trend(U + step) - self.trend(U - step) for step in np.eye(d) / 2])
        return np.array([(by_mean + by_trend).T, (by_mse * self.bars.factor(found[2])).T])

    def leave_out(self, together: Sequence[Sequence[int]] = (), rows: np.ndarray | None = None) -> np.ndarray:
        """As for the exact process, but only for `rows` if they are given."""
        labels = np.arange(self.design.n)
        rows = labels.copy() if rows is None else rows
        for group in map(list, together):
            labels[group] = group[0]
        with computing():
            mean, mse, own_sigma2 = self.neighborhoods.held_out(
                rows, labels, self.size, self.delta, self.sigma2
            )
        known = self.neighborhoods.noise[rows] / self.sigma2 / self.member.calibration
        variance = self.bars.mse(mse, own_sigma2) + self.estimated_noise + known
        return np.array([mean + self.trend(self.design.U[rows]), variance])

    def local(self, centre: np.ndarray, count: int | None = None, spare: int | None = None) -> "LocalProcess":
        """The exact process on the neighbourhood of one point, with room for `spare` more runs."""
        own, count = self.neighborhoods, min(count or self.size, self.design.n)
        rows = own.finder.around(own.scaling(centre[None]), count)[0]
        factor = self.bars.factor(self._kriged(centre[None], self.size)[2])[0]
        return LocalProcess(self, rows, float(factor), spare)

    def covariance(self, U: np.ndarray) -> NoReturn:
        _refuse("covariance and sample are", "Use predict for each point's own variance")

    def traced(self) -> NoReturn:
        _refuse("as_jax is", "Use predict and gradient")


class LocalProcess(Process):
    """Some runs of a larger process, on its scale. `rows` are their places among the fit's runs."""

    def __init__(self, whole: NeighborProcess, seen: np.ndarray, factor: float, spare: int | None) -> None:
        self.rows, member = whole.design.rows[seen], whole.member
        delta = max(whole.delta, least_nugget(member.options) * len(seen) / whole.size)
        own = replace(member, options=replace(member.options, neighbors=None), delta=delta)
        super().__init__(whole.runs.subset(self.rows), own, spare)
        self.curve, self.sigma = whole.curve, whole.sigma * factor**0.5
        self._whole, self._seen = whole, seen[self.design.rows]

    @property
    def model(self) -> FittedProblem:
        model, whole = super().model, self._whole
        near = whole.neighborhoods.near(self._seen, whole.sigma2)
        y, size = near.y + whole.trend(self.design.U), len(model.problem.mask)
        offset = np.asarray(model.problem.F)[:, : len(y)] @ y / len(y)
        parts: dict[str, Any] = {
            "y": pad(np.asarray(y - offset @ model.problem.F[:, : len(y)]), size),
            "cap": np.float64(len(y) / self.member.delta),
        }
        rest: dict[str, Any] = {"offset": offset, "relative_noise": pad(np.asarray(near.noise), size)}
        return model._replace(problem=model.problem._replace(**parts), **rest)
