"""Writing numbers and labels as CSV."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from .names import guard

_ROWS_AT_ONCE = 4096
# Any of these could pass for a separator or a comment mark, in a spreadsheet or in our own reader.
_QUOTED = frozenset(',;|" #%!/')


def write_csv(file: BinaryIO, names: Sequence[str], columns: Sequence[np.ndarray]) -> None:
    """Write UTF-8 CSV whose numbers read back exactly, with NA for NaN, and whose text stays text."""
    file.write(f"{','.join(map(_text, names))}\n".encode())
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns]
        file.write("".join(f"{','.join(row)}\n" for row in zip(*cells, strict=True)).encode())


def _cells(column: np.ndarray) -> list[str]:
    if column.dtype.kind in "fiu":
        return " ".join(map(repr, column.tolist())).replace("nan", "NA").split()
    return [_text(cell) if isinstance(cell, str) else str(cell) for cell in column.tolist()]


def _text(text: str) -> str:
    text = guard(text)
    return text if _QUOTED.isdisjoint(text) else '"' + text.replace('"', '""') + '"'
