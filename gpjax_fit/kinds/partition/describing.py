"""What lies at a border, in words."""

from collections.abc import Sequence

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.engine.protocol import FittedModel
from gpjax_fit.kinds.linearised import standardising
from gpjax_fit.kinds.partition.border import Border
from gpjax_fit.wording import listed

CROSSINGS = 9  # places on the border at which the sides are compared
BISECTIONS = 40
# The output jumps if the sides differ by this many standard deviations, and by this share of its own.
CLEAR, LARGE = 3.0, 0.05


def _crossings(border: Border, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Return short steps across the border, between the nearest runs on opposite sides: (3, steps, d).

    Each has its start, the point with even chances, and its end.
    """
    from scipy.spatial.distance import cdist

    inputs = border.inputs or slice(None)
    distances = cdist(below[:, inputs], above[:, inputs])
    rows = np.argsort(distances.min(axis=1), kind="stable")[: 1 if below.shape[1] == 1 else CROSSINGS]
    low = below[rows]
    high = low.copy()
    high[:, inputs] = above[distances[rows].argmin(axis=1)][:, inputs]
    start, end = low, high
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        beyond = border.chance_above(middle)[:, None] > 0.5
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.array([start, low, end])


def _place(runs: Runs, border: Border, points: np.ndarray) -> str:
    inputs = runs.design.inputs
    labels = [checks.input_labels(inputs.columns.names, inputs.columns.d)[k] for k in border.inputs]
    if len(labels) != 1:
        return f"across a border in {listed(labels)}" if labels else "across a border"
    # A curved border in one input crosses it twice.
    line = np.tile(np.median(points, axis=0), (2001, 1))
    column = inputs.to_unit(runs.X)[:, (k := border.inputs[0])]
    line[:, k] = np.linspace(column.min(), column.max(), len(line))
    steps = np.flatnonzero(np.diff(border.chance_above(line) > 0.5))
    values = inputs.from_unit((line[steps] + line[steps + 1]) / 2 if len(steps) else points[:1])[:, k]
    return f"near {labels[0]} = " + " and ".join(f"{value:.3g}" for value in values)


def _steps(border: Border, sides: Sequence[FittedModel]) -> np.ndarray:
    return _crossings(border, *(side.runs.design.inputs.to_unit(side.runs.X) for side in sides))


def jump(runs: Runs, border: Border, sides: Sequence[FittedModel]) -> float:
    """Return the typical size of the jump at the border, or 0 if the sides' predictions may meet there."""
    steps = _steps(border, sides)
    (low, low_std), (high, high_std) = (
        np.reshape(Mixer(side.components).in_user_units(side.predict(np.concatenate(steps))), (2, 3, -1))
        for side in sides
    )
    gaps = (high - low) * np.sign(high - low)[1]  # at a kink they change sign along the step
    clear = gaps[1] > CLEAR * np.hypot(low_std, high_std)[1]
    large = gaps.min(axis=0) > LARGE * standardising(runs.y).scale
    return float(np.median(gaps[1])) if np.mean(clear & large) > 0.5 else 0.0


def border_sentence(runs: Runs, border: Border, sides: Sequence[FittedModel]) -> str:
    size, (below, above) = jump(runs, border, sides), (len(side.runs.y) for side in sides)
    place = _place(runs, border, _steps(border, sides)[1])
    what = f"jumps {place}, by about {size:.2g}" if size else f"bends or changes character {place}"
    return f"The output {what}. Each side has its own model, of {below} and of {above} runs."
