"""The exact Gaussian process, as a kind of emulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine import solving, subsets
from gpjax_fit.engine.estimates import CONSTANT, OK, SearchRequest, model_spec
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.forecaster import Forecaster
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.engine.mixing import Normals
from gpjax_fit.engine.protocol import FittedModel, Groups, Record, Steps
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.lanes import lane
from gpjax_fit.execution.padding import growing_size, pad, padded_size
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.kinds.exact import extending, many
from gpjax_fit.kinds.exact.forecaster import ExactForecaster, condition
from gpjax_fit.kinds.process import PYTHON_SECONDS, GaussianProcess, require_factorised
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import FittedProblem, Posterior

EVALUATIONS = {"full": 230, "fast": 50, "prior": 600}  # of the deviance in a whole fit, for each input

_covariance = program(0)(prediction.covariance)
_precision_root = program()(prediction.precision_root)


@program(0)
def _predict(spec: ModelSpec, posterior: Posterior, U: Array) -> Array:
    return jnp.stack(prediction.predict(spec, posterior, U))


@program(0)
def _predict_iterated(spec: ModelSpec, posterior: Posterior, U: Array, iterations: Array) -> Array:
    return jnp.stack(prediction.predict_iterated(spec, posterior, U, iterations))


@program(0)
def _mean(spec: ModelSpec, posterior: Posterior, U: Array) -> Array:
    return prediction.mean(spec, posterior, U)[None]


@program(0)
def _slopes(spec: ModelSpec, posterior: Posterior, U: Array) -> Array:
    # Each prediction depends on its own point alone, so one pull-back gives every point's gradient.
    (mean, _), pull_back = jax.vjp(lambda U: prediction.predict(spec, posterior, U), U)
    one, zero = jnp.ones_like(mean), jnp.zeros_like(mean)
    return jnp.vstack([*pull_back((one, zero)), *pull_back((zero, one))])


def search_seconds(settings: Settings, runs: Runs, n: int) -> float:
    """Guess the time of one core to fit n of these runs exactly."""
    d, levels = runs.X.shape[1], sum(runs.design.inputs.columns.counts)
    searched = EVALUATIONS[settings.search] * (d + levels / 2) * (settings.beta is None)
    return 3 * PYTHON_SECONDS + (searched + 5) * plan.seconds(model_spec(settings, runs), n)


def _search(request: FitRequest) -> SearchRequest:
    """A β that the user gave is taken as it is. One that is kept is treated as it was when it was found."""
    recipe, previous = request.recipe, request.previous
    settings = Settings.of(recipe.options, bool(recipe.structured) and recipe.options.beta is None)
    if previous is not None and request.refit == "none":
        settings = settings.keeping(previous.estimate.beta)
    return SearchRequest(request.runs, settings, previous, screened=request.screened)


@dataclass(frozen=True, eq=False)
class ExactGP(GaussianProcess):
    """The paper's model and its extensions. The factorisation is made when it is first needed."""

    spare: int | None = None  # if set, its arrays are padded for this many more runs

    kind = "exact"
    dense = True

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        search = _search(request)
        if search.settings.backend == "numpy":
            return cls(request.runs, solving.solve_by_reference(search))
        return cls(request.runs, (yield from subsets.fitted(search)))

    @classmethod
    def first_search(cls, request: FitRequest) -> SearchRequest | None:
        return None if subsets.applies(search := _search(request)) else search

    def record(self) -> Record:
        return Record(self.kind, estimates=(self.estimate,))

    @classmethod
    def restore(cls, runs: Runs, record: Record) -> "ExactGP":
        (estimate,) = record.estimates
        return cls(runs, estimate.verified(runs))

    @cached_property
    def _factor(self) -> extending.Factor | None:
        if "_extension" in vars(self):
            return vars(self)["_extension"].factor  # type: ignore[no-any-return]
        return extending.factor_of(self) if extending.is_extensible(self) else None

    def extended(self, request: FitRequest) -> "ExactGP | None":
        search = _search(request)
        if search.settings.structured or not self._factor:
            return None
        if (extension := extending.extend(self._factor, search)) is None:
            return None
        grown = ExactGP(request.runs, extension.estimate(search.settings))
        vars(grown)["_extension"] = extension
        return grown

    @cached_property
    def group(self) -> OutputGroup:
        return OutputGroup([self.runs], [self.settings], self.spare)

    @property
    def problem(self) -> FittedProblem:
        return lane(many.fitted_problems(self.group, [self.estimate]), 0)

    @cached_property
    def posterior(self) -> Posterior:
        with computing(), jax.core.eval_context():
            memory.require(2 * self.group.size**2, f"A prediction from {self.design.n:,} runs")
            posterior = condition(self.spec, self.problem)
        require_factorised(np.asarray(posterior.alpha))
        return posterior

    def _chunked(self, function: Callable[..., Array], U: np.ndarray, rows: int, *args: Any) -> np.ndarray:
        posterior, out = self.posterior, np.empty((rows, len(U)))

        def one(step: int, first: int) -> None:
            points = U[first : first + step].T
            found = function(self.spec, posterior, pad(points, step), *args)
            out[:, first : first + step] = np.asarray(found)[:, : points.shape[1]]

        with computing():
            chunk, most = plan.point_chunk(self.spec, len(posterior.L), len(U), function is _slopes)
            memory.halving(lambda step: in_parallel(partial(one, step), range(0, len(U), step), most), chunk)
        return out

    def predict(self, U: np.ndarray) -> np.ndarray:
        return self.predict_iterated(U, 1)

    def predict_iterated(self, U: np.ndarray, iterations: int) -> np.ndarray:
        estimate, outputs = self.estimate, self.group.outputs
        if self.settings.backend == "numpy" and estimate.status != CONSTANT:
            from gpjax_fit.engine import reference  # it loads much of SciPy

            fitted = estimate.beta, estimate.delta, self.design.U, outputs.y[0], self.settings.corr
            mean, mse = reference.predict(U, *fitted, iterations)
            return np.array([[mean + outputs.offset[0, 0], mse]])
        if iterations > 1 and estimate.delta > 0:
            return self.scaled(self._chunked(_predict_iterated, U, 2, np.int64(iterations)))
        if (
            "_extension" in vars(self)
            and (found := vars(self)["_extension"].predict(U, self.curve)) is not None
        ):
            return self.scaled(found)
        return self.scaled(self._chunked(_predict, U, 2))

    def predict_mean(self, U: np.ndarray) -> np.ndarray:
        """Without a transform the mean needs no variance, and is much cheaper."""
        if self.curve.bend:
            return self.predict(U)
        return np.array([[self._chunked(_mean, U, 1)[0], np.zeros(len(U))]])

    @classmethod
    def predict_many(cls, models: Sequence[Self], X: np.ndarray, iterations: int) -> Normals:
        return many.predict_many(models, X, iterations)

    def slopes(self, U: np.ndarray) -> np.ndarray:
        return self.scaled(self._chunked(_slopes, U, 2 * self.spec.d).reshape(2, self.spec.d, -1).mT)

    def covariance(self, U: np.ndarray, k: int) -> np.ndarray:
        count, posterior = len(U), self.posterior
        with computing():
            memory.require(2 * count * count, f"The covariance of {count:,} points", "Ask for fewer points")
            padded = np.asarray(_covariance(self.spec, posterior, pad(U.T, padded_size(count))))
        matrix = (padded[:count, :count] + padded[:count, :count].T) * (self.sigma**2 / 2)
        np.fill_diagonal(matrix, np.maximum(np.diag(matrix), 0.0))
        return matrix

    def _left_out(self, together: list[list[int]]) -> np.ndarray:
        """Return the mean and the variance over `sigma`² of each distinct run, in closed form: (2, n)."""
        n, posterior = self.design.n, self.posterior
        with computing():
            root, alpha = np.asarray(_precision_root(posterior))[:n], np.asarray(posterior.alpha)[:n]
        variance = 1 / np.einsum("ij,ij->i", root, root)
        error = alpha * variance
        for rows in together:
            covariance = np.linalg.inv(root[rows] @ root[rows].T)
            error[rows], variance[rows] = covariance @ alpha[rows], np.diag(covariance)
        known = np.asarray(posterior.model.relative_noise)[:n]
        variance = np.maximum(variance - self.estimate.delta - known, 1e-6 * variance)  # as `predict` has it
        variance += self.relative_noise + known / self.estimate.calibration
        y, F, offset = map(
            np.asarray, (posterior.model.problem.y, posterior.model.problem.F, posterior.model.offset)
        )
        return np.array([(y + offset @ F)[:n] - error, variance])

    def leave_out(self, rows: np.ndarray, together: Groups = ()) -> np.ndarray:
        self.require_trend_without(groups := self.distinct(together))
        return self.scaled(self._left_out(groups)[:, self.design.place[rows]])

    def residuals(self) -> np.ndarray | None:
        estimate = self.estimate
        if estimate.left_out is not None or estimate.status != OK:
            return estimate.left_out
        own = self.attached(self.runs)  # a file does not keep them, and a set must not keep the factor
        mean, variance = own._left_out([])
        if self.settings.nugget != "mle":  # a search counts δ_lb in
            variance += estimate.delta
        error = own.curve.to_model(self.runs.y[own.design.rows]) - mean
        return np.array([error, variance * own.sigma**2 / estimate.calibration])

    def traced(self) -> Callable[[Any], Sequence[tuple[Any, Any]]]:
        """The factor is a constant of the trace, so vmap only widens the points."""
        posterior = jax.tree.map(np.asarray, self.posterior)

        def predict(U: Array) -> Sequence[tuple[Any, Any]]:
            mean, variance = prediction.predict(self.spec, jax.tree.map(jnp.asarray, posterior), U)
            return [(mean, self.sigma**2 * variance)]

        return predict

    def forecasters(self, room: int) -> Sequence[Forecaster]:
        """With room for the last pick too, the programs change size when those of the next update do."""
        checks.within_limits(len(self.runs.y) + room - 1, self.spec.d)
        roomy = self if growing_size(self.design.n + room) == self.group.size else replace(self, spare=room)
        return [ExactForecaster(roomy, lambda: roomy.posterior)]

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return search_seconds(Settings.of(recipe.options), runs, n)

    def predict_seconds(self) -> float:
        n, d = self.runs.X.shape
        return 2e-9 * n * (d + 10) + 5e-11 * n * n * bool(self.settings.transform)

    def leave_out_seconds(self, count: int) -> float:
        return PYTHON_SECONDS + 3 * plan.seconds(model_spec(self.settings, self.runs), len(self.runs.y))
