"""What runs in an executor's worker: starting JAX on the device that it was given, and reporting it.

A worker counts as meant for a card if its JAX_PLATFORMS begins with one. If that is unset, a card in
CUDA_VISIBLE_DEVICES or ROCR_VISIBLE_DEVICES counts too, and so does Dask's resource GPU.
"""

import os
import re
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import jax

from gpjax_fit.execution.runtime import computing, current_device, is_wide


class WorkerReport(NamedTuple):
    name: str
    wide: bool  # it uses the accelerator's mapping
    unused_card: str | None  # for a worker on the CPU, the setting which shows that it was meant for a GPU


def this_process() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


def _dask_worker() -> Any:
    """Return the Dask worker that this process was started for, or None."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


def _start_jax() -> None:
    """Start JAX on the platforms that the environment names now.

    JAX reads JAX_PLATFORMS as it is imported. A Dask worker imports the user's script, and perhaps JAX
    with it, before Dask applies the worker's `env`. Once JAX has started, the setting has no effect.
    """
    wanted, imported = os.environ.get("JAX_PLATFORMS"), jax.config.values["jax_platforms"]
    if wanted is not None and wanted != (imported or ""):
        jax.config.update("jax_platforms", wanted)
        try:
            jax.local_devices()
        except (RuntimeError, AssertionError):  # there is no such device, which the report will show
            jax.config.update("jax_platforms", imported)


def _sign_of_a_card(worker: Any) -> str | None:
    """Return the setting that gave this process a GPU, unless JAX_PLATFORMS chooses the CPU."""
    if platforms := os.environ.get("JAX_PLATFORMS"):
        return f"JAX_PLATFORMS={platforms}" if re.match("cuda|rocm|gpu", platforms) else None
    for name in ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES"):
        if os.environ.get(name, "") not in ("", "-1", "NoDevFiles"):  # the last is Slurm's word for none
            return f"{name}={os.environ[name]}"
    return "Dask's resource GPU" if worker and worker.state.total_resources.get("GPU") else None


def report(caller: str, dask_worker: Any = None) -> WorkerReport:
    """Report the device of the worker that this runs in. `Client.run` passes `dask_worker` by name."""
    worker = dask_worker or _dask_worker()
    if worker and this_process() != caller:  # in the caller's own process, JAX's settings are the user's
        _start_jax()
    with computing():
        on_cpu, wide = current_device().platform == "cpu", is_wide()
    name = f"{worker.name} ({worker.address})" if worker else this_process()
    return WorkerReport(name, wide, _sign_of_a_card(worker) if on_cpu else None)


def reporting(caller: str, call: Callable[[], Any]) -> tuple[WorkerReport, Any]:
    """Return the worker's report and the call's result.

    Workers may join at any time, so each call reports.
    """
    return report(caller), call()
