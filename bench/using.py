"""The time to use a fitted emulator, beside egobox and beside an earlier release.

Each side has a process of its own, and they take turns. Nothing here may import the package before
`use_checkout` has said which.
"""

import math
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bench.earlier import use_checkout
from bench.peers import Array, Egobox
from bench.report import Report, geometric_mean, number, parser
from bench.worker import Worker

TURNS, TURN_SECONDS = 9, 0.05
SCORED = 4  # outputs of a set on which the test error is taken, and to which egobox is fitted
SEEDS = 8  # of `suggest`, over which the worth of its runs is averaged

_held: dict[str, Any] = {}  # in a worker: the model under test


def _fit(how: str, X: Array, y: Array) -> None:
    import gpjax_fit as gf

    fits: dict[str, Callable[[], Any]] = {
        "plain": lambda: gf.fit(X, y),
        "auto": lambda: gf.fit_auto(X, y),
        "set": lambda: gf.fit_many(X, y, search="fast"),
        "auto set": lambda: gf.fit_many(X, y, auto=True),
        "neighbors": lambda: gf.fit(X, y, neighbors="auto"),
    }
    _held["model"] = fits[how]()


def _fit_egobox(_: str, X: Array, y: Array) -> None:
    _held["model"] = [Egobox(X, column) for column in y.reshape(len(y), -1).T[:SCORED]]


def _save(path: Path) -> None:
    _held["model"].save(path)


def _load(path: Path) -> None:
    import gpjax_fit as gf

    _held["model"] = gf.load(path)


def _mean(X: Array) -> Array:
    model = _held["model"]
    if isinstance(model, list):
        return np.column_stack([one.predict(X)[0] for one in model]).squeeze()
    mean = model.predict(X).mean
    return mean if mean.ndim == 1 else mean[:, :SCORED]


def _turn(call: Callable[[int], Any]) -> float:
    """The median seconds of the calls that fill one turn. Each is told its number."""
    times: list[float] = []
    while sum(times) < TURN_SECONDS:
        start = time.perf_counter()
        call(len(times))
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def _predicting(batches: Array) -> float:
    """Seconds for each output's mean and standard deviation at one of these batches of points."""
    model, count = _held["model"], len(batches)
    if not isinstance(model, list):
        outputs = len(model) if hasattr(model, "__len__") else 1
        return _turn(lambda k: model.predict(batches[k % count]).std) / outputs
    # For one point, egobox is spared the wrapper that feeds it pieces.
    predict = model[0].predict if batches.shape[1] > 1 else model[0]._predict
    return _turn(lambda k: predict(batches[k % count]))


def _suggesting(_: Any) -> float:
    return _turn(lambda k: _held["model"].suggest(seed=k))


def _worth(Xtest: Array) -> float:
    """The criterion at the suggested run, worked out from `sample` or `covariance`. More is better."""
    model = _held["model"]
    runs = np.vstack([model.suggest(seed=seed) for seed in range(SEEDS)])
    if not hasattr(model, "__len__"):
        return float(np.maximum(model.y.min() - model.sample(runs, 20_000), 0).mean() / model.y.std())
    falls = []
    for gp in model:
        covariance = gp.covariance(np.vstack([runs, Xtest]))[:SEEDS]
        falls.append((covariance[:, SEEDS:] ** 2).mean(axis=1) / covariance.diagonal() / gp.y.var())
    return float(np.mean(falls))


def _race(workers: list[Worker], job: Callable[[Any], float], argument: Any) -> list[float]:
    """Each side's median turn. The first, which may compile, is left out."""
    turns = [[worker.call(job, argument) for worker in workers] for _ in range(1 + TURNS)]
    return np.median(turns[1:], axis=0).tolist()


def _beside_egobox(report: Report, workers: list[Worker], quick: bool) -> None:
    from bench.cases import Case, named

    n = 30 if quick else 100
    single, several = named("wing_weight", n), Case.of_waves(n, 10, 4 if quick else 16)
    # Outputs of one sign may be transformed, which makes an average's work harder.
    several = Case("waves", several.X, np.exp(several.y / 2), several.Xtest, np.exp(several.ytest / 2))
    models = [
        ("`fit`", "plain", single, {1: 2, 2000: None}),
        ("`fit_auto`", "auto", single, {1: 15, 2000: None}),
        (f"Each output of a set of {several.y.shape[1]}, `auto=True`", "auto set", several, {1: 8, 2000: 1}),
    ]
    rows, points = [], np.random.default_rng(0).random((2000, 10))
    for name, how, case, targets in models:
        for worker, fit in zip(workers, (_fit, _fit, _fit_egobox), strict=False):
            worker.call(fit, how, case.X, case.y)
        absent = [math.nan] * (3 - len(workers))
        errors = [case.error(worker.call(_mean, case.Xtest)) for worker in workers] + absent
        for count, target in targets.items():
            seconds = _race(workers, _predicting, points.reshape(-1, count, 10)) + absent
            what = f"{name}, {count:,} point{'s' * (count > 1)}"
            rows.append([what, *(number(1e6 * one) for one in seconds), *map(number, errors)])
            if target:
                report.at_most(f"{what}: times egobox's time", seconds[0] / seconds[2], target)
    report.text(f"## The mean and standard deviation, from {n} runs of 10 inputs")
    report.table(["", "µs", "µs, earlier", "µs, egobox", "test error", "earlier", "egobox"], rows)


def _suggest(report: Report, workers: list[Worker], quick: bool) -> None:
    from bench.cases import Case, named

    n, rows = 20 if quick else 60, []
    groups = {
        "an average": [("auto", named(name, n)) for name in ("hartmann6", "otl_circuit", "gramacy_six")],
        "a set": [("set", Case.of_waves(n, 6, 8 if quick else 32))],
    }
    for what, cases in groups.items():
        ratios = []
        for how, case in cases[: 1 if quick else None]:
            with tempfile.TemporaryDirectory() as folder:  # both sides get the very same model
                workers[1].call(_fit, how, case.X, case.y)
                workers[1].call(_save, path := Path(folder) / "model.npz")
                workers[0].call(_load, path)
            now, then = _race(workers, _suggesting, None)
            worths = [worker.call(_worth, case.Xtest[:500]) for worker in workers]
            rows.append([what, case.name, number(1e3 * now), number(1e3 * then), *map(number, worths)])
            ratios.append(now / then)
        report.at_most(f"`suggest` on {what}: times the earlier time", geometric_mean(ratios), 0.25)
    report.text("## `suggest`")
    report.text(
        "A run's worth is its expected improvement over y's deviation; or for a set of 32 outputs, the fall "
        "in the MSE at the test points over y's variance. More is better."
    )
    report.table(["", "problem, n", "ms", "ms, earlier", "worth", "earlier"], rows)


def _by_neighbors(report: Report, workers: list[Worker], quick: bool) -> None:
    from bench.cases import named

    problems = [("dette_eight", 4000), ("gramacy_six", 4000), ("styblinski", 4000)]
    rows, ratios = [], []
    for case in (named(*problem) for problem in ([("park", 1100)] if quick else problems)):
        for worker in workers:
            worker.call(_fit, "neighbors", case.X, case.y)
        errors = [case.error(worker.call(_mean, case.Xtest)) for worker in workers]
        alone, among = (
            _race(workers, _predicting, case.Xtest.reshape(-1, count, case.X.shape[1])) for count in (1, 250)
        )
        rows.append(
            [
                case.name,
                *(number(1e6 * one) for one in [*alone, *np.divide(among, 250)]),
                *map(number, errors),
            ]
        )
        ratios.append([alone[0] / alone[1], among[0] / among[1], errors[0] / errors[1]])
    alone, among, error = map(geometric_mean, zip(*ratios, strict=True))
    report.at_most("A point by neighbours, alone: times the earlier time", alone, 0.5)
    report.at_most("A point by neighbours, among 250: times the earlier time", among, 0.5)
    report.at_most("By neighbours: times the earlier test error", error, 1.1)
    report.text("## A point by neighbours")
    report.table(
        ["problem, n", "µs alone", "earlier", "µs among 250", "earlier", "test error", "earlier"], rows
    )


def main() -> None:
    parts = {"predict": _beside_egobox, "suggest": _suggest, "neighbors": _by_neighbors}
    add = (arguments := parser(__doc__)).add_argument
    add("path", type=Path, help="a checkout of the earlier release")
    add("--only", choices=parts, help="run one part")
    options = arguments.parse_args()
    report = Report("using", "Using an emulator", options)
    report.text("Test error is the RMSE over the output's standard deviation. Every call is warm.")
    with ExitStack() as stack:
        ours, earlier, peer = (stack.enter_context(Worker()) for _ in range(3))
        ours.call(use_checkout, Path(__file__).parents[1].resolve(), True)
        earlier.call(use_checkout, options.path.resolve(), True)
        for name, part in parts.items():
            if options.only in (None, name):
                with_peer = name == "predict" and find_spec("egobox")
                part(report, [ours, earlier, peer] if with_peer else [ours, earlier], options.quick)
    report.finish()


if __name__ == "__main__":
    main()
