"""Keeping an accelerator's calls short, by what the device is measured to do.

Cards differ a hundredfold in float64, so a guess at their speed serves only until a call has been timed.
"""

import time
from collections.abc import Hashable
from typing import Any

from gpjax_fit.execution.devices import current_device

CARD_CORES = 400  # how many CPU cores a GPU is assumed to be worth: generous, so that memory limits first
FIRST_STEPS = 16  # the most in a call, until one has been timed
# Only a step longer than this share of a call measures the device's speed. A shorter one may be all latency.
TELLING = 0.25

_speeds: dict[Any, float] = {}
_paces: dict[Hashable, "Pace"] = {}


def speed() -> float:
    """Return how many CPU cores this thread's device is worth."""
    device = current_device()
    return _speeds.get(device, 1 if device.platform == "cpu" else CARD_CORES)


class Pace:
    """How many steps of one program fill a call of `call_seconds`. A step takes a core `core_seconds`."""

    def __init__(self, core_seconds: float, call_seconds: float) -> None:
        self._core_seconds, self._call_seconds = core_seconds, call_seconds
        self._last: float | None = None  # the seconds for each step of the last call
        self.steps = max(1, min(int(call_seconds / core_seconds), FIRST_STEPS))

    def took(self, steps: int, since: float) -> None:
        """Learn from a call that began at `since`. The first sets no pace, as it includes compiling."""
        each = max(time.perf_counter() - since, 1e-4) / steps
        if self._last is not None:
            self.steps = max(1, int(self._call_seconds / each))
            # One call can be slow for other reasons, so the device is judged by the faster of two, and is
            # never taken to be slower than a core.
            if (faster := min(each, self._last)) > TELLING * self._call_seconds:
                _speeds[current_device()] = max(self._core_seconds / faster, 1.0)
        self._last = each


def pace(program: Hashable, core_seconds: float, call_seconds: float) -> Pace:
    """Return the pace on this device of the compiled program that `program` identifies."""
    return _paces.setdefault((current_device(), program, call_seconds), Pace(core_seconds, call_seconds))
