"""What a search did, and the printed summary of a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.checking import advice
from gpjax_fit.checks import Names, input_labels
from gpjax_fit.data.records import Record
from gpjax_fit.model.families import Correlation, Matern
from gpjax_fit.search.tasks import Stop


class Start(NamedTuple):
    """One L-BFGS run: its first and last beta, where it got to, what it cost and why it stopped."""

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
    def of(cls, record: Record) -> "Report":
        solution, d = record.solution, record.data.X.shape[1]
        starts = tuple(
            Start(first[:d], last[:d], float(value), int(count), Stop(stop).name.lower().replace("_", " "))
            for first, last, value, count, stop in zip(*solution.columns, strict=True)
        )
        evaluations = (
            solution.screened + solution.other_evaluations + sum(start.evaluations for start in starts)
        )
        chosen = record.selection
        selection = chosen and Selection(tuple(map(dict, chosen["candidates"])), chosen["reason"])
        return cls(starts, solution.screened, evaluations, advice.notes(record), selection or None)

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


def describe(corr: Correlation) -> str:
    if isinstance(corr, Matern):
        return f"Matern (nu = {corr.nu:g})"
    return f"{'Gaussian' if corr.power == 2 else 'Power exponential'} (power = {corr.power:g})"


def summary(record: Record, inputs: Names, output: str | None, digits: int) -> str:
    """The facts of the paper's print, and then whatever else sets this fit apart."""
    (n, d), options, solution, noise = record.data.X.shape, record.options, record.solution, record.data.noise

    def number(*values: float) -> str:
        return " ".join(f"{value:.{digits}g}" for value in values)

    nugget = "delta_hat (estimated)" if options.nugget == "mle" else "delta_lb(beta_hat)"
    names = input_labels(inputs, d)
    lines = [
        "Gaussian-process emulator" + (f" of {output}" if output else ""),
        f"Number of observations: n = {n}",
        f"Input dimensions: d = {d}",
        "",
        f"Correlation: {describe(options.corr)}",
        "Correlation parameters (beta_hat):",
        table([["", *names], ["", *map(number, solution.beta)]]),
        "",
        f"mu_hat{f' ({options.trend} trend)' * (options.trend != 'constant')}: {number(*solution.mu)}",
        f"sigma^2_hat: {number(solution.sigma * solution.sigma)}",
        f"{nugget}: {number(solution.delta)}",
        f"Nugget threshold parameter: {options.nug_thres:g}",
        f"Deviance: {number(solution.deviance)}",
    ]
    if noise is not None and n:
        lines.append(f"Known noise variance: {' to '.join(map(number, sorted({noise.min(), noise.max()})))}")
    if options.widening(n, d, record.data.noisy) > 1:
        lines.append("sigma^2_hat is widened to allow for the estimated parameters.")
    if record.selection:
        lines.append(record.selection["reason"])
    return "\n".join(lines + [f"Note: {note}" for note in advice.notes(record)])
