"""The terms of the mean function."""

from types import ModuleType
from typing import Any

import numpy as np

TRENDS = ("constant", "linear", "quadratic")


def basis(trend: str, X: Any, xp: ModuleType = np, levels: tuple[int, ...] = ()) -> Any:
    """Return the trend's terms: 1, each input, then each product x_j x_k with j ≤ k, as far as it goes.

    X is (d, n) on the unit cube, and the result (p, n). The terms are centred on the cube. An input
    with `levels` has no order, so its terms are 0.
    """
    x = 2 * X - 1
    if any(levels):
        x = x * (np.array(levels) == 0)[:, None]
    terms = [xp.ones_like(x[:1])]
    if trend != "constant":
        terms.append(x)
    if trend == "quadratic":
        j, k = np.triu_indices(len(x))
        terms.append(x[j] * x[k])
    return xp.concatenate(terms)


def basis_slopes(trend: str, X: Any, weights: Any, xp: ModuleType, levels: tuple[int, ...]) -> Any:
    """Return the derivatives, (d, ..., n), of a linear or quadratic trend with `weights` (..., n or 1, p)."""
    d, by_term = len(X), weights.mT
    slopes = by_term[..., 1 : d + 1, :] + 0 * X
    if trend == "quadratic":
        (j, k), eye, by_product = np.triu_indices(d), np.eye(d), by_term[..., d + 1 :, :]
        x = basis("linear", X, xp, levels)[1:]
        slopes = slopes + eye[:, j] @ (by_product * x[k]) + eye[:, k] @ (by_product * x[j])
    return (2 * (np.array(levels) == 0)[:, None] * slopes).swapaxes(0, -2)


def term_count(trend: str, d: int) -> int:
    return (1, d + 1, (d + 1) * (d + 2) // 2)[TRENDS.index(trend)]


def in_user_units(trend: str, coefficients: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Convert each row of trend coefficients from the centred unit cube to the unscaled inputs."""
    if trend == "constant":
        return coefficients
    d, (j, k) = len(bounds), np.triu_indices(len(bounds))
    slope = 2 / (bounds[:, 1] - bounds[:, 0])  # the centred input is slope · x + origin
    origin = -1 - slope * bounds[:, 0]
    linear, square = coefficients[:, 1 : d + 1], np.zeros((len(coefficients), d, d))
    if trend == "quadratic":
        square[:, j, k] = coefficients[:, d + 1 :]
    terms = [
        (coefficients[:, 0] + linear @ origin + square @ origin @ origin)[:, None],
        slope * (linear + (square + square.mT) @ origin),
        square[:, j, k] * slope[j] * slope[k],
    ]
    return np.hstack(terms)[:, : coefficients.shape[1]]
