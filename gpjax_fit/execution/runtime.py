"""Compiling and calling programs without touching the user's settings, and spreading calls over cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import jax
import scipy.linalg  # noqa: F401  (JAX's LAPACK is SciPy's: load it before the BLAS libraries are listed)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")

# None of these changes what is computed, so one that this XLA does not know is left out.
CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": ",".join(
        [
            "cpu-parallel-task-assigner",  # a call is one thread's work: sharing it out adds waiting
            "while-loop-invariant-code-motion",  # it would store an n × n array for each input
            "tree_reduction_rewriter",  # it doubles the kernels to compile for each short sum
        ]
    ),
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,  # the default leaves half of an AVX-512 register idle
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_use_fusion_emitters": False,  # the older emitters compile in half the time
}


@cache
def _cpu_options() -> dict[str, Any]:
    options, trivial = dict(CPU_OPTIONS), jax.jit(lambda: None).lower()
    while options:
        try:
            trivial.compile(options)
            break
        except jax.errors.JaxRuntimeError as error:
            for name in [name for name in options if name in str(error)] or list(options):
                del options[name]
    return options


class _ThisThread(threading.local):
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


def current_device() -> Any:
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def on_cpu() -> bool:
    return current_device().platform == "cpu"


def program(*static: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """`jax.jit` for top-level calls, with these arguments static and the CPU's compiler options."""

    def wrap(function: Callable[..., T]) -> Callable[..., T]:
        jitted: dict[bool, Callable[..., T]] = {}

        def call(*args: Any) -> T:
            if any(cancel.is_set() for cancel in _thread.cancels):
                raise CancelledError
            if (cpu := on_cpu()) not in jitted:
                options = _cpu_options() if cpu else None
                jitted.setdefault(cpu, jax.jit(function, static_argnums=static, compiler_options=options))
            return jitted[cpu](*args)

        return call

    return wrap


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any of our calls runs, and then puts back what was there."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: list[Any] | None = None
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            if self._users == 0:
                self._before = [library.num_threads for library in self._libraries]
                for library in self._libraries:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for library, count in zip(self._libraries or [], self._before, strict=True):
                    library.set_num_threads(count)


_blas = _SingleThreadedBlas()
_first_process = cache(os.getpid)


@contextmanager
def computing(device: Any = None) -> Iterator[None]:
    """Float64 and NumPy's rules for this thread, whatever the user has set, and BLAS on one thread."""
    if _first_process() != os.getpid():
        raise RuntimeError(
            "This process was forked from one that already ran JAX, where it would hang. Start workers with "
            'multiprocessing.get_context("spawn"), or use fit_many, which already uses every core.'
        )
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),  # a failed factorisation is an answer here
        jax.debug_infs(False),
        jax.default_device(device or current_device()),
        _blas,
    ):
        yield


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix="gpjax-fit")


def in_parallel(function: Callable[[T], U], items: Sequence[T], most: int | None = None) -> list[U]:
    """`map` over the cores, from inside `computing`. A call within a call stays on its own thread.

    After an error or Ctrl-C, each thread finishes only the program that it is in.
    """
    helpers = min(len(items), cores(), most or len(items)) - 1
    if helpers < 1 or _thread.busy:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))  # `next` on it is atomic
    device, cancel, inherited = current_device(), Cancel(), _thread.cancels

    def work() -> None:
        _thread.busy = True
        try:
            for index in waiting:
                results[index] = function(items[index])
        finally:
            _thread.busy = False

    def help_out() -> None:
        with computing(device), cancel.watching(inherited):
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
