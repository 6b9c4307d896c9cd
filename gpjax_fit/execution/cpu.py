"""Mapping a batch on a CPU: unbatched LAPACK calls in compiled loops, one loop per core.

Batched LAPACK calls can deadlock XLA's thread pool, and under vmap every branch runs, which would
undo the nugget's shortcuts.
"""

from functools import partial, reduce
from operator import and_

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.execution.jobs import Job, filled
from gpjax_fit.execution.memory import most_in_flight, require_room
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import cores, current_device, in_parallel, program
from gpjax_fit.model.deviance import Problem, deviances, keep_gaps
from gpjax_fit.model.families import Gaussian, PowerExponential
from gpjax_fit.model.parameters import ModelSpec, layout
from gpjax_fit.search import descent
from gpjax_fit.search.kmeans import kmeans
from gpjax_fit.search.requests import Clusters, Descents, Request, Screen

SCREEN_ROWS = 1024  # the most candidates in one call
QUEUE = 8  # the most descents in one call
CALL_FLOPS = 8e9  # n³ × candidates in one call, so that Ctrl-C never waits long
GRADIENT_COST = 4  # in candidates
THREAD_FLOPS = 1e6  # less than this is done before another thread would wake
CALL_SIZE = 32  # up to this many runs, a call costs about as much as the evaluations of a short descent
FEW_OUTPUTS = 8  # a job with fewer cannot keep the cores busy, so such jobs take a core each


@program(0)
def _screen(spec: ModelSpec, problem: Problem, candidates: Array, count: Array) -> Array:
    problem, betas = keep_gaps(spec, problem), layout(spec).part(candidates, "beta").T
    # Raising a θ_k of a power exponential multiplies R, entry by entry, by another correlation matrix.
    # That cannot lower λmin (Schur) or raise λmax, so δ_lb is 0 above any β where it is 0.
    monotone = isinstance(spec.corr, Gaussian | PowerExponential) and spec.plain_kernel

    def one(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        values, zero = carry
        known = jnp.any(reduce(and_, (b <= b[i] for b in betas), zero)) if monotone else None
        row, delta = deviances(spec, problem, candidates[i], known)
        return values.at[i].set(row), zero.at[i].set(delta == 0)

    values = jnp.zeros((len(candidates), len(jnp.atleast_2d(problem.y))))
    return lax.fori_loop(0, count, one, (values, jnp.zeros(len(candidates), bool)))[0]


@program(0)
def _descend(spec: ModelSpec, problem: Problem, rows: Array, count: Array) -> Array:
    """Advance row i on output i, to its end or as far as one call's share of work allows."""
    problem = keep_gaps(spec, problem)
    budget = max(1, CALL_FLOPS / (GRADIENT_COST * len(problem.mask) ** 3))

    def one(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        own = problem.outputs(i)
        spent, row = lax.while_loop(
            lambda state: descent.is_running(state[1]) & (state[0] < budget),
            lambda state: (state[0] + 1, descent.advance(spec, own, state[1])),
            (carry[0], carry[1][i]),
        )
        return spent, carry[1].at[i].set(row)

    return lax.fori_loop(0, count, one, (0, rows))[1]


def screen(spec: ModelSpec, problem: Problem, candidates: np.ndarray) -> np.ndarray:
    """Deviances, (candidates, outputs). Threads take interleaved shares, which cost alike."""
    count, flops = len(candidates), len(candidates) * len(problem.mask) ** 3
    calls = max(count / SCREEN_ROWS, flops / CALL_FLOPS)
    calls = min(count, cores() * int(np.ceil(calls / cores())) if flops > THREAD_FLOPS else 1)
    values = np.empty((count, len(np.atleast_2d(problem.y))))
    order = np.argsort(candidates.sum(axis=1))  # low β first, to vouch for the higher ones

    def share(first: int) -> None:
        rows = candidates[order[first::calls]]
        out = _screen(spec, problem, pad(rows, SCREEN_ROWS, axis=0), np.int32(len(rows)))
        values[order[first::calls]] = np.asarray(out)[: len(rows)]

    in_parallel(share, range(calls), most_in_flight(problem))
    return values


def descend(spec: ModelSpec, problem: Problem, outputs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    # Short queues keep the threads level; long ones save calls.
    share = len(rows) / cores() / (1 if len(problem.mask) <= CALL_SIZE else 4)
    step, ended = min(QUEUE, max(1, int(share + 0.5))), np.empty_like(rows)

    def queue(first: int) -> None:
        count = min(step, len(rows) - first)
        index = filled(np.arange(first, first + count), QUEUE)
        own, state = problem.outputs(outputs[index]), rows[index]
        while descent.is_running(state[count - 1]):
            state = np.asarray(_descend(spec, own, state, np.int32(count)))
        ended[first : first + count] = state[:count]

    in_parallel(queue, range(0, len(rows), step), most_in_flight(problem))
    return ended


def cluster(request: Clusters) -> np.ndarray:
    return np.array(
        in_parallel(lambda own: kmeans(request.candidates[own], request.seeds), list(request.chosen))
    )


_compiled: set[tuple[object, ...]] = set()


def _compile_together(job: Job) -> None:
    """Compiling is partly serial, so a search that may need both programs makes them side by side."""
    spec, problem = job.spec, job.problem
    key = spec, problem.X.shape, problem.F.shape, current_device()
    if key not in _compiled and job.screens:
        q, none = layout(spec).size, np.int32(0)
        rows = np.zeros((QUEUE, descent.row_layout(q, *problem.F.shape).size))
        idle = (
            partial(_descend, spec, problem.outputs(np.zeros(QUEUE, int)), rows, none),
            partial(
                _screen, spec, job.sharing(np.arange(len(problem.y)))[0][0], np.zeros((SCREEN_ROWS, q)), none
            ),
        )
        in_parallel(lambda call: call(), idle, most_in_flight(problem))
        _compiled.add(key)


def _answer(job: Job, request: Request) -> np.ndarray:
    if isinstance(request, Descents):
        return descend(job.spec, job.problem, *request)
    if isinstance(request, Screen):
        shared = job.sharing(request.outputs)
        parts = in_parallel(
            lambda one: screen(job.spec, one[0], request.candidates)[:, : one[1]],
            shared,
            most_in_flight(job.problem),
        )
        return np.hstack(parts).T
    return cluster(request)


def _finish(job: Job) -> None:
    while job.request is not None:
        job.answer(_answer(job, job.request))


def run(jobs: list[Job]) -> None:
    """Serve every job to its end. A job spreads over the cores, unless it is one of several small ones."""
    for job in jobs:
        require_room(job.problem)
    if jobs:
        _compile_together(jobs[0])
    small = [job for job in jobs if len(job.problem.y) < FEW_OUTPUTS]
    in_parallel(_finish, small, min((most_in_flight(job.problem) for job in small), default=1))
    for job in jobs:
        _finish(job)
