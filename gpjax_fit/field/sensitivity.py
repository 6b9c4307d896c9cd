"""Sobol indices of a field's mean: for each cell, and for the whole."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.checking import dependence
from gpjax_fit.checking.sensitivity import Sensitivity, sampled_box, spread_over
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.field.cells import Grid
from gpjax_fit.field.model import FieldModel
from gpjax_fit.field.scaling import blocks

# On a log scale every cell must be worked out at every sample. The samples are halved until that takes no
# more than this many exponentials, about ten seconds' worth, or until there are only FEWEST_SAMPLES.
MOST_EXPONENTIALS, FEWEST_SAMPLES = 2**29, 128


@dataclass(frozen=True, eq=False)
class FieldSensitivity(Sensitivity):
    """Sobol indices for each cell, (d, *shape), and for the whole, (d,), where cells count by variance."""

    first_order_by_cell: np.ndarray = field(repr=False)
    total_by_cell: np.ndarray = field(repr=False)
    _grid: Grid = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw each input's total index along a curve, or a map's indices as bars. Returns the axes."""
        from gpjax_fit.plot.fields import plot_shares

        if len(self._grid.shape) > 1:
            return super().plot(ax)
        return plot_shares(self._grid.axes[0], self.total_by_cell, self.total, self.names, ax)


def _sobol_terms(found: np.ndarray, product: Any) -> np.ndarray:
    """Return the variance, and then the d first-order and the d total partial variances.

    `found` holds the values at the samples A, B, and A with each input from B: (d + 2, samples, outputs).
    The estimators are those of Saltelli and others (2010), which SciPy's `sobol_indices` uses too.
    """
    A, B, *mixed = found - found[:2].mean(axis=(0, 1))
    first, total = [product(B, one - A) for one in mixed], [product(one - A, one - A) / 2 for one in mixed]
    return np.array([(product(A, A) + product(B, B)) / 2, *first, *total]) / len(A)  # type: ignore[no-any-return]


def _partial_variances(model: FieldModel, scores: np.ndarray) -> np.ndarray:
    """Return `_sobol_terms` for each cell, (2 d + 1, m), in the user's units over a common factor."""
    scaling, m = model.scaling, model.runs.grid.size
    found = np.empty((2 * len(scores) - 3, m))
    if scaling.offset is None:  # The cells are linear in the scores, so the scores' covariances are enough.
        terms, spread = (
            _sobol_terms(scores, lambda a, b: a.T @ b),
            scaling.spread / (scaling.spread.max() or 1.0),
        )
        for block in blocks(terms[..., 0].size, m):
            basis = model.basis[:, block] * spread[block]
            found[:, block] = np.sum(basis * (terms @ basis), axis=1)
        return found
    largest = scaling.centre[model.varies].max(initial=-np.inf)
    for block in blocks(scores[..., 0].size, m):
        centre = np.where(model.varies[block], scaling.centre[block] - largest, -np.inf)
        values = np.exp(centre + scores @ (model.basis[:, block] * scaling.spread[block]))
        found[:, block] = _sobol_terms(values, lambda a, b: np.einsum("sc,sc->c", a, b))
    return found


def sensitivity(model: FieldModel, given: Any, samples: int, seed: int) -> FieldSensitivity:
    from scipy.stats import qmc  # slow to load

    design, grid = model.fits[0].runs.explored, model.runs.grid
    box, d = sampled_box(design, given), design.X.shape[1]
    dependence.warn(design, "Sobol indices take the inputs to be independent, so these ones mean little.")
    if model.scaling.offset is not None:
        while samples > FEWEST_SAMPLES and samples * (d + 2) * grid.size > MOST_EXPONENTIALS:
            samples //= 2
    A, B = (spread_over(design, box, U) for U in np.hsplit(qmc.Sobol(2 * d, rng=seed).random(samples), 2))
    points = [A, B, *(np.where(np.arange(d) == k, B, A) for k in range(d))]
    scores = np.array([model.predict_scores(X)[0] for X in points])
    with one_blas_thread():
        found = _partial_variances(model, scores)
    variance, parts = found[0], found[1:].reshape(2, d, -1)
    by_cell = (parts / np.where(variance > 0, variance, np.inf)).clip(0, 1)
    by_cell[..., model.runs.blank] = np.nan
    first, total = (parts.sum(axis=2) / (variance.sum() or np.inf)).clip(0, 1)
    names = checks.input_labels(design.inputs.columns.names, d)
    return FieldSensitivity(first, total, names, *by_cell.reshape(2, d, *grid.shape), grid)  # type: ignore[call-arg]
