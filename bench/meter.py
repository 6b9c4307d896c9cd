"""What the accelerator's mapping asks of the host and of the device, counted at each call of a program.

It knows nothing of the package but the name of its descent, so it can measure an earlier release too.
"""

import os
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

_totals: Counter[str] = Counter()


def _bytes(tree: Any, kind: type[Any]) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, kind))


def _count_lanes(args: tuple[Any, ...], out: Any) -> None:
    from gpjax_fit.search import descent

    _, lanes, _, rows, count, *_ = args
    column = descent.STATE.index("evaluations") if hasattr(descent, "STATE") else 2
    _totals["paid"] += lanes * int(out[1])
    _totals["used"] += int(np.asarray(out[0])[:count, column].sum() - np.asarray(rows)[:count, column].sum())


def start(package: Path | None = None) -> None:
    """Call first, in a process of its own. `package` is the folder of another version's source."""

    def counted(function: Any, run: Any, *args: Any) -> Any:
        descends, begun = getattr(function, "__name__", "") == "descend_lanes", time.process_time()
        out = jax.block_until_ready(run(*args))
        kept = args[3].nbytes if descends and isinstance(args[3], jax.Array) else 0
        _totals.update(calls=1, bytes=_bytes(args, np.ndarray) + _bytes(out, jax.Array) - kept)
        if descends:
            _count_lanes(args, out)
        _totals["device"] += time.process_time() - begun
        return out

    def jit(function: Any, real: Any = jax.jit, **options: Any) -> Any:
        jitted = real(function, **options)
        return partial(counted, function, jitted) if "compiler_options" in options else jitted

    def device_put(tree: Any, *args: Any, real: Any = jax.device_put) -> Any:
        _totals["bytes"] += _bytes(tree, np.ndarray) + tree[1].nbytes  # a queue's rows come back once
        return real(tree, *args)

    if hasattr(os, "sched_setaffinity"):  # calls on several threads would each count the others' time
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    jax.device_put, os.environ["GPJAX_FIT_MAPPING"] = device_put, "wide"
    if package is not None:
        for name in [name for name in sys.modules if name.partition(".")[0] == "gpjax_fit"]:
            del sys.modules[name]
        sys.path.insert(0, str(package))
    from gpjax_fit.execution import runtime

    if hasattr(runtime, "Program"):
        run = runtime.Program._run
        runtime.Program._run = lambda one, *args: counted(one.function, partial(run, one), *args)
    else:  # release 1 calls `jax.jit` itself, and has no variable for the mapping
        jax.jit, runtime.on_cpu = jit, lambda: False


def measured(call: Any, outputs: int) -> tuple[Any, dict[str, float]]:
    """The call's result and its figures. The host's time is the process's CPU time outside the programs."""
    _totals.clear()
    begun = time.process_time()
    result = call()
    host = time.process_time() - begun - _totals["device"]
    return result, {
        "host": 1e3 * host / outputs,
        "calls": _totals["calls"],
        "bytes": _totals["bytes"] / outputs,
        "idle": 1 - _totals["used"] / _totals["paid"] if _totals["paid"] else np.nan,
        "device": 1e3 * _totals["device"] / outputs,
    }
