"""Parsing one cell as a number, perhaps with a unit, or as a missing value or a word."""

import re
import unicodedata
from typing import Literal, NamedTuple

from .words import FAILURE, PENDING, STATISTIC, UNIT

_MISSING = re.compile(
    r"|-+|[–—?.]|n/?a|n\.a\.|<na>|[+-]?nanq?(\(\w*\))?|-?1\.#(ind|qnan)\d*|null|none|missing"
    r"|#(n/a|nv|div/\d!|value!|wert!|num!|zahl!|ref!|name\?|null!)",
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
_LAKHS = re.compile(r"[1-9][0-9]?(,)(?:[0-9]{2},)+[0-9]{3}(?:(\.)[0-9]*)?")  # India's 1,23,456
_COMMON = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-][0-9]{2})?")
_QUANTITY = re.compile(
    r"(?P<number>[+−-]?[.,]?\d(?:[\d.,]*\d)?(?:[eE][+-]?\d+)?)(?P<gap>\s?)"
    r"(?P<unit>\[[^\[\]]{1,20}\]|(?:[^\W\d_]|[°$€£¥‰\"″])[\w°/^·*.%()-]{0,19}"
    r"(?: [^\W\d_][\w/^()-]{0,5}){0,2})"
)
_PRICE = re.compile(r"(?P<sign>-?)(?P<unit>[$€£¥])\s?(?P<number>.+)")
_SIGNS = str.maketrans("−–’", "--'")
# Beyond any number that a program prints; it spares the patterns from long prose.
_LONGEST = 400


class Number(NamedTuple):
    """A cell's value, and the marks it shows. `1,234` shows neither for sure, and has a `doubt` instead."""

    value: float
    decimal: str = ""
    grouping: str = ""
    doubt: str = ""  # the mark that `value` takes as decimal; the value is 1000 times more if it groups
    unit: str = ""  # % is the only one that changes `value`


class Form(NamedTuple):
    """How a cell is written, whatever its digits are."""

    kind: Literal["number", "missing", "failure", "pending", "statistic", "word"]
    decimal: str = ""
    grouping: str = ""
    doubt: str = ""
    unit: str = ""
    ordinary: bool = False  # Python reads it, once its marks are Python's

    @property
    def is_word(self) -> bool:
        return self.kind in ("word", "statistic")

    @property
    def has_strange_unit(self) -> bool:
        """Whether what follows the number may be no unit at all, as in "2 coarse"."""
        return self.unit not in ("", "%") and not UNIT.fullmatch(self.unit.strip("[]"))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def parse(cell: str) -> Number | None:
    """Return the number in a cell, or None if it holds none."""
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
    plain, grouped = _PLAIN.fullmatch(digits), _GROUPED.fullmatch(digits) or _LAKHS.fullmatch(digits)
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
    return Number(value, decimal, grouping, unit="%" if match["percent"] else "")


def quantity(cell: str) -> Number | None:
    """Return the number in a cell, with any unit: 4.0 mm, $12. Labels such as 2D, 3rd or 316L give None."""
    if (number := parse(cell)) or len(cell) > _LONGEST:
        return number
    if match := _PRICE.fullmatch(cell):
        number = parse(match["sign"] + match["number"])
    elif match := _QUANTITY.fullmatch(cell):
        unit, whole = match["unit"], match["number"].isdigit()
        known = UNIT.fullmatch(unit.strip("[]")) and (match["gap"] or unit not in "ABFHLST" or not whole)
        number = parse(match["number"]) if known or match["gap"] or (not whole and unit not in "ij") else None
    return number._replace(unit=match["unit"]) if match and number else None


def form(cell: str) -> Form:
    if number := quantity(cell):
        try:
            ordinary = cell.isascii() and float(as_python(cell, number.grouping)) == number.value
        except ValueError:
            ordinary = False
        return Form("number", *number[1:], ordinary)
    if is_missing(cell):
        return Form("missing")
    if len(cell) > _LONGEST:
        return Form("word")
    if FAILURE.fullmatch(cell):
        return Form("failure")
    return Form(
        "pending" if PENDING.fullmatch(cell) else "statistic" if STATISTIC.fullmatch(cell) else "word"
    )


def as_python(cell: str, grouping: str) -> str:
    return (cell.replace(grouping, "") if grouping else cell).replace(",", ".")


def is_number(cell: str) -> bool:
    return _COMMON.fullmatch(cell) is not None or parse(cell) is not None


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)
