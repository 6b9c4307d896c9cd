"""From requests to estimates: group them, search each group, and read off what was found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpjax_fit.engine.estimates import NO_DATA, Estimate, SearchRequest, blank_estimate
from gpjax_fit.engine.groups import OutputGroup, group_key, grouped
from gpjax_fit.engine.strategies import extra_starts, settle, strategy, strategy_key
from gpjax_fit.execution import cpu, runtime, wide
from gpjax_fit.execution.jobs import Job
from gpjax_fit.model.parameters import layout, start_box
from gpjax_fit.search.descent import result_layout
from gpjax_fit.search.history import History
from gpjax_fit.search.requests import Stop


def run(jobs: list[Job]) -> None:
    """Run the jobs in the way that suits the current device."""
    (wide if runtime.is_wide() else cpu).run(jobs)


def _group(requests: Sequence[SearchRequest], places: list[int]) -> OutputGroup:
    spare = 0 if requests[places[0]].runs.design.growing else None
    return OutputGroup([requests[j].runs for j in places], [requests[j].settings for j in places], spare)


def _to_search(
    requests: Sequence[SearchRequest], estimates: list[Any]
) -> list[tuple[list[int], OutputGroup]]:
    """Return the groups that need a search, with their requests' positions. Fill in the other estimates."""
    groups = []
    for (key, _), places in grouped((group_key(*one[:2]), strategy_key(one)) for one in requests).items():
        if key is None:
            for j in places:
                estimates[j] = blank_estimate(*requests[j][:2], NO_DATA)
            continue
        group = _group(requests, places)
        if (exact := group.outputs.exact).any():
            for k in np.flatnonzero(exact).tolist():
                estimates[places[k]] = group.constant_estimate(k)
            if not (places := np.array(places)[~exact].tolist()):
                continue
            group = _group(requests, places)
        groups.append((places, group))
    return groups


def empty_history(group: OutputGroup) -> History:
    terms, size = group.problem.F.shape
    return History(len(group.runs), layout(group.spec).size, terms, size)


def _job(group: OutputGroup, requests: list[SearchRequest], history: History) -> Job:
    job = Job(group.spec, group.problem, strategy(group, requests, history))
    if all(one.screened is not None for one in requests):
        job.answer(np.array([one.screened for one in requests]))
    return job


def opening(requests: Sequence[SearchRequest]) -> list[tuple[list[int], Job]]:
    """Return the jobs that `solve` would start, with their requests' positions, without running them."""
    groups = _to_search(requests, [None] * len(requests))
    return [(own, _job(group, [requests[j] for j in own], empty_history(group))) for own, group in groups]


def solve(requests: Sequence[SearchRequest]) -> list[Estimate]:
    """Return each request's estimate, the same as it would get alone. Call this inside `computing`."""
    estimates: list[Any] = [None] * len(requests)
    groups = _to_search(requests, estimates)
    histories, jobs = [empty_history(group) for _, group in groups], []
    for (places, group), history in zip(groups, histories, strict=True):
        jobs.append(_job(group, [requests[j] for j in places], history))
    run(jobs)
    if jobs := [
        Job(group.spec, group.problem._replace(y=group.padded().y), settle(group, history))
        for (_, group), history in zip(groups, histories, strict=True)
        if group.structured
    ]:
        run(jobs)
    for (places, group), history in zip(groups, histories, strict=True):
        for j, estimate in zip(places, group.estimates(history), strict=True):
            estimates[j] = estimate
    return estimates


def solve_by_reference(request: SearchRequest) -> Estimate:
    """Solve one request for `backend="numpy"`, which shares only the scaling with `solve`."""
    from gpjax_fit.engine import reference  # it loads much of SciPy

    estimates: list[Any] = [None]
    if not (groups := _to_search([request], estimates)):
        return estimates[0]
    group, settings = groups[0][1], request.settings
    design, history = group.design, empty_history(group)
    model = design.U, group.outputs.y[0], settings.corr, settings.nug_thres
    searched = design.U, group.searched_y[0], settings.corr, settings.nug_thres
    ends: list[Any]
    if settings.beta is None:
        ends, spent = reference.search(
            *searched,
            box=start_box(settings.corr, design.d),
            highest=group.highest_beta(),
            control=settings.search_sizes(design.d),
            maxit=settings.maxit,
            extra_starts=extra_starts(settings, design),
            seed=settings.seed,
        )
        history.screened += settings.search_sizes(design.d)[0]
        history.other_evaluations += spent - history.screened
    else:
        beta = np.array(settings.beta)
        ends = [(beta, beta, reference.evaluate(beta, *model)[0], 1, "given")]
    history.table = np.array(
        [[np.hstack([*end[:-1], Stop[end[-1].upper().replace(" ", "_")]]) for end in ends]]
    )
    _, beta, value, *_ = min(ends, key=lambda end: end[2])
    at_beta, delta, mu, sigma2 = reference.evaluate(beta, *model)
    if group.structured:  # as in `settle`
        value, sigma2 = at_beta, reference.evaluate(beta, *searched)[3]
    errors, variances = reference.leave_one_out(beta, delta, *model[:3])
    spare = (0, design.size - design.n)
    found = {"errors": np.pad(errors, spare), "variances": np.pad(variances, spare)}
    results = result_layout(1, design.size).pack(
        {"delta": delta, "sigma2": sigma2, "independent": design.n, "coefficients": mu} | found
    )
    history.leaders = history.rows.changed(history.leaders, x=beta, value=value, results=results)
    return group.estimates(history)[0]
