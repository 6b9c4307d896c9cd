"""Getting the executable of a function for given shapes: from the cache on disk, or else by compiling it."""

import pickle
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from gpjax_fit.execution import cache as disk
from gpjax_fit.execution.cache_key import program_key
from gpjax_fit.execution.devices import current_device, is_wide
from gpjax_fit.execution.rehearsal import rehearsed

LOAD_EVENT = "/gpjax_fit/program_load_duration"  # reported to `jax.monitoring`, as JAX reports compiling

# None of these changes a result beyond rounding, so one that this XLA does not know is left out.
CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": ",".join(
        [
            "cpu-parallel-task-assigner",  # a call is one thread's work: sharing it out adds waiting
            "while-loop-invariant-code-motion",  # it would store an n × n array for each input
            "tree_reduction_rewriter",  # it doubles the kernels to compile for each short sum
        ]
    ),
    "xla_backend_optimization_level": 2,  # as fast to run as the default, 3, and a fifth quicker to compile
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,  # the default leaves half of an AVX-512 register idle
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_use_fusion_emitters": False,  # the older ones compile twice as fast; jax 0.12 lacks them
}


@cache
def _accepted_cpu_options() -> dict[str, Any]:
    options, trivial = dict(CPU_OPTIONS), jax.jit(lambda: None).lower()
    while options:
        try:
            trivial.compile(options)
            break
        except jax.errors.JaxRuntimeError as error:
            for name in [name for name in options if name in str(error)] or list(options):
                del options[name]
    return options


def jitted(function: Callable[..., Any], static: tuple[int, ...]) -> Any:
    """`jax.jit` of the function, for this thread's device and mapping."""
    cpu = current_device().platform == "cpu"
    return jax.jit(
        rehearsed(function, static) if cpu and is_wide() else function,
        static_argnums=static,
        compiler_options=_accepted_cpu_options() if cpu else None,
    )


def _traced_arguments(static: tuple[int, ...], args: tuple[Any, ...]) -> tuple[list[Any], Any]:
    """The leaves and the tree of the arguments that are not static, as JAX lays out a call."""
    return jax.tree.flatten((tuple(arg for k, arg in enumerate(args) if k not in static), {}))


def key_of(function: Callable[..., Any], static: tuple[int, ...], args: tuple[Any, ...]) -> str | None:
    """The key of this call's executable on disk, or None if it cannot be kept there."""
    leaves, in_tree = _traced_arguments(static, args)
    signature = [(k, args[k]) for k in static], in_tree, [jax.typeof(leaf) for leaf in leaves]
    return program_key(current_device(), function, signature, is_wide(), list(CPU_OPTIONS.items()))


def executable(function: Callable[..., Any], static: tuple[int, ...], args: tuple[Any, ...]) -> Any:
    """The function compiled for arguments like `args`. It takes those that are not static."""
    folder = disk.folder()
    with jax.disable_jit(False):
        key = folder and key_of(function, static, args)
        if folder and key and (stored := disk.read(folder, key)):
            with suppress(Exception):  # whatever stops it from loading, compiling replaces the entry
                return _load(stored, _traced_arguments(static, args)[1], current_device())
        compiled, is_new = _compile(jitted(function, static).lower(*args))
    if folder and key and is_new:
        with suppress(Exception):  # some backends cannot serialise
            disk.write(folder, key, _serialise(compiled))
    return compiled


class _Heard(threading.local):
    events: list[str] | None = None  # what JAX reports while this thread compiles one of our programs


_heard = _Heard()


def _hear(event: str, *_: Any, **__: Any) -> None:
    if _heard.events is not None:
        _heard.events.append(event.rpartition("/")[2])


jax.monitoring.register_event_listener(_hear)
jax.monitoring.register_event_duration_secs_listener(_hear)


def _compile(lowered: Any) -> tuple[Any, bool]:
    """The executable, and whether XLA made it just now.

    One that came from JAX's own cache must not be stored. On a CPU it serialises without its machine code,
    and fails only once it is run.
    """
    events = _heard.events = []
    try:
        return lowered.compile(), "backend_compile_duration" in events and "cache_hits" not in events
    finally:
        _heard.events = None


def _serialise(compiled: Any) -> bytes:
    payload, _, out_tree = serialize_executable.serialize(compiled)
    # On many Intel processors XLA records LLVM's tuning hints prefer-no-gather and prefer-no-scatter as
    # features that the code needs, and logs an error for each at every load (jax issue 38445).
    return pickle.dumps((payload.replace(b"+prefer-no-", b"-prefer-no-"), out_tree))


def _load(stored: bytes, in_tree: Any, device: Any) -> Any:
    begun = time.perf_counter()
    payload, out_tree = pickle.loads(stored)
    _initialise_lapack()
    loaded = serialize_executable.deserialize_and_load(payload, in_tree, out_tree, device.client, [device])
    jax.monitoring.record_event_duration_secs(LOAD_EVENT, time.perf_counter() - begun)
    return loaded


@cache
def _initialise_lapack() -> None:
    """Make jaxlib load LAPACK, which it does only on lowering. A loaded program crashes without it."""
    try:
        from jaxlib.lapack import prepare_lapack_call

        prepare_lapack_call("potrf", np.float64)
    except (ImportError, TypeError):  # this public way takes some 25 ms longer
        jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2)).lower(lowering_platforms=("cpu",))
