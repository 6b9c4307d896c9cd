"""The `gpjax-fit` command. This module runs a command and turns whatever ends it into an exit status.

`arguments` declares every flag without importing JAX, so that --help is quick. Each command is one module of
`commands`: it reads a table, decides which columns are inputs and targets, and calls the library.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from gpjax_fit.cli import console, interrupts
from gpjax_fit.cli.wording import CommandLineWording
from gpjax_fit.wording import using

_PIPE_CLOSED = 141  # what a shell reports for a program ended by SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Without `argv`, it also takes over Ctrl-C."""
    try:
        if argv is None:
            interrupts.stop_at_once()
        return _run(argv)
    except KeyboardInterrupt:
        console.tell("Interrupted.")
        return interrupts.STATUS
    except BrokenPipeError:
        # The pipe's reader has closed it. Redirect stdout, or Python reports an error when it flushes at
        # exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, OSError, MemoryError) as error:
        console.fail(error)
        return 1


def _run(argv: Sequence[str] | None) -> int:
    # Imported only now, and JAX later still, so that Ctrl-C, help and mistakes are answered at once.
    from gpjax_fit.cli.arguments import parse

    console.tolerate_any_encoding()
    try:
        args = parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with warnings.catch_warnings(), using(CommandLineWording(args.command)):
        console.route_warnings()
        status = import_module(f"gpjax_fit.cli.commands.{args.command}").run(args)
    sys.stdout.flush()
    return status or 0
