"""The memory budget: what a call may use, how many lanes or points that holds, and what to do if it does not.

Sizes of work are counts of float64 numbers. Call these functions inside `runtime.computing`.
"""

import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from gpjax_fit.execution.devices import current_device, steady
from gpjax_fit.execution.limits import Limit, chosen_limit, device_limit
from gpjax_fit.execution.padding import power_of_two
from gpjax_fit.wording import words

T = TypeVar("T")

SHARE = 0.5  # of the device's memory; the rest is for the user's arrays, results and solvers' workspace
UNKNOWN_BYTES = 2e9  # the budget where a device or a system does not say what it has


def _less_work() -> str:
    return f"Fit with {words().option('neighbors', 'auto')} or on a space-filling subset of the runs"


@steady
def _limits(device: Any) -> tuple[Limit, Limit | None]:
    return device_limit(device), chosen_limit()


def budget() -> float:
    """The bytes that calls in flight may hold between them."""
    (there, *_), chosen = _limits(current_device())
    if chosen:
        return min(chosen.bytes, there)
    return SHARE * there if math.isfinite(there) else UNKNOWN_BYTES


def how_many(each: float, wanted: int, shared: float = 0) -> int:
    """How many items one call takes, if it holds `each` numbers for an item and `shared` besides.

    It is a power of two, so that few sizes are compiled, and under twice `wanted`. One always may run.
    """
    room = max(1, int((budget() / 8 - shared) / each))
    return min(power_of_two(wanted), power_of_two(room + 1) // 2)


def _tightest(device: Any) -> Limit:
    return min(filter(None, _limits(device)[::-1]), key=lambda limit: limit.bytes)


def in_words(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def require(numbers: float, work: str, less: str = "") -> None:
    """Refuse `work` that cannot fit, since under some limits the system would kill the process instead."""
    limit = _tightest(current_device())
    if 8 * numbers > limit.bytes:
        raise MemoryError(
            f"{work} needs at least {in_words(8 * numbers)} of memory, and there is {in_words(limit.bytes)} "
            f"({limit.source}). {less or _less_work()}, or {limit.remedy}."
        )


def is_out_of_memory(error: BaseException) -> bool:
    said = re.search("resource.exhausted|out.of.memory|bad_alloc|alloc_failed", str(error), re.IGNORECASE)
    return isinstance(error, MemoryError) or said is not None


def out_of_memory(device: Any) -> MemoryError:
    return MemoryError(
        f"The memory of {device} ran out, even with the work in its smallest pieces. {_less_work()}, ask for "
        f"fewer points at a time, free what else holds the memory, or {device_limit(device).remedy}."
    )


def halving(call: Callable[[int], T], size: int) -> T:
    """`call(size)`, and again with half the size for as long as memory runs out."""
    while True:
        try:
            return call(size)
        except (MemoryError, RuntimeError, ValueError) as error:
            if size <= 1 or not is_out_of_memory(error):
                raise
        size //= 2
