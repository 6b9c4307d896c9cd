"""The `gpjax-fit` command. This module runs a command and turns whatever ends it into an exit status."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from gpjax_fit.cli import console
from gpjax_fit.cli.arguments import parse
from gpjax_fit.cli.cache import enable_compilation_cache

# What a shell reports for a program ended by SIGINT and by SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    console.tolerate_any_encoding()
    try:
        args = parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        enable_compilation_cache()
        with warnings.catch_warnings():
            console.route_warnings()
            # Imported only now, and JAX later still, so that help and mistakes come back at once.
            import_module(f"gpjax_fit.cli.commands.{args.command}").run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        console.tell("Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has all it wants. Python would otherwise complain as it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, OSError, MemoryError) as error:
        console.fail(error)
        return 1
    return 0
