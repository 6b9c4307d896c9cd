"""Ranking the runs so far: the best value to improve on, the most promising runs, and their basins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpjax_fit.design.domain import Domain
from gpjax_fit.design.forecast import Forecast

PROMISING = 8
# A basin (the surroundings of a local optimum) is spent once CROWD of its runs have outputs within RESOLUTION
# standard deviations of the nugget from its best value.
CROWD, RESOLUTION = 10, 10.0
BASIN = 0.2  # a basin's radius, as a share of the box in each input


@dataclass(frozen=True)
class Aim:
    """What `suggest` seeks. The last outputs have a (low, high) in `limits`, and the rest are targets."""

    criterion: str
    sign: float = 1.0  # -1 to maximise
    level: float | None = None
    limits: tuple[tuple[float, float], ...] = ()


class Incumbents:
    """The runs and picks so far, with the first output's `values` and each one's `breach` of the limits.

    With noise the best observation is partly luck, so fitted means stand in for observations.
    """

    def __init__(self, aim: Aim, outputs: Sequence[Forecast], space: Domain) -> None:
        self._aim, self._space, self._first = aim, space, outputs[0]
        self._outputs = [outputs[0], *outputs[len(outputs) - len(aim.limits) :]]
        design = self._first.fit.runs.design
        seen = [
            one.standardised(one.fit.runs.y) if one.fit.runs.design is design else None
            for one in self._outputs
        ]
        rows = self._order(self._first.standardised(self._first.fit.runs.y), self._breach(seen[1:]))[
            : min(one.most_ranked for one in self._outputs)
        ]
        self.runs = space.inputs.to_unit(design.X[rows])
        known = [
            one.mean(self.runs) if one.noisy or y is None else y[rows]
            for one, y in zip(self._outputs, seen, strict=True)
        ]
        self.values, self.breach = known[0], self._breach(known[1:]) + np.zeros(len(rows))
        # A run that the constraint rules out cannot be the best, unless it rules out every run.
        if (barred := ~space.permits(design.X[rows])).any() and not barred.all():
            self.breach[barred] = np.inf

    def _breach(self, values: Sequence[np.ndarray | None]) -> np.ndarray:
        total = np.zeros(())
        for one, y, limits in zip(self._outputs[1:], values, self._aim.limits, strict=True):
            if y is not None:
                total = total + np.abs(y - y.clip(*one.standardised(limits)))
        return total

    def _order(self, values: np.ndarray, breach: np.ndarray) -> np.ndarray:
        level = self._aim.level
        badness = (
            self._aim.sign * values if level is None else np.abs(values - self._first.standardised(level))
        )
        return np.lexsort([badness, breach + np.zeros(len(values))])

    def add(self, points: np.ndarray) -> None:
        """Add points, as if each had been run and had given the predicted mean."""
        means = [one.mean(points) for one in self._outputs]
        self.runs, self.values = np.vstack([self.runs, points]), np.append(self.values, means[0])
        self.breach = np.append(self.breach, self._breach(means[1:]) + np.zeros(len(points)))

    def promising(self) -> np.ndarray:
        return self.runs[self._order(self.values, self.breach)[:PROMISING]]

    def best(self) -> float | None:
        """The value to improve on. None if no run is within the limits."""
        first = self._order(self.values, self.breach)[0]
        return None if self.breach[first] else float(self.values[first])

    def _near(self, point: np.ndarray) -> np.ndarray:
        """Which runs lie within a basin's reach."""
        return np.mean(((self.runs - point) / self._space.width) ** 2, axis=1) < BASIN**2

    def _is_spent(self, point: np.ndarray, level: float) -> bool:
        leader = self._first.forecasters[0]
        gaps = np.abs(self._first.on_leading_scale(self.values[self._near(point)]) - level)
        return bool(np.sum(gaps < RESOLUTION * leader.sigma * np.sqrt(leader.nugget)) >= CROWD)

    def chases_the_nugget(self, point: np.ndarray) -> bool:
        """Whether this point lies in a spent basin, with no variance but what δ_lb leaves."""
        delta = self._first.forecasters[0].nugget
        if self._first.noisy or self._first.constant or not delta or self._near(point).sum() < CROWD:
            return False
        mean, mse = self._first.normals(point[None])[0, :, 0]
        return mse < delta and self._is_spent(point, mean)

    def other_basins(self) -> Iterator[tuple[float, Domain]]:
        """Yield the best value of each basin that is not spent, and a box around its run."""
        signed, space = np.where(self.breach, np.inf, self._aim.sign * self.values), self._space
        for i in np.argsort(signed)[: np.sum(self.breach == 0)]:
            run, value = self.runs[i], self.values[i]
            if (
                space.contains(run)
                and signed[i] <= signed[self._near(run)].min()
                and not self._is_spent(run, self._first.on_leading_scale(value))
            ):
                yield value, space.around(run, BASIN * space.width)
