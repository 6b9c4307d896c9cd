"""The points at which a picture predicts: the inputs that vary, their values, and where the rest are held.

Values are numbers throughout, so a categorical input's are its levels' codes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpjax_fit.checks import input_labels, listed
from gpjax_fit.data.declared import label
from gpjax_fit.data.runs import Design
from gpjax_fit.frames import Frame, framed
from gpjax_fit.plot.canvas import PLAIN, wrapped

Array = NDArray[np.float64]

_MAX_POINTS = 4_000_000  # far more than a figure has pixels
_MOST_NAMED = 12  # held inputs in a caption
_FEW_VALUES = 20  # of an integer: each then gets a mark of its own
_UPRIGHT = 24  # letters in all of an input's levels, that fit side by side under a small panel


@dataclass(frozen=True)
class Scale:
    """One input, as an axis of a picture."""

    name: str
    log: bool
    integer: bool
    levels: tuple[Any, ...] | None
    ends: tuple[float, float]
    middle: float

    @classmethod
    def of(cls, design: Design, k: int) -> "Scale":
        columns, (low, high) = design.inputs.columns, design.region[k]
        log, integer, levels = columns.log[k], columns.integer[k], columns.levels[k]
        if levels:
            middle = np.bincount(design.X[:, k].astype(int)).argmax()
        elif design.constant[k]:
            middle, (low, high) = design.X[0, k], design.inputs.bounds[k]
        else:
            middle = np.sqrt(low) * np.sqrt(high) if log else low / 2 + high / 2
        name = input_labels(columns.names, columns.d)[k]
        return cls(name, log, integer, levels, (low, high), float(round(middle) if integer else middle))

    def values(self, resolution: int, ends: Any = None) -> Array:
        """Return this input's values at which to predict. Every level is drawn, whatever the `ends`."""
        if self.levels:
            return np.arange(len(self.levels), dtype=float)
        low, high = self.ends if ends is None else ends
        if self.log and low <= 0:
            raise ValueError(f"range must be above 0 for {self.name}, which is on a log scale.")
        if self.integer and (low := np.ceil(low)) >= (high := np.floor(high)):
            raise ValueError(f"range must hold two or more whole numbers for {self.name}. Widen it.")
        values = (np.geomspace if self.log else np.linspace)(low, high, resolution)
        if self.integer:
            return np.arange(low, high + 1) if high - low < resolution else np.unique(values.round())
        return values

    def is_dotted(self, values: Array) -> bool:
        """Whether each value gets its own marker, as levels and a few integers do."""
        return bool(self.levels) or (self.integer and len(values) <= _FEW_VALUES)

    def number(self, value: Any) -> float:
        """Check a value of `at`, and return it as a number or a level's code."""
        if self.levels:
            if label(value) not in self.levels:
                raise ValueError(
                    f"at holds {value!r} for {self.name}, whose levels are {listed(map(repr, self.levels))}."
                )
            return self.levels.index(label(value))
        number = _finite("at", value)
        if number.size != 1:
            raise ValueError(f"at must hold one number for {self.name}, not {value!r}.")
        if self.log and number <= 0:
            raise ValueError(f"at must be above 0 for {self.name}, which is on a log scale.")
        if self.integer and number % 1:
            raise ValueError(f"at must be a whole number for {self.name}, not {value!r}.")
        return number.item()

    def shown(self, number: float) -> str:
        """Format a value, to a thousandth of the range or better."""
        if self.levels:
            return str(self.levels[int(number)])
        if self.integer:
            return f"{number:.0f}"
        offset = 1 if self.log else max(abs(number) / (self.ends[1] - self.ends[0]), 1)
        return f"{number:.{min(4 + int(np.log10(offset)), 15)}g}"

    def mark(self, ax: Any, which: str) -> None:
        """Give the "x" or "y" axis of flat axes this input's name, scale and ticks."""
        axis = getattr(ax, f"{which}axis")
        axis.set_label_text(wrapped(self.name), **PLAIN)
        if self.levels:
            words = [wrapped(str(level), 16, 1) for level in self.levels]
            crowded = which == "x" and sum(map(len, words)) > _UPRIGHT
            slant = {"rotation": 45, "rotation_mode": "anchor", "ha": "right"}
            slant = slant if len(words) <= 8 else {"rotation": 90, "fontsize": "small"}
            axis.set_ticks(range(len(words)), words, **PLAIN, **(slant if crowded else {}))
        elif self.log:
            ax.set(**{f"{which}scale": "log"})
        else:
            from matplotlib.ticker import MaxNLocator

            long = which == "x" and not 0.1 < max(map(abs, self.ends)) < 1000
            steps = [1, 2, 5, 10] if self.integer else [1, 2, 2.5, 5, 10]
            axis.set_major_locator(MaxNLocator(4 if long else "auto", steps=steps, integer=self.integer))


def columns(inputs: Any, labels: Sequence[str]) -> list[int]:
    """Return the positions of inputs given by position or name."""
    keys = inputs if np.ndim(inputs) else [inputs]
    chosen = [_column("inputs", key, labels) for key in keys]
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


def anchor(at: Any, scales: Sequence[Scale]) -> Array:
    """Return the point through which slices pass: each input's middle, but for the values in `at`."""
    point, labels = np.array([scale.middle for scale in scales]), [scale.name for scale in scales]
    if at is None:
        return point
    if isinstance(at := framed(at), Frame):
        at = dict(zip(at.columns, at.to_objects("at").T, strict=True))
    if isinstance(at, Mapping) or hasattr(at, "items"):  # a pandas row is matched by name too
        given = {_column("at", key, labels): np.squeeze(value)[()] for key, value in at.items()}
    elif len(given := dict(enumerate(np.array(at, object).ravel()))) != len(point):
        raise ValueError(f"at has {len(given)} values. Give {len(point)}, or a dict of those to fix.")
    for k, value in given.items():
        point[k] = scales[k].number(value)
    return point


def held(scales: Sequence[Scale], point: Array, inputs: Sequence[int]) -> str:
    """Say where these inputs are held. Of many, those that were moved from their middles are named first."""
    named = sorted(sorted(inputs, key=lambda k: point[k] == scales[k].middle)[:_MOST_NAMED])
    rest = [k for k in inputs if k not in named]
    words = [f"{wrapped(scales[k].name, 24, 1)}={wrapped(scales[k].shown(point[k]), 24, 1)}" for k in named]
    if rest:
        moved = any(point[k] != scales[k].middle for k in rest)
        words.append(f"and {len(rest)} more {'as given' if moved else 'in mid-range'}")
    return ", ".join(words)


def ticks(limits: Any, scales: Sequence[Scale], resolution: int, *, crossed: bool) -> list[Array]:
    """Return the values of each input that is drawn."""
    most = int(_MAX_POINTS**0.5) if crossed else _MAX_POINTS // len(scales)
    if not isinstance(resolution, Integral) or not 2 <= resolution <= most:
        raise ValueError(f"resolution must be a whole number from 2 to {most:,}, not {resolution!r}.")
    if limits is None:
        return [scale.values(resolution) for scale in scales]
    ends = _finite("range", limits)
    if ends.shape not in {(2,), (len(scales), 2)} or np.any(ends[..., 0] >= ends[..., 1]):
        raise ValueError(
            f"range must be (low, high) with low < high, or such a pair for each of the "
            f"{len(scales)} inputs drawn, not {limits!r}."
        )
    pairs = np.broadcast_to(ends, (len(scales), 2))
    return [scale.values(resolution, pair) for scale, pair in zip(scales, pairs, strict=True)]


def _finite(argument: str, value: Any) -> Array:
    try:
        numbers = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{argument} must hold finite numbers only, not {value!r}.")
    return numbers
