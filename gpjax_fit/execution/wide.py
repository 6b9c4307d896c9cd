"""Mapping a batch on an accelerator: vmap over lanes, as many as memory allows.

Lanes may belong to different problems of one shape. The eigenvalues come from `eigh`, since under
vmap every branch of a shortcut would run.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.execution import cpu
from gpjax_fit.execution.jobs import Job, filled
from gpjax_fit.execution.memory import most_in_flight
from gpjax_fit.execution.padding import power_of_two
from gpjax_fit.execution.runtime import program
from gpjax_fit.model.deviance import PER_OUTPUT, Problem, deviances
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search import descent
from gpjax_fit.search.requests import Clusters, Descents, Screen

MAX_LANES = 1024
FEW_LANES = 8  # up to this many runs get a lane each
RUNS_PER_LANE = 4  # beyond that, lanes take runs in turn, so few stand idle behind the longest
QUEUE = 8  # runs per lane that one call has room for


def screen_lanes(spec: ModelSpec, problem: Problem, candidates: Array) -> Array:
    return jax.vmap(partial(deviances, spec, problem))(candidates)[0]


def descend_lanes(spec: ModelSpec, lanes: int, problems: Problem, rows: Array, count: Array) -> Any:
    """The results of the first `count` tasks, and the number of steps that all lanes took together.

    Task i is rows[i] on problems[i]. A lane whose run ends takes the next task in the queue.
    """

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        tasks, rows, steps = carry
        held = jax.tree.map(lambda leaf: leaf[jnp.minimum(tasks, count - 1)], (problems, rows))
        advanced = jax.vmap(partial(descent.advance, spec))(*held)
        rows = rows.at[jnp.where(tasks < count, tasks, len(rows))].set(advanced, mode="drop")
        ended = ~descent.is_running(advanced) & (tasks < count)
        return jnp.where(ended, jnp.max(tasks) + jnp.cumsum(ended), tasks), rows, steps + 1

    return lax.while_loop(lambda carry: jnp.min(carry[0]) < count, step, (jnp.arange(lanes), rows, 0))[1:]


_screen = program(0)(screen_lanes)
_descend = program(0, 1)(descend_lanes)


def _most_lanes(problem: Problem) -> int:
    return power_of_two(min(MAX_LANES, most_in_flight(problem)) // 2 + 1)


def screen(spec: ModelSpec, problem: Problem, candidates: np.ndarray) -> np.ndarray:
    """Deviances, (candidates, outputs), in chunks of equal size."""
    chunks = -(-len(candidates) // _most_lanes(problem))
    lanes = -(-len(candidates) // chunks)
    rows = filled(candidates, chunks * lanes).reshape(chunks, lanes, -1)
    spec = replace(spec, dense_eigenvalues=True)
    return np.concatenate([_screen(spec, problem, chunk) for chunk in rows])[: len(candidates)]


def descend(spec: ModelSpec, problems: Problem, rows: np.ndarray) -> tuple[np.ndarray, int]:
    """Row i on problems[i]: the ended rows, and the lane-evaluations that were paid for them."""
    wanted = len(rows) if len(rows) <= FEW_LANES else max(FEW_LANES, power_of_two(len(rows) // RUNS_PER_LANE))
    lanes = min(wanted, _most_lanes(jax.tree.map(lambda leaf: leaf[0], problems)))
    spec, size = replace(spec, dense_eigenvalues=True), lanes * QUEUE
    ended, paid = np.empty_like(rows), 0
    for first in range(0, len(rows), size):
        count = min(size, len(rows) - first)
        queue = jax.tree.map(itemgetter(filled(np.arange(first, first + count), size)), (problems, rows))
        results, steps = _descend(spec, lanes, *queue, np.int64(count))
        ended[first : first + count] = np.asarray(results)[:count]
        paid += lanes * int(steps)
    return ended, paid


def _for_each_row(job: Job, request: Descents) -> Problem:
    shared = job.problem._replace(**dict.fromkeys(PER_OUTPUT))  # type: ignore[arg-type]
    stacked = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(request.rows), *np.shape(leaf))), shared)
    own = job.problem.outputs(request.outputs)
    return stacked._replace(**{name: getattr(own, name) for name in PER_OUTPUT})


def run(jobs: list[Job]) -> None:
    """Serve every job to its end, a round of requests at a time."""
    while waiting := [job for job in jobs if job.request is not None]:
        alike = defaultdict(list)
        for job in waiting:
            if isinstance(request := job.request, Screen):
                shared = job.sharing(request.outputs)
                job.answer(
                    np.hstack([screen(job.spec, one, request.candidates)[:, :m] for one, m in shared]).T
                )
            if isinstance(request := job.request, Clusters):
                job.answer(cpu.cluster(request))
            if isinstance(request := job.request, Descents):
                form = job.spec, job.problem.X.shape, job.problem.F.shape, job.problem.prior is None
                alike[form].append((job, request))
        for (spec, *_), requests in alike.items():
            problems = jax.tree.map(
                lambda *leaves: np.concatenate(leaves), *(_for_each_row(*one) for one in requests)
            )
            ended = descend(spec, problems, np.vstack([request.rows for _, request in requests]))[0]
            parts = np.split(ended, np.cumsum([len(request.rows) for _, request in requests])[:-1])
            for (job, _), part in zip(requests, parts, strict=True):
                job.answer(part)
