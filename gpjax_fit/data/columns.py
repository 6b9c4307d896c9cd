"""What kind each input is, and so how the user's rows become numbers and come back.

In numbers, a categorical input holds its level's position, or code. All else is as the user gave it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.checks import Names
from gpjax_fit.data.declared import MAX_LEVELS, Categorical, Input, Integer, Label, label
from gpjax_fit.frames import Frame, framed
from gpjax_fit.wording import listed

WHOLE = 1e-9  # relative: a number this near a whole one is that one, after some arithmetic


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _levels_in(name: str, frame: Frame, k: int) -> tuple[Label, ...] | None:
    """Return the levels of a frame's column k, if it is categorical or holds text."""
    cells = frame.cells(name, k)
    if declared := frame.categories(k):
        return Categorical(declared).levels
    texts = sorted({str(cell) for cell in cells if isinstance(cell, str)})
    # A few texts among numbers are typing mistakes, and reading the column as numbers will report them.
    numeric = sum(_is_number(cell) if isinstance(cell, str) else label(cell) is not None for cell in cells)
    if not texts or 2 * numeric > len(cells):
        return None
    if len(texts) > MAX_LEVELS or len(texts) == len(cells) > 2:
        raise ValueError(
            f"{name} holds text in column {frame.columns[k]!r}, with {len(texts):,} different values in "
            f"{len(cells):,} rows: too many for the levels of a categorical input. Leave that column out, or "
            "merge some."
        )
    return tuple(texts)


@dataclass(frozen=True)
class Columns:
    """For each input: whether it is on a log scale, whether it is whole, and its levels if it has any."""

    names: Names
    log: tuple[bool, ...]
    integer: tuple[bool, ...]
    levels: tuple[tuple[Label, ...] | None, ...]

    @classmethod
    def real(cls, d: int, names: Names = None) -> "Columns":
        return cls(names, (False,) * d, (False,) * d, (None,) * d)

    @classmethod
    def declared(cls, inputs: dict[str, Input]) -> "Columns":
        kinds = inputs.values()
        return cls(
            tuple(inputs),
            tuple(getattr(kind, "log", False) for kind in kinds),
            tuple(isinstance(kind, Integer) for kind in kinds),
            tuple(getattr(kind, "levels", None) for kind in kinds),
        )

    @classmethod
    def of_frame(cls, name: str, X: Any) -> "Columns | None":
        """Return a frame's columns if any is text or categorical, and otherwise None."""
        if not isinstance(X := framed(X), Frame) or X.is_numeric:
            return None
        names = checks.distinct(name, checks.column_names(X))
        levels = tuple(_levels_in(name, X, k) for k in range(X.shape[1]))
        return cls(names, (False,) * len(levels), (False,) * len(levels), levels) if any(levels) else None

    @property
    def d(self) -> int:
        return len(self.log)

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """Each input's number of levels, or 0."""
        return tuple(len(levels or ()) for levels in self.levels)

    @cached_property
    def plain(self) -> bool:
        return not any(self.log + self.integer + self.counts)

    def subset(self, places: Sequence[int]) -> "Columns":
        """Return the columns of these inputs alone. They are named, as x1, x2 and so on if need be."""
        parts: Any = checks.input_labels(self.names, self.d), self.log, self.integer, self.levels
        return Columns(*(tuple(part[k] for k in places) for part in parts))

    def _place(self, name: str, k: int, bad: np.ndarray, cells: np.ndarray) -> str:
        column = repr(self.names[k]) if self.names else f"{k} (counting from 0)"
        first = cells[bad][:1].tolist()[0]
        return f"{name} holds {first!r:.40} in column {column}, {checks.rows(bad)},"

    def _codes(self, name: str, k: int, cells: np.ndarray) -> np.ndarray:
        codes: dict[Any, float] = {level: code for code, level in enumerate(self.levels[k] or ())}
        found = np.array([codes.get(label(cell), np.nan) for cell in cells.tolist()], float)
        if (unknown := np.isnan(found)).any():
            raise ValueError(
                f"{self._place(name, k, unknown, cells)} which is not one of its levels: "
                f"{listed(map(repr, codes), 20)}. Correct it, or list it in that input's "
                "gf.Categorical."
            )
        return found

    def _coded(self, name: str, value: Any) -> Any:
        value = framed(checks.unmasked(value))
        if self.d > 1 or isinstance(value, Frame):
            value = checks.by_name(name, value, self.names)
        cells = value.to_objects(name) if isinstance(value, Frame) else np.array(value, object)
        if cells.ndim < 2 and (self.d == 1 or cells.size in (0, self.d)):
            cells = cells.reshape(-1, self.d)
        if cells.ndim != 2 or cells.shape[1] != self.d:
            return np.zeros(cells.shape)  # the caller reports the wrong shape
        coded = np.empty(cells.shape)
        for k, count in enumerate(self.counts):
            heading = f"{name}, in column {self.names[k] if self.names else k!r},"
            coded[:, k] = self._codes(name, k, cells[:, k]) if count else checks.numbers(heading, cells[:, k])
        return coded

    def read(self, name: str, value: Any) -> np.ndarray:
        """Convert the user's rows to checked numbers, (N, d)."""
        X = checks.points(name, self._coded(name, value) if any(self.counts) else value, self.d, self.names)
        if self.plain:
            return X
        for k in np.flatnonzero(self.integer).tolist():
            if (bad := np.abs(X[:, k] - X[:, k].round()) > WHOLE * np.maximum(np.abs(X[:, k]), 1)).any():
                raise ValueError(
                    f"{self._place(name, k, bad, X[:, k])} but that input is an Integer. Round it, or "
                    "declare it Real."
                )
        for k in np.flatnonzero(self.log).tolist():
            if (bad := X[:, k] <= 0).any():
                raise ValueError(
                    f"{self._place(name, k, bad, X[:, k])} but that input is on a log scale, which needs "
                    "values above 0. Correct it, or declare it without log."
                )
        return np.where(self.integer, X.round(), X)

    def rows(self, X: np.ndarray) -> np.ndarray:
        """Convert numbers back to the user's rows: floats, or objects if any level is text."""
        if not any(self.counts):
            return X
        text = any(isinstance(level, str) for levels in self.levels for level in levels or ())
        rows = X.astype(object if text else float)
        for k, levels in enumerate(self.levels):
            if levels:
                rows[:, k] = np.array(levels, object)[X[:, k].astype(int)]
            elif text and self.integer[k]:
                rows[:, k] = X[:, k].astype(int).tolist()
        return rows
