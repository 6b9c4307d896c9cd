"""How the library's messages name options, commands and rows on the command line."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gpjax_fit.wording import Wording, listed

if TYPE_CHECKING:  # they need NumPy, which --help does not wait for
    from gpjax_fit.cli.runs import TableRuns
    from gpjax_fit.data.runs import Runs

_COMMANDS = {
    "fit_auto": "fit --auto",
    "fit_many": "fit",
    "fit_field": "fit --field",
    "initial_design": "gpjax-fit design",
}
_SCORES = {"loo": "leave-one-out", "cross_validate": "the cross-validated error"}
_ONLY_IN_FIT = ("corr", "trend", "nugget", "search", "optimizer", "transform", "neighbors")
_WITHOUT_A_FLAG = ("maxit", "nug_thres")
_MOST_CODES = 3  # With more distinct values than this, failed runs have no code in common.
_MOST_INPUTS = 4  # enough to find a run in the user's own table


def typed(flag: str, *values: str) -> str:
    """Write a flag with its values, so that a shell and then the parser give the same values back."""
    if any(value.startswith("-") for value in values):
        return shlex.join(f"{flag}={value}" for value in values)
    return shlex.join([flag, *values])


def _exact(value: Any) -> str:
    return repr(float(value)).removesuffix(".0")


def _as_text(value: Any) -> str:
    """Write an option's value as its flag takes it."""
    if hasattr(value, "nu"):
        return f"matern:{value.nu:g}"
    return "none" if value is None else str(value)


class CommandLineWording(Wording):
    """Words messages for the command line. Rows are named by their lines in `table`, if it has them."""

    def __init__(self, command: str, table: "TableRuns | None" = None) -> None:
        self._command, self._table = command, table

    def option(self, name: str, value: Any = ...) -> str:
        if name in _WITHOUT_A_FLAG:
            return super().option(name, value)
        flag = "fit " * (name in _ONLY_IN_FIT and self._command != "fit") + f"--{name.replace('_', '-')}"
        return flag if value is ... or value is True else f"{flag} {_as_text(value)}"

    def function(self, name: str) -> str:
        return _COMMANDS.get(name, name)

    def method(self, name: str, **options: Any) -> str:
        return " ".join([_SCORES.get(name, name), *(self.option(*pair) for pair in options.items())])

    def given_rows(self, rows: Sequence[int]) -> str:
        if self._table is None:
            return super().given_rows(rows)
        return f"{self._table.unit}{'s' * (len(rows) > 1)} {listed(self._table.lines[list(rows)])}"

    def fitted_rows(self, runs: "Runs", rows: Sequence[int]) -> str:
        lines = self._lines(runs, rows)
        if self._table is not None and all(lines):
            return f"{self._table.unit}{'s' * (len(rows) > 1)} {listed(lines)}"
        return listed((self._named(runs, *pair) for pair in zip(rows, lines, strict=True)), _MOST_CODES)

    def fitted_run(self, runs: "Runs", row: int) -> str:
        return self.fitted_rows(runs, [row])

    def fitted_groups(self, runs: "Runs", groups: Sequence[Sequence[int]]) -> str:
        if self._table is not None and all(self._lines(runs, [row for rows in groups for row in rows])):
            return f"{self._table.unit}s {listed(f'({listed(self._lines(runs, rows))})' for rows in groups)}"

        def group(rows: Sequence[int]) -> str:
            new = [row for row, line in zip(rows, self._lines(runs, rows), strict=True) if line]
            if new:
                return f"{self.fitted_rows(runs, new)} (with an earlier run)"
            return f"the runs at {_point(runs, rows[0])}"

        return listed(map(group, groups), _MOST_CODES)

    def _lines(self, runs: "Runs", rows: Sequence[int]) -> list[int]:
        """Return the line of each row, or 0 for a run that came from an earlier table."""
        lines: Any = [] if self._table is None else self._table.lines_of(runs.y)
        earlier = len(runs.y) - len(lines)
        return [int(lines[row - earlier]) if row >= earlier else 0 for row in rows]

    def _named(self, runs: "Runs", row: int, line: int) -> str:
        return f"{self._table.unit} {line}" if self._table and line else f"the run at {_point(runs, row)}"

    def input_positions(self, labels: Sequence[str], positions: Sequence[int]) -> str:
        return listed(labels[k] for k in positions)

    def mark_failed(self, subject: str, values: Sequence[float] = ()) -> str:
        codes = list(dict.fromkeys(map(_exact, values)))
        if not 0 < len(codes) <= _MOST_CODES:
            return "write FAILED in place of the result"
        flags = " ".join(typed("--failed", code) for code in codes)
        return f"{'repeat this command' if self._table else 'fit again'} with {flags}"

    def why_dropped(self) -> str:
        return "they failed"

    def declare_log(self, name: str, low: float, high: float) -> str:
        return f"with {self._bounds(f'{name}={_exact(low)}:{_exact(high)}:log')}"

    def declare_switch(self, levels: dict[str, Sequence[float]]) -> str:
        declared = (f"{name}={','.join(map(_exact, values))}" for name, values in levels.items())
        return f"with {self._bounds(*declared)}"

    def _bounds(self, *declared: str) -> str:
        return "fit " * (self._command != "fit") + typed("--bounds", *declared)

    def predict_with_noise(self) -> str:
        return "give predict --include-noise"

    def next_wave(self) -> str:
        return "--next FILE"

    def each_outputs_notes(self) -> str:
        return "gpjax-fit show MODEL --target NAME"


def _point(runs: "Runs", row: int) -> str:
    """Name a run by its first few inputs: (temp=310, metal=steel)."""
    from gpjax_fit.checks import input_labels

    columns = runs.design.inputs.columns
    cells = zip(input_labels(columns.names, columns.d), columns.rows(runs.X[[row]])[0].tolist(), strict=True)
    pairs = (
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}" for name, value in cells
    )
    return f"({listed(pairs, _MOST_INPUTS)})"
