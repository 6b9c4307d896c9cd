"""What is expected of one output at new points, once the runs that are chosen but not made are counted in."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.data.inputs import Inputs
from gpjax_fit.design import criteria
from gpjax_fit.engine.fits import CONSTANT, Fit
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.kinds.exact.process import Process, condition
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import program
from gpjax_fit.model import prediction
from gpjax_fit.model.output import NODES, WEIGHTS
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.trend import basis

# A term of a criterion. For N points it gives (N, 1), its log; or if `sloped` (N, 1 + d), with the gradient.
Term = Callable[[np.ndarray, bool], np.ndarray]

CHUNKS = {False: 1024, True: 64}  # points in a call, without and with gradients: the only sizes compiled
QUIET = 1e-7  # of the output's variance: an estimated noise below this is no more than δ_lb often is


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
        return ((covariance * covariance) @ weights / (mse + noise + 100 * criteria.SMALLEST_MSE))[None]

    return _with_slopes(reduction, U, sloped)


def _with_pending(process: Process, posterior: Posterior, points: np.ndarray) -> Posterior:
    """The posterior with runs at these points that came out at its mean. The process must have room."""
    size = CHUNKS[True]
    chunks = [pad(points[i : i + size].T, size) for i in range(0, len(points), size)]
    means = np.hstack([np.asarray(_moments(process.spec, True, posterior, U))[0, 0] for U in chunks])
    model = jax.tree.map(np.array, posterior.model)
    problem, noise, n = model.problem, model.relative_noise, int(model.problem.mask.sum())
    new = slice(n, n + len(points))
    terms = basis(process.spec.trend, points.T, np, process.spec.levels).T @ model.rotation
    problem.X[:, new], problem.F[:, new], problem.mask[new] = points.T, terms.T, 1
    problem.y[new] = means[: len(points)] - terms @ model.offset
    # The most that δ_lb could be keeps K sound, however near a point lies to a run.
    noise[new] = noise[: process.design.n].mean() + max(new.stop / problem.cap - model.delta, 0.0)
    return condition(process.spec, model)


class Forecast:
    """One output's members. Points lie on the unit cube of `inputs`, which need not be the fit's own.

    Values are in the mixer's units. `standardised` takes the user's there.
    """

    most_ranked = 2048  # of the best runs; the others have no say

    def __init__(self, fit: Fit, processes: Sequence[Process], inputs: Inputs) -> None:
        self.fit, self.processes, self.inputs = fit, processes, inputs
        self.constant = fit.status == CONSTANT
        self.noisy = fit.runs.noisy or processes[0].sigma ** 2 * processes[0].estimated_noise > QUIET
        self.mixer = mixer = Mixer(
            [one.curve for one in processes], [member.weight for member in fit.members]
        )
        self._curves = [
            curve._replace(shift=self.standardised(curve.shift), scale=curve.scale / mixer.unit)
            for curve in mixer.curves
        ]
        self._sigmas = np.array([[one.sigma] for one in processes])
        own, common = fit.runs.design.inputs.scaled_bounds, inputs.scaled_bounds
        width = own[:, 1] - own[:, 0]
        self._stretch, self._shift = (common[:, 1] - common[:, 0]) / width, (common[:, 0] - own[:, 0]) / width
        self._moved = not np.array_equal(own, common)
        spec, n = processes[0].spec, processes[0].group.size
        self._chunks = {
            sloped: plan.scoring_chunk(spec, n, size, sloped, len(processes))
            for sloped, size in CHUNKS.items()
        }

    @property
    def footprint(self) -> int:
        """The numbers that its factorisations hold."""
        return sum(one.group.size**2 for one in self.processes)

    @property
    def spread(self) -> float:
        """The standard deviation of the runs' values."""
        return float(np.std(self.standardised(self.fit.runs.y)))

    @cached_property
    def _posteriors(self) -> list[Posterior]:
        return [one.posterior for one in self.processes]

    def around(self, centre: np.ndarray) -> tuple["Forecast", np.ndarray]:
        """A forecast that can be climbed near this point, and how far it holds in each input."""
        return self, np.full(len(centre), np.inf)

    def standardised(self, y: Any) -> Any:
        return (np.asarray(y) - self.mixer.origin) / self.mixer.unit

    def _own(self, points: np.ndarray) -> np.ndarray:
        return self._shift + self._stretch * points if self._moved else points

    def _chunked(self, call: Callable[[np.ndarray], Array], points: np.ndarray, sloped: bool) -> np.ndarray:
        """(k, 1, N), or (k, 1 + d, N) if `sloped`, from a program that takes padded columns."""
        U = self._own(points).T

        def attempt(size: int) -> list[np.ndarray]:
            self._chunks[sloped] = size
            return [np.asarray(call(pad(U[:, i : i + size], size))) for i in range(0, len(points), size)]

        parts = memory.halving(attempt, self._chunks[sloped])
        found = (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2))[:, :, : len(points)]
        return found * np.append(1.0, self._stretch)[:, None] if sloped and self._moved else found

    def _moments(self, points: np.ndarray, sloped: bool) -> np.ndarray:
        pairs = zip(self.processes, self._posteriors, strict=True)
        return np.array(
            [self._chunked(partial(_moments, one.spec, sloped, own), points, sloped) for one, own in pairs]
        )

    def normals(self, points: np.ndarray) -> np.ndarray:
        """(members, 2, N): each one's mean on its own scale, and its MSE over σ²."""
        return self._moments(points, len(points) <= CHUNKS[True])[:, :, 0]  # few points take the small chunk

    def mean(self, points: np.ndarray) -> np.ndarray:
        pairs = zip(self.processes, self.normals(points), strict=True)
        return self.mixer.mixed([(mean, one.sigma**2 * mse) for one, (mean, mse) in pairs])[0]

    def on_leading_scale(self, values: Any) -> Any:
        return self._curves[0].to_model(values)

    def condition_on_pending(self, points: np.ndarray) -> None:
        pairs = zip(self.processes, self._posteriors, strict=True)
        self._posteriors = [_with_pending(one, posterior, self._own(points)) for one, posterior in pairs]

    def term(self, criterion: Callable[..., criteria.Sloped], *aim: Any) -> Term:
        """One of `criteria`, with these first arguments."""

        def term(points: np.ndarray, sloped: bool) -> np.ndarray:
            found = self._moments(points, sloped)
            mse = found[:, 1, 0] + criteria.SMALLEST_MSE
            parts = zip(
                self.mixer.weights, self._curves, found[:, 0, 0], self._sigmas * np.sqrt(mse), strict=True
            )
            log, slopes = criterion(*aim, list(map(criteria.Marginal._make, parts)))
            if not sloped:
                return log[:, None]
            slopes[:, 1] /= 2 * mse
            rows = np.einsum("kan,kadn->nd", slopes, found)
            rows[:, 0] = log
            return rows

        return term

    def integrated(self, reference: np.ndarray, weights: np.ndarray) -> Term:
        """The fall in the members' MSE, summed over the reference points with these weights.

        Under a transform, it is that of the best linear correction: by Stein's lemma, the covariance is
        multiplied by the curve's mean slope.
        """
        U, calls = self._own(reference).T, []
        normals = self.normals(reference) if any(curve.bend for curve in self._curves) else None
        for k, (one, curve) in enumerate(zip(self.processes, self._curves, strict=True)):
            slope = 1.0
            if normals is not None:
                nodes = normals[k, 0, :, None] + one.sigma * np.sqrt(normals[k, 1, :, None]) * NODES
                slope = curve.standardised(nodes)[1] @ WEIGHTS
            own = self.mixer.weights[k] * (curve.scale * one.sigma * slope) ** 2 * weights
            calls.append((one.spec, self._posteriors[k], _reference(one.spec, self._posteriors[k], U), own))

        def term(points: np.ndarray, sloped: bool) -> np.ndarray:
            programs = [partial(_reduction, spec, sloped, *rest) for spec, *rest in calls]
            found = np.sum([self._chunked(call, points, sloped)[0].T for call in programs], axis=0)
            total = found[:, :1] + criteria.TINY
            return np.hstack([np.log(total), found[:, 1:] / total])

        return term
