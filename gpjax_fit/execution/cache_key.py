"""The key of a compiled program: a digest of everything that it depends on, found without tracing it.

A wrong hit would give wrong numbers silently, and a miss costs only time. So whatever cannot be described
exactly has no key, and is compiled in each process.

The key covers the package's source and constants, the versions of Python and of the numerical libraries,
JAX's settings and XLA_FLAGS. It also covers the device and the processor, since unlike machines may share a
home.
"""

import dataclasses
import enum
import hashlib
import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy

import gpjax_fit

PACKAGE = Path(gpjax_fit.__file__).parent

# Every setting of JAX counts, except those that say where things go or what is reported. They are listed
# once, since a module of JAX that is imported later may define more.
_WITHOUT_EFFECT = re.compile(r"cache|_log_|logging|traceback|jax_platform|jax_default_device$")
_SETTINGS = sorted(name for name in jax.config.values if not _WITHOUT_EFFECT.search(name))


class _NoKey(Exception):
    """The program depends on something that another process could not recognise."""


def program_key(device: Any, *parts: Any) -> str | None:
    """The key of the program for `device` that `parts` define, under this thread's settings of JAX."""
    try:
        functions = [part for part in jax.tree.leaves(parts) if isinstance(part, FunctionType)]
        described = _source(), _environment(device), _describe(parts), _globals(functions)
    except (_NoKey, OSError):
        return None
    return hashlib.sha256(repr(described).encode()).hexdigest()


def _name(thing: Any) -> str:
    """The full name of a function or class of this package. The digest of the source covers what it does."""
    name = f"{thing.__module__}.{thing.__qualname__}"
    if not name.startswith("gpjax_fit.") or "<" in name or getattr(thing, "__closure__", None):
        raise _NoKey
    return name


def _describe(value: Any) -> Any:
    """Nested lists of plain values, which are equal only for values that give the same program."""
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, np.generic):
        return [value.dtype.str, value.tobytes()]
    if isinstance(value, jax.core.ShapedArray):
        return [value.shape, value.dtype.str, value.weak_type]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _describe((value.node_data(), value.children()))
    if isinstance(value, type | FunctionType):
        return [value.__name__ if value in (tuple, list, dict, type(None)) else _name(value)]
    if isinstance(value, enum.Enum):
        return [_name(type(value)), value.name]
    if isinstance(value, tuple | list):
        return [_describe(type(value)), *map(_describe, value)]
    if dataclasses.is_dataclass(value):
        fields = (getattr(value, field.name) for field in dataclasses.fields(value))
        return [_name(type(value)), *map(_describe, fields)]
    raise _NoKey


def _globals(functions: list[FunctionType]) -> list[Any]:
    """Return the constants and function names in each of our modules that these functions can reach.

    A test may replace one at run time, which the source's digest would miss. Its programs must then get keys
    of their own.
    """
    found, modules = [], [function.__module__ for function in functions]
    for module in modules:  # the loop appends to this list
        for name, value in list(vars(sys.modules[module]).items()):
            home = ""
            if isinstance(value, ModuleType) and not hasattr(value, "__path__"):
                home = value.__name__
            elif isinstance(value, type | FunctionType):
                home = value.__module__ or ""
                if "<" in value.__qualname__ and not home.startswith("gpjax_fit."):
                    raise _NoKey
                found.append((name, home, value.__qualname__))
            elif name.isupper() and isinstance(value, int | float | str | tuple):
                with suppress(_NoKey):
                    found.append((module, name, _describe(value)))
            if home.startswith("gpjax_fit.") and home not in modules:
                modules.append(home)
    return found


def _source() -> str:
    """A digest of the package's source, provided that this is the source that the process is running."""
    files = _source_files()
    changed = (max(status.st_mtime, status.st_ctime) for status in map(os.stat, files))
    if not files or max(changed) > gpjax_fit._IMPORTED_AT:
        raise _NoKey
    return _digest(files)


@cache
def _source_files() -> tuple[str, ...]:
    return tuple(
        sorted(
            os.path.join(folder, name)
            for folder, _, names in os.walk(PACKAGE)
            for name in names
            if name.endswith(".py") and not name.startswith(".")
        )
    )


@cache
def _digest(files: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with open(path, "rb") as file:
            digest.update(path.removeprefix(str(PACKAGE)).encode() + hashlib.sha256(file.read()).digest())
    return digest.hexdigest()


def _environment(device: Any) -> list[Any]:
    settings = jax.config.values
    return [
        _versions(),
        [(name, settings[name]) for name in _SETTINGS],
        os.environ.get("XLA_FLAGS", ""),
        [device.platform, device.id, device.device_kind, device.client.platform_version],
        getattr(device, "compute_capability", None),
        _processor(),
        os.geteuid() if hasattr(os, "geteuid") else None,  # users who share a folder keep separate entries
    ]


@cache
def _versions() -> list[str]:
    """Those of Python and of each library that takes part in a trace. Importing optax would be slow."""
    versions = [sys.version, *(library.__version__ for library in (jax, jaxlib, np, scipy))]
    with suppress(metadata.PackageNotFoundError):
        versions.append(metadata.version("optax"))
    return versions


@cache
def _processor() -> list[Any]:
    """Return the processor's model and instruction sets, which may differ between a cluster's nodes."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        wanted = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU implementer", "CPU part")
        if found := sorted({line for line in lines if line.startswith(wanted)}):
            return found
    instructions = np.show_config(mode="dicts").get("SIMD Extensions")
    return [platform.machine(), os.environ.get("PROCESSOR_IDENTIFIER"), instructions]
