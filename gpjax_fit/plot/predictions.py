"""Pictures of an emulator's mean and mean squared error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpjax_fit.checks import input_labels
from gpjax_fit.plot import grid
from gpjax_fit.plot.canvas import PLAIN, one_panel, panels
from gpjax_fit.plot.grid import Array

_MAPS = ("level", "contour", "surface")


class Plottable(Protocol):
    """What a picture needs of an emulator."""

    @property
    def X(self) -> Array: ...
    @property
    def y(self) -> Array: ...
    @property
    def bounds(self) -> Array: ...
    @property
    def input_names(self) -> Sequence[str] | None: ...
    @property
    def output_name(self) -> str | None: ...
    def predict(self, X: Array, /) -> Any: ...


@dataclass(frozen=True)
class _View:
    """One response of an emulator, as the drawn inputs vary about an anchor."""

    gp: Plottable
    response: str
    labels: Sequence[str]
    drawn: list[int]
    ticks: Array
    anchor: Array

    @property
    def title(self) -> str:
        name = self.gp.output_name or "y"
        return name if self.response == "mean" else f"MSE of {name}"


def plot_emulator(
    gp: Plottable,
    kind: str | None = None,
    *,
    response: str = "mean",
    range: Any = None,
    resolution: int = 50,
    inputs: Any = None,
    at: Any = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw an emulator and return the axes: one, or for slices of several inputs an array of them.

    kind: "slices" draws the mean and ±2s along each input, and the runs too if there is only one
        input. "level", "contour" and "surface" draw over two inputs. The default is "level" when
        two inputs are drawn, and "slices" otherwise.
    response: "mean" or "mse".
    range: (low, high) in the user's units, or a pair for each input drawn; by default the bounds.
    resolution: points along each input.
    inputs: the positions or names of the inputs to draw; by default all.
    at: where the other inputs are held, as a point or a dict of some inputs; by default the centre.
    ax: the matplotlib axes to draw on, one for each panel.
    style: for slices, `colors` of (runs, mean, ±2s), `linestyles` of (mean, ±2s), and the runs'
        `marker` and `markersize`. All else goes to matplotlib: to the response's line, `pcolormesh`,
        `contour` or `plot_surface`.
    """
    d = len(gp.bounds)
    labels = input_labels(gp.input_names, d)
    drawn = np.arange(d).tolist() if inputs is None else grid.columns(inputs, labels)
    if kind is None:
        kind = "level" if len(drawn) == 2 else "slices"
    if kind not in ("slices", *_MAPS):
        raise ValueError(f'kind must be "slices", "level", "contour" or "surface", not {kind!r}.')
    if response not in ("mean", "mse"):
        raise ValueError(f'response must be "mean" or "mse", not {response!r}.')
    if kind in _MAPS and len(drawn) != 2:
        remedy = 'Use kind="slices".' if d == 1 else "Choose two, as in inputs=(0, 1)."
        raise ValueError(f"A {kind} plot is drawn over two inputs, not {len(drawn)}. {remedy}")
    ticks = grid.ticks(range, gp.bounds, drawn, resolution, crossed=kind in _MAPS)
    view = _View(gp, response, labels, drawn, ticks, grid.anchor(at, gp.bounds, labels))
    return _draw_map(view, kind, ax, style) if kind in _MAPS else _draw_slices(view, ax, **style)


def _draw_slices(
    view: _View,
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
    count, resolution = view.ticks.shape
    whole = len(view.anchor) == 1  # only then do the runs lie on the slice
    points = np.tile(view.anchor, (count, resolution, 1))
    points[np.arange(count), :, view.drawn] = view.ticks
    prediction = view.gp.predict(points.reshape(count * resolution, -1))
    values = getattr(prediction, view.response).reshape(count, resolution)
    margins = 2 * prediction.std.reshape(count, resolution)

    axes = panels(ax, count, size=(6.4, 4.4) if count == 1 else (2.8, 2.5), sharey=True)
    for panel, k, x, value, margin in zip(axes, view.drawn, view.ticks, values, margins, strict=True):
        (line,) = panel.plot(x, value, color=colors[1], linestyle=linestyles[0], label=view.response)
        line.set(**style)
        if view.response == "mean":
            band = {"color": colors[2], "linestyle": linestyles[1], "linewidth": 1}
            panel.plot(x, value + margin, label="mean ± 2s", **band)
            panel.plot(x, value - margin, **band)
        if whole:
            heights = view.gp.y if view.response == "mean" else np.zeros_like(view.gp.y)
            looks = {"color": colors[0], "marker": marker, "markersize": markersize, "fillstyle": "none"}
            panel.plot(view.gp.X[:, 0], heights, linestyle="none", label="runs", **looks)
        else:
            panel.axvline(view.anchor[k], color="grey", linewidth=0.6)
        room = 0.02 * (x[-1] - x[0])
        panel.set_xlim(x[0] - room, x[-1] + room)
        panel.set_xlabel(view.labels[k], **PLAIN)
        if ax is not None or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(view.title, **PLAIN)
    axes[0].legend(fontsize="small")
    return axes[0] if count == 1 else axes


def _draw_map(view: _View, kind: str, ax: Any, style: dict[str, Any]) -> Any:
    across, up = np.meshgrid(*view.ticks)
    points = np.tile(view.anchor, (across.size, 1))
    points[:, view.drawn] = np.column_stack([across.ravel(), up.ravel()])
    values = getattr(view.gp.predict(points), view.response).reshape(across.shape)

    ax = one_panel(ax, three_d=kind == "surface")
    if kind == "surface":
        coloured = {} if "color" in style else {"cmap": "viridis"}
        ax.plot_surface(across, up, values, **coloured | style)
        ax.set_box_aspect(None, zoom=0.88)  # leaves room for the third label
        ax.tick_params(axis="z", pad=8)
        if np.abs(values).max() >= 1e5:  # a shared exponent would be drawn over the label
            ax.zaxis.set_major_formatter("{x:.3g}")
        ax.set_zlabel(view.title, labelpad=16, **PLAIN)
    elif kind == "level":
        mesh = ax.pcolormesh(across, up, values, **style)
        ax.figure.colorbar(mesh, ax=ax).set_label(view.title, **PLAIN)
    else:
        ax.clabel(ax.contour(across, up, values, **{"levels": 10} | style), fmt="%g", fontsize="small")
        ax.set_title(view.title, **PLAIN)
    if kind != "surface" and len(view.anchor) == 2:
        ax.plot(*view.gp.X[:, view.drawn].T, "o", color="white", markeredgecolor="black", markersize=4)
    ax.set(xlim=view.ticks[0, [0, -1]], ylim=view.ticks[1, [0, -1]])
    ax.set_xlabel(view.labels[view.drawn[0]], **PLAIN)
    ax.set_ylabel(view.labels[view.drawn[1]], **PLAIN)
    return ax
