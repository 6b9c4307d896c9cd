"""What to tell the user about a fit: warnings where they should act, and notes where they need not."""

import math

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data import repeats
from gpjax_fit.data.records import CONSTANT, NO_DATA, Record, constant_columns
from gpjax_fit.engine.scaling import Designs
from gpjax_fit.search.tasks import Stop

# R counts as the identity when a run's variance, given the runs before it, keeps this share on average.
UNINFORMED = 0.85
FEWEST_RESIDUALS = 3  # runs beyond the trend's terms, from which σ² is estimated


def _conflicting_repeats(record: Record) -> str | None:
    groups = [] if record.options.nugget == "mle" else repeats.conflicting(record.data)
    if not groups:
        return None
    counting = "counting the runs used from 0" if record.data.dropped else "counting from 0"
    rows = checks.listed(f"({checks.listed(group)})" for group in groups)
    return (
        f"Repeated inputs have different outputs in rows {rows}, {counting}. No interpolator can fit both: "
        'if the simulator is noisy, pass nugget="mle".'
    )


def _learnt_nothing(record: Record) -> str | None:
    data, options, solution = record.data, record.options, record.solution
    if options.beta is not None or options.trend != "constant":
        return None
    originals = repeats.originals(data)
    n = len(data.y if originals is None else np.unique(originals))
    sigma = solution.sigma / options.widening(n, len(solution.beta), data.noisy)
    log_det = solution.deviance - n * (math.log(n) + 2 * math.log(sigma))  # log|K| at the optimum
    with np.errstate(over="ignore"):
        noise = 0.0 if data.noise is None else data.noise / sigma / sigma
    if not log_det / n - np.mean(np.log1p(solution.delta + noise)) >= math.log(UNINFORMED):
        return None
    return (
        "The fit learnt nothing, or next to nothing: the runs are almost uncorrelated (R is near the "
        "identity), so away from them the mean is flat. Add runs, transform y, or try a rougher corr "
        "such as gf.Matern(0.5)."
    )


def _spent_on_the_trend(record: Record) -> str | None:
    n, p = len(record.data.y), len(record.solution.mu)
    if p == 1 or not 0 < n - p < FEWEST_RESIDUALS:
        return None
    return (
        f"The {record.options.trend} trend's {p} terms use up nearly all of the {n} runs, so the MSE is far "
        "too small. Add runs, or choose a simpler trend."
    )


def _unfinished(record: Record) -> str | None:
    starts = record.solution.columns
    if starts.stop[np.argmin(starts.deviance)] != Stop.MAXIT:
        return None
    return f"The best start had not converged after maxit={record.options.maxit} iterations."


def warnings(record: Record) -> list[str]:
    if record.solution.status in (CONSTANT, NO_DATA):
        return []
    return [
        text
        for check in (_conflicting_repeats, _learnt_nothing, _spent_on_the_trend)
        if (text := check(record))
    ]


def notes(record: Record) -> tuple[str, ...]:
    data, trend = record.data, record.options.trend
    if record.solution.status == NO_DATA:
        return (too_few_runs(record),)
    design, found = Designs().of(data, trend), warnings(record)
    if record.solution.status == CONSTANT:
        what = "constant" if trend == "constant" else f"exactly {trend} or constant"
        found.append(
            f"y is {what}, so the predictor is that trend with zero variance, and beta was not searched."
        )
    elif unfinished := _unfinished(record):
        found.append(unfinished)
    if design.n < len(data.y):
        found.append(f"Runs that only repeat another, and count once: {len(data.y) - design.n}.")
    if data.dropped:
        found.append(f"Runs left out because y is NaN: {data.dropped}.")
    if (fixed := constant_columns(data.X)).any():
        columns = checks.listed(np.flatnonzero(fixed))
        found.append(
            f"Constant input (column {columns}, counting from 0): its effect is unknown, and is ignored."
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
    if (distinct := Designs().of(record.data, "constant").n) < 2:
        return "X repeats one and the same run. A fit needs at least 2 distinct runs: add runs."
    n = distinct
    return (
        f"A {record.options.trend} trend has {p} terms, which {n} runs cannot support. "
        f"Add runs until there are more than {p}, or choose a simpler trend."
    )
