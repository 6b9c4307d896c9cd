"""Rounding a Latin hypercube to digits that a person would type."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from gpjax_fit.data import declared

# A design of n runs cuts each range into n equal intervals. The last digit kept is worth at most this share
# of one, so rounding moves a run far less than the distance to its neighbour.
LAST_DIGIT = 0.1


def round_design(X: np.ndarray, kinds: Sequence[declared.Input]) -> np.ndarray:
    """Round the real inputs of the runs X. Every value stays within its own interval of the hypercube."""
    X = X.copy()
    for k, kind in enumerate(kinds):
        if isinstance(kind, declared.Real):
            X[:, k] = [_rounded(value, kind, len(X)) for value in X[:, k].tolist()]
    return X


def _rounded(value: float, kind: declared.Real, n: int) -> float:
    scale = math.log if kind.log else float
    low, width = scale(kind.low), (scale(kind.high) - scale(kind.low)) / n

    def interval(x: float) -> int:
        return min(int((scale(x) - low) / width), n - 1) if kind.low <= x <= kind.high else -1

    # On a log scale `width` is relative, so every value gets the same number of significant digits.
    exact = Decimal(repr(value))
    place = math.floor(math.log10(LAST_DIGIT * min(width, 1.0) if kind.log else LAST_DIGIT * width))
    step = Decimal(10) ** (place + exact.adjusted() * kind.log)
    nearest = (exact / step).to_integral_value()
    tried = (float((nearest + shift) * step) + 0.0 for shift in (0, -1, 1))
    return next((x for x in tried if interval(x) == interval(value)), value)
