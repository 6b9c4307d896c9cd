"""The sections of `bench.speed`. Each is a function of a Session."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from bench.peers import CONTENDERS, PEERS
from bench.report import Report, number
from bench.timing import Arena, Entry, Repeats, Timings, list_failures

FULL, FAST, REFERENCE, EGOBOX, LIBKRIGING = (
    CONTENDERS[key].name for key in ("full", "fast", "numpy", "egobox", "libkriging")
)


@dataclass(frozen=True)
class Session:
    """Where a section reports, whom it times, and how."""

    report: Report
    arena: Arena
    keys: tuple[str, ...]
    quick: bool

    def entries(
        self, job: Callable[..., Repeats], *arguments: Any, among: Iterable[str] = CONTENDERS
    ) -> dict[str, Entry]:
        """An entry on this job for each chosen contender."""
        return {CONTENDERS[key].name: Entry(key, job, arguments) for key in among if key in self.keys}

    def tabulate(self, case: str, timings: Timings, unit: str = "ms") -> None:
        """A row for each contender of one race."""
        rows = [[label, t.milliseconds(), number(t.fact("error")), t.threads] for label, t in timings.items()]
        self.report.table(["", unit, "test error", "threads"], rows)
        list_failures(self.report, {case: timings})


def fastest_peer(timings: Timings) -> float:
    """The seconds of the fastest peer that ran, or NaN if none did."""
    peers = [timings[peer.name] for peer in PEERS.values()]
    return min((timing.seconds for timing in peers if not timing.absent), default=float("nan"))
