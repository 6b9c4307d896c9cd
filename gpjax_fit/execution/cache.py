"""The folder of compiled programs: where it is, and how its entries are read, written and evicted.

An entry holds code that will be run, so one is read only if this user wrote it and nobody else may change it.
Any failure here costs only the time to compile again.

An entry appears whole, by renaming, so no process waits for another. One that fails its checksum is compiled
and written again. The entries that were used longest ago are evicted first.
"""

import hashlib
import os
import re
import stat
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import jax

VARIABLE = "GPJAX_FIT_CACHE"
MOST_BYTES = 256e6  # several hundred programs

# The folder may hold other files too, which are never touched.
_ENTRY_OR_DRAFT = re.compile(r"[0-9a-f]{64}\.program(\.[0-9a-f]{32}\.tmp)?")
_CHECKSUM_BYTES = 32


def folder() -> Path | None:
    """Where compiled programs are kept, or None if they are not. JAX's settings are read, never changed."""
    chosen = os.environ.get(VARIABLE, "").strip()
    if chosen.lower() == "off" or not (chosen or jax.config.values["jax_enable_compilation_cache"]):
        return None
    of_jax = jax.config.values["jax_compilation_cache_dir"]
    try:
        if chosen:
            return Path(chosen).expanduser()
        return (Path(of_jax) if of_jax and "://" not in str(of_jax) else _user_cache()) / "gpjax-fit"
    except RuntimeError:  # the user has no home
        return None


def _user_cache() -> Path:
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _checksum(key: str, content: bytes) -> bytes:
    """Return a checksum of key and content, so that a renamed entry cannot pass for another program."""
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # there the profile's access list keeps others out
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _open_privately(path: str, flags: int) -> int:
    """Open without blocking, which a named pipe would do, and create files for this user alone."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0), 0o600)


def read(folder: Path, key: str) -> bytes | None:
    """The content stored under `key`, or None if it is missing, damaged or not this user's alone."""
    path = folder / f"{key}.program"
    try:
        with open(path, "rb", opener=_open_privately) as file:
            status = os.fstat(file.fileno())
            if not (stat.S_ISREG(status.st_mode) and _is_private(status)):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(key, content):
        return None
    with suppress(OSError):
        os.utime(path)  # eviction goes by the last use
    return content


def write(folder: Path, key: str, content: bytes) -> None:
    """Store `content` under `key`. Readers and other writers see either a whole entry or none."""
    draft = folder / f"{key}.program.{uuid.uuid4().hex}.tmp"
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            with open(draft, "xb", opener=_open_privately) as file:
                file.write(_checksum(key, content) + content)
            os.replace(draft, folder / f"{key}.program")
        finally:
            draft.unlink(missing_ok=True)
        _evict(folder)


def _evict(folder: Path) -> None:
    """Delete the least recently used entries beyond MOST_BYTES, with any drafts of killed processes."""
    entries = []
    for name in filter(_ENTRY_OR_DRAFT.fullmatch, os.listdir(folder)):
        with suppress(OSError):  # another process has just deleted it
            status = (folder / name).stat()
            entries.append((status.st_mtime, status.st_size, name))
    total = 0
    for _, size, name in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            with suppress(OSError):
                (folder / name).unlink()
