"""The exact process's predictions for `suggest`, with their gradients and with pending runs counted in."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.engine.forecaster import CHUNKS, SMALLEST_MSE, Forecaster
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.devices import is_wide
from gpjax_fit.execution.padding import growing_size, pad
from gpjax_fit.execution.runtime import program
from gpjax_fit.kinds.exact.factorisation import FEW, Factorisation
from gpjax_fit.kinds.process import GaussianProcess
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.updating import with_runs


def _moments(spec: ModelSpec, sloped: bool, posterior: Posterior, U: Array, xp: Any = jnp) -> Any:
    if sloped:
        return prediction.predict_with_slopes(spec, posterior, U, xp)
    return xp.asarray(prediction.predict(spec, posterior, U, xp))[:, None]


_compiled_moments = program(0, 1)(_moments)
_compiled_errors = program(0)(prediction.errors_at)


@program(0, 1)
def _reduction(spec: ModelSpec, sloped: bool, *given: Any) -> Any:
    return prediction.variance_reduction(spec, sloped, *given)


class ExactForecaster(Forecaster):
    """Use it inside `computing`. `cap` is the largest condition number, by default the process's own.

    With room for the last pick too, compiled programs change size when those of the next update do.
    """

    def __init__(
        self, process: GaussianProcess, made: Factorisation, room: int, cap: float | None = None
    ) -> None:
        self._spec, size = process.spec, growing_size(made.n + room)
        self._made = made if made.size == size else Factorisation(made.spec, made.posterior, made.n, size)
        self.sigma, self.nugget, self.footprint = process.sigma, process.estimate.delta, size * size
        self._cap = cap or process.settings.cap
        self._known = float(np.mean(process.problem(made.n).relative_noise)) if process.runs.noisy else 0.0
        self._chunks = {
            sloped: plan.scoring_chunk(self._spec, size, most, sloped, 1) for sloped, most in CHUNKS.items()
        }

    def _by_numpy(self, U: np.ndarray, others: int = 0) -> bool:
        return U.size * (self._made.n + others) <= FEW and not is_wide()

    def _chunked(self, call: Callable[[np.ndarray], Array], U: np.ndarray, sloped: bool) -> np.ndarray:
        """Run a program that takes padded columns over all the points."""

        def attempt(size: int) -> list[np.ndarray]:
            self._chunks[sloped] = size
            return [np.asarray(call(pad(U[i : i + size].T, size))) for i in range(0, len(U), size)]

        parts = memory.halving(attempt, self._chunks[sloped])
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1))[..., : len(U)]

    @np.errstate(all="ignore")
    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        if self._by_numpy(U):
            return _moments(self._spec, sloped, self._made.on_host, U.T, np)  # type: ignore[no-any-return]
        small = sloped or len(U) <= CHUNKS[True]  # a few points take the small chunk, gradients and all
        found = self._chunked(partial(_compiled_moments, self._spec, small, self._made.on_device), U, small)
        return found if sloped else found[:, :1]

    @np.errstate(all="ignore")
    def condition_on_pending(self, U: np.ndarray) -> None:
        n = self._made.n + len(U)
        # The most that δ_lb could be keeps K sound, however near a point lies to a run.
        noise = self._known + max(n / self._cap, self.nugget)
        self._made = Factorisation(
            self._spec, with_runs(self._spec, self._made.unpadded, U.T, noise), n, self._made.size
        )

    def variance_reduction(
        self, reference: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        spec, made, noise = self._spec, self._made, np.float64(self.nugget + self._known + 100 * SMALLEST_MSE)
        on_host = cache(lambda: prediction.errors_at(spec, made.on_host, reference.T, np))
        on_device = cache(lambda: _compiled_errors(spec, made.on_device, reference.T))

        @np.errstate(all="ignore")
        def reduction(U: np.ndarray, sloped: bool) -> np.ndarray:
            if self._by_numpy(U, len(reference)):
                return prediction.variance_reduction(
                    spec, sloped, made.on_host, on_host(), weights, noise, U.T, np
                )  # type: ignore[no-any-return]
            given = made.on_device, on_device(), weights, noise
            return self._chunked(partial(_reduction, spec, sloped, *given), U, sloped)

        return reduction
