"""The data that the benchmarks share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bench import functions
from bench.peers import Array
from gpjax_fit import simulators
from gpjax_fit.search.lhd import maximin_lhd

TEST_POINTS = 1000


@dataclass(frozen=True)
class Case:
    """Runs on a maximin design, and uniformly random test points."""

    name: str
    X: Array
    y: Array
    Xtest: Array
    ytest: Array

    @classmethod
    def of(cls, f: simulators.Simulator, n: int, seed: int = 0) -> Self:
        X, Xtest = _points(n, f.d, seed)
        return cls(f"{f.name}, {n}", X, f(X), Xtest, f(Xtest))

    @classmethod
    def of_waves(cls, n: int, d: int, outputs: int | None = None, seed: int = 0) -> Self:
        """One output of `waves`, or a column for each of several."""
        X, Xtest = _points(n, d, seed)
        y, ytest = waves(X, outputs or 1), waves(Xtest, outputs or 1)
        return cls(f"{n} × {d}", X, y if outputs else y[:, 0], Xtest, ytest if outputs else ytest[:, 0])

    def error(self, mean: Array) -> float:
        """The test RMSE as a share of the output's standard deviation, averaged over outputs.

        Of several outputs, `mean` may hold only the first few.
        """
        truth = self.ytest if mean.ndim == 1 else self.ytest[:, : mean.shape[1]]
        return float(np.mean(rmse(mean, truth) / truth.std(axis=0)))


def _points(n: int, d: int, seed: int) -> tuple[Array, Array]:
    return maximin_lhd(n, d, seed), np.random.default_rng([seed, 1]).random((TEST_POINTS, d))


def waves(X: Array, outputs: int) -> Array:
    """Random smooth functions of any dimension, a column each: a plane wave plus a bump.

    Each has its own strength in each input, and column j is the same however many are asked for.
    """
    d = X.shape[1]
    Y = np.empty((len(X), outputs))
    for j in range(outputs):
        rng = np.random.default_rng([j, d])
        frequency, width = rng.normal(0, 4 / np.sqrt(d), (2, d))
        bump = np.exp(-np.sum((width * (X - rng.random(d))) ** 2, axis=1))
        Y[:, j] = np.sin(X @ frequency + rng.uniform(0, 2 * np.pi)) + 2 * bump
    return Y


def rmse(mean: Array, truth: Array) -> Array:
    """The root mean squared error of each column."""
    return np.sqrt(np.mean((mean - truth) ** 2, axis=0))


def unit_cube(d: int) -> Array:
    """The `bounds` of the unit cube."""
    return np.tile([0.0, 1.0], (d, 1))


def named(name: str, n: int, seed: int = 0) -> Case:
    """A test function of the package or of `bench.functions`, or `waves` with that many inputs."""
    if name.startswith("waves"):
        return replace(Case.of_waves(n, int(name[5:]), seed=seed), name=f"{name}, {n}")
    return Case.of(getattr(simulators, name, None) or getattr(functions, name), n, seed)


# Each half has tiny, bumpy and 20-input problems. Only the first may guide a change to a search.
TUNING_SUITE = (
    ("log_sine", 25),
    ("branin", 15),
    ("goldprice", 30),
    ("goldprice", 100),
    ("michalewicz", 40),
    ("levy", 60),
    ("colville", 50),
    ("hartmann6", 100),
    ("sobol_g", 80),
    ("borehole", 80),
    ("borehole", 200),
    ("waves20", 100),
)
HELD_OUT_SUITE = (
    ("forrester", 12),
    ("currin", 15),
    ("peaks", 60),
    ("rastrigin", 50),
    ("dette_curved", 30),
    ("park", 40),
    ("styblinski", 100),
    ("gramacy_six", 60),
    ("oscillatory", 150),
    ("dette_eight", 80),
    ("product_peak", 120),
    ("decaying", 100),
)
