"""Overwriting a file safely: it is backed up first, unless it is earlier output of the same kind."""

import csv
import filecmp
import io
import itertools
import json
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

from gpjax_fit.cli import console, interrupts
from gpjax_fit.io.atomic import replacing
from gpjax_fit.tables.names import tidy

Kind = Callable[[BinaryIO], bool]  # whether an existing file holds one kind of output and nothing else

_MARK_WITHIN = 4096  # bytes from either end of a file


@contextmanager
def writing(path: str, own_kind: Kind) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once the block ends without an error."""
    with interrupts.unwinding(), replacing(path) as file:
        yield file
        keep_copy(path, own_kind)


def save_model(save: Callable[[str], None], path: str) -> None:
    with interrupts.unwinding():
        keep_copy(path, is_model)
        save(path)


def keep_copy(path: str, own_kind: Kind) -> None:
    if not os.path.isfile(path) or not os.path.getsize(path):
        return
    with open(path, "rb") as file:
        try:
            if own_kind(file):
                return
        except (ValueError, LookupError, csv.Error, zipfile.BadZipFile, RuntimeError):
            pass  # it does not even read as that kind
    copy = copy_aside(path)
    console.note(f"{path} held something other than this command's output, so a copy is kept as {copy}.")


def copy_aside(path: str) -> str:
    """Copy a file to NAME.bak, or to the first such name that is free or holds the same. Return that name."""
    for copy in (f"{path}.bak{count if count > 1 else ''}" for count in itertools.count(1)):
        if not os.path.lexists(copy):
            with open(path, "rb") as old, replacing(copy) as new:
                os.chmod(new.name, os.stat(path).st_mode & 0o777)  # the copy keeps the original's permissions
                shutil.copyfileobj(old, new)
            break
        if not os.path.islink(copy) and os.path.isfile(copy) and filecmp.cmp(path, copy, shallow=False):
            break
    return copy


def is_model(file: BinaryIO) -> bool:
    with zipfile.ZipFile(file) as archive, archive.open("metadata.npy") as metadata:
        return b'"format": "gpjax-fit"' in metadata.read(_MARK_WITHIN)


def is_table_of(names: Sequence[str], as_json: bool) -> Kind:
    """Return a test of whether a file has exactly these columns, with nothing that a person has added."""

    def is_json(file: BinaryIO) -> bool:
        found = json.load(file)
        return isinstance(found, dict) and list(found) == list(names)

    def is_csv(file: BinaryIO) -> bool:
        with io.TextIOWrapper(file, "utf-8", newline="") as text:
            rows = csv.reader(text)
            if [*map(tidy, next(rows, []))] != [*map(tidy, names)]:
                return False
            kinds = {tuple(map(_is_number, row)) for row in rows}
        return len(kinds) <= 1 and all(len(kind) == len(names) for kind in kinds)

    return is_json if as_json else is_csv


def is_marked(mark: bytes) -> Kind:
    """Return a test of whether a file has `mark` near either end, as our reports and pictures do."""

    def test(file: BinaryIO) -> bool:
        start = file.read(_MARK_WITHIN)
        file.seek(max(os.fstat(file.fileno()).st_size - 16 * _MARK_WITHIN, 0))
        return mark in start or mark in file.read()

    return test


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return cell == "NA"
    return True
