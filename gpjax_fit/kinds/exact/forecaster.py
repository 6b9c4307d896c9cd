"""The exact process's predictions for `suggest`, with their gradients and with pending runs counted in."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.engine.forecaster import CHUNKS, SMALLEST_MSE, Forecaster
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import program
from gpjax_fit.kinds.process import GaussianProcess
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.trend import basis

condition = program(0)(prediction.condition)


def _with_slopes(function: Callable[[Array], Array], U: Array, sloped: bool) -> Array:
    """(k, 1, N) from a function that gives (k, N), or if `sloped` (k, 1 + d, N).

    Each value depends on its own point alone, so one pull-back gives every point's gradient.
    """
    if not sloped:
        return function(U)[:, None]
    values, pull_back = jax.vjp(function, U)
    pulls = np.eye(len(values))[:, :, None] * np.ones(values.shape[1])
    return jnp.stack([jnp.vstack([row, *pull_back(pull)]) for row, pull in zip(values, pulls, strict=True)])


@program(0, 1)
def _moments(spec: ModelSpec, sloped: bool, posterior: Posterior, U: Array) -> Array:
    return _with_slopes(lambda U: jnp.stack(prediction.predict(spec, posterior, U)), U, sloped)


class Reference(NamedTuple):
    """The points over which the MSE is integrated, and their part of the errors' covariance."""

    U: Array
    w: Array
    v: Array


@program(0)
def _reference(spec: ModelSpec, posterior: Posterior, U: Array) -> Reference:
    w, _, v = prediction.error_terms(spec, posterior, U)
    return Reference(U, w, v)


@program(0, 1)
def _reduction(
    spec: ModelSpec, sloped: bool, posterior: Posterior, over: Reference, weights: Array, U: Array
) -> Array:
    """A run at x lowers the MSE at u by cov(x, u)² over the variance of what it would observe."""
    model = posterior.model
    noise = model.delta + jnp.sum(model.relative_noise) / jnp.sum(model.problem.mask)

    def reduction(U: Array) -> Array:
        w, u, _ = prediction.error_terms(spec, posterior, U)
        covariance = prediction.prior_covariance(spec, model, U, over.U) - w @ over.w.T + u @ over.v.T
        mse = prediction.predict(spec, posterior, U)[1]
        return ((covariance * covariance) @ weights / (mse + noise + 100 * SMALLEST_MSE))[None]

    return _with_slopes(reduction, U, sloped)


class ExactForecaster(Forecaster):
    """The process's arrays must have room for the pending runs. `factorise` gives its posterior."""

    def __init__(self, process: GaussianProcess, factorise: Callable[[], Posterior]) -> None:
        self._spec, self._n, self._factorise = process.spec, process.design.n, factorise
        self.sigma, self.nugget, size = process.sigma, process.estimate.delta, process.group.size
        self.footprint = size * size
        self._chunks = {
            sloped: plan.scoring_chunk(self._spec, size, most, sloped, 1) for sloped, most in CHUNKS.items()
        }

    @cached_property
    def _posterior(self) -> Posterior:
        return self._factorise()

    def _chunked(self, call: Callable[[np.ndarray], Array], U: np.ndarray, sloped: bool) -> np.ndarray:
        """Run a program that takes padded columns over all the points."""

        def attempt(size: int) -> list[np.ndarray]:
            self._chunks[sloped] = size
            return [np.asarray(call(pad(U[i : i + size].T, size))) for i in range(0, len(U), size)]

        parts = memory.halving(attempt, self._chunks[sloped])
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2))[:, :, : len(U)]

    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        small = sloped or len(U) <= CHUNKS[True]  # a few points take the small chunk, gradients and all
        found = self._chunked(partial(_moments, self._spec, small, self._posterior), U, small)
        return found if sloped else found[:, :1]

    def condition_on_pending(self, U: np.ndarray) -> None:
        means, model = self.moments(U, True)[0, 0], jax.tree.map(np.array, self._posterior.model)
        problem, noise, n = model.problem, model.relative_noise, int(model.problem.mask.sum())
        new = slice(n, n + len(U))
        terms = basis(self._spec.trend, U.T, np, self._spec.levels).T @ model.rotation
        problem.X[:, new], problem.F[:, new], problem.mask[new] = U.T, terms.T, 1
        problem.y[new] = means - terms @ model.offset
        # The most that δ_lb could be keeps K sound, however near a point lies to a run.
        noise[new] = noise[: self._n].mean() + max(new.stop / problem.cap - model.delta, 0.0)
        self._posterior = condition(self._spec, model)

    def variance_reduction(
        self, reference: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        given = self._posterior, _reference(self._spec, self._posterior, reference.T), weights
        return lambda U, sloped: self._chunked(partial(_reduction, self._spec, sloped, *given), U, sloped)[0]
