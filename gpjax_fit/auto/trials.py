"""Fitting and cross-validating many candidate models of one data set, with one compilation for all.

The candidates' programs are made alike: the family is chosen at run time, the trend is padded with
empty terms, and a nugget that is not estimated is one that is pinned at nothing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from gpjax_fit.data.options import Options
from gpjax_fit.data.records import Record
from gpjax_fit.engine import solving
from gpjax_fit.engine.scaling import Designs, Scaled
from gpjax_fit.engine.solving import Order
from gpjax_fit.execution.jobs import Job
from gpjax_fit.execution.memory import most_in_flight
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.deviance import Form, Problem
from gpjax_fit.model.families import Correlation
from gpjax_fit.model.prediction import Model
from gpjax_fit.search.tasks import Run, Search, Task

NO_NUGGET = -40.0  # log10: lost in the rounding of any δ_lb, and of R's diagonal


class Trial(NamedTuple):
    """A fitted candidate, with each run's leave-one-out error in y's units over `scale`."""

    record: Record
    errors: np.ndarray
    round_off: float  # how far the errors move, root mean square, when the runs are taken in reverse
    scale: float


@program(0)
def _leave_one_out(families: tuple[Correlation, ...], model: Model) -> Array:
    return prediction.leave_one_out(prediction.condition(families, model))[0]


def _reversed(model: Model) -> Model:
    """The same model with its runs in the opposite order, which changes only the rounding."""
    problem = model.problem
    flipped = {name: getattr(problem, name)[..., ::-1] for name in ("X", "F", "y", "mask")}
    return model._replace(problem=problem._replace(**flipped), relative_noise=model.relative_noise[::-1])


def _with_pinned_nugget(search: Search, d: int) -> Search:
    """`search`, which knows no nugget parameter, as one that holds it at NO_NUGGET."""

    def widen(task: Task) -> Task:
        fills = (NO_NUGGET, NO_NUGGET, NO_NUGGET, 0.0, NO_NUGGET)
        vectors = [np.insert(part, d, fill) for part, fill in zip(task, fills, strict=False)]
        return Task._make([*vectors, *task[5:]])

    def narrow(run: Run) -> Run:
        delta = run.delta if run.delta > 10 ** (NO_NUGGET + 1) else 0.0
        return run._replace(first=np.delete(run.first, d), last=np.delete(run.last, d), delta=delta)

    answer: Any = None
    while True:
        try:
            request = search.send(answer)
        except StopIteration as end:
            return end.value
        if isinstance(request, np.ndarray):
            answer = yield np.insert(request, d, NO_NUGGET, axis=1)
        else:
            answer = [narrow(run) for run in (yield [widen(task) for task in request])]


class Trials:
    """`terms` is the most that any candidate's trend will have."""

    def __init__(self, families: tuple[Correlation, ...], terms: int) -> None:
        self._families, self._terms, self._designs = families, terms, Designs()

    def _alike(self, order: Order, problem: Problem) -> Problem:
        family: Any = np.int32(self._families.index(order.options.corr))
        return problem._replace(F=pad(np.asarray(problem.F), self._terms, axis=0), family=family)  # type: ignore[arg-type]

    def _job(self, order: Order, scaled: Scaled) -> Job:
        search = solving.strategy(order, scaled)
        if order.options.nugget != "mle":
            search = _with_pinned_nugget(search, scaled.design.d)
        return Job(Form(self._families, True, scaled.known_noise), self._alike(order, scaled.problem), search)

    def _trial(self, work: tuple[Order, Scaled, Job]) -> Trial:
        order, scaled, job = work
        solution = solving.solution(order, scaled, job.outcome)
        none: Any = np.zeros(0)  # the trend at new points is not needed
        model = scaled.model(solution)._replace(problem=job.problem, rotation=none, offset=none)
        n, round_off = scaled.design.n, 0.0
        errors = np.asarray(_leave_one_out(self._families, model))[:n]
        if order.options.nug_thres > Options.nug_thres:
            again = np.asarray(_leave_one_out(self._families, _reversed(model)))[::-1][:n]
            round_off = float(np.sqrt(np.mean((again - errors) ** 2)))
        return Trial(Record(order.data, order.options, solution), errors, round_off, scaled.scale)

    def run(self, orders: Sequence[Order]) -> list[Trial]:
        with computing():
            problems = [
                Scaled(data, options, self._designs.of(data, options.trend)) for data, options, *_ in orders
            ]
            jobs = list(map(self._job, orders, problems))
            solving.run(jobs)
            most = min((most_in_flight(job.problem) for job in jobs), default=1)
            return in_parallel(self._trial, list(zip(orders, problems, jobs, strict=True)), most)
