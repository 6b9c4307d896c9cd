"""One column's cells, held in about the room that they take in the file.

A million cells have only a few dozen shapes once their digits are made alike, so each shape is examined once
and every cell keeps just the code of its form.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np

from .numbers import Form, as_python, form, quantity

# A leading zero is kept, since 0.125 cannot be a number with a thousands mark and 1.125 can.
_LEADING_ZEROS = [(f"{before}0", f"{before}\x01") for before in "\n-+−$€£"]
_ALIKE = str.maketrans("\x010123456789", "01111111111")
_MOST_SHAPES = 100_000  # remembered at once; labels such as hashes have a shape each
_MISSING_FORM = Form("missing")


class Forms(dict[str, int]):
    """The forms met in a table, and for each shape the position of its form among them."""

    def __init__(self) -> None:
        self.known = [_MISSING_FORM]
        self._codes = {_MISSING_FORM: 0}

    def __missing__(self, shape: str) -> int:
        if len(self) > _MOST_SHAPES:
            self.clear()
        found = form(shape)
        if found not in self._codes:
            self._codes[found] = len(self.known)
            self.known.append(found)
        self[shape] = self._codes[found]
        return self[shape]

    def packed(self, cells: Sequence[str]) -> "Block":
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
        shapes = f"\n{text}"
        for zero, kept in _LEADING_ZEROS:
            if zero[0] in shapes:  # one character is found far sooner than two
                shapes = shapes.replace(zero, kept)
        codes = np.fromiter(map(self.__getitem__, shapes[1:].translate(_ALIKE).split("\n")), np.uint32)
        return text, codes.astype(np.min_scalar_type(len(self.known)))


Block = tuple[str, np.ndarray]  # some cells, one to a line, and their forms' codes


@dataclass(frozen=True)
class Column:
    texts: tuple[str, ...]  # blocks of cells, one to a line
    codes: np.ndarray  # each cell's position in `forms`
    forms: Sequence[Form]
    stored: np.ndarray | None = None  # in place of `texts`, from a file that holds numbers as numbers

    @classmethod
    def of(cls, blocks: Sequence[Block], forms: Forms) -> "Column":
        return cls(tuple(text for text, _ in blocks), np.concatenate([c for _, c in blocks]), forms.known)

    @classmethod
    def of_numbers(cls, values: np.ndarray) -> "Column":
        return cls((), (~np.isnan(values)).astype(np.uint8), [_MISSING_FORM, Form("number")], values)

    @cached_property
    def counts(self) -> dict[Form, int]:
        return {self.forms[code]: int(n) for code, n in enumerate(np.bincount(self.codes)) if n}

    def count(self, test: Callable[[Form], object]) -> int:
        return sum(n for one, n in self.counts.items() if test(one))

    def where(self, test: Callable[[Form], object]) -> np.ndarray:
        """Flag which cells have a form that passes the test."""
        return np.array([bool(test(one)) for one in self.forms])[self.codes]

    @cached_property
    def kind(self) -> Literal["numbers", "text", "empty"]:
        """What the column holds. It is text if words outnumber numbers; otherwise a word is a mistake."""
        numbers = self.count(lambda one: one.kind == "number")
        if numbers:
            words = self.count(lambda one: one.is_word)
            if len({one.unit for one in self.counts if one.kind == "number"}) > 1:
                strange = self.count(lambda one: one.has_strange_unit)
                numbers, words = numbers - strange, words + strange
            return "numbers" if numbers >= words else "text"
        return "text" if self.count(lambda one: one.kind != "missing") else "empty"

    def cells(self) -> list[str]:
        if self.stored is not None:
            return list(map(_written, self.stored.tolist()))
        return [cell for text in self.texts for cell in text.split("\n")]

    def cell(self, row: int) -> str:
        if self.stored is not None:
            return _written(self.stored[row].item())
        text, rows = next((text, rows) for text, rows in self._blocks() if row < rows.stop)
        return text.split("\n")[row - rows.start]

    @cached_property
    def values(self) -> np.ndarray:
        """Each cell's number, with a doubtful mark taken as decimal, and NaN where it holds none."""
        if self.stored is not None:
            return self.stored
        readers = [_reader(one) for one in self.forms]
        values = np.empty(len(self.codes))
        for text, rows in self._blocks():
            codes = self.codes[rows]
            forms = [self.forms[code] for code in np.flatnonzero(np.bincount(codes)).tolist()]
            if all(one.ordinary and not one.grouping for one in forms):
                line = as_python(text, "").replace("\n", ",")
                values[rows] = np.loadtxt([line], delimiter=",", comments=None)
            else:
                cells = zip(codes.tolist(), text.split("\n"), strict=True)
                values[rows] = [readers[code](cell) for code, cell in cells]
        return values

    def take(self, kept: np.ndarray) -> "Column":
        """Return the column with only the rows marked."""
        texts = tuple(
            text if kept[rows].all() else "\n".join(compress(text.split("\n"), kept[rows]))
            for text, rows in self._blocks()
            if kept[rows].any()
        )
        return Column(texts, self.codes[kept], self.forms, None if self.stored is None else self.stored[kept])

    def without_values(self, rows: np.ndarray) -> "Column":
        """Return the column with the rows marked counting as missing."""
        stored = None if self.stored is None else np.where(rows, np.nan, self.stored)
        return replace(self, codes=np.where(rows, 0, self.codes), stored=stored)

    def _blocks(self) -> Iterator[tuple[str, slice]]:
        return zip(self.texts, self._spans, strict=True)

    @cached_property
    def _spans(self) -> list[slice]:
        ends = np.cumsum([text.count("\n") + 1 for text in self.texts], dtype=int).tolist()
        return list(map(slice, [0, *ends], ends))


def _reader(one: Form) -> Callable[[str], float]:
    if one.kind != "number":
        return lambda _: math.nan
    if not one.ordinary:
        # If a cell is not the number that its shape promised, it is read as infinity, which is then refused.
        return lambda cell: number.value if (number := quantity(cell)) else math.inf
    return lambda cell: float(as_python(cell, one.grouping))


def _written(value: float) -> str:
    return "" if math.isnan(value) else repr(value).removesuffix(".0")
