"""A field, which already knows how the errors of its cells are related."""

from typing import Any

import numpy as np

from gpjax_fit.calibration.emulated import Emulated, Moments, Selection
from gpjax_fit.engine.fits import Fit
from gpjax_fit.field.emulator import Field


class _FieldSelection(Selection):
    is_basis = True

    def __init__(self, field: Field, cells: np.ndarray) -> None:
        self._field, self._joint = field, field._joint(cells)
        self.loadings = self._joint.loadings

    def moments(self, X: np.ndarray) -> Moments:
        return Moments(*self._joint.predict(X))

    def marginals(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, gain, weights, diagonal = self.moments(X)
        return mean, gain * np.sqrt(weights @ self.loadings**2 + diagonal)

    def fits_behind(self, importance: np.ndarray) -> list[Fit]:
        """Every cell rests on every score, so these are the fits that cause the field most error."""
        return list(self._field._emulators._fits)


class FieldOutputs(Emulated):
    """The cells of a field."""

    def __init__(self, field: Field) -> None:
        self._field, self.shape, self.names = field, field.shape, field.output_names
        self.designs, self.blank = [field._design], field._blank
        self.explored = [field._model.fits[0].runs.explored]

    def aligned(self, name: str, value: Any) -> Any:
        return self._field._model.runs.grid.aligned(name, value)

    def label(self, j: int) -> str:
        return self._field._label(j)

    def at_runs(self, outputs: np.ndarray) -> np.ndarray:
        Y = self._field.Y.reshape(-1, len(self.blank))[:, outputs]
        return np.array([np.nanmin(Y, axis=0), np.nanmax(Y, axis=0), np.nanstd(Y, axis=0)])

    def _select(self, outputs: np.ndarray, several_experiments: bool) -> Selection:
        return _FieldSelection(self._field, outputs)
