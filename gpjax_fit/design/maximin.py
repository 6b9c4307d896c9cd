"""Spreading a first design's rows apart, when some columns hold whole numbers or levels.

Each column's entries are fixed at the start and only ever swapped, which keeps its balance.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

LEVELS_APART = 0.25  # the squared distance between two levels, where a numeric input's whole range is 1
POWER = 6  # rows repel as this power of 1 / squared distance, so that the closest pairs count most
PAIRS = 4 * 10**6  # that are compared to find the most crowded rows
WORK = 3 * 10**8  # differences taken in all; a large design gets fewer swaps
FEW_RUNS, UNEVEN = (
    6,
    0.5,
)  # see `_far_enough`: runs for each level, and the share of an even step that will do
MOST_SWAPS, TRIES = 3000, 32


def balanced_slots(n: int, sizes: Sequence[int]) -> np.ndarray:
    """The first n rows of a full factorial, ordered so that each column is as evenly used as can be.

    Columns count up side by side. When a column and those before it would repeat, it skips one place.
    """
    rows, period, columns = np.arange(n), 1, []
    for size in sizes:
        columns.append((rows + rows // math.lcm(period, size) % math.gcd(period, size)) % size)
        period = min(period * size, n)
    return np.column_stack(columns)


def _squares(a: np.ndarray, b: np.ndarray, categorical: np.ndarray) -> np.ndarray:
    h = a - b
    return np.where(categorical, LEVELS_APART * (h != 0), h * h)


def _far_enough(points: np.ndarray, categorical: np.ndarray) -> float:
    """The squared distance beyond which rows no longer repel.

    Along a lone numeric input, the best design gives every level the same even steps. With few runs for each,
    a wave of about that length would then pass for a smooth curve, so the steps are left uneven.
    """
    runs = len(points) / math.prod(len(np.unique(column)) for column in points.T[categorical])
    return (UNEVEN / runs) ** 2 if np.sum(~categorical) == 1 and 1 < runs < FEW_RUNS else math.inf


def _energy(squares: np.ndarray, enough: float) -> np.ndarray:
    return np.sum(np.clip(squares, 1e-24, enough) ** -POWER, axis=-1)


def spread_order(points: np.ndarray, categorical: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each column of `points`, (n, d), an order of its entries that keeps the rows far apart."""
    (n, d), points = points.shape, points.copy()
    order = np.tile(np.arange(n)[:, None], d)
    energy = partial(_energy, enough=_far_enough(points, categorical))

    def distances(rows: np.ndarray) -> np.ndarray:
        squares: Any = sum(
            _squares(x[rows, None], x, kind) for x, kind in zip(points.T, categorical, strict=True)
        )
        squares[np.arange(len(rows)), rows] = np.inf
        return squares

    def improve(row: int) -> None:
        partners, columns = rng.integers(n, size=TRIES), rng.integers(d, size=TRIES)
        before, entries = distances(np.append(partners, row)), points.T[columns]
        mine, theirs = (points[i, columns][:, None] for i in (row, partners))
        shift = _squares(theirs, entries, categorical[columns, None]) - _squares(
            mine, entries, categorical[columns, None]
        )
        shift[np.arange(TRIES), partners] = shift[:, row] = (
            0  # a swap keeps the distance between its own rows
        )
        own, others = before[-1] + shift, before[:-1] - shift
        energies = energy(before)
        ratios = (energy(own) + energy(others)) / (energies[-1] + energies[:-1])
        if ratios[best := ratios.argmin()] < 1 - 1e-9:
            pair = np.array([row, partners[best]])
            for table in (points, order):
                table[pair, columns[best]] = table[pair[::-1], columns[best]]

    left = min(20 * n, MOST_SWAPS, WORK // (TRIES * n * (d + 4))) if d > 1 and n > 2 else 0
    while left > 0:
        looked_at = rng.permutation(n)[: max(PAIRS // (n * d), 8)]
        crowded = looked_at[np.argsort(-energy(distances(looked_at)))[: len(looked_at) // 3 + 1]]
        for row in crowded[:left]:
            improve(row)
        left -= len(crowded)
    return order
