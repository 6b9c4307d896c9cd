"""From checked data to solutions: choose each problem's search, run them together, judge the results."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import Options
from gpjax_fit.data.records import CONSTANT, NO_DATA, OK, Data, Solution, constant_columns
from gpjax_fit.engine.scaling import Design, Designs, Scaled
from gpjax_fit.execution import cpu, runtime, wide
from gpjax_fit.execution.jobs import Job
from gpjax_fit.model.deviance import Form
from gpjax_fit.model.trend import term_count
from gpjax_fit.search import fast, paper
from gpjax_fit.search.tasks import BETA_LIMIT, Outcome, Run, Search, Space, Stop, best, start_box

ODD_EXTENT = 0.2  # of the cube, or its inverse
NO_STARTS = checks.frozen(np.empty((0, 3)))


class Order(NamedTuple):
    """One emulator to be found. With `earlier`, the search starts from that solution's optima."""

    data: Data
    options: Options
    earlier: Solution | None = None
    added: int = 0  # runs that `earlier` did not have


def _extra_starts(options: Options, design: Design) -> list[np.ndarray]:
    """The user's starts for β, and two more if the runs are not of the size that Ω0 was made for."""
    starts = [np.array(start) for start in options.optim_start or ()]
    odd = (design.extent > 0) & ((design.extent < ODD_EXTENT) | (design.extent > 1 / ODD_EXTENT))
    if odd.any():
        shift = -getattr(options.corr, "power", 1) * np.log10(np.where(odd, design.extent, 1.0))
        low, high = start_box(options.corr, design.d)
        starts += [(low + t * (high - low) + shift).clip(-BETA_LIMIT, BETA_LIMIT) for t in (0.5, 0.75)]
    return starts


def strategy(order: Order, scaled: Scaled) -> Search:
    _, options, earlier, added = order
    design, n, d = scaled.design, scaled.design.n, scaled.design.d
    space = Space(options.corr, d, options.nugget == "mle", scaled.known_noise, options.maxit)
    if options.beta is not None:
        return paper.given_beta(space, np.array(options.beta))
    extra = [space.from_beta(start) for start in _extra_starts(options, design)]
    if earlier is not None and earlier.status == OK:
        optima = [
            (x if len(x) == space.size else space.from_beta(x[:d]), value) for x, value in earlier.optima()
        ]
        # The old optima say little if beta was given, or if the new runs lie far outside the cube.
        far = added > 0 and np.abs(design.unit[-added:] - 0.5).max() > 1
        stale = far or earlier.columns.stop[0] == Stop.GIVEN
        return fast.warm(space, n, n if stale else added, optima, extra, options.seed)
    if options.search == "fast":
        return fast.fast(space, n, extra, options.seed)
    return paper.five_steps(space, options.sizes(d), extra, options.seed)


def _without_search(order: Order, scaled: Scaled | None) -> Solution:
    """The solution when there are too few runs, or when the trend alone explains y."""
    d, options = order.data.X.shape[1], order.options
    if scaled is None:
        beta, mu = (checks.frozen(np.full(size, np.nan)) for size in (d, term_count(options.trend, d)))
        return Solution(NO_DATA, beta, mu, math.nan, math.nan, math.nan, NO_STARTS)
    beta = checks.frozen(options.beta or np.zeros(d))
    return Solution(CONSTANT, beta, checks.frozen(scaled.mu(0.0)), 0.0, 0.0, -math.inf, NO_STARTS)


def solution(order: Order, scaled: Scaled, outcome: Outcome) -> Solution:
    winner, d = best(outcome.runs), scaled.design.d
    if not math.isfinite(winner.deviance):
        raise ValueError(
            f"R could not be factorised at any beta tried with nug_thres={order.options.nug_thres:g}. "
            "Lower nug_thres, and check that bounds match the inputs."
        )
    ignored = order.options.beta is None and constant_columns(order.data.X)
    given = order.options.beta is not None and len(winner.last) == d
    ends = np.array(
        [(run.deviance, run.evaluations, Stop.GIVEN if given else run.stop) for run in outcome.runs]
    )
    ends[:, 0] = scaled.deviance(ends[:, 0])
    starts = np.hstack([[run.first for run in outcome.runs], [run.last for run in outcome.runs], ends])
    return Solution(
        OK,
        checks.frozen(np.where(ignored, -BETA_LIMIT, winner.last[:d])),
        checks.frozen(scaled.mu(winner.coefficients[: len(scaled.offset)])),
        scaled.scale
        * math.sqrt(winner.sigma2)
        * order.options.widening(scaled.design.n, d, scaled.known_noise),
        winner.delta,
        scaled.deviance(winner.deviance),
        checks.frozen(starts),
        outcome.screened,
        outcome.other_evaluations,
    )


def _scaled(order: Order, designs: Designs) -> Scaled | None:
    if len(order.data.y) < 2:
        return None
    design = designs.of(order.data, order.options.trend)
    return Scaled(order.data, order.options, design) if design.n > design.rank else None


def run(jobs: list[Job]) -> None:
    """Serve the jobs in the way that suits the current device."""
    (cpu if runtime.on_cpu() else wide).run(jobs)


def solve(orders: Sequence[Order], device: Any = None) -> list[Solution]:
    """Solve the orders together on one device. Each result is what its order would get alone."""
    designs = Designs()
    with runtime.computing(device):
        problems = [_scaled(order, designs) for order in orders]
        jobs = {}
        for order, scaled in zip(orders, problems, strict=True):
            if scaled is not None and not scaled.exact:
                form = Form(order.options.corr, order.options.nugget == "mle", scaled.known_noise)
                jobs[scaled] = Job(form, scaled.problem, strategy(order, scaled))
        run(list(jobs.values()))
    return [
        solution(order, scaled, jobs[scaled].outcome) if scaled in jobs else _without_search(order, scaled)
        for order, scaled in zip(orders, problems, strict=True)
    ]


def solve_by_reference(order: Order) -> Solution:
    """`backend="numpy"`: only the scaling is shared with `solve`."""
    from gpjax_fit.engine import reference  # it loads much of SciPy

    options, scaled = order.options, _scaled(order, Designs())
    if scaled is None or scaled.exact:
        return _without_search(order, scaled)
    design: Design = scaled.design
    model = design.unit, np.asarray(scaled.problem.y[: design.n]), options.corr, options.nug_thres
    runs: list[Any]
    if options.beta is None:
        runs, others = reference.search(
            *model,
            box=start_box(options.corr, design.d),
            control=options.sizes(design.d),
            maxit=options.maxit,
            extra_starts=np.reshape(_extra_starts(options, design), (-1, design.d)),
            seed=options.seed,
        )
        screened = options.sizes(design.d)[0]
    else:
        beta = np.array(options.beta)
        runs, others, screened = [(beta, beta, reference.evaluate(beta, *model)[0], 1, "converged")], 0, 0
    _, delta, mu, sigma2 = reference.evaluate(min(runs, key=lambda run: run[2])[1], *model)
    # Only the winner's estimates are read.
    ended = [
        Run(first, last, value, count, Stop[reason.upper().replace(" ", "_")], delta, sigma2, np.array([mu]))
        for first, last, value, count, reason in runs
    ]
    return solution(order, scaled, Outcome(ended, screened, others - screened))
