"""A fitted model's compiled predictions, in chunks and in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.data.records import CONSTANT, Record
from gpjax_fit.engine.scaling import Design, Scaled, to_unit
from gpjax_fit.execution import runtime
from gpjax_fit.execution.padding import pad, padded_size
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.prediction import Kind, Model, Posterior
from gpjax_fit.search.tasks import BETA_LIMIT

SMALL_CHUNK = 64  # points; with the large chunk, the only two sizes that are compiled
CPU_CHUNK, WIDE_CHUNK = 2**17, 2**24  # correlations in a large chunk: a CPU's stay in its cache


@dataclass(frozen=True, eq=False)
class Prediction:
    """The mean, the mean squared error and its square root."""

    mean: np.ndarray
    mse: np.ndarray
    std: np.ndarray


@dataclass(frozen=True, eq=False)
class Gradient:
    """Derivatives of the mean and of the MSE, each (N, d), in the user's units."""

    mean: np.ndarray
    mse: np.ndarray


condition = program(0)(prediction.condition)
_covariance = program(0)(prediction.covariance)
_leave_one_out = program()(prediction.leave_one_out)


@program(0)
def _predict(kind: Kind, posterior: Posterior, U: Array) -> Array:
    return jnp.stack(prediction.predict(kind, posterior, U))


@program(0)
def _predict_iterated(kind: Kind, posterior: Posterior, U: Array, iterations: Array) -> Array:
    return jnp.stack(prediction.predict_iterated(kind, posterior, U, iterations))


@program(0)
def _mean(kind: Kind, posterior: Posterior, U: Array) -> Array:
    return prediction.mean(kind, posterior, U)[None]


@program(0)
def _gradient(kind: Kind, posterior: Posterior, U: Array) -> Array:
    # Each prediction depends on its own point alone, so one pull-back gives every point's gradient.
    (mean, _), pull_back = jax.vjp(lambda U: prediction.predict(kind, posterior, U), U)
    one, zero = jnp.ones_like(mean), jnp.zeros_like(mean)
    return jnp.vstack([*pull_back((one, zero)), *pull_back((zero, one))])


def chunk_size(count: int, size: int) -> int:
    """How many of `count` points one call takes, against `size` runs."""
    large = max(256, (CPU_CHUNK if runtime.on_cpu() else WIDE_CHUNK) // size)
    return SMALL_CHUNK if count <= 2 * SMALL_CHUNK else large


def over_chunks(
    call: Callable[[np.ndarray], Any], X: np.ndarray, bounds: np.ndarray, size: int, rows: int
) -> np.ndarray:
    """(rows, N), from `call` on padded chunks (d, chunk) of the unit cube."""
    out, step = np.empty((rows, len(X))), chunk_size(len(X), size)

    def one(first: int) -> None:
        U = to_unit(X[first : first + step], bounds).T
        out[:, first : first + step] = np.asarray(call(pad(U, step)))[:, : U.shape[1]]

    in_parallel(one, range(0, len(X), step))
    return out


class Predictor:
    """Holds one record's factorisation, made when first needed."""

    def __init__(self, record: Record, design: Design | None = None) -> None:
        self.record, self.bounds = record, record.data.bounds
        self.kind = Kind(record.options.corr, record.options.trend)
        self.scaled = Scaled(record.data, record.options, design)
        self.sigma = record.solution.sigma

    @property
    def model(self) -> Model:
        solution = self.record.solution
        if solution.status == CONSTANT:  # there is no residual to interpolate, and any sound K will do
            solution = replace(solution, beta=np.full_like(solution.beta, BETA_LIMIT), delta=1.0)
        return self.scaled.model(solution)

    @cached_property
    def posterior(self) -> Posterior:
        with computing(), jax.core.eval_context():
            posterior = condition(self.kind.corr, self.model)
        require_factorised(np.asarray(posterior.alpha))
        return posterior

    def noise_variance(self) -> float:
        """The noise in one new observation."""
        noise, solution = self.record.data.noise, self.record.solution
        if noise is not None and np.ptp(noise) > 0:
            raise ValueError(
                "include_noise needs one noise level, but this fit has one per run. Add the variance of "
                "each new observation to mse yourself."
            )
        estimated = solution.delta * self.sigma * self.sigma if self.record.options.nugget == "mle" else 0.0
        return estimated + (0.0 if noise is None else float(noise[0]))

    def unscale(self, mean: Any, mse: Any) -> tuple[Any, Any]:
        return self.scaled.shift + self.scaled.scale * mean, self.sigma * self.sigma * mse

    def finish(self, mean: np.ndarray, mse: np.ndarray, include_noise: bool) -> Prediction:
        std = self.sigma * np.sqrt(mse)
        with np.errstate(over="ignore", invalid="ignore"):
            mean, mse = self.unscale(mean, mse)
        if include_noise:
            noise = self.noise_variance()
            mse, std = mse + noise, np.hypot(std, np.sqrt(noise))
        return Prediction(mean, mse, std)

    def _chunked(self, function: Callable[..., Array], X: np.ndarray, rows: int, *args: Any) -> np.ndarray:
        posterior, size = self.posterior, self.scaled.design.size
        with computing():
            return over_chunks(lambda U: function(self.kind, posterior, U, *args), X, self.bounds, size, rows)

    def predict(self, X: np.ndarray, iterations: int, include_noise: bool) -> Prediction:
        solution, design = self.record.solution, self.scaled.design
        if self.record.options.backend == "numpy" and solution.status != CONSTANT:
            from gpjax_fit.engine import reference  # it loads much of SciPy

            y = np.asarray(self.scaled.problem.y[: design.n])
            fitted = solution.beta, solution.delta, design.unit, y, self.kind.corr
            mean, mse = reference.predict(to_unit(X, self.bounds), *fitted, iterations)
            mean, mse = mean + self.scaled.offset[0], mse * (self.scaled.scale / self.sigma) ** 2
        elif iterations == 1 or solution.delta == 0:
            mean, mse = self._chunked(_predict, X, 2)
        else:
            mean, mse = self._chunked(_predict_iterated, X, 2, np.int64(iterations))
        return self.finish(mean, mse, include_noise)

    def standardised_mean(self, X: np.ndarray) -> np.ndarray:
        return self._chunked(_mean, X, 1)[0]

    def gradient(self, X: np.ndarray) -> Gradient:
        d = len(self.bounds)
        slopes = self._chunked(_gradient, X, 2 * d).reshape(2, d, -1).mT / np.ptp(self.bounds, axis=1)
        return Gradient(self.scaled.scale * slopes[0], self.sigma * self.sigma * slopes[1])

    def correlation_of_errors(self, X: np.ndarray) -> np.ndarray:
        """The errors' covariance over σ², (N, N)."""
        count, posterior = len(X), self.posterior
        with computing():
            U = pad(to_unit(X, self.bounds).T, padded_size(count))
            matrix = np.asarray(_covariance(self.kind, posterior, U))[:count, :count]
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, np.maximum(np.diag(matrix), 0.0))
        return matrix

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's error when it is left out, in y's units, and that error's variance over σ²."""
        place, posterior = self.scaled.design.place, self.posterior
        with computing():
            error, variance = (np.asarray(part)[place] for part in _leave_one_out(posterior))
        if self.record.options.nugget != "mle":  # δ_lb is no noise: `predict` leaves it out too
            variance = np.maximum(variance - self.record.solution.delta, 1e-6 * variance)
        return self.scaled.scale * error, variance


def require_factorised(values: np.ndarray) -> None:
    if np.isnan(values).any():
        raise ValueError(
            "R + δI could not be factorised at the fitted beta. Fit again with a lower nug_thres."
        )
