"""Pictures of a calibration: the unknowns in pairs, and the fit to the observations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.plot.canvas import PLAIN, new_figure, wrapped
from gpjax_fit.plot.grid import Array, Scale

_BINS, _MOST_DOTS = 30, 4000
_MOST_LABELS = 24  # observations that are named along the axis
_MOST_BARS = 60  # observations that each get bars of their own. More are joined into bands.
_UNLIKE = 30  # outputs whose ranges differ by this factor cannot share an axis in their own units
_ZOOMED = 0.2  # draws that span less than this share of an input's range get an axis of their own size
_BEFORE, _AFTER = "#c9ced6", "#1f77b4"


class Comparison(NamedTuple):
    """M observations beside the emulator. `before` and `after` are its 5%, 50% and 95% quantiles, (3, M)."""

    labels: Sequence[str]
    along: tuple[Scale, Array] | None  # the one condition that tells the observations apart
    observed: Array
    sd: Array
    before: Array
    after: Array
    misses: Array  # of the best draw, in standard deviations


def _edges(scale: Scale, values: Array) -> Array:
    """Return the edges of the histogram's bins, which also give the axis its ends."""
    if scale.levels:
        return np.arange(-0.5, len(scale.levels), dtype=float)
    if scale.integer and not scale.log and np.ptp(scale.ends) < _BINS:
        return np.arange(scale.ends[0], scale.ends[1] + 2) - 0.5
    (low, high), values = (np.log(one) if scale.log else one for one in (np.array(scale.ends), values))
    if len(values) and 0 < (span := np.ptp(values)) < _ZOOMED * (high - low):
        low, high = max(low, values.min() - span / 4), min(high, values.max() + span / 4)
    return np.exp(np.linspace(low, high, _BINS + 1)) if scale.log else np.linspace(low, high, _BINS + 1)


def _mark(ax: Any, which: str, scale: Scale, labelled: bool) -> None:
    axis = getattr(ax, f"{which}axis")
    if scale.levels:
        axis.set_ticks(range(len(scale.levels)), [wrapped(str(one), 12, 1) for one in scale.levels], **PLAIN)
    elif scale.log:
        ax.set(**{f"{which}scale": "log"})
    else:
        ax.locator_params(axis=which, nbins=4, integer=scale.integer)
    side = "labelbottom" if which == "x" else "labelleft"
    ax.tick_params(
        axis=which, which="both", labelsize="small", labelrotation=45 * (which == "x"), **{side: labelled}
    )
    axis.get_offset_text().set_visible(labelled)
    if labelled:
        axis.set_label_text(wrapped(scale.name, 18, 2), **PLAIN)


def pairs_size(p: int) -> float:
    """Return the side of the picture of p unknowns, in inches."""
    return min(2.2 + 1.3 * p, 11.0)


def draw_pairs(figure: Any, scales: Sequence[Scale], draws: Array) -> list[Any]:
    """Draw a histogram of each unknown, and below those the draws of each pair."""
    p, axes, grid = len(scales), [], figure.add_gridspec(len(scales), len(scales))
    edges = [_edges(scale, values) for scale, values in zip(scales, draws.T, strict=True)]
    dots = draws[:: -(-max(len(draws), 1) // _MOST_DOTS)]
    stepped = [bool(scale.levels or (scale.integer and not scale.log)) for scale in scales]
    dots = dots + np.random.default_rng(0).uniform(-0.3, 0.3, dots.shape) * stepped  # or they would coincide
    for i, j in np.argwhere(np.tri(p)).tolist():
        axes.append(ax := figure.add_subplot(grid[i, j]))
        if i == j:
            ax.stairs(np.histogram(draws[:, i], edges[i])[0], edges[i], fill=True, color=_AFTER)
            ax.set_yticks([])
        else:
            ax.plot(
                dots[:, j], dots[:, i], ".", markersize=2, alpha=0.25, mew=0, color=_AFTER, rasterized=True
            )
            _mark(ax, "y", scales[i], j == 0)
            ax.set_ylim(edges[i][[0, -1]])
        _mark(ax, "x", scales[j], i == p - 1)
        ax.set_xlim(edges[j][[0, -1]])
    if not len(draws):
        axes[0].set_title("All ruled out")
    return axes


def draw_fit(figure: Any, comparison: Comparison) -> list[Any]:
    """Draw the observations over the emulator's range before and after, and the best draw's misses."""
    labels, along, observed, sd, before, after, misses = comparison
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    x, names = np.arange(len(labels)) if along is None else along[1], list(dict.fromkeys(labels))
    title, ranges = names[0] if len(names) == 1 else "output", np.maximum(before[2] - before[0], sd)
    if len(names) > 1 and (
        len(labels) <= _MOST_BARS and np.ptp(observed) + ranges.max() > _UNLIKE * np.median(ranges)
    ):
        before, after, sd = (before - observed) / ranges, (after - observed) / ranges, sd / ranges
        title, observed = "less the observation, in units of the range before", np.zeros(len(x))
    order, few = np.argsort(x, kind="stable"), len(x) <= _MOST_BARS
    for band, color, label, width in ((before, _BEFORE, "before", 1.0), (after, _AFTER, "after", 0.6)):
        style = {"color": color, "label": f"{label}, 90%"}
        if few:
            top.vlines(x, band[0], band[2], linewidth=width * min(12, 300 / len(x)), **style)
        else:
            top.fill_between(x[order], band[0, order], band[2, order], linewidth=0.8, step="mid", **style)
    dots = {"markersize": 3 if few else 1.5, "rasterized": len(x) > _MOST_DOTS / 4}
    top.errorbar(
        x,
        observed,
        2 * sd,
        fmt="o",
        color="black",
        elinewidth=0.8 if few else 0.3,
        label="observed ± 2 sd",
        **dots,
    )
    top.set_ylabel(wrapped(title, 28), **PLAIN)
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    bottom.axhspan(-2, 2, color=_BEFORE, alpha=0.5, linewidth=0)
    bottom.plot(x, misses, "o", color="black", **dots)
    bottom.set_ylabel("best draw's\nmiss, in sd")
    if along is not None:
        _mark(bottom, "x", along[0], True)
    else:
        shown = x[:: -(-len(x) // _MOST_LABELS)]
        texts = [wrapped(labels[i], 20, 1) for i in shown] if len(names) > 1 else list(map(str, shown))
        bottom.set_xticks(
            shown, texts, rotation=45, ha="right", rotation_mode="anchor", fontsize="small", **PLAIN
        )
        bottom.set_xlabel("experiment" if len(names) == 1 and len(x) > 1 else "")
    return [top, bottom]


def plot_calibration(scales: Sequence[Scale], draws: Array, comparison: Comparison) -> Any:
    """Draw both pictures in one figure, and return a flat array of its axes. The last two show the fit."""
    side, height = pairs_size(len(scales)), 4.2
    upper, lower = new_figure((max(side, 6.4), side + height)).subfigures(2, height_ratios=(side, height))
    return np.array([*draw_pairs(upper, scales, draws), *draw_fit(lower, comparison)], object)
