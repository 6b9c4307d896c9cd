"""Running a batch on a CPU: unbatched LAPACK calls in compiled loops, one loop per core.

Batched LAPACK calls can deadlock XLA's thread pool, and under vmap every branch runs, which would
undo the nugget's shortcuts.
"""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from operator import and_
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.backend import register_backend_cache

from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.clustering import cluster
from gpjax_fit.execution.jobs import Job
from gpjax_fit.execution.lanes import filled, screened
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import Program, cores, current_device, in_parallel, program
from gpjax_fit.model.deviance import Problem, keep_gaps
from gpjax_fit.model.families import Gaussian, PowerExponential
from gpjax_fit.model.parameters import ModelSpec, layout
from gpjax_fit.search import descent
from gpjax_fit.search.requests import Clusters, Request, Screen

THREAD_SECONDS = 3e-4  # work shorter than this ends before another thread could start
PIECE_SECONDS = 0.02  # the length to aim for in a call: short calls balance the threads' load
DESCENT_COST = 10 * plan.GRADIENT_COST  # a typical descent's cost, in evaluations of the deviance
FEW_OUTPUTS = 8  # a job with fewer cannot keep the cores busy, so such jobs take a core each


@cache
def _compiled() -> set[tuple[object, ...]]:
    """Return the shapes that `_compile_together` has compiled since the last `jax.clear_caches`."""
    return set()


register_backend_cache(_compiled, "gpjax-fit's compiled shapes")


@program(0)
def _screen(spec: ModelSpec, problem: Problem, candidates: Array, count: Array, outputs: Array) -> Array:
    problem, betas = keep_gaps(spec, problem), layout(spec).part(candidates, "beta").T
    # Raising a θ_k of a power exponential multiplies R, entry by entry, by another correlation matrix.
    # That cannot lower λmin (Schur) or raise λmax, so δ_lb is 0 above any β where it is 0.
    monotone = (
        isinstance(spec.corr, Gaussian | PowerExponential) and spec.plain_kernel and not spec.trace_bound
    )

    def one(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        values, zero = carry
        known = jnp.any(reduce(and_, (b <= b[i] for b in betas), zero)) if monotone else None
        row, delta = screened(spec, problem, candidates[i], outputs, known)
        return values.at[i].set(row), zero.at[i].set(delta == 0)

    values = jnp.zeros((len(candidates), len(problem.y)))
    return lax.fori_loop(0, count, one, (values, jnp.zeros(len(candidates), bool)))[0]


@program(0)
def _descend(spec: ModelSpec, problem: Problem, rows: Array, count: Array) -> Array:
    """Advance row i on output i, to its end or as far as one call's time allows."""
    problem = keep_gaps(spec, problem)
    budget = max(1, plan.CALL_SECONDS / (plan.GRADIENT_COST * plan.seconds(spec, len(problem.mask))))

    def one(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        own = problem.outputs(i)
        spent, row = lax.while_loop(
            lambda state: descent.is_running(state[1]) & (state[0] < budget),
            lambda state: (state[0] + 1, descent.advance(spec, own, state[1])),
            (carry[0], carry[1][i]),
        )
        return spent, carry[1].at[i].set(row)

    return lax.fori_loop(0, count, one, (0, rows))[1]


def _calls(count: int, room: int, seconds: float, fewest: float = 1) -> int:
    """Return how many calls should share `count` items: a multiple of the cores, if they take long enough."""
    calls = max(count / room, fewest)
    return min(count, cores() * math.ceil(calls / cores()) if seconds > THREAD_SECONDS else math.ceil(calls))


def _spread(
    function: Program[Array],
    arguments: Callable[[int], tuple[Any, ...]],
    keep: Callable[[int, Array], None],
    calls: int,
    seconds: float,
    most: int,
) -> None:
    """Make the calls, `most` at a time, and keep each one's result."""
    if calls <= most and seconds < calls * PIECE_SECONDS:
        for turn, found in enumerate(function.at_once([arguments(turn) for turn in range(calls)])):
            keep(turn, found)
    else:
        in_parallel(lambda turn: keep(turn, function(*arguments(turn))), range(calls), most)


def screen(
    spec: ModelSpec, problem: Problem, outputs: np.ndarray, candidates: np.ndarray, most: int
) -> np.ndarray:
    """Return the deviances, (outputs, candidates). Threads take interleaved shares, which cost alike."""
    n = len(problem.mask)
    room, rows = plan.cpu_screening(spec, n, len(problem.y))
    seconds = len(candidates) * plan.seconds(spec, n, min(room, len(outputs)))
    calls = _calls(len(candidates), rows, seconds, seconds / plan.CALL_SECONDS)
    values = np.empty((len(outputs), len(candidates)))
    order = np.argsort(candidates.sum(axis=1))  # low β first: δ_lb = 0 there implies it at higher β

    def together(first: int) -> None:
        own = outputs[first : first + room]
        sharing = problem.outputs(own).each_output(lambda leaf: pad(leaf, room, axis=0))

        def arguments(turn: int) -> tuple[Any, ...]:
            points = candidates[order[turn::calls]]
            return spec, sharing, pad(points, rows, axis=0), len(points), len(own)

        def keep(turn: int, found: Array) -> None:
            places = order[turn::calls]
            values[first : first + room, places] = np.asarray(found)[: len(places), : len(own)].T

        _spread(_screen, arguments, keep, calls, seconds, most)

    in_parallel(together, range(0, len(outputs), room), most)
    return values


def descend(
    spec: ModelSpec, problem: Problem, outputs: np.ndarray, rows: np.ndarray, most: int
) -> np.ndarray:
    n, ended = len(problem.mask), np.empty_like(rows)
    room, seconds = plan.cpu_queue(spec, n, len(problem.y)), len(rows) * DESCENT_COST * plan.seconds(spec, n)
    calls = _calls(len(rows), room, seconds, min(seconds / PIECE_SECONDS, 8 * cores()))

    def arguments(turn: int) -> tuple[Any, ...]:
        own, part = problem.outputs(filled(outputs[turn::calls], room)), rows[turn::calls]
        return spec, own, pad(part, room, axis=0), len(part)

    def keep(turn: int, found: Array) -> None:
        state, count = np.asarray(found), len(rows[turn::calls])
        while descent.is_running(state[count - 1]):
            state = np.asarray(_descend(*arguments(turn)[:2], state, count))
        ended[turn::calls] = state[:count]

    _spread(_descend, arguments, keep, calls, seconds, most)
    return ended


def _compile_together(job: Job, request: Screen, most: int) -> None:
    """Compile the screening and descent programs on two threads, since compiling is partly serial."""
    spec, problem, (m, n) = job.spec, job.problem, job.problem.y.shape
    screened = request.form(spec)
    if (key := (screened, problem.F.shape, min(m, 2), current_device())) not in _compiled():
        (outputs, candidates), queue = plan.cpu_screening(spec, n, m), plan.cpu_queue(spec, n, m)
        q = layout(spec).size
        rows = np.zeros((queue, descent.row_size(spec, *problem.F.shape)))
        idle = (
            partial(_descend, spec, problem.outputs(np.zeros(queue, int)), rows, 0),
            partial(
                _screen, screened, problem.outputs(np.zeros(outputs, int)), np.zeros((candidates, q)), 0, 0
            ),
        )
        in_parallel(lambda call: call(), idle, most)
        _compiled().add(key)


def _answer(job: Job, request: Request, most: int) -> np.ndarray:
    if isinstance(request, Clusters):
        return cluster(request)
    if isinstance(request, Screen):
        return screen(request.form(job.spec), job.problem, request.outputs, request.candidates, most)
    return descend(job.spec, job.problem, *request, most)


def _in_flight(job: Job) -> int:
    return min(cores(), plan.in_flight(job.spec, len(job.problem.mask)))


def _finish(job: Job) -> None:
    most = _in_flight(job)
    while job.request is not None:
        job.answer(memory.halving(partial(_answer, job, job.request), most))


def run(jobs: list[Job]) -> None:
    """Run every job to its end. A job uses all the cores, unless it is one of several small ones."""
    for job in jobs:
        plan.require_room(job.problem.mask)
    if jobs and isinstance(jobs[0].request, Screen):
        memory.halving(partial(_compile_together, jobs[0], jobs[0].request), _in_flight(jobs[0]))
    if len(small := [job for job in jobs if len(job.problem.y) < FEW_OUTPUTS]) > 1:
        in_parallel(_finish, small, min(map(_in_flight, small)))
    for job in jobs:
        _finish(job)
