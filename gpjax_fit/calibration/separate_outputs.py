"""An emulator or a set, whose outputs were fitted one by one.

Each output has its own error bar. The errors are correlated, since the outputs share their runs, and that
correlation is estimated from the errors at runs that are left out.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from gpjax_fit.calibration.emulated import BatchPredictor, Emulated, Moments, Selection
from gpjax_fit.checks import Names
from gpjax_fit.data import repeats
from gpjax_fit.engine.estimates import NO_DATA, OK
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.engine.protocol import FittedModel

MOST_LEFT_OUT = 1000  # runs
COPIES = 1e-6  # relative: errors that differ by less are those of one output, in other units
MOST_DIRECTIONS_PER_RUN = 2.0  # see `estimation_factor`
# The runs give both the errors' correlation and each output's slopes, so that factor counts at least twice.
# This power made 90% intervals hold the truth about that often on real simulators.
INFLATION_POWER = 2.5
SHRINKAGES = np.geomspace(1e-4, 1, 41)  # the shares of the identity that are tried


def _left_out_errors(fits: Sequence[Fit], models: Sequence[FittedModel]) -> np.ndarray:
    """Return the standardised errors, with a row for each distinct run. An output without one has 0."""
    designs = list(dict.fromkeys(fit.runs.design for fit in fits))
    runs, places = np.unique(np.vstack([design.X for design in designs]), axis=0, return_inverse=True)
    places = np.random.default_rng(0).permutation(len(runs))[places.ravel()]
    ends = np.cumsum([len(design.X) for design in designs])
    row_of = dict(zip(designs, np.split(places, ends[:-1]), strict=True))
    errors = np.zeros((min(len(runs), MOST_LEFT_OUT), len(fits)))
    for j, (fit, model) in enumerate(zip(fits, models, strict=True)):
        design = fit.runs.design
        if fit.status == OK and len(rows := np.flatnonzero(row_of[design] < len(errors))):
            with suppress(ValueError):  # a run that the trend needs cannot be left out
                mean, std = Predictor(fit, model).leave_out(rows, design.derived(repeats.groups_of))
                errors[row_of[design][rows], j] = (fit.runs.y[rows] - mean) / np.where(std > 0, std, np.inf)
    return errors


def shrunk_correlation(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the columns' correlation as L'L + diag(rest). Return L and the rest.

    With few runs and many outputs the sample's correlation S is singular, so it is shrunk to
    (1 - λ) S + λ I. The chosen λ gives the highest likelihood to each row when that row is left out of S.
    """
    (n, m), size = errors.shape, np.sqrt(np.mean(errors * errors, axis=0))
    left, values, right = np.linalg.svd(errors / np.where(size > 0, size, 1.0), full_matrices=False)

    def deviance(shrinkage: float) -> float:
        weight = (1 - shrinkage) / max(n - 1, 1)
        spectrum = weight * values**2 + shrinkage
        distances = left**2 @ (values**2 / spectrum)
        remaining = 1 - weight * distances  # by the Sherman-Morrison formula
        log_det = np.log(spectrum).sum() + (m - len(values)) * np.log(shrinkage)
        return float(log_det + np.mean(np.log(remaining) + distances / remaining))

    shrinkage = min(SHRINKAGES, key=deviance)
    return np.sqrt((1 - shrinkage) / n) * values[:, None] * right, np.where(size > 0, shrinkage, 1.0)


def estimation_factor(directions: int, p: int, n: int) -> float:
    """Return how much less precise p unknowns are than they seem, if n runs were used to weigh the outputs.

    A likelihood leans on the mixes of outputs that seem to be predicted best, and with few runs some only
    seem so. The factor is the variance that estimating so many weights adds, to first order. Shrinkage stops
    it from growing without end, at a limit that was set on real simulators.
    """
    return 1 + min(max(directions - p, 0) / n, MOST_DIRECTIONS_PER_RUN)


class _SeparateSelection(Selection):
    def __init__(self, fits: Sequence[Fit], several_experiments: bool) -> None:
        self._fits, self._predictor, self._several = fits, BatchPredictor(fits), several_experiments

    @cached_property
    def _errors(self) -> np.ndarray:
        return _left_out_errors(self._fits, self._predictor.models)

    @cached_property
    def _correlation(self) -> tuple[np.ndarray, np.ndarray]:
        """The errors' covariance in units of their bars, which widen if the runs show them too narrow."""
        if len(self._fits) == 1:
            return np.ones((1, 1)), np.zeros(1)
        loadings, rest = shrunk_correlation(self._errors)
        widening = np.maximum(np.mean(self._errors**2, axis=0), 1.0)
        loadings, rest = loadings * np.sqrt(widening), rest * widening
        if self._several:  # only what is in the loadings is correlated between experiments
            return np.linalg.cholesky(loadings.T @ loadings + np.diag(rest)).T, np.zeros(len(rest))
        return loadings, rest

    @property
    def loadings(self) -> np.ndarray:  # type: ignore[override]
        return self._correlation[0]

    def moments(self, X: np.ndarray) -> Moments:
        (mean, std), (loadings, rest) = self.marginals(X), self._correlation
        return Moments(mean, std, np.ones((len(X), len(loadings))), np.broadcast_to(rest, mean.shape))

    def marginals(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._predictor.predict(X)

    def inflation(self, p: int) -> float:
        """Copies of an output count once."""
        if (directions := len(self._fits)) <= p:
            return 1.0
        n, rank = len(self._errors), int(np.linalg.matrix_rank(self._errors, rtol=COPIES))
        return estimation_factor(rank if rank < n // 2 else directions, p, n) ** INFLATION_POWER

    def fits_behind(self, importance: np.ndarray) -> list[Fit]:
        return [self._fits[j] for j in np.argsort(-importance, kind="stable")]


class SeparateOutputs(Emulated):
    """The fits of a set, or with the shape () the one fit of an emulator."""

    def __init__(self, fits: Sequence[Fit], names: Names, shape: tuple[int, ...]) -> None:
        self._fits, self.names, self.shape = fits, names, shape
        self.blank = np.array([fit.status == NO_DATA for fit in fits])
        usable = [fit for fit in fits if fit.status != NO_DATA] or fits
        self.designs = list(dict.fromkeys(fit.runs.design for fit in usable))
        self.explored = list(dict.fromkeys(fit.runs.explored for fit in usable))

    def label(self, j: int) -> str:
        return self.names[j] if self.names else f"y{j + 1}" if self.shape else "y"

    def at_runs(self, outputs: np.ndarray) -> np.ndarray:
        return np.array([(y.min(), y.max(), y.std()) for y in (self._fits[j].runs.y for j in outputs)]).T

    def _select(self, outputs: np.ndarray, several_experiments: bool) -> Selection:
        return _SeparateSelection([self._fits[j] for j in outputs], several_experiments)
