"""Seeded plans for an emulator's life: a function, a first design, and how its runs will grow."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize
from scipy.stats import qmc

import gpjax_fit as gf
from bench import functions, survey_cases
from bench.survey_cases import Function

FIRST_RUNS = {1: 8, 2: 20, 3: 30, 5: 50, 8: 64}  # by the number of inputs; each new number compiles
PUBLISHED = {
    1: (functions.forrester, gf.simulators.log_sine),
    2: (gf.simulators.branin, gf.simulators.franke, functions.camel, functions.currin, functions.lim),
    3: (functions.dette_curved, gf.simulators.ishigami),
    5: (gf.simulators.friedman, functions.styblinski, functions.corner_peak),
    8: (gf.simulators.borehole, functions.dette_eight),
}
# How the runs are chosen. Expected improvement and a sampler crowd them most, so they come most often.
DRIVERS = ("ei", "mse", "ei", "contour", "sampler", "ei", "imse")
FEWEST_STEPS, MOST_STEPS = 50, 200
AUTO_EVERY = 17  # a step of `fit_auto` costs a dozen of `fit`, so it has one life in this many
LARGE_EVERY, LARGE_FIRST, LARGE_BATCH = 59, 120, 19  # 50 such batches take the design past 1,000 runs


@dataclass(frozen=True)
class Life:
    """`driver` is a criterion of `suggest`, or "sampler" or "random" for runs that ignore the emulator."""

    index: int
    function: str
    f: Function
    X: np.ndarray
    fitter: str
    options: dict[str, Any]
    driver: str
    steps: int
    batch: int  # runs in a step
    refit_every: int  # steps; those between keep the correlation
    rng: Generator


def bowl(d: int, rng: Generator) -> Function:
    """One smooth, tilted and skewed basin, on which expected improvement converges soonest."""
    centre, skew = rng.uniform(0.15, 0.85, d), rng.uniform(-0.4, 0.4, d)
    axes = np.eye(d) + rng.normal(0, 0.3 / d**0.5, (d, d))
    rate, offset = rng.choice([0, 0, 1, 2]) * rng.uniform(-1, 1, d), rng.choice([-3.0, 0.5])

    def f(X: np.ndarray) -> np.ndarray:
        Z = (X - centre) @ axes
        return offset + (Z**2 * np.exp(rate * Z) + skew * Z**3).sum(axis=1)

    return f


def _function(d: int, rng: Generator) -> tuple[str, Function]:
    name = str(rng.choice(["bowl", "smooth", "published", "rough"], p=[0.3, 0.25, 0.35, 0.1]))
    if name == "published":
        return name, PUBLISHED[d][rng.integers(len(PUBLISHED[d]))]
    return name, {"bowl": bowl, "smooth": survey_cases.smooth, "rough": survey_cases.rough}[name](d, rng)


def life(index: int, seed: int) -> Life:
    """The periods of the choices share no factor, so each choice meets every other."""
    rng = np.random.default_rng([seed, index])
    d, driver = list(FIRST_RUNS)[index % len(FIRST_RUNS)], DRIVERS[index % len(DRIVERS)]
    name, f = _function(d, rng)
    auto, first, batch, refit_every = index % AUTO_EVERY == AUTO_EVERY - 1, FIRST_RUNS[d], 1, 1
    # Most lives are short, and one of `fit` in ten has over 80 steps.
    steps = FEWEST_STEPS + round((MOST_STEPS - FEWEST_STEPS) * rng.random() ** 15 / (10 if auto else 1))
    corr = (gf.Gaussian(), gf.Matern(2.5))[d in (2, 3) and rng.random() < 0.3]
    options: dict[str, Any] = {"corr": corr, "search": "fast" if d > 3 else "full"}
    if index % LARGE_EVERY == LARGE_EVERY - 1:
        turn = index // LARGE_EVERY
        d, auto, driver = (2, 5)[turn // 2 % 2], turn % 2 == 1, "random" if turn % 3 == 2 else "sampler"
        name, f = _function(d, rng)
        first, steps, batch, refit_every = LARGE_FIRST, FEWEST_STEPS, LARGE_BATCH, 25
        options = {"search": "fast", "neighbors": "auto"}
    X = qmc.LatinHypercube(d, rng=rng).random(first)
    fitter, options = ("fit_auto", {}) if auto else ("fit", options)
    return Life(index, name, f, X, fitter, options, driver, steps, batch, refit_every, rng)


def minimum(f: Function, points: np.ndarray) -> tuple[np.ndarray, float]:
    """Where f is least in the unit cube, and its value there, by descents from the best of these points."""
    box = [(0, 1)] * points.shape[1]
    ends = [
        optimize.minimize(lambda x: f(x[None])[0], start, bounds=box, tol=1e-13)
        for start in points[np.argsort(f(points))[:10]]
    ]
    best = min(ends, key=lambda end: end.fun)
    return best.x, float(best.fun)


def unguided_runs(life: Life, centre: np.ndarray) -> Iterator[np.ndarray]:
    """Each step's runs: random ones, or a sampler's proposals as it closes in on a tight cluster."""
    rng, shape = life.rng, (life.batch, len(centre))
    widths = 10 ** (rng.uniform(-3.5, -1.7) + rng.uniform(-0.3, 0.3, len(centre)))
    for step in range(life.steps):
        spread = np.maximum(widths, 0.2 * 0.5 ** (40 * step / life.steps))
        proposed = centre.clip(0.1, 0.9) + spread * rng.standard_normal(shape)
        yield rng.random(shape) if life.driver == "random" else 1 - np.abs(1 - np.abs(proposed))
