"""What an emulator consists of, as plain arrays: its runs, its options and the models that were found."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Runs
from gpjax_fit.execution.padding import growing_size
from gpjax_fit.model.parameters import ModelSpec, layout
from gpjax_fit.model.trend import TRENDS, term_count
from gpjax_fit.search.history import start_layout

OK, CONSTANT, NO_DATA = STATUSES = ("ok", "constant", "no_data")
NO_STARTS = checks.frozen(np.empty((0, 3)))
TREND_SHARE = 0.6  # a trend that `fit_auto` tries has at most this many terms per run
MOST_TERMS = 200  # and at most this many in all


def affordable_trends(n: int, d: int) -> list[str]:
    return [trend for trend in TRENDS if term_count(trend, d) <= max(1, min(TREND_SHARE * n, MOST_TERMS))]


@lru_cache(maxsize=256)
def _spec(options: Options, levels: tuple[int, ...], noisy: bool, size: int) -> ModelSpec:
    if not options.auto:
        nugget, box_cox = options.nugget == "mle", options.transform == "boxcox"
        return ModelSpec(
            options.corr,
            levels,
            options.trend,
            False,
            False,
            nugget,
            noisy,
            box_cox,
            optimizer=options.optimizer,
        )
    # One form has room for all of `fit_auto`'s candidates, so they share their programs.
    trend = max(options.trend, affordable_trends(size, len(levels))[-1], key=TRENDS.index)
    return ModelSpec(None, levels, trend, True, True, True, noisy, True, restricted=True, trace_bound=True)


def model_spec(options: Options, runs: Runs) -> ModelSpec:
    """The form of a member with these options."""
    size = growing_size(len(runs.y)) if options.auto else 0
    return _spec(options.shared, runs.design.inputs.columns.counts, runs.noisy, size)


@dataclass(frozen=True, slots=True, eq=False)
class Member:
    """One Gaussian process that a search found.

    `sigma` and `mu` are in the output's units, or its transform's; the deviances are always the output's.
    """

    options: Options
    status: str
    parameters: np.ndarray  # packed as `model_spec` lays them out
    beta: np.ndarray
    mu: np.ndarray
    sigma: float  # not its square, which could overflow
    delta: float
    deviance: float
    starts: np.ndarray  # a row for each descent
    screened: int = 0
    other_evaluations: int = 0
    weight: float = 1.0
    calibration: float = 1.0  # multiplies the MSE, where runs left out showed that to be too small or large
    # (2, n), at the runs that the model sees: the leave-one-out errors and their variances, on the
    # model's scale. A search leaves them here for nothing. They are not saved.
    left_out: np.ndarray | None = None
    tuned: float = 0.0  # `fit_auto`'s count of the parameters that these runs decided; not saved either

    def start_column(self, name: str) -> np.ndarray:
        return start_layout((self.starts.shape[1] - 3) // 2).part(self.starts, name)

    def named(self, runs: Runs) -> dict[str, Any]:
        return layout(model_spec(self.options, runs)).unpack(self.parameters)


class Result(NamedTuple):
    """The answer to a request: its members, heaviest first, and what `fit_auto` compared, as JSON."""

    members: tuple[Member, ...]
    selection: dict[str, Any] | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """`options` are the user's; each member has its own, which differ only in an average."""

    runs: Runs
    options: Options
    members: tuple[Member, ...]
    selection: dict[str, Any] | None = None

    @property
    def leader(self) -> Member:
        return self.members[0]

    @property
    def status(self) -> str:
        return self.members[0].status


class FitRequest(NamedTuple):
    """One emulator to be found.

    With `earlier`, a fit of the first of these runs, `refit` is "warm" to search from its optima, or
    "none" to keep its correlation. With `starts`, (k, q), the search begins at those.
    """

    runs: Runs
    options: Options
    earlier: Fit | None = None
    refit: str = "warm"
    starts: np.ndarray | None = None
    screened: np.ndarray | None = None  # the deviances of its opening screen, if that was made ahead

    def answered(self, result: Result) -> Fit:
        return Fit(self.runs, self.options, *result)
