"""A model's predictions in the user's units: those of its components, transformed back and averaged."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.engine.protocol import FittedModel, Groups
from gpjax_fit.engine.results import Gradient, Prediction
from gpjax_fit.wording import words


def known_noise(runs: Runs) -> float:
    """Return the known variance of one new observation."""
    if runs.noise is not None and np.ptp(runs.noise) > 0:
        raise ValueError(
            f"{words().option('include_noise', True)} needs one noise level, but this fit has one per run. "
            "Add the variance of each new observation to mse yourself."
        )
    return 0.0 if runs.noise is None else float(runs.noise[0])


def noise_at(model: FittedModel, X: np.ndarray) -> np.ndarray | float:
    """Return the estimated noise variance at rows X that varies, and so is not in the model's components."""
    return model.further_noise(model.runs.design.inputs.to_unit(X)) if model.noise_varies else 0.0


@np.errstate(over="ignore", invalid="ignore")
def to_prediction(mixer: Mixer, normals: np.ndarray, noise: Any, outside: np.ndarray) -> Prediction:
    """Turn the components' means and variances into a prediction. For several outputs it has a row for each.

    `noise` is None for the noise-free output. Otherwise it is the known variance of an observation, and
    the estimated noise is added too.
    """
    if noise is not None:
        normals = normals + np.array([[[0.0], [one.noise]] for one in mixer.components])
    mean, std = mixer.in_user_units(normals)
    std = std if noise is None else np.hypot(std, np.sqrt(noise))
    if mixer.normal:
        return Prediction(mean, std * std, std, outside)
    parts, curve = normals.copy(), mixer.stacked
    parts[:, 1] = np.sqrt(parts[:, 1])
    if noise is not None and np.any(noise):
        # For an interval, known noise is converted to each component's scale by its curve's slope.
        slope = curve.scale * curve.standardised(parts[:, 0])[1]
        parts[:, 1] = np.hypot(parts[:, 1], mixer.for_each(np.sqrt(noise)) / slope)
    mixtures = {j: (mixer.table[rows], parts[rows]) for j, rows in mixer.mixtures.items()}
    return Prediction(mean, std * std, std, outside, mixtures)


class Predictor:
    """Predicts one fit at checked rows X, (N, d).

    It has its own copy of the model, so the model's factorisations are freed with it.
    """

    def __init__(self, fit: Fit, model: FittedModel | None = None) -> None:
        self.fit, self.design, self.inputs = fit, fit.runs.explored, fit.runs.design.inputs
        self.model = model or fit.model.attached(fit.runs)
        self.mixer = Mixer(self.model.components)

    def predict(self, X: np.ndarray, iterations: int = 1, include_noise: bool = False) -> Prediction:
        normals = self.model.predict_iterated(self.inputs.to_unit(X), iterations)
        noise = known_noise(self.fit.runs) + noise_at(self.model, X) if include_noise else None
        return to_prediction(self.mixer, normals, noise, self.design.outside(X))

    def observe(self, X: np.ndarray, noise: np.ndarray | float | None) -> Prediction:
        """Predict observations at X, which have these known noise variances."""
        normals = self.model.predict(self.inputs.to_unit(X))
        noise = (0.0 if noise is None else noise) + noise_at(self.model, X)
        return to_prediction(self.mixer, normals, noise, self.design.outside(X))

    def standardised_mean(self, X: np.ndarray) -> np.ndarray:
        """Return the mean in the mixer's units, for an average over very many points."""
        return self.mixer.mixed(self.model.predict_mean(self.inputs.to_unit(X)))[0]

    def gradient(self, X: np.ndarray) -> Gradient:
        U, mixer = self.inputs.to_unit(X), self.mixer
        slopes = self.model.slopes(U)
        if mixer.normal:
            by_mean, by_variance = slopes[0]
        else:
            normals = self.model.predict(U)
            for k, curve in enumerate(mixer.curves):
                if curve.bend:
                    slopes[k] = np.einsum("abn,bnd->and", curve.moment_slopes(*normals[k]), slopes[k])
            means, weights, factors = (
                mixer.each(normals)[0],
                np.array(mixer.weights),
                mixer.factors[:, :, None],
            )
            gaps = (means - mixer.average(means))[:, :, None]
            by_mean = np.tensordot(weights, factors * slopes[:, 0], 1)
            by_variance = np.tensordot(
                weights, factors * (factors * slopes[:, 1] + 2 * gaps * slopes[:, 0]), 1
            )
        rate = mixer.unit * self.inputs.slope(X)
        return Gradient(by_mean * rate, mixer.unit * (by_variance * rate))

    def covariance(self, X: np.ndarray) -> np.ndarray:
        U, mixer = self.inputs.to_unit(X), self.mixer
        if mixer.normal:
            return mixer.unit * mixer.unit * self.model.covariance(U, 0)
        normals = self.model.predict(U)
        means, total = mixer.each(normals)[0], np.zeros((len(X), len(X)))
        for k, curve in enumerate(mixer.curves):
            own, gap = self.model.covariance(U, k), means[k] - mixer.average(means)
            own = curve.covariance(normals[k][0], own) if curve.bend else own
            total += mixer.weights[k] * (mixer.factors[k] ** 2 * own + np.outer(gap, gap))
        return mixer.unit * mixer.unit * total

    def sample(self, X: np.ndarray, size: int, seed: int) -> np.ndarray:
        """Draw paths. Each comes from one component, which is drawn by weight."""
        U, rng = self.inputs.to_unit(X), np.random.default_rng(seed)
        paths, normals = rng.standard_normal((size, len(X))), self.model.predict(U)
        whose = np.searchsorted(np.cumsum(self.mixer.weights)[:-1], rng.random(size))
        for k in np.unique(whose).tolist():
            # The symmetric square root exists for a singular covariance too, and needs no jitter.
            values, vectors = np.linalg.eigh(self.model.covariance(U, k))
            errors = (paths[whose == k] @ vectors * np.sqrt(values.clip(0))) @ vectors.T
            paths[whose == k] = self.mixer.curves[k].to_user(normals[k, 0] + errors)
        return paths

    def leave_out(self, rows: np.ndarray, together: Groups = ()) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and standard deviation of these runs, each without itself and its group."""
        return self.mixer.in_user_units(self.model.leave_out(rows, together))

    def traced(self) -> Callable[[Array], tuple[Array, Array]]:
        """Return a function that gives the mean and the MSE at rows of points, inside a trace."""
        normals, mixer = self.model.traced(), self.mixer

        def predict(X: Array) -> tuple[Array, Array]:
            mean, variance = mixer.mixed(normals(self.inputs.to_unit(X, jnp).T), jnp)
            return mixer.origin + mixer.unit * mean, mixer.unit * mixer.unit * variance

        return predict
