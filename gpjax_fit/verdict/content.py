"""What a verdict says, as parts that the text and the page each lay out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpjax_fit.verdict.grading import IDLE
from gpjax_fit.verdict.model_view import ModelView
from gpjax_fit.verdict.phrases import span
from gpjax_fit.verdict.steps import Step
from gpjax_fit.wording import listed

DEPENDENT_INPUTS = "The inputs depend on one another in these runs, so their effects cannot be told apart."
_UNSEEN = IDLE / 50  # a Sobol index that sampling alone could give
_LEVELS_LISTED = 12


class Rows(NamedTuple):
    header: Sequence[str]
    body: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Content:
    grade: str
    headline: str
    findings: list[tuple[str, str]]  # (label, text) pairs
    warnings: list[str]
    about_inputs: str
    inputs: Rows
    steps: list[Step]
    doubted: bool  # whether there is a warning, a weak grade or unreliable error bars


def _ranges(model: ModelView) -> list[str]:
    columns, found = model.columns, []
    explored = dict.fromkeys(fit.runs.explored for fit in model.fits)
    for k, (low, high) in enumerate(model.region):
        designs = [design for design in explored if design.X[:, k:].size]
        if levels := columns.levels[k]:
            run = {code for design in designs for code in design.X[:, k].tolist()}
            words = (
                " ".join(str(level).split()) + " (no runs)" * (c not in run) for c, level in enumerate(levels)
            )
            found.append(listed(words, _LEVELS_LISTED))
        elif designs and all(design.constant[k] for design in designs):
            found.append(f"always {designs[0].X[0, k]:.6g}")
        else:
            found.append(span(low, high) + ", whole" * columns.integer[k] + ", log scale" * columns.log[k])
    return found


def _share(index: float) -> str:
    return f"{index:.0%}" if index > IDLE else "none seen" if index < _UNSEEN else "under 1%"


def inputs_table(model: ModelView, totals: np.ndarray | None, heading: str) -> Rows:
    """Tabulate each input's range and any total Sobol index, with the largest index first."""
    names, ranges = model.inputs, _ranges(model)
    if totals is None:
        return Rows(("input", "range"), list(zip(names, ranges, strict=True)))
    shares = [
        "unknown" if text.startswith("always ") and not t else _share(t)
        for text, t in zip(ranges, totals, strict=True)
    ]
    order = np.argsort(-totals * (totals >= _UNSEEN), kind="stable")
    return Rows(("input", heading, "range"), [(names[k], shares[k], ranges[k]) for k in order])
