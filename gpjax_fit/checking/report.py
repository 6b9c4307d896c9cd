"""The report of a search: each start, the number of evaluations, the notes and the models compared."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.checking import diagnosis
from gpjax_fit.engine.fits import Fit
from gpjax_fit.search.requests import Stop


class Start(NamedTuple):
    """One descent: its first and last beta, where it got to, what it cost and why it stopped."""

    first: np.ndarray
    last: np.ndarray
    deviance: float
    evaluations: int
    reason: str


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


@dataclass(frozen=True)
class Selection:
    """What `fit_auto` compared, best first, and why it chose as it did."""

    candidates: tuple[dict[str, Any], ...]
    reason: str

    def __str__(self) -> str:
        header = list(self.candidates[0])
        cells = [
            [f"{v:.4g}" if isinstance(v, float) else str(v) for v in row.values()] for row in self.candidates
        ]
        return f"{table([header, *cells])}\n{self.reason}"


@dataclass(frozen=True, eq=False, repr=False)
class Report(Sequence[Start]):
    """A sequence of the search's starts. `evaluations` counts all of them, the `screened` included."""

    starts: tuple[Start, ...]
    screened: int
    evaluations: int
    notes: tuple[str, ...]
    selection: Selection | None

    @classmethod
    def of(cls, fit: Fit) -> "Report":
        leader, d = fit.leader, fit.runs.X.shape[1]
        starts = tuple(
            Start(first[:d], last[:d], float(value), int(count), Stop(stop).name.lower().replace("_", " "))
            for first, last, value, count, stop in zip(
                *map(leader.start_column, ("first", "last", "deviance", "evaluations", "stop")), strict=True
            )
        )
        evaluations = leader.screened + leader.other_evaluations + sum(start.evaluations for start in starts)
        chosen = fit.model.selection
        selection = chosen and Selection(tuple(map(dict, chosen["candidates"])), chosen["reason"])
        return cls(starts, leader.screened, evaluations, diagnosis.notes(fit), selection or None)

    def __getitem__(self, index: Any) -> Any:
        return self.starts[index]

    def __iter__(self) -> Iterator[Start]:
        return iter(self.starts)

    def __len__(self) -> int:
        return len(self.starts)

    def __repr__(self) -> str:
        def betas(beta: np.ndarray) -> str:
            return " ".join(f"{b:6.2f}" for b in beta)

        rows = [
            (str(k), betas(s.first), betas(s.last), f"{s.deviance:.4f}", str(s.evaluations), s.reason)
            for k, s in enumerate(self.starts)
        ]
        header = ("start", "first beta", "last beta", "deviance", "evaluations", "stopped")
        lines = [table([header, *rows])] if rows else []
        lines.append(f"{self.evaluations} evaluations in all, {self.screened} of them in the screen.")
        return "\n".join([*lines, *self.notes, *([str(self.selection)] if self.selection else [])])
