"""Whether calibration's intervals hold the truth, and how fast it draws, beside surmise and emcee.

`bench/datasets.py` describes the files, and `bench/calibration_peers.py` the peers.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from bench.calibration_peers import ScikitLearn, Surmise, few_walkers
from bench.report import Report, number, parser

# Each table's number of inputs, and how many of its runs train the emulators.
TABLES = {"jetscape": (5, 45), "uvic": (3, 60), "matter_low": (5, 25), "al5083": (11, 100)}
REAL = {"jetscape": 70, "al5083": 100}
NOISE = 0.1  # of each output's spread over the training runs
SPLIT = 2  # the seed of the shuffle. The method was developed on the seed 1.
OURS = {"field": "`fit_field`", "set": "`fit_many(auto=True)`"}
PEERS = {"surmise": Surmise, "emcee": ScikitLearn}
STEPS = {"surmise": 500, "emcee": 1500}  # of each chain, when it is timed


class Data:
    """A table's shuffled runs, on the unit cube of a box that reaches half a gap beyond the outermost."""

    def __init__(self, folder: Path, name: str, n: int) -> None:
        header, *lines = (folder / f"{name}.csv").read_text().splitlines()
        table, d = np.loadtxt(lines, delimiter=","), TABLES[name][0]
        table = table[np.random.default_rng(SPLIT).permutation(len(table))]
        ends = np.array([np.unique(column)[[0, 1, -2, -1]] for column in table[:, :d].T]).T
        low, high = 1.5 * ends[0] - 0.5 * ends[1], 1.5 * ends[3] - 0.5 * ends[2]
        self.U, self.Y, self.n = (table[:, :d] - low) / (high - low), table[:, d:], n
        self.outputs, self._observed = header.split(",")[d:], folder / f"{name}_observed.csv"

    def observed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the positions of the outputs that were really measured, their values and their errors."""
        names, values, sd = zip(*list(csv.reader(self._observed.read_text().splitlines()))[1:], strict=True)
        return np.array(list(map(self.outputs.index, names))), np.array(values, float), np.array(sd, float)

    def fitted(self, method: str, seen: np.ndarray) -> Any:
        """Return an emulator of these outputs."""
        U, Y = self.U[: self.n], self.Y[: self.n, seen]
        if method in PEERS:
            return PEERS[method](U, Y)
        import gpjax_fit as gf

        fit = gf.fit_field if method == "field" else partial(gf.fit_many, auto=True)
        return fit(U, Y, bounds=[[0, 1]] * U.shape[1], progress=False)


def sampled(method: str, emulator: Any, y: Any, sd: Any, seed: int, length: int) -> np.ndarray:
    """Return draws as (chains, length, d). `length` is a peer's steps, or all our draws."""
    if method in PEERS:
        return emulator.sample(y, sd, seed, length)
    import gpjax_fit as gf

    return gf.calibrate(emulator, y, sd, draws=length, seed=seed).draws.reshape(4, length // 4, -1)


def kept(folder: Path | None, name: str, measure: Callable[[], Any]) -> Any:
    """Return a result from the folder, or else measure it and keep it there."""
    if folder is None:
        return measure()
    folder.mkdir(parents=True, exist_ok=True)
    if not (path := folder / f"{name}.json").exists():
        path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())


def held_out(options: argparse.Namespace, name: str, method: str) -> np.ndarray:
    """Return the share of true inputs held, the mean width, and the share of runs said to match no inputs."""
    if {method, f"{name}:{method}"} & set(options.skip_coverage):
        return np.full(3, np.nan)
    data = Data(options.data, name, TABLES[name][1])
    m = len(data.outputs)
    seen = np.arange(0, m, -(-m // (options.set_outputs or m)) if method == "set" else 1)
    emulator, sd = cache(lambda: data.fitted(method, seen)), NOISE * data.Y[: data.n].std(axis=0)

    def measure(row: int) -> list[float]:
        y, truth = data.Y[row] + sd * np.random.default_rng(row).standard_normal(m), data.U[row]
        with warnings.catch_warnings(record=True, action="always") as caught:
            if method == "surmise":
                draws = emulator().by_our_sampler(y, sd, row)
            elif method == "set":
                with few_walkers():
                    draws = sampled(method, emulator(), y[seen], sd[seen], row, 500)
            else:
                draws = sampled(method, emulator(), y, sd, row, 1000)
        low, high = np.quantile(draws.reshape(-1, len(truth)), [0.05, 0.95], axis=0)
        alarm = any("No inputs match" in str(one.message) for one in caught)
        return [float(np.mean((low <= truth) & (truth <= high))), float(np.mean(high - low)), alarm]

    rows = range(data.n, data.n + (1 if options.quick else 25))
    found = [kept(options.keep, f"{name} {method} {len(seen)} {row}", partial(measure, row)) for row in rows]
    return np.mean(found, axis=0)


def coverage(report: Report, options: argparse.Namespace) -> None:
    names, methods = list(TABLES)[: 1 if options.quick else None], OURS | {"surmise": "surmise"}
    found = np.array([[held_out(options, name, method) for name in names] for method in methods])
    report.text("## Runs held out, taken as observations")
    report.text(
        f"Each table's emulators were fitted to n runs. Each of 25 others got noise of {NOISE:g} times its "
        "outputs' spread, and was calibrated to. A cell gives the share of the true inputs that lay within "
        "their 90% intervals, and those intervals' mean width as a share of the range. surmise's emulator "
        "and likelihood are its own, but its posteriors were drawn by our sampler. To save time, it had "
        "a quarter of its walkers for surmise and for the sets. A dash marks what was not measured."
        + f" A set observed at most {options.set_outputs} outputs, evenly spaced; the others "
        "observed all." * bool(options.set_outputs)
    )
    rows = [
        [
            label,
            *(
                "–" if np.isnan(held) else f"{held:.0%}, {width:.2f}"
                for held, width, _ in [*own, np.nanmean(own, axis=0)]
            ),
        ]
        for label, own in zip(methods.values(), found, strict=True)
    ]
    report.table(["", *(f"{name}, n = {TABLES[name][1]}" for name in names), "mean"], rows)
    alarms = " and ".join(
        f"{np.nanmean(own[:, 2]):.0%} of a {method}'s" for method, own in zip(OURS, found, strict=False)
    )
    report.text(f"The false warning that no inputs match came in {alarms} calibrations.")
    for method, own in zip(OURS, 100 * found[:, :, 0], strict=False):
        report.at_least(f"True inputs within a {method}'s 90% intervals, %", np.nanmean(own), 85)
        report.at_most(f"True inputs within a {method}'s 90% intervals, %", np.nanmean(own), 95)
        report.at_least(f"The same on the {method}'s worst table, %", np.nanmin(own), 80)


def _diagnosed(chains: np.ndarray) -> list[float]:
    from gpjax_fit.calibration import convergence

    return [float(convergence.ess(chains).min()), float(convergence.r_hat(chains).max())]


def _rate(options: argparse.Namespace, name: str, method: str) -> list[float]:
    """Return the seconds of a calibration to the real observations, its effective draws and its R-hat."""
    if f"{name}:{method}" in options.skip_speed:
        return [np.nan] * 3
    data = Data(options.data, name, REAL[name])
    seen, y, sd = data.observed()
    emulator = data.fitted(method, seen)
    if method in OURS:  # the first call compiles
        import gpjax_fit as gf

        gf.calibrate(emulator, y, 100 * sd, draws=16)
    begun = time.perf_counter()
    chains = sampled(method, emulator, y, sd, SPLIT, STEPS.get(method, 4000) // (10 if options.quick else 1))
    return [time.perf_counter() - begun, *_diagnosed(chains)]


def from_tables(folder: str, method: str) -> None:
    """Print the effective draws of one whole job. It is run in a new process."""
    data = Data(Path(folder), "jetscape", REAL["jetscape"])
    seen, y, sd = data.observed()
    emulator = data.fitted(method, seen)
    print(_diagnosed(sampled(method, emulator, y, sd, SPLIT, 4000))[0] if method in OURS else 0)


def _new_process(options: argparse.Namespace, method: str) -> list[float]:
    """Return the seconds and the effective draws with no program on disk. A peer only imports and fits."""
    code = f"from bench.calibration import from_tables; from_tables({str(options.data)!r}, {method!r})"
    environment = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    with tempfile.TemporaryDirectory() as empty:
        begun = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-W", "ignore", "-c", code],
            env=environment | {"GPJAX_FIT_CACHE": empty},
            cwd=Path(__file__).parents[1],
            capture_output=True,
            check=True,
        )
        return [time.perf_counter() - begun, float(done.stdout.split()[-1])]


def speed(report: Report, options: argparse.Namespace) -> None:
    labels, names = (
        OURS | {key: peer.name for key, peer in PEERS.items()},
        list(REAL)[: 1 if options.quick else None],
    )
    found = {
        (name, method): kept(options.keep, f"{name} {method} rate", partial(_rate, options, name, method))
        for name in names
        for method in labels
    }
    rates = {key: ess / seconds for key, (seconds, ess, _) in found.items()}
    report.text("## The real observations")
    report.text(
        "The emulators are fitted and compiled beforehand: to all 70 runs of jetscape, and to 100 of al5083. "
        "A time includes the sampler's warm-up. Effective draws and R-hat are those of the worst unknown, by "
        "one estimator for all; each of emcee's walkers counts as a chain. Where a peer's R-hat is far "
        "above 1, its chains have not converged, and its rate is only rough."
    )
    rows = [
        [name, labels[method], number(seconds), number(ess), f"{r_hat:.3f}", number(rates[name, method])]
        for (name, method), (seconds, ess, r_hat) in found.items()
        if not np.isnan(seconds)
    ]
    report.table(["", "", "seconds", "effective draws", "R-hat", "for each second"], rows)
    for name in names:
        for method in OURS:
            ratio = rates[name, method] / np.nanmax([rates[name, peer] for peer in PEERS])
            report.at_least(f"Effective draws a second over the better peer's: {name}, {method}", ratio, 20)
    report.at_most("The largest R-hat", max(found[name, own][2] for name in names for own in OURS), 1.02)

    whole = {one: kept(options.keep, f"{one} whole", partial(_new_process, options, one)) for one in labels}
    report.text("## From jetscape's tables to a posterior, in a new process")
    report.text(
        "Ours starts with no compiled program on disk. A peer's time is that to import and fit, plus what "
        "its rate above needs for as many effective draws."
    )
    rows = []
    for method in OURS:
        seconds, ess = whole[method]
        peers = [whole[peer][0] + ess / rates["jetscape", peer] for peer in PEERS]
        rows.append([labels[method], number(ess), *map(number, [seconds, *peers])])
        report.at_most(f"Time from tables over the quicker peer's: {method}", seconds / min(peers), 1)
    report.table(["", "effective draws", "ours, s", *(f"{labels[peer]}, s" for peer in PEERS)], rows)


def main() -> None:
    parts = {"coverage": coverage, "speed": speed}
    add = (arguments := parser(__doc__)).add_argument
    add("--data", type=Path, required=True, metavar="PATH", help=f"the folder of {', '.join(TABLES)}")
    add("--only", choices=parts, help="run one part")
    add("--set-outputs", type=int, metavar="N", help="a set observes at most this many of a run's outputs")
    for part in parts:
        add(f"--skip-{part}", nargs="+", default=[], metavar="TABLE:METHOD", help="leave these cases out")
    add("--keep", type=Path, metavar="PATH", help="keep each result in this folder, and resume from it")
    options = arguments.parse_args()
    if options.quick and options.keep:
        arguments.error("A quick run's results must not be kept. Leave out --keep.")
    report = Report("calibration", "Calibration", options)
    with warnings.catch_warnings(action="ignore"):
        for name in [options.only] if options.only else parts:
            parts[name](report, options)
    report.finish()


if __name__ == "__main__":
    main()
