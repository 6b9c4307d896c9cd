"""What a search strategy asks for and what it gets back.

A strategy is a generator written for one problem. It yields requests and is sent their answers, so
`execution` is free to serve many strategies at once in whatever way suits the device.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.model.families import Correlation, Matern

BETA_LIMIT = 10.0
# The start box and the limits of the two further parameters, both in log10 with y standardised.
NUGGET_BOX, NUGGET_LIMITS = (-6.0, 0.0), (-20.0, 4.0)
VARIANCE_BOX, VARIANCE_LIMITS = (-0.5, 2.0), (-12.0, 16.0)
# A run ends when it expects to gain less than this, which pins β to about 1e-4.
TOLERANCE = 1e-6
SAME_DEPTH = 0.05  # runs that end this close in deviance have found one optimum


class Stop(IntEnum):
    """Why a run ended. Saved files hold these numbers."""

    RUNNING = 0
    CONVERGED = 1
    MAXIT = 2
    LINE_SEARCH = 3
    NOT_FINITE = 4
    MERGED = 5
    OUTRUN = 6
    GIVEN = 7


class Task(NamedTuple):
    """One L-BFGS run. Each field is a number or has one entry per parameter."""

    start: Any
    low: Any
    high: Any
    tied: Any  # 1 where parameters move as one
    rival: Any  # an optimum already known: the run ends if it merges with it or cannot catch it
    rival_value: Any  # infinity for none
    maxit: Any
    tolerance: Any


class Run(NamedTuple):
    """How a task ended."""

    first: np.ndarray
    last: np.ndarray
    deviance: float
    evaluations: int
    stop: Stop
    delta: float
    sigma2: float
    coefficients: np.ndarray


class Outcome(NamedTuple):
    runs: list[Run]
    screened: int = 0
    other_evaluations: int = 0  # spent on runs that are not in `runs`


# An array of candidates (k, q) is answered with their deviances, a list of tasks with their runs.
Request = np.ndarray | list[Task]
Search = Generator[Request, Any, Outcome]


def start_box(corr: Correlation, d: int) -> tuple[float, float]:
    """Ω0, the paper's equation (5): the β for which runs 0.1 apart in each input have 1e-4 ≤ -log R ≤ 5."""
    if not isinstance(corr, Matern):
        return corr.power - 4 - math.log10(d), corr.power + math.log10(5 / d)
    # -log R is z for ν = 1/2. Otherwise it is z²/(4ν - 4) for small z and tends to z for large z;
    # the hyperbola with those two limits has this inverse.
    bend = max(4 * corr.nu - 4, 0.0)
    low, high = (math.sqrt(t * t + bend * t) / (0.2 * math.sqrt(corr.nu)) for t in (1e-4 / d, 5 / d))
    return math.log10(low), math.log10(high)


@dataclass(frozen=True)
class Space:
    """The parameters being searched: β first, in the order of `model.deviance`."""

    corr: Correlation
    d: int
    estimated_nugget: bool
    known_noise: bool
    maxit: int

    def _stack(self, beta: tuple[float, float], *extras: tuple[float, float]) -> np.ndarray:
        used = (self.estimated_nugget, self.known_noise)
        return np.array([beta] * self.d + [pair for pair, on in zip(extras, used, strict=True) if on]).T

    @cached_property
    def box(self) -> np.ndarray:
        return self._stack(start_box(self.corr, self.d), NUGGET_BOX, VARIANCE_BOX)

    @cached_property
    def limits(self) -> np.ndarray:
        return self._stack((-BETA_LIMIT, BETA_LIMIT), NUGGET_LIMITS, VARIANCE_LIMITS)

    @property
    def size(self) -> int:
        return self.d + self.estimated_nugget + self.known_noise

    def in_box(self, unit: np.ndarray | float) -> np.ndarray:
        return self.box[0] + unit * (self.box[1] - self.box[0])

    def from_beta(self, beta: np.ndarray, others: float = 0.5) -> np.ndarray:
        """β with the further parameters set that far through their box."""
        return np.concatenate([beta, self.in_box(others)[self.d :]])

    def task(
        self,
        start: np.ndarray,
        *,
        diagonal: bool = False,
        rival: Run | None = None,
        tolerance: float = TOLERANCE,
    ) -> Task:
        tied = (np.arange(self.size) < self.d * diagonal).astype(float)
        known = (start, np.inf) if rival is None else (rival.last, rival.deviance)
        return Task(start, self.limits[0], self.limits[1], tied, *known, self.maxit, tolerance)


def best(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: run.deviance)


def ranked(deviances: np.ndarray) -> np.ndarray:
    """Indices from best to worst. Rounding keeps round-off from ordering the candidates that tie."""
    return np.argsort(np.round(deviances, 4), kind="stable")


def distinct_optima(deviances: Any) -> list[int]:
    """The index of one run for each distinct depth, best first."""
    kept: list[int] = []
    for index in sorted(range(len(deviances)), key=deviances.__getitem__):
        if not kept or deviances[index] > deviances[kept[-1]] + SAME_DEPTH:
            kept.append(index)
    return kept
