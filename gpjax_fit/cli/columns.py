"""Finding columns by the names that the user or a model gives."""

from argparse import Namespace
from collections.abc import Sequence

from gpjax_fit.cli import console
from gpjax_fit.data.columns import Columns
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import fitting, listed, matches
from gpjax_fit.tables.numbers import is_number


def select(table: Table, requests: Sequence[str], taken: Sequence[int] = ()) -> list[int]:
    """Return the columns asked for by name, pattern or comma-separated list. Patterns skip `taken`."""
    chosen: list[int] = []
    for request in requests:
        whole = matches(table.full_name(request), table.names)
        for part in [request] if whole else filter(str.strip, request.split(",")):
            chosen += _requested(table, part, taken)
    if not chosen:
        raise ValueError(f"A column's name cannot be empty. Choose from: {listed(table.names)}.")
    return list(dict.fromkeys(chosen))


def _requested(table: Table, request: str, taken: Sequence[int]) -> list[int]:
    request = table.full_name(request)
    if not matches(request, table.names):
        if request.strip().isdigit() and matches(
            nth := table.full_name(f"column{request.strip()}"), table.names
        ):
            request = nth
        elif {*request} & {*"*?"} and (found := [j for j in fitting(request, table.names) if j not in taken]):
            return [table.find(table.names[j]) for j in found]
    return [table.find(request)]


def noise_option(args: Namespace) -> tuple[str | None, str]:
    """Return the value of --noise or --noise-shape, and the library's keyword for it."""
    return (args.noise, "noise") if args.noise_shape is None else (args.noise_shape, "noise_shape")


def noise_column(table: Table, noise: str | None) -> list[int]:
    """The column that `noise_option` names, as a list that is empty if it gives a number or nothing."""
    return (
        [] if noise is None or (is_number(noise) and not matches(noise, table.names)) else [table.find(noise)]
    )


def matching(
    table: Table, names: Sequence[str], invented: bool, kinds: Columns, taken: Sequence[int] = ()
) -> list[int]:
    """Return the table's columns for a model's `names`, which are `invented` if it was fitted without any.

    Columns are matched by order only if names cannot match them and their number is exactly right.
    """
    if all(matches(name, table.names) for name in names) or (table.has_header and not invented):
        return [table.find(name) for name in names]
    numeric = [
        j
        for j in range(len(table.names))
        if j not in taken and (any(kinds.counts) or table.kind(j) != "text")
    ]
    lacks = "the model has no column names" if table.has_header else f"{table.source} has no header"
    if len(numeric) != len(names):
        raise ValueError(
            f"Cannot match {len(numeric)} columns to the {len(names)} needed, since {lacks}. Give the "
            f"table a header that names {listed(names)}."
        )
    console.note(f"Since {lacks}, the columns are taken in order as {listed(names)}.")
    return numeric


def position(name: str, names: Sequence[str], flag: str) -> int:
    """Return the index in `names` of a name that was given to `flag`."""
    found = matches(name, names) or matches(f"column{name}", names)
    if len(found) != 1:
        raise ValueError(f"{flag} names {name!r}, but the choices are: {listed(names)}.")
    return found[0]
