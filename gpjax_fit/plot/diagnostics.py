"""Pictures of leave-one-out errors and of sensitivity indices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpjax_fit.checks import input_labels
from gpjax_fit.plot.canvas import PLAIN, one_panel, panels

Array = NDArray[np.float64]


def plot_loo(y: Array, mean: Array, std: Array, residuals: Array, name: str | None, ax: Any = None) -> Any:
    """Left-out predictions ±2s against the runs, and their standardised residuals: an array of two axes.

    Given a single axes as `ax`, it draws the first panel alone and returns that axes.
    """
    name = name or "y"
    alone = ax is not None and np.ndim(ax) == 0
    axes = panels(ax, 1 if alone else 2, size=(4.4, 4.0))
    predicted = f"{name}, predicted without the run"
    axes[0].plot([np.min(y), np.max(y)], [np.min(y), np.max(y)], color="grey", linewidth=1)
    axes[0].errorbar(y, mean, 2 * std, fmt="o", markersize=4, elinewidth=0.8, label="mean ± 2s")
    axes[0].set_xlabel(f"{name}, observed", **PLAIN)
    axes[0].set_ylabel(predicted, **PLAIN)
    axes[0].legend(loc="upper left")
    if alone:
        return axes[0]
    axes[1].axhspan(-2, 2, color="grey", alpha=0.15, linewidth=0)
    axes[1].axhline(0, color="grey", linewidth=1)
    axes[1].plot(mean, residuals, "o", markersize=4)
    axes[1].set_xlabel(predicted, **PLAIN)
    axes[1].set_ylabel("standardised residual")
    return axes


def plot_sensitivity(first_order: Array, total: Array, names: Sequence[str] | None, ax: Any = None) -> Any:
    """A pair of bars for each input: its first-order and its total Sobol index."""
    d = len(total)
    ax = one_panel(ax, size=(6.4, 1.6 + 0.35 * d))
    rows = np.arange(d)
    ax.barh(rows - 0.2, first_order, height=0.4, label="first order")
    ax.barh(rows + 0.2, total, height=0.4, label="total")
    ax.set_yticks(rows, input_labels(names, d), **PLAIN)
    ax.set_ylim(d - 0.4, -0.6)
    ax.set_xlabel("share of the variance (Sobol index)")
    ax.legend()
    return ax
