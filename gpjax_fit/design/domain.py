"""The runs that can be made: a box, whole numbers and levels, and the user's constraint.

Points are rows on the unit cube, where a categorical input holds its level's code.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.stats import qmc

from gpjax_fit.data.inputs import Inputs
from gpjax_fit.execution.padding import power_of_two

APART = 1e-5  # of the box in some real input: nearer than this, two points are the same run
ROUNDING = 1e-12  # that a trip to the user's units and back leaves in a point
SPILL = 0.05  # of the box: points that spill over are put on its faces, where the MSE peaks
BLOCK, MOST_DRAWN, MOST_LISTED = 2**14, 2**18, 2**22  # points shown to a constraint: at once, and in all
LEVEL_CHANGE = 0.2  # the chance that a point near a run has another level in one input


@lru_cache(maxsize=8)
def _sobol(count: int, d: int) -> np.ndarray:
    return qmc.Sobol(d, rng=0).random(power_of_two(count))[:count]


class Domain:
    """`limits` is (2, d), in the user's units with levels as codes."""

    def __init__(
        self, inputs: Inputs, limits: np.ndarray, constraint: Callable[[np.ndarray], Any] | None
    ) -> None:
        self.inputs, self.constraint = inputs, constraint
        self.categorical = np.array(inputs.columns.counts) > 0
        self.discrete = self.categorical | inputs.columns.integer
        self.limits = np.where(self.discrete, [np.ceil(limits[0]), np.floor(limits[1])], limits)
        self.box = inputs.to_unit(self.limits)
        varies = self.box[1] > self.box[0]
        self.real, self.stepped = varies & ~self.discrete, varies & self.discrete
        self.width = np.where(varies & ~self.categorical, self.box[1] - self.box[0], 1.0)
        self.choices = np.where(self.discrete, self.limits[1] - self.limits[0] + 1, 1)
        self.count = math.inf if self.real.any() else math.prod(map(int, self.choices))
        self.allowed = None if constraint is None else self._allowed

    def rows(self, points: np.ndarray) -> np.ndarray:
        """The nearest runs, in the user's units with levels as codes."""
        return self.inputs.from_unit(points).clip(*self.limits) + 0.0  # which turns -0 into 0

    def snap(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the box that have whole numbers and real levels."""
        points = points.clip(*self.box)
        return (
            np.where(self.discrete, self.inputs.to_unit(self.rows(points)), points)
            if self.discrete.any()
            else points
        )

    def permits(self, rows: np.ndarray) -> np.ndarray:
        """What the constraint says of each run."""
        if self.constraint is None or not len(rows):
            return np.ones(len(rows), bool)
        answer = np.asarray(self.constraint(self.inputs.columns.rows(rows.copy())))
        answer = np.array(answer.tolist()) if answer.dtype == object else answer
        if answer.dtype != bool or answer.shape not in ((len(rows),), (len(rows), 1)):
            raise ValueError(
                f"constraint was given {len(rows):,} rows, and returned {answer.dtype} of shape "
                f"{answer.shape}. It must return True or False for each row, as lambda X: X[:, 0] < X[:, 1] "
                "does."
            )
        return answer.ravel()

    def _allowed(self, points: np.ndarray) -> np.ndarray:
        return self.permits(self.rows(points))

    def sifted(self, points: np.ndarray) -> np.ndarray:
        return points if self.allowed is None else points[self.allowed(points)]

    def contains(self, points: np.ndarray) -> np.ndarray:
        return ((points >= self.box[0] - ROUNDING) & (points <= self.box[1] + ROUNDING)).all(axis=-1)

    def keys(self, points: np.ndarray) -> np.ndarray:
        """Coordinates in which two points are the same run if they are within 1/2 in each."""
        keys = points / (2 * APART * self.width)
        return np.where(self.discrete, self.inputs.from_unit(points), keys) if self.discrete.any() else keys

    def around(self, point: np.ndarray, reach: np.ndarray) -> "Domain":
        """The part within `reach` of a point, and at its levels."""
        reach = np.where(self.categorical, 0.0, reach)
        return Domain(self.inputs, self.rows(np.array([point - reach, point + reach])), self.constraint)

    def holding(self, points: np.ndarray) -> "Domain":
        """The least space that has these points in it."""
        ends = self.inputs.from_unit(np.array([points.min(axis=0), points.max(axis=0)]))
        return Domain(self.inputs, ends, self.constraint)

    def _placed(self, shares: np.ndarray) -> np.ndarray:
        """Points from shares of each input's range, with a like share for each whole number or level."""
        low, high = self.inputs.to_unit(self.limits + np.outer([-0.5, 0.5], self.discrete))
        return self.snap(low + (high - low) * shares)

    def filled(self, count: int, rng: np.random.Generator, spill: float = 0.0) -> np.ndarray:
        """At most `count` allowed points, spread evenly. Under a tight constraint they are random."""
        if self.count <= count:
            return np.vstack(list(self.listed()))
        d = len(self.width)
        shares = (_sobol(count, d) + rng.random(d)) % 1 if spill else _sobol(count, d)
        points = self.sifted(self._placed(shares + spill * self.real * (2 * shares - 1)))
        for _ in range(MOST_DRAWN // BLOCK):
            if len(points) >= count // 4:
                break
            points = np.vstack([points, self.sifted(self._placed(rng.random((BLOCK, d))))])
        return points[:count]

    def listed(self) -> Iterator[np.ndarray]:
        """Every allowed point, in blocks. No real input may vary."""
        for first in range(0, int(self.count), BLOCK):
            left = np.arange(first, min(first + BLOCK, int(self.count)))
            rows = np.tile(self.limits[0], (len(left), 1))
            for k in np.flatnonzero(self.stepped):
                left, place = np.divmod(left, int(self.choices[k]))
                rows[:, k] += place
            yield self.inputs.to_unit(rows[self.permits(rows)])

    def near(self, centres: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """At most `count` allowed points, at all small distances from these."""
        points = centres[np.arange(count) % len(centres)]
        radii = self.width * ~self.categorical * 10 ** rng.uniform(-3.5, -0.7, (count, 1))
        points = points + radii * rng.standard_normal(points.shape)
        if self.stepped.any():
            changed = self.stepped & (rng.random(points.shape) < LEVEL_CHANGE)
            points = np.where(changed, self._placed(rng.random(points.shape)), points)
        return self.sifted(self.snap(points))

    def moves(self, points: np.ndarray) -> np.ndarray:
        """The allowed points with one level changed, or with one integer moved by a power of two."""
        rows, found = self.rows(points), []
        for k in np.flatnonzero(self.stepped):
            count = int(self.choices[k])
            sizes = np.arange(1, count) if self.categorical[k] else 2.0 ** np.arange((count - 1).bit_length())
            values = rows[:, k, None] + np.append(sizes, -sizes)
            which, move = np.nonzero((values >= self.limits[0, k]) & (values <= self.limits[1, k]))
            moved = rows[which]
            moved[:, k] = values[which, move]
            found.append(np.where(self.discrete, self.inputs.to_unit(moved), points[which]))
        return self.sifted(np.vstack(found))
