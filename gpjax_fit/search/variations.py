"""New starts, made by varying each output's best optimum, (m, q), toward where other optima often lie."""

import numpy as np

from gpjax_fit.search.space import SearchSpace

LOWEST = 0.15  # starts lie above this fraction of the start box, as a descent easily lowers a β
SMOOTHER, STEP = 0.5, 0.7  # decades
REDRAWN = 0.4  # the share of the parameters that `redrawn` replaces
MIDDLE = (0.4, 0.7)  # the fractions of the start box that `alike` draws from


def _moved(space: SearchSpace, best: np.ndarray, change: np.ndarray | float) -> np.ndarray:
    return np.where(space.is_beta, (best + change).clip(*space.limits), best)


def awake(space: SearchSpace, best: np.ndarray, share: float = LOWEST) -> np.ndarray:
    """Raise every β to at least this fraction of the start box, so that no input is ignored."""
    return np.where(space.is_beta, np.maximum(best, space.in_box(share)), best)


def smoother(space: SearchSpace, best: np.ndarray, *_: object) -> np.ndarray:
    """Lower every β, to cross the kink in the deviance where δ_lb becomes positive."""
    return _moved(space, best, -SMOOTHER)


def sharper(space: SearchSpace, best: np.ndarray, *_: object) -> np.ndarray:
    """Raise the largest β and lower the rest, in case that input explains detail given to the others."""
    beta = np.where(space.is_beta, best, -np.inf)
    return _moved(space, best, np.where(beta == beta.max(axis=1, keepdims=True), STEP, -STEP))


def shaken(space: SearchSpace, best: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Raise the lowest β as `awake` does, and add random noise to every β."""
    return _moved(space, awake(space, best), rng.normal(0, STEP, best.shape[1]))


def redrawn(space: SearchSpace, best: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Raise the β of ignored inputs, in which optima mostly differ, and take some values from `other`."""
    return np.where((rng.random(best.shape[1]) < REDRAWN) & space.free, other, awake(space, best, 0.5))


def alike(space: SearchSpace, best: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Start on the box's diagonal, from where a descent finds the optimum in which every input matters."""
    return np.where(space.free, space.in_box(rng.uniform(*MIDDLE)), best)


ALL = smoother, sharper, shaken, redrawn
