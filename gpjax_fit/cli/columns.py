"""Which of a table's columns are the inputs, the targets and the noise."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed, loose, matches
from gpjax_fit.tables.numbers import is_number

_ID_NAME = re.compile(
    r"(.*[ _.-])?id|index|idx|no\.?|nr|n°"
    r"|(run|case|sample|row|job|trial|sim|simulation|experiment|obs)[ _.-]*(id|no\.?|nr|number|#)?"
)


def select(table: Table, requests: Sequence[str], taken: Sequence[int] = ()) -> list[int]:
    """The columns asked for, by name, by pattern or in lists with commas. Patterns pass over `taken`."""
    chosen: list[int] = []
    for request in requests:
        for part in [request] if matches(request, table.names) else filter(str.strip, request.split(",")):
            chosen += _requested(table, part, taken)
    if not chosen:
        raise ValueError(f"A column's name cannot be empty. Choose from: {listed(table.names)}.")
    return list(dict.fromkeys(chosen))


def _requested(table: Table, request: str, taken: Sequence[int]) -> list[int]:
    if not matches(request, table.names):
        if not table.has_header and request.strip().isdigit():
            request = f"column{request.strip()}"
        elif "*" in request or "?" in request:
            pattern = loose(request).replace("[", "[[]")  # brackets hold units, as in "T [K]"
            fitting = [j for j, name in enumerate(table.names) if fnmatchcase(loose(name), pattern)]
            if fitting := [j for j in fitting if j not in taken]:
                return [table.find(table.names[j]) for j in fitting]
    return [table.find(request)]


def default_inputs(table: Table, targets: Sequence[int], taken: Sequence[int]) -> list[int]:
    """Every column of numbers that is not `taken`, except those that number the runs."""
    kinds: dict[int, str] = {j: table.kind(j) for j in range(len(table.names)) if j not in taken}
    for j, kind in kinds.items():
        if kind == "numbers" and _ID_NAME.fullmatch(loose(table.names[j])) and _are_labels(table.cells[j]):
            kinds[j] = "run numbers"
    inputs = [table.find(table.names[j]) for j, kind in kinds.items() if kind == "numbers"]
    if others := [f"{table.names[j]} ({kind})" for j, kind in kinds.items() if kind != "numbers"]:
        console.note(f"Not taken as inputs: {listed(others)}.")
    if not inputs:
        raise ValueError(
            f"{table.source} has no column of numbers left to be an input. Name the inputs with --inputs; "
            "they must hold numbers only."
        )
    _question(table, inputs, targets)
    return inputs


def _are_labels(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell.removesuffix(".0").isdigit() for cell in cells)


def _question(table: Table, inputs: list[int], targets: Sequence[int]) -> None:
    """Warn of inputs that may be a row count or further outputs. Either could also be a true input."""
    n = len(table.lines)
    counts = [tuple(map(str, range(first, first + n))) for first in (0, 1)]
    if len(inputs) > 1 and (counters := [table.names[j] for j in inputs if table.cells[j] in counts]):
        console.warn(
            f"{listed(counters)} only counts the rows. If it is no input, choose them with --inputs."
        )
    stems = {loose(table.names[j]).rstrip("0123456789") for j in targets}
    alike = [table.names[j] for j in inputs if loose(table.names[j]).rstrip("0123456789") in stems]
    if 0 < len(alike) < len(inputs):
        console.warn(
            f"Named like the target, but taken as inputs: {listed(alike)}. If they are outputs, choose the "
            "inputs with --inputs."
        )


def noise_column(table: Table, noise: str | None) -> list[int]:
    """The column that --noise names, as a list that is empty if it gives a number or nothing."""
    return (
        [] if noise is None or (is_number(noise) and not matches(noise, table.names)) else [table.find(noise)]
    )


def matching(table: Table, names: Sequence[str], invented: bool, taken: Sequence[int] = ()) -> list[int]:
    """The columns that hold a model's `names`, which are `invented` if it was fitted without any.

    Order decides only where names cannot, and only if the number of columns leaves no choice.
    """
    if all(matches(name, table.names) for name in names) or (table.has_header and not invented):
        return [table.find(name) for name in names]
    numeric = [j for j in range(len(table.names)) if j not in taken and table.kind(j) != "text"]
    lacks = "the model has no column names" if table.has_header else f"{table.source} has no header"
    if len(numeric) != len(names):
        raise ValueError(
            f"Cannot match {len(numeric)} columns to the {len(names)} needed, since {lacks}. Give the "
            f"table a header that names {listed(names)}."
        )
    console.note(f"Since {lacks}, the columns are taken in order as {listed(names)}.")
    return numeric


def position(name: str, names: Sequence[str], flag: str) -> int:
    """Where a name given with a flag stands among a model's names."""
    found = matches(name, names) or matches(f"column{name}", names)
    if len(found) != 1:
        raise ValueError(f"{flag} names {name!r}, but the choices are: {listed(names)}.")
    return found[0]


def with_ranges(
    bounds: np.ndarray, ranges: Sequence[tuple[str, tuple[float, float]]], names: Sequence[str]
) -> np.ndarray:
    """`bounds`, with the rows that --bounds names replaced."""
    bounds = np.array(bounds)
    for name, ends in ranges:
        bounds[position(name, names, "--bounds")] = ends
    return bounds
