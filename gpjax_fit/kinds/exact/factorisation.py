"""One process's posterior, computed in NumPy for small problems and in JAX for large ones.

Both run the functions of `model.prediction`. The choice depends on sizes alone, so a call that is repeated
gives the same bits.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.engine.estimates import CONSTANT, Estimate
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.execution.padding import pad, padded_size
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.kinds.process import require_factorised
from gpjax_fit.model import prediction
from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.output import box_cox
from gpjax_fit.model.parameters import BETA_LIMIT, ModelSpec, layout
from gpjax_fit.model.prediction import FittedProblem, Posterior
from gpjax_fit.model.updating import resized

# Work is counted in differences: pairs of points, times inputs. NumPy computes FEW of them in about the time
# that a compiled call takes to start. A factorisation is made only once, so the time to compile counts too,
# and NumPy is used up to SMALL.
FEW, SMALL = 2**17, 2**20
THREADED = 1024  # numbers on a solve's right-hand side, from which OpenBLAS would wake its threads
OUTPUT_STEP = 16  # outputs that share a factor are padded to a multiple of this, so that few sizes compile

_FREE = nullcontext()

condition = program(0)(prediction.condition)
_mean = program(0)(prediction.mean)
_predict_outputs = program(0)(prediction.predict_outputs)
_covariance = program(0)(prediction.covariance)
_precision_root = program()(prediction.precision_root)


@program(0)
def _predict(spec: ModelSpec, posterior: Posterior, U: Array) -> Array:
    return jnp.stack(prediction.predict(spec, posterior, U))


@program(0)
def _predict_iterated(spec: ModelSpec, posterior: Posterior, U: Array, delta: Array, count: Array) -> Array:
    return jnp.stack(prediction.predict_iterated(spec, posterior, U, delta, count))


@program(0)
def _slopes(spec: ModelSpec, posterior: Posterior, U: Array) -> Array:
    return prediction.predict_with_slopes(spec, posterior, U)  # type: ignore[no-any-return]


def is_small(n: int, d: int) -> bool:
    """Whether NumPy factorises a design of this size."""
    return n * n * d <= SMALL


def blas_for(points: int, n: int) -> AbstractContextManager[None]:
    """Hold BLAS to one thread, unless it would use only one anyway. On a busy machine its threads stall."""
    return _FREE if points == 1 or points * n < THREADED else one_blas_thread()


def fitted_problems(group: OutputGroup, estimates: Sequence[Estimate], size: int) -> FittedProblem:
    """Return a stack of problems for predicting, one for each output of a group, padded to `size` runs."""
    design, outputs, spec = group.design, group.outputs, group.prediction_spec
    parameters = np.array([estimate.parameters for estimate in estimates])
    constant = np.array([estimate.status == CONSTANT for estimate in estimates])
    sigma2 = np.where(constant, 1.0, group.sigmas(estimates) ** 2)
    y, noise = outputs.y, np.zeros_like(outputs.y) if outputs.noise is None else outputs.noise
    if group.settings.transform == "boxcox":
        rate = (group.power(parameters) * outputs.bend)[:, None]
        y, noise = box_cox(y, rate), noise * np.exp(2 * rate * y)
    named = {name: layout(group.spec).part(parameters, name) for name in layout(spec).shapes}
    # An output that its trend explains has no residual, so any well-conditioned K will do.
    named["beta"] = np.where(constant[:, None], BETA_LIMIT, named["beta"])
    X, F, mask = design.padded(len(design.F), size)
    problem: tuple[Any, ...] = X[None], F[None], pad(y, size), None, mask[None], None
    parts: tuple[Any, ...] = (
        Problem(*problem),
        named,
        np.where(constant, 1.0, [estimate.delta for estimate in estimates]),
        pad(noise / sigma2[:, None], size),
        design.rotation[None],
        outputs.offset,
        1 / sigma2 if any(spec.levels) else None,  # y's own variance
    )
    return FittedProblem(*parts)


@cache
def _keep_freed_pages() -> None:
    """Allocate and free one large array, so that glibc keeps freed memory for reuse.

    glibc returns free memory to the system once there is twice as much as the largest block ever freed.
    Until then, each of NumPy's temporaries is paged in anew, which takes a third of the time.
    """
    np.empty(SMALL)


def conditioned_by_numpy(spec: ModelSpec, model: FittedProblem) -> Posterior:
    """Factorise a problem that has no padding, or a stack of them."""
    _keep_freed_pages()
    with one_blas_thread(), np.errstate(all="ignore"):
        posterior = prediction.condition(spec, model, np)
    require_factorised(posterior.alpha)
    return posterior._replace(mask=None)


class Factorisation:
    """A posterior of n runs. Compiled programs get it padded to `size`. Points U are rows, (N, d)."""

    def __init__(self, spec: ModelSpec, posterior: Posterior, n: int, size: int | None = None) -> None:
        self.spec, self.posterior, self.n = spec, posterior, n
        self.size = size or max(padded_size(n), len(posterior.L))

    @classmethod
    def of(cls, spec: ModelSpec, problem: Callable[[int], FittedProblem], n: int) -> "Factorisation":
        """Factorise a problem of n runs. `problem` gives it padded to any size."""
        if is_small(n, spec.d):
            return cls(spec, conditioned_by_numpy(spec, problem(n)), n)
        with computing(), jax.core.eval_context():
            memory.require(2 * padded_size(n) ** 2, f"A prediction from {n:,} runs")
            posterior = condition(spec, problem(padded_size(n)))
        require_factorised(np.asarray(posterior.alpha))
        return cls(spec, posterior, n)

    @cached_property
    def on_host(self) -> Posterior:
        """The posterior as NumPy arrays. It may be padded."""
        made = self.posterior
        return made if isinstance(made.L, np.ndarray) else jax.tree.map(np.asarray, made)

    @property
    def unpadded(self) -> Posterior:
        return self.on_host if self.posterior.mask is None else resized(self.on_host, self.n, None)

    @cached_property
    def on_device(self) -> Posterior:
        """The posterior as JAX arrays, padded to `size`."""
        if self.posterior.mask is not None and len(self.posterior.L) == self.size:
            return self.posterior
        with computing(), jax.core.eval_context():
            return jax.device_put(resized(self.on_host, self.n, self.size))  # type: ignore[no-any-return]

    def are_few(self, U: np.ndarray) -> bool:
        return U.size * self.n <= FEW or len(U) == 1

    @np.errstate(all="ignore")
    def _by_numpy(self, function: Callable[..., Any], U: np.ndarray) -> np.ndarray:
        with blas_for(len(U), self.n):
            return np.array(function(self.spec, self.on_host, U.T, np))

    def _compiled(self, function: Callable[..., Array], U: np.ndarray, rows: Any, *args: Any) -> np.ndarray:
        posterior, out = self.on_device, np.empty((*rows, len(U)))

        def one(step: int, first: int) -> None:
            points = U[first : first + step].T
            found = function(self.spec, posterior, pad(points, step), *args)
            out[..., first : first + step] = np.asarray(found)[..., : points.shape[1]]

        with computing():
            chunk, most = plan.point_chunk(self.spec, self.size, len(U), function is _slopes)
            memory.halving(lambda step: in_parallel(partial(one, step), range(0, len(U), step), most), chunk)
        return out

    def predict(self, U: np.ndarray) -> np.ndarray:
        """Return the mean and the MSE over σ²: (2, N)."""
        return self._by_numpy(prediction.predict, U) if self.are_few(U) else self._compiled(_predict, U, [2])

    def predict_iterated(self, U: np.ndarray, delta: float, iterations: int) -> np.ndarray:
        return self._compiled(_predict_iterated, U, [2], np.float64(delta), np.int64(iterations))

    def predict_outputs(self, U: np.ndarray, z: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return `prediction.predict_outputs`, for a `z` without padding."""
        if self.are_few(U):
            z = pad(z, len(self.on_host.L))
            return self._by_numpy(
                lambda spec, own, U, xp: prediction.predict_outputs(spec, own, U, z, coefficients, xp), U
            )
        count, rows = len(z), -(-len(z) // OUTPUT_STEP) * OUTPUT_STEP
        padded = pad(pad(z, self.size).T, rows).T, pad(coefficients.T, rows).T
        return self._compiled(_predict_outputs, U, [rows + 1], *padded)[[*range(count), rows]]

    def mean(self, U: np.ndarray) -> np.ndarray:
        return self._by_numpy(prediction.mean, U) if self.are_few(U) else self._compiled(_mean, U, [])

    def predict_with_slopes(self, U: np.ndarray) -> np.ndarray:
        """Return the mean and the MSE over σ², each followed by its derivatives: (2, 1 + d, N)."""
        if self.are_few(U):
            return self._by_numpy(prediction.predict_with_slopes, U)
        return self._compiled(_slopes, U, [2, 1 + self.spec.d])

    def covariance(self, U: np.ndarray) -> np.ndarray:
        """Return the errors' covariance over σ²: (N, N)."""
        if U.size * (self.n + (count := len(U))) <= FEW:
            return self._by_numpy(prediction.covariance, U)
        with computing():
            memory.require(2 * count * count, f"The covariance of {count:,} points", "Ask for fewer points")
            padded = np.asarray(_covariance(self.spec, self.on_device, pad(U.T, padded_size(count))))
        return padded[:count, :count]

    def precision_root(self) -> np.ndarray:
        """Return `prediction.precision_root`, with a row for each run."""
        if is_small(self.n, self.spec.d):
            with one_blas_thread():
                return prediction.precision_root(self.on_host, np)[: self.n]  # type: ignore[no-any-return]
        with computing():
            return np.asarray(_precision_root(self.on_device))[: self.n]
