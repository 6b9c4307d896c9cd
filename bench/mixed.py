"""Emulators of categorical and integer inputs, beside SMT's and egobox's and one-hot coding."""

import csv
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bench.cases import TEST_POINTS, Case
from bench.peers import Array
from bench.report import Report, geometric_mean, number, parser
from bench.spaces import HELD_OUT, MIXED, SEEDS, Cache, Space, levels, real
from bench.worker import Worker

# A file, its inputs, which of them are categorical, and the training runs. Five outputs follow the inputs.
TABLES = (("diamond.csv", 13, (11, 12), 80), ("composite.csv", 7, (0, 1), 300))
OURS = ("fast search", "full search", "fit_auto")
PEERS = ("SMT", "egobox")
RIVALS = ("one-hot", *PEERS)

Mean = Callable[[Array], Array]


def _ours(space: Space, X: Array, y: Array, search: str | None) -> Mean:
    import gpjax_fit as gf

    fit = partial(gf.fit, search=search) if search else gf.fit_auto
    gp = fit(X, y, inputs=space.for_us())
    return lambda X: gp.predict(X).mean


def _one_hot(space: Space, X: Array, y: Array) -> Mean:
    import gpjax_fit as gf

    gp = gf.fit(space.one_hot(X), y, search="fast")
    return lambda X: gp.predict(space.one_hot(X)).mean


def _egobox(space: Space, X: Array, y: Array) -> Mean:
    """Its mixed model gives each level a column. Version 1.0.0 panics at that step, so it is done here."""
    from egobox import Gpx

    model = Gpx.builder(seed=0).fit(space.one_hot(X), y)
    return lambda X: model.predict(space.one_hot(X))


def _smt(space: Space, X: Array, y: Array) -> Mean:
    """Its Gower kernel. Its default is one-hot coding again, and takes many times as long."""
    from smt.applications.mixed_integer import MixedIntegerKrigingModel
    from smt.surrogate_models import KRG, MixIntKernelType

    kriging = KRG(design_space=space.for_smt(), categorical_kernel=MixIntKernelType.GOWER, hyper_opt="Cobyla")
    model = MixedIntegerKrigingModel(surrogate=kriging)
    model.set_training_values(X, y)
    model.train()
    return model.predict_values


FITS: dict[str, Callable[[Space, Array, Array], Mean]] = {
    "full search": partial(_ours, search="full"),
    "fast search": partial(_ours, search="fast"),
    "fit_auto": partial(_ours, search=None),
    "one-hot": _one_hot,
    "SMT": _smt,
    "egobox": _egobox,
}


def score(contender: str, space: Space, case: Case) -> tuple[float, float]:
    """The test error, and the CPU seconds that the fit took."""
    start = time.process_time()
    mean = FITS[contender](space, case.X, case.y)
    seconds = time.process_time() - start
    return case.error(mean(case.Xtest).ravel()), seconds


def _read(path: Path, d: int, categorical: tuple[int, ...]) -> tuple[Space, Array, Array]:
    with path.open(newline="") as file:
        columns = list(zip(*list(csv.reader(file))[1:], strict=True))
    table = np.column_stack(
        [
            np.unique(column, return_inverse=True)[1] if k in categorical else np.array(column, float)
            for k, column in enumerate(columns)
        ]
    )
    kinds = [
        levels(int(x.max()) + 1) if k in categorical else real(x.min(), x.max())
        for k, x in enumerate(table.T)
    ]
    return Space(tuple(kinds[:d])), table[:, :d], table[:, d:]


def cases(folder: Path | None, seeds: int) -> Iterator[tuple[Space, list[Case]]]:
    """A case for each seed. On a table, the seed picks the split and the output."""
    for problem in MIXED + HELD_OUT:
        space, f = problem.space, problem.f
        points = [
            (space.design(problem.runs, seed), space.sample(TEST_POINTS, seed)) for seed in range(seeds)
        ]
        yield space, [Case(f"{problem.name}, {len(X)}", X, f(X), T, f(T)) for X, T in points]
    for name, d, categorical, n in TABLES if folder else ():
        space, X, Y = _read(folder / name, d, categorical)
        splits = []
        for seed in range(seeds):
            order, y = np.random.default_rng(seed).permutation(len(X)), Y[:, seed % Y.shape[1]]
            train, test = order[:n], order[n : n + TEST_POINTS]
            splits.append(Case(f"{name}, {n}", X[train], y[train], X[test], y[test]))
        yield space, splits


def measure(worker: Worker, cache: Cache, contender: str, space: Space, splits: list[Case]) -> Array:
    """The geometric mean of the errors, and the median time, which leaves compiling out."""
    calls = [partial(worker.call, score, contender, space, case) for case in splits]
    results = [
        cache.get(f"{contender}: {splits[0].name}, seed {seed}", call) if contender in PEERS else call()
        for seed, call in enumerate(calls)
    ]
    errors, seconds = np.array(results).T
    return np.array([geometric_mean(errors), np.median(seconds)])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, help="the folder of diamond.csv and composite.csv")
    arguments.add_argument("--cache", type=Path, help="a JSON file that keeps the peers' results")
    arguments.add_argument(
        "--ours", nargs="*", choices=OURS, default=OURS[:2], help="which of our fits to run"
    )
    options = arguments.parse_args()
    report, cache = Report("mixed", "Categorical and integer inputs", options), Cache(options.cache)
    seeds, contenders = 1 if options.quick else SEEDS, [*options.ours, *RIVALS]
    report.text(
        f"The test RMSE over the output's standard deviation, as a geometric mean over {seeds} seeds, and "
        "the median CPU time of a fit. The peers have one thread. One-hot is our fast search with a column "
        f"for each level. No setting was chosen on {', '.join(one.name for one in HELD_OUT)}; some were on "
        "the others. Where levels are placed, the full search differs only in trying more placings."
    )
    with Worker("one") as worker:
        table = {
            splits[0].name: {name: measure(worker, cache, name, space, splits) for name in contenders}
            for space, splits in cases(options.data, seeds)
        }
    for k, (title, unit) in enumerate([("Error", 1), ("Milliseconds", 1e3)]):
        rows = [[case, *(number(unit * row[name][k]) for name in contenders)] for case, row in table.items()]
        report.table([title, *contenders], rows)
    for name in options.ours:
        errors = {case: row[name][0] / min(row[rival][0] for rival in RIVALS) for case, row in table.items()}
        report.at_most(f"{name}: error over each case's best rival's", geometric_mean(errors.values()), 1)
        held_out = [errors[f"{one.name}, {one.runs}"] for one in HELD_OUT]
        report.at_most(f"{name}: the same on the held-out functions", geometric_mean(held_out), 1)
        for peer in PEERS:
            ratio = geometric_mean(row[name][1] / row[peer][1] for row in table.values())
            report.at_most(f"{name}: time over {peer}'s", ratio, 1)
    report.finish()


if __name__ == "__main__":
    main()
