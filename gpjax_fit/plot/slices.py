"""Plots of an emulator along one input at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpjax_fit.plot import grid
from gpjax_fit.plot.canvas import PLAIN, caption, panels, wrapped
from gpjax_fit.plot.view import View

_TWO_SIGMA = 0.9544997361036416  # the share of a normal distribution within ±2s
_LINES = {"mean": "mean", "std": "std", "mse": "MSE"}


def draw_slices(
    view: View,
    ax: Any,
    colors: Sequence[Any] = ("black", "blue", "red"),
    linestyles: Sequence[Any] = ("-", "--"),
    marker: Any = "o",
    markersize: float = 6,
    **style: Any,
) -> Any:
    if isinstance(colors, str) or len(colors) != 3:
        raise ValueError(f"colors must hold three colours, for the runs, the mean and ±2s, not {colors!r}.")
    if isinstance(linestyles, str) or len(linestyles) != 2:
        raise ValueError(f"linestyles must hold two styles, for the mean and ±2s, not {linestyles!r}.")
    count, whose = len(view.drawn), np.repeat(view.drawn, list(map(len, view.ticks)))
    points = np.tile(view.anchor, (len(whose), 1))
    points[np.arange(len(whose)), whose] = np.concatenate(view.ticks)
    prediction = view.predict(points)
    values, (low, high) = getattr(prediction, view.response), prediction.interval(_TWO_SIGMA)
    band = "95% interval" if prediction._mixtures else "mean ± 2s"

    tall = 2.9 + 0.7 * any(view.scales[k].levels for k in view.drawn)  # room for the levels' names
    axes = panels(ax, count, size=(6.4, 4.4) if count == 1 else (2.8, tall), sharey=True)
    for panel, k, x in zip(axes, view.drawn, view.ticks, strict=True):
        scale, own = view.scales[k], whose == k
        # Levels have no order, so nothing joins them.
        styles = ("none", "none") if scale.levels else linestyles
        middle, end = ("o", "_") if scale.is_dotted(x) else (None, None)
        looks = {"color": colors[1], "linestyle": styles[0], "marker": middle, "markersize": 4}
        (line,) = panel.plot(x, values[own], label=_LINES[view.response], **looks)
        line.set(**style)
        if view.response == "mean":
            looks = {"color": colors[2], "linestyle": styles[1], "marker": end, "linewidth": 1}
            panel.plot(x, high[own], label=band, **looks)
            panel.plot(x, low[own], **looks)
        if len(view.scales) == 1:  # only then do the runs lie on the slice
            rows, name = view.dots
            looks = {"color": colors[0], "marker": marker, "markersize": markersize, "fillstyle": "none"}
            heights = view.runs.y[rows] * (view.response == "mean")
            panel.plot(view.runs.X[rows, 0], heights, linestyle="none", label=name, **looks)
        elif count > 1:
            panel.axvline(view.anchor[k], color="grey", linewidth=0.6, label="held here in other panels")
        scale.mark(panel, "x")
        panel.set_xlim(_with_room(scale, x))
        if view.wants_log(low):
            panel.set_yscale("log")
        if ax is not None or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(view.title, **PLAIN)
    _explain(view, axes, own_figure=ax is None)
    return axes[0] if count == 1 else axes


def _with_room(scale: grid.Scale, x: grid.Array) -> tuple[float, float]:
    if scale.levels:
        return -0.5, len(x) - 0.5
    if scale.log:
        factor = (x[-1] / x[0]) ** 0.02
        return x[0] / factor, x[-1] * factor
    room = 0.02 * (x[-1] - x[0])
    return x[0] - room, x[-1] + room


def _explain(view: View, axes: Any, own_figure: bool) -> None:
    """Say what each line is, and where the inputs that a panel does not vary are held."""
    several = len(axes) > 1
    held = grid.held(view.scales, view.anchor, range(len(view.scales)) if several else view.others)
    text = f"Each panel varies one input, and holds the others at {held}." if several else f"Held at {held}."
    if several and own_figure:
        figure = axes[0].figure
        width = figure.get_figwidth()
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
        )
        figure.supxlabel(wrapped(text, int(14 * width), 8), fontsize="small", **PLAIN)
        return
    axes[0].legend(fontsize="small")
    if held:
        caption(axes[0], text)
