"""Reading the table at a path. The contents decide the format, not the file's name."""

import io
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from . import limits
from .choices import Choices
from .decoding import Lines
from .layout import arrange
from .parquet import read_parquet
from .splitting import split
from .table import Table
from .xlsx import read_workbook

_CHUNK = 2**20


def read_table(path: str | os.PathLike[str], choices: Choices | None = None) -> Table:
    """Read a text table, a workbook or Parquet; `-` is standard input. A faulty one raises ValueError."""
    source = os.fspath(path)
    if source == "-":
        return _read(sys.stdin.buffer, "standard input", choices or Choices())
    limits.check_bytes(os.path.getsize(path), source)
    with open(path, "rb") as file:
        return _read(file, source, choices or Choices())


def _read(file: BinaryIO, source: str, choices: Choices) -> Table:
    chunks = _chunks(file, source)
    start = next(chunks, b"")
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(b"".join([start, *chunks]), source, choices)
    if choices.sheet is not None:
        raise ValueError(f"{source} is not an .xlsx workbook, so it has no sheets. Leave out --sheet.")
    if start.startswith(b"PAR1") and b"\x00" in start[:200]:  # a text table may have a column called PAR1
        return read_parquet(
            file if file.seekable() else io.BytesIO(b"".join([start, *chunks])), source, choices
        )

    lines = Lines(start, chunks, source)
    rows, separator = split(lines, source)
    table = arrange(rows, source, choices, separator)
    # Digits are the same in every code page, so the assumption can affect only words.
    words = (text for column in table.columns if column.kind == "text" for text in column.texts)
    if lines.code_page and not all(map(str.isascii, [*table.names, *words])):
        note = f"{source} is not UTF-8, so it was read as {lines.code_page}."
        return replace(table, notes=(f"{note} If names look wrong, save it as UTF-8.", *table.notes))
    return table


def _chunks(file: BinaryIO, source: str) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        limits.check_bytes(size, source)  # a pipe has no size to check beforehand
        yield chunk
