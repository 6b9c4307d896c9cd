"""The one way from requests to results: exactly or by neighbours, as asked or through a comparison."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from gpjax_fit.kinds.auto.comparing import comparison
from gpjax_fit.kinds.auto.large import by_neighbors
from gpjax_fit.data.options import Options
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine import solving, subsets
from gpjax_fit.engine.fits import FitRequest, Member, Result
from gpjax_fit.kinds.neighbors.fitting import fitted
from gpjax_fit.kinds.neighbors.sizes import neighbors_for
from gpjax_fit.execution.runtime import computing

Steps = Generator[list[FitRequest], list[Member], Result]


def _as_asked(request: FitRequest) -> Steps:
    if request.options.neighbors is None:
        return Result(((yield from subsets.fitted(request)),))
    return Result(((yield from fitted(request)),))


@lru_cache(maxsize=256)  # so that outputs go on sharing their options
def _with_neighbors(options: Options, neighbors: int | None) -> Options:
    return replace(options, neighbors=neighbors)


def _resolved(request: FitRequest) -> FitRequest:
    """With `neighbors` a number, or None if the fit is to be exact."""
    runs, options = request[:2]
    if neighbors := neighbors_for(options, len(runs.y)):
        design = UnitDesign.of(runs, options.trend)
        neighbors = neighbors_for(options, design.n) if design.n > design.rank else None
    if neighbors == options.neighbors:
        return request
    return request._replace(options=_with_neighbors(options, neighbors))


def _steps(request: FitRequest) -> Steps:
    request = _resolved(request)
    if not request.options.auto:
        return _as_asked(request)
    return comparison(request) if request.options.neighbors is None else by_neighbors(request)


def solve(requests: Sequence[FitRequest], device: Any = None) -> list[Result]:
    """Solve the requests together on one device. Each result is what its request would get alone."""
    results: list[Any] = [None] * len(requests)
    answers: list[tuple[int, Steps, Any]] = [(j, _steps(one), None) for j, one in enumerate(requests)]
    with computing(device):
        while answers:
            waiting = []
            for j, steps, answer in answers:
                try:
                    waiting.append((j, steps, steps.send(answer)))
                except StopIteration as end:
                    results[j] = end.value
            members = iter(solving.solve([one for *_, asked in waiting for one in asked]) if waiting else ())
            answers = [(j, steps, [next(members) for _ in asked]) for j, steps, asked in waiting]
    return results
