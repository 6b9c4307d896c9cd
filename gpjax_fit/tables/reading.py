"""From a path to a table. The contents decide the format, not the file's name."""

import os
import sys
from dataclasses import replace

from . import limits
from .decoding import decode
from .layout import arrange
from .splitting import split
from .table import Table
from .xlsx import read_workbook


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a text table or an .xlsx workbook; `-` is standard input. A faulty one raises ValueError."""
    source = os.fspath(path)
    if source == "-":
        source, data = "standard input", sys.stdin.buffer.read(limits.MAX_BYTES + 1)
    else:
        limits.check_bytes(os.path.getsize(path), source)
        with open(path, "rb") as file:
            data = file.read(limits.MAX_BYTES + 1)  # a pipe has no size to check beforehand
    limits.check_bytes(len(data), source)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, source)

    lines, code_page = decode(data, source)
    if not any(map(str.strip, lines)):
        raise ValueError(f"{source} is empty. Check that the runs were written to it.")
    rows, separator = split(lines, source)
    table = arrange(rows, source, separator)
    # Digits are the same in every code page, so the assumption can affect only names.
    if code_page and not all(map(str.isascii, table.names)):
        note = f"{source} is not UTF-8, so it was read as {code_page}. If names look wrong, save it as UTF-8."
        return replace(table, notes=(note, *table.notes))
    return table
