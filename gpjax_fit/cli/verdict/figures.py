"""The report's pictures, each an SVG file of its own, so that the page can arrange them for any screen."""

import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import plot
from gpjax_fit.checking.sensitivity import main_effect
from gpjax_fit.cli.verdict.assessing import Score, Target
from gpjax_fit.cli.verdict.grading import GRADES, IDLE, METHODS
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.plot.canvas import PLAIN, wrapped
from gpjax_fit.plot.grid import Scale

MOST_EFFECTS = 8
_MOST_BARS = 20
_VALUES, _SAMPLES = 21, 64  # along an input, and of the other inputs
# Text stays text, so that the reader's browser finds a font for any script. The salt keeps ids the same.
_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "gpjax-fit", "font.size": 10}


class Picture(NamedTuple):
    svg: bytes
    caption: str


def _drawn(draw: Callable[[Any], Any], size: tuple[float, float] = (4.2, 3.7)) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, file = Figure(size, layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(file, format="svg", dpi=200, metadata={"Date": None})
    return file.getvalue()


def checks(score: Score) -> list[Picture]:
    return [
        Picture(
            _drawn(score.found.plot),
            f"Predicted against observed, by {METHODS[score.method]}. Good predictions lie on the line.",
        ),
        Picture(
            _drawn(partial(plot.plot_coverage, score.found.residuals)),
            "Coverage: how many runs an error bar holds, against how many it claims to. Below the grey "
            "band, the bars are narrower than they should be.",
        ),
    ]


def sensitivity(target: Target) -> Picture | None:
    if (found := target.sensitivity) is None or len(names := found.names) == 1:
        return None
    order = np.argsort(-found.total, kind="stable")[:_MOST_BARS]
    draw = partial(
        plot.plot_sensitivity, found.first_order[order], found.total[order], [names[k] for k in order]
    )
    some = f" These are the {len(order)} largest of {len(names)}." * (len(order) < len(names))
    return Picture(
        _drawn(draw, (4.2, max(3.7, 0.8 + 0.22 * len(order)))),
        f"Sensitivity: each input's share of the variation, alone and together with other inputs.{some}",
    )


def main_effects(target: Target) -> Iterator[Picture]:
    """Of the inputs that matter most, all on one vertical scale."""
    if (found := target.sensitivity) is None:
        return
    predictor, curves = Predictor(target.fit), []
    for k in np.argsort(-found.total, kind="stable")[:MOST_EFFECTS].tolist():
        if found.total[k] > IDLE:
            scale = Scale.of(predictor.design, k)
            x = np.unique(predictor.design.X[:, k]) if scale.levels else scale.values(_VALUES)
            curves.append((scale, x, main_effect(predictor, k, x, _SAMPLES)))
    ends = [[*np.quantile(means, [0.1, 0.9], axis=1).ravel(), *means.mean(axis=1)] for *_, means in curves]

    def draw(curve: tuple[Scale, Any, Any], ax: Any) -> None:
        low, high = min(map(min, ends)), max(map(max, ends))
        plot.plot_main_effect(*curve, ax=ax)
        ax.set_ylabel(wrapped(target.name, 26, 2), **PLAIN)
        if low < high:
            ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)

    for curve in curves:
        yield Picture(_drawn(partial(draw, curve), (3.2, 2.5)), f"The main effect of {curve[0].name}")


def overview(scores: list[tuple[int, Score]]) -> list[Picture]:
    """Each score, at its target's place in the model."""
    places = [place for place, _ in scores]

    def draw(ax: Any, values: list[float], lines: dict[str, float], **settings: Any) -> None:
        for method, marker in zip(METHODS, "os^", strict=True):
            if own := [k for k, (_, score) in enumerate(scores) if score.method == method]:
                looks = {"markersize": 4 if len(scores) < 200 else 1.5, "rasterized": len(scores) >= 200}
                ax.plot(np.take(places, own), np.take(values, own), marker, label=METHODS[method], **looks)
        for word, level in lines.items():
            ax.axhline(level, color="grey", linewidth=0.6)
            ax.text(1.02, level, word, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
        ax.set(xlabel="target, in the model's order", **settings)
        if ax.get_yscale() == "log":
            ax.yaxis.set_major_formatter("{x:g}")
            ax.tick_params(axis="y", which="minor", labelleft=False)
            ax.set_ylim(ax.get_ylim()[0] / 2, max(ax.get_ylim()[1], 110))
        ax.figure.legend(loc="outside upper center", ncols=2, fontsize="small", frameon=False)
        ax.xaxis.get_major_locator().set_params(integer=True)

    errors = [100 * max(1 - score.found.q2, 1e-12) ** 0.5 for _, score in scores]
    limits = {word: 100 * (1 - least) ** 0.5 for word, least in GRADES.items() if np.isfinite(least)}
    label = "RMSE, as % of the target's std"
    held = [100 * score.coverage for _, score in scores]
    return [
        Picture(
            _drawn(lambda ax: draw(ax, errors, limits, yscale="log", ylabel=label), (5, 3.4)),
            "Each target's error. A target earns the word beside a line by lying below it.",
        ),
        Picture(
            _drawn(lambda ax: draw(ax, held, {"claimed": 95}, ylabel="runs within 2 std (%)"), (5, 3.4)),
            "How many of the runs left out each target's error bars hold.",
        ),
    ]
