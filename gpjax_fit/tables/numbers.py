"""What one cell says: a number, a missing value or a word."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

_MISSING = re.compile(
    r"|-+|[–—?.]|n/?a|n\.a\.|<na>|[+-]?nanq?(\(\w*\))?|-?1\.#(ind|qnan)0*|null|none|missing"
    r"|#(n/a|nv|div/0!|value!|num!|ref!|name\?|null!)",
    re.IGNORECASE,
)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
# Fortran writes D or Q for E, and leaves the letter out of a three-digit exponent: 0.1234-100.
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)"
    r"(?:[edq](?P<exponent>[+-]?[0-9]{1,4})|(?<=[0-9]{4})(?P<bare>[+-][1-3][0-9]{2}))?(?P<percent> ?%)?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[0-9]*([.,]?)[0-9]*")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")
_SIGNS = str.maketrans("−–’", "--'")
# Beyond any number that a program prints; it spares the patterns from long prose.
_LONGEST = 400


class Number(NamedTuple):
    """A cell's value, and the marks it shows. `1,234` shows neither for sure, and has a `doubt` instead."""

    value: float
    decimal: str = ""
    grouping: str = ""
    doubt: str = ""  # the mark that `value` takes as decimal; the value is 1000 times more if it groups


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def parse(cell: str) -> Number | None:
    """The number in a cell, or None if it holds none."""
    if len(cell) > _LONGEST:
        return None
    if not cell.isascii():
        # Full-width digits and no-break spaces are folded, but 10² must not become 102.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        )
        cell = cell.translate(_SIGNS)
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return Number(float(cell)) if cell.isascii() and _INFINITE.fullmatch(cell) else None
    digits = match["digits"]
    plain, grouped = _PLAIN.fullmatch(digits), _GROUPED.fullmatch(digits)
    if plain:
        decimal, grouping = plain[1], ""
    elif grouped:
        decimal, grouping = grouped[2] or "", grouped[1]
        digits = digits.replace(grouping, "")
    else:
        return None
    if match["bare"] and not decimal:
        return None  # 2024-101 is a label
    exponent = match["exponent"] or match["bare"]
    power = int(exponent or 0) - (2 if match["percent"] else 0)
    value = float(f"{match['sign']}{digits.replace(',', '.')}e{power}")
    if plain and grouped and not exponent and not match["percent"]:
        return Number(value, doubt=decimal)
    return Number(value, decimal, grouping)


def is_number(cell: str) -> bool:
    return parse(cell) is not None


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


@dataclass(frozen=True)
class Marks:
    """The decimal and thousands marks that a set of cells shows beyond doubt."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, numbers: Iterable[Number | None]) -> "Marks":
        shown = {(number.decimal, number.grouping) for number in numbers if number}
        return cls(frozenset(pair[0] for pair in shown) - {""}, frozenset(pair[1] for pair in shown) - {""})


def groups_thousands(mark: str, column: Marks, table: Marks, separator: str) -> bool | None:
    """Whether the mark in a cell like 1,234 or 1.234 groups thousands; None if nothing settles it."""
    for marks in (column, table):
        if mark in marks.grouping and mark not in marks.decimal:
            return True
        if marks.decimal == {mark}:
            return False
    if not table.decimal and (mark == "." or separator == ";"):
        return False
    if mark == separator == "," and table.decimal == {"."}:
        return True  # "1,234" in quotes, as a spreadsheet in English writes it
    return None
