"""The request for one parameter search, and the estimated parameters that answer it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.execution.padding import growing_size
from gpjax_fit.model.parameters import ModelSpec, layout
from gpjax_fit.model.trend import TRENDS, term_count
from gpjax_fit.search.history import start_layout
from gpjax_fit.search.requests import Stop

OK, CONSTANT, NO_DATA = STATUSES = ("ok", "constant", "no_data")
NO_STARTS = checks.frozen(np.empty((0, 3)))
TREND_SHARE = 0.6  # a trend that `fit_auto` tries has at most this many terms per run
MOST_TERMS = 200  # and at most this many in all


def affordable_trends(n: int, d: int) -> list[str]:
    """Return the trends that have few enough terms for n runs of d inputs, simplest first."""
    return [trend for trend in TRENDS if term_count(trend, d) <= max(1, min(TREND_SHARE * n, MOST_TERMS))]


@lru_cache(maxsize=256)
def _spec(settings: Settings, levels: tuple[int, ...], noisy: bool, size: int) -> ModelSpec:
    shared, trend = settings.shared_form, settings.trend
    if shared:
        trend = max(trend, affordable_trends(size, len(levels))[-1], key=TRENDS.index)
    return ModelSpec(
        None if shared else settings.corr,
        levels,
        trend,
        shared or settings.warped,
        shared or settings.additive,
        shared or settings.nugget == "mle",
        noisy,
        shared or settings.transform == "boxcox",
        restricted=settings.restricted,
        trace_bound=settings.trace_bound,
        optimizer=settings.optimizer,
        relative_noise=noisy and settings.noise_is_relative,
        warp_margin=settings.warp_margin,
    )


def model_spec(settings: Settings, runs: Runs) -> ModelSpec:
    """Return the `ModelSpec`, or static structure, that a process with these settings is compiled for."""
    size = growing_size(len(runs.y)) if settings.shared_form else 0
    return _spec(settings.shared, runs.design.inputs.columns.counts, runs.noisy, size)


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """The parameters of one Gaussian process, as a search estimated them.

    `sigma` and `mu` are in the output's units, or its transform's; the deviances are always the output's.
    """

    settings: Settings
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
    calibration: float = 1.0  # multiplies the MSE, where runs left out showed that to be too small or large
    # (2, n): the leave-one-out errors and their variances at the distinct runs, on the model's scale. A
    # search gives them at no extra cost. They are not saved.
    left_out: np.ndarray | None = None
    # A search with priors also gives what models are compared by. These are not saved either.
    tuned: float = 0.0  # the effective number of parameters
    independent: float = math.inf  # how many independent values the leave-one-out errors amount to
    rmse: float = math.inf  # of those errors, in the output's units
    log_crps: float = math.inf  # the log of their mean CRPS

    def start_column(self, name: str) -> np.ndarray:
        """Return one field of `starts`, such as "deviance", for every descent."""
        return start_layout((self.starts.shape[1] - 3) // 2).part(self.starts, name)

    def named(self, runs: Runs) -> dict[str, Any]:
        """Return the parameters as a dictionary of named blocks."""
        return layout(model_spec(self.settings, runs)).unpack(self.parameters)

    def inverse_lengths(self, runs: Runs) -> np.ndarray:
        """Return each input's inverse correlation length, the largest that any term gives it."""
        power, named = self.settings.power, self.named(runs)
        found: np.ndarray = 10 ** (self.beta / power)
        if self.settings.additive:
            weight = 10 ** named["additive_weight"]
            own = 10 ** (named["additive_beta"] / power) * np.sqrt(weight / (1 + weight.sum()))
            found = np.maximum(found, own)
        return found

    def verified(self, runs: Runs) -> "Estimate":
        """Check that an estimate read from a file suits these runs, and return it."""
        (n, d), q = runs.X.shape, layout(model_spec(self.settings, runs)).size
        sound: Any = (
            self.beta.shape == (d,)
            and self.parameters.shape == (q,)
            and self.mu.shape == (term_count(self.settings.trend, d),)
            and 0 < self.calibration < np.inf
        )
        if sound and self.status != NO_DATA:
            sound = n >= 2 and np.isfinite(self.parameters).all() and np.isfinite(self.beta).all()
            sound = sound and self.delta >= 0 and (not self.settings.transform or runs.one_sign)
        if sound and self.status == OK:
            sound = self.sigma > 0 and len(self.starts) > 0 and self.starts.shape[1] == start_layout(q).size
            sound = sound and set(self.start_column("stop").tolist()) <= set(Stop)
        if not sound:
            raise ValueError("its arrays do not agree with each other")
        return self


def blank_estimate(runs: Runs, settings: Settings, status: str) -> Estimate:
    """Return an estimate whose numbers are all NaN."""
    d, q = runs.X.shape[1], layout(model_spec(settings, runs)).size
    parameters, beta, mu = (
        checks.frozen(np.full(size, np.nan)) for size in (q, d, term_count(settings.trend, d))
    )
    return Estimate(settings, status, parameters, beta, mu, math.nan, math.nan, math.nan, NO_STARTS)


class Previous(NamedTuple):
    """An earlier estimate, with the runs that it was fitted to. A request's runs begin with those."""

    runs: Runs
    estimate: Estimate


class SearchRequest(NamedTuple):
    """A request to estimate the parameters of one exact Gaussian process.

    The search begins at `starts`, (k, q), if they are given, and otherwise at the optima of `previous`.
    If the settings fix β, the rest of the previous correlation and its transform are kept too.
    """

    runs: Runs
    settings: Settings
    previous: Previous | None = None
    starts: np.ndarray | None = None
    screened: np.ndarray | None = None  # the deviances of the first candidates, if already computed
