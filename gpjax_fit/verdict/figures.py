"""The report's pictures, each an SVG file of its own, so that the page can arrange them for any screen."""

import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import plot
from gpjax_fit.checking.sensitivity import main_effect
from gpjax_fit.plot.canvas import PLAIN, wrapped
from gpjax_fit.plot.grid import Scale
from gpjax_fit.verdict.grading import GRADES, IDLE, METHODS
from gpjax_fit.verdict.scoring import Score, Target

NO_MATPLOTLIB = 'Pictures need matplotlib. Install it with pip install ".[plot]" in the gpjax-fit folder.'
MOST_EFFECTS = 8
_MOST_BARS = 20
_MOST_ROWS = 25  # targets that a picture of a set names, one to a row
_VALUES, _SAMPLES = 21, 64  # a main effect's points along its input, and samples of the other inputs
# Text stays text, so that the reader's browser finds a font for any script. The salt keeps ids the same.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "gpjax-fit", "font.size": 10}


class Picture(NamedTuple):
    svg: bytes
    caption: str


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def drawn(draw: Callable[[Any], Any], size: tuple[float, float] = (4.2, 3.7)) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, file = Figure(size, layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(file, format="svg", dpi=200, metadata={"Date": None})
    return file.getvalue()


def predictions(score: Score) -> list[Picture]:
    """Predicted against observed, and the coverage of the error bars."""
    return [
        Picture(
            drawn(score.found.plot),
            f"Predicted against observed, by {METHODS[score.method]}. Good predictions lie on the line.",
        ),
        Picture(
            drawn(partial(plot.plot_coverage, score.found.residuals)),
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
        drawn(draw, (4.2, max(3.7, 0.8 + 0.22 * len(order)))),
        f"Sensitivity: each input's share of the variation, alone and together with other inputs.{some}",
    )


def main_effects(target: Target) -> Iterator[Picture]:
    """The main effects of the inputs that matter most, all on one vertical scale."""
    if (found := target.sensitivity) is None:
        return
    predictor, curves = target.predictor, []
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
        yield Picture(drawn(partial(draw, curve), (3.2, 2.5)), f"The main effect of {curve[0].name}")


def overview(scores: dict[str, Score]) -> list[Picture]:
    """The error and the coverage of the worst targets, which come first, with a named row for each."""
    shown = dict(list(scores.items())[:_MOST_ROWS])
    some = f" These are the {len(shown)} worst of {len(scores):,}." * (len(shown) < len(scores))

    def draw(values: list[float], lines: dict[str, float], settings: dict[str, Any], ax: Any) -> None:
        ax.plot(values, range(len(shown)), "o", markersize=5)
        ax.set_yticks(range(len(shown)), [wrapped(name, 22, 1) for name in shown], **PLAIN)
        ax.set(ylim=(len(shown) - 0.5, -0.5), **settings)
        ax.grid(axis="y", linewidth=0.3)
        for word, level in lines.items():
            ax.axvline(level, color="grey", linewidth=0.6)
            place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "ha": "center"}
            ax.annotate(word, (level, 1), (0, 3), rotation=90, fontsize="small", **place)
        if ax.get_xscale() == "log":
            ax.xaxis.set_major_formatter("{x:g}")
            ax.tick_params(axis="x", which="minor", labelbottom=False)

    # Clipping keeps an infinite error and a zero error on the log axis.
    errors = np.clip([1 - score.found.q2 for score in shown.values()], 1e-12, 1e12) ** 0.5 * 100
    limits = {word: 100 * (1 - least) ** 0.5 for word, least in GRADES.items() if np.isfinite(least)}
    error_axis = {"xscale": "log", "xlabel": "RMSE, as % of the target's std"}
    held = [100 * score.coverage for score in shown.values()]
    size = (4.2, 1.5 + 0.22 * len(shown))
    return [
        Picture(
            drawn(partial(draw, errors.tolist(), limits, error_axis), size),
            f"Each target's error. A target earns the word above a line by lying to its left.{some}",
        ),
        Picture(
            drawn(partial(draw, held, {"claimed": 95}, {"xlabel": "runs within 2 std (%)"}), size),
            f"How many of the runs scored each target's error bars hold.{some}",
        ),
    ]
