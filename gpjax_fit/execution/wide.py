"""Running a batch on an accelerator, by vmap. Each position along the vmapped axis is called a lane.

Lanes may belong to different problems of one shape. The eigenvalues come from `eigh`, since under vmap
every branch of a shortcut would run. Where only a lane or two fit, or the card's eigensolver is slow, the
CPU's programs run on the device instead: they need no vmap, so they can use the nugget's brackets.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.execution import cpu, eigensolver, memory, pacing, plan
from gpjax_fit.execution.clustering import cluster_together
from gpjax_fit.execution.jobs import Job
from gpjax_fit.execution.lanes import evenly, filled, in_rounds, lane, screened
from gpjax_fit.execution.runtime import program
from gpjax_fit.model.deviance import PER_OUTPUT, Problem
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search import descent
from gpjax_fit.search.requests import Clusters, Descents, Screen


@program(0, 1)
def screen_lanes(
    spec: ModelSpec,
    lanes: int,
    problems: Problem,
    whose: Array,
    candidates: Array,
    count: Array,
    outputs: Array,
) -> Array:
    """Row i has the deviances at candidates[i] of the outputs of problems[whose[i]]."""

    def one(i: Array) -> Array:
        return screened(spec, lane(problems, whose[i]), candidates[i], outputs)[0]

    return in_rounds(one, lanes, count, jnp.zeros((len(whose), problems.y.shape[1])))


@program(0, 1)
def descend_lanes(
    spec: ModelSpec,
    lanes: int,
    problems: Problem,
    rows: Array,
    count: Array,
    held: Array,
    most: Array,
    left: Array,
) -> tuple[Array, Any, Array]:
    """Advance the first `count` rows, for `most` steps of all lanes or until only `left` lanes are busy.

    Row i belongs to problems[i], and `held` says which row each lane has. A lane whose descent ends takes
    the next in the queue. The result is the rows, the steps taken, and `held`, to go on from.
    """

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        rows, steps, held = carry
        advanced = jax.vmap(lambda i: descent.advance(spec, lane(problems, i), rows[i]))(
            jnp.minimum(held, count - 1)
        )
        rows = rows.at[jnp.where(held < count, held, len(rows))].set(advanced, mode="drop")
        ended = ~descent.is_running(advanced) & (held < count)
        return rows, steps + 1, jnp.where(ended, jnp.max(held) + jnp.cumsum(ended), held)

    def goes_on(carry: tuple[Any, ...]) -> Array:
        return (jnp.sum(carry[2] < count) > left) & (carry[1] < most)

    return lax.while_loop(goes_on, step, (rows, 0, held))


class _Stack:
    """Jobs whose problems have one shape, with their outputs numbered as one list."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.spec, self.n = replace(jobs[0].spec, dense_eigenvalues=True), len(jobs[0].problem.mask)
        counts = [len(job.problem.y) for job in jobs]
        self._first = dict(zip(jobs, np.cumsum([0, *counts]).tolist(), strict=False))
        self._job = np.repeat(np.arange(len(jobs)), counts)
        # `fit_auto` has one job at some stages and several at others. It always stacks, to compile only once.
        self._one_design = len(jobs) == 1 and self.spec.corr is not None
        parts = zip(Problem._fields, zip(*(job.problem for job in jobs), strict=True), strict=True)
        self._parts = {
            name: np.concatenate(own) if name in PER_OUTPUT else np.array(own)
            for name, own in parts
            if own[0] is not None
        }

    def _problems(self, outputs: np.ndarray) -> Problem:
        """A stack with a problem for each output, or for each row of outputs."""
        jobs = [0] if self._one_design else self._job[outputs.reshape(len(outputs), -1)[:, 0]]
        taken = {name: part[outputs if name in PER_OUTPUT else jobs] for name, part in self._parts.items()}
        return Problem(**dict.fromkeys(Problem._fields) | taken)  # type: ignore[arg-type]

    def _pace(self, spec: ModelSpec, lanes: int, cost: float, outputs: int, *key: Hashable) -> pacing.Pace:
        seconds = lanes * plan.lane_seconds(spec, self.n, cost, outputs)
        program = spec, self.n, lanes, cost, outputs, self._one_design, *key
        return pacing.pace(program, seconds, plan.CALL_SECONDS)

    def _fitting(self, lanes: int, wide: Callable[[int], Any], narrow: Callable[[int], Any]) -> Any:
        """Call `wide` with as many of these lanes as fit in memory, or `narrow` if vmap would not pay."""

        def attempt(size: int) -> Any:
            if size >= plan.FEWEST_LANES and eigensolver.suits_lanes(self.n, size):
                return wide(size)
            return narrow(size)

        return memory.halving(attempt, lanes)

    def _screen(
        self,
        spec: ModelSpec,
        outputs: np.ndarray,
        used: int,
        candidates: list[np.ndarray],
        planned: Callable[[], plan.Screening],
    ) -> Any:
        """For each row of `outputs`, the deviances of its first `used` at its candidates, (k, used)."""
        ends, points = np.cumsum(list(map(len, candidates))), np.vstack(candidates)
        whose, values = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0)), np.empty((ends[-1], used))
        first = 0
        while first < len(points):
            shape = planned()  # it narrows if the last call showed the device to be slow
            pace = self._pace(spec, shape.lanes, 1, outputs.shape[1], shape)
            own = np.arange(whose[first], min(whose[first] + shape.problems, len(ends)))
            last = evenly(ends[own[-1]] - first, min(shape.queue, pace.steps * shape.lanes))[0][-1] + first
            queue, since = filled(np.arange(first, last + 1), shape.queue), time.perf_counter()
            problems, count = self._problems(outputs[filled(own, shape.problems)]), int(last + 1 - first)
            found = screen_lanes(
                spec, shape.lanes, problems, whose[queue] - own[0], points[queue], count, used
            )
            pace.took(-(-count // shape.lanes), since)
            values[first : last + 1], first = np.asarray(found)[:count, :used], last + 1
        return np.split(values, ends[:-1])

    def _screen_alike(self, spec: ModelSpec, room: int, asked: list[tuple[Job, Screen]]) -> list[np.ndarray]:
        pieces = [(job, ask, part) for job, ask in asked for part in evenly(len(ask.outputs), room)]
        several = len(pieces) > 1 and room <= plan.OUTPUT_BLOCK
        count = (sum if several else max)(len(ask.candidates) for _, ask, _ in pieces)
        shape = partial(plan.screening, spec, self.n, room, count, several)

        def wide(lanes: int) -> list[np.ndarray]:
            outputs = np.array(
                [self._first[job] + filled(ask.outputs[part], room) for job, ask, part in pieces]
            )
            used, candidates = max(len(part) for *_, part in pieces), [ask.candidates for _, ask, _ in pieces]
            by_job = defaultdict(list)
            for (job, _, part), values in zip(
                pieces, self._screen(spec, outputs, used, candidates, partial(shape, lanes)), strict=True
            ):
                by_job[job].append(values.T[: len(part)])
            return [np.vstack(by_job[job]) for job, _ in asked]

        def narrow(most: int) -> list[np.ndarray]:
            return [cpu.screen(ask.form(job.spec), job.problem, *ask[:2], most) for job, ask in asked]

        return self._fitting(shape(plan.MOST_LANES).lanes, wide, narrow)

    def screen(self, asked: list[tuple[Job, Screen]]) -> list[np.ndarray]:
        by_room = defaultdict(list)
        answers: dict[Job, np.ndarray] = {}
        for job, ask in asked:
            room = plan.screened_outputs(self.spec, self.n, len(job.problem.y), plan.OUTPUT_BLOCK, 4)
            by_room[ask.form(self.spec), room].append((job, ask))
        for key, alike in by_room.items():
            answers.update(zip((job for job, _ in alike), self._screen_alike(*key, alike), strict=True))
        return [answers[job] for job, _ in asked]

    def _too_slow(self, lanes: int) -> bool:
        """Whether the device has proved unable to step this many lanes within a call's time."""
        seconds = plan.lane_seconds(self.spec, self.n, plan.GRADIENT_COST)
        return lanes > max(plan.prompt_lanes(seconds), plan.FEWEST_LANES)

    def _advance(self, lanes: int, outputs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Run a queue of descents until they end, or until the rest are better run on fewer lanes."""
        count, queue = len(rows), filled(np.arange(len(rows)), lanes * plan.QUEUE)
        pace, left = (
            self._pace(self.spec, lanes, plan.GRADIENT_COST, 1),
            plan.stragglers(self.n, lanes, count),
        )
        problems, state, held = jax.device_put(
            (self._problems(outputs[queue]), rows[queue], np.arange(lanes))
        )
        while np.sum(np.asarray(held) < count) > left and not self._too_slow(lanes):
            since = time.perf_counter()
            state, steps, held = descend_lanes(
                self.spec, lanes, problems, state, count, held, pace.steps, left
            )
            pace.took(int(steps), since)
        return np.asarray(state)[:count]

    def descend(self, asked: list[tuple[Job, Descents]]) -> list[np.ndarray]:
        outputs = np.concatenate([self._first[job] + ask.outputs for job, ask in asked])
        rows, ends = np.vstack([ask.rows for _, ask in asked]), np.cumsum([len(ask.rows) for _, ask in asked])

        def wide(lanes: int) -> list[np.ndarray]:
            while len(running := np.flatnonzero(descent.is_running(rows))):
                wanted = plan.descent_lanes(self.spec, self.n, len(running))
                lanes = min(lanes, max(wanted, plan.FEWEST_LANES))
                for piece in evenly(len(running), lanes * plan.QUEUE):
                    if not self._too_slow(lanes):
                        own = running[piece]
                        rows[own] = self._advance(lanes, outputs[own], rows[own])
            return np.split(rows, ends[:-1])

        def narrow(most: int) -> list[np.ndarray]:
            return [cpu.descend(job.spec, job.problem, *ask, most) for job, ask in asked]

        return self._fitting(plan.descent_lanes(self.spec, self.n, len(rows)), wide, narrow)


def run(jobs: list[Job]) -> None:
    """Run every job to its end, batching the requests of one type from jobs of one shape."""
    forms = defaultdict(list)
    for job in jobs:
        plan.require_room(job.problem.mask)
        forms[job.spec, job.problem.F.shape, tuple(part is None for part in job.problem)].append(job)
    for alike in forms.values():
        stack = _Stack(alike)
        serving: dict[type, Callable[[Any], list[np.ndarray]]] = {
            Screen: stack.screen,
            Clusters: lambda asked: cluster_together([ask for _, ask in asked]),
            Descents: stack.descend,
        }
        while any(job.request is not None for job in alike):
            for kind, serve in serving.items():
                asked = [(job, job.request) for job in alike if isinstance(job.request, kind)]
                for (job, _), answer in zip(asked, serve(asked) if asked else (), strict=True):
                    job.answer(answer)
