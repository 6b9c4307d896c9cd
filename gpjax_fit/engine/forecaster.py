"""What `suggest` needs from one component of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from gpjax_fit.execution.runtime import in_parallel
from gpjax_fit.wording import words

CHUNKS = {False: 1024, True: 64}  # points in a call, without and with gradients: the only sizes compiled
SMALLEST_MSE = 1e-16  # a share of σ², below which the MSE is only round-off


class Forecaster(ABC):
    """One component's predictions, given runs that are chosen but not yet made.

    Points U are rows of the model's unit cube, (N, d). A result has a row of N values, and if `sloped`
    d further rows with their gradient. Variances are in units of `sigma`².
    """

    sigma: float
    nugget: float  # the variance that remains at a run
    footprint: int  # how many numbers it holds in memory
    local = False  # if True, only the forecasters from `around` give gradients and use pending runs

    @abstractmethod
    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        """Return the mean and the variance: (2, 1 or 1 + d, N)."""

    @abstractmethod
    def condition_on_pending(self, U: np.ndarray) -> None:
        """Condition on these points, as if each had been run and had given the predicted mean."""

    def variance_reduction(
        self, reference: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        """Return a function of (U, sloped): how much a run at U would lower the weighted variance."""
        raise ValueError(
            f"{words().option('criterion', 'imse')} is not available for this kind of emulator. "
            f"Use {words().option('criterion', 'mse')}."
        )

    @classmethod
    def together(cls, forecasters: Sequence[Self]) -> Callable[[np.ndarray, bool], np.ndarray]:
        """Return a function that gives the present `moments` of each. They share a unit cube."""
        return lambda U, sloped: np.array(in_parallel(lambda one: one.moments(U, sloped), forecasters))

    @classmethod
    def total_reduction(
        cls, forecasters: Sequence[Self], reference: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        """Sum their `variance_reduction`s. They share a unit cube. Each has a row of weights."""
        calls = [
            one.variance_reduction(reference, row) for one, row in zip(forecasters, weights, strict=True)
        ]
        return lambda U, sloped: np.sum(in_parallel(lambda call: call(U, sloped), calls), axis=0)

    def around(self, centre: np.ndarray) -> tuple["Forecaster", np.ndarray]:
        """Return a forecaster that is smooth near this point, and how far it is valid in each input."""
        return self, np.full(len(centre), np.inf)
