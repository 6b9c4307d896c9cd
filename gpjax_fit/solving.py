"""From checked data to solutions: choose each problem's search, run them together, judge the results."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import checks
from gpjax_fit.execution import cpu, runtime, wide
from gpjax_fit.execution.jobs import Job
from gpjax_fit.model.deviance import Form
from gpjax_fit.model.trend import term_count
from gpjax_fit.options import Options
from gpjax_fit.records import CONSTANT, NO_DATA, OK, Data, Solution
from gpjax_fit.scaling import EPS, Design, Designs, Scaled
from gpjax_fit.search import fast, paper
from gpjax_fit.search.tasks import BETA_LIMIT, Outcome, Run, Search, Space, Stop, best, start_box

NO_STARTS = checks.frozen(np.empty((0, 3)))


class Order(NamedTuple):
    """One emulator to be found. With `earlier`, the search starts from that solution's optima."""

    data: Data
    options: Options
    earlier: Solution | None = None
    added: int = 0  # runs that `earlier` did not have


def strategy(order: Order, known_noise: bool) -> Search:
    data, options, earlier, added = order
    n, d = data.X.shape
    space = Space(options.corr, d, options.nugget == "mle", known_noise, options.maxit, 4 * EPS * options.cap)
    if options.beta is not None:
        return paper.given_beta(space, np.array(options.beta))
    if earlier is not None and earlier.status == OK:
        optima = [
            (x if len(x) == space.size else space.from_beta(x[:d]), value) for x, value in earlier.optima()
        ]
        return fast.warm(space, n, added, optima, options.seed)
    extra = [space.from_beta(np.array(start)) for start in options.optim_start or ()]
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
    given = order.options.beta is not None and len(winner.last) == d
    ends = np.array(
        [(run.deviance, run.evaluations, Stop.GIVEN if given else run.stop) for run in outcome.runs]
    )
    ends[:, 0] = scaled.deviance(ends[:, 0])
    starts = np.hstack([[run.first for run in outcome.runs], [run.last for run in outcome.runs], ends])
    return Solution(
        OK,
        checks.frozen(winner.last[:d]),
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
                jobs[scaled] = Job(form, scaled.problem, strategy(order, scaled.known_noise))
        run(list(jobs.values()))
    return [
        solution(order, scaled, jobs[scaled].outcome) if scaled in jobs else _without_search(order, scaled)
        for order, scaled in zip(orders, problems, strict=True)
    ]


def solve_by_reference(order: Order) -> Solution:
    """`backend="numpy"`: only the scaling is shared with `solve`."""
    from gpjax_fit import reference  # it loads much of SciPy

    options, scaled = order.options, _scaled(order, Designs())
    if scaled is None or scaled.exact:
        return _without_search(order, scaled)
    design: Design = scaled.design
    model = design.unit, np.asarray(scaled.problem.y[: design.n]), options.corr, options.nug_thres
    if options.beta is None:
        runs, others = reference.search(
            *model,
            box=start_box(options.corr, design.d),
            control=options.sizes(design.d),
            maxit=options.maxit,
            extra_starts=np.reshape(options.optim_start or (), (-1, design.d)).clip(-BETA_LIMIT, BETA_LIMIT),
            seed=options.seed,
        )
        screened = options.sizes(design.d)[0]
    else:
        beta = np.array(options.beta)
        runs, others, screened = [(beta, beta, reference.evaluate(beta, *model)[0], 1, "converged")], 0, 0
    _, delta, mu, sigma2 = reference.evaluate(min(runs, key=lambda run: run[2])[1], *model)
    # Only the winner's estimates are read.
    ended = [
        Run(*run[:4], Stop[run[4].upper().replace(" ", "_")], delta, sigma2, np.array([mu])) for run in runs
    ]
    return solution(order, scaled, Outcome(ended, screened, others - screened))
