"""The memory plan beside XLA's own analysis of the accelerator's programs, without a card."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np

import gpjax_fit as gf
from bench.report import Report, number, parser
from gpjax_fit.execution import limits, memory, plan
from gpjax_fit.execution.runtime import Program, computing
from gpjax_fit.model.parameters import layout
from gpjax_fit.search.descent import row_layout
from gpjax_fit.search.requests import Stop

DESCENTS = {"descend_lanes": (2, 3), "_descend": (1, 2)}  # where each has its problem and its rows


class Call(NamedTuple):
    name: str
    args: tuple[Any, ...]  # the static ones, and the shapes of the rest
    program: Program[Any]

    def runs(self) -> int:
        """Its padded number of them. A search may begin on a subset."""
        leaves = jax.tree.leaves_with_path(self.args)
        return max((leaf.shape[-1] for path, leaf in leaves if str(path[-1]) == ".mask"), default=0)

    def bytes(self) -> int:
        """All that the program holds: its arguments, its results and its temporaries."""
        with computing():
            found = self.program.jitted().lower(*self.args).compile().memory_analysis()
        return found.argument_size_in_bytes + found.output_size_in_bytes + found.temp_size_in_bytes


def _made_up(program: Program[Any], args: tuple[Any, ...]) -> Any:
    """Results of the right shapes, on which a search ends at once and a prediction goes on."""
    name = program.function.__name__
    if name in DESCENTS:
        problem, rows = (args[k] for k in DESCENTS[name])
        packing = row_layout(layout(args[0]).size, *problem.F.shape[-2:])
        ended = {"stop": Stop.CONVERGED, "value": 1.0, "evaluations": 1, "results": 0.01}
        rows = packing.changed(rows, **ended, information=np.eye(layout(args[0]).size))
        return rows if name == "_descend" else (rows, 1, np.full(args[1], len(rows)))
    shapes = program.jitted().eval_shape(*args)
    return jax.tree.map(lambda leaf: np.broadcast_to(np.ones((), leaf.dtype), leaf.shape), shapes)


@contextmanager
def dry_run(budget: float) -> Iterator[dict[str, Call]]:
    """Plan as for a card with this budget and no end of speed, but run nothing. Yields the calls made."""
    calls: dict[str, Call] = {}

    def run(program: Program[Any], *args: Any) -> Any:
        shapes = tuple(
            arg if k in program.static else jax.tree.map(jax.typeof, arg) for k, arg in enumerate(args)
        )
        shapes = jax.tree.map(_as_struct, shapes, is_leaf=lambda part: isinstance(part, plan.Predicting))
        name = program.function.__name__
        calls.setdefault(f"{name}{shapes}", Call(name, shapes, program))
        return _made_up(program, args)

    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ, GPJAX_FIT_MAPPING="wide", GPJAX_FIT_MEMORY=str(budget)))
        stack.enter_context(patch.object(memory, "device_limit", lambda _: limits.Limit(1e12, "", "")))
        stack.enter_context(patch.object(plan, "CALL_SECONDS", 1e9))
        stack.enter_context(patch.object(Program, "_run", run))
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # the made-up fits are poor
        yield calls


def _as_struct(part: Any) -> Any:
    is_array = isinstance(part, jax.core.ShapedArray)
    return jax.ShapeDtypeStruct(part.shape, part.dtype, weak_type=part.weak_type) if is_array else part


def _data(n: int, d: int, outputs: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.random((n, d)), 1 + rng.random((n, outputs))


def batch(n: int, d: int, outputs: int, points: int, **options: Any) -> None:
    gps = gf.fit_many(*_data(n, d, outputs), progress=False, **options)
    gps.predict(_data(points, d, 0)[0])


def single(n: int, d: int, points: int, fit: Callable[..., Any] | None = None, levels: int = 0) -> None:
    """With `levels`, the first input is categorical."""
    (X, Y), new = _data(n, d, 1), _data(points, d, 0)[0]
    inputs = {f"x{k}": gf.Real(0, 1) for k in range(d)}
    if levels:
        inputs["x0"] = gf.Categorical(range(levels))
        X[:, 0], new[:, 0] = np.arange(n) % levels, np.arange(points) % levels
    gp = (fit or gf.fit)(X, Y[:, 0], inputs=inputs)
    gp.predict(new), gp.gradient(new)
    for criterion in ("ei", "imse"):
        with suppress(ValueError):  # on made-up values there may be nothing to choose
            gp.suggest(criterion=criterion)


def together(n: int, d: int, outputs: int) -> None:
    """Work on all the outputs at once: `suggest` for a set, and a likelihood of them all."""
    X, Y = _data(n, d, outputs)
    gps = gf.fit_many(X, Y, search="fast", progress=False)
    for criterion in ("mse", "imse"):
        gps.suggest(criterion=criterion, candidates=_data(2000, d, 0)[0] / 2)
    with suppress(ValueError):  # on made-up values the sampler may find nothing
        gf.calibrate(gps, Y[0], 0.1, draws=100)


def field(n: int, d: int, outputs: int, points: int) -> None:
    gf.fit_field(*_data(n, d, outputs), components=8, progress=False).predict(_data(points, d, 0)[0])


def largest(calls: dict[str, Call]) -> dict[str, Call]:
    """Each program's first call on all the runs. Later ones are for what is left, and are no wider."""
    ranked = sorted(calls.values(), key=lambda call: -call.runs())
    return {call.name: call for call in reversed(ranked)}


CASES: dict[str, Callable[[], None]] = {
    "2 outputs, n = 30, 129 points": lambda: batch(30, 2, 2, 129),
    "10,000 outputs, n = 16": lambda: batch(16, 4, 10_000, 1000),
    "10,000 outputs, n = 200": lambda: batch(200, 6, 10_000, 200, search="fast"),
    "1,000 outputs, n = 500, Matérn, known noise": lambda: batch(
        500, 10, 1000, 5000, corr=gf.Matern(), noise=0.1, search="fast"
    ),
    "64 outputs, n = 2,000": lambda: batch(2000, 10, 64, 50_000),
    "8 outputs, n = 10,000": lambda: batch(10_000, 4, 8, 10_000),
    "One output, n = 5,000, with suggest": lambda: single(5000, 6, 100_000),
    "One output, n = 10,000, with suggest": lambda: single(10_000, 2, 10_000),
    "15 levels, n = 1,000, with suggest": lambda: single(1000, 4, 100_000, levels=15),
    "Automatic, 100 outputs, n = 300": lambda: batch(300, 12, 100, 1000, auto=True),
    "Automatic, n = 1,000, with suggest": lambda: single(1000, 20, 100_000, gf.fit_auto),
    "64 outputs, n = 500, with suggest and calibrate": lambda: together(500, 6, 64),
    "A field of 1,000 cells, n = 500": lambda: field(500, 6, 1000, 10_000),
}


def main() -> None:
    options = parser(__doc__).parse_args()
    report = Report("plans", "The memory plan", options)
    report.text(
        "Each case is planned for the accelerator's mapping, with lanes limited by memory alone, and its "
        "programs are compiled for the CPU but not run. A cell gives the largest program's arguments, "
        "results and temporaries, as a share of the budget, and the lanes of its descents."
    )
    budgets, rows, shares, sizes = (4e9, 16e9, 80e9), [], [], {}
    for name, case in list(CASES.items())[: 1 if options.quick else None]:
        rows.append([name])
        for budget in budgets:
            with dry_run(budget) as calls:
                case()
                first = largest(calls)
                for call in first.values():
                    if (key := f"{call.name}{call.args}") not in sizes:
                        sizes[key] = call.bytes()
            shares.append(max(sizes[f"{call.name}{call.args}"] for call in first.values()) / budget)
            lanes = first["descend_lanes"].args[1] if "descend_lanes" in first else "brackets"
            rows[-1].append(f"{number(100 * shares[-1])}%; {lanes}")
    report.table(["", *(f"{budget / 1e9:g} GB" for budget in budgets)], rows)
    report.at_most("The largest share of a budget", max(shares), 1)
    report.finish()


if __name__ == "__main__":
    main()
