"""A field's error bars, which are learnt from the errors at runs left out.

A cell's variance at a point is the product of two factors:

- The fits' variances there, each scaled to the error that it causes in that cell, plus what the basis misses.
- A local factor, which says how much larger that cell's errors were among runs with similar scores. It
  widens the bar where a front is predicted to be, and narrows it elsewhere.

The correlation between cells is the same at every point. It is kept as a few loadings and a diagonal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from gpjax_fit.field.basis import principal_scores, variance_shares
from gpjax_fit.field.scaling import Cells, blocks
from gpjax_fit.field.scores import LEAST_VARIANCE, LeftOut, ScoreVariances, left_out_errors

RUNS_PER_ANCHOR, MOST_ANCHORS = 4, 32
WIDTHS = (0.125, 0.25, 0.5, 1.0)  # of the local factor's kernel, in standard deviations of the scores
PRIOR_RUNS = 1.0  # Each anchor's factor is drawn toward 1, as if by this many more runs.
SAMPLED_CELLS = 512  # The kernel's width and the number of loadings are chosen on this many cells.
MOST_LOADINGS, CORRELATION_FOLDS = 48, 5
# The basis and each cell's variance are estimated from the runs left out too. That widens a new run's
# variance by about this many parts in n.
ESTIMATION = 4.0
LEAST_DIAGONAL = 1e-6  # of a cell's variance: this much is its own, so that the correlation can be inverted


def nearness(places: Any, anchors: np.ndarray, xp: ModuleType = np) -> Any:
    """Return each place's weights on the anchors, (N, anchors). Both are in units of the kernel's width."""
    squares = xp.sum(places**2, axis=1)[:, None] - 2 * places @ anchors.T + np.sum(anchors**2, axis=1)
    weights = (1 + xp.maximum(squares, 0.0)) ** -2
    return weights / xp.sum(weights, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The errors of standardised cells, for K fits, r scores and m cells."""

    slopes: np.ndarray  # (K, m): a cell's variance for each unit of each fit's
    missed: np.ndarray  # (m,): the variance that the basis misses
    metric: np.ndarray  # (r,): takes the scores to units of the local kernel's width
    anchors: np.ndarray  # (a, r): the places at which the local factor is tabulated
    factors: np.ndarray  # (a, m)
    loadings: np.ndarray  # (q, m): the correlation is loadings' loadings, with 1 on its diagonal

    def variance(self, scores: Any, variances: Any, cells: Cells, xp: ModuleType = np) -> Any:
        """Return these cells' variances, (N, cells), given the predicted scores and the fits' variances."""
        local = nearness(scores * self.metric, self.anchors, xp) @ self.factors[:, cells]
        return (variances @ self.slopes[:, cells] + self.missed[cells]) * local + LEAST_VARIANCE**2

    def diagonal(self, cells: Cells) -> np.ndarray:
        """Return the share of each cell's variance that the loadings leave, and that is its own."""
        return np.maximum(1 - np.sum(self.loadings[:, cells] ** 2, axis=0), 0.0)  # type: ignore[no-any-return]


def _spread_out(places: np.ndarray, count: int) -> np.ndarray:
    """Choose `count` of the places, each as far as possible from those before it."""
    distances, chosen = np.sum(places**2, axis=1), []
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.sum((places - places[chosen[-1]]) ** 2, axis=1))
    return places[chosen]


def _local_factors(weights: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average squared errors, whose mean is 1, around each anchor. Also give each run's factor without it."""
    totals, counts = weights.T @ squares + PRIOR_RUNS, weights.sum(axis=0) + PRIOR_RUNS
    without = weights / (counts - weights)
    return totals / counts[:, None], without @ totals - np.sum(without * weights, axis=1)[:, None] * squares


def _unit_squares(squares: np.ndarray) -> np.ndarray:
    return squares / np.maximum(squares.mean(axis=0), LEAST_VARIANCE**2)  # type: ignore[no-any-return]


def _local_kernel(
    scores: np.ndarray, sizes: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the metric and the anchors under which these squared errors are most likely, each left out."""
    metric = np.sqrt(sizes / max(sizes.sum(), LEAST_VARIANCE))
    anchors = _spread_out(scores * metric, min(max(len(scores) // RUNS_PER_ANCHOR, 1), MOST_ANCHORS))
    candidates = [(0 * metric, 0 * anchors[:1])] + [(metric / width, anchors / width) for width in WIDTHS]

    def misfit(candidate: tuple[np.ndarray, np.ndarray]) -> float:
        # The likelihood is Laplace's and not the normal one, so that one large error cannot decide.
        local = _local_factors(nearness(scores * candidate[0], candidate[1]), squares)[1]
        sizes = np.mean(np.sqrt(squares / local), axis=0) + LEAST_VARIANCE
        return float(np.mean(np.log(local)) / 2 + np.mean(np.log(sizes)))

    return min(candidates, key=misfit)


def _with_diagonal(loadings: np.ndarray, n: int) -> np.ndarray:
    """Shrink the loadings of n runs' errors, which have unit variance, to leave each cell enough of its own.

    q loadings fit these runs better than new ones, by the degrees of freedom that each side has lost.
    """
    shared = np.sum(loadings**2, axis=0)
    own = np.maximum((1 - shared) * (n / (n - len(loadings))) ** 2, LEAST_DIAGONAL)
    return loadings / np.sqrt(shared + own)  # type: ignore[no-any-return]


def _columns(table: np.ndarray, block: slice) -> np.ndarray:
    return table[:, block]


def _loading_count(errors: np.ndarray) -> int:
    """Return the number of loadings under which these errors are most likely, by cross-validation."""
    n, m = errors.shape
    counts = np.unique(np.geomspace(1, max(min(n // 2, m, MOST_LOADINGS), 1), 8).round()).astype(int)
    misfits, folds = np.zeros(len(counts)), np.arange(n) % CORRELATION_FOLDS
    for fold in np.unique(folds):
        kept, held = errors[folds != fold], errors[folds == fold]
        kept = kept / np.maximum(np.sqrt(np.mean(kept**2, axis=0)), LEAST_VARIANCE)
        scores = principal_scores(partial(_columns, kept), len(kept), m, counts[-1])[0]
        for k, count in enumerate(counts):
            loadings = _with_diagonal(scores[:count] @ kept / len(kept), len(kept))
            own = 1 - np.sum(loadings**2, axis=0)
            inner, along = np.eye(len(loadings)) + (loadings / own) @ loadings.T, (loadings / own) @ held.T
            distances = np.sum(held**2 / own, axis=1) - np.sum(along * np.linalg.solve(inner, along), axis=0)
            # Each run's errors have their own overall size, which the correlation should not answer for.
            misfits[k] += np.sum(m * np.log(np.maximum(distances, LEAST_VARIANCE)))
            misfits[k] += len(held) * (np.sum(np.log(own)) + np.linalg.slogdet(inner)[1])
    return int(counts[misfits.argmin()])


def learnt(
    standardised: Callable[[Cells], np.ndarray],
    spread: np.ndarray,
    basis: np.ndarray,
    scores: np.ndarray,
    left_out: LeftOut,
    variances: ScoreVariances,
) -> ErrorModel:
    """Fit the error model to the runs left out. `standardised` returns some cells of all the runs."""
    (n, K), m, typical = left_out.variances.shape, len(spread), left_out.variances.mean(axis=0)
    relative = np.column_stack([left_out.variances / typical, np.ones(n)])
    score_errors = scores[:, left_out.rows].T - left_out.scores

    def relative_errors(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors over their expected size, and the variance due to each fit and to the basis."""
        errors = left_out_errors(standardised(cells)[left_out.rows], basis[:, cells], scores, left_out)
        missed = np.mean((errors - score_errors @ basis[:, cells]) ** 2, axis=0)
        parts = np.vstack([variances.seen @ basis[:, cells] ** 2, missed]) + LEAST_VARIANCE
        return errors / np.sqrt(relative @ parts), parts

    sample = np.flatnonzero(spread) if spread.any() else np.arange(1)
    sample = sample[:: -(-len(sample) // SAMPLED_CELLS)]
    # Runs are alike if their fields are: in the user's units, or relatively on a log scale.
    sizes, squares = variance_shares(basis, spread), _unit_squares(relative_errors(sample)[0] ** 2)
    metric, anchors = _local_kernel(left_out.scores, sizes, squares)
    weights = nearness(left_out.scores * metric, anchors)

    def localised(cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return errors with a mean square of 1, the variances that make it so, and the local factors."""
        errors, parts = relative_errors(cells)
        factors, local = _local_factors(weights, _unit_squares(errors**2))
        errors /= np.sqrt(local)
        size = np.maximum(np.mean(errors**2, axis=0), LEAST_VARIANCE)
        return errors / np.sqrt(size), parts * size * (1 + ESTIMATION / n), factors

    count = _loading_count(localised(sample)[0])
    shared = principal_scores(lambda block: localised(block)[0], n, m, count)[0]
    parts, factors, loadings = (
        np.empty((rows, m)) for rows in (K + 1, len(anchors), len(shared) + len(basis))
    )
    unseen = np.sqrt(variances.unseen.sum(axis=0))[:, None]
    for block in blocks(n, m):
        errors, parts[:, block], factors[:, block] = localised(block)
        seen = np.sqrt(parts[:, block].sum(axis=0)) * _with_diagonal(shared @ errors / n, n)
        # What the runs left out did not show of a score's error lies along its component.
        parts[:K, block] += variances.unseen @ basis[:, block] ** 2
        loadings[:, block] = np.vstack([seen, unseen * basis[:, block]]) / np.sqrt(
            parts[:, block].sum(axis=0)
        )
    parts[:K] /= typical[:, None]
    return ErrorModel(parts[:K], parts[K], metric, anchors, factors, loadings)
