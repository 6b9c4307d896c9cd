"""The polynomials whose sign says on which side of a border a point lies.

A polynomial's terms are given by their exponents, (p, d). The inputs are centred, so they lie in [-1, 1].
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from types import ModuleType
from typing import Any

import numpy as np

MOST_TERMS, RUNS_PER_TERM = 28, 3  # of a curved border


def exponents_for(inputs: Sequence[int], degree: int, d: int, products: bool = True) -> np.ndarray:
    """Return every term in these inputs up to this degree, with or without products of different inputs."""
    terms = [term for k in range(degree + 1) for term in combinations_with_replacement(inputs, k)]
    return np.array(
        [
            np.bincount(term, minlength=d) if term else [0] * d
            for term in terms
            if products or len(set(term)) < 2
        ]
    )


def forms_for(inputs: Sequence[int], n: int, d: int) -> list[np.ndarray]:
    """Return the forms of border that n runs can support in these inputs: a plane, and then curved ones."""
    forms = [exponents_for(inputs, 1, d)]
    for degree, products in ((2, False), (2, True), (3, True)) if len(inputs) > 1 else ((2, True),):
        if len(form := exponents_for(inputs, degree, d, products)) <= min(MOST_TERMS, n / RUNS_PER_TERM):
            forms.append(form)
    return forms


def terms_at(exponents: np.ndarray, U: Any, xp: ModuleType = np) -> Any:
    """Return the terms at each point: (N, p)."""
    x, found = 2 * U - 1, xp.ones((len(U), len(exponents)))
    for k in np.flatnonzero(exponents.any(axis=0)).tolist():
        for power in range(1, exponents[:, k].max() + 1):
            found = found * xp.where(exponents[:, k] >= power, x[:, k, None], 1.0)
    return found


def slopes_at(exponents: np.ndarray, U: np.ndarray) -> np.ndarray:
    """Return the terms' derivatives in each input: (d, N, p)."""
    steps = np.eye(exponents.shape[1], dtype=int)
    return np.array([2 * (exponents @ step) * terms_at(np.maximum(exponents - step, 0), U) for step in steps])
