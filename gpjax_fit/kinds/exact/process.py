"""One member's predictions on the model's scale, at points of the unit cube."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.fits import CONSTANT, Member
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.lanes import lane
from gpjax_fit.execution.padding import pad, padded_size
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.output import box_cox
from gpjax_fit.model.parameters import BETA_LIMIT, ModelSpec, for_prediction, layout
from gpjax_fit.model.prediction import FittedProblem, Posterior

condition = program(0)(prediction.condition)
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


def require_factorised(values: np.ndarray) -> None:
    if np.isnan(values).any():
        raise ValueError(
            "R + δI could not be factorised at the fitted beta. Fit again with a lower nug_thres."
        )


def fitted_problems(group: OutputGroup, members: Sequence[Member]) -> FittedProblem:
    """What a predictor needs: a stack, with a `lane` for each output."""
    problem, spec, outputs = group.padded(), for_prediction(group.spec), group.outputs
    parameters = np.array([member.parameters for member in members])
    power, constant = group.power(parameters), np.array([member.status == CONSTANT for member in members])
    sigma2 = np.where(
        constant, 1.0, (np.array([one.sigma for one in members]) / outputs.reported(power)[1]) ** 2
    )
    y, noise = np.asarray(problem.y), np.zeros_like(problem.y) if problem.noise is None else problem.noise
    if group.options.transform == "boxcox":
        rate = (power * outputs.bend)[:, None]
        y, noise = box_cox(y, rate), noise * np.exp(2 * rate * y)
    named = {name: layout(group.spec).part(parameters, name) for name in layout(spec).shapes}
    # Where there is no residual to interpolate, any sound K will do.
    named["beta"] = np.where(constant[:, None], BETA_LIMIT, named["beta"])
    terms = len(problem.F)
    rotation, offset = pad(pad(group.design.rotation, terms), terms, axis=0), pad(outputs.offset, terms)
    shared = jax.tree.map(lambda leaf: leaf[None], problem._replace(y=None, noise=None, bend=None))  # type: ignore[arg-type]
    parts: tuple[Any, ...] = (
        shared._replace(y=y),
        named,
        np.where(constant, 1.0, [member.delta for member in members]),
        noise / sigma2[:, None],
        rotation[None],
        offset,
        1 / sigma2 if any(spec.levels) else None,  # y's own variance
    )
    return FittedProblem(*parts)


class Process:
    """The exact GP of one member. Its factorisation is made when first needed.

    Points U are rows, (N, d). Means are on the model's scale, which `curve` takes to the user's, and
    variances are over `sigma`²: the process's on that scale, times the member's calibration.
    """

    def __init__(self, runs: Runs, member: Member, spare: int | None = None) -> None:
        self.member, self.group = member, OutputGroup([runs], [member.options], spare)
        self.design, self.spec = self.group.design, for_prediction(self.group.spec)
        power = float(self.group.power(member.parameters))
        self.curve = self.group.outputs.curve(0, power)
        self.sigma = member.calibration**0.5 * member.sigma / float(self.group.outputs.reported(power)[1][0])

    @property
    def estimated_noise(self) -> float:
        """Its variance. δ_lb by itself is no noise."""
        return self.member.delta / self.member.calibration if self.member.options.nugget == "mle" else 0.0

    @property
    def model(self) -> FittedProblem:
        return lane(fitted_problems(self.group, [self.member]), 0)

    @cached_property
    def posterior(self) -> Posterior:
        with computing(), jax.core.eval_context():
            memory.require(2 * self.group.size**2, f"A prediction from {self.design.n:,} runs")
            posterior = condition(self.spec, self.model)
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

    def predict(self, U: np.ndarray, iterations: int = 1) -> np.ndarray:
        """(2, N): the mean and its variance."""
        member, outputs = self.member, self.group.outputs
        if member.options.backend == "numpy" and member.status != CONSTANT:
            from gpjax_fit.engine import reference  # it loads much of SciPy

            fitted = member.beta, member.delta, self.design.U, outputs.y[0], member.options.corr
            mean, mse = reference.predict(U, *fitted, iterations)
            return np.array([mean + outputs.offset[0, 0], mse / self.sigma**2])
        if iterations == 1 or member.delta == 0:
            return self._chunked(_predict, U, 2)
        return self._chunked(_predict_iterated, U, 2, np.int64(iterations))

    def mean(self, U: np.ndarray) -> np.ndarray:
        return self._chunked(_mean, U, 1)[0]

    def slopes(self, U: np.ndarray) -> np.ndarray:
        """(2, N, d): the derivatives of `predict`."""
        return self._chunked(_slopes, U, 2 * self.spec.d).reshape(2, self.spec.d, -1).mT

    def covariance(self, U: np.ndarray) -> np.ndarray:
        """(N, N): that of the errors."""
        count, posterior = len(U), self.posterior
        with computing():
            memory.require(2 * count * count, f"The covariance of {count:,} points", "Ask for fewer points")
            matrix = np.asarray(_covariance(self.spec, posterior, pad(U.T, padded_size(count))))[
                :count, :count
            ]
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, np.maximum(np.diag(matrix), 0.0))
        return matrix

    def leave_out(self, together: Sequence[Sequence[int]] = ()) -> np.ndarray:
        """(2, n): the mean and variance of each run that the model sees, from the others.

        The runs in each list of `together` are left out at once. The variance includes any noise.
        """
        n, posterior = self.design.n, self.posterior
        with computing():
            root, alpha = np.asarray(_precision_root(posterior))[:n], np.asarray(posterior.alpha)[:n]
        variance = 1 / np.einsum("ij,ij->i", root, root)
        error = alpha * variance
        for rows in map(list, together):
            covariance = np.linalg.inv(root[rows] @ root[rows].T)
            error[rows], variance[rows] = covariance @ alpha[rows], np.diag(covariance)
        known = np.asarray(posterior.model.relative_noise)[:n]
        variance = np.maximum(variance - self.member.delta - known, 1e-6 * variance)  # as `predict` has it
        variance += self.estimated_noise + known / self.member.calibration
        y, F, offset = map(
            np.asarray, (posterior.model.problem.y, posterior.model.problem.F, posterior.model.offset)
        )
        return np.array([(y + offset @ F)[:n] - error, variance])

    def traced(self) -> Callable[[Array], tuple[Array, Array]]:
        """`predict` for columns of points in a trace. The factor is a constant, so vmap only widens it."""
        posterior = jax.tree.map(np.asarray, self.posterior)
        return lambda U: prediction.predict(self.spec, jax.tree.map(jnp.asarray, posterior), U)
