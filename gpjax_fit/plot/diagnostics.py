"""Pictures of the errors at runs left out, and of what each input does."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from gpjax_fit.checks import input_labels
from gpjax_fit.plot.canvas import PLAIN, one_panel, panels, spans_decades, wrapped
from gpjax_fit.plot.grid import Array, Scale

_CROWD = 300  # more points than this are drawn small, and as pixels in a vector file


def plot_loo(y: Array, mean: Array, std: Array, residuals: Array, name: str | None, ax: Any = None) -> Any:
    """Draw left-out predictions ±2s against the runs, and their standardised residuals. Return both axes.

    Given a single axes as `ax`, it draws the first panel alone and returns that axes.
    """
    name, crowd = name or "y", len(y) > _CROWD
    alone = ax is not None and np.ndim(ax) == 0
    axes = panels(ax, 1 if alone else 2, size=(4.4, 4.0))
    predicted = wrapped(f"{wrapped(name, 50, 1)}, predicted without the run", 44)
    dots = {"markersize": 1.5 if crowd else 4, "rasterized": crowd}
    ends = [np.min(y), np.max(y)]
    axes[0].plot(ends, ends, color="grey", linewidth=1, label="a perfect prediction", zorder=3)
    bars = {"elinewidth": 0.3 if crowd else 0.8, "ecolor": "#9cc3e0"}
    axes[0].errorbar(y, mean, 2 * std, fmt="o", label="mean ± 2s", **bars, **dots)
    axes[0].set_xlabel(wrapped(f"{wrapped(name, 50, 1)}, observed", 40), **PLAIN)
    axes[0].set_ylabel(predicted, **PLAIN)
    axes[0].legend(loc="upper left" if crowd else "best", fontsize="small")
    for panel in axes:
        if panel.get_xscale() == "linear":
            panel.locator_params(axis="x", nbins=5)  # room for long numbers
    if wide := spans_decades(y) and mean.min() > 0:
        limits = min(y.min(), mean.min()) / 2, max(y.max(), mean.max()) * 2
        axes[0].set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    if alone:
        return axes[0]
    axes[1].axhspan(-2, 2, color="grey", alpha=0.15, linewidth=0, label="±2, where 95% should lie")
    axes[1].axhline(0, color="grey", linewidth=1)
    axes[1].plot(mean, residuals, "o", **dots)
    if wide:
        axes[1].set_xscale("log")
    axes[1].set_xlabel(predicted, **PLAIN)
    axes[1].set_ylabel("standardised residual")
    axes[1].legend(loc="lower right", bbox_to_anchor=(1, 1), fontsize="small", frameon=False, borderpad=0)
    return axes


def plot_coverage(residuals: Array, ax: Any = None) -> Any:
    """Draw the share of the runs left out that error bars hold, against the share that they claim to."""
    ax, n = one_panel(ax, size=(4.4, 4.0)), len(residuals)
    claimed = np.linspace(0, 0.999, 200)
    held = np.searchsorted(np.sort(np.abs(residuals)), ndtri(0.5 + claimed / 2), side="right") / n
    # The claim at which the k-th of n runs comes inside follows a beta distribution.
    k = np.unique(np.linspace(1, n, 100).round())
    early, late = (100 * betaincinv(k, n + 1 - k, share) for share in (0.025, 0.975))
    ax.fill_betweenx(100 * k / n, early, late, color="grey", alpha=0.15, linewidth=0, label="within chance")
    ax.plot([0, 100], [0, 100], color="grey", linewidth=1, label="as claimed")
    ax.plot(100 * claimed, 100 * held, label="this emulator")
    ax.text(97, 3, "below: too narrow", ha="right", fontsize="small", color="dimgrey")
    ax.set(xlim=(0, 100), ylim=(0, 101), xlabel="claimed to hold (%)", ylabel="runs held (%)")
    ax.legend(loc="upper left", fontsize="small")
    return ax


def plot_main_effect(scale: Scale, x: Array, means: Array, ax: Any = None) -> Any:
    """Draw the average of `means`, (len(x), samples), over the other inputs, and the middle 80% of them."""
    ax, (low, high) = one_panel(ax), np.quantile(means, [0.1, 0.9], axis=1)
    looks = {"marker": "o" if scale.is_dotted(x) else None, "linestyle": "none" if scale.levels else "-"}
    ax.plot(x, means.mean(axis=1), markersize=4, **looks)
    if scale.levels:
        ax.bar(x, high - low, 0.5, low, alpha=0.2, color="C0")
        ax.use_sticky_edges = False
        ax.set_xlim(-0.5, len(scale.levels) - 0.5)
    else:
        ax.fill_between(x, low, high, alpha=0.2, linewidth=0)
    scale.mark(ax, "x")
    return ax


def plot_sensitivity(first_order: Array, total: Array, names: Sequence[str] | None, ax: Any = None) -> Any:
    """Draw a pair of bars for each input: its first-order and its total Sobol index."""
    d = len(total)
    ax = one_panel(ax, size=(6.4, 1.6 + 0.35 * d))
    rows = np.arange(d)
    ax.barh(rows - 0.2, first_order, height=0.4, label="first order: alone")
    ax.barh(rows + 0.2, total, height=0.4, label="total")
    ax.set_yticks(rows, [wrapped(name, 24, 2) for name in input_labels(names, d)], **PLAIN)
    ax.set_ylim(d - 0.4, -0.6)
    ax.set_xlabel("share of the variance (Sobol index)")
    ax.set_xlim(left=0)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize="small", frameon=False, borderpad=0)
    return ax
