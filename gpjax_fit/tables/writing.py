"""Writing numbers as CSV."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from .names import guard

_ROWS_AT_ONCE = 4096
# Any of these could pass for a separator or a comment mark, in a spreadsheet or in our own reader.
_QUOTED = frozenset(',;|" #%!/')


def write_csv(file: BinaryIO, names: Sequence[str], values: np.ndarray) -> None:
    """Write UTF-8 CSV whose numbers read back exactly, with NA for NaN."""
    file.write(f"{','.join(map(_header_cell, names))}\n".encode())
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = values[start : start + _ROWS_AT_ONCE].tolist()
        file.write("".join(f"{','.join(map(repr, row))}\n" for row in rows).replace("nan", "NA").encode())


def _header_cell(name: str) -> str:
    name = guard(name)
    return name if _QUOTED.isdisjoint(name) else '"' + name.replace('"', '""') + '"'
