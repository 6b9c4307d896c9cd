"""Deciding from a whole column what the mark in a number such as 1.234 means, and what its unit is."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .column import Column

MARK_NAMES = {".": "point", ",": "comma"}
# In a column of 852 and 1.027, the whole numbers are this many times the others at least, if those are
# read as fractions. A column of 2 and 1.125 is nowhere near.
_LEAP = 10


class Fault(Exception):
    """A cell that cannot be read. Its arguments are the row, and what to say after quoting the cell."""


@dataclass(frozen=True)
class Marks:
    """The decimal and thousands marks that some columns show beyond doubt."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, columns: Iterable[Column]) -> "Marks":
        forms = {one for column in columns for one in column.counts}
        return cls(frozenset(f.decimal for f in forms) - {""}, frozenset(f.grouping for f in forms) - {""})


def with_marks(column: Column, table: Marks, separator: str, decimal: str) -> tuple[np.ndarray, list[str]]:
    """Return the column's values, and remarks on how they were read.

    `decimal` is from --decimal, if given.
    """
    values, remarks = column.values, []
    if decimal and (against := column.where(lambda one: one.decimal not in ("", decimal))).any():
        raise Fault(against.argmax(), f"goes against --decimal {MARK_NAMES[decimal]}. Correct one of them.")
    for mark in sorted({one.doubt for one in column.counts} - {""}):
        rows = column.where(lambda one, mark=mark: one.doubt == mark)  # type: ignore[misc]
        grouped = mark != decimal if decimal else _groups_thousands(mark, column, rows, table, separator)
        row = int(rows.argmax())
        if grouped is None:
            other = MARK_NAMES[",."[mark == ","]]
            raise Fault(
                row,
                f"could mean {values[row]:g} or {values[row] * 1000:g}. Give --decimal {MARK_NAMES[mark]} "
                f"for the first, or --decimal {other} for the second.",
            )
        if grouped:
            values = np.where(rows, np.round(values * 1000), values)
        if not decimal and (grouped or (mark not in table.decimal and (separator == ";" or mark == ","))):
            role = "a thousands mark" if grouped else "a decimal mark"
            remarks.append(f"read the {MARK_NAMES[mark]} as {role} in {{}} (--decimal overrules this)")
    if not remarks and not decimal:
        if column.count(lambda one: one.grouping):
            remarks.append("read numbers with thousands marks in {}")
        elif column.count(lambda one: "," in (one.decimal, one.doubt)):
            remarks.append("read the comma as a decimal mark in {}")
    return values, remarks


def _groups_thousands(
    mark: str, column: Column, rows: np.ndarray, table: Marks, separator: str
) -> bool | None:
    """Whether the mark in the `rows`, which are like 1,234 or 1.234, groups thousands; None if in doubt."""
    own = Marks.of([column])
    if mark in own.grouping and mark not in own.decimal:
        return True
    if own.decimal == {mark}:
        return False
    if mark in table.grouping and mark not in table.decimal:
        return True
    whole = np.abs(column.values[column.where(lambda one: one.kind == "number" and not any(one[1:4]))])
    whole = whole[whole > 0]
    leaps = len(whole) > 0 and whole.max() < 1000
    leaps = leaps and np.median(whole) > _LEAP * np.median(np.abs(column.values[rows]))
    if table.decimal == {mark}:
        # Between commas, a point that other cells use as decimal has no other reading.
        return None if leaps and (mark, separator) != (".", ",") and rows.sum() > 1 else False
    if not table.decimal and (mark == "." or separator == ";"):
        return None if leaps else False
    if table.decimal and mark not in table.decimal and (leaps or mark == separator):
        return True  # 1.027 beside 852 and 4,5; or "1,234" in quotes, as a spreadsheet in English writes it
    return None


def check_units(column: Column, values: np.ndarray) -> list[str]:
    """Refuse a column whose cells differ in their unit, or return a remark on the one that they share."""
    if not column.count(lambda one: one.unit):
        return []
    numbers = column.where(lambda one: one.kind == "number")
    bare = numbers & column.where(lambda one: not one.unit)
    excused = bare & (values == 0)
    percent = column.where(lambda one: one.unit == "%")
    if percent.any():
        # 0.092 among 4% and 11% is a fraction, since it fits among them as that and not as 0.092%.
        low, high = np.abs(values[percent]).min() / 2, np.abs(values[percent]).max() * 2
        size = np.abs(values)
        excused |= bare & (size >= low) & (size <= high) & (size / 100 < max(low, high / 200))
        others = np.abs(values[bare & ~excused])
        if len(others) >= percent.sum():  # the other way round: a stray 12% among fractions
            excused |= percent & (size >= others.min() / 2) & (size <= others.max() * 2) & (others.max() <= 1)
    units: Counter[str] = Counter()
    for code, count in enumerate(np.bincount(column.codes[numbers & ~excused])):
        units[column.forms[code].unit] += count
    usual = column.where(lambda one: one.kind == "number" and one.unit == units.most_common(1)[0][0])
    if (odd := numbers & ~excused & ~usual).any():
        raise Fault(
            odd.argmax(),
            f"is not in the unit of the other cells, such as {column.cell(int(usual.argmax()))!r}. Write the "
            "whole column in one unit.",
        )
    return [
        "read percentages as fractions in {}"
        if percent.any()
        else "read the numbers without their unit in {}"
    ]
