"""What an emulator consists of, as plain arrays: its runs, its options and what the search found."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import Options
from gpjax_fit.search.tasks import Stop, distinct_optima

OK, CONSTANT, NO_DATA = STATUSES = ("ok", "constant", "no_data")
SMALLEST_SPAN = 0.5  # of [0, 1], that a column must cover to be used as it is


@dataclass(frozen=True, slots=True, eq=False)
class Data:
    """Checked runs in the user's units. Outputs on one design hold the very same X and bounds."""

    X: np.ndarray
    y: np.ndarray
    noise: np.ndarray | None
    bounds: np.ndarray
    dropped: int = 0

    @property
    def noisy(self) -> bool:
        return self.noise is not None and bool(self.noise.any())


class Starts(NamedTuple):
    """The columns of `Solution.starts`, in order. `first` and `last` have one for each parameter."""

    first: np.ndarray
    last: np.ndarray
    deviance: np.ndarray
    evaluations: np.ndarray
    stop: np.ndarray


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """The result of a search. `sigma`, `mu` and the deviances are in the user's units."""

    status: str
    beta: np.ndarray
    mu: np.ndarray
    sigma: float  # not its square, which could overflow
    delta: float
    deviance: float
    starts: np.ndarray  # a row per L-BFGS run
    screened: int = 0
    other_evaluations: int = 0

    @property
    def columns(self) -> Starts:
        q = (self.starts.shape[1] - 3) // 2
        return Starts(self.starts[:, :q], self.starts[:, q : 2 * q], *self.starts[:, 2 * q :].T)

    def optima(self) -> list[tuple[np.ndarray, float]]:
        """The parameters and deviance of each distinct optimum found, best first."""
        _, last, deviance, _, stop = self.columns
        own = np.flatnonzero(stop != Stop.MERGED)
        return [(last[k], deviance[k]) for k in own[distinct_optima(deviance[own])]]


@dataclass(frozen=True, slots=True, eq=False)
class Record:
    data: Data
    options: Options
    solution: Solution
    selection: dict[str, Any] | None = None  # what `fit_auto` compared, as JSON


def constant_columns(X: np.ndarray) -> np.ndarray:
    """Which inputs never vary by more than rounding."""
    return np.ptp(X, axis=0) <= 4 * np.spacing(np.abs(X[0]))


def default_bounds(X: np.ndarray) -> np.ndarray:
    """[0, 1] for a column that lies in it and spans most of it, and otherwise the column's range."""
    low, high = X.min(axis=0), X.max(axis=0)
    with np.errstate(over="ignore"):
        span = high - low
    if np.isinf(span).any():
        raise ValueError(
            f"X spans more than float64 can hold in column {np.isinf(span).argmax()}. Rescale it."
        )
    unit = (low >= 0) & (high <= 1) & (span > SMALLEST_SPAN)
    # A constant sits mid-cube.
    margin = np.where(constant_columns(X), np.where(low == 0, 1.0, np.abs(low)) / 2, 0.0)
    return checks.frozen(np.where(unit, [[0.0], [1.0]], [low - margin, high + margin]).T)


class Assembler:
    """Makes Data from checked arrays, so that outputs with the same usable runs share one design."""

    def __init__(self, missing: str) -> None:
        self._missing = missing
        self._designs: dict[Any, tuple[np.ndarray, np.ndarray, Any]] = {}

    def data(
        self,
        name: str,
        X: np.ndarray,
        y: np.ndarray,
        noise: np.ndarray | None,
        bounds: np.ndarray | None,
        earlier: Data | None = None,
        may_be_empty: bool = False,
    ) -> Data:
        """The runs whose y is a number, after the `earlier` ones. `y` must be ours to keep."""
        lost = np.isnan(y)
        dropped = int(np.count_nonzero(lost))
        if dropped and self._missing == "raise" and not (may_be_empty and dropped == len(y)):
            checks.finite(name, y, 'Pass missing="drop" to leave those runs out.')
        if noise is not None:
            checks.finite("noise", np.where(lost, 0.0, noise), "Give a variance for every run that is used.")
        if dropped:
            y, noise = y[~lost], None if noise is None else noise[~lost]
        if earlier is not None:
            checks.within_limits(len(earlier.y) + len(y), X.shape[1])
            y, dropped = np.concatenate([earlier.y, y]), dropped + earlier.dropped
            if noise is not None and earlier.noise is not None:
                noise = np.concatenate([earlier.noise, noise])

        key = id(X), lost.tobytes(), id(bounds), id(earlier.X) if earlier else None
        if key not in self._designs:
            kept = checks.frozen(X[~lost] if earlier is None else np.vstack([earlier.X, X[~lost]]))
            # X is held too, so that its id stays its own.
            self._designs[key] = (
                kept,
                default_bounds(kept if len(kept) > 1 else X) if bounds is None else bounds,
                X,
            )
        y.flags.writeable = False
        kept, bounds, _ = self._designs[key]
        return Data(kept, y, None if noise is None else checks.frozen(noise), bounds, dropped)
