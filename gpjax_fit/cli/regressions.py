"""Quick regressions that show whether one column of a table depends on others."""

from collections.abc import Iterator

import numpy as np

_ROWS = 400  # enough to see a plain dependence
_FEWEST_ROWS = 8
_MOST_TERMS = 50
_SIGNIFICANCE = 1e-3  # about how often a column of random numbers would seem to depend on the others
_LEAST_UNEXPLAINED = 1e-6  # a share of variance that the printed digits alone may leave unexplained


def sample_rows(usable: np.ndarray) -> np.ndarray:
    """Return the indices of the usable rows, or of a random sample if there are many."""
    rows = np.flatnonzero(usable)
    return (
        rows if len(rows) <= _ROWS else np.sort(np.random.default_rng(0).choice(rows, _ROWS, replace=False))
    )


def unexplained(
    y: np.ndarray, columns: list[np.ndarray], levels: np.ndarray | None = None, logs: bool = True
) -> float:
    """Return the share of y's variance left by the best low-order polynomial, by leave-one-out."""
    known = np.isfinite([y, *columns]).all(axis=0)
    y, columns = y[known], [x[known] for x in columns]
    if len(y) < _FEWEST_ROWS or y.min() == y.max():
        return 1.0
    offsets = np.ones((len(y), 1)) if levels is None else levels[known, None] == np.unique(levels[known])
    shares = [1.0]
    for scale in (np.asarray, _logarithm)[: 1 + logs]:
        target = _standard(scale(y))
        for terms in _polynomials([_standard(scale(x)) for x in columns if x.min() < x.max()], len(y)):
            basis = _orthonormal(np.column_stack([offsets, *terms]).astype(float))
            spare = 1 - (basis**2).sum(axis=1)
            if spare.min() > 1e-6:
                shares.append(float(np.mean(((target - basis @ (target @ basis)) / spare) ** 2)))
    return max(min(shares), _LEAST_UNEXPLAINED)


def beyond_chance(ratio: float, rows: int) -> bool:
    """Return whether cutting the unexplained variance to this ratio is significant, with so many rows."""
    return ratio < 0.9 and ratio ** (max(rows - 3, 0) / 2) < _SIGNIFICANCE


def in_step(x: np.ndarray, y: np.ndarray) -> bool:
    """Return whether x is a monotonic function of y."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    steps = np.diff(x[np.lexsort((x, y))]), np.diff(x[np.lexsort((-x, y))])
    return min(len(set(x)), len(set(y))) >= _FEWEST_ROWS and bool(
        (steps[0] >= 0).all() or (steps[1] <= 0).all()
    )


def _orthonormal(terms: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the columns. einsum avoids BLAS's threads, which cost too much here."""
    sizes, axes = np.linalg.eigh(np.einsum("ij,ik->jk", terms, terms))
    kept = sizes > 1e-10 * sizes[-1]
    return np.einsum("ij,jk->ik", terms, axes[:, kept] / np.sqrt(sizes[kept]))


def _logarithm(x: np.ndarray) -> np.ndarray:
    return np.log(np.abs(x)) if (x > 0).all() or (x < 0).all() else x


def _standard(x: np.ndarray) -> np.ndarray:
    x = x / (np.abs(x).max() or 1)
    return (x - x.mean()) / (x.std() or 1)


def _polynomials(columns: list[np.ndarray], rows: int) -> Iterator[list[np.ndarray]]:
    """Yield linear terms, then with squares, then with products too, if there are rows enough."""
    d = len(columns)
    if d + 4 <= rows and d <= _MOST_TERMS:
        yield columns
    if 0 < 3 * d <= rows - 2 and 2 * d <= _MOST_TERMS:
        yield [*columns, *(x * x for x in columns)]
    if d > 1 and d * (d + 3) <= min(rows, 2 * _MOST_TERMS):
        yield [*columns, *(x * z for i, x in enumerate(columns) for z in columns[i:])]
