"""This checkout beside an earlier one, in turns, each in a process of its own.

Nothing here may import the package before `use_checkout` has said which.
"""

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from bench.peers import Array
from bench.report import Report, geometric_mean, number, parser
from bench.timing import timed
from bench.worker import Worker

TURNS, TURN_SECONDS, PATIENCE = 7, 0.1, 4.0
STEPS = 8


def use_checkout(path: Path, cache: bool) -> None:
    sys.path.insert(0, str(path))
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = str(cache).lower()
    if not cache:
        os.environ["GPJAX_FIT_CACHE"] = "off"
    import gpjax_fit.fitting

    if not Path(gpjax_fit.__file__).is_relative_to(path):
        raise ImportError(f"{path} holds no gpjax_fit")


def _fit(X: Array, y: Array, Xtest: Array, how: str) -> tuple[float, float, Array]:
    import gpjax_fit as gf

    seconds, gp = timed(gf.fit_auto, X, y) if how == "auto" else timed(gf.fit, X, y, search=how)
    return seconds, gp.deviance, gp.predict(Xtest).mean


def _keep_beta(X: Array, y: Array, Xtest: Array, _: str) -> tuple[float, float, Array]:
    """The mean time to add a run and predict at ten points."""
    import gpjax_fit as gf

    gp, first = gf.fit(X[:-STEPS], y[:-STEPS], search="fast"), len(y) - STEPS

    def steps(gp: Any) -> Any:
        for n in range(first, len(y)):
            gp = gp.update(X[n : n + 1], y[n : n + 1], refit="none")
            gp.predict(Xtest[:10])
        return gp

    seconds, gp = timed(steps, gp)
    return seconds / STEPS, gp.deviance, gp.predict(Xtest).mean


def _race(
    workers: list[Worker], job: Callable[..., Any], case: Any, how: str, turns: int = TURNS
) -> list[float]:
    """Each side's seconds, then deviance, then test error. A first call counts only if it is alone."""
    found: list[list[Any]] = [[], []]
    for turn in range(turns):
        if turn > 1 and sum(one[0] for own in found for one in own[1:]) > PATIENCE:
            break
        for worker, own in zip(workers, found, strict=True):
            spent = 0.0
            while spent < TURN_SECONDS:
                seconds, answer = timed(worker.call, job, case.X, case.y, case.Xtest, how, limit=600)
                spent, _ = spent + seconds, own.append(answer)
    times = [float(np.median([one[0] for one in own[1:] or own])) for own in found]
    return [*times, *(own[0][1] for own in found), *(case.error(own[0][2]) for own in found)]


def main() -> None:
    from bench.cases import HELD_OUT_SUITE, named

    add = (arguments := parser(__doc__)).add_argument
    add("path", type=Path, help="a checkout of the earlier release")
    options = arguments.parse_args()
    report, few = Report("earlier", "Beside an earlier release", options), slice(1 if options.quick else None)
    suite = HELD_OUT_SUITE[1::2]
    sections = [
        ("The full search", _fit, "full", suite),
        ("The fast search", _fit, "fast", suite),
        (
            '`refit="none"` and a prediction',
            _keep_beta,
            "",
            [("hartmann6", 100), ("borehole", 100), ("hartmann6", 400), ("borehole", 400)],
        ),
        ("The fast search on 2,000 runs", _fit, "fast", [("borehole", 2000)]),
        ("`fit_auto`", _fit, "auto", [("gramacy_six", 450), ("otl_circuit", 450)]),
        ("A first `fit_auto`, compiling included", _fit, "auto", [("park", 50), ("dette_eight", 100)]),
    ]
    rows = []
    for what, job, how, problems in sections[few]:
        cold, figures = "compiling" in what, []
        with ExitStack() as stack:
            workers = [stack.enter_context(Worker()) for _ in range(2)]
            for worker, path in zip(workers, (Path(__file__).parents[1], options.path), strict=True):
                worker.call(use_checkout, path.resolve(), not cold)
            for case in (named(*problem) for problem in problems[few]):
                now, then, ours, theirs, *errors = _race(workers, job, case, how, 1 if cold else TURNS)
                gap = "–" if how == "auto" else f"{ours - theirs:.2g}"
                rows.append(
                    [what, case.name, number(1e3 * now), number(1e3 * then), gap, *map(number, errors)]
                )
                figures.append(then / now)
                print(*rows[-1], file=sys.stderr)
        report.at_least(f"{what}: times as fast", geometric_mean(figures), 1)
    report.table(
        ["", "problem, n", "ms", "ms, earlier", "deviance, less the earlier", "test error", "earlier"], rows
    )
    report.finish()


if __name__ == "__main__":
    main()
