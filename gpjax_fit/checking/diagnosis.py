"""What to tell the user about a fit: warnings where they should act, and notes where they need not."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpjax_fit.checking import dependence, design_checks, fit_checks, progress
from gpjax_fit.checking.evidence import Evidence, Finding
from gpjax_fit.data import repeats
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import CONSTANT, NO_DATA, OK, Fit
from gpjax_fit.engine.groups import grouped
from gpjax_fit.kinds.neighbors import sizes
from gpjax_fit.kinds.exact.process import Process
from gpjax_fit.search.requests import Stop
from gpjax_fit.wording import listed

MOST_WARNINGS = 5  # for a set
MOST_DESCRIBED = 8  # outputs with one kind of trouble: if their words agree, they are taken to be everyone's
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
EFFECTS = (fit_checks.learnt_nothing, fit_checks.narrow_bands, fit_checks.switched_off)


def _findings(evidence: Evidence) -> Iterator[Finding]:
    warned: np.ndarray | None = None
    for check in CAUSES + EFFECTS:
        for flags, text, serious in check(evidence):
            flags = flags & ~warned if warned is not None and check in EFFECTS else flags
            if flags.any():
                yield Finding(flags, text, flags & serious)
                warned = flags & serious if warned is None else warned | flags & serious


def _findings_of(fit: Fit) -> Iterator[Finding]:
    if fit.status == OK:
        yield from _findings(Evidence([fit], UnitDesign.of(fit.runs, fit.leader.options.trend)))


def warnings(fit: Fit) -> list[str]:
    return [text(0) for _, text, serious in _findings_of(fit) if serious[0]]


def _alike(fit: Fit) -> tuple[object, ...] | None:
    """Fits that agree in this can be judged together."""
    leader = fit.members[0]
    if leader.status != OK:
        return None
    design = UnitDesign.of(fit.runs, leader.options.trend)
    return design, leader.options.shared, fit.runs.noisy, leader.left_out is None


def warnings_of_many(fits: Sequence[Fit], label: Callable[[int], str]) -> list[str]:
    """One for each kind of trouble, rather than for each output."""
    statuses: dict[str, list[int]] = defaultdict(list)
    troubles: dict[object, list[tuple[int, Callable[[int], str], int]]] = defaultdict(list)
    for key, places in grouped(map(_alike, fits)).items():
        if key is None:
            for j in places:
                statuses[_status_warning(fits[j])].append(j)
            continue
        for _, text, serious in _findings(Evidence([fits[j] for j in places], key[0])):
            # Each kind of trouble has its own function to put it into words.
            troubles[text.__code__] += [(places[k], text, k) for k in np.flatnonzero(serious).tolist()]

    ranked = sorted(((own, text) for text, own in statuses.items()), key=lambda pair: -len(pair[0]))
    for found in sorted(filter(None, troubles.values()), key=len, reverse=True):
        found.sort(key=lambda one: one[0])
        first, *others = (text(k) for _, text, k in found[:MOST_DESCRIBED])
        if any(other != first for other in others):
            first = f"for {label(found[0][0])}: {first} For the others, see each one's report.notes."
        ranked.append(([j for j, *_ in found], first))

    def named(own: list[int]) -> str:
        more = f" and {len(own) - MOST_DESCRIBED} more" * (len(own) > MOST_DESCRIBED)
        return f"Output{'s' * (len(own) > 1)} {', '.join(map(label, own[:MOST_DESCRIBED]))}{more}"

    messages = [f"{named(own)}: {text}" for own, text in ranked[:MOST_WARNINGS]]
    if rest := sorted({j for own, _ in ranked[MOST_WARNINGS:] for j in own}):
        messages.append(f"{named(rest)} have warnings too: see status, and each one's report.notes.")
    return messages


def _status_warning(fit: Fit) -> str:
    if fit.status == NO_DATA:
        return f'{too_few_runs(fit)} Its status is "{NO_DATA}" and its predictions are NaN.'
    return "y is constant, or exactly its trend, so it is predicted with zero variance."


def with_errors(fit: Fit) -> Fit:
    """The fit with its leader's leave-one-out errors, which a file does not keep."""
    leader = fit.leader
    if fit.status != OK or leader.left_out is not None or leader.options.neighbors is not None:
        return fit
    process = Process(fit.runs, leader)
    mean, variance = process.leave_out()
    if leader.options.nugget != "mle":  # a search counts δ_lb in
        variance += leader.delta
    error = process.curve.to_model(fit.runs.y[process.design.rows]) - mean
    left_out = np.array([error, variance * process.sigma**2 / leader.calibration])
    return replace(fit, members=(replace(leader, left_out=left_out), *fit.members[1:]))


def loo_bias_note(fit: Fit) -> str | None:
    """Why leave-one-out is too kind to this fit, if it is."""
    if fit.status != OK:
        return None
    design, options = fit.runs.design, fit.leader.options
    n, d = repeats.site_count(design), int(np.count_nonzero(~design.constant))
    levels = [count for count in design.inputs.columns.counts if count > 2]  # each has its own parameters
    if UnitDesign.of(fit.runs, options.trend).structure is not None:
        why = "On a grid or a sweep each run has close neighbours that a new point lacks"
    elif fit.options.beta is None and d > 1 and n < FEW_RUNS * (d + sum(levels) - 2 * len(levels)):
        fitted = f"{d} inputs" + f" and {sum(levels)} levels" * bool(levels)
        why = f"With {n} runs for {fitted}, the parameters are tuned to the very runs that are left out"
    else:
        return None
    return f"{why}, so loo() flatters. cross_validate() is the fairer score."


def _unfinished(fit: Fit) -> str | None:
    if fit.leader.start_column("stop")[np.argmin(fit.leader.start_column("deviance"))] != Stop.MAXIT:
        return None
    return f"The best start had not converged after maxit={fit.leader.options.maxit} iterations."


def notes(fit: Fit) -> tuple[str, ...]:
    runs, trend = fit.runs, fit.leader.options.trend
    if fit.leader.status == NO_DATA:
        return (too_few_runs(fit),)
    design, found = UnitDesign.of(runs, trend), [text(0) for _, text, _ in _findings_of(with_errors(fit))]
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
        columns = listed(np.flatnonzero(fixed))
        found.append(
            f"Constant input (column {columns}, counting from 0): its effect is unknown, and is ignored."
        )
    if design.rank < len(design.F):
        found.append(
            f"Trend terms left out because the runs cannot tell them apart: {len(design.F) - design.rank}."
        )
    size = sizes.described(fit.leader.options) or progress.quicker(fit.options, design.n)
    return (
        *found,
        *filter(None, [size, dependence.note(runs.design), loo_bias_note(fit)]),
    )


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
