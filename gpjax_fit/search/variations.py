"""Starts made from each output's best optimum, (m, q), toward where its rivals usually lie."""

import numpy as np

from gpjax_fit.search.space import SearchSpace

LOWEST = 0.15  # of the start box: one input that smooth is found as easily from above
SMOOTHER, STEP = 0.5, 0.7  # decades
REDRAWN = 0.4  # of an optimum's parameters
MIDDLE = (0.4, 0.7)  # of the diagonal


def _moved(space: SearchSpace, best: np.ndarray, change: np.ndarray | float) -> np.ndarray:
    return np.where(space.is_beta, (best + change).clip(*space.limits), best)


def awake(space: SearchSpace, best: np.ndarray, share: float = LOWEST) -> np.ndarray:
    """No input switched off."""
    return np.where(space.is_beta, np.maximum(best, space.in_box(share)), best)


def smoother(space: SearchSpace, best: np.ndarray, *_: object) -> np.ndarray:
    """Across the kink where δ_lb switches on."""
    return _moved(space, best, -SMOOTHER)


def sharper(space: SearchSpace, best: np.ndarray, *_: object) -> np.ndarray:
    """The leading input takes over detail that the others were standing in for."""
    beta = np.where(space.is_beta, best, -np.inf)
    return _moved(space, best, np.where(beta == beta.max(axis=1, keepdims=True), STEP, -STEP))


def shaken(space: SearchSpace, best: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return _moved(space, awake(space, best), rng.normal(0, STEP, best.shape[1]))


def redrawn(space: SearchSpace, best: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Optima differ mostly in which inputs they ignore, so wake those, and take some values from `other`."""
    return np.where((rng.random(best.shape[1]) < REDRAWN) & space.free, other, awake(space, best, 0.5))


def alike(space: SearchSpace, best: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From here a descent finds the optimum in which every input counts."""
    return np.where(space.free, space.in_box(rng.uniform(*MIDDLE)), best)


ALL = smoother, sharper, shaken, redrawn
