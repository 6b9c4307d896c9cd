"""The exact Gaussian process, as a kind of emulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine import noise_factor, solving, subsets
from gpjax_fit.engine.estimates import CONSTANT, OK, SearchRequest, model_spec
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.forecaster import Forecaster
from gpjax_fit.engine.joint import JointFunction
from gpjax_fit.engine.mixing import Normals
from gpjax_fit.engine.protocol import FittedModel, Groups, Record, Smoother, Stack, Steps
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.execution import plan
from gpjax_fit.execution.lanes import lane
from gpjax_fit.execution.padding import padded_size
from gpjax_fit.kinds.exact import extending, many, smoother
from gpjax_fit.kinds.exact.compiled_stack import CompiledStack
from gpjax_fit.kinds.exact.factorisation import FEW, Factorisation, fitted_problems, is_small
from gpjax_fit.kinds.exact.forecaster import ExactForecaster
from gpjax_fit.kinds.exact.joint import joint_with
from gpjax_fit.kinds.exact.stack import ExactStack
from gpjax_fit.kinds.process import PYTHON_SECONDS, GaussianProcess
from gpjax_fit.model import prediction
from gpjax_fit.model.prediction import FittedProblem

EVALUATIONS = {"full": 230, "fast": 50, "prior": 600}  # a fit's evaluations of the deviance per input


def search_seconds(settings: Settings, runs: Runs, n: int) -> float:
    """Guess the time of one core to fit n of these runs exactly."""
    d, levels = runs.X.shape[1], sum(runs.design.inputs.columns.counts)
    searched = EVALUATIONS[settings.search] * (d + levels / 2) * (settings.beta is None)
    return 3 * PYTHON_SECONDS + (searched + 5) * plan.seconds(model_spec(settings, runs), n)


def _search(request: FitRequest) -> SearchRequest:
    """Return the exact search for a request. A β that the user gave gets no special treatment on a grid."""
    recipe, previous = request.recipe, request.previous
    settings = Settings.of(recipe.options, bool(recipe.structured) and recipe.options.beta is None)
    if previous is not None and request.refit == "none":
        settings = settings.keeping(previous.estimate.beta)
    return SearchRequest(request.runs, settings, previous, screened=request.screened)


@dataclass(frozen=True, eq=False)
class ExactGP(GaussianProcess):
    """The paper's model and its extensions. The factorisation is made when it is first needed."""

    kind = "exact"
    dense = True

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        search = _search(request)
        if search.settings.backend == "numpy":
            return cls(request.runs, solving.solve_by_reference(search))
        return cls(request.runs, (yield from subsets.fitted(search)))

    @classmethod
    def noise_correction(cls, request: FitRequest) -> Steps[float]:
        settings = noise_factor.searching_noise(request, _search(request).settings)
        return noise_factor.by_exact_search(request.runs, [settings])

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
    def _extendable(self) -> extending.Extendable | None:
        return extending.extendable(self, lambda: self.factorisation.unpadded)

    def extended(self, request: FitRequest) -> "ExactGP | None":
        search = _search(request)
        if search.settings.structured or not self._extendable:
            return None
        if (found := extending.extend(self._extendable, search)) is None:
            return None
        grown = ExactGP(request.runs, found.estimate)
        # Fill its cached properties, which it would otherwise compute from all its runs.
        vars(grown).update(
            spec=self.spec,
            curve=found.extendable.curve,
            sigma=found.sigma,
            factorisation=Factorisation(self.spec, found.extendable.posterior, len(request.runs.y)),
            _extendable=found.extendable,
        )
        return grown

    def problem(self, size: int) -> FittedProblem:
        """Return the runs and the fitted parameters, padded to this size."""
        return lane(fitted_problems(self.group, [self.estimate], size), 0)

    @cached_property
    def factorisation(self) -> Factorisation:
        return Factorisation.of(self.spec, self.problem, self.design.n)

    @property
    def footprint(self) -> int:
        return 2 * padded_size(len(self.runs.y)) ** 2  # the factor, and at most one copy of it

    def predict(self, U: np.ndarray) -> np.ndarray:
        return self.predict_iterated(U, 1)

    def predict_iterated(self, U: np.ndarray, iterations: int) -> np.ndarray:
        estimate = self.estimate
        if estimate.settings.backend == "numpy" and estimate.status != CONSTANT:
            from gpjax_fit.engine import reference  # it loads much of SciPy

            outputs = self.group.outputs
            fitted = estimate.beta, estimate.delta, self.design.U, outputs.y[0], self.settings.corr
            mean, mse = reference.predict(U, *fitted, iterations)
            return np.array([[mean + outputs.offset[0, 0], mse]])
        if iterations > 1 and estimate.delta > 0:
            return self.scaled(self.factorisation.predict_iterated(U, estimate.delta, iterations))
        return self.scaled(self.factorisation.predict(U))

    def predict_mean(self, U: np.ndarray) -> np.ndarray:
        """Predict the mean alone, which is much cheaper, unless a transform makes it need the variance."""
        if self.curve.bend:
            return self.predict(U)
        return np.array([[self.factorisation.mean(U), np.zeros(len(U))]])

    @classmethod
    def predict_many(cls, models: Sequence[Self], X: np.ndarray, iterations: int) -> Normals:
        return many.predict_many(models, X, iterations)

    @classmethod
    def stacked(cls, models: Sequence[Self]) -> Stack:
        n, d = max(model.runs.X.shape for model in models)
        if len(models) == 1 or not is_small(n, d):
            return super().stacked(models)
        stack = ExactStack(models)

        def predict(U: np.ndarray) -> np.ndarray:
            return (
                stack.predict(U) if U.size * n <= FEW else np.concatenate([one.predict(U) for one in models])
            )

        return Stack(stack.components, predict)

    @classmethod
    def stacked_for_sampling(cls, models: Sequence[Self]) -> Stack:
        if not is_small(*max(model.runs.X.shape for model in models)):
            return cls.stacked(models)  # each process is then work enough for a call of its own
        stack = CompiledStack([(model.spec, model.factorisation.unpadded) for model in models])
        scales = np.array([[[1.0], [model.sigma**2]] for model in models])
        return Stack([model.components for model in models], lambda U: scales * stack.predict(U))

    def slopes(self, U: np.ndarray) -> np.ndarray:
        return self.scaled(self.factorisation.predict_with_slopes(U)[:, 1:].mT)

    def covariance(self, U: np.ndarray, k: int) -> np.ndarray:
        matrix = self.factorisation.covariance(U)
        matrix = (matrix + matrix.T) * (self.sigma**2 / 2)
        np.fill_diagonal(matrix, np.maximum(np.diag(matrix), 0.0))
        return matrix

    def joint(self, V: np.ndarray) -> JointFunction:
        return joint_with(self, self.factorisation.unpadded, V)

    def _left_out(self, together: list[list[int]]) -> np.ndarray:
        """Return the mean and the variance over `sigma`² of each distinct run, in closed form: (2, n)."""
        n, root = self.design.n, self.factorisation.precision_root()
        alpha = np.asarray(self.factorisation.posterior.alpha)[0, :n]
        variance = 1 / np.einsum("ij,ij->i", root, root)
        error = alpha * variance
        for rows in together:
            covariance = np.linalg.inv(root[rows] @ root[rows].T)
            error[rows], variance[rows] = covariance @ alpha[rows], np.diag(covariance)
        known = np.asarray(self.problem(n).relative_noise) if self.runs.noisy else 0.0
        variance = np.maximum(variance - self.estimate.delta - known, 1e-6 * variance)  # as `predict` has it
        variance += self.relative_noise + known / self.estimate.calibration
        return np.array([self.curve.to_model(self.runs.y[self.design.rows]) - error, variance])

    def leave_out(self, rows: np.ndarray, together: Groups = ()) -> np.ndarray:
        self.require_trend_without(groups := self.distinct(together))
        return self.scaled(self._left_out(groups)[:, self.design.place[rows]])

    def residuals(self) -> np.ndarray | None:
        estimate = self.estimate
        if estimate.left_out is not None or estimate.status != OK:
            return estimate.left_out
        own = self.attached(self.runs)  # a file does not keep them, and a set must not keep the factor
        mean, variance = own._left_out([])
        if self.settings.nugget != "mle":  # a search's variances include δ_lb
            variance += estimate.delta
        error = own.curve.to_model(self.runs.y[own.design.rows]) - mean
        return np.array([error, variance * own.sigma**2 / estimate.calibration])

    def traced(self) -> Callable[[Any], Sequence[tuple[Any, Any]]]:
        """Return `predict` for JAX. The factor is a constant, so vmap batches no factorisation."""
        posterior = self.factorisation.on_host

        def predict(U: Array) -> Sequence[tuple[Any, Any]]:
            mean, variance = prediction.predict(self.spec, jax.tree.map(jnp.asarray, posterior), U)
            return [(mean, self.sigma**2 * variance)]

        return predict

    def smoother(self, Y: np.ndarray) -> Smoother | None:
        return None if self.curve.bend else smoother.for_outputs(self, Y)

    def forecasters(self, room: int) -> Sequence[Forecaster]:
        checks.within_limits(len(self.runs.y) + room - 1, self.spec.d)
        return [ExactForecaster(self, self.factorisation, room)]

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return search_seconds(Settings.of(recipe.options), runs, n)

    def predict_seconds(self) -> float:
        n, d = self.runs.X.shape
        return 2e-9 * n * (d + 10) + 5e-11 * n * n * bool(self.settings.transform)

    def leave_out_seconds(self, count: int) -> float:
        return PYTHON_SECONDS + 3 * plan.seconds(model_spec(self.settings, self.runs), len(self.runs.y))
