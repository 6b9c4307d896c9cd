"""What a search strategy asks for, and what it is sent.

A strategy is a generator written for the m outputs of one design. It yields requests and is sent
their answers, so `execution` is free to serve them in whatever way suits the device. What it asks
for one output never depends on another, so each gets the result that it would get alone.

A new strategy needs only a generator and a case in `engine.strategies.strategy`.
"""

from collections.abc import Generator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.model.parameters import ModelSpec, roughly


class Stop(IntEnum):
    """Why a descent ended. Saved files hold these numbers."""

    RUNNING = 0
    CONVERGED = 1
    MAXIT = 2
    LINE_SEARCH = 3
    NOT_FINITE = 4
    MERGED = 5
    OUTRUN = 6
    GIVEN = 7


class Screen(NamedTuple):
    """A request for the deviance of each of these outputs at each candidate, (outputs, k)."""

    outputs: np.ndarray
    candidates: np.ndarray  # (k, q)
    rough: bool = False  # the values need only rank the candidates, so a bound may stand in for δ_lb

    def form(self, spec: ModelSpec) -> ModelSpec:
        return roughly(spec) if self.rough else spec


class Clusters(NamedTuple):
    """A request for the `kmeans` labels of each output's chosen candidates, (outputs, kept)."""

    candidates: np.ndarray  # (k, q)
    chosen: np.ndarray  # (outputs, kept)
    seeds: np.ndarray  # (restarts, groups): which of the chosen points begin as centres


class Descents(NamedTuple):
    """A request to advance each row by `descent.advance` until it stops. The answer is the rows."""

    outputs: np.ndarray  # (t,): whose descent each row is
    rows: np.ndarray


Request = Screen | Clusters | Descents
Search = Generator[Request, Any, None]


def ranked(deviances: np.ndarray) -> np.ndarray:
    """Return indices from best to worst along the last axis. Rounding keeps round-off from ordering ties."""
    return np.argsort(np.round(deviances, 4), kind="stable")
