"""Mapping a batch on an accelerator: vmap over lanes, as many as memory allows.

Lanes may belong to different problems of one shape. The eigenvalues come from `eigh`, since under
vmap every branch of a shortcut would run.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.execution.jobs import Job, shared_screens
from gpjax_fit.execution.memory import most_in_flight
from gpjax_fit.execution.padding import power_of_two
from gpjax_fit.execution.runtime import program
from gpjax_fit.model.deviance import Form, Problem, deviances
from gpjax_fit.search import descent
from gpjax_fit.search.tasks import Run, Task

MAX_LANES = 1024
FEW_LANES = 8  # up to this many runs get a lane each
RUNS_PER_LANE = 4  # beyond that, lanes take runs in turn, so few stand idle behind the longest
QUEUE = 8  # runs per lane that one call has room for


def screen_lanes(form: Form, problem: Problem, candidates: Array) -> Array:
    return jax.vmap(partial(deviances, form, problem))(candidates)[0]


def descend_lanes(form: Form, lanes: int, problems: Problem, rows: Array, count: Array) -> Any:
    """The results of the first `count` tasks, and the number of steps that all lanes took together.

    Task i is rows[i] on problems[i]. A lane whose run ends takes the next task in the queue.
    """

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        tasks, rows, steps = carry
        held = jax.tree.map(lambda leaf: leaf[jnp.minimum(tasks, count - 1)], (problems, rows))
        advanced = jax.vmap(partial(descent.advance, form))(*held)
        rows = rows.at[jnp.where(tasks < count, tasks, len(rows))].set(advanced, mode="drop")
        ended = ~descent.is_running(advanced) & (tasks < count)
        return jnp.where(ended, jnp.max(tasks) + jnp.cumsum(ended), tasks), rows, steps + 1

    return lax.while_loop(lambda carry: jnp.min(carry[0]) < count, step, (jnp.arange(lanes), rows, 0))[1:]


_screen = program(0)(screen_lanes)
_descend = program(0, 1)(descend_lanes)


def _filled(items: Any, size: int) -> np.ndarray:
    """Stacked, and repeated from the start to fill `size` rows."""
    return np.asarray(items)[np.arange(size) % len(items)]


def _most_lanes(problem: Problem) -> int:
    return power_of_two(min(MAX_LANES, most_in_flight(problem)) // 2 + 1)


def screen(form: Form, problem: Problem, candidates: np.ndarray) -> np.ndarray:
    """Deviances, (candidates, outputs), in chunks of equal size."""
    chunks = -(-len(candidates) // _most_lanes(problem))
    lanes = -(-len(candidates) // chunks)
    rows = _filled(candidates, chunks * lanes).reshape(chunks, lanes, -1)
    form = replace(form, dense_eigenvalues=True)
    return np.concatenate([_screen(form, problem, chunk) for chunk in rows])[: len(candidates)]


def descend(form: Form, work: list[tuple[Problem, Task]]) -> tuple[list[Run], int]:
    """The runs, and the lane-evaluations that were paid for them."""
    wanted = len(work) if len(work) <= FEW_LANES else max(FEW_LANES, power_of_two(len(work) // RUNS_PER_LANE))
    lanes = min(wanted, _most_lanes(work[0][0]))
    form, size = replace(form, dense_eigenvalues=True), lanes * QUEUE
    runs: list[Run] = []
    paid = 0
    for first in range(0, len(work), size):
        problems, tasks = zip(*work[first : first + size], strict=True)
        stacked = jax.tree.map(lambda *leaves: _filled(leaves, size), *problems)
        rows = _filled(list(map(descent.begin, problems, tasks)), size)
        results, steps = _descend(form, lanes, stacked, rows, np.int64(len(tasks)))
        runs += map(descent.result, tasks, np.array(results))
        paid += lanes * int(steps)
    return runs, paid


def run(jobs: list[Job]) -> None:
    """Serve every job to its end, a round of requests at a time."""
    while waiting := [job for job in jobs if job.request is not None]:
        for problem, group in shared_screens(waiting):
            for job, values in zip(
                group, screen(group[0].form, problem, np.asarray(group[0].request)).T, strict=False
            ):
                job.answer(values)
        alike = defaultdict(list)
        for job in waiting:
            if isinstance(job.request, list):
                alike[job.form, job.problem.X.shape, job.problem.F.shape].append((job, job.request))
        for (form, *_), requests in alike.items():
            runs = iter(descend(form, [(job.problem, task) for job, tasks in requests for task in tasks])[0])
            for job, tasks in requests:
                job.answer([next(runs) for _ in tasks])
