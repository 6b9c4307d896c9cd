"""The memory budget: what a call may use, how many lanes or points that holds, and what to do if it does not.

Sizes of work are counts of float64 numbers. Call these functions inside `runtime.computing`.
"""

import math
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from gpjax_fit.execution.devices import current_device, steady
from gpjax_fit.execution.limits import Limit, chosen_limit, device_limit
from gpjax_fit.execution.padding import power_of_two
from gpjax_fit.wording import words

T = TypeVar("T")

SHARE = 0.5  # the share of memory to plan for; the rest is for the user's arrays and solvers' workspace
UNKNOWN_BYTES = 2e9  # the budget where a device or a system does not say what it has


def _less_work() -> str:
    return f"Fit with {words().option('neighbors', 'auto')} or on a space-filling subset of the runs"


# cuSOLVER reports an internal error when a full card has no room for its handle.
_NO_ROOM = re.compile(
    "resource.exhausted|out.of.memory|bad_alloc|alloc(ation)?.failed|cusolver.internal.error", re.IGNORECASE
)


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
    return isinstance(error, MemoryError) or _NO_ROOM.search(str(error)) is not None


def out_of_memory(device: Any) -> MemoryError:
    return MemoryError(
        f"The memory of {device} ran out, even with the work in its smallest pieces. {_less_work()}, ask for "
        f"fewer points at a time, free what else holds the memory, or {device_limit(device).remedy}."
    )


Ceilings = dict[Hashable, int]  # for a device and a kind of work, the largest size that has not failed


class _Remembered(threading.local):
    ceilings: Ceilings | None = None


_remembered = _Remembered()


def ceilings() -> Ceilings:
    """Return this thread's record of sizes that ran out of memory, to share with its worker threads."""
    return {} if _remembered.ceilings is None else _remembered.ceilings


@contextmanager
def remembering(shared: Ceilings | None = None) -> Iterator[None]:
    """Until the outermost of these ends, `halving` does not try again a size that ran out of memory.

    A card can wait 10 s before an allocation fails. The user's next call starts afresh, since memory may
    have been freed by then.
    """
    before, _remembered.ceilings = _remembered.ceilings, ceilings() if shared is None else shared
    try:
        yield
    finally:
        _remembered.ceilings = before


def halving(call: Callable[[int], T], size: int) -> T:
    """`call(size)`, and again with half the size for as long as memory runs out.

    Calls of one function count as one kind of work, which starts below any size that has failed.
    """
    function = call.func if isinstance(call, partial) else call
    known, work = ceilings(), (current_device(), getattr(function, "__code__", function))
    while True:
        size = min(size, known.get(work, size))
        try:
            return call(size)
        except (MemoryError, RuntimeError, ValueError) as error:
            if size <= 1 or not is_out_of_memory(error):
                raise
        known[work] = min(size // 2, known.get(work, size))
