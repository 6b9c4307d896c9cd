"""What to tell the user about a fit: warnings where they should act, and notes where they need not."""

import math

import numpy as np

from gpjax_fit import checks
from gpjax_fit.records import CONSTANT, NO_DATA, Record
from gpjax_fit.scaling import Design
from gpjax_fit.search.tasks import Stop

# R counts as the identity when a run's variance, given the runs before it, keeps this share on average.
UNINFORMED = 0.85
SAME_OUTPUT = 1e-9  # of y's range: repeats that differ by less are round-off


def _repeats(X: np.ndarray) -> list[list[int]]:
    """The groups of rows that are the same point."""
    if len(set(X[:, 0].tolist())) == len(X):
        return []
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(X + 0.0):  # the sum turns -0 into 0
        groups.setdefault(row.tobytes(), []).append(index)
    return [group for group in groups.values() if len(group) > 1]


def _conflicting_repeats(record: Record) -> str | None:
    y, noise = record.data.y, record.data.noise
    if record.options.nugget == "mle":
        return None
    groups = [
        group
        for group in _repeats(record.data.X)
        if np.ptp(y[group]) > SAME_OUTPUT * np.ptp(y) and (noise is None or not noise[group].any())
    ]
    if not groups:
        return None
    counting = "counting the runs used from 0" if record.data.dropped else "counting from 0"
    return (
        f"Repeated inputs have different outputs in rows {checks.listed(f'({checks.listed(g)})' for g in groups)}, "
        f'{counting}. No interpolator can fit both: if the simulator is noisy, pass nugget="mle".'
    )


def _learnt_nothing(record: Record) -> str | None:
    solution, (n, d), noise = record.solution, record.data.X.shape, record.data.noise
    if record.options.beta is not None or (noise is not None and noise.any()):
        return None
    sigma = solution.sigma / record.options.widening(n, d, False)
    log_det = solution.deviance - n * (math.log(n) + 2 * math.log(sigma))
    if log_det / n - math.log1p(solution.delta) < math.log(UNINFORMED):
        return None
    return (
        "The fit learnt nothing, or next to nothing: the runs are almost uncorrelated (R is near the identity), "
        "so away from them the mean is flat. Add runs, transform y, or try a rougher corr such as gf.Matern(0.5)."
    )


def _unfinished(record: Record) -> str | None:
    starts = record.solution.starts
    if starts[np.argmin(starts[:, -3]), -1] != Stop.MAXIT:
        return None
    return f"The best start had not converged after maxit={record.options.maxit} iterations."


def warnings(record: Record) -> list[str]:
    if record.solution.status in (CONSTANT, NO_DATA):
        return []
    return [text for text in (_conflicting_repeats(record), _learnt_nothing(record)) if text]


def notes(record: Record) -> tuple[str, ...]:
    data, trend = record.data, record.options.trend
    design, found = Design(data.X, data.bounds, trend), warnings(record)
    if record.solution.status == CONSTANT:
        what = "constant" if trend == "constant" else f"exactly {trend} or constant"
        found.append(
            f"y is {what}, so the predictor is that trend with zero variance, and beta was not searched."
        )
    elif unfinished := _unfinished(record):
        found.append(unfinished)
    if data.dropped:
        found.append(f"Runs left out because y is NaN: {data.dropped}.")
    if (fixed := np.ptp(data.X, axis=0) == 0).any():
        columns = checks.listed(np.flatnonzero(fixed))
        found.append(
            f"Constant input (column {columns}, counting from 0): the runs say nothing about its effect."
        )
    if design.rank < len(design.F):
        found.append(
            f"Trend terms left out because the runs cannot tell them apart: {len(design.F) - design.rank}."
        )
    return tuple(found)


def too_few_runs(record: Record) -> str:
    (n, _), p = record.data.X.shape, len(record.solution.mu)
    if n < 2:
        return f"y has {('no', 'only one')[n]} run that is not NaN. A fit needs at least 2: add runs."
    return (
        f"A {record.options.trend} trend has {p} terms, which {n} runs cannot support. "
        f"Add runs until there are more than {p}, or choose a simpler trend."
    )
