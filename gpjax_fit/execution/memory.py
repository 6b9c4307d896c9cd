"""How much memory evaluations take, and how many of them fit."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from gpjax_fit.model.deviance import Problem

WORKING_BYTES = 2**31  # that evaluations in flight may hold between them; one may always run
FEWEST_MATRICES, MOST_MATRICES = 3, 8  # n × n arrays alive in one evaluation


def _matrix_bytes(problem: Problem) -> int:
    return 8 * len(problem.mask) ** 2


def most_in_flight(problem: Problem) -> int:
    return max(1, WORKING_BYTES // (MOST_MATRICES * _matrix_bytes(problem)))


@cache
def host_bytes() -> float:
    """The machine's memory, or a container's share of it. Infinity if the system does not say."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


def require_room(problem: Problem) -> None:
    """Refuse a problem that cannot fit on this host, where the system would kill the process instead."""
    needed = FEWEST_MATRICES * _matrix_bytes(problem)
    if needed > host_bytes():
        raise MemoryError(
            f"A fit of {int(problem.mask.sum()):,} runs needs at least {needed / 1e9:.3g} GB of memory, and "
            f"there is {host_bytes() / 1e9:.3g} GB. Fit a space-filling subset of the runs, or use a larger "
            "machine."
        )
