"""Level, contour and surface plots of an emulator over two inputs."""

from typing import Any

import numpy as np

from gpjax_fit.plot import grid
from gpjax_fit.plot.canvas import PLAIN, caption, one_panel, wrapped
from gpjax_fit.plot.grid import Array, Scale
from gpjax_fit.plot.view import View
from gpjax_fit.wording import words

# The error falls to nothing at each run and soars in the corners. Its colours are on a log scale, which
# ends at this quantile so that the pits at the runs do not use it up.
_PITS = 0.02
_OWN_COLOURS = {"norm", "vmin", "vmax", "levels", "locator"}  # with one of these, the caller sets the scale


def draw_map(view: View, kind: str, ax: Any, style: dict[str, Any]) -> Any:
    scales = [view.scales[k] for k in view.drawn]
    if kind != "level" and (unordered := [scale.name for scale in scales if scale.levels]):
        raise ValueError(
            f"A {kind} plot joins neighbouring values, and the levels of {unordered[0]} have no order. "
            f"Use {words().option('kind', 'level')} or {words().option('kind', 'slices')}."
        )
    across, up = np.meshgrid(*view.ticks)
    points = np.tile(view.anchor, (across.size, 1))
    points[:, view.drawn] = np.column_stack([across.ravel(), up.ravel()])
    values = getattr(view.predict(points), view.response).reshape(across.shape)

    ax = one_panel(ax, three_d=kind == "surface")
    notes = [f"Held at {grid.held(view.scales, view.anchor, view.others)}."] if view.others else []
    if kind == "surface":
        _surface(view, scales, values, ax, style)
    else:
        for scale, which in zip(scales, "xy", strict=True):
            scale.mark(ax, which)
        limits = (_level if kind == "level" else _contour)(view, scales, values, ax, style)
        if not view.others:
            rows, name = view.dots
            looks = {
                "color": "white",
                "markeredgecolor": "black",
                "markersize": 4 if len(rows) < 200 else 2.5,
            }
            ax.plot(*view.runs.X[rows][:, view.drawn].T, "o", **looks)
            notes.append(f"Dots are {'the runs' if name == 'runs' else name}.")
        ax.set(xlim=limits[0], ylim=limits[1])
    caption(ax, " ".join(notes))
    return ax


def _log_range(view: View, values: Array, style: dict[str, Any]) -> tuple[float, float] | None:
    """Return the ends of a log scale for the colours or the contours, if one reads better."""
    if _OWN_COLOURS & style.keys() or not (view.response != "mean" or view.wants_log(values)):
        return None
    low, high = np.quantile(values, [0 if view.response == "mean" else _PITS, 1])
    return (low, high) if 0 < 10 * low < high < np.inf else None


def _edges(scale: Scale, x: Array) -> Array:
    """Return the edges of the cells around these values."""
    t = np.log(x) if scale.log else x
    first, last = np.diff(t)[[0, -1]] / 2 if len(t) > 1 else (0.5, 0.5)
    edges = np.concatenate([[t[0] - first], t[:-1] / 2 + t[1:] / 2, [t[-1] + last]])
    return np.exp(edges) if scale.log else edges


def _level(view: View, scales: list[Scale], values: Array, ax: Any, style: dict[str, Any]) -> list[Array]:
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator, StrMethodFormatter

    edges = [_edges(scale, x) for scale, x in zip(scales, view.ticks, strict=True)]
    if ends := _log_range(view, values, style):
        style = style | {"norm": LogNorm(*ends, clip=True)}
    mesh = ax.pcolormesh(*(view.ticks if style.get("shading", "flat") != "flat" else edges), values, **style)
    extend = "min" if ends and values.min() < ends[0] else "neither"
    bar = ax.figure.colorbar(mesh, ax=ax, extend=extend)
    bar.set_label(view.title, **PLAIN)
    if ends and ends[1] < 1000 * ends[0]:  # powers of ten alone would be too few to read it by
        bar.locator, bar.formatter = LogLocator(subs=(1, 2, 5)), StrMethodFormatter("{x:g}")
        bar.minorticks_off()
    return [
        (around if scale.is_dotted(x) else x)[[0, -1]]
        for scale, x, around in zip(scales, view.ticks, edges, strict=True)
    ]


def _contour(view: View, _: list[Scale], values: Array, ax: Any, style: dict[str, Any]) -> list[Array]:
    from matplotlib.colors import LogNorm

    spacing: dict[str, Any] = {"levels": 10}
    if ends := _log_range(view, values, style):
        levels = sorted({float(f"{level:.1g}") for level in np.geomspace(*ends, 8)[1:-1]})
        spacing = {"levels": levels} | ({} if "colors" in style else {"norm": LogNorm(*ends)})
        values = values.clip(ends[0])
    ax.clabel(ax.contour(*view.ticks, values, **spacing | style), fmt="%g", fontsize="small")
    ax.set_title(view.title, **PLAIN)
    return [x[[0, -1]] for x in view.ticks]


def _surface(view: View, scales: list[Scale], values: Array, ax: Any, style: dict[str, Any]) -> None:
    # matplotlib has no log scale in three dimensions.
    ticks = [np.log10(x) if scale.log else x for scale, x in zip(scales, view.ticks, strict=True)]
    coloured = {} if "color" in style else {"cmap": "viridis"}
    ax.plot_surface(*np.meshgrid(*ticks), values, **coloured | style)
    ax.set_box_aspect(None, zoom=0.88)  # leaves room for the third label
    ax.tick_params(axis="z", pad=8)
    if np.abs(values).max() >= 1e5:  # a shared exponent would be drawn over the label
        ax.zaxis.set_major_formatter("{x:.3g}")
    ax.set_zlabel(view.title, labelpad=16, **PLAIN)
    ax.set(xlim=ticks[0][[0, -1]], ylim=ticks[1][[0, -1]])
    for axis, scale in zip((ax.xaxis, ax.yaxis), scales, strict=True):
        axis.set_label_text(wrapped("log10 " * scale.log + scale.name), **PLAIN)
