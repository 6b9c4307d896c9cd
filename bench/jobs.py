"""What the contenders are timed on. `timing` describes the form of a job."""

import time

import numpy as np

from bench.cases import Case
from bench.peers import Contender
from bench.timing import Repeats, timed

SCORED_OUTPUTS = 3  # even the slowest loop fits this many, so test errors compare like with like
LOOP_SECONDS = 2.0


def fitting(contender: Contender, case: Case) -> Repeats:
    """One fit."""
    seconds, model = timed(contender.fit, case.X, case.y)
    yield seconds, model.facts() | {"error": case.error(model.predict(case.Xtest)[0])}
    while True:
        yield timed(contender.fit, case.X, case.y)[0], {}


def predicting(contender: Contender, case: Case, count: int) -> Repeats:
    """The mean and its uncertainty at `count` points, of which the test points are the first."""
    model = contender.fit(case.X, case.y)
    more = np.random.default_rng(0).random((count - len(case.Xtest), case.X.shape[1]))
    points = np.vstack([case.Xtest, more])
    while True:
        seconds, (mean, _) = timed(model.predict, points)
        yield seconds, {"error": case.error(mean[: len(case.Xtest)])}


def looping(contender: Contender, case: Case) -> Repeats:
    """The time per output of a loop of fits, which stops early after LOOP_SECONDS."""
    columns = np.ascontiguousarray(case.y.T)
    while True:
        models, start = [], time.perf_counter()
        for y in columns:
            models.append(contender.fit(case.X, y))
            if len(models) >= SCORED_OUTPUTS and time.perf_counter() - start > LOOP_SECONDS:
                break
        seconds = (time.perf_counter() - start) / len(models)
        means = np.column_stack([model.predict(case.Xtest)[0] for model in models[:SCORED_OUTPUTS]])
        yield seconds, {"error": case.error(means), "outputs": len(models)}


def batching(_: Contender, case: Case, search: str) -> Repeats:
    """The time per output of `fit_many`."""
    import gpjax_fit as gf

    outputs = case.y.shape[1]
    while True:
        seconds, gps = timed(gf.fit_many, case.X, case.y, search=search, progress=False)
        means = np.column_stack([gps[j].predict(case.Xtest).mean for j in range(SCORED_OUTPUTS)])
        yield seconds / outputs, {"error": case.error(means), "outputs": outputs}
