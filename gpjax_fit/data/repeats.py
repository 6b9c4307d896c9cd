"""Runs that repeat an earlier one."""

import numpy as np

from gpjax_fit.data.records import Data

DIGITS = 6  # of each column's range: runs that agree this far are one, as after a trip through float32
SAME_OUTPUT = 1e-6  # of y's range
STEEP = 1e-3  # of y's range: no slope explains this difference between runs that are one


def _groups(X: np.ndarray) -> list[list[int]]:
    first = np.sort(X[:, 0])
    if (first[1:] - first[:-1] > 10.0**-DIGITS * (first[-1] - first[0])).all():
        return []
    span = np.ptp(X, axis=0)
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(np.round((X - X.min(axis=0)) / np.where(span > 0, span, 1.0), DIGITS)):
        groups.setdefault(row.tobytes(), []).append(index)
    return [group for group in groups.values() if len(group) > 1]


def conflicting(data: Data) -> list[list[int]]:
    """The groups of noise-free runs with the same inputs and different outputs."""
    return [
        group
        for group in _groups(data.X)
        if np.ptp(data.y[group])
        > (STEEP if np.ptp(data.X[group], axis=0).any() else SAME_OUTPUT) * np.ptp(data.y)
        and (data.noise is None or not data.noise[group].any())
    ]


def originals(data: Data) -> np.ndarray | None:
    """For each run the first that it is a copy of, or None if the model should see every run.

    A copy tells nothing new, but the deviance would reward it without limit as δ_lb shrinks, and
    leave-one-out would predict it from its twin. Where there is noise, repeats do carry information.
    """
    groups = _groups(data.X)
    if not groups or data.noisy or conflicting(data):
        return None
    first = np.arange(len(data.y))
    for group in groups:
        if np.ptp(data.y[group]) <= SAME_OUTPUT * np.ptp(data.y):
            first[group] = group[0]
    return first
