"""Solving a long list of requests in chunks, which bound the memory in use and what a crash loses."""

import os
import sys
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from gpjax_fit.batch.checkpoint import Checkpoint
from gpjax_fit.batch.screening import screened_ahead
from gpjax_fit.batch.workers import OnDevices, OnExecutor, Workers
from gpjax_fit.checking import diagnosis
from gpjax_fit.checking.progress import is_watched, quicker
from gpjax_fit.engine.driver import solve
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.protocol import kind_named
from gpjax_fit.execution import memory
from gpjax_fit.execution.padding import padded_size

# The most outputs in a chunk. So many make Python's overhead for a chunk slight, and keep a GPU full.
CHUNK_OUTPUTS, WIDE_CHUNK_OUTPUTS = 1024, 2048
CHUNK_FLOPS = 2e11  # n³ · d² over its outputs: about a minute of one core
CHUNK_NUMBERS = 2**23  # the most numbers that a chunk's searches hold on the host
WIDE_SPEED = 32  # an accelerator's speed, in CPU cores
SAVED_CHUNKS = 4  # the fewest chunks with a checkpoint, so that even a short run keeps something
CHUNKS_PER_WORKER = 4  # so that the workers finish together
PROGRESS_STEPS, PROGRESS_OUTPUTS = 20, 32  # a bar moves this often, in steps of at least this many
PROGRESS_DELAY = 2.0  # seconds before a bar appears unasked


def _share(request: FitRequest, wide: bool) -> float:
    """Return the share of a chunk that a request like this one fills."""
    (n, d), cost = request.runs.X.shape, kind_named(request.recipe.method).effort
    held = cost * (2 * d + 4) * (3 * n + d * d + 10 * d) + 1000 * d  # its descents' rows, and its screen
    outputs, speed = (WIDE_CHUNK_OUTPUTS, WIDE_SPEED) if wide else (CHUNK_OUTPUTS, 1)
    share = max(1 / outputs, cost * n**3 * d**2 / CHUNK_FLOPS / speed, held / CHUNK_NUMBERS / (1 + wide))
    return min(share, 0.5)


def chunked(requests: Sequence[FitRequest], todo: list[int], parts: int, wide: bool) -> list[list[int]]:
    """Split `todo` into chunks of about equal work, with like designs side by side.

    There are at least `parts` chunks, if there are enough outputs.
    """
    designs = sorted(
        grouped(requests[j].runs.design for j in todo).values(),
        key=lambda own: padded_size(len(requests[todo[own[0]]].runs.y)),
    )
    if not designs:
        return []
    order = np.array(todo)[np.concatenate(designs)]
    shares = np.repeat([_share(requests[todo[own[0]]], wide) for own in designs], list(map(len, designs)))
    count = max(parts, int(np.ceil(shares.sum() - 1e-6)))
    labels = ((np.cumsum(shares) - shares / 2) * (count / shares.sum())).astype(int)
    return [chunk.tolist() for chunk in np.split(order, np.flatnonzero(np.diff(labels)) + 1)]


def _solve_chunk(requests: list[FitRequest]) -> list[Fit]:
    """Fit and check a chunk of requests. If memory runs out, do each half separately.

    This is the last resort: `execution` has by then already halved the size of its own calls.
    """
    try:
        return diagnosis.checked(solve(requests))
    except MemoryError:
        if len(requests) == 1:
            raise
    return _solve_chunk(requests[: len(requests) // 2]) + _solve_chunk(requests[len(requests) // 2 :])


def _shows_progress(progress: bool | None) -> bool:
    return is_watched() if progress is None else progress


def _progress_bar(progress: bool | None, total: int, done: int) -> Any:
    from tqdm import tqdm  # its text bar draws in notebooks too, with no widgets needed

    # A bar that nobody asked for is cleared at the end, since one call may run several batches.
    delay, leave = (0, True) if progress else (PROGRESS_DELAY, False)
    return tqdm(total=total, initial=done, unit=" fits", delay=delay, leave=leave, file=sys.stderr)


def _workers(devices: Any, executor: Any, checkpoint: str | os.PathLike[str] | None) -> Workers:
    if devices is not None and executor is not None:
        raise ValueError(
            "Pass devices or executor, not both: an executor's workers each use their own device."
        )
    if executor is not None:
        return OnExecutor(executor, checkpoint)
    return Workers() if devices is None else OnDevices(devices)


def _with_what_they_share(requests: Sequence[FitRequest]) -> list[FitRequest]:
    """Let the requests of each kind learn from one another, before chunks set them apart."""
    found: dict[int, FitRequest] = {}
    for method, places in grouped(one.recipe.method for one in requests).items():
        found |= zip(places, kind_named(method).shared([requests[j] for j in places]), strict=True)
    return [found[j] for j in range(len(requests))]


def solve_all(
    requests: Sequence[FitRequest],
    devices: Any,
    executor: Any,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> list[Fit]:
    workers, requests = _workers(devices, executor, checkpoint), _with_what_they_share(requests)
    store = None if checkpoint is None else Checkpoint(checkpoint, requests)
    found = dict(store.finished) if store else {}
    if todo := [j for j in range(len(requests)) if j not in found]:
        parts, wide = workers.count() * (1 if executor is None else CHUNKS_PER_WORKER), workers.are_wide()
        shown = _shows_progress(progress)
        ticks = min(PROGRESS_STEPS, len(todo) // PROGRESS_OUTPUTS) if shown and not wide else 1
        chunks = chunked(requests, todo, max(parts, ticks, SAVED_CHUNKS if store else 1), wide)
        calls = (
            (chunk, partial(_solve_chunk, own)) for chunk, own in screened_ahead(requests, chunks, workers)
        )
        if shown and (hint := quicker(requests[0].recipe.options, len(requests[0].runs.y))):
            print(hint, file=sys.stderr)
        bar = _progress_bar(progress, len(requests), len(found)) if shown else None
        try:
            with memory.remembering(), closing(workers.results(calls)) as results:
                for chunk, solved in results:
                    if store:
                        store.add(chunk, solved)
                    found |= {j: fit.attached(requests[j].runs) for j, fit in zip(chunk, solved, strict=True)}
                    if bar is not None:
                        bar.update(len(chunk))
        finally:
            if bar is not None:
                bar.close()
    return [found[j] for j in range(len(requests))]
