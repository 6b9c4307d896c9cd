"""Who does the chunks of a batch: this thread, several devices, or an executor's workers."""

import asyncio
import os
import queue
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, TypeVar

import jax

from gpjax_fit.batch import remote
from gpjax_fit.execution import memory
from gpjax_fit.execution.runtime import POLL, Cancel, computing, is_wide
from gpjax_fit.wording import words

K = TypeVar("K")
Call = Callable[[], Any]
Calls = Iterable[tuple[K, Call]]
Results = Generator[tuple[K, Any], None, None]

EXECUTOR_WINDOW = 1024  # calls handed to an executor at a time
UNKNOWN_WORKERS = 8  # for an executor that does not say, or whose workers have yet to start


class Workers:
    """The base class of workers, which runs each call on this thread and its device."""

    def count(self) -> int:
        return 1

    def are_wide(self) -> bool:
        """Whether they are known to use the accelerator's mapping."""
        with computing():
            return is_wide()

    def results(self, calls: Calls[K]) -> Results[K]:
        """Yield each call's key and result as it finishes. `calls` is read only as workers come free."""
        return ((key, call()) for key, call in calls)

    def _require_alive(self) -> None:
        """Raise if the calls that are waited for can never finish."""

    def _as_completed(
        self, submit: Callable[[Call], Future[Any]], calls: Calls[K], window: int
    ) -> Results[K]:
        waiting = iter(calls)
        running: dict[Future[Any], K] = {}
        try:
            while True:
                while len(running) < window and (following := next(waiting, None)):
                    running[submit(following[1])] = following[0]
                if not running:
                    return
                wait(running, POLL, FIRST_COMPLETED)
                done = [future for future in running if future.done()]  # `wait` can miss a cancelled one
                # Results come before errors, to be kept.
                for future in sorted(done, key=lambda one: one.cancelled() or one.exception() is not None):
                    yield running.pop(future), future.result()
                if not done:
                    self._require_alive()
        finally:
            for future in running:
                future.cancel()


class OnDevices(Workers):
    def __init__(self, devices: Any) -> None:
        self._devices = list(devices) if isinstance(devices, Sequence) else [devices]
        if not self._devices or not all(isinstance(device, jax.Device) for device in self._devices):
            raise ValueError(
                f"devices must be a list of JAX devices, such as jax.devices(), not {devices!r}."
            )
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in self._devices:
            self._idle.put(device)

    def count(self) -> int:
        return len(self._devices)

    def are_wide(self) -> bool:
        with computing(self._devices[0]):
            return is_wide()

    def results(self, calls: Calls[K]) -> Results[K]:
        cancel, threads, ceilings = Cancel(), ThreadPoolExecutor(self.count()), memory.ceilings()

        def work(call: Call) -> Any:
            device = self._idle.get()
            try:
                with cancel.watching(), memory.remembering(ceilings), computing(device):
                    return call()
            finally:
                self._idle.put(device)

        try:
            yield from self._as_completed(lambda call: threads.submit(work, call), calls, 2 * self.count())
        finally:
            cancel.set()
            threads.shutdown(wait=False)


class OnExecutor(Workers):
    """Workers behind an executor. The calling process touches no device, so it claims no worker's GPU."""

    def __init__(self, executor: Any, checkpoint: str | os.PathLike[str] | None) -> None:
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
        self._executor, self._checkpoint = executor, checkpoint
        self._client = (
            getattr(executor, "_client", None) if "distributed" in type(executor).__module__ else None
        )
        self._shares_process = isinstance(executor, ThreadPoolExecutor)
        self._reports: dict[str, remote.WorkerReport] = {}

    def count(self) -> int:
        if self._client is None:
            return getattr(self._executor, "_max_workers", None) or UNKNOWN_WORKERS
        with self._explaining():
            self._require_alive()
            asked_for = len(getattr(self._client.cluster, "worker_spec", ()))  # some may be queueing still
            return max(sum(self._client.nthreads().values()), asked_for) or UNKNOWN_WORKERS

    def are_wide(self) -> bool:
        """Whether all the workers that answer have an accelerator. Chunks sized for one would swamp a CPU."""
        if self._shares_process:
            return super().are_wide()
        list(self.results([(None, tuple)]))  # an empty call, which waits for the first worker to start
        if self._client is not None:
            with self._explaining():
                answers = self._client.run(remote.report, remote.this_process(), on_error="ignore")
            for report in answers.values():
                self._note(report)
        return all(report.wide for report in self._reports.values())

    def _note(self, report: remote.WorkerReport) -> None:
        if report.unused_card and report.name not in self._reports:
            warnings.warn(
                f"The worker {report.name} was meant for a GPU ({report.unused_card}), but is fitting on its "
                "CPU. Run `gpjax-fit check` there to find out why. A script that starts workers must use JAX "
                'only under `if __name__ == "__main__":`.',
                stacklevel=1,
            )
        self._reports[report.name] = report

    def _is_lost(self) -> bool:
        return self._client is not None and self._client.status != "running"

    def _require_alive(self) -> None:
        if self._is_lost():
            raise CancelledError

    def _advice(self) -> str:
        if self._checkpoint is None:
            return (
                f"No checkpoint was kept: pass {words().option('checkpoint')} a folder, and a repeated "
                "call resumes from it."
            )
        return f"The finished chunks are in the checkpoint {self._checkpoint}: repeat the call to resume."

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (Exception, asyncio.CancelledError) as error:
            if self._is_lost():
                cause = "The Dask client was closed, or lost its connection to the scheduler,"
            elif isinstance(error, CancelledError | asyncio.CancelledError):
                who = (
                    "executor was shut down" if self._client is None else "Dask cluster was restarted or lost"
                )
                cause = f"The {who}, or its tasks were cancelled,"
            else:
                if isinstance(error, BrokenExecutor) or type(error).__module__.startswith("distributed"):
                    error.add_note(f"A worker was lost, most often for want of memory. {self._advice()}")
                raise
            raise RuntimeError(f"{cause} before all outputs were fitted. {self._advice()}") from error

    def results(self, calls: Calls[K]) -> Results[K]:
        return self._from_threads(calls) if self._shares_process else self._from_processes(calls)

    def _from_threads(self, calls: Calls[K]) -> Results[K]:
        """Run the calls on a thread pool. They can be stopped mid-chunk, so Ctrl-C does not wait for them."""
        cancel, ceilings = Cancel(), memory.ceilings()

        def watched(call: Call) -> Any:
            with cancel.watching(), memory.remembering(ceilings):
                return call()

        def submit(call: Call) -> Future[Any]:
            return self._executor.submit(watched, call)

        try:
            with self._explaining():
                yield from self._as_completed(submit, calls, EXECUTOR_WINDOW)
        finally:
            cancel.set()

    def _from_processes(self, calls: Calls[K]) -> Results[K]:
        def submit(call: Call) -> Future[Any]:
            return self._executor.submit(partial(remote.reporting, remote.this_process(), call))

        with self._explaining(), closing(self._as_completed(submit, calls, EXECUTOR_WINDOW)) as results:
            for key, (report, result) in results:
                self._note(report)
                yield key, result
