"""Solving a long list of requests in chunks: here, across devices, or through an executor."""

import os
import queue
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing
from typing import Any

import jax

from gpjax_fit.auto.routing import solve
from gpjax_fit.batch.checkpoint import Checkpoint
from gpjax_fit.engine.fits import FitRequest, Result
from gpjax_fit.execution.jobs import SHARED_OUTPUTS
from gpjax_fit.execution.padding import padded_size
from gpjax_fit.execution.runtime import Cancel

CHUNK_FLOPS = 2e11  # n³ · d² over a chunk's outputs: about a minute of one core, at most, is ever lost
EXECUTOR_WINDOW = 1024  # chunks handed to an executor at a time
PROGRESS_DELAY = 2.0  # seconds before a bar appears unasked

Chunk = list[int]
Results = Iterator[tuple[Chunk, list[Result]]]


def _chunks(requests: Sequence[FitRequest], todo: list[int], parts: int) -> list[Chunk]:
    """At least `parts` chunks where there is work for them, with like designs side by side."""
    first_seen: dict[object, int] = {}
    places = {
        j: (padded_size(len(requests[j].runs.y)), first_seen.setdefault(requests[j].runs.design, j))
        for j in todo
    }
    most = min(SHARED_OUTPUTS, -(-len(todo) // parts))
    chunks: list[Chunk] = []
    flops = CHUNK_FLOPS
    for j in sorted(todo, key=places.__getitem__):
        if not chunks or len(chunks[-1]) == most or (flops >= CHUNK_FLOPS and len(chunks[-1]) > 1):
            chunks.append([])
            flops = 0
        chunks[-1].append(j)
        n, d = requests[j].runs.X.shape
        flops += n**3 * d**2
    return chunks


def _as_completed(
    submit: Callable[[Chunk], Future[list[Result]]], chunks: list[Chunk], window: int
) -> Results:
    waiting = chunks[::-1]
    running: dict[Future[list[Result]], Chunk] = {}
    try:
        while waiting or running:
            while waiting and len(running) < window:
                running[submit(waiting[-1])] = waiting[-1]
                waiting.pop()
            # The time limit lets Ctrl-C in on every platform. Results come before errors, to be kept.
            done = wait(running, 0.2, FIRST_COMPLETED).done
            for future in sorted(done, key=lambda one: one.cancelled() or one.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _on_devices(requests: Sequence[FitRequest], chunks: list[Chunk], devices: list[Any]) -> Results:
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    cancel = Cancel()

    def work(chunk: Chunk) -> list[Result]:
        device = idle.get()
        try:
            with cancel.watching():
                return solve([requests[j] for j in chunk], device)
        finally:
            idle.put(device)

    with ThreadPoolExecutor(len(devices)) as threads:
        try:
            yield from _as_completed(lambda chunk: threads.submit(work, chunk), chunks, 2 * len(devices))
        finally:
            cancel.set()


def _checked_devices(devices: Any) -> list[Any]:
    found = list(devices) if isinstance(devices, Sequence) else [devices]
    if not found or not all(isinstance(device, jax.Device) for device in found):
        raise ValueError(f"devices must be a list of JAX devices, such as jax.devices(), not {devices!r}.")
    return found


def _checked_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise ValueError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    if isinstance(executor, ProcessPoolExecutor) and executor._mp_context.get_start_method() == "fork":  # type: ignore[union-attr]
        raise ValueError(
            "A forked copy of a process that runs JAX can hang. Make the executor with "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
    return executor


def _progress_bar(progress: bool | None, total: int, done: int) -> Any:
    in_notebook = "ipykernel" in sys.modules
    shown = (
        progress if progress is not None else in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    )
    if not shown:
        return None
    from tqdm import tqdm  # its text bar draws in notebooks too, with no widgets needed

    return tqdm(
        total=total, initial=done, unit=" fits", delay=0 if progress else PROGRESS_DELAY, file=sys.stderr
    )


def solve_all(
    requests: Sequence[FitRequest],
    devices: Any,
    executor: Any,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> list[Result]:
    if devices is not None and executor is not None:
        raise ValueError(
            "Pass devices or executor, not both: an executor's workers each use their own device."
        )
    devices = None if devices is None else _checked_devices(devices)
    executor = None if executor is None else _checked_executor(executor)
    store = None if checkpoint is None else Checkpoint(checkpoint, requests)
    found = dict(store.finished) if store else {}
    todo = [j for j in range(len(requests)) if j not in found]

    results: Any
    if executor is not None:
        chunks = _chunks(requests, todo, 8)
        results = _as_completed(
            lambda chunk: executor.submit(solve, [requests[j] for j in chunk]), chunks, EXECUTOR_WINDOW
        )
    elif devices is not None:
        results = _on_devices(requests, _chunks(requests, todo, len(devices)), devices)
    else:
        results = (
            (chunk, solve([requests[j] for j in chunk]))
            for chunk in _chunks(requests, todo, 4 if store else 1)
        )

    bar = _progress_bar(progress, len(requests), len(found))
    try:
        with closing(results):
            for chunk, solved in results:
                if store:
                    store.add(chunk, solved)
                found.update(zip(chunk, solved, strict=True))
                if bar is not None:
                    bar.update(len(chunk))
    finally:
        if bar is not None:
            bar.close()
    return [found[j] for j in range(len(requests))]
