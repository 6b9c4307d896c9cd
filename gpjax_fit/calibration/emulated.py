"""What calibration needs of an emulator: some outputs' means, and the joint covariance of their errors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.checks import Names
from gpjax_fit.data.runs import Design
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.engine.predictor import noise_at
from gpjax_fit.engine.protocol import stack_models

# A short Gauss-Hermite rule. It gives a lognormal's deviation to 0.1% where that is half of its mean.
NODES, _weights = np.polynomial.hermite_e.hermegauss(5)
WEIGHTS = _weights / _weights.sum()


class Moments(NamedTuple):
    """c outputs at N points. With loadings L, (r, c), and G = diag(gain), their errors' covariance at a
    point is G (L' diag(weights) L + diag(diagonal)) G. It includes the noise that the fit estimated.
    """

    mean: np.ndarray  # (N, c)
    gain: np.ndarray  # (N, c)
    weights: np.ndarray  # (N, r)
    diagonal: np.ndarray  # (N, c)


class Selection(ABC):
    """Some of an emulator's outputs, ready for many predictions. Points X are rows with levels as codes."""

    loadings: np.ndarray
    is_basis = False  # whether the predictions are mixes of a few components

    @abstractmethod
    def moments(self, X: np.ndarray) -> Moments: ...

    @abstractmethod
    def marginals(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the standard deviations, each (N, c)."""

    def inflation(self, p: int) -> float:
        """Return the factor on the errors' covariance that keeps intervals for p unknowns honest."""
        return 1.0

    @abstractmethod
    def fits_behind(self, importance: np.ndarray) -> list[Fit]:
        """Return the fits that predict these outputs, in order of the outputs' importance."""


class Emulated(ABC):
    """All m outputs of an emulator, numbered in C order of `shape`."""

    shape: tuple[int, ...]
    names: Names
    designs: Sequence[Design]
    explored: Sequence[Design]  # the same, with the runs of any cheaper simulator
    blank: np.ndarray  # (m,): the outputs that cannot be predicted
    _latest: tuple[Any, Selection] | None = None

    @abstractmethod
    def label(self, j: int) -> str:
        """Return output j's name, or one that is made up from its position."""

    @abstractmethod
    def at_runs(self, outputs: np.ndarray) -> np.ndarray:
        """Return the lowest value, the highest and the standard deviation over the runs: (3, c)."""

    @abstractmethod
    def _select(self, outputs: np.ndarray, several_experiments: bool) -> Selection: ...

    def select(self, outputs: np.ndarray, several_experiments: bool = False) -> Selection:
        """Prepare these outputs. The latest selection is kept, for a user who calibrates again."""
        key = outputs.tobytes(), several_experiments
        if (latest := self._latest) is None or latest[0] != key:
            latest = self._latest = key, self._select(outputs, several_experiments)
        return latest[1]

    def aligned(self, name: str, value: Any) -> Any:
        """Put the dimensions of a labelled array in the order of `shape`."""
        return value

    def positions(self, outputs: np.ndarray) -> np.ndarray:
        """Return each output's place along each axis of `shape`, from 0 to 1."""
        shape = self.shape or (1,)
        return np.column_stack(np.unravel_index(outputs, shape)) / np.maximum(np.array(shape) - 1, 1)


class _QuickMixer(Mixer):
    """A mixer with a short quadrature rule. The full one would take as long as the predictions do."""

    def _moments(self, normals: Any, xp: ModuleType) -> tuple[Any, Any]:
        (rows, curve, _), mean, variance = self._bent, normals[:, 0], normals[:, 1]
        if len(rows):
            values = curve.standardised(mean[rows, None] + np.sqrt(variance[rows, None]) * NODES[:, None])[0]
            mean, variance = mean.copy(), variance.copy()
            mean[rows] = WEIGHTS @ values
            variance[rows] = WEIGHTS @ (values - mean[rows, None]) ** 2
        return mean, variance


class BatchPredictor:
    """Predicts several fits at hundreds of points at a time, with the noise that each has estimated."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        self.models, self._groups = [fit.model.attached(fit.runs) for fit in fits], []
        self._varying = [j for j, model in enumerate(self.models) if model.noise_varies]
        inputs = [fit.runs.design.inputs for fit in fits]
        for places in grouped(one.scaled_bounds.tobytes() for one in inputs).values():
            stack = stack_models([self.models[j] for j in places], for_sampling=True)
            components = [one for own in stack.components for one in own]
            mixer = _QuickMixer(components, [len(own) for own in stack.components])
            noise = np.array([[one.noise] for one in components])
            self._groups.append((places, inputs[places[0]], stack, mixer, noise))

    @np.errstate(over="ignore", invalid="ignore")
    def predict(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the standard deviations, each (N, fits)."""
        mean, std = np.empty((2, len(X), len(self.models)))
        for places, inputs, stack, mixer, noise in self._groups:
            normals = stack.predict(inputs.to_unit(X))
            normals[:, 1] += noise
            mean.T[places], std.T[places] = mixer.in_user_units(normals)
        for j in self._varying:
            std[:, j] = np.hypot(std[:, j], np.sqrt(noise_at(self.models[j], X)))
        return mean, std
