"""Posteriors of one form that `suggest` evaluates together: by NumPy, or as the lanes of an accelerator.

Points U are rows, (N, d). A result has a row of N values, and if `sloped` d further rows with their gradient.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.engine.forecaster import CHUNKS
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.padding import pad, power_of_two
from gpjax_fit.execution.runtime import program
from gpjax_fit.kinds.exact.stack import slices
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior

Reduction = Callable[[np.ndarray, bool], np.ndarray]


def moments(spec: ModelSpec, sloped: bool, posterior: Posterior, U: Any, xp: Any = jnp) -> Any:
    """Return the mean and the MSE over σ² at columns of points: (2, 1 or 1 + d, N)."""
    if sloped:
        return prediction.predict_with_slopes(spec, posterior, U, xp)
    return xp.stack(prediction.predict(spec, posterior, U, xp), axis=-2)[..., None, :]


def _over(lanes: int, function: Callable[..., Any]) -> Callable[..., Any]:
    """Map a function over a stack. A single lane has no axis of its own, so it is safe on a CPU."""
    return function if lanes == 1 else jax.vmap(function)


@program(0, 1, 2)
def _moments(spec: ModelSpec, lanes: int, sloped: bool, posteriors: Posterior, U: Array) -> Any:
    found = _over(lanes, lambda one: moments(spec, sloped, one, U))(posteriors)
    return found.reshape(lanes, *found.shape[-3:])


@program(0, 1)
def _errors(spec: ModelSpec, lanes: int, posteriors: Posterior, U: Array) -> Any:
    return _over(lanes, lambda one: prediction.errors_at(spec, one, U))(posteriors)


@program(0, 1, 2)
def _reduction(spec: ModelSpec, lanes: int, sloped: bool, given: tuple[Any, ...], U: Array) -> Any:
    found = _over(lanes, partial(prediction.variance_reduction, spec, sloped, U=U))(*given)
    return found if lanes == 1 else found.sum(axis=0)


class HostStack:
    """Posteriors that NumPy evaluates. `work` is the cost of one point to them all, in differences."""

    def __init__(self, spec: ModelSpec, posteriors: Sequence[Posterior], expanded: Any, work: int) -> None:
        joined = jax.tree.map(lambda *arrays: np.stack(arrays, -3), *posteriors)
        self._posterior = joined._replace(kernel=joined.kernel._replace(expanded=expanded))
        self._spec, self._work = spec, work

    @np.errstate(all="ignore")
    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        cuts = slices(max(len(U), 1), self._work)
        return np.concatenate(
            [moments(self._spec, sloped, self._posterior, U[cut].T, np) for cut in cuts], -1
        )

    def reduction(self, reference: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> Reduction:
        """Return the sum of their variance reductions, as a function of (U, sloped)."""
        errors = prediction.errors_at(self._spec, self._posterior, reference.T, np)
        given = self._posterior, errors, weights[:, None], noise[:, None]

        @np.errstate(all="ignore")
        def total(U: np.ndarray, sloped: bool) -> np.ndarray:
            call = partial(prediction.variance_reduction, self._spec, sloped, *given)
            return np.hstack([call(U[cut].T, np).sum(axis=1) for cut in slices(len(U), self._work)])

        return total


def most_lanes(spec: ModelSpec, size: int, count: int) -> int:
    """Return how many of `count` posteriors of this padded size one call has room for."""
    lanes = min(power_of_two(count), plan.MOST_LANES)
    return max(1, plan.scoring_chunk(spec, size, lanes * CHUNKS[True], True, lanes) // CHUNKS[True])


class DeviceStack:
    """Padded posteriors that compiled programs evaluate. On a CPU there must be only one."""

    def __init__(self, spec: ModelSpec, posteriors: Sequence[Posterior]) -> None:
        self._spec, self._count, self._lanes = spec, len(posteriors), power_of_two(len(posteriors))
        self._posteriors = posteriors[0]
        if self._lanes > 1:
            filled = [posteriors[k % self._count] for k in range(self._lanes)]
            self._posteriors = jax.device_put(jax.tree.map(lambda *arrays: np.stack(arrays), *filled))
        size, lanes = len(posteriors[0].L), self._lanes
        self._chunks = {
            sloped: max(1, plan.scoring_chunk(spec, size, lanes * most, sloped, lanes) // lanes)
            for sloped, most in CHUNKS.items()
        }

    def _chunked(self, call: Callable[[np.ndarray], Array], U: np.ndarray, sloped: bool) -> np.ndarray:
        """Run a program that takes padded columns over all the points."""

        def attempt(size: int) -> list[np.ndarray]:
            self._chunks[sloped] = size
            return [np.asarray(call(pad(U[i : i + size].T, size))) for i in range(0, len(U), size)]

        return np.concatenate(memory.halving(attempt, self._chunks[sloped]), axis=-1)[..., : len(U)]

    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        small = sloped or len(U) <= CHUNKS[True]  # a few points take the small chunk, gradients and all
        found = self._chunked(partial(_moments, self._spec, self._lanes, small, self._posteriors), U, small)
        return found[: self._count, :, : None if sloped else 1]

    def reduction(self, reference: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> Reduction:
        """Return the sum of their variance reductions, as a function of (U, sloped)."""
        spec, lanes = self._spec, self._lanes
        own = pad(weights, lanes, axis=0), pad(noise, lanes, fill=1.0)  # the spare lanes add 0
        errors = _errors(spec, lanes, self._posteriors, reference.T)
        given = self._posteriors, errors, *(own if lanes > 1 else (weights[0], noise[0]))
        return lambda U, sloped: self._chunked(partial(_reduction, spec, lanes, sloped, given), U, sloped)
