"""Finding a table's failed runs, from a status column or from --failed."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.cli.wording import typed
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed, loose, matches, plain_words
from gpjax_fit.tables.numbers import form, parse
from gpjax_fit.tables.words import SUCCESS

_WHOSE = r"((run|job|solver?|sim|simulation|solution|is|has|was) )?"
_STATUS = re.compile(r"(.* )?status( code)?|exit ?flag|convergence|termination")
# Such a column is a status only if its cells look like one.
_VAGUE = re.compile(rf"{_WHOSE}(state|result|outcome|flag)")
_TRUE_IF_GOOD = re.compile(
    rf"{_WHOSE}(converged|success(ful)?|succeeded|ok|valid|done|completed?|finished|solved)"
)
_TRUE_IF_BAD = re.compile(rf"{_WHOSE}(fail(ed)?|error|crashed|diverged|aborted|timed? ?out)( flag)?")
_COMPLAINT = re.compile(
    r"(errors?|err|failure|fail|exception)( (message|msg|reason|text))?"
)  # blank if all is well
_EXIT_CODE = re.compile(r"(exit|return|ret|error|err) ?code|exit( status)?|errno|ierr")
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "ja", "wahr", "oui", ".true."), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "nein", "falsch", "non", ".false."), False)
_PLACEHOLDER = re.compile(r"0|-1|-?9{2,}(\.9+)?|-?(1|9\.9*)e\+\d+")
_MOST_STATUS_CODES, _MOST_STATUS_WORDS = 12, 100


def without_failures(
    table: Table, targets: Sequence[int], inputs: Sequence[int], asked: Sequence[str] | None
) -> tuple[Table, list[int]]:
    """Blank the failed runs' results and drop the pending rows. Return the table and its status columns.

    `asked` is what --failed gave. A column among `inputs` is never a status.
    """
    words, named = _requests(table, asked or ())
    for j in targets:
        if words:
            table = table.without_values(_holds(table, j, words), [j])
    Y = np.column_stack([table.columns[j].values for j in targets])
    has_result = ~np.isnan(Y).all(axis=1)
    waiting = np.all([table.columns[j].where(lambda one: one.kind == "pending") for j in targets], axis=0)
    failed = np.zeros(len(Y), bool)
    statuses, ignored = [], "none" in (asked or ())
    for j in range(len(table.names)):
        status = _Status(table, j, Y)
        if j not in named and (j in targets or j in inputs or not status.is_candidate()):
            continue
        marked = _holds(table, j, named.get(j, words))
        if not ignored:
            marked |= status.failed(settled=j in named or bool(marked.any()))
            waiting |= status.waiting()
        if j in named or status.is_status() or marked.any():
            statuses.append(j)
        if (marked & has_result).any():
            console.note(
                f"The column {table.names[j]!r} marks {table.rows_named(marked & has_result)} as failed, so "
                "the results there are not "
                f"used.{'' if asked is not None else ' --failed none would use them.'}"
            )
        failed |= marked
    if waiting.any():
        console.note(f"Left out as not yet run: {table.rows_named(waiting)}.")
    return table.without_values(failed, targets).take(~waiting), statuses


def _requests(table: Table, asked: Sequence[str]) -> tuple[list[str], dict[int, list[str]]]:
    """Split the values of --failed into those for any target or status, and those for a named column."""
    words, named = [], dict[int, list[str]]()
    for request in asked:
        name, equals, value = request.rpartition("=")
        if equals and name:
            named.setdefault(table.find(table.full_name(name)), []).append(value)
        elif request != "none":
            words.append(request)
    return words, named


def _holds(table: Table, j: int, values: Sequence[str]) -> np.ndarray:
    """Which cells are one of the values, as a number or as text."""
    column = table.columns[j]
    found = np.isin(column.values, [number.value for number in map(parse, values) if number])
    if texts := [value for value in values if not parse(value)]:
        cells = column.cells()
        same = {cell for cell in set(cells) if matches(cell, texts)}
        found |= np.array([cell in same for cell in cells])
    return found


class _Status:
    """A column that may say whether each run succeeded, failed or is pending."""

    def __init__(self, table: Table, j: int, Y: np.ndarray) -> None:
        self.table, self.j, self.Y = table, j, Y
        self.name, self.column = plain_words(table.names[j]), table.columns[j]
        self.polarity = bool(_TRUE_IF_GOOD.fullmatch(self.name)) - bool(_TRUE_IF_BAD.fullmatch(self.name))
        self.named = bool(_STATUS.fullmatch(self.name) or _EXIT_CODE.fullmatch(self.name))

    @cached_property
    def levels(self) -> dict[str, np.ndarray]:
        """The rows of each distinct value. In free text, only the words for failure count."""
        cells = self.column.cells() if self.is_candidate() else []
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        if len(codes) > _MOST_STATUS_WORDS:
            rows = self.column.where(lambda one: one.kind == "failure")
            return {cells[rows.argmax()]: rows} if rows.any() else {}
        coded = np.array([codes[cell] for cell in cells])
        return {cell: coded == code for cell, code in codes.items() if form(cell).kind != "missing"}

    def waiting(self) -> np.ndarray:
        """Return the pending rows. Unless the column is named like a status, a row with a result is not."""
        pending = self.column.where(lambda one: one.kind == "pending")
        return pending & (self.named | (np.isnan(self.Y) | (self.Y == 0)).all(axis=1))

    def is_candidate(self) -> bool:
        if self.column.kind != "numbers":
            telling = self.column.count(lambda one: one.kind in ("failure", "pending"))
            vague = _VAGUE.fullmatch(self.name) or _COMPLAINT.fullmatch(self.name)
            return bool(self.named or self.polarity or telling or vague)
        if not self.named and not self.polarity:
            return False
        codes = np.unique(self.column.values[~np.isnan(self.column.values)])
        whole = len(codes) <= _MOST_STATUS_CODES and (codes == np.round(codes)).all()
        return bool(whole and (self.named or set(codes) <= {0, 1}))

    def is_status(self) -> bool:
        known = [form(cell).kind != "word" or SUCCESS.fullmatch(cell) for cell in self.levels]
        truths = all(loose(cell) in _TRUTH for cell in self.levels)
        return self.named or bool(self.polarity and truths) or (self.column.kind == "text" and all(known))

    def failed(self, settled: bool) -> np.ndarray:
        """Return the rows marked as failed. If --failed has `settled` it, unclear values are not queried."""
        good = [cell for cell in self.levels if self._says(cell) is True]
        bad = [cell for cell in self.levels if self._says(cell) is False]
        unknown = [cell for cell in self.levels if self._says(cell) is None and form(cell).kind != "pending"]
        # "pass" and "fail" may describe the design and not the run, and a remark may just mention an error.
        sure = self.named or self.polarity or (self.is_status() and any("pass" not in loose(c) for c in good))
        if not sure:
            for cell in [cell for cell in bad if not self._has_placeholders(cell)]:
                bad.remove(cell)
                if not settled:
                    console.warn(
                        f"{self.table.names[self.j]} says {cell!r} on "
                        f"{self.table.rows_named(self.levels[cell])}. If those runs gave no true result, "
                        f"give {self._request(cell)}"
                    )
        if self.named and not settled and len(self.levels) > 1:
            coded = all(parse(cell) or loose(cell) in _TRUTH for cell in unknown)
            empty = [cell for cell in unknown if self._has_placeholders(cell)]
            if coded and len(empty) == len(unknown) - 1:
                bad += empty
            elif unknown and (good or empty or coded):
                self._refuse(empty + sorted(unknown, key=lambda cell: self.levels[cell].sum()))
            elif len(unknown) > 1:
                console.warn(
                    f"{self.table.names[self.j]} says {listed(unknown)}. If one of these marks a failed run, "
                    f"give it as in {self._request(unknown[-1])}"
                )
        return np.any([np.zeros(len(self.Y), bool), *(self.levels[cell] for cell in bad)], axis=0)

    def _says(self, cell: str) -> bool | None:
        """Whether a cell says that its run went well; None if there is no telling."""
        if self.polarity and loose(cell) in _TRUTH:
            return _TRUTH[loose(cell)] == (self.polarity > 0)
        if _EXIT_CODE.fullmatch(self.name) and re.fullmatch(r"[-\d.:]+", cell):  # Slurm writes 0:0
            return not cell.strip("0.:")
        if form(loose(cell)).kind == "failure":
            return False
        if SUCCESS.fullmatch(loose(cell)):
            return True
        mostly_silent = 2 * self.column.count(lambda one: one.kind == "missing") >= len(self.Y)
        return False if mostly_silent and _COMPLAINT.fullmatch(self.name) else None

    def _has_placeholders(self, cell: str) -> bool:
        """Return whether the runs with this status have only placeholder results, such as 0 and -999."""
        values = np.unique(self.Y[self.levels[cell]])
        return all(_PLACEHOLDER.fullmatch(f"{value:g}") for value in values[np.isfinite(values)][:10])

    def _refuse(self, cells: list[str]) -> None:
        for cell in cells:
            if not np.isnan(self.Y[self.levels[cell]]).all():
                raise ValueError(
                    f"{self.table.place(int(self.levels[cell].argmax()), self.j)}: cannot tell whether "
                    f"{cell!r} marks a failed run. Give {self._request(cell)} if it does, or "
                    "--failed none if no run failed."
                )

    def _request(self, cell: str) -> str:
        return typed("--failed", f"{self.table.names[self.j]}={cell}")
