"""`fit_auto` beside the best peer on each case: RMSE, CRPS and coverage, on real data and functions."""

import json
import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

import gpjax_fit as gf
from bench import datasets
from bench.cases import HELD_OUT_SUITE, Case, named, rmse
from bench.peers import PEERS, Array, fit_and_predict
from bench.report import Report, geometric_mean, number, parser
from bench.timing import timed
from bench.worker import Failure, Worker

SEED = 100  # of the designs; it was not used for tuning
CLASSICS = (
    ("branin", 20),
    ("franke", 30),
    ("goldprice", 50),
    ("ackley", 50),
    ("genz_continuous", 50),
    ("ishigami", 50),
    ("colville", 50),
    ("friedman", 50),
    ("hartmann6", 100),
    ("otl_circuit", 50),
    ("piston", 50),
    ("borehole", 50),
    ("robot_arm", 100),
    ("wing_weight", 100),
)
LIMIT = 60.0  # seconds for one peer's fit
CLIP = 4.0  # a trend that happens to fit one case exactly must not decide the whole figure

PeerScores = dict[str, list[float]]  # each peer's RMSE, CRPS and coverage


class Row(NamedTuple):
    """Errors are over the best peer's by the same measure."""

    rmse: float
    crps: float
    covered: float  # % within ±2s
    cost: float  # in full fits
    paper_rmse: float
    paper_crps: float
    paper_covered: float


def scores(mean: Array, std: Array, truth: Array) -> list[float]:
    """The RMSE and a normal distribution's CRPS, over the spread of the truth, and the share within ±2s."""
    z = (truth - mean) / (std := np.maximum(std, 1e-150))
    crps = std * (
        z * (2 * ndtr(z) - 1) + math.sqrt(2 / math.pi) * np.exp(-z * z / 2) - 1 / math.sqrt(math.pi)
    )
    return [
        float(rmse(mean, truth) / truth.std()),
        float(crps.mean() / truth.std()),
        float(np.mean(abs(z) <= 2)),
    ]


def _run_peers(cases: list[Case], cache: Path | None) -> dict[str, PeerScores]:
    """A peer that fails on a case is left out of it."""
    found = json.loads(cache.read_text()) if cache and cache.exists() else {}
    with Worker("one") as worker:
        for case in (case for case in cases if case.name not in found):
            found[case.name] = {}
            for key, peer in PEERS.items():
                try:
                    mean, std = worker.call(fit_and_predict, key, case.X, case.y, case.Xtest, limit=LIMIT)
                except Failure:
                    continue
                if np.isfinite(own := scores(mean, std, case.ytest)).all():
                    found[case.name][peer.name] = own
            if cache:
                cache.write_text(json.dumps(found))
    return found


def _judged(case: Case, peers: PeerScores) -> Row:
    best, figures, seconds = np.min(list(peers.values()), axis=0), [], []
    for fit in (gf.fit_auto, gf.fit):
        p = fit(case.X, case.y).predict(case.Xtest, include_noise=True)
        error, crps, covered = scores(p.mean, p.std, case.ytest)
        figures.append([error / best[0], crps / best[1], 100 * covered])
        seconds.append(timed(fit, case.X, case.y)[0])
    return Row(*figures[0], seconds[0] / seconds[1], *figures[1])


def _section(
    report: Report, what: str, cases: list[Case], peers: dict[str, PeerScores], goals: tuple[float, float]
) -> None:
    rows = [_judged(case, peers[case.name]) for case in cases]
    best = [min(peers[case.name].items(), key=lambda pair: pair[1][0]) for case in cases]
    report.table(
        [
            "case, n",
            "best peer",
            "its RMSE",
            "RMSE",
            "CRPS",
            "% within ±2s",
            "cost",
            "`fit`: RMSE",
            "CRPS",
            "%",
        ],
        [
            [case.name, name, number(own[0]), *map(number, row)]
            for case, (name, own), row in zip(cases, best, rows, strict=True)
        ],
    )
    every = Row(*np.array(rows).T)
    for name, ratios, goal in (("RMSE", every.rmse, goals[0]), ("CRPS", every.crps, goals[1])):
        clipped = geometric_mean(np.clip(ratios, 1 / CLIP, CLIP))
        report.at_most(f"{what}: {name} over the best peer's, clipped geometric mean", clipped, goal)
        report.figure(f"{what}: {name} over the best peer's, median", np.median(ratios))
    report.at_most(f"{what}: RMSE over the best peer's, worst case", np.max(every.rmse), 2)
    report.at_least(f"{what}: mean % within ±2s", np.mean(every.covered), 92)
    report.at_most(f"{what}: mean % within ±2s", np.mean(every.covered), 97)
    report.at_most(f"{what}: % of cases that cover under 85%", 100 * np.mean(np.less(every.covered, 85)), 10)
    report.at_most(f"{what}: warm cost in full fits, geometric mean", geometric_mean(every.cost), 20)
    clipped = geometric_mean(np.clip(every.paper_rmse, 1 / CLIP, CLIP))
    report.figure(f"{what}, plain `fit`: RMSE over the best peer's, clipped geometric mean", clipped)
    report.figure(f"{what}, plain `fit`: mean % within ±2s", np.mean(every.paper_covered))


def main() -> None:
    add = (arguments := parser(__doc__)).add_argument
    add("--data", type=Path, metavar="PATH", help="the folder with peer_scores.json and its tables")
    add(
        "--cache", type=Path, metavar="PATH", help="a file that keeps the peers' scores on the test functions"
    )
    options = arguments.parse_args()
    warnings.simplefilter("ignore", gf.FitWarning)
    report, few = Report("accuracy", "Accuracy of fit_auto", options), slice(1 if options.quick else None)
    report.text(
        "RMSE and CRPS are on test runs, over those of the peer that is best by that measure on that case: "
        f"below 1 is better. Geometric means clip each ratio to between 1/{CLIP:g} and {CLIP:g}. Our error "
        "bars include any estimated noise, and the CRPS takes them as normal. The cost is a warm "
        "`fit_auto`'s time in full fits."
    )
    if options.data:
        report.text("## Real simulators")
        report.text(
            "The peers' scores are recorded ones: egobox, libKriging, scikit-learn with white noise, and "
            "R's RobustGaSP with and without a nugget. `fit_auto` was tuned on other splits and outputs of "
            "these tables. Its guard for points beyond the runs' range came from a failure on one of these "
            "cases."
        )
        peers = json.loads((options.data / "peer_scores.json").read_text())
        cases = [datasets.split(options.data, name) for name in list(peers)[few]]
        _section(report, "Real simulators", cases, peers, (0.88, 0.80))
    report.text("## Test functions")
    report.text(
        f"The peers are {', '.join(peer.name for peer in PEERS.values() if peer.installed)}. The designs "
        "are new, but functions of these kinds were used for tuning."
    )
    cases = [named(name, n, SEED) for name, n in (*CLASSICS, *HELD_OUT_SUITE)[few]]
    _section(report, "Test functions", cases, _run_peers(cases, options.cache), (0.75, 0.75))
    report.finish()


if __name__ == "__main__":
    main()
