"""Test problems with categorical and integer inputs, with constraints, and with runs that fail.

A row holds each real or integer input's value, and each categorical input's level as 0, 1, 2, ...
Levels that stand for numbers are listed out of order, so that no model can gain from their codes.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from bench.peers import Array
from gpjax_fit import simulators

SEEDS = 10

Column = tuple[str, float, float]  # "real", "integer" or "levels", and the least and greatest value


def real(low: float = 0.0, high: float = 1.0) -> Column:
    return "real", low, high


def integer(low: int, high: int) -> Column:
    return "integer", low, high


def levels(count: int) -> Column:
    return "levels", 0, count - 1


@dataclass(frozen=True)
class Space:
    columns: tuple[Column, ...]

    def rows(self, U: Array) -> Array:
        """Rows from points of the unit cube, with an equal share for each whole number or level."""
        kinds, low, high = (np.array(part) for part in zip(*self.columns, strict=True))
        return np.where(kinds == "real", low + U * (high - low), np.floor(low + U * (high - low + 1)))

    def design(self, n: int, seed: int) -> Array:
        """SciPy's Latin hypercube, so that no contender starts from a design of its own."""
        return self.rows(qmc.LatinHypercube(len(self.columns), rng=seed).random(n))

    def sample(self, n: int, seed: int) -> Array:
        return self.rows(np.random.default_rng([seed, 1]).random((n, len(self.columns))))

    def one_hot(self, X: Array) -> Array:
        """Rows on the unit cube, with a column for each level."""
        parts = [
            x == np.arange(high + 1) if kind == "levels" else (x - low) / (high - low)
            for x, (kind, low, high) in zip(X.T[:, :, None], self.columns, strict=True)
        ]
        return np.hstack(parts, dtype=float)

    def for_us(self) -> dict[str, Any]:
        import gpjax_fit as gf

        kinds = {"real": gf.Real, "integer": gf.Integer, "levels": lambda _, k: gf.Categorical(range(k + 1))}
        return {f"x{k}": kinds[kind](low, high) for k, (kind, low, high) in enumerate(self.columns)}

    def for_egobox(self) -> list[Any]:
        from egobox import XSpec, XType

        return [
            XSpec(XType.ENUM, [high + 1])
            if kind == "levels"
            else XSpec(XType.FLOAT if kind == "real" else XType.INT, [low, high])
            for kind, low, high in self.columns
        ]

    def for_smt(self) -> Any:
        from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable, IntegerVariable

        kinds = {
            "real": FloatVariable,
            "integer": IntegerVariable,
            "levels": lambda _, k: CategoricalVariable([str(level) for level in range(k + 1)]),
        }
        return DesignSpace([kinds[kind](low, high) for kind, low, high in self.columns])


@dataclass(frozen=True)
class Problem:
    """`f` gives one output, or an objective and then constraints, which hold where they are at most 0."""

    name: str
    space: Space
    f: Callable[[Array], Array]
    runs: int  # in the first design
    minimum: float = np.nan


class Cache:
    """The peers' results, kept in a JSON file if there is one, since they take most of the time."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._results = json.loads(path.read_text()) if path and path.exists() else {}

    def get(self, key: str, compute: Callable[[], Any]) -> Any:
        if key not in self._results:
            self._results[key] = compute()
            if self._path:
                self._path.write_text(json.dumps(self._results, indent=0))
        return self._results[key]


def _pick(values: list[float], codes: Array) -> Array:
    return np.array(values)[codes.astype(int)]


def _with_levels(f: simulators.Simulator, runs: int, whole: int | None = None, **counts: int) -> Problem:
    """A simulator whose input k, given as xk=count, takes only that many settings, as unordered labels."""
    columns = [levels(counts[f"x{k}"]) if f"x{k}" in counts else real() for k in range(f.d)]
    if whole is not None:
        columns[whole] = integer(0, 7)

    def mixed(X: Array) -> Array:
        U = X.copy()
        for k, (kind, _, high) in enumerate(columns):
            if kind == "levels":
                U[:, k] = _pick(np.random.default_rng(k).permutation(int(high) + 1).tolist(), X[:, k])
            U[:, k] /= high
        return f(U)

    return Problem(f.name, Space(tuple(columns)), mixed, runs)


def _beam(X: Array) -> Array:
    """A cantilever's deflection, by its length, its height and the shape of its section."""
    return X[:, 0] ** 3 / (
        3 * X[:, 1] ** 4 * _pick([0.0491, 0.0833, 0.0449, 0.0633, 0.0373, 0.0167], X[:, 2])
    )


def _cosines(X: Array) -> Array:
    """Thirteen levels in two groups, whose curves are opposed."""
    x, u = X[:, 0], (5 * X[:, 1]) % 13 + 1
    return np.cos(3.5 * np.pi * x + np.where(u > 9, 0.4 + u / 15, 0) * np.pi - u / 20)


def _ten_curves(X: Array) -> Array:
    """Ten levels with little in common."""
    x, pi = X[:, 0], np.pi
    curves = [
        np.cos(3.6 * pi * (x - 2)) + x - 1,
        2 * np.cos(1.1 * pi * np.exp(x)) - x / 2 + 2,
        np.cos(2 * pi * x) + x / 2,
        x * (np.cos(3.4 * pi * (x - 1)) - (x - 1) / 2),
        -(x**2) / 2,
        2 * np.cos(pi / 4 * np.exp(-(x**4))) ** 2 - x / 2 + 1,
        x * np.cos(3.4 * pi * x) - x / 2 + 1,
        x * (-np.cos(3.5 * pi * x) - x / 2) + 2,
        -(x**5) / 2 + 1,
        -(np.cos(2.5 * pi * x) ** 2) * np.sqrt(x) - np.log(x + 0.5) / 2 - 1.3,
    ]
    return np.choose(X[:, 1].astype(int), curves)


MIXED = (
    Problem("beam", Space((real(10, 20), real(1, 2), levels(6))), _beam, 48),
    Problem("cosines", Space((real(), levels(13))), _cosines, 65),
    Problem("ten curves", Space((real(), levels(10))), _ten_curves, 60),
    _with_levels(simulators.otl_circuit, 60, x2=4, x5=6),
    _with_levels(simulators.piston, 60, whole=0, x1=5, x3=3),
)
# No setting of the search or of the priors was chosen on these.
HELD_OUT = (
    _with_levels(simulators.borehole, 64, x0=5, x5=4),
    _with_levels(simulators.wing_weight, 80, whole=2, x7=15),
    _with_levels(simulators.franke, 48, x1=8),
    _with_levels(simulators.hartmann6, 96, x0=3, x4=6),
)


def _g24(X: Array) -> Array:
    a, b = X.T
    first = -2 * a**4 + 8 * a**3 - 8 * a**2 + b - 2
    return np.column_stack([-a - b, first, -4 * a**4 + 32 * a**3 - 88 * a**2 + 96 * a + b - 36])


def _wavy_edge(X: Array) -> Array:
    a, b = X.T
    wave = 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a * a - 2 * b))
    return np.column_stack([a + b, wave, a * a + b * b - 1.5])


def _islands(X: Array) -> Array:
    """Under 2% of the box is feasible, so a first design seldom holds a feasible run."""
    a, b = X.T
    return np.column_stack([np.sin(a) + b, np.sin(a) * np.sin(b) + 0.95])


def _branins(X: Array) -> Array:
    """Branin's function with a whole first input, shifted and tilted by a level."""
    shape = simulators.branin(np.column_stack([(X[:, 0] + 5) / 15, X[:, 1] / 15]))
    return (_pick([1.0, 0.6, 1.4], X[:, 2]) * shape + _pick([8.0, 15.0, 0.0], X[:, 2]) + X[:, 0])[:, None]


def _girder(X: Array) -> Array:
    """The cost of a beam of some metal, height and number of plies, within limits on stress and sag."""
    height, width, plies, metal = X.T
    price, strength = _pick([1.0, 2.1, 0.8, 1.5], metal), _pick([1.0, 2.4, 0.6, 1.9], metal)
    stiffness, breadth = _pick([1.0, 1.3, 0.9, 0.7], metal), width * plies
    stress, sag = 6 / (breadth * height**2 * strength), 9 / (breadth * height**3 * stiffness)
    cost = price * height * breadth + 0.4 * plies + 1.5 * height + 2 * width**2
    return np.column_stack([cost, np.log(stress), np.log(sag)])


OPTIMISED = (
    Problem("G24", Space((real(0, 3), real(0, 4))), _g24, 8, -5.508013),
    Problem("wavy edge", Space((real(), real())), _wavy_edge, 8, 0.599788),
    Problem("islands", Space((real(0, 6), real(0, 6))), _islands, 8, 0.253236),
    Problem("three Branins", Space((integer(-5, 10), real(0, 15), levels(3))), _branins, 12, -2.308427),
    Problem("ten curves", Space((real(), levels(10))), lambda X: _ten_curves(X)[:, None], 20, -2.329606),
    Problem("girder", Space((real(1, 3), real(0.3, 1), integer(1, 6), levels(4))), _girder, 16, 6.662236),
)


def _failing(
    name: str, d: int, f: Callable[[Array], Array], fails: Callable[[Array], Array], least: float
) -> Problem:
    return Problem(
        name, Space((real(),) * d), lambda X: np.where(fails(X), np.nan, f(X))[:, None], 8 * d, least
    )


def _bowl(*centre: float) -> Callable[[Array], Array]:
    return lambda X: np.sum((X - centre) ** 2, axis=1)


def _in_disc(X: Array) -> Array:
    return _bowl(0.5, 0.4)(X) < 0.25 / np.pi


_CUT = 2 - np.sqrt(0.5)  # x + y is above this on a quarter of the square

# Each fails on a quarter of the box. In the first three the bowl's bottom lies inside that quarter, so the
# best run that can be made is on its very edge.
FAILING = (
    _failing("edge of a corner", 2, _bowl(0.8, 0.7), lambda X: X.sum(axis=1) > _CUT, (1.5 - _CUT) ** 2 / 2),
    _failing("edge of a disc", 2, _bowl(0.65, 0.4), _in_disc, (np.sqrt(0.25 / np.pi) - 0.15) ** 2),
    _failing("edge of a slab", 4, _bowl(0.85, 0.3, 0.6, 0.4), lambda X: X[:, 0] > 0.75, 0.01),
    _failing("beside a square", 2, _bowl(0.47, 0.7), lambda X: (X > 0.5).all(axis=1), 0.0),
    _failing("Branin", 2, simulators.branin, _in_disc, 0.397887),
    _failing("Hartmann-6", 6, simulators.hartmann6, lambda X: X[:, 1] + X[:, 3] > _CUT, -3.32237),
)
