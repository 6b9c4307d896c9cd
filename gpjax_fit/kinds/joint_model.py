"""A base for kinds that write only `joint`, and get their predictions, slopes and forecasters from it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np

from gpjax_fit.engine.forecaster import Forecaster
from gpjax_fit.engine.joint import Joint, JointFunction, chained, joined, times
from gpjax_fit.engine.protocol import FittedModel
from gpjax_fit.execution import memory
from gpjax_fit.execution.blas import one_blas_thread

PAIRS = 2**15  # of points, that are worked on at a time
MOST_REFERENCE = 192  # points over which the variance is integrated


def evaluated(joint: JointFunction, U: np.ndarray, sloped: bool, others: int) -> Joint:
    """Call a joint function on NumPy, a block of points at a time. Each is set beside so many others."""
    step = max(1, PAIRS // others)
    with one_blas_thread(), np.errstate(all="ignore"):
        return joined([joint(U[i : i + step], sloped, np) for i in range(0, len(U) or 1, step)], 2)


@dataclass(frozen=True, eq=False)
class JointModel(FittedModel):
    """A model whose `joint` gives everything else."""

    @abstractmethod
    def joint(self, V: np.ndarray) -> JointFunction:
        """Return the predictions at any points, with the covariances of their errors with those at V."""

    @abstractmethod
    def error_sizes(self) -> Sequence[tuple[float, float]]:
        """Return each component's `Forecaster.sigma` and `Forecaster.nugget`."""

    @cached_property
    def _alone(self) -> JointFunction:
        return self.joint(np.empty((0, self.runs.X.shape[1])))

    def _normals(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        return np.stack(evaluated(self._alone, U, sloped, len(self.runs.y))[:2], axis=1)[..., 0]

    def predict(self, U: np.ndarray) -> np.ndarray:
        return self._normals(U, False)[:, :, 0]

    def slopes(self, U: np.ndarray) -> np.ndarray:
        return self._normals(U, True)[:, :, 1:].mT

    def covariance(self, U: np.ndarray, k: int) -> np.ndarray:
        memory.require(2 * len(U) ** 2, f"The covariance of {len(U):,} points", "Ask for fewer points")
        joint, matrix, others = self.joint(U), np.empty((len(U), len(U))), len(U) + len(self.runs.y)
        for rows in np.array_split(np.arange(len(U)), 1 + len(U) * others // PAIRS):
            found = evaluated(joint, U[rows], False, others)
            matrix[rows], matrix[rows, rows] = found.covariance[k, 0], found.variance[k, 0, :, 0]
        return (matrix + matrix.T) / 2

    def traced(self) -> Callable[[Any], Sequence[tuple[Any, Any]]]:
        joint = self._alone

        def predict(U: Any) -> Sequence[tuple[Any, Any]]:
            found = joint(U.T, False, jnp)
            return list(zip(found.mean[:, 0, :, 0], found.variance[:, 0, :, 0], strict=True))

        return predict

    def forecasters(self, room: int) -> Sequence[Forecaster]:
        shared = _SharedCalls(self)
        return [JointForecaster(shared, k, *sizes) for k, sizes in enumerate(self.error_sizes())]


class _SharedCalls:
    """Keeps a model's latest results. Each has all the components, which forecasters ask for in turn."""

    def __init__(self, model: JointModel) -> None:
        self.d, n = model.runs.X.shape[1], len(model.runs.y)

        @lru_cache(maxsize=2)
        def function(V: bytes) -> JointFunction:
            return model.joint(self._rows(V))

        @lru_cache(maxsize=2)
        def result(U: bytes, V: bytes, sloped: bool) -> Joint:
            return evaluated(function(V), self._rows(U), sloped, n + len(self._rows(V)))

        self._result, self.footprint = result, model.footprint // len(model.components)

    def _rows(self, points: bytes) -> np.ndarray:
        return np.frombuffer(points).reshape(-1, self.d)

    def __call__(self, U: np.ndarray, V: np.ndarray, sloped: bool) -> Joint:
        return self._result(U.tobytes(), V.tobytes(), sloped)


class JointForecaster(Forecaster):
    """Component k of a joint model. Pending runs count through their covariances with each point."""

    def __init__(self, calls: _SharedCalls, k: int, sigma: float, nugget: float) -> None:
        self._calls, self._k, self.sigma, self.nugget = calls, k, sigma, nugget
        self.footprint = calls.footprint
        self._pending = np.empty((0, calls.d))
        self._whitener = np.empty((0, 0))  # W, such that WW' is the inverse of the pending runs' covariance

    def _given_pending(self, U: np.ndarray, V: np.ndarray, sloped: bool) -> tuple[Any, Any, Any, Any]:
        """Return the mean, the variance given the pending runs, and the covariances with V and with those.

        The last are whitened, and the covariances with V do not yet allow for the pending runs.
        """
        found = self._calls(U, np.vstack([V, self._pending]), sloped)
        mean, variance, covariance = (part[self._k] for part in found)
        covariance = covariance / self.sigma**2
        white = covariance[..., len(V) :] @ self._whitener
        variance = variance / self.sigma**2 - times(white, white).sum(axis=-1, keepdims=True)
        return mean, variance * (variance[:1] > 0), covariance[..., : len(V)], white

    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        return np.array(self._given_pending(U, U[:0], sloped)[:2])[..., 0]

    def condition_on_pending(self, U: np.ndarray) -> None:
        self._pending = pending = np.vstack([self._pending, U])
        covariance = self._calls(pending, pending, False).covariance[self._k, 0] / self.sigma**2
        values, vectors = np.linalg.eigh(covariance)
        self._whitener = vectors / np.sqrt(np.abs(values) + self.nugget)

    def variance_reduction(
        self, reference: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        # The reference points fill the region in any order, so the first of them stand for all.
        reference, total, weights = reference[:MOST_REFERENCE], weights.sum(), weights[:MOST_REFERENCE]
        weights = weights * (total / weights.sum() if weights.any() else 0.0)
        known = self._given_pending(reference, reference, False)[3][0]

        def reduction(U: np.ndarray, sloped: bool) -> np.ndarray:
            _, variance, covariance, white = self._given_pending(U, reference, sloped)
            covariance, inverse = covariance - white @ known.T, 1 / (variance[:1] + self.nugget)
            gain = times(covariance, covariance) @ weights[:, None]
            return times(gain, chained(inverse, -inverse * inverse, variance))[..., 0]  # type: ignore[no-any-return]

        return reduction
