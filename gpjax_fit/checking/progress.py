"""Progress lines on standard error for a slow exact fit: how far it has got, and what would be quicker."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from gpjax_fit.data.options import Options
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.protocol import kind_named
from gpjax_fit.execution import jobs
from gpjax_fit.search.requests import Descents, Request, Screen
from gpjax_fit.wording import words

SHOWN_FROM = 250  # runs: a smaller fit is only ever slow while it compiles
QUICK_RUNS = 1000  # beyond this many, an approximation is worth a hint
# Seconds before the first line and between lines: for someone who is watching, and for a log.
WATCHED, LOGGED = (4.0, 1.0), (10.0, 60.0)


def is_watched() -> bool:
    """Return whether standard error goes to a terminal or a notebook. Importing ipykernel is not enough."""
    in_notebook = any(kind.__module__.startswith("ipykernel.") for kind in type(sys.stderr).__mro__)
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def quicker(options: Options, n: int) -> str | None:
    """Return a hint to use neighbours if an exact fit of n runs is slow and they would help, or else None."""
    if n <= QUICK_RUNS or options.may_approximate or options.backend != "jax":
        return None
    option = words().option("neighbors", "auto")
    return f"An exact fit of {n:,} runs is slow. With {option} it would take seconds."


class _Stages:
    """An observer of the search's requests, which keeps a description of the current stage."""

    def __init__(self) -> None:
        self.descents, self.now = 0, "working"

    def __call__(self, request: Request) -> None:
        if isinstance(request, Screen):
            self.now = f"screening {len(request.candidates):,} candidates"
        elif isinstance(request, Descents):
            first, self.descents = self.descents + 1, self.descents + len(request.rows)
            self.now = (
                f"descent {first}" if first == self.descents else f"descents {first} to {self.descents}"
            )


def _report(n: int, hint: str | None, stages: _Stages, done: threading.Event) -> None:
    watched, begun, line = is_watched(), time.monotonic(), ""
    wait, every = WATCHED if watched else LOGGED
    with suppress(OSError, ValueError):  # a closed stream must not disturb the fit
        while not done.wait(wait):
            if hint and not line:
                print(hint, file=sys.stderr)
            minutes, seconds = divmod(int(time.monotonic() - begun), 60)
            line = f"Fitting {n:,} runs exactly: {minutes}:{seconds:02d}, {stages.now}".ljust(
                len(line) * watched
            )
            print("\r" * watched + line, end="" if watched else "\n", file=sys.stderr, flush=True)
            wait = every
        if watched and line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def shown(request: FitRequest) -> Iterator[None]:
    """Show the progress of this fit within the block.

    If standard error is a log, progress is shown only for fits that could be much quicker.
    """
    n, recipe = len(request.runs.y), request.resolved().recipe
    hint, exact = quicker(recipe.options, n), kind_named(recipe.method).dense
    if n < SHOWN_FROM or sys.stderr is None or not exact or not (hint or is_watched()):
        yield
        return
    stages, done = _Stages(), threading.Event()
    reporter = threading.Thread(target=_report, args=(n, hint, stages, done), daemon=True)
    with suppress(RuntimeError):  # no thread can be started
        reporter.start()
    try:
        with jobs.observed(stages):
            yield
    finally:
        done.set()
        if reporter.is_alive():
            reporter.join()
