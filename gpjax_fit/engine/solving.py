"""From requests to members: group them, search each group, and read off what was found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpjax_fit.engine.fits import FitRequest, Member
from gpjax_fit.engine.groups import OutputGroup, group_key, grouped, without_data
from gpjax_fit.engine.strategies import extra_starts, settle, strategy, strategy_key
from gpjax_fit.execution import cpu, runtime, wide
from gpjax_fit.execution.jobs import Job
from gpjax_fit.model.parameters import layout, start_box
from gpjax_fit.search.descent import result_layout
from gpjax_fit.search.history import History
from gpjax_fit.search.requests import Stop


def run(jobs: list[Job]) -> None:
    """Serve the jobs in the way that suits the current device."""
    (wide if runtime.is_wide() else cpu).run(jobs)


def _group(requests: Sequence[FitRequest], places: list[int]) -> OutputGroup:
    spare = 0 if requests[places[0]].runs.design.growing else None
    return OutputGroup([requests[j].runs for j in places], [requests[j].options for j in places], spare)


def _to_search(requests: Sequence[FitRequest], members: list[Any]) -> list[tuple[list[int], OutputGroup]]:
    """The groups that need a search, each with its requests' places. The rest get their members here."""
    groups = []
    for (key, _), places in grouped((group_key(*one[:2]), strategy_key(one)) for one in requests).items():
        if key is None:
            for j in places:
                members[j] = without_data(*requests[j][:2])
            continue
        group = _group(requests, places)
        if (exact := group.outputs.exact).any():
            for k in np.flatnonzero(exact).tolist():
                members[places[k]] = group.constant_member(k)
            if not (places := np.array(places)[~exact].tolist()):
                continue
            group = _group(requests, places)
        groups.append((places, group))
    return groups


def empty_history(group: OutputGroup) -> History:
    terms, size = group.problem.F.shape
    return History(len(group.runs), layout(group.spec).size, terms, size)


def _job(group: OutputGroup, requests: list[FitRequest], history: History) -> Job:
    warm = requests[0].earlier is not None and group.options.beta is None
    job = Job(group.spec, group.problem, strategy(group, requests, history), warm)
    if all(one.screened is not None for one in requests):
        job.answer(np.array([one.screened for one in requests]))
    return job


def opening(requests: Sequence[FitRequest]) -> list[tuple[list[int], Job]]:
    """The searches that `solve` would begin, with their requests' places. No device is touched."""
    groups = _to_search(requests, [None] * len(requests))
    return [(own, _job(group, [requests[j] for j in own], empty_history(group))) for own, group in groups]


def solve(requests: Sequence[FitRequest]) -> list[Member]:
    """The exact GP for each request, from inside `computing`. Each is what its request would get alone."""
    members: list[Any] = [None] * len(requests)
    groups = _to_search(requests, members)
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
        for j, member in zip(places, group.members(history), strict=True):
            members[j] = member
    return members


def solve_by_reference(request: FitRequest) -> Member:
    """`backend="numpy"`: only the scaling is shared with `solve`."""
    from gpjax_fit.engine import reference  # it loads much of SciPy

    members: list[Any] = [None]
    if not (groups := _to_search([request], members)):
        return members[0]
    group, options = groups[0][1], request.options
    design, history = group.design, empty_history(group)
    model = design.U, group.outputs.y[0], options.corr, options.nug_thres
    searched = design.U, group.searched_y[0], options.corr, options.nug_thres
    ends: list[Any]
    if options.beta is None:
        ends, spent = reference.search(
            *searched,
            box=start_box(options.corr, design.d),
            highest=design.highest_beta(options.corr),
            control=options.sizes(design.d),
            maxit=options.maxit,
            extra_starts=extra_starts(options, design),
            seed=options.seed,
        )
        history.screened += options.sizes(design.d)[0]
        history.other_evaluations += spent - history.screened
    else:
        beta = np.array(options.beta)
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
        {"delta": delta, "sigma2": sigma2, "coefficients": mu} | found
    )
    history.leaders = history.rows.changed(history.leaders, x=beta, value=value, results=results)
    return group.members(history)[0]
