"""Figures, axes and labels."""

import math
import textwrap
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Text properties under which a name such as "cost in $_k$" is drawn as it is written.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_PANELS_IN_A_ROW = 4
# Positive values are drawn on a log scale if they span this ratio, with their median this low in that range.
_WIDE, _LOW_MEDIAN = 1e3, 0.03


def wrapped(text: str, width: int = 32, lines: int = 3) -> str:
    """Wrap and shorten text of any length into a label that leaves room for the picture."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    if len(printable) > (most := width * lines):  # long names tend to differ at their ends
        printable = f"{printable[: most // 2]}…{printable[-((most - 1) // 2) :]}"
    return textwrap.fill(printable, width, break_on_hyphens=False)


def caption(ax: Any, text: str) -> None:
    """Write under one axes, which leaves its title free."""
    text = wrapped(text, max(30, int(15 * ax.bbox.width / ax.figure.dpi)), 8)
    if ax.name == "3d":
        ax.set_title(text, fontsize="small", **PLAIN)
    elif text:
        place = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
        ax.annotate(text, (0.5, 0), (0, -5), fontsize="small", **place, **PLAIN)


def spans_decades(y: NDArray[np.float64]) -> bool:
    """Whether a linear scale would huddle most of these values at one end."""
    return bool(0 < y.min() < y.max() / _WIDE and np.median(y) < _LOW_MEDIAN * y.max())


def new_figure(size: tuple[float, float] | None = None) -> Any:
    """Make a pyplot figure of this size in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib. Install it with pip install ".[plot]" in the gpjax-fit folder.'
        ) from error
    return pyplot.figure(figsize=size, layout="constrained")


def panels(ax: Any, count: int, *, size: tuple[float, float], sharey: bool = False) -> NDArray[Any]:
    """A flat array of `count` flat axes: the caller's, or a new grid with panels of this size."""
    if ax is not None:
        return _given(ax, count, three_d=False)
    rows = math.ceil(count / _PANELS_IN_A_ROW)
    columns = math.ceil(count / rows)
    figure = new_figure((size[0] * columns, size[1] * rows))
    grid = figure.subplots(rows, columns, sharey=sharey, squeeze=False).ravel()
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]


def one_panel(ax: Any, *, three_d: bool = False, size: tuple[float, float] | None = None) -> Any:
    """Return the caller's axes, or those of a new figure."""
    if ax is not None:
        return _given(ax, 1, three_d=three_d)[0]
    return new_figure(size).add_subplot(projection="3d" if three_d else None)


def _given(ax: Any, count: int, *, three_d: bool) -> NDArray[Any]:
    given = np.ravel(np.array(ax, dtype=object))
    if len(given) < count or not all(hasattr(axes, "plot") for axes in given):
        raise ValueError(
            f"ax must hold {count} matplotlib axes for this plot. Leave it out for a new figure."
        )
    if any((axes.name == "3d") != three_d for axes in given[:count]):
        how = 'with projection="3d"' if three_d else "without a 3-D projection"
        raise ValueError(f"This plot needs ax to be made {how}. Leave it out for a new figure.")
    return given[:count]
