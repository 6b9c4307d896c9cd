"""The map between a field's cells and the standardised values that are modelled."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

BLOCK_NUMBERS = 2**18  # Cells are worked on in blocks of about this many numbers, which bounds the memory.
# A field with zeros is raised by this share of its largest value before its logarithm is taken.
ZERO_OFFSET = 1e-4
# Far from the runs a logarithm is held to these limits, so that its exponential and that squared are finite.
LARGEST_LOG, LARGEST_LOG_VARIANCE = 300.0, 25.0

Cells = slice | np.ndarray


def blocks(rows: int, cells: int, fewest: int = 16) -> Iterator[slice]:
    """Split the cells into blocks that are small when they have this many rows."""
    step = max(BLOCK_NUMBERS // max(rows, 1), fewest)
    return (slice(first, first + step) for first in range(0, cells, step))


def varying(Y: np.ndarray) -> np.ndarray:
    """Flag the cells that differ between runs by more than rounding."""
    low, high = Y.min(axis=0), Y.max(axis=0)
    return high / 2 - low / 2 > 2 * np.spacing(np.abs(high))  # type: ignore[no-any-return]


def log_offset(Y: np.ndarray) -> float | None:
    """Return what must be added to the varying cells to take their logarithm, or None if any is negative."""
    if not (varies := varying(Y)).any() or (least := Y.min(axis=0)[varies].min()) < 0:
        return None
    return 0.0 if least > 0 else ZERO_OFFSET * float(Y.max(axis=0)[varies].max())


@dataclass(frozen=True, eq=False)
class Scaling:
    """A cell is centre + spread · z, or exp(centre + spread · z) - offset if there is an offset.

    A cell that never varies has a spread of 0 and its own value, which may be NaN, as its centre.
    """

    offset: float | None
    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, Y: np.ndarray, offset: float | None) -> "Scaling":
        centre, spread, varies = Y[0].copy(), np.zeros(Y.shape[1]), varying(Y)
        for block in blocks(*Y.shape):
            own = varies[block]
            values = Y[:, block][:, own] if offset is None else np.log(Y[:, block][:, own] + offset)
            mean, size = values.mean(axis=0), np.ptp(values, axis=0)
            # Dividing by the range first keeps the squares from overflowing.
            deviation = size * ((values - mean) / np.where(size > 0, size, 1.0)).std(axis=0)
            centre[block][own] = np.where(deviation > 0, mean, centre[block][own])
            spread[block][own] = deviation
        return cls(offset, centre, spread)

    def standardised(self, Y: np.ndarray, cells: Cells) -> np.ndarray:
        """Return z for these cells of Y, (n, m). It is 0 where a cell never varies."""
        varies, values = self.spread[cells] > 0, Y[:, cells]
        if self.offset is not None:
            values = np.log(np.where(varies, values + self.offset, 1.0))
        return np.where(
            varies, (values - self.centre[cells]) / np.where(varies, self.spread[cells], 1.0), 0.0
        )

    def to_user(self, z: Any, cells: Cells, xp: ModuleType = np) -> Any:
        values = self.centre[cells] + self.spread[cells] * z
        if self.offset is None:
            return values
        varies = self.spread[cells] > 0
        return xp.where(varies, xp.exp(xp.minimum(values, LARGEST_LOG)) - self.offset, values)

    def moments(self, mean: Any, variance: Any, cells: Cells, xp: ModuleType = np) -> tuple[Any, Any]:
        """Return the mean and the standard deviation in the user's units, given those of a normal z."""
        spread, centre = self.spread[cells], self.centre[cells]
        if self.offset is None:
            return centre + spread * mean, (spread + 0 * centre) * xp.sqrt(variance)
        varies = spread > 0
        variance = xp.minimum(np.where(varies, spread, 1.0) ** 2 * variance, LARGEST_LOG_VARIANCE)
        log_mean = np.where(varies, centre, 0.0) + spread * mean + variance / 2  # of a lognormal distribution
        size = xp.exp(xp.minimum(log_mean, LARGEST_LOG))
        deviation = size * xp.sqrt(xp.expm1(variance))
        return xp.where(varies, size - self.offset, centre), xp.where(varies, deviation, 0 * centre)
