"""Pictures of an emulator's mean and error."""

from typing import Any

import numpy as np

from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.plot import grid
from gpjax_fit.plot.maps import draw_map
from gpjax_fit.plot.slices import draw_slices
from gpjax_fit.plot.view import RESPONSES, View

_MAPS = ("level", "contour", "surface")


def plot_emulator(
    predictor: Predictor,
    name: str | None,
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

    kind: "slices" draws the mean and its 95% band along each input, and the runs too if there is only
        one input. "level", "contour" and "surface" draw over two inputs. The default is "level" when
        two inputs are drawn, and "slices" otherwise.
    response: "mean", its standard error "std", or "mse".
    range: (low, high) in the user's units, or a pair for each input drawn; by default the fit's region.
    resolution: points along each input.
    inputs: the positions or names of the inputs to draw; by default all.
    at: where the other inputs are held, as a point or a dict of some inputs; by default the middle
        of each range, and the commonest level.
    ax: the matplotlib axes to draw on, one for each panel.
    style: for slices, `colors` of (runs, mean, ±2s), `linestyles` of (mean, ±2s), and the runs'
        `marker` and `markersize`. All else goes to matplotlib: to the response's line, `pcolormesh`,
        `contour` or `plot_surface`.
    """
    design, d = predictor.design, predictor.inputs.columns.d
    scales = [grid.Scale.of(design, k) for k in np.arange(d).tolist()]
    drawn = np.arange(d).tolist() if inputs is None else grid.columns(inputs, [one.name for one in scales])
    if kind is None:
        kind = "level" if len(drawn) == 2 else "slices"
    if kind not in ("slices", *_MAPS):
        raise ValueError(f'kind must be "slices", "level", "contour" or "surface", not {kind!r}.')
    if response not in tuple(RESPONSES):
        raise ValueError(f'response must be "mean", "std" or "mse", not {response!r}.')
    if kind in _MAPS and len(drawn) != 2:
        remedy = 'Use kind="slices".' if d == 1 else "Choose two, as in inputs=(0, 1)."
        raise ValueError(f"A {kind} plot is drawn over two inputs, not {len(drawn)}. {remedy}")
    ticks = grid.ticks(range, [scales[k] for k in drawn], resolution, crossed=kind in _MAPS)
    view = View(predictor, name, response, scales, drawn, ticks, grid.anchor(at, scales))
    return draw_map(view, kind, ax, style) if kind in _MAPS else draw_slices(view, ax, **style)
