"""Standard error, where progress, warnings and errors go."""

import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def note(message: str) -> None:
    tell(f"note: {message}")


def shares_screen() -> bool:
    """Whether standard output and standard error go to one place, such as a terminal or a log."""
    with suppress(OSError, ValueError, AttributeError):
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    return False


_collectors: list[list[str]] = []
_held: list[list[str]] = []


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Yield a list that gains each warning given within the block."""
    _collectors.append([])
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


@contextmanager
def holding_warnings() -> Iterator[None]:
    """Hold warnings until the block ends, if both streams share a screen, so that none is shown twice."""
    if not shares_screen():
        yield
        return
    _held.append([])
    try:
        yield
    finally:
        release_warnings()
        _held.pop()


def release_warnings(unless_in: str = "") -> None:
    """Show the warnings that were held back, except those that the text `unless_in` contains."""
    given = " ".join(unless_in.split())
    for held in _held:
        for message in dict.fromkeys(held):
            if " ".join(message.split()) not in given:
                tell(f"warning: {message}")
        held.clear()


def warn(message: str) -> None:
    for collected in (*_collectors, *_held[-1:]):
        collected.append(message)
    if not _held:
        tell(f"warning: {message}")


def fail(error: Exception) -> None:
    if isinstance(error, MemoryError):
        message = f"Out of memory: use fewer runs, targets or points at a time. {error}".strip()
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}. Check the path and its permissions."
    else:
        message = str(error)
    tell(f"error: {message}")


def route_warnings() -> None:
    """Show each warning as one line, without Python's source location. Use within `catch_warnings`."""
    warnings.simplefilter("default", UserWarning)
    # A cache that is full, damaged or read-only costs only time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    warnings.showwarning = lambda message, *_, **__: warn(str(message))


def tolerate_any_encoding() -> None:
    """Escape what the terminal cannot show, such as a Greek name, so that printing never fails."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
