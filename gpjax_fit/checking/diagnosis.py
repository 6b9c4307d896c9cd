"""What to tell the user about a fit: warnings where they should act, and notes where they need not."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from gpjax_fit.checking import dependence, design_checks, fit_checks, progress, usefulness
from gpjax_fit.checking.evidence import Evidence
from gpjax_fit.checking.messages import message
from gpjax_fit.checks import input_labels
from gpjax_fit.data import repeats
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine import thinning
from gpjax_fit.engine.estimates import CONSTANT, NO_DATA, OK
from gpjax_fit.engine.fits import Finding, Fit
from gpjax_fit.engine.groups import grouped
from gpjax_fit.search.requests import Stop
from gpjax_fit.wording import words

MOST_WARNINGS = 5  # for a set
# Outputs with one kind of problem that are compared: if their messages agree, one stands for all.
MOST_DESCRIBED = 8
FEW_RUNS = 8  # for each input: with fewer, the search has fitted β to the very runs that are left out

CAUSES = (
    fit_checks.conflicting_repeats,
    fit_checks.odd_values,
    fit_checks.spent_on_the_trend,
    design_checks.wide_inputs,
    design_checks.excluded_runs,
    design_checks.thin_structure,
)
# Any of the causes can bring these about, so they are mentioned only where nothing else has been.
EFFECTS = (
    fit_checks.learnt_nothing,
    fit_checks.narrow_bands,
    fit_checks.switched_off,
    usefulness.useless,
    design_checks.unchecked_error_bars,
    design_checks.few_places,
)
# These count or rank the runs, so a crowd would outvote the rest of the design. They see it thinned.
THINNED = (
    fit_checks.odd_values,
    design_checks.wide_inputs,
    design_checks.thin_structure,
    fit_checks.narrow_bands,
)


def _findings(evidence: Evidence, cells: np.ndarray | None) -> list[list[Finding]]:
    thinned = evidence if cells is None else evidence.thinned(cells)
    found: list[list[Finding]] = [[] for _ in evidence.fits]
    warned = ~evidence.everyone
    for check in CAUSES + EFFECTS:
        for flags, finding, serious in check(thinned if check in THINNED else evidence):
            flags = flags & ~warned if check in EFFECTS else flags
            serious = flags & serious
            for j in np.flatnonzero(flags).tolist():
                found[j].append(finding(j)._replace(serious=bool(serious[j])))
            warned |= serious
    return found


def checked(fits: Sequence[Fit]) -> list[Fit]:
    """Return the fits with their findings. Those of one design and like settings are checked together."""
    residuals = {
        j: fit.model.residuals() for j, fit in enumerate(fits) if fit.findings is None and fit.status == OK
    }
    cells = {j: thinning.cells_of(fits[j]) for j in residuals}

    def alike(j: int) -> tuple[object, ...]:
        runs, settings, alone = fits[j].runs, fits[j].leader.settings, None if cells[j] is None else j
        return UnitDesign.of(runs, settings.trend), settings.shared, runs.noisy, residuals[j] is None, alone

    found: dict[int, Sequence[Finding]] = {
        j: design_checks.exact_by_design(fit)
        for j, fit in enumerate(fits)
        if fit.findings is None and fit.status == CONSTANT
    }
    unchecked = list(residuals)
    for key, places in grouped(map(alike, unchecked)).items():
        own = [unchecked[k] for k in places]
        evidence = Evidence([fits[j] for j in own], key[0], [residuals[j] for j in own])
        found |= zip(own, _findings(evidence, cells[own[0]]), strict=True)
    return [
        Fit(fit.model, fit.recipe, tuple(found.get(j, ()))) if fit.findings is None else fit
        for j, fit in enumerate(fits)
    ]


def findings(fit: Fit) -> tuple[Finding, ...]:
    """Return a fit's findings. Those of an older file, or of a quick update, are worked out now."""
    return checked([fit])[0].findings or ()


def warnings(fit: Fit) -> list[str]:
    return [message(fit, finding) for finding in findings(fit) if finding.serious]


def warnings_of_many(fits: Sequence[Fit], label: Callable[[int], str]) -> list[str]:
    """Return one warning for each kind of problem, rather than for each output."""
    statuses: dict[str, list[int]] = defaultdict(list)
    problems: dict[str, list[tuple[int, Finding]]] = defaultdict(list)
    for j, fit in enumerate(checked(fits)):
        if fit.status != OK:
            statuses[_status_warning(fit)].append(j)
        for finding in fit.findings or ():
            if finding.serious:
                problems[finding.code].append((j, finding))

    ranked = sorted(((own, text) for text, own in statuses.items()), key=lambda pair: -len(pair[0]))
    for found in sorted(problems.values(), key=len, reverse=True):
        first, *others = (message(fits[j], finding) for j, finding in found[:MOST_DESCRIBED])
        if any(other != first for other in others):
            first = f"for {label(found[0][0])}: {first} For the others, see {words().each_outputs_notes()}."
        ranked.append(([j for j, _ in found], first))

    def named(own: list[int]) -> str:
        more = f" and {len(own) - MOST_DESCRIBED} more" * (len(own) > MOST_DESCRIBED)
        return f"Output{'s' * (len(own) > 1)} {', '.join(map(label, own[:MOST_DESCRIBED]))}{more}"

    messages = [f"{named(own)}: {text}" for own, text in ranked[:MOST_WARNINGS]]
    if rest := sorted({j for own, _ in ranked[MOST_WARNINGS:] for j in own}):
        messages.append(f"{named(rest)} have warnings too: see status, and {words().each_outputs_notes()}.")
    return messages


def _status_warning(fit: Fit) -> str:
    if fit.status == NO_DATA:
        return f'{too_few_runs(fit)} Its status is "{NO_DATA}" and its predictions are NaN.'
    return "y is constant, or exactly its trend, so it is predicted with zero variance."


def loo_bias(fit: Fit) -> str | None:
    """Say why leave-one-out is too optimistic for this fit, or return None if it is not."""
    if fit.status != OK:
        return None
    design, settings = fit.runs.design, fit.leader.settings
    n, d = repeats.site_count(design), int(np.count_nonzero(~design.constant))
    levels = [count for count in design.inputs.columns.counts if count > 2]  # each has its own parameters
    if UnitDesign.of(fit.runs, settings.trend).structure is not None:
        return "On a grid or a sweep each run has close neighbours that a new point lacks"
    if thinning.cells_of(fit) is not None:
        return "Each crowded run has near copies that a new point lacks"
    if fit.options.beta is None and d > 1 and n < FEW_RUNS * (d + sum(levels) - 2 * len(levels)):
        fitted = f"{d} inputs" + f" and {sum(levels)} levels" * bool(levels)
        return f"With {n} runs for {fitted}, the parameters are tuned to the very runs that are left out"
    return None


def loo_bias_note(fit: Fit) -> str | None:
    loo, fairer = words().method("loo"), words().method("cross_validate")
    return (why := loo_bias(fit)) and f"{why}, so {loo} flatters. {fairer} is the fairer score."


def _unfinished(fit: Fit) -> str | None:
    stops, deviances = map(fit.leader.start_column, ("stop", "deviance"))
    if not len(stops) or stops[deviances.argmin()] != Stop.MAXIT:
        return None
    limit = words().option("maxit", fit.leader.settings.maxit)
    return f"The best start had not converged after {limit} iterations."


def notes(fit: Fit) -> tuple[str, ...]:
    runs, trend = fit.runs, fit.leader.settings.trend
    if fit.status == NO_DATA:
        return (too_few_runs(fit),)
    design, found = UnitDesign.of(runs, trend), [message(fit, one) for one in findings(fit)]
    if fit.status == CONSTANT:
        what = "constant" if trend == "constant" else f"exactly {trend} or constant"
        found.append(
            f"y is {what}, so the predictor is that trend with zero variance, and beta was not searched."
        )
    elif unfinished := _unfinished(fit):
        found.append(unfinished)
    if design.n < len(runs.y):
        found.append(f"Runs that only repeat another, and count once: {len(runs.y) - design.n}.")
    if spread_runs := fit.leader.settings.spread_runs:
        found.append(
            f"Many runs crowd together, so the parameters were estimated from {spread_runs} that are spread "
            f"out. Predictions use all {design.n}."
        )
    if runs.dropped:
        found.append(f"Runs left out because {words().why_dropped()}: {runs.dropped}.")
    if (fixed := runs.explored.constant).any():
        labels = input_labels(runs.design.inputs.columns.names, len(fixed))
        which = words().input_positions(labels, np.flatnonzero(fixed).tolist())
        found.append(f"Constant input ({which}): its effect is unknown, and is ignored.")
    if design.rank < len(design.F):
        found.append(
            f"Trend terms left out because the runs cannot tell them apart: {len(design.F) - design.rank}."
        )
    size = fit.model.approximation() or progress.quicker(fit.options, design.n)
    return (
        *found,
        *filter(None, [size, dependence.note(runs.explored), loo_bias_note(fit)]),
    )


def too_few_runs(fit: Fit) -> str:
    (n, _), p = fit.runs.X.shape, len(fit.leader.mu)
    if n < 2:
        return f"y has {('no', 'only one')[n]} run that is not NaN. A fit needs at least 2: add runs."
    if (distinct := UnitDesign.of(fit.runs, "constant").n) < 2:
        return "X repeats one and the same run. A fit needs at least 2 distinct runs: add runs."
    n = distinct
    return (
        f"A {fit.leader.settings.trend} trend has {p} terms, which {n} runs cannot support. "
        f"Add runs until there are more than {p}, or choose a simpler trend."
    )
