"""Deciding whether a GPU's eigensolver is fast enough on a batch of matrices.

Up to 32 rows, jaxlib solves a batch of matrices in one launch. Above that it needs cuSOLVER 11.7.1 to do so,
and otherwise takes them one at a time, which can be a thousand times slower (jax issue 31368).

With an earlier or unknown version, the first fit of each size times that solver against the nugget's
brackets, and the quicker is used from then on.
"""

import math
import sys
import time
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from gpjax_fit.execution.runtime import current_device, program
from gpjax_fit.model import linalg, nugget

ALWAYS_BATCHED = 32  # rows
BATCHING_CUSOLVER = (11, 7, 1)
TRIAL_MATRICES = 16

_eigh_won: dict[tuple[Any, int], bool] = {}


def cusolver_version() -> tuple[int, int, int] | None:
    """Return the version of cuSOLVER that JAX's CUDA plugin has loaded, or None."""
    for plugin in ("jax_cuda13_plugin", "jax_cuda12_plugin", "jaxlib.cuda"):
        try:
            number = sys.modules[f"{plugin}._versions"].cusolver_get_version()
        except (KeyError, AttributeError, RuntimeError):
            continue
        return number // 1000, number // 100 % 10, number % 100
    return None


def may_be_slow(device: Any) -> bool:
    """Whether this is a card whose eigensolver is not known to take large matrices in batches."""
    return device.platform != "cpu" and (cusolver_version() or (0,)) < BATCHING_CUSOLVER


@program(0)
def _factorise(by_eigh: bool, matrices: Array, cap: Array) -> Array:
    """Each matrix's nugget and Cholesky factor: side by side with `eigh`, or in turn with the brackets."""

    def one(R: Array) -> Array:
        return linalg.cholesky(R, (nugget.by_eigh if by_eigh else nugget.by_brackets)(R, cap).delta)[-1, -1]

    return jax.vmap(one)(matrices) if by_eigh else lax.map(one, matrices)


def _seconds(by_eigh: bool, matrices: Array) -> float:
    """The quicker of two calls. The first also compiles."""
    times = []
    for _ in range(2):
        begun = time.perf_counter()
        _factorise(by_eigh, matrices, math.exp(20))
        times.append(time.perf_counter() - begun)
    return min(times)


def suits_lanes(n: int, lanes: int) -> bool:
    """Return whether a vmapped `eigh` beats `nugget.by_brackets` for n runs, timing both if in doubt."""
    device = current_device()
    if n <= ALWAYS_BATCHED or not may_be_slow(device):
        return True
    if (device, n) not in _eigh_won:
        # Gaussian correlations of points on a line, from independent runs to those that need a nugget.
        gaps = np.subtract.outer(np.arange(n), np.arange(n)) ** 2
        theta = np.geomspace(4, 0.004, min(lanes, TRIAL_MATRICES))
        matrices = jax.device_put(np.exp(-theta[:, None, None] * gaps))
        _eigh_won[device, n] = _seconds(True, matrices) <= _seconds(False, matrices)
    return _eigh_won[device, n]
