"""Timing contenders against each other, in turns, so that the machine's moods touch them all alike.

A job is a generator function `job(contender, *arguments)`. It runs in the contender's own process,
and each item that it yields is one repeat: its seconds, and facts such as the test error.
"""

import importlib
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from bench.peers import CONTENDERS
from bench.report import Report, number
from bench.worker import Failure, TooSlow, Worker, peak_megabytes

Repeats = Iterator[tuple[float, dict[str, float]]]
T = TypeVar("T")

_TURN = 0.06  # seconds of repeats in one turn
_SETTLE = 0.03  # seconds for the last contender's idle threads to stop spinning
# Our first call on a shape compiles, and the reference's builds its candidates. Up to this many seconds,
# it is left out of the budget, so that warm calls follow.
_FIRST_CALL = {"full": 20.0, "fast": 20.0, "numpy": 3.0}

_jobs: dict[str, Repeats] = {}  # in a worker: the jobs under way


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


@dataclass(frozen=True)
class Entry:
    """A contender, by its key in CONTENDERS, and the job that it is timed on."""

    key: str
    job: Callable[..., Repeats]
    arguments: tuple[Any, ...]


@dataclass
class Timing:
    """One entry's repeats on one thread setting. Whatever was not measured is NaN."""

    threads: str = ""
    first: float = math.nan
    warm: list[float] = field(default_factory=list)
    facts: dict[str, float] = field(default_factory=dict)
    opening: float = 0.0  # seconds for the first turn, with its set-up
    spent: float = 0.0  # seconds of the budget
    absent: str = ""  # why there is no time
    failure: str = ""  # the error, if that is why

    @property
    def seconds(self) -> float:
        """The median repeat, or the first call if it was too slow to repeat."""
        if self.absent:
            return math.nan
        return float(np.median(self.warm)) if self.warm else self.first

    def fact(self, name: str) -> float:
        return self.facts.get(name, math.nan)

    def milliseconds(self) -> str:
        """The median ± half the interquartile range."""
        if self.absent:
            return self.absent
        if len(self.warm) < 2:
            return f"{number(1e3 * self.seconds)} (once)"
        low, high = np.percentile(self.warm, [25, 75])
        return f"{number(1e3 * self.seconds)} ± {(high - low) / 2 / self.seconds:.0%}"


class Timings(dict[str, Timing]):
    """Timings by label. A label that did not run has a timing of NaN."""

    def __missing__(self, label: str) -> Timing:
        return Timing(absent="not run")


LEGEND = (
    "Times are medians ± half the interquartile range; “once” marks a call too slow to repeat. Each "
    "contender has its own process, and they take turns. Each peer and the NumPy reference is shown on "
    "its best thread setting for that case. Test error is the RMSE at 1,000 random points over the "
    "output's standard deviation."
)


class Arena:
    """A process for each contender and thread setting, kept from one race to the next."""

    def __init__(self, rounds: int, budget: float, limit: float) -> None:
        """An entry gets up to `rounds` turns, until it has used `budget` seconds; a turn, `limit` seconds."""
        self.rounds, self.budget, self.limit = rounds, budget, limit
        self._workers: dict[tuple[str, str], Worker] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers.values():
            worker.close()

    def race(self, entries: Mapping[str, Entry]) -> Timings:
        """Time each entry on each of its thread settings, and keep the best."""
        lanes = {label: self._open(label, entry) for label, entry in entries.items()}
        for turn in range(self.rounds):
            for label, entry in entries.items():
                best = _best(lanes[label])
                for timing in lanes[label]:
                    # After two turns, only a setting that may yet prove the best goes on.
                    hopeful = turn < 2 or timing.seconds <= 1.2 * best.seconds
                    if not timing.absent and hopeful and timing.spent < self.budget:
                        self._turn(label, entry, timing, self.limit)
        return Timings({label: _best(timings) for label, timings in lanes.items()})

    def _open(self, label: str, entry: Entry) -> list[Timing]:
        """The first call on each thread setting. One that is sure to lose is cut short."""
        if not CONTENDERS[entry.key].installed:
            return [Timing(absent="not installed")]
        timings: list[Timing] = []
        for threads in CONTENDERS[entry.key].threads:
            limit = min([self.limit] + [t.opening + 2 for t in timings if not t.absent])
            timings.append(Timing(threads))
            self._turn(label, entry, timings[-1], limit)
        return timings

    def _turn(self, label: str, entry: Entry, timing: Timing, limit: float) -> None:
        worker = self._workers.setdefault((entry.key, timing.threads), Worker(timing.threads))
        opening = math.isnan(timing.first)
        try:
            if not worker.running:
                worker.call(_load, entry.key)
            time.sleep(_SETTLE)
            request = (_begin, label, entry) if opening else (_repeat, label)
            spent, result = timed(worker.call, *request, limit=limit)
        except TooSlow as failure:
            timing.absent = str(failure)
        except Failure as failure:
            timing.absent, timing.failure = "failed", str(failure)
        else:
            if opening:
                timing.opening, (timing.first, timing.facts) = spent, result
            else:
                timing.warm += result
            if not opening or spent > _FIRST_CALL.get(entry.key, 0):
                timing.spent += spent


def _best(timings: list[Timing]) -> Timing:
    return min(timings, key=lambda timing: math.inf if timing.absent else timing.seconds)


def _load(key: str) -> None:
    """Import a contender. A tiny fit brings in whatever it imports lazily."""
    contender = CONTENDERS[key]
    importlib.import_module(contender.module)
    if not contender.compiles:
        X = np.linspace(0, 1, 6)[:, None]
        contender.fit(X, np.sin(4 * X[:, 0])).predict(X)


def _begin(label: str, entry: Entry) -> tuple[float, dict[str, float]]:
    _jobs[label] = entry.job(CONTENDERS[entry.key], *entry.arguments)
    seconds, facts = next(_jobs[label])
    if not all(map(math.isfinite, facts.values())):
        raise ArithmeticError("its results are not finite")
    return seconds, facts | {"megabytes": peak_megabytes()}


def _repeat(label: str) -> list[float]:
    end = time.perf_counter() + _TURN
    seconds = [next(_jobs[label])[0]]
    while time.perf_counter() < end:
        seconds.append(next(_jobs[label])[0])
    return seconds


def list_failures(report: Report, races: Mapping[str, Timings]) -> None:
    """Count the entries that raised, crashed or gave results that are not finite, and say why."""
    failures = [
        f"- {label} on {case}: {timing.failure}"
        for case, timings in races.items()
        for label, timing in timings.items()
        if timing.failure
    ]
    report.text("\n".join([f"Failures: {len(failures)}.", *failures]))
