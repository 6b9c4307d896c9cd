"""Principal components of a table with very many columns, which is only ever read in blocks."""

from collections.abc import Callable

import numpy as np

from gpjax_fit.field.scaling import blocks

Table = Callable[[slice], np.ndarray]  # returns a block of its columns

MOST_GRAM_ROWS = 1000  # With more rows, subspace iteration costs less than their n × n Gram matrix.
SPARE_VECTORS, ITERATIONS = 16, 3  # of that iteration (Halko, Martinsson and Tropp, 2011)
# An eigenvalue below this share of the largest is lost in the rounding of the Gram matrix.
ROUNDING_LEVEL = 1e-14


def _subspace(table: Table, n: int, m: int, count: int) -> np.ndarray:
    """Return orthonormal columns that hold the table's leading left singular vectors."""
    vectors = np.random.default_rng(0).standard_normal((n, min(count + SPARE_VECTORS, n, m)))
    for _ in range(ITERATIONS):
        parts = map(table, blocks(n, m))
        vectors = np.linalg.qr(sum(part @ (part.T @ vectors) for part in parts))[0]
    return vectors


def principal_scores(table: Table, n: int, m: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `most` scores, (r, n), and the variance that each explains, summed over the columns.

    The scores are orthogonal, and each has a mean square of 1. There are none if the table is all zeros.
    """
    subspace = _subspace(table, n, m, most) if n > MOST_GRAM_ROWS else None
    parts = (table(block) if subspace is None else subspace.T @ table(block) for block in blocks(n, m))
    values, vectors = np.linalg.eigh(sum(part @ part.T for part in parts))
    kept = np.flatnonzero(values > ROUNDING_LEVEL * values[-1])[::-1][: min(most, m)]
    scores = (vectors[:, kept] if subspace is None else subspace @ vectors[:, kept]).T
    # An eigenvector's sign is arbitrary, and may differ between libraries.
    signs = np.sign(np.take_along_axis(scores, np.abs(scores).argmax(axis=1)[:, None], axis=1))
    return scores * signs * np.sqrt(n), values[kept] / n


def loadings(table: Table, m: int, scores: np.ndarray) -> np.ndarray:
    """Regress each column on orthogonal scores, (r, n), whose mean square is 1: (r, m)."""
    found, n = np.empty((len(scores), m)), scores.shape[1]
    for block in blocks(n, m):
        found[:, block] = scores @ table(block) / n
    return found


def variance_shares(basis: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return each component's share of the variance, if the standardised cells have these spreads."""
    weights = (spread / (spread.max() or 1.0)) ** 2
    return np.einsum("rm,rm,m->r", basis, basis, weights) / (weights.sum() or 1.0)  # type: ignore[no-any-return]
