"""Compiling and calling programs without touching the user's settings, and spreading calls over cores.

A call costs about 0.1 ms before any work, so a small fit's time is mostly its number of calls.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, Generic, TypeVar

import jax
from jax.extend.backend import register_backend_cache

from gpjax_fit.execution import compiling, memory
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.execution.devices import answers, current_device, enable_x64, is_wide, steady, usable
from gpjax_fit.execution.forking import require_own_jax
from gpjax_fit.execution.limits import core_limit

T = TypeVar("T")
U = TypeVar("U")

POLL = 0.2  # seconds: a wait with a time limit lets Ctrl-C in on every platform
_SCALARS = frozenset([bool, int, float])

_STREAMS: Any = None
with suppress(ImportError):
    from jaxlib._jax import get_execution_stream_id, set_execution_stream_id

    _STREAMS = get_execution_stream_id, set_execution_stream_id


class _ThisThread(threading.local):
    computing = False
    busy = False  # inside `in_parallel`
    cancels: tuple[threading.Event, ...] = ()


_thread = _ThisThread()


class Cancel(threading.Event):
    """Once set, a thread that is `watching` it raises CancelledError at its next program."""

    @contextmanager
    def watching(self, inherited: tuple[threading.Event, ...] = ()) -> Iterator[None]:
        before, _thread.cancels = _thread.cancels, (*inherited, self)
        try:
            yield
        finally:
            _thread.cancels = before


def _raise_if_cancelled() -> None:
    if any(cancel.is_set() for cancel in _thread.cancels):
        raise CancelledError


class Program(Generic[T]):
    """`jax.jit` for top-level calls, whose executables are kept on disk. Call it inside `computing`.

    What the function traces to may depend only on its arguments, the device and the mapping. It must not
    read the environment, the memory budget or the number of cores: pass those as static arguments.
    """

    def __init__(self, function: Callable[..., T], static: tuple[int, ...]) -> None:
        self.function, self.static = function, static
        self._executables: dict[tuple[Any, ...], Any] = {}
        self._compiling: dict[tuple[Any, ...], threading.Lock] = {}
        register_backend_cache(self, "gpjax-fit's programs")

    def cache_clear(self) -> None:
        """Free the executables in memory. `jax.clear_caches` calls this."""
        self._executables.clear()
        self._compiling.clear()

    def jitted(self) -> Any:
        """The function under `jax.jit`, as it is compiled for this thread's device and mapping."""
        return compiling.jitted(self.function, self.static)

    def __call__(self, *args: Any) -> T:
        _raise_if_cancelled()
        if is_wide() and threading.current_thread() is threading.main_thread() and not _thread.busy:
            return _interruptibly(self._awaited, *args)
        return self._awaited(*args)

    def at_once(self, calls: Sequence[tuple[Any, ...]]) -> list[T]:
        """Run a few brief calls, each on its own core, without the delay of waking our threads.

        XLA runs one stream's calls in turn, so each gets its own stream. If jaxlib hides streams, threads are
        used.
        """
        if len(calls) == 1 or _thread.busy or is_wide() or not _STREAMS:
            return in_parallel(lambda args: self(*args), calls)
        _raise_if_cancelled()
        (current, choose), results = _STREAMS, []
        before = current()
        try:
            for k, args in enumerate(calls):
                choose(threading.get_native_id() << 16 | k)
                results.append(self._run(*args))
        finally:
            choose(before)
        return jax.block_until_ready(results)

    def _traced(self, args: tuple[Any, ...]) -> list[Any]:
        return [arg for k, arg in enumerate(args) if k not in self.static]

    def _executable(self, args: tuple[Any, ...], traced: list[Any]) -> Any:
        leaves, tree = jax.tree_util.tree_flatten(traced)
        shapes = [type(leaf) if type(leaf) in _SCALARS else (leaf.shape, leaf.dtype) for leaf in leaves]
        key = current_device(), is_wide(), tree, *shapes, *[args[k] for k in self.static]
        if (found := self._executables.get(key)) is None:
            with self._compiling.setdefault(key, threading.Lock()):  # other threads wait for the first
                found = self._executables.get(key) or compiling.executable(self.function, self.static, args)
                self._executables[key] = found
        return found

    def _run(self, *args: Any) -> T:
        """Start the call, without waiting for its result."""
        traced = self._traced(args)
        return self._executable(args, traced)(*traced)

    def _awaited(self, *args: Any) -> T:
        # Waiting turns a failed allocation into an error. NumPy, handed such a result, aborts the process.
        return jax.block_until_ready(self._run(*args))


def _interruptibly(function: Callable[..., T], *args: Any) -> T:
    """Make the call on another thread, since a thread that waits for a device or compiler misses Ctrl-C."""
    device = current_device()

    def call() -> T:
        with computing(device):
            return function(*args)

    try:
        future = _pool().submit(call)
    except RuntimeError:  # the interpreter is shutting down, or no thread can be started
        return function(*args)
    while not wait([future], POLL).done:
        pass
    return future.result()


def program(*static: int) -> Callable[[Callable[..., T]], Program[T]]:
    """Make a function a `Program`, with these arguments static."""
    return lambda function: Program(function, static)


@contextmanager
def computing(device: Any = None) -> Iterator[None]:
    """Set float64, NumPy's promotion rules and one BLAS thread for this block, whatever the user has set.

    Where XLA runs out of memory, a MemoryError comes out.
    """
    require_own_jax()
    device, nested = usable(device) if device else current_device(), _thread.computing
    if nested and device is current_device():
        yield
        return
    before = answers.found
    try:
        _thread.computing, answers.found = True, {}
        with (
            enable_x64(True),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.default_matmul_precision(None),
            jax.debug_nans(False),  # a failed factorisation gives NaN, which the search handles
            jax.debug_infs(False),
            jax.default_device(device),
            nullcontext() if nested else one_blas_thread(),
            memory.remembering(),
        ):
            yield
    except (RuntimeError, ValueError) as error:
        if memory.is_out_of_memory(error):
            raise memory.out_of_memory(device) from error
        raise
    finally:
        _thread.computing, answers.found = nested, before


@steady
def cores() -> int:
    """How many threads may compute at once."""
    return core_limit()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="gpjax-fit")  # started only as needed


def in_parallel(function: Callable[[T], U], items: Sequence[T], most: int | None = None) -> list[U]:
    """`map` over the cores, from inside `computing`. A call within a call stays on its own thread.

    After an error or Ctrl-C, each thread finishes only the program that it is in.
    """
    helpers = min(len(items), cores(), most or len(items)) - 1
    if helpers < 1 or _thread.busy:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))  # `next` on it is atomic
    device, cancel, inherited, ceilings = current_device(), Cancel(), _thread.cancels, memory.ceilings()

    def work() -> None:
        _thread.busy = True
        try:
            for index in waiting:
                results[index] = function(items[index])
        finally:
            _thread.busy = False

    def help_out() -> None:
        with memory.remembering(ceilings), computing(device), cancel.watching(inherited):
            work()

    futures = []
    with suppress(RuntimeError):  # once the interpreter is shutting down, this thread works alone
        futures += [_pool().submit(help_out) for _ in range(helpers)]
    try:
        work()
        for future in futures:
            if not future.cancel():
                future.result()
    finally:
        cancel.set()
    return results
