"""The one way from requests to results: straight to the engine, or through a comparison of models."""

from collections.abc import Generator, Sequence
from typing import Any

from gpjax_fit.auto.comparing import comparison
from gpjax_fit.engine import solving
from gpjax_fit.engine.fits import FitRequest, Member, Result
from gpjax_fit.execution.runtime import computing

Steps = Generator[list[FitRequest], list[Member], Result]


def _as_asked(request: FitRequest) -> Steps:
    return Result(tuple((yield [request])))


def _steps(request: FitRequest) -> Steps:
    return comparison(request) if request.options.auto else _as_asked(request)


def solve(requests: Sequence[FitRequest], device: Any = None) -> list[Result]:
    """Solve the requests together on one device. Each result is what its request would get alone."""
    results: list[Any] = [None] * len(requests)
    waiting = [(j, steps, next(steps)) for j, steps in enumerate(map(_steps, requests))]
    with computing(device):
        while waiting:
            members, served, waiting = (
                iter(solving.solve([r for *_, asked in waiting for r in asked])),
                waiting,
                [],
            )
            for j, steps, asked in served:
                try:
                    waiting.append((j, steps, steps.send([next(members) for _ in asked])))
                except StopIteration as end:
                    results[j] = end.value
    return results
