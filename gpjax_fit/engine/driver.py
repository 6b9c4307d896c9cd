"""Running the fits of many requests side by side, so that their searches form batches."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

from gpjax_fit.engine import noise_factor, solving, thinning
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.protocol import FittedModel, Steps, kind_named
from gpjax_fit.execution.runtime import computing

T = TypeVar("T")


def fitting(request: FitRequest) -> Steps[FittedModel]:
    """Return the generator that fits a resolved request, thinning a crowded design if its kind allows."""
    kind = kind_named(request.recipe.method)

    def fit(request: FitRequest) -> Steps[FittedModel]:
        return kind.fit(request) if request.earlier is None else kind.add_runs(request)

    return thinning.fitted(request, fit) if kind.thins_crowds else fit(request)


def _fit(request: FitRequest) -> Steps[FittedModel]:
    return (yield from fitting((yield from noise_factor.with_known_noise(request))))


def gather(fits: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Advance several fits together, and yield all their searches of a round as one list."""
    results: list[Any] = [None] * len(fits)
    answers: list[tuple[int, Steps[T], Any]] = [(j, steps, None) for j, steps in enumerate(fits)]
    while answers:
        waiting = []
        for j, steps, answer in answers:
            try:
                waiting.append((j, steps, steps.send(answer)))
            except StopIteration as end:
                results[j] = end.value
        estimates = iter((yield [one for *_, asked in waiting for one in asked]) if waiting else ())
        answers = [(j, steps, [next(estimates) for _ in asked]) for j, steps, asked in waiting]
    return results


def solve(requests: Sequence[FitRequest], device: Any = None) -> list[Fit]:
    """Fit the requests together on one device. Each fit is what its request would get alone."""
    requests = [one.resolved() for one in requests]
    steps = gather([_fit(one) for one in requests])
    estimates: Any = None
    with computing(device) if any(one.recipe.options.backend == "jax" for one in requests) else nullcontext():
        while True:
            try:
                searches = steps.send(estimates)
            except StopIteration as end:
                return [Fit(model, one.recipe) for model, one in zip(end.value, requests, strict=True)]
            estimates = solving.solve(searches)
