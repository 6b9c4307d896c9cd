"""A search together with its problem, and what both ways of mapping need to know about it."""

from typing import Any

from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search.requests import Request, Search


class Job:
    """Steps a strategy along: `request` is what it waits for, or None once it has ended.

    `problem` holds all the outputs of one design, which is how they come to share their screens.
    `screens` says whether the strategy may ask for one.
    """

    def __init__(self, spec: ModelSpec, problem: Problem, search: Search, screens: bool = True) -> None:
        self.spec, self.problem, self._search, self.screens = spec, problem, search, screens
        self.request: Request | None = None
        self.answer(None)

    def answer(self, answer: Any) -> None:
        try:
            self.request = self._search.send(answer)
        except StopIteration:
            self.request = None
