"""Seeded designs and functions of the kinds that people bring. It needs nothing of gpjax-fit."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.stats import qmc

Function = Callable[[np.ndarray], np.ndarray]

# Inputs, and the fewest and most runs. Few shapes, so that little time goes on compiling.
SIZES = ((2, 10, 16), (2, 24, 32), (3, 24, 32), (3, 54, 64), (5, 24, 32), (5, 54, 64), (8, 24, 32))
FACTORIALS = ((3, 3), (4, 4), (5, 5), (3, 10), (3, 3, 3), (2, 3, 5), (4, 4, 4), (3, 4, 5), (2,) * 5)
SWEEPS = ((2, 4, 8), (2, 5, 6), (3, 5, 6), (3, 4, 15), (3, 8, 8), (3, 12, 5), (5, 8, 8), (5, 16, 4))


def _size(rng: Generator) -> tuple[int, int]:
    d, fewest, most = SIZES[rng.integers(len(SIZES))]
    return int(rng.integers(fewest, most + 1)), d


def _lhs(n: int, d: int, rng: Generator) -> np.ndarray:
    return qmc.LatinHypercube(d, rng=rng).random(n)


def _factorial(*levels: int) -> np.ndarray:
    return np.array(list(itertools.product(*(np.linspace(0, 1, count) for count in levels))))


def space_filling(rng: Generator) -> np.ndarray:
    return _lhs(*_size(rng), rng)


def random(rng: Generator) -> np.ndarray:
    return rng.random(_size(rng))


def grid(rng: Generator) -> np.ndarray:
    """A full factorial, or less often a fraction of one or a central composite design."""
    kind = rng.integers(len(FACTORIALS) + 2)
    if kind < len(FACTORIALS):
        return _factorial(*FACTORIALS[kind])
    if kind == len(FACTORIALS):
        base = _factorial(3, 3, 3)
        return np.c_[base, 2 * base @ [[1, 1], [1, 2], [1, 0]] % 3 / 2]
    d = rng.choice([2, 3])
    corners = (_factorial(*[2] * d) - 0.5) / rng.choice([1, 2 ** (d / 4)])
    return 0.5 + np.vstack([corners, np.eye(d) / 2, -np.eye(d) / 2, np.zeros(d)])


def sweep(rng: Generator) -> np.ndarray:
    """Sites at each of which the last input is swept, or less often one input at a time."""
    kind = rng.integers(len(SWEEPS) + 1)
    if kind == len(SWEEPS):
        d, steps = ((3, 9), (5, 7))[rng.integers(2)]
        arms = [np.where(np.arange(d) == k, np.linspace(0, 1, steps)[:, None], 0.5) for k in range(d)]
        return np.unique(np.vstack(arms), axis=0)
    d, sites, steps = SWEEPS[kind]
    return np.c_[np.repeat(_lhs(sites, d - 1, rng), steps, axis=0), np.tile(np.linspace(0, 1, steps), sites)]


def replicated(rng: Generator) -> np.ndarray:
    (n, d), copies = _size(rng), rng.integers(2, 5)
    return np.repeat(_lhs(max(n // copies, 5), d, rng), copies, axis=0)


def clustered(rng: Generator) -> np.ndarray:
    n, d = _size(rng)
    centres = _lhs(rng.integers(5, max(n // 3, 6)), d, rng)
    X = centres[np.arange(n) % len(centres)] + 10 ** rng.uniform(-2.5, -1.1) * rng.standard_normal((n, d))
    return 1 - np.abs(1 - np.abs(X))  # reflected into the cube


def smooth(d: int, rng: Generator, frequency: float = 1.0) -> Function:
    """Ridge waves, a sum of waves in single inputs, a quadratic, or a broad bump on a slope."""
    kind, centre, phase = rng.integers(4), rng.uniform(0.2, 0.8, d), rng.uniform(0, 2 * np.pi, max(d, 3))
    weight = rng.permutation(rng.uniform(0.5, 1) ** np.arange(d))
    w = frequency * rng.uniform(1, 3.5, (3, d)) * rng.choice([-1, 1], (3, d)) * weight
    if kind == 0:
        return lambda X: np.sin(X @ w.T / d**0.25 + phase[:3]) @ [1, 0.6, 0.3]
    if kind == 1:
        return lambda X: np.sin(X * w[0] / weight + phase[:d]) @ weight
    if kind == 2 and frequency == 1:
        return lambda X: (X - centre) ** 2 @ w[0] + (X @ w[1]) * (X @ w[2]) / (2 * d)
    return lambda X: np.exp(-((X - centre) ** 2) @ np.abs(w[0] * w[1]) / d) + 0.1 * np.sin(X @ w[2])


def rough(d: int, rng: Generator) -> Function:
    """Short waves, or kinks."""
    if rng.random() < 0.6:
        return smooth(d, rng, rng.uniform(2.5, 6))
    inner = smooth(d, rng, rng.uniform(1.5, 3))
    middle = np.median(inner(rng.random((200, d))))
    return lambda X: np.abs(inner(X) - middle)


def stepped(d: int, rng: Generator) -> Function:
    base, probe = smooth(d, rng), rng.random((200, d))
    normal = rng.standard_normal(d) if rng.random() < 0.5 else np.eye(d)[rng.integers(d)]
    edge, height = np.quantile(probe @ normal, rng.uniform(0.2, 0.8)), rng.uniform(0.5, 5) * base(probe).std()
    return lambda X: base(X) + height * (X @ normal > edge)


def idle(d: int, rng: Generator) -> Function:
    """Some inputs do nothing, or next to nothing."""
    active = rng.permutation(d)[: rng.integers(1, min(d, 4))]
    inner, slope = smooth(len(active), rng, rng.choice([1, 1, 2, 4])), rng.choice([0, 0, 1e-4, 1e-2])
    return lambda X: inner(X[:, active]) + slope * X.mean(axis=1)


DESIGNS = {
    "space-filling": space_filling,
    "random": random,
    "grid": grid,
    "sweep": sweep,
    "replicated": replicated,
    "clustered": clustered,
}
FUNCTIONS = {"smooth": smooth, "rough": rough, "stepped": stepped, "idle inputs": idle, "noisy": smooth}


class Case(NamedTuple):
    design: str
    function: str
    X: np.ndarray
    y: np.ndarray
    nugget: str | None  # half of those who have noise say so
    test_X: np.ndarray
    test_y: np.ndarray  # without noise


def cases(count: int, seed: int, points: int = 500) -> Iterator[Case]:
    """Every kind of design with every kind of function, in turn."""
    kinds = itertools.cycle(itertools.product(DESIGNS, FUNCTIONS))
    for index, (design, function) in zip(range(count), kinds, strict=False):
        rng = np.random.default_rng([seed, index])
        X = DESIGNS[design](rng)
        f, test_X = FUNCTIONS[function](X.shape[1], rng), rng.random((points, X.shape[1]))
        y, test_y, nugget = f(X), f(test_X), None
        if function == "noisy":
            y = y + 10 ** rng.uniform(-2, -0.5) * test_y.std() * rng.standard_normal(len(y))
            nugget = "mle" if rng.random() < 0.5 else None
        yield Case(design, function, X, y, nugget, test_X, test_y)
