"""Writing columns of results to standard output or a file."""

import json
import math
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.cli.files import is_standard_output
from gpjax_fit.cli.replacing import is_table_of, writing
from gpjax_fit.tables import write_csv


def write_columns(
    names: Sequence[str], columns: Sequence[np.ndarray], path: str | None, in_json: bool
) -> None:
    """Write CSV, or a JSON object of columns, to the file or else to standard output."""
    if path is not None and is_standard_output(path):
        path = None
    with (
        nullcontext(sys.stdout.buffer) if path is None else writing(path, is_table_of(names, in_json)) as file
    ):
        if in_json:
            file.write(f"{as_json(dict(zip(names, columns, strict=True)))}\n".encode())
        else:
            write_csv(file, names, columns)
    if path is not None:
        console.tell(f"Wrote {path}.")


def as_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    """Convert to built-in types, with None for the infinities and NaN that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
