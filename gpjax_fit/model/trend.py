"""The terms of the mean function."""

from types import ModuleType
from typing import Any

import numpy as np

TRENDS = ("constant", "linear", "quadratic")


def basis(trend: str, X: Any, xp: ModuleType = np) -> Any:
    """1, then each input, then each product x_j x_k with j ≤ k, as far as the trend goes.

    X is (d, n) on the unit cube, and the result (p, n). The terms are centred on the cube.
    """
    x = 2 * X - 1
    terms = [xp.ones_like(x[:1])]
    if trend != "constant":
        terms.append(x)
    if trend == "quadratic":
        j, k = np.triu_indices(len(x))
        terms.append(x[j] * x[k])
    return xp.concatenate(terms)


def term_count(trend: str, d: int) -> int:
    return (1, d + 1, (d + 1) * (d + 2) // 2)[TRENDS.index(trend)]


def in_user_units(trend: str, coefficients: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The same polynomial's coefficients on the same terms, taken in the unscaled inputs."""
    if trend == "constant":
        return coefficients
    d = len(bounds)
    slope = 2 / (bounds[:, 1] - bounds[:, 0])  # the centred input is slope · x + origin
    origin = -1 - slope * bounds[:, 0]
    linear, square, pairs = coefficients[1 : d + 1], np.zeros((d, d)), np.triu_indices(d)
    if trend == "quadratic":
        square[pairs] = coefficients[d + 1 :]
    constant = coefficients[0] + linear @ origin + origin @ square @ origin
    terms = [
        [constant],
        slope * (linear + (square + square.T) @ origin),
        (square * np.outer(slope, slope))[pairs],
    ]
    return np.concatenate(terms)[: len(coefficients)]
