"""The runs that can be made: a box, whole numbers and levels, and the user's constraint.

Points are rows on the unit cube, where a categorical input holds its level's code.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from gpjax_fit.data.inputs import Inputs

SAME_RUN = 1e-5  # of the box: two points that are nearer than this in every real input are the same run
ROUND_TRIP_ERROR = 1e-12  # the error that converting a point to the user's units and back leaves in it
# The points to screen are drawn from a box that is larger by this share, and then clipped to the true one.
# That puts some of them on the faces, where the MSE peaks.
SPILL = 0.05
CONSTRAINT_BLOCK = 2**14  # points that a constraint is given at once
MOST_DRAWN, MOST_LISTED = 2**18, 2**22  # points that it is given in all: at random, and from a finite domain
LEVEL_CHANGE = 0.2  # the chance that a point near a run has another level in one input


@lru_cache(maxsize=8)
def _halton(count: int, d: int) -> np.ndarray:
    """Halton's low-discrepancy sequence with randomly permuted digits.

    SciPy has one, but importing `scipy.stats` takes longer than a first `suggest` does.
    """
    rng, points = np.random.default_rng(0), np.empty((count, d))
    primes = (p for p in itertools.count(2) if all(p % q for q in range(2, math.isqrt(p) + 1)))
    for k, base in zip(range(d), primes, strict=False):
        column, cell = np.zeros(1), 1.0
        while len(column) < count:
            cell /= base
            column = (cell * rng.permutation(base)[:, None] + column).ravel()
        points[:, k] = column[:count] + cell * rng.random(count)
    return points


class Domain:
    """Where runs may be made. `limits` is (2, d), in the user's units with levels as codes."""

    def __init__(
        self, inputs: Inputs, limits: np.ndarray, constraint: Callable[[np.ndarray], Any] | None
    ) -> None:
        if constraint is not None and not callable(constraint):
            raise ValueError(
                "constraint must be a function of rows, such as lambda X: X[:, 0] < X[:, 1], not "
                f"{constraint!r:.60}."
            )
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
        """Return the nearest valid runs, in the user's units with levels as codes."""
        return self.inputs.from_unit(points).clip(*self.limits) + 0.0  # which turns -0 into 0

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest points in the box whose integer and categorical inputs have valid values."""
        points = points.clip(*self.box)
        return (
            np.where(self.discrete, self.inputs.to_unit(self.rows(points)), points)
            if self.discrete.any()
            else points
        )

    def permits(self, rows: np.ndarray) -> np.ndarray:
        """Return whether the constraint allows each run."""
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

    def only_allowed(self, points: np.ndarray) -> np.ndarray:
        """Those of the points that the constraint allows."""
        return points if self.allowed is None else points[self.allowed(points)]

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points lie in the box."""
        return ((points >= self.box[0] - ROUND_TRIP_ERROR) & (points <= self.box[1] + ROUND_TRIP_ERROR)).all(
            axis=-1
        )

    def keys(self, points: np.ndarray) -> np.ndarray:
        """Coordinates in which two points are the same run if they are within 1/2 in each."""
        keys = points / (2 * SAME_RUN * self.width)
        return np.where(self.discrete, self.inputs.from_unit(points), keys) if self.discrete.any() else keys

    def around(self, point: np.ndarray, reach: np.ndarray) -> "Domain":
        """Return the part of the domain within `reach` of a point, with its categorical inputs fixed."""
        reach = np.where(self.categorical, 0.0, reach)
        return Domain(self.inputs, self.rows(np.array([point - reach, point + reach])), self.constraint)

    def holding(self, points: np.ndarray) -> "Domain":
        """The smallest domain that contains these points."""
        ends = self.inputs.from_unit(np.array([points.min(axis=0), points.max(axis=0)]))
        return Domain(self.inputs, ends, self.constraint)

    def _placed(self, shares: np.ndarray) -> np.ndarray:
        """Map fractions of each input's range to points. Each integer or level gets an equal share."""
        low, high = self.inputs.to_unit(self.limits + np.outer([-0.5, 0.5], self.discrete))
        return self.snap(low + (high - low) * shares)

    def filled(self, count: int, rng: np.random.Generator, overhang: float = 0.0) -> np.ndarray:
        """At most `count` allowed points, spread evenly. Under a tight constraint they are random."""
        if self.count <= count:
            return np.vstack(list(self.listed()))
        d = len(self.width)
        shares = (_halton(count, d) + rng.random(d)) % 1 if overhang else _halton(count, d)
        points = self.only_allowed(self._placed(shares + overhang * self.real * (2 * shares - 1)))
        return np.vstack([points, self.drawn(count // 4 - len(points), MOST_DRAWN, rng)])[:count]

    def drawn(self, wanted: int, most: int, rng: np.random.Generator) -> np.ndarray:
        """Random allowed points, drawn in blocks until there are `wanted`, or `most` have been tried."""
        blocks = [np.empty((0, len(self.width)))]
        while sum(map(len, blocks)) < wanted and (len(blocks) - 1) * CONSTRAINT_BLOCK < most:
            blocks.append(self.only_allowed(self._placed(rng.random((CONSTRAINT_BLOCK, len(self.width))))))
        return np.vstack(blocks)

    def listed(self) -> Iterator[np.ndarray]:
        """Every allowed point, in blocks. No real input may vary."""
        for first in range(0, int(self.count), CONSTRAINT_BLOCK):
            left = np.arange(first, min(first + CONSTRAINT_BLOCK, int(self.count)))
            rows = np.tile(self.limits[0], (len(left), 1))
            for k in np.flatnonzero(self.stepped):
                left, place = np.divmod(left, int(self.choices[k]))
                rows[:, k] += place
            yield self.inputs.to_unit(rows[self.permits(rows)])

    def near(self, centres: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return at most `count` allowed points, scattered at a range of small distances from the centres."""
        points = centres[np.arange(count) % len(centres)]
        radii = self.width * ~self.categorical * 10 ** rng.uniform(-3.5, -0.7, (count, 1))
        points = points + radii * rng.standard_normal(points.shape)
        if self.stepped.any():
            changed = self.stepped & (rng.random(points.shape) < LEVEL_CHANGE)
            points = np.where(changed, self._placed(rng.random(points.shape)), points)
        return self.only_allowed(self.snap(points))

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
        return self.only_allowed(np.vstack(found))
