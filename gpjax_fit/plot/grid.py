"""Where a picture looks: the inputs that vary, their ranges, and the point at which the rest are held."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_MAX_POINTS = 4_000_000  # far more than a figure has pixels


def columns(inputs: Any, labels: Sequence[str]) -> list[int]:
    """The positions of inputs given by position or name."""
    chosen = [_column("inputs", key, labels) for key in (inputs if np.ndim(inputs) else [inputs])]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"inputs must name at least one input, and none twice, not {inputs!r}.")
    return chosen


def _column(argument: str, key: object, labels: Sequence[str]) -> int:
    if isinstance(key, str) and key in labels:
        return labels.index(key)
    if isinstance(key, Integral) and -len(labels) <= int(key) < len(labels):
        return int(key) % len(labels)
    raise ValueError(
        f"{argument} holds {key!r}, which is not an input. "
        f"Give a position from 0 to {len(labels) - 1}, or one of {', '.join(labels)}."
    )


def anchor(at: Any, bounds: Array, labels: Sequence[str]) -> Array:
    """The point through which slices pass: the centre, but for the values in `at`."""
    point = bounds.mean(axis=1)
    if at is None:
        return point
    if isinstance(at, Mapping) or hasattr(at, "items"):  # a pandas row is matched by name too
        point[[_column("at", key, labels) for key, _ in at.items()]] = _finite("at", list(dict(at).values()))
        return point
    values = _finite("at", at).ravel()
    if values.shape != point.shape:
        raise ValueError(f"at has {values.size} values. Give {point.size}, or a dict of those to fix.")
    return values


def ticks(limits: Any, bounds: Array, drawn: list[int], resolution: int, *, crossed: bool) -> Array:
    """The values of each drawn input, shape (len(drawn), resolution)."""
    most = int(_MAX_POINTS**0.5) if crossed else _MAX_POINTS // len(drawn)
    if not isinstance(resolution, Integral) or not 2 <= resolution <= most:
        raise ValueError(f"resolution must be a whole number from 2 to {most:,}, not {resolution!r}.")
    if limits is None:
        ends = bounds[drawn]
        ends = ends + (ends[:, :1] == ends[:, 1:]) * [-0.5, 0.5]  # a constant input has no width
    else:
        ends = _finite("range", limits)
        if ends.shape not in {(2,), (len(drawn), 2)} or np.any(ends[..., 0] >= ends[..., 1]):
            raise ValueError(
                f"range must be (low, high) with low < high, or such a pair for each of the "
                f"{len(drawn)} inputs drawn, not {limits!r}."
            )
    low, high = np.broadcast_to(ends, (len(drawn), 2)).T
    return np.linspace(low, high, resolution, axis=1)


def _finite(argument: str, value: Any) -> Array:
    try:
        numbers = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{argument} must hold finite numbers only, not {value!r}.")
    return numbers
