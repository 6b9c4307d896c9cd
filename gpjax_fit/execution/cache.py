"""Replacing a torn entry in JAX's persistent compilation cache.

JAX writes an entry in place and never overwrites one. What a killed process leaves half written would
be warned of, and compiled afresh, in every later process.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax


def replace_torn_entries(is_ours: Callable[[], bool]) -> None:
    """While `is_ours()`, an entry that cannot be read is removed, and JAX then writes it again.

    Nothing public names the entry that failed, hence the wrapping. The user's own programs pass through it
    untouched, and if JAX moves the function, its own warning is all that happens.
    """
    with suppress(ImportError, AttributeError):
        from jax._src import compilation_cache

        read = compilation_cache.get_executable_and_time

        def read_or_remove(key: str, *args: Any, **options: Any) -> Any:
            try:
                return read(key, *args, **options)
            except Exception:
                if not is_ours():
                    raise
                with suppress(OSError):  # a read-only cache costs only time
                    Path(jax.config.values["jax_compilation_cache_dir"], f"{key}-cache").unlink()
                return None, None

        compilation_cache.get_executable_and_time = read_or_remove  # type: ignore[assignment]
