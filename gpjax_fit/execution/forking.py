"""Refusing to compute in a forked copy of a process that had started JAX, where a call would never return.

A fork copies JAX's state but not its threads. JAX has no public way to ask which process started it.
"""

import os
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import numpy as np

import gpjax_fit

PATIENCE = 10.0  # seconds to wait for a trial call that normally takes 0.05
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC, among the flags in /proc/self/stat

_first_process = cache(os.getpid)


def require_own_jax() -> None:
    """Raise a RuntimeError if JAX was started by a process that this one was forked from."""
    if _first_process() != os.getpid() or not _jax_answers().is_set():
        raise RuntimeError(
            "This process was forked from one that already ran JAX, where it would hang. Start workers with "
            'multiprocessing.get_context("spawn"), or use fit_many, which already uses every core.'
        )


def _is_fork() -> bool:
    with suppress(OSError, ValueError, IndexError):
        if int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]) & _FORKED_WITHOUT_EXEC:
            return True
    return os.getpid() != gpjax_fit._IMPORTED_BY


def _starts_jax() -> bool:
    """Start JAX, and say whether that made threads. If it did, no other process had started it."""
    with suppress(OSError):
        before = len(os.listdir("/proc/self/task"))
        jax.local_devices()
        return len(os.listdir("/proc/self/task")) > before
    return False


@cache
def _jax_answers() -> threading.Event:
    """Return an event that is set if JAX works here. In a fork, a thread that may hang tests that."""
    answered = threading.Event()

    def trial() -> None:
        # A product of this size is handed to XLA's threads, and not computed by the caller.
        with suppress(Exception):  # the real call will report it
            jax.jit(lambda A: A @ A)(np.ones((512, 512), np.float32)).block_until_ready()
        answered.set()

    if not _is_fork() or _starts_jax():
        answered.set()
    else:
        threading.Thread(target=trial, name="gpjax-fit-trial", daemon=True).start()
        answered.wait(PATIENCE)
    return answered
