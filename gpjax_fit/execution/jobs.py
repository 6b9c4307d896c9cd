"""A search together with its problem, as `cpu.run` and `wide.run` take it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search.requests import Request, Search

_observer: ContextVar[Callable[[Request], None] | None] = ContextVar("observer", default=None)


@contextmanager
def observed(observer: Callable[[Request], None]) -> Iterator[None]:
    """Pass to `observer` every request of the jobs that this thread starts within the block."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


class Job:
    """A search in progress. `request` is what it waits for, or None once it has ended.

    `problem` holds all the outputs of one design, which is how they come to share their screens.
    """

    def __init__(self, spec: ModelSpec, problem: Problem, search: Search) -> None:
        self.spec, self.problem, self._search = spec, problem, search
        self.request: Request | None = None
        self._observer = _observer.get()
        self.answer(None)

    def answer(self, answer: Any) -> None:
        try:
            self.request = self._search.send(answer)
            if self._observer:
                self._observer(self.request)
        except StopIteration:
            self.request = None
