"""Opening the files that a command reads, and checking the one it will write."""

import os
import stat
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress

from gpjax_fit.cli import console
from gpjax_fit.tables import Choices, Table, read_table


def open_table(path: str, args: Namespace, wanted: Sequence[str]) -> Table:
    """Read a table as the flags say. `wanted` has names that will be looked for in it."""
    decimal = {"point": ".", "comma": ",", None: ""}[args.decimal]
    skip, keep = tuple(args.skip or ()), tuple(args.keep or ())
    table = read_table(path, Choices(args.sheet, decimal, args.header, skip, keep, tuple(wanted)))
    for note in table.notes:
        console.note(note)
    return table


def check_destination(flag: str, path: str | None, *sources: str | None) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is one of the `sources`."""
    if path is None:
        return
    if path in ("", "-") or path.endswith(("/", os.sep)) or os.path.isdir(path):
        raise ValueError(f"{flag} needs the name of a file, not {path!r}.")
    for source in sources:
        if source is not None and same_file(path, source):
            raise ValueError(
                f"{flag} {path} would overwrite a file that this command reads. Choose another name."
            )
    if os.path.exists(path) and not os.path.isfile(path):
        return  # a pipe or a device
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise ValueError(f"Cannot write {path}: its folder does not exist. Create the folder first.")
    if not os.access(folder, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
        raise ValueError(f"Cannot write {path}: it or its folder is read-only. Choose another place.")


def check_results_path(path: str | None, *sources: str | None) -> None:
    check_destination("--output", None if path == "-" else path, *sources)
    if path is not None and path.lower().endswith((".xlsx", ".xls")):
        raise ValueError(
            f"Results are written as CSV, which spreadsheets open too. End {path} in .csv instead."
        )


def is_standard_output(path: str) -> bool:
    """Return whether `path` is `-` or names standard output, as /dev/stdout does."""
    with suppress(OSError):
        return path == "-" or os.path.samestat(os.fstat(sys.stdout.fileno()), os.stat(path))
    return False


def same_file(path: str, source: str) -> bool:
    """Return whether two paths are one file, even through a link or redirected standard input."""
    with suppress(OSError):
        read = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return stat.S_ISREG(read.st_mode) and os.path.samestat(read, os.stat(path))
    return False
