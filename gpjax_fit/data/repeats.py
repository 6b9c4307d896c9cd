"""Runs that repeat an earlier one."""

import numpy as np

from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.data.structure import labels

DIGITS = 6  # of each column's range: runs that agree this far are one, as after a trip through float32
SAME_OUTPUT = 1e-6  # of y's range
STEEP = 1e-3  # of y's range: no slope explains this difference between runs that are one
# An input spans decades if its positive values cover this ratio, and half of them are below this share
# of the largest. Evenly spread values have a small least one too, but not a small median.
WIDE, LOW_MEDIAN = 300.0, 0.05
LOW_MEAN = 0.4  # of the largest value: a quicker test, which evenly spread values fail
FEWEST_VALUES = 3
ROUNDED_ZERO = 1e-15  # of the largest value


def spans_decades(design: Design) -> np.ndarray:
    """Return which inputs belong on a log scale, and are not on one."""
    X, columns = design.X, design.inputs.columns
    low, high = X.min(axis=0), X.max(axis=0)
    wide = (low >= 0) & (high > 0) & ~np.logical_or(columns.log, columns.counts)
    wide[wide] = (X[:, wide] / high[wide]).mean(axis=0) < LOW_MEAN
    for k in np.flatnonzero(wide).tolist():
        values = np.unique(X[X[:, k] > ROUNDED_ZERO * X[:, k].max(), k])
        wide[k] = (
            len(values) >= FEWEST_VALUES
            and values[0] < values[-1] / WIDE
            and values[(len(values) - 1) // 2] < LOW_MEDIAN * values[-1]
        )
    return wide


def groups_of(design: Design) -> list[list[int]]:
    """Return the groups of two or more rows that have the same inputs."""
    X = design.inputs.to_unit(design.X) if any(design.inputs.columns.log) else design.X
    first = np.sort(X[:, 0])
    if (first[1:] - first[:-1] > 10.0**-DIGITS * (first[-1] - first[0])).all():
        return []
    if (wide := design.derived(spans_decades)).any():  # 1e-9 is no copy of 1e-8, however near 1 they look
        X = X.copy()
        X[:, wide] = np.log(np.maximum(design.X[:, wide] / design.X[:, wide].max(axis=0), ROUNDED_ZERO))
    span = np.ptp(X, axis=0)
    cells = np.rint((X - X.min(axis=0)) / np.where(span > 0, span, 1.0) * 10**DIGITS).astype(np.int64)
    # Sorting one number for each row is far quicker than sorting the rows, and clears most of them.
    digest = cells @ np.random.default_rng(0).integers(2**62, size=cells.shape[1])
    ordered = np.sort(digest)
    rows = np.flatnonzero(np.isin(digest, ordered[1:][ordered[1:] == ordered[:-1]]))
    groups: dict[int, list[int]] = {}
    for row, label in zip(rows.tolist(), labels(cells[rows]).tolist(), strict=True):
        groups.setdefault(label, []).append(row)
    return [group for group in groups.values() if len(group) > 1]


def _flattened(design: Design) -> tuple[np.ndarray, ...]:
    """Return the groups' rows end to end, and each group's start, size and allowed difference in output."""
    sizes = np.array(list(map(len, design.derived(groups_of))))
    rows, starts = np.concatenate(design.derived(groups_of)), np.cumsum(sizes) - sizes
    inexact = _ranges(design.X[rows].T, starts).any(axis=0)
    return rows, starts, sizes, np.where(inexact, STEEP, SAME_OUTPUT)


def _ranges(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.maximum.reduceat(values, starts, -1) - np.minimum.reduceat(values, starts, -1)


def site_count(design: Design) -> int:
    """Count the distinct runs."""
    return len(design.X) - sum(len(group) - 1 for group in design.derived(groups_of))


def conflicts(design: Design, y: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
    """Flag, for each row of y, (m, n), the groups of repeats that have no noise and yet differ in output."""
    rows, starts, _, allowed = design.derived(_flattened)
    flags = _ranges(y[:, rows], starts) > allowed * np.ptp(y, axis=1, keepdims=True)
    return flags if noise is None else flags & (np.maximum.reduceat(noise[:, rows], starts, -1) == 0)


def originals(runs: Runs) -> np.ndarray | None:
    """Return for each run the first run that it copies, or None if the model should see every run.

    A copy tells nothing new, but the deviance would reward it without limit as δ_lb shrinks, and
    leave-one-out would predict it from its twin. Where there is noise, repeats do carry information.
    """
    if not runs.design.derived(groups_of) or runs.noisy:
        return None
    rows, starts, sizes, allowed = runs.design.derived(_flattened)
    ranges, span = _ranges(runs.y[rows], starts), runs.y.max() - runs.y.min()
    if (ranges > allowed * span).any():
        return None
    first, alike = np.arange(len(runs.y)), (ranges <= SAME_OUTPUT * span).repeat(sizes)
    first[rows[alike]] = rows[starts].repeat(sizes)[alike]
    return first
