"""A search together with its problem, and what both ways of mapping need to know about a list of them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpjax_fit.execution.padding import pad
from gpjax_fit.model.deviance import Form, Problem
from gpjax_fit.search.tasks import Outcome, Request, Search

SHARED_OUTPUTS = 64  # outputs that one screen serves


class Job:
    """Steps a strategy along: `request` is what it waits for, until there is an `outcome`."""

    def __init__(self, form: Form, problem: Problem, search: Search) -> None:
        self.form, self.problem, self._search = form, problem, search
        self.request: Request | None = None
        self.outcome = Outcome([])
        self.answer(None)

    def answer(self, answer: Any) -> None:
        try:
            self.request = self._search.send(answer)
        except StopIteration as end:
            self.request, self.outcome = None, end.value


def shared_screens(jobs: Iterable[Job]) -> list[tuple[Problem, list[Job]]]:
    """Group the jobs that wait for a screen, each group with one problem that holds all its outputs.

    R, δ and the factorisation do not depend on y, unless known noise ties them to its scale.
    """
    groups: dict[object, list[Job]] = {}
    for job in jobs:
        if isinstance(job.request, np.ndarray):
            key = job.form, id(job.problem.X), id(job.problem.F), float(job.problem.cap), id(job.request)
            groups.setdefault(job if job.form.known_noise else key, []).append(job)
    shared = []
    for group in groups.values():
        for first in range(0, len(group), SHARED_OUTPUTS):
            part = group[first : first + SHARED_OUTPUTS]
            problem = part[0].problem
            if len(part) > 1:
                outputs: Any = pad(np.array([job.problem.y for job in part]), SHARED_OUTPUTS, axis=0)
                problem = problem._replace(y=outputs)
            shared.append((problem, part))
    return shared
