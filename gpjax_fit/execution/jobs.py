"""A search together with its problem, and what both ways of mapping need to know about it."""

from typing import Any

import numpy as np

from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search.requests import Request, Search

SHARED_OUTPUTS = 64  # outputs that one screen serves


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

    def sharing(self, outputs: np.ndarray) -> list[tuple[Problem, int]]:
        """The problems that screen these outputs, in order, each with the number of its outputs that count.

        R, δ and the factorisation do not depend on y, unless known noise ties them to its scale.
        """
        if self.spec.known_noise or len(outputs) == 1:
            return [(self.problem.outputs(j), 1) for j in outputs]
        parts = [outputs[first : first + SHARED_OUTPUTS] for first in range(0, len(outputs), SHARED_OUTPUTS)]
        return [(self.problem.outputs(filled(part, SHARED_OUTPUTS)), len(part)) for part in parts]


def filled(rows: np.ndarray, size: int) -> np.ndarray:
    """The rows, repeated from the start until there are `size`."""
    return rows[np.arange(size) % len(rows)]
