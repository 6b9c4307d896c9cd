"""Choosing the device that does the work, and whether batches are vmapped on it or looped."""

import os
import threading
import warnings
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")

MAPPING = "GPJAX_FIT_MAPPING"

if hasattr(jax, "enable_x64"):
    enable_x64 = jax.enable_x64
else:  # before jax 0.8
    from jax.experimental import enable_x64  # type: ignore[attr-defined,no-redef]


class _Steady(threading.local):
    found: dict[Any, Any] | None = None  # `runtime.computing` sets it, and clears it


answers = _Steady()


def steady(function: Callable[..., T]) -> Callable[..., T]:
    """Cache a function's results for one `runtime.computing` block, since asking the system is slow."""

    @wraps(function)
    def remembered(*args: Any) -> T:
        if (found := answers.found) is None:
            return function(*args)
        if (answer := found.get(key := (function, *args))) is None:
            answer = found[key] = function(*args)
        return answer

    return remembered


def float64_is_on() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


@cache
def has_float64(device: Any) -> bool:
    platform = device.platform.lower()
    if platform in ("cpu", "gpu", "cuda", "rocm"):
        return True
    if platform in ("tpu", "metal"):  # a TPU accepts float64, but imitates it with fewer digits
        return False
    try:
        with enable_x64(True), jax.core.eval_context():
            return float(jax.device_put(np.float64(1), device) + 2.0**-52) > 1
    except (RuntimeError, TypeError, ValueError):
        return False


def default_device() -> Any:
    """Return the device that JAX would use in this thread."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def usable(device: Any) -> Any:
    """`device`, or the CPU in place of one without float64."""
    if has_float64(device):
        return device
    lack = f"The device {device} ({device.platform}) has no float64, which gpjax-fit needs"
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise ValueError(f"{lack}, and JAX may not use the CPU. Add cpu to JAX_PLATFORMS.") from None
    warnings.warn(f"{lack}, so the CPU is used. Set JAX_PLATFORMS=cpu to choose that yourself.", stacklevel=1)
    return cpu


@steady
def current_device() -> Any:
    return usable(default_device())


@steady
def is_wide() -> bool:
    """Whether a batch is mapped by vmap, as on an accelerator, or by loops on each core."""
    chosen = os.environ.get(MAPPING, "").strip().lower()
    if chosen not in ("", "cpu", "wide"):
        raise ValueError(f"{MAPPING} is {os.environ[MAPPING]!r}. Set it to wide or cpu, or unset it.")
    return chosen == "wide" if chosen else current_device().platform != "cpu"
