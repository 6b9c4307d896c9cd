"""JAX's persistent compilation cache, which spares later commands the compiling."""

import os
import sys
from pathlib import Path


def enable_compilation_cache() -> None:
    """Set the variables that JAX reads as it loads. The user's own settings win."""
    if "jax" in sys.modules:
        return  # called from a program that has configured JAX for itself
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = _user_cache() / "gpjax-fit"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # private, since it holds code that is run
        except (OSError, RuntimeError):
            return  # no home, or a read-only one: every command compiles afresh
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    # By default JAX keeps only programs that took over a second to compile, and ours take less.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _user_cache() -> Path:
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
