"""What one picture of an emulator shows."""

from dataclasses import dataclass

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.engine.results import Prediction
from gpjax_fit.plot.canvas import spans_decades, wrapped
from gpjax_fit.plot.grid import Array, Scale

RESPONSES = {"mean": "{}", "std": "standard error of {}", "mse": "MSE of {}"}
_MOST_DOTS = 500  # more runs than this would hide the emulator


@dataclass(frozen=True)
class View:
    """One response of an emulator, as the drawn inputs vary about an anchor."""

    predictor: Predictor
    name: str | None
    response: str
    scales: list[Scale]
    drawn: list[int]
    ticks: list[Array]
    anchor: Array

    @property
    def runs(self) -> Runs:
        return self.predictor.fit.runs

    @property
    def title(self) -> str:
        return wrapped(RESPONSES[self.response].format(self.name or "y"))

    @property
    def others(self) -> list[int]:
        return [k for k in range(len(self.scales)) if k not in self.drawn]

    @property
    def dots(self) -> tuple[np.ndarray, str]:
        """The runs to draw, and what to call them."""
        if (n := len(self.runs.y)) <= _MOST_DOTS:
            return np.arange(n), "runs"
        return np.random.default_rng(0).choice(n, _MOST_DOTS, replace=False), f"{_MOST_DOTS} of {n:,} runs"

    def predict(self, points: Array) -> Prediction:
        return self.predictor.predict(np.asarray(points, float))

    def wants_log(self, values: Array) -> bool:
        """Whether these values of the mean are best drawn on a log scale."""
        return self.response == "mean" and values.min() > 0 and spans_decades(self.runs.y)
