"""Screening candidate parameters once for a design whose outputs fall in several chunks.

Each chunk would otherwise evaluate the same candidates. They are evaluated ahead of the chunks, and that work
is divided among the workers.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import pairwise

import numpy as np

from gpjax_fit.batch.workers import Workers
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine import solving, thinning
from gpjax_fit.engine.estimates import SearchRequest
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.protocol import kind_named
from gpjax_fit.execution.jobs import Job
from gpjax_fit.execution.plan import MOST_SCREENED
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search.requests import Screen, Search

HELD_NUMBERS = 2**23  # of deviances and outputs, that wait on the host for their chunks


def _screen(spec: ModelSpec, problem: Problem, candidates: np.ndarray) -> np.ndarray:
    found = []

    def search() -> Search:
        found.append((yield Screen(np.arange(len(problem.y)), candidates)))

    with computing():
        solving.run([Job(spec, problem, search())])
    return found[0]


def _shared_search(request: FitRequest) -> SearchRequest | None:
    """Return the request's first search, if that opens with a screen that all outputs of its design share."""
    if request.earlier is not None or request.recipe.options.beta is not None or request.runs.noisy:
        return None
    request = request.resolved()
    if thinning.crowd_of(request.runs, request.recipe) is not None:  # each output keeps runs of its own
        return None
    return kind_named(request.recipe.method).first_search(request)


def _held(request: FitRequest) -> int:
    (n, d), settings = request.runs.X.shape, Settings.of(request.recipe.options)
    return 8 * n + (settings.search_sizes(d)[0] if settings.search == "full" else 20 * d)


def _ahead(
    requests: Sequence[FitRequest], chunks: list[list[int]], workers: Workers
) -> dict[int, np.ndarray]:
    """Return the opening screen's deviances for each output whose design is in more than one chunk."""
    ends = [(requests[chunk[0]].runs.design, requests[chunk[-1]].runs.design) for chunk in chunks]
    split = {last for (_, last), (first, _) in pairwise(ends) if last is first}
    searches = {
        j: search
        for chunk in chunks
        for j in chunk
        if requests[j].runs.design in split and (search := _shared_search(requests[j]))
    }
    sharing = list(searches)
    found: dict[int, np.ndarray] = {}
    for places, job in solving.opening(list(searches.values())):
        if len(places) > 1 and isinstance(job.request, Screen):
            candidates, shares = job.request.candidates, min(workers.count(), len(job.request.candidates))
            values = np.empty((len(places), len(candidates)))
            calls = (
                (k, partial(_screen, job.request.form(job.spec), job.problem, candidates[k::shares]))
                for k in range(shares)
            )
            with closing(workers.results(calls)) as results:
                for k, part in results:
                    values[:, k::shares] = part
            found.update(zip((sharing[i] for i in places), values, strict=True))
    return found


def screened_ahead(
    requests: Sequence[FitRequest], chunks: list[list[int]], workers: Workers
) -> Iterator[tuple[list[int], list[FitRequest]]]:
    """Yield each chunk with its requests, which carry their part of any screen that was made for them."""
    first = 0
    while first < len(chunks):
        last, room = first + 1, min(MOST_SCREENED, HELD_NUMBERS // _held(requests[chunks[first][0]]))
        room -= len(chunks[first])
        while last < len(chunks) and (room := room - len(chunks[last])) >= 0:
            last += 1
        found = _ahead(requests, chunks[first:last], workers) if last > first + 1 else {}
        for chunk in chunks[first:last]:
            yield (
                chunk,
                [requests[j]._replace(screened=found[j]) if j in found else requests[j] for j in chunk],
            )
        first = last
