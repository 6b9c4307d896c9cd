"""A fit's predictions in the user's units: those of its members, transformed back and averaged."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.kinds.neighbors.process import NeighborProcess
from gpjax_fit.kinds.exact.process import Process
from gpjax_fit.engine.results import Gradient, Prediction


class Predictor:
    """Points X are checked rows, (N, d). `spare` is `OutputGroup`'s."""

    def __init__(self, fit: Fit, spare: int | None = None) -> None:
        self.fit, self.design, self.inputs = fit, fit.runs.design, fit.runs.design.inputs
        kind = Process if fit.leader.options.neighbors is None else NeighborProcess
        self.processes = [kind(fit.runs, member, spare) for member in fit.members]
        self.mixer = Mixer([one.curve for one in self.processes], [member.weight for member in fit.members])

    def known_noise(self) -> float:
        """The known variance of one new observation."""
        noise = self.fit.runs.noise
        if noise is not None and np.ptp(noise) > 0:
            raise ValueError(
                "include_noise needs one noise level, but this fit has one per run. Add the variance of "
                "each new observation to mse yourself."
            )
        return 0.0 if noise is None else float(noise[0])

    def _normals(
        self, found: Sequence[np.ndarray], with_noise: bool = False
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        return [
            (mean, one.sigma**2 * (variance + one.estimated_noise if with_noise else variance))
            for one, (mean, variance) in zip(self.processes, found, strict=True)
        ]

    def finish(self, found: Sequence[np.ndarray], include_noise: bool, outside: np.ndarray) -> Prediction:
        """The prediction, from what each process's `predict` gave."""
        normals, mixer = self._normals(found, include_noise), self.mixer
        noise = self.known_noise() ** 0.5 if include_noise else 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            mean, std = mixer.in_user_units(normals)
            std = np.hypot(std, noise) if noise else std
            mse = std * std
        if mixer.normal:
            return Prediction(mean, mse, std, outside)
        members = np.array(
            [(weight, *curve) for weight, curve in zip(mixer.weights, mixer.curves, strict=True)]
        )
        # For an interval, known noise is carried to each member's scale along its curve's tangent.
        parts = [
            (t, np.hypot(np.sqrt(variance), noise and noise / (curve.scale * curve.standardised(t)[1])))
            for curve, (t, variance) in zip(mixer.curves, normals, strict=True)
        ]
        return Prediction(mean, mse, std, outside, {0: (members, np.array(parts))})

    def predict(self, X: np.ndarray, iterations: int = 1, include_noise: bool = False) -> Prediction:
        U = self.inputs.to_unit(X)
        found = [one.predict(U, iterations) for one in self.processes]
        return self.finish(found, include_noise, self.design.outside(X))

    def standardised_mean(self, X: np.ndarray) -> np.ndarray:
        """The mean in the mixer's units. Without a transform it needs no variance, and is much cheaper."""
        U = self.inputs.to_unit(X)

        def normal(one: Process) -> Any:
            if isinstance(one, NeighborProcess):
                return one.sketch(U)
            return one.predict(U) if one.curve.bend else (one.mean(U), np.zeros(len(U)))

        return self.mixer.mixed(self._normals([normal(one) for one in self.processes]))[0]

    def gradient(self, X: np.ndarray) -> Gradient:
        U, mixer = self.inputs.to_unit(X), self.mixer
        slopes = [one.slopes(U) * np.array([1, one.sigma**2])[:, None, None] for one in self.processes]
        if mixer.normal:
            by_mean, by_variance = slopes[0]
        else:
            normals = self._normals([one.predict(U) for one in self.processes])
            for k, (curve, factor) in enumerate(zip(mixer.curves, mixer.factors, strict=True)):
                if curve.bend:
                    slopes[k] = np.einsum("abn,bnd->and", curve.moment_slopes(*normals[k]), slopes[k])
                slopes[k] *= np.array([factor, factor * factor])[:, None, None]
            means = [mean for mean, _ in mixer.each(normals)]
            gaps = [(mean - mixer.average(means))[:, None] for mean in means]
            by_mean = mixer.average([slope[0] for slope in slopes])
            by_variance = mixer.average([s[1] + 2 * gap * s[0] for s, gap in zip(slopes, gaps, strict=True)])
        rate = mixer.unit * self.inputs.slope(X)
        return Gradient(by_mean * rate, mixer.unit * (by_variance * rate))

    def covariance(self, X: np.ndarray) -> np.ndarray:
        U, mixer = self.inputs.to_unit(X), self.mixer
        if mixer.normal:
            return (mixer.unit * self.processes[0].sigma) ** 2 * self.processes[0].covariance(U)
        normals = self._normals([one.predict(U) for one in self.processes])
        means, total = [mean for mean, _ in mixer.each(normals)], np.zeros((len(X), len(X)))
        for k, one in enumerate(self.processes):
            own, gap = one.sigma**2 * one.covariance(U), means[k] - mixer.average(means)
            own = one.curve.covariance(normals[k][0], own) if one.curve.bend else own
            total += mixer.weights[k] * (mixer.factors[k] ** 2 * own + np.outer(gap, gap))
        return mixer.unit * mixer.unit * total

    def sample(self, X: np.ndarray, size: int, seed: int) -> np.ndarray:
        """Each path comes from one member, drawn by weight."""
        U, rng = self.inputs.to_unit(X), np.random.default_rng(seed)
        paths = rng.standard_normal((size, len(X)))
        whose = np.searchsorted(np.cumsum(self.mixer.weights)[:-1], rng.random(size))
        for k in np.unique(whose):
            one = self.processes[k]
            # The symmetric square root exists for a singular covariance too, and needs no jitter.
            values, vectors = np.linalg.eigh(one.covariance(U))
            errors = (paths[whose == k] @ vectors * np.sqrt(values.clip(0))) @ vectors.T
            paths[whose == k] = one.curve.to_user(one.predict(U)[0] + one.sigma * errors)
        return paths

    def leave_out(
        self, together: Sequence[Sequence[int]] = (), rows: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of these runs, or of all, from the others. See `Process.leave_out`.

        By neighbours, each run costs as much as a prediction.
        """
        place = self.processes[0].design.place[slice(None) if rows is None else rows]
        found = [
            one.leave_out(together, place)
            if isinstance(one, NeighborProcess)
            else one.leave_out(together)[:, place]
            for one in self.processes
        ]
        return self.mixer.in_user_units(self._normals(found))

    def traced(self) -> Callable[[Array], tuple[Array, Array]]:
        """The mean and the MSE at rows of points, for use inside a trace."""
        members, mixer = [(one.traced(), one.sigma**2) for one in self.processes], self.mixer

        def predict(X: Array) -> tuple[Array, Array]:
            U = self.inputs.to_unit(X, jnp).T
            normals: list[Any] = [(found[0], sigma2 * found[1]) for f, sigma2 in members for found in [f(U)]]
            mean, variance = mixer.mixed(normals, jnp)
            return mixer.origin + mixer.unit * mean, mixer.unit * mixer.unit * variance

        return predict
