"""`fit_auto`: which candidates to try, each starting from what the earlier ones found."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gpjax_fit.auto.scoring import chose, explain, score, settings
from gpjax_fit.auto.trials import Trial, Trials
from gpjax_fit.data.options import Options
from gpjax_fit.data.records import Data, Record
from gpjax_fit.emulator import Emulator, finished
from gpjax_fit.engine.scaling import Designs, Scaled
from gpjax_fit.engine.solving import Order, solve
from gpjax_fit.fitting import read_runs
from gpjax_fit.model.families import Gaussian, Matern
from gpjax_fit.model.trend import TRENDS, term_count

MATERNS = (Matern(2.5), Matern(1.5), Matern(0.5))
THRESHOLDS = (27.0, 34.0)
RAISED = 2  # leading candidates that try the higher thresholds, besides the paper's model
TREND_SHARE = 0.6  # a trend may have at most this many terms per run
FEWEST_RUNS = 8  # below this, any comparison is chance


def _variant(trial: Trial, beta: np.ndarray | None = None, **changes: object) -> Order:
    start = trial.record.solution.beta if beta is None else beta
    options = replace(trial.record.options, search="fast", optim_start=(tuple(start.tolist()),), **changes)  # type: ignore[arg-type]
    return Order(trial.record.data, options)


def _compare(data: Data, options: Options, trends: list[str]) -> Record:
    run = Trials((Gaussian(), *MATERNS), term_count(trends[-1], data.X.shape[1])).run
    (paper,) = tried = run([Order(data, options)])

    # A Matérn's θ multiplies a distance, and the Gaussian's its square.
    materns = run([_variant(paper, paper.record.solution.beta / 2, corr=corr) for corr in MATERNS])
    leaders = [paper, min(materns, key=score)]
    changes = [{"trend": trend} for trend in trends[1:]] + [{"nugget": "mle"}]
    tried = (
        tried + materns + run([_variant(leader, None, **change) for leader in leaders for change in changes])
    )

    interpolating = sorted((one for one in tried[1:] if one.record.options.nugget != "mle"), key=score)
    tried += run([_variant(one, nug_thres=a) for one in [paper, *interpolating[:RAISED]] for a in THRESHOLDS])

    ranked = sorted(tried, key=score)
    winner = ranked[0].record
    return Record(
        data,
        replace(winner.options, search="full", optim_start=None),
        winner.solution,
        explain(ranked, paper),
    )


def _without_comparing(data: Data, options: Options, why: str) -> Record:
    selection = {"candidates": [settings(options)], "reason": chose(options, why)}
    return Record(data, options, solve([Order(data, options)])[0], selection)


def _choose(data: Data, options: Options) -> Record:
    d = data.X.shape[1]
    n = Designs().of(data, "constant").n if len(data.y) else 0  # repeats count once
    if n < FEWEST_RUNS:
        return _without_comparing(data, options, f"{n} runs are too few to compare models on.")
    trends = [trend for trend in TRENDS if term_count(trend, d) <= TREND_SHARE * n]
    for simple in (replace(options, trend=trend) for trend in trends):
        if Scaled(data, simple).exact:
            return _without_comparing(data, simple, "that trend explains y exactly.")
    return _compare(data, options, trends)


def fit_auto(
    X: ArrayLike,
    y: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    missing: str = "raise",
    seed: int = 0,
) -> Emulator:
    """Fit with the correlation family, trend, nugget and nugget threshold that suit the data best.

    `report.selection` shows what was compared and why the winner won. Unless `noise` is given,
    `sigma2` is widened to allow for the parameters having been estimated. The arguments are `fit`'s.
    """
    data, inputs, output = read_runs(X, y, noise, bounds, missing)
    options = Options.checked(data.X.shape[1], corr=Gaussian(), missing=missing, seed=seed, widened=True)
    return finished(_choose(data, options), inputs, output)
