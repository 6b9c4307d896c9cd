"""What to tell the user about a fit: warnings where they should act, and notes where they need not."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data import repeats
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import CONSTANT, NO_DATA, Fit
from gpjax_fit.search.requests import Stop

# R counts as the identity when a run's variance, given the runs before it, keeps this share on average.
UNINFORMED = 0.85
MOST_WARNINGS = 5  # for a set
FEWEST_RESIDUALS = 3  # runs beyond the trend's terms, from which σ² is estimated


def _conflicting_repeats(fit: Fit) -> str | None:
    groups = [] if fit.leader.options.nugget == "mle" else repeats.conflicting(fit.runs)
    if not groups:
        return None
    counting = "counting the runs used from 0" if fit.runs.dropped else "counting from 0"
    rows = checks.listed(f"({checks.listed(group)})" for group in groups)
    return (
        f"Repeated inputs have different outputs in rows {rows}, {counting}. No interpolator can fit both: "
        'if the simulator is noisy, pass nugget="mle".'
    )


def _learnt_nothing(fit: Fit) -> str | None:
    runs, options, member = fit.runs, fit.leader.options, fit.leader
    if options.beta is not None or options.trend != "constant" or options.transform or options.auto:
        return None
    originals = repeats.originals(runs)
    n = len(runs.y if originals is None else np.unique(originals))
    sigma = member.sigma / options.widening(n, len(member.beta), runs.noisy)
    log_det = member.deviance - n * (math.log(n) + 2 * math.log(sigma))  # log|K| at the optimum
    with np.errstate(over="ignore"):
        noise = 0.0 if runs.noise is None else runs.noise / sigma / sigma
    if not log_det / n - np.mean(np.log1p(member.delta + noise)) >= math.log(UNINFORMED):
        return None
    return (
        "The fit learnt nothing, or next to nothing: the runs are almost uncorrelated (R is near the "
        "identity), so away from them the mean is flat. Add runs, transform y, or try a rougher corr "
        "such as gf.Matern(0.5)."
    )


def _spent_on_the_trend(fit: Fit) -> str | None:
    n, p = len(fit.runs.y), len(fit.leader.mu)
    if p == 1 or not 0 < n - p < FEWEST_RESIDUALS:
        return None
    return (
        f"The {fit.leader.options.trend} trend's {p} terms use up nearly all of the {n} runs, so the MSE is "
        "far too small. Add runs, or choose a simpler trend."
    )


def _unfinished(fit: Fit) -> str | None:
    if fit.leader.start_column("stop")[np.argmin(fit.leader.start_column("deviance"))] != Stop.MAXIT:
        return None
    return f"The best start had not converged after maxit={fit.leader.options.maxit} iterations."


def warnings(fit: Fit) -> list[str]:
    if fit.leader.status in (CONSTANT, NO_DATA):
        return []
    return [
        text for check in (_conflicting_repeats, _learnt_nothing, _spent_on_the_trend) if (text := check(fit))
    ]


def warnings_of_many(fits: Sequence[Fit], label: Callable[[int], str]) -> list[str]:
    """One for each kind of trouble, rather than for each output."""
    troubles = defaultdict(list)
    for j, fit in enumerate(fits):
        messages = warnings(fit)
        if fit.status == NO_DATA:
            messages.append(f'{too_few_runs(fit)} Its status is "{NO_DATA}" and its predictions are NaN.')
        elif fit.status == CONSTANT:
            messages.append("y is constant, or exactly its trend, so it is predicted with zero variance.")
        for message in messages:
            troubles[message].append(label(j))
    # The commonest first, and those that set a status before the rest.
    ranked = sorted(
        troubles.items(), key=lambda item: (not item[0].startswith(("y ", "A ", "X ")), -len(item[1]))
    )
    found = [
        f"Output{'s' * (len(own) > 1)} {checks.listed(own)}: {text}" for text, own in ranked[:MOST_WARNINGS]
    ]
    if rest := [one for _, own in ranked[MOST_WARNINGS:] for one in own]:
        found.append(
            f"Outputs {checks.listed(rest)} have warnings too: see status, and each one's report.notes."
        )
    return found


def notes(fit: Fit) -> tuple[str, ...]:
    runs, trend = fit.runs, fit.leader.options.trend
    if fit.leader.status == NO_DATA:
        return (too_few_runs(fit),)
    design, found = UnitDesign.of(runs, trend), warnings(fit)
    if fit.leader.status == CONSTANT:
        what = "constant" if trend == "constant" else f"exactly {trend} or constant"
        found.append(
            f"y is {what}, so the predictor is that trend with zero variance, and beta was not searched."
        )
    elif unfinished := _unfinished(fit):
        found.append(unfinished)
    if design.n < len(runs.y):
        found.append(f"Runs that only repeat another, and count once: {len(runs.y) - design.n}.")
    if runs.dropped:
        found.append(f"Runs left out because y is NaN: {runs.dropped}.")
    if (fixed := runs.design.constant).any():
        columns = checks.listed(np.flatnonzero(fixed))
        found.append(
            f"Constant input (column {columns}, counting from 0): its effect is unknown, and is ignored."
        )
    if design.rank < len(design.F):
        found.append(
            f"Trend terms left out because the runs cannot tell them apart: {len(design.F) - design.rank}."
        )
    return tuple(found)


def too_few_runs(fit: Fit) -> str:
    (n, _), p = fit.runs.X.shape, len(fit.leader.mu)
    if n < 2:
        return f"y has {('no', 'only one')[n]} run that is not NaN. A fit needs at least 2: add runs."
    if (distinct := UnitDesign.of(fit.runs, "constant").n) < 2:
        return "X repeats one and the same run. A fit needs at least 2 distinct runs: add runs."
    n = distinct
    return (
        f"A {fit.leader.options.trend} trend has {p} terms, which {n} runs cannot support. "
        f"Add runs until there are more than {p}, or choose a simpler trend."
    )
