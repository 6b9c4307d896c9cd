"""The one map between the user's inputs and the model's: the unit cube, with levels as their codes."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.declared import Categorical, Input

SMALLEST_SPAN = 0.5  # of [0, 1], that a column must cover to be used as it is
# Runs plainly do not fill [0, 1] if the chance that as many uniform runs span so little is below this.
UNFILLED = 0.02
# As `bounds`, this asks for each input's own range, even where its runs lie in [0, 1]. Tables are read so.
RUN_RANGES = object()


def constant_columns(X: np.ndarray) -> np.ndarray:
    """Return which inputs never vary by more than rounding."""
    return np.ptp(X, axis=0) <= 4 * np.spacing(np.abs(X[0]))


def default_bounds(X: np.ndarray, may_be_unit: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Choose bounds for runs that came without any, and flag those that reach plainly beyond the runs.

    A column gets [0, 1] if it lies in that interval and spans most of it, and otherwise its own range.
    """
    low, high = X.min(axis=0), X.max(axis=0)
    with np.errstate(over="ignore"):
        span = high - low
    if np.isinf(span).any():
        raise ValueError(
            f"X spans more than float64 can hold in column {np.isinf(span).argmax()}. Rescale it."
        )
    unit, constant = (low >= 0) & (high <= 1) & (span > SMALLEST_SPAN), span <= 4 * np.spacing(np.abs(X[0]))
    unit &= may_be_unit
    # A constant input is mapped to the middle of the cube.
    margin = np.where(constant, np.where(low == 0, 1.0, np.abs(low)) / 2, 0.0)
    n, share = len(X), np.minimum(span, 1.0)
    unfilled = share ** (n - 1) * (n - (n - 1) * share) < UNFILLED
    return np.where(unit, [[0.0], [1.0]], [low - margin, high + margin]).T, constant | (unit & unfilled)


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs' columns and bounds, which define the map to the unit cube.

    `bounds` is (d, 2), and a categorical input's are its first and last code. `guessed` marks the bounds that
    the user did not give and that reach plainly beyond the runs.
    """

    columns: Columns
    bounds: np.ndarray
    guessed: np.ndarray

    @classmethod
    def declared(cls, inputs: dict[str, Input]) -> "Inputs":
        bounds = [
            (0, 1) if isinstance(kind, Categorical) else (kind.low, kind.high) for kind in inputs.values()
        ]
        return cls.within(Columns.declared(inputs), np.array(bounds, float))

    @classmethod
    def within(cls, columns: Columns, bounds: np.ndarray, guessed: np.ndarray | None = None) -> "Inputs":
        guessed = np.zeros(columns.d, bool) if guessed is None else guessed
        if any(columns.counts):
            counts = np.array(columns.counts)
            codes = np.column_stack([np.zeros(columns.d), np.maximum(counts - 1, 1)])
            bounds, guessed = np.where(counts[:, None] > 0, codes, bounds), guessed & (counts == 0)
        return cls(columns, checks.frozen(bounds), guessed)

    @classmethod
    def around(cls, columns: Columns, X: np.ndarray, may_be_unit: bool = True) -> "Inputs":
        """Make the map for runs that came without bounds, from their `default_bounds`."""
        return cls.within(columns, *default_bounds(X, may_be_unit))

    def _on_scale(self, X: Any, xp: ModuleType = np) -> Any:
        if not any(self.columns.log):
            return X
        log = np.array(self.columns.log)
        return xp.where(log, xp.log10(xp.where(log, X, 1.0)), X)

    @cached_property
    def scaled_bounds(self) -> np.ndarray:
        """(d, 2): what maps to 0 and to 1, as log10 for an input on a log scale. Codes map to themselves."""
        return np.where(
            np.array(self.columns.counts)[:, None] > 0, [0.0, 1.0], self._on_scale(self.bounds.T).T
        )

    @cached_property
    def _low_and_width(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.scaled_bounds.T
        return low.copy(), high - low

    def to_unit(self, X: Any, xp: ModuleType = np) -> Any:
        low, width = self._low_and_width
        return (self._on_scale(X, xp) - low) / width

    def from_unit(self, U: np.ndarray) -> np.ndarray:
        """Map points of the unit cube back to the inputs, rounding integers and codes."""
        (low, high), columns = self.scaled_bounds.T, self.columns
        X = low + U * (high - low)
        if columns.plain:
            return X
        X = np.where(columns.log, 10 ** np.where(columns.log, X, 0.0), X)
        return np.where(np.logical_or(columns.integer, columns.counts), X.round(), X)

    def slope(self, X: np.ndarray) -> np.ndarray:
        """Return the derivative of `to_unit` in each input. A categorical one has none, and gets 0."""
        rate = np.equal(self.columns.counts, 0) / np.ptp(self.scaled_bounds, axis=1)
        return rate / np.where(self.columns.log, np.log(10) * X, 1.0)
