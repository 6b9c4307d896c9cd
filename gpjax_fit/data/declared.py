"""The kinds of input that a user can declare."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real as Number
from typing import Any

import numpy as np

from gpjax_fit import checks

MAX_LEVELS = 100  # each level has parameters of its own
LARGEST_WHOLE = 2**53  # beyond it float64 skips whole numbers

Label = str | float


def _check_range(kind: str, low: Any, high: Any, log: Any) -> None:
    if not all(isinstance(v, Number) and not isinstance(v, bool) and math.isfinite(v) for v in (low, high)):
        raise ValueError(f"{kind} takes two finite numbers, low and high, not {low!r} and {high!r}.")
    if not low < high:
        raise ValueError(
            f"{kind} needs its low below its high, not {low!r} and {high!r}. Widen or swap them."
        )
    if checks.flag("log", log) and low <= 0:
        raise ValueError(
            f"{kind} on a log scale needs a low above 0, not {low!r}. Raise it, or leave out log."
        )


@dataclass(frozen=True)
class Real:
    """An input that takes any number from `low` to `high`. With `log`, its logarithm is what counts."""

    __module__ = "gpjax_fit"

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        _check_range("Real", self.low, self.high, self.log)
        vars(self).update(low=float(self.low), high=float(self.high), log=bool(self.log))


@dataclass(frozen=True)
class Integer:
    """An input that takes the whole numbers from `low` to `high`, both included."""

    __module__ = "gpjax_fit"

    low: int
    high: int
    log: bool = False

    def __post_init__(self) -> None:
        _check_range("Integer", self.low, self.high, self.log)
        low, high = (
            checks.whole("An Integer's limit", v, -LARGEST_WHOLE, LARGEST_WHOLE)
            for v in (self.low, self.high)
        )
        vars(self).update(low=low, high=high, log=bool(self.log))


def label(value: Any) -> Label | None:
    """Convert a level to plain text or a plain number. Return None if it is neither, or is missing."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return str(value)
    return value if isinstance(value, int | float) and math.isfinite(value) else None


@dataclass(frozen=True, init=False)
class Categorical:
    """An input that takes one of these `levels`, which are texts or numbers and have no order."""

    __module__ = "gpjax_fit"

    levels: tuple[Label, ...]

    def __init__(self, levels: Iterable[Label]) -> None:
        if isinstance(levels, str | bytes | set | frozenset) or not isinstance(levels, Iterable):
            raise ValueError(
                f'Categorical takes a list of levels, such as ["steel", "brass"], not {levels!r}.'
            )
        given = list(levels)
        labels = tuple(map(label, given))
        if None in labels:
            raise ValueError(f"A level must be text or a finite number, not {given[labels.index(None)]!r}.")
        if not 1 <= len(labels) <= MAX_LEVELS:
            raise ValueError(
                f"Categorical takes from 1 to {MAX_LEVELS} levels, not {len(labels):,}. Merge some."
            )
        if len(set(labels)) < len(labels):
            twice = next(one for one in labels if labels.count(one) > 1)
            raise ValueError(f"Categorical lists the level {twice!r} more than once. List each level once.")
        vars(self).update(levels=labels)


Input = Real | Integer | Categorical


def checked(inputs: Any) -> dict[str, Input]:
    """Check the argument `inputs`, and return it as a plain dict."""
    if not isinstance(inputs, Mapping) or not inputs:
        raise ValueError(
            f'inputs must be a dict with an entry for each column, as in {{"temp": gf.Real(300, 350)}}, not '
            f"{inputs!r:.60}."
        )
    for name, kind in inputs.items():
        if not isinstance(name, str) or not name:
            raise ValueError(
                f"The keys of inputs are the columns' names, and {name!r} is not a name. Use text."
            )
        if not isinstance(kind, Input):
            raise ValueError(
                f"inputs[{name!r}] must be a gf.Real, gf.Integer or gf.Categorical, not {kind!r:.40}."
            )
    checks.within_limits(0, len(inputs))
    return {str(name): kind for name, kind in inputs.items()}
