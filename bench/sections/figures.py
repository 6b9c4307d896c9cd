"""The figures of the speed report. They are stored with --write."""

from typing import Any

import numpy as np

from bench.peers import CONTENDERS
from bench.report import RESULTS, Report
from bench.timing import Timings

_LOOKS = {
    contender.name: {"color": f"C{index}", "marker": marker, "label": contender.name}
    for index, (contender, marker) in enumerate(zip(CONTENDERS.values(), "osx^vDP", strict=True))
}


def suite(report: Report, races: dict[str, Timings]) -> None:
    """Time beside test error, a row for each problem."""
    figure, (time, error) = _figure()
    rows = np.arange(len(races))
    for place, label in enumerate(_present(list(races.values()))):
        timings = [race[label] for race in races.values()]
        heights = rows + 0.08 * (place - 3)  # keeps equal values from hiding each other
        time.plot([1e3 * t.seconds for t in timings], heights, linestyle="none", **_LOOKS[label])
        error.plot([t.fact("error") for t in timings], heights, linestyle="none", **_LOOKS[label])
    for ax, name in ((time, "milliseconds for a warm fit"), (error, "test RMSE / standard deviation")):
        ax.set(xscale="log", xlabel=name, ylim=(len(rows) - 0.5, -0.5))
        ax.set_yticks(rows, list(races))
        for row in rows[::2]:
            ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    _store(report, figure, "suite", "Time and test error on the held-out half of the speed suite")


def growth(report: Report, sweeps: dict[str, dict[int, Timings]]) -> None:
    """Time against size, a panel for each sweep."""
    figure, axes = _figure()
    for ax, (what, races) in zip(axes, sweeps.items(), strict=True):
        for label in _present(list(races.values())):
            ax.loglog(list(races), [race[label].seconds for race in races.values()], **_LOOKS[label])
        ax.set_xticks(list(races), [f"{size:,}" for size in races])
        ax.set_xticks([], minor=True)
        ax.set_xlabel(what)
    axes[0].set_ylabel("seconds for a fit")
    _store(report, figure, "growth", "Time against the number of runs and of inputs")


def _present(races: list[Timings]) -> list[str]:
    return [label for label in races[0] if any(not race[label].absent for race in races)]


def _figure() -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.4), layout="constrained")
    return figure, figure.subplots(1, 2, sharey=True)


def _store(report: Report, figure: Any, name: str, caption: str) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles and report.options.write:
        figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
        RESULTS.mkdir(parents=True, exist_ok=True)
        figure.savefig(RESULTS / f"{report.name}_{name}.png", dpi=110)
        report.text(f"![{caption}]({report.name}_{name}.png)")
