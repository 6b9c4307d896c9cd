"""What the fit of a field found, and its predictions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from gpjax_fit.engine.fits import Finding, Fit
from gpjax_fit.engine.results import Prediction, interval_shares
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.field.cells import FieldRuns
from gpjax_fit.field.errors import ErrorModel
from gpjax_fit.field.scaling import Cells, Scaling, blocks
from gpjax_fit.field.scores import LeftOut, Smoothers

EVERY_CELL = slice(None)


class Plan(NamedTuple):
    """What is decided before the scores are fitted, and is kept through a quick update."""

    logarithmic: bool
    emphasis: np.ndarray  # (m,): the weight of each standardised cell in the choice of the basis
    fitted: tuple[int, ...]  # the scores that get fits of their own
    runs: int  # how many runs it was decided on


@dataclass(frozen=True, eq=False)
class FieldPrediction(Prediction):
    """The prediction of a field that is modelled on a log scale, so that its cells are lognormal."""

    _offset: float = field(default=0.0, repr=False)

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The low and high ends of the central interval that holds this share of the distribution."""
        varies = self.std > 0
        size = np.where(varies, self.mean + self._offset, 1.0)
        variance = np.log1p(np.square(self.std / np.maximum(size, np.finfo(float).tiny)))
        reach = ndtri(interval_shares(level)[1]) * np.sqrt(variance)
        low, high = (size * np.exp(side * reach - variance / 2) - self._offset for side in (-1, 1))
        return np.where(varies, low, self.mean), np.where(varies, high, self.mean)


@dataclass(frozen=True, eq=False)
class FieldModel:
    """A field's standardised cells are scores @ basis, plus an error. There are r scores and K fits."""

    runs: FieldRuns
    asked: int | None  # the number of components that the user asked for
    plan: Plan
    scaling: Scaling
    scores: np.ndarray  # (r, n)
    basis: np.ndarray  # (r, m)
    fits: tuple[Fit, ...]
    places: tuple[int, ...]  # the score that each fit is of, which may be beyond those kept
    weights: np.ndarray  # (K, r)
    left_out: LeftOut
    errors: ErrorModel
    findings: tuple[Finding, ...] = ()

    @property
    def varies(self) -> np.ndarray:
        return self.scaling.spread > 0

    @property
    def components(self) -> int:
        """A field that never varies has one score of zeros, which does not count."""
        return len(self.basis) if self.varies.any() else 0

    @cached_property
    def smoothers(self) -> Smoothers:
        return Smoothers(self.fits, self.places, self.scores)

    def predict_scores(self, X: np.ndarray, include_noise: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores, (N, r), and the fits' variances, (N, K), at checked rows X."""
        scores, variances = self.smoothers.predict(self.runs.design.inputs.to_unit(X), self.weights)
        return scores, variances + include_noise * self.smoothers.noise

    def moments(self, scores: Any, variances: Any, cells: Cells, xp: Any = np) -> tuple[Any, Any]:
        """Return these cells' means and standard deviations in the user's units, each (N, cells)."""
        variance = self.errors.variance(scores, variances, cells, xp)
        return self.scaling.moments(scores @ self.basis[:, cells], variance, cells, xp)

    @np.errstate(over="ignore")
    def predict(self, X: np.ndarray, include_noise: bool = False) -> Prediction:
        grid, found = self.runs.grid, self.predict_scores(X, include_noise)
        mean, std = np.empty((len(X), grid.size)), np.empty((len(X), grid.size))
        with one_blas_thread():
            for block in blocks(*mean.shape):
                mean[:, block], std[:, block] = self.moments(*found, block)
        mean, std = mean.reshape(len(X), *grid.shape), std.reshape(len(X), *grid.shape)
        parts = mean, std * std, std, self.fits[0].runs.explored.outside(X)
        offset = self.scaling.offset
        return Prediction(*parts) if offset is None else FieldPrediction(*parts, _offset=offset)

    def traced(self) -> Callable[[Any], tuple[Any, Any]]:
        """Return a function that gives the mean and the MSE at rows of points, inside a trace."""
        predict_scores, shape = self.smoothers.traced(self.weights), self.runs.grid.shape

        def predict(X: Any) -> tuple[Any, Any]:
            mean, std = self.moments(
                *predict_scores(self.runs.design.inputs.to_unit(X, jnp)), EVERY_CELL, jnp
            )
            return mean.reshape(len(X), *shape), (std * std).reshape(len(X), *shape)

        return predict

    @cached_property
    def error_shares(self) -> np.ndarray:
        """Each fit's part in the error of a typical cell, (K,), for each unit of the fit's variance."""
        total = self.left_out.variances.mean(axis=0) @ self.errors.slopes + self.errors.missed
        return self.errors.slopes @ ((self.varies | ~self.varies.any()) / total)  # type: ignore[no-any-return]

    def _root_between(self, X: np.ndarray) -> np.ndarray:
        """Return a square root of the errors' correlation between these points: (N, distinct points)."""
        points, place = np.unique(X, axis=0, return_inverse=True)
        independent = np.eye(len(points))[place.ravel()]
        if len(points) < 2:
            return independent
        pairs = zip(self.error_shares, self.smoothers.predictors, strict=True)
        try:
            covariance: Any = sum(share * predictor.covariance(points) for share, predictor in pairs)
        except ValueError:  # A fit by neighbours has no covariance between points.
            return independent
        deviation = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
        correlation = (covariance / deviation / deviation[:, None]).clip(-1, 1)
        np.fill_diagonal(correlation, 1.0)
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return (root / np.linalg.norm(root, axis=1, keepdims=True))[place.ravel()]  # type: ignore[no-any-return]

    def sample(self, X: np.ndarray, size: int, seed: int) -> np.ndarray:
        """Draw whole fields, jointly over the points: (size, N, *shape)."""
        rng, errors, grid = np.random.default_rng(seed), self.errors, self.runs.grid
        (scores, variances), root = self.predict_scores(X), self._root_between(X)
        draws = np.empty((size, len(X), grid.size))
        shared = root @ rng.standard_normal((size, root.shape[1], len(errors.loadings)))
        for block in blocks(size * len(X), grid.size):
            own = np.sqrt(errors.diagonal(block))
            unit = shared @ errors.loadings[:, block] + own * (
                root @ rng.standard_normal((size, root.shape[1], len(own)))
            )
            z = scores @ self.basis[:, block] + unit * np.sqrt(errors.variance(scores, variances, block))
            draws[..., block] = self.scaling.to_user(z, block)
        return draws.reshape(size, len(X), *grid.shape)


class JointMoments(NamedTuple):
    """Some cells at N points. At point i, with G = diag(gain[i]), the covariance of their errors is

    G (loadings' diag(weights[i]) loadings + diag(diagonal[i])) G.
    """

    mean: np.ndarray  # (N, cells)
    gain: np.ndarray  # (N, cells)
    weights: np.ndarray  # (N, loadings)
    diagonal: np.ndarray  # (N, cells)


class JointPredictor:
    """Predicts some cells with the covariance between them, noise included, as a likelihood needs."""

    def __init__(self, model: FieldModel, cells: np.ndarray) -> None:
        self._model, self._cells = model, cells
        self.loadings, self._diagonal = model.errors.loadings[:, cells], model.errors.diagonal(cells)

    def predict(self, X: np.ndarray) -> JointMoments:
        model, smoothers = self._model, self._model.smoothers
        scores, variances = smoothers.predict_for_sampling(model.runs.design.inputs.to_unit(X), model.weights)
        mean, std = model.moments(scores, variances + smoothers.noise, self._cells)
        diagonal = np.broadcast_to(self._diagonal, mean.shape)
        return JointMoments(mean, std, np.ones((len(X), len(self.loadings))), diagonal)
