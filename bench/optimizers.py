"""The two optimisers side by side, with plain `optax.lbfgs` as the baseline."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import gpjax_fit as gf
from bench.cases import HELD_OUT_SUITE, Case, named, unit_cube
from bench.report import Report, geometric_mean, number, parser
from gpjax_fit.execution import cpu
from gpjax_fit.execution.jobs import Job
from gpjax_fit.execution.runtime import computing, program
from gpjax_fit.model.deviance import Problem, derivatives
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search.history import TOLERANCE, History
from gpjax_fit.search.space import space_of

OPTIMIZERS = ("newton", "lbfgs")
BASELINE = "optax.lbfgs"
MAXIT, TURNS = 100, 3
SAME = 0.1  # deviance


class Outcome(NamedTuple):
    """The descents of one optimiser on one problem."""

    deviances: np.ndarray  # where each ended
    evaluations: float  # in all
    seconds: float


def _spec(case: Case, optimizer: str = "newton") -> ModelSpec:
    return ModelSpec(gf.Gaussian(), (0,) * case.X.shape[1], optimizer=optimizer)


def _problem(case: Case) -> Problem:
    """The runs with a standardised output and no padding."""
    ones, y = np.ones(len(case.y)), (case.y - case.y.mean()) / case.y.std()
    parts: tuple[Any, ...] = case.X.T.copy(), ones[None], y[None], None, ones, np.exp(20.0)
    return Problem(*parts)


def _ours(case: Case, optimizer: str, start: np.ndarray) -> tuple[float, float]:
    """Descend from one start as a fit does, and return the deviance and the count of evaluations."""
    spec, problem = _spec(case, optimizer), _problem(case)
    history = History(1, len(start), *problem.F.shape)
    cpu.run([Job(spec, problem, history.descend(space_of(spec, gf.Gaussian(), MAXIT), start[None]))])
    return history.best("value")[0], history.best("evaluations")[0]


@program(0)
def _plain_optax(spec: ModelSpec, problem: Problem, start: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Run `optax.lbfgs` with its defaults, on our deviance and its analytic gradient, compiled whole.

    It has no rule for stopping, so it ends when an iteration gains less than our descents' tolerance.
    """

    @jax.custom_vjp
    def deviance(x: jax.Array) -> jax.Array:
        return with_gradient(x)[0]

    def with_gradient(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = derivatives(spec, problem.outputs(0), x)
        return found.estimates.deviance, found.gradient

    deviance.defvjp(with_gradient, lambda gradient, weight: (weight * gradient,))
    solver, get = optax.lbfgs(), optax.tree_utils.tree_get

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, state, evaluations, _ = carry
        value, gradient = optax.value_and_grad_from_state(deviance)(x, state=state)
        step, state = solver.update(gradient, state, x, value=value, grad=gradient, value_fn=deviance)
        return x + step, state, evaluations + get(state, "num_linesearch_steps"), value

    def goes_on(carry: tuple[Any, ...]) -> jax.Array:
        _, state, _, before = carry
        count = get(state, "count")
        return (count == 0) | ((count < MAXIT) & (before - get(state, "value") > TOLERANCE))

    _, state, evaluations, before = jax.lax.while_loop(goes_on, iterate, (start, solver.init(start), 1, 0.0))
    return jnp.fmin(get(state, "value"), before), evaluations


def _baseline(case: Case, start: np.ndarray) -> tuple[float, float]:
    value, evaluations = _plain_optax(_spec(case), _problem(case), start)
    return float(value), float(evaluations)


def _fastest(calls: dict[str, Callable[[], Any]]) -> dict[str, tuple[float, Any]]:
    """Each call's least time and its result. They take turns, and the first turn compiles."""
    best: dict[str, tuple[float, Any]] = dict.fromkeys(calls, (np.inf, None))
    for _ in range(1 + TURNS):
        for name, call in calls.items():
            begun = time.perf_counter()
            result = call()
            best[name] = min(best[name][0], time.perf_counter() - begun), result
    return best


def _descents(case: Case, starts: list[np.ndarray]) -> dict[str, Outcome]:
    methods = {name: partial(_ours, case, name) for name in OPTIMIZERS} | {BASELINE: partial(_baseline, case)}
    with computing():
        timed = _fastest({name: lambda f=f: np.array(list(map(f, starts))) for name, f in methods.items()})
    return {name: Outcome(ends[:, 0], ends[:, 1].sum(), seconds) for name, (seconds, ends) in timed.items()}


def single_descents(report: Report, cases: list[Case]) -> None:
    report.text("## Descents from the same starts")
    report.text(
        "Each optimiser descends from the 2d + 1 starts of the full search, one after another on one core. "
        f"The baseline is `{BASELINE}` with its defaults (a zoom line search, and no bounds), compiled whole "
        "on the same deviance and gradient. A cell has the lowest deviance of the standardised output, the "
        "evaluations for each start, and the milliseconds for all starts."
    )
    rows, outcomes = [], []
    for case in cases:
        starts = [one.first for one in gf.fit(case.X, case.y, bounds=unit_cube(case.X.shape[1])).report]
        outcomes.append(found := _descents(case, starts))
        cells = [
            f"{own.deviances.min():.2f}; {number(own.evaluations / len(starts))}; {number(1e3 * own.seconds)}"
            for own in found.values()
        ]
        rows.append([case.name, *cells])
    report.table(["problem, n", *outcomes[0]], rows)
    for name in OPTIMIZERS:
        for field, what in (("evaluations", "evaluations"), ("seconds", "time")):
            ratios = [getattr(found[name], field) / getattr(found[BASELINE], field) for found in outcomes]
            report.figure(f"{name}: {what} over {BASELINE}'s", geometric_mean(ratios))
    lowest = [min(own.deviances.min() for own in found.values()) for found in outcomes]
    for name in outcomes[0]:
        hits = sum(own[name].deviances.min() <= low + SAME for own, low in zip(outcomes, lowest, strict=True))
        report.figure(f"{name}: problems, of {len(cases)}, within {SAME} of the lowest deviance", hits)


def whole_fits(report: Report, cases: list[Case]) -> None:
    report.text("## Whole fits")
    report.text(
        "`fit` with each optimiser. A cell has the deviance, the evaluations (the screen's too), the "
        "milliseconds, and the test error over the output's standard deviation."
    )
    settings = [(search, name) for search in ("full", "fast") for name in OPTIMIZERS]
    rows, seconds = [], []
    for case in cases:
        fit = partial(gf.fit, case.X, case.y)
        timed = _fastest(
            {f"{s} search, {name}": partial(fit, search=s, optimizer=name) for s, name in settings}
        )
        cells = [
            f"{gp.deviance:.2f}; {gp.report.evaluations}; {number(1e3 * spent)}; "
            f"{number(case.error(gp.predict(case.Xtest).mean))}"
            for spent, gp in timed.values()
        ]
        rows.append([case.name, *cells])
        seconds.append([spent for spent, _ in timed.values()])
    report.table(["problem, n", *timed], rows)
    for search, (newton, lbfgs) in zip(
        ("Full", "Fast"), np.reshape(np.transpose(seconds), (2, 2, -1)), strict=True
    ):
        report.figure(
            f"{search} search: time with lbfgs over that with newton", geometric_mean(lbfgs / newton)
        )


def main() -> None:
    options = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", gf.FitWarning)
    report = Report("optimizers", "The optimisers", options)
    report.text(
        "Every second problem of the speed suite's held-out half. Times are the least of three warm calls."
    )
    cases = [named(*problem) for problem in (HELD_OUT_SUITE[1:2] if options.quick else HELD_OUT_SUITE[1::2])]
    single_descents(report, cases)
    whole_fits(report, cases)
    report.finish()


if __name__ == "__main__":
    main()
