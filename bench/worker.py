"""A child process with its own thread setting, whose calls have a time limit."""

import multiprocessing
import os
import resource
import sys
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self
from unittest.mock import patch

from bench.peers import THREAD_SETTINGS


class Failure(Exception):
    """A call raised, or ended its process."""


class TooSlow(Failure):
    """A call passed its time limit."""


class Worker:
    """Runs module-level functions in one process, which is replaced if it dies or is stopped."""

    def __init__(self, threads: str = "default") -> None:
        self._threads = threads
        self._process: Any = None

    @property
    def running(self) -> bool:
        return self._process is not None

    def start(self) -> None:
        """Start the process, if need be. This edits the environment, so keep it to one thread."""
        if self.running:
            return
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with patch.dict(os.environ, environment(self._threads), clear=True):
            self._process.start()
        theirs.close()

    def call(self, function: Callable[..., Any], *arguments: Any, limit: float | None = None) -> Any:
        """The result of `function(*arguments)` within `limit` seconds, or else a Failure."""
        self.start()
        try:
            self._pipe.send((function, arguments))
            if not self._pipe.poll(limit):
                self.close()
                raise TooSlow(f"over {limit:.3g} s")
            error, result = self._pipe.recv()
        except (EOFError, OSError) as lost:
            self.close()
            raise Failure("its process died") from lost
        if error:
            raise Failure(error)
        return result

    def close(self) -> None:
        if self.running:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def environment(threads: str) -> dict[str, str]:
    """The caller's environment, with this thread setting in place of its own."""
    names = set().union(*THREAD_SETTINGS.values())
    kept = {name: value for name, value in os.environ.items() if name not in names}
    # Several processes share a GPU, so none may claim most of its memory at the start.
    return kept | THREAD_SETTINGS[threads] | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _serve(pipe: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the tables own standard output
    warnings.simplefilter("ignore")
    while True:
        try:
            function, arguments = pipe.recv()
        except (EOFError, KeyboardInterrupt):
            return
        try:
            pipe.send((None, function(*arguments)))
        except KeyboardInterrupt:
            return
        except BaseException as error:  # a panic in a Rust library is not an Exception
            pipe.send((f"{type(error).__name__}: {error}".splitlines()[0][:200], None))
