"""Runs that repeat an earlier one."""

import numpy as np

from gpjax_fit.data.runs import Design, Runs

DIGITS = 6  # of each column's range: runs that agree this far are one, as after a trip through float32
SAME_OUTPUT = 1e-6  # of y's range
STEEP = 1e-3  # of y's range: no slope explains this difference between runs that are one


def groups_of(design: Design) -> list[list[int]]:
    """The rows that have the same inputs."""
    X = design.inputs.to_unit(design.X) if any(design.inputs.columns.log) else design.X
    first = np.sort(X[:, 0])
    if (first[1:] - first[:-1] > 10.0**-DIGITS * (first[-1] - first[0])).all():
        return []
    span = np.ptp(X, axis=0)
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(np.round((X - X.min(axis=0)) / np.where(span > 0, span, 1.0), DIGITS)):
        groups.setdefault(row.tobytes(), []).append(index)
    return [group for group in groups.values() if len(group) > 1]


def conflicting(runs: Runs) -> list[list[int]]:
    """The groups of noise-free runs with the same inputs and different outputs."""
    return [
        group
        for group in runs.design.derived(groups_of)
        if np.ptp(runs.y[group])
        > (STEEP if np.ptp(runs.X[group], axis=0).any() else SAME_OUTPUT) * np.ptp(runs.y)
        and (runs.noise is None or not runs.noise[group].any())
    ]


def originals(runs: Runs) -> np.ndarray | None:
    """For each run the first that it is a copy of, or None if the model should see every run.

    A copy tells nothing new, but the deviance would reward it without limit as δ_lb shrinks, and
    leave-one-out would predict it from its twin. Where there is noise, repeats do carry information.
    """
    groups = runs.design.derived(groups_of)
    if not groups or runs.noisy or conflicting(runs):
        return None
    first = np.arange(len(runs.y))
    for group in groups:
        if np.ptp(runs.y[group]) <= SAME_OUTPUT * np.ptp(runs.y):
            first[group] = group[0]
    return first
