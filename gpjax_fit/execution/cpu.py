"""Mapping a batch on a CPU: unbatched LAPACK calls in compiled loops, one loop per core.

Batched LAPACK calls can deadlock XLA's thread pool, and under vmap every branch runs, which would
undo the nugget's shortcuts.
"""

from functools import partial, reduce
from operator import and_

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.execution.jobs import Job, shared_screens
from gpjax_fit.execution.memory import most_in_flight, require_room
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import cores, current_device, in_parallel, program
from gpjax_fit.model.deviance import Form, Problem, deviances, keep_gaps
from gpjax_fit.model.families import Gaussian, PowerExponential
from gpjax_fit.search import descent
from gpjax_fit.search.tasks import Run, Stop, Task

SCREEN_ROWS = 1024  # the most candidates in one call
CALL_FLOPS = 8e9  # n³ × candidates in one call, so that Ctrl-C never waits long
GRADIENT_COST = 4  # in candidates
THREAD_FLOPS = 1e6  # less than this is done before another thread would wake


@program(0)
def _screen(form: Form, problem: Problem, candidates: Array, count: Array) -> Array:
    problem, betas = keep_gaps(form, problem), candidates.T[: len(problem.X)]
    # Raising a θ_k of a power exponential multiplies R, entry by entry, by another correlation matrix.
    # That cannot lower λmin (Schur) or raise λmax, so δ_lb is 0 above any β where it is 0.
    monotone = isinstance(form.corr, Gaussian | PowerExponential)

    def one(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        values, zero = carry
        known = jnp.any(reduce(and_, (b <= b[i] for b in betas), zero)) if monotone else None
        row, delta = deviances(form, problem, candidates[i], known)
        return values.at[i].set(row), zero.at[i].set(delta == 0)

    values = jnp.zeros((len(candidates), len(jnp.atleast_2d(problem.y))))
    return lax.fori_loop(0, count, one, (values, jnp.zeros(len(candidates), bool)))[0]


@program(0)
def _descend(form: Form, problem: Problem, row: Array) -> Array:
    """Advance a run to its end, or as far as one call's share of work allows."""
    problem, budget = keep_gaps(form, problem), max(1, CALL_FLOPS / (GRADIENT_COST * len(problem.mask) ** 3))
    return lax.while_loop(
        lambda carry: descent.is_running(carry[1]) & (carry[0] < budget),
        lambda carry: (carry[0] + 1, descent.advance(form, problem, carry[1])),
        (0, row),
    )[1]


def screen(form: Form, problem: Problem, candidates: np.ndarray) -> np.ndarray:
    """Deviances, (candidates, outputs). Threads take interleaved shares, which cost alike."""
    count, flops = len(candidates), len(candidates) * len(problem.mask) ** 3
    calls = max(count / SCREEN_ROWS, flops / CALL_FLOPS)
    calls = min(count, cores() * int(np.ceil(calls / cores())) if flops > THREAD_FLOPS else 1)
    values = np.empty((count, len(np.atleast_2d(problem.y))))
    order = np.argsort(candidates.sum(axis=1))  # low β first, to vouch for the higher ones

    def share(first: int) -> None:
        rows = candidates[order[first::calls]]
        out = _screen(form, problem, pad(rows, SCREEN_ROWS, axis=0), np.int32(len(rows)))
        values[order[first::calls]] = np.asarray(out)[: len(rows)]

    in_parallel(share, range(calls), most_in_flight(problem))
    return values


def descend(form: Form, problem: Problem, tasks: list[Task]) -> list[Run]:
    def one(task: Task) -> Run:
        row = descent.begin(problem, task)
        while descent.is_running(row):
            row = np.array(_descend(form, problem, row))
        return descent.result(task, row)

    return in_parallel(one, tasks, most_in_flight(problem))


_compiled: set[tuple[object, ...]] = set()


def _compile_together(job: Job) -> None:
    """Compiling is partly serial, so a search that will need both programs makes them side by side."""
    form, problem = job.form, job.problem
    key = form, problem.X.shape, problem.F.shape, current_device()
    if key not in _compiled and isinstance(job.request, np.ndarray):
        q = job.request.shape[1]
        ended = descent.begin(problem, Task._make([np.zeros(q)] * 5 + [0.0] * 3), Stop.CONVERGED)
        idle = (
            partial(_descend, form, problem, ended),
            partial(_screen, form, problem, np.zeros((SCREEN_ROWS, q)), np.int32(0)),
        )
        in_parallel(lambda call: call(), idle, most_in_flight(problem))
        _compiled.add(key)


def _finish(job: Job) -> None:
    while job.request is not None:
        if isinstance(job.request, np.ndarray):
            job.answer(screen(job.form, job.problem, job.request)[:, 0])
        else:
            job.answer(descend(job.form, job.problem, job.request))


def run(jobs: list[Job]) -> None:
    """Serve every job to its end. One job spreads over the cores; several take a core each."""
    for job in jobs:
        require_room(job.problem)
    if len(jobs) == 1:
        _compile_together(jobs[0])
    screened: dict[Job, np.ndarray] = {}
    for problem, group in shared_screens(jobs):
        if len(group) > 1:
            screened.update(
                zip(group, screen(group[0].form, problem, np.asarray(group[0].request)).T, strict=False)
            )

    def serve(job: Job) -> None:
        if job in screened:
            job.answer(screened[job])
        _finish(job)

    in_parallel(serve, jobs, min((most_in_flight(job.problem) for job in jobs), default=1))
