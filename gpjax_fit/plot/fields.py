"""Pictures of a field: curves with their bands, and maps beside their errors."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from gpjax_fit.plot.canvas import PLAIN, caption, one_panel, panels, spans_decades, wrapped
from gpjax_fit.plot.grid import Array

_MOST_RUNS, _MOST_LINES, _MOST_TICKS = 50, 8, 8
_MOST_POINTS = 2000  # along a curve or a side of a map: a picture cannot show more


class Axis(Protocol):
    """One dimension of a field. Its values are numbers, dates or text."""

    @property
    def name(self) -> str: ...
    @property
    def values(self) -> Any: ...


def _thinned(count: int) -> slice:
    return slice(None, None, -(-count // _MOST_POINTS))


def _marked(ax: Any, axis: Axis, side: str = "x") -> Any:
    """Label one side of the axes, and return where along it each cell lies."""
    values, scale = axis.values, getattr(ax, f"{side}axis")
    scale.set_label_text(wrapped(axis.name), **PLAIN)
    if values.dtype.kind == "M":
        from matplotlib import dates

        ordered = np.diff(values.astype("int64"))
        if (ordered > 0).all() or (ordered < 0).all():
            scale.set_major_locator(locator := dates.AutoDateLocator())
            scale.set_major_formatter(dates.ConciseDateFormatter(locator))
            return values
    elif values.dtype.kind == "f" and ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
        if side == "x" and spans_decades(values):
            ax.set_xscale("log")
        return values
    ticks = np.unique(np.linspace(0, len(values) - 1, _MOST_TICKS).round().astype(int))
    slant = {"rotation": 30, "ha": "right"} if side == "x" else {}
    scale.set_ticks(ticks, [wrapped(str(values[k]), 20, 1) for k in ticks], **slant, **PLAIN)
    return np.arange(len(values))


def plot_curve(
    axis: Axis, runs: Array, mean: Array, band: Sequence[Array], name: str, where: str, ax: Any
) -> Any:
    """Draw a predicted curve and its 95% band over some of the runs."""
    ax, shown = one_panel(ax, size=(7.0, 4.2)), _thinned(len(mean))
    x, runs = _marked(ax, axis)[shown], runs[:: -(-len(runs) // _MOST_RUNS), shown]
    ax.plot(x, runs.T, color="grey", linewidth=0.4, alpha=0.5)[0].set_label("runs")
    ax.fill_between(x, *(end[shown] for end in band), alpha=0.35, linewidth=0, label="95% band", zorder=3)
    ax.plot(x, mean[shown], color="C0", label="predicted", zorder=4, marker="o" * (len(x) == 1))
    if spans_decades(runs[~np.isnan(runs)]) and np.nanmin(band[0]) > 0:
        ax.set_yscale("log")
    ax.set_ylabel(wrapped(name), **PLAIN)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize="small", frameon=False, borderpad=0)
    caption(ax, where)
    return ax


def plot_map(axes: Sequence[Axis], values: Array, name: str, ax: Any, colours: str = "viridis") -> Any:
    """Draw one value for each cell of a map, with the first dimension upward. NaN cells stay empty."""
    rows, columns = map(_thinned, values.shape)
    x, y, values = _marked(ax, axes[1])[columns], _marked(ax, axes[0], "y")[rows], values[rows, columns]
    known = values[np.isfinite(values)]
    norm = "log" if len(known) and spans_decades(known) else None
    mesh = ax.pcolormesh(x, y, values, shading="nearest", cmap=colours, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax).set_label(wrapped(name), **PLAIN)
    return ax


def plot_maps(axes: Sequence[Axis], mean: Array, std: Array, name: str, where: str, ax: Any) -> Any:
    """Draw a predicted map beside its standard error. Returns both axes."""
    pair = panels(ax, 2, size=(5.0, 4.2))
    plot_map(axes, mean, f"{name}, predicted", pair[0])
    plot_map(axes, std, f"{name}, standard error", pair[1], "magma")
    caption(pair[0], where)
    return pair


def plot_errors(axis: Axis, rmse: Array, claimed: Array, spread: Array, name: str, ax: Any) -> Any:
    """Draw the error along a curve, with the error that was claimed and the runs' own spread."""
    x, shown = _marked(ax, axis), _thinned(len(rmse))
    lines = {
        "spread of the runs": (spread, "grey", "-"),
        "RMSE": (rmse, "C0", "-"),
        "claimed": (claimed, "C1", "--"),
    }
    for label, (values, colour, style) in lines.items():
        ax.plot(x[shown], np.where(spread > 0, values, np.nan)[shown], style, color=colour, label=label)
    ax.set_yscale("log" if np.nanmax(np.where(spread > 0, rmse, 0.0)) > 0 else "linear")
    ax.set_ylabel(wrapped(name), **PLAIN)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize="small", frameon=False, borderpad=0)
    return ax


def plot_shares(axis: Axis, shares: Array, overall: Array, names: Sequence[str], ax: Any) -> Any:
    """Draw the total Sobol index along a curve, (d, m), for the inputs that matter most overall."""
    ax, shown = one_panel(ax, size=(7.0, 4.2)), _thinned(shares.shape[1])
    x, order = _marked(ax, axis)[shown], np.argsort(-overall, kind="stable")[:_MOST_LINES]
    legend = ax.legend(
        ax.plot(x, shares[order, shown].T),
        [wrapped(names[k], 20, 1) for k in order],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
    )
    for text in legend.get_texts():
        text.set(**PLAIN)
    ax.set(ylim=(-0.02, 1.02), ylabel="share of the variance (total Sobol index)")
    return ax
