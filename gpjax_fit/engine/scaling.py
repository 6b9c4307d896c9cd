"""From the user's units to the padded, standardised problem that the model sees, and back."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from gpjax_fit.data import repeats
from gpjax_fit.data.options import Options
from gpjax_fit.data.records import Data, Solution
from gpjax_fit.execution.padding import pad, padded_size
from gpjax_fit.model import trend as trends
from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.prediction import Model

EPS = float(np.finfo(float).eps)
DEPENDENT = 1e-7  # a trend term is left out if the earlier ones explain all but this share of it


def to_unit(X: Any, bounds: np.ndarray) -> Any:
    return (X - bounds[:, 0]) / (bounds[:, 1] - bounds[:, 0])


def _orthogonalizer(terms: np.ndarray) -> np.ndarray:
    """T such that T' terms has orthogonal rows of mean square 1, or 0 for terms that add nothing."""
    p, n = terms.shape
    if p == 1:
        return np.ones((1, 1))
    # The weights keep the pivoting in the terms' own order wherever rank allows.
    weights = np.where(np.arange(p) == 0, 2.0 * max(1.0, np.abs(terms).max()), 1.0)
    upper, order = scipy.linalg.qr(terms.T * weights / math.sqrt(n), mode="r", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(upper)) > DEPENDENT))
    T = np.zeros((p, p))
    T[order[:rank], :rank] = np.linalg.inv(upper[:rank, :rank])
    return T * weights[:, None]


class Design:
    """The part of a problem that all outputs on the same runs share, with room for `spare` more.

    `rows` are the runs that the model sees, and `place` is each run's position among them.
    """

    def __init__(self, data: Data, trend: str, originals: np.ndarray | None, spare: int = 0) -> None:
        self.rows = self.place = np.arange(len(data.X))
        if originals is not None:
            self.rows, self.place = np.unique(originals, return_inverse=True)
        self.unit = to_unit(data.X[self.rows], data.bounds)
        self.n, self.d = self.unit.shape
        self.size, self.trend, self.bounds = padded_size(self.n + spare), trend, data.bounds
        terms = trends.basis(trend, self.unit.T)
        self.rotation = _orthogonalizer(terms)
        self.rank = int(np.count_nonzero(self.rotation.any(axis=0)))
        self.F = self.rotation.T @ terms
        self.padded = pad(self.unit.T, self.size), pad(self.F, self.size), pad(np.ones(self.n), self.size)

    @cached_property
    def extent(self) -> np.ndarray:
        """How much of the cube the bulk of the runs covers in each input: twice the interquartile range."""
        ordered = np.sort(self.unit, axis=0)
        return 2 * (ordered[-1 - self.n // 4] - ordered[self.n // 4])


class Designs:
    """Makes each Design once for a list of Data."""

    def __init__(self, spare: int = 0) -> None:
        self._spare = spare
        self._made: dict[tuple[Any, ...], Design] = {}

    def of(self, data: Data, trend: str) -> Design:
        originals = repeats.originals(data)
        key = id(data.X), id(data.bounds), trend, None if originals is None else originals.tobytes()
        if key not in self._made:
            self._made[key] = Design(data, trend, originals, self._spare)
        return self._made[key]


class Scaled:
    """y = shift + scale · (F offset + problem.y), where problem.y has mean square 1.

    Taking out the least-squares trend first leaves the deviance's minimum where it was, and keeps a
    large mean or slope from swamping what is left.
    """

    def __init__(self, data: Data, options: Options, design: Design | None = None) -> None:
        self.design = design = design or Designs().of(data, options.trend)
        n, self.shift = design.n, float(data.y[0])
        magnitude = float(np.abs(data.y).max()) or 1.0
        unit = math.ldexp(1.0, math.frexp(magnitude)[1] - 1)  # a power of two, so dividing is exact
        centred = data.y[design.rows] / unit - self.shift / unit
        offset = design.F @ centred / n
        residual = centred - offset @ design.F
        spread = math.sqrt(residual @ residual / n)

        self.known_noise = data.noisy
        noise = data.noise / unit / unit if data.noise is not None and self.known_noise else np.zeros(n)
        # Whether the trend alone explains y, up to the rounding of y and of the regression.
        rounding = EPS * (1 + (64 * np.abs(offset).max() if design.rank > 1 else 0.0))
        self.exact = spread <= rounding and not self.known_noise
        if self.exact:
            spread, residual = 1.0, np.zeros(n)
        elif spread <= rounding:
            spread = math.sqrt(noise.mean())
        self.scale, self.offset = unit * spread, offset / spread
        X, F, mask = design.padded
        y, noise = pad(residual / spread, design.size), pad(noise / spread**2, design.size)
        self.problem = Problem(X, F, y, noise, mask, np.float64(options.cap))  # type: ignore[arg-type]

    def deviance(self, standardised: Any) -> Any:
        return standardised + 2 * self.design.n * math.log(self.scale)

    def mu(self, coefficients: np.ndarray | float) -> np.ndarray:
        """The trend's coefficients in the user's units."""
        centred = self.scale * (self.design.rotation @ (self.offset + coefficients))
        centred[0] += self.shift
        return trends.in_user_units(self.design.trend, centred, self.design.bounds)

    def model(self, solution: Solution) -> Model:
        noise = self.problem.noise
        relative = noise * (self.scale / solution.sigma) ** 2 if self.known_noise else noise
        parts: tuple[Any, ...] = (
            solution.beta,
            np.float64(solution.delta),
            relative,
            self.design.rotation,
            self.offset,
        )
        return Model(self.problem, *parts)
