"""`fit_auto` beside the best of four peers: test error, coverage and cost."""

import math
import queue
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

import gpjax_fit as gf
from bench import datasets
from bench.cases import Case, rmse
from bench.peers import PEERS, fit_and_predict
from bench.report import Report, geometric_mean, number, parser
from bench.timing import timed
from bench.worker import Failure, Worker
from gpjax_fit import simulators

SEED = 100  # of the designs; it was not used to tune the choice
LIMIT = 120.0  # seconds for one peer's fit
TURNS, TIMING_SECONDS = 7, 2.0  # timing a case starts no turn past either


def _cases(data: Path | None, quick: bool) -> list[Case]:
    cases = [
        Case.of(f, n, SEED)
        for f in simulators.ALL[: 1 if quick else None]
        if f.d <= 10
        for n in ((15, 30, 60) if f.d <= 2 else (30, 60) if f.d <= 5 else (60, 100))
    ]
    if data:  # the peers' adapters expect the unit cube
        tsunami = [datasets.tsunami(data, output) for output in (0, 31)]
        cases += [
            datasets.irsn5d(data),
            *(replace(one, X=one.X / 100, Xtest=one.Xtest / 100) for one in tsunami),
        ]
    return cases


def _peer_errors(cases: list[Case], keys: list[str]) -> list[dict[str, float]]:
    """Each peer's test RMSE on each case, infinite where it fails. Nothing is timed, so two run at once."""
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def error(case: Case, key: str) -> float:
        worker = idle.get()
        try:
            mean, _ = worker.call(fit_and_predict, key, case.X, case.y, case.Xtest, limit=LIMIT)
            return float(np.nan_to_num(rmse(mean, case.ytest), nan=math.inf))
        except Failure:
            return math.inf
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        for _ in range(2):
            worker = stack.enter_context(Worker("one"))
            worker.start()
            idle.put(worker)
        threads = stack.enter_context(ThreadPoolExecutor(2))
        return list(threads.map(lambda case: {key: error(case, key) for key in keys}, cases[::-1]))[::-1]


def _cost(case: Case) -> float:
    """A warm `fit_auto` in full fits: the median over turns."""
    turns: list[list[float]] = []
    while len(turns) < TURNS and np.sum(turns) < TIMING_SECONDS:
        turns.append([timed(fit, case.X, case.y)[0] for fit in (gf.fit_auto, gf.fit)])
    return float(np.median([auto / full for auto, full in turns]))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, help="the folder with the IRSN5D and tsunami files")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", gf.FitWarning)
    report, cases = Report("accuracy", "Accuracy of fit_auto", options), _cases(options.data, options.quick)
    keys = [key for key, peer in PEERS.items() if peer.installed]
    peers = _peer_errors(cases, keys)

    rows, figures = [], []
    for case, errors in zip(cases, peers, strict=True):
        auto, paper = gf.fit_auto(case.X, case.y), gf.fit(case.X, case.y)
        cost = _cost(case)
        p, best = auto.predict(case.Xtest), min(errors, key=errors.__getitem__)
        ratios = [
            float(rmse(mean, case.ytest)) / errors[best] for mean in (p.mean, paper.predict(case.Xtest).mean)
        ]
        figures.append([*ratios, 100 * np.mean(np.abs(p.mean - case.ytest) <= 2 * p.std), cost])
        choice = f"{auto.corr!r}, {auto.trend}, {auto.nugget}, {auto.nug_thres:g}"
        rows.append([case.name, PEERS[best].name, number(errors[best]), *map(number, figures[-1]), choice])

    auto_ratios, paper_ratios, coverages, costs = np.array(figures).T
    failures = sum(math.isinf(error) for errors in peers for error in errors.values())
    report.text(
        f"Test RMSE over that of the best of {', '.join(PEERS[key].name for key in keys)} on the same case. "
        f"The peers failed {failures} times. With its defaults, `fit` has a geometric mean of "
        f"{geometric_mean(paper_ratios):.2f}, a median of {np.median(paper_ratios):.2f} and a worst case of "
        f"{number(paper_ratios.max())}. The median for `fit_auto` is {np.median(auto_ratios):.2f}."
    )
    header = [
        "case, n",
        "best peer",
        "its RMSE",
        "fit_auto",
        "fit",
        "% within ±2s",
        "cost in full fits",
        "choice",
    ]
    report.table(header, rows)
    report.at_most("Error over the best peer's: geometric mean", geometric_mean(auto_ratios), 0.95)
    report.at_most("Error over the best peer's: worst case", auto_ratios.max(), 2)
    report.at_least("Mean % of test points within ±2s", coverages.mean(), 88)
    report.at_most("Mean % of test points within ±2s", coverages.mean(), 99)
    report.at_most("Warm cost in full fits: geometric mean", geometric_mean(costs), 10)
    report.at_most("Warm cost in full fits: worst case", costs.max(), 10)
    report.finish()


if __name__ == "__main__":
    main()
