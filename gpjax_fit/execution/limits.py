"""How much memory there is: on the device, or under whatever caps this process on the host."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

MEMORY = "GPJAX_FIT_MEMORY"


class Limit(NamedTuple):
    bytes: float  # infinity where a device or a system does not say
    source: str
    remedy: str


def chosen_limit() -> Limit | None:
    """The user's own, such as 8GB, 512MiB, 1.5G or a number of bytes."""
    text = os.environ.get(MEMORY, "").strip()
    if not text:
        return None
    found = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e\+?\d\d?)?)\s*(?:([kmgt])(i?))?b?", text.lower())
    size = float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " ") if found else 0
    if size < 1000:  # a bare 8 surely means gigabytes, but we do not guess
        raise ValueError(
            f"{MEMORY} is {text!r}. Give a size with its unit, such as 8GB or 500MB, or unset it."
        )
    return Limit(size, MEMORY, f"raise {MEMORY}")


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The caps on this process's control group and on those above it, in either version of cgroups."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= {name: path for name in controllers.split(",") if name in groups}
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (group, *group.parents):  # a container sees its own group as the root
            with suppress(OSError, ValueError):  # no such group, or "max"
                yield int((root / "sys/fs/cgroup" / controller / folder / file).read_text())


def _slurm_limit() -> float:
    """Slurm may enforce a job's memory by polling it, without a control group. It counts in MiB."""
    with suppress(KeyError, ValueError):
        return int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or math.inf  # 0 asks for the whole node
    with suppress(KeyError, ValueError):
        cpus = os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK", "1")
        return int(os.environ["SLURM_MEM_PER_CPU"]) * int(cpus) * 2**20 or math.inf
    return math.inf


def _ulimits() -> Iterator[Limit]:
    """What is left under each. They count address space, of which JAX reserves gigabytes as it loads."""
    try:
        import resource
    except ImportError:  # Windows
        return
    for kind, field, flag in ((resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d")):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                cap -= int(Path("/proc/self/statm").read_text().split()[field]) * resource.getpagesize()
            yield Limit(max(cap, 0), f"what is left under ulimit {flag}", f"raise ulimit {flag}")


@cache
def _machine_limit() -> Limit:
    total = math.inf
    with suppress(AttributeError, ValueError, OSError):
        total = max(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), 0) or total
    group = min(cgroup_limits(), default=math.inf)
    if group < total:
        return Limit(group, "this container or job", "give the container or job more memory")
    return Limit(total, "this machine", "use a larger machine")


def host_limit() -> Limit:
    slurm = Limit(_slurm_limit(), "this Slurm job", "ask Slurm for more with --mem")
    return min(slurm, _machine_limit(), *_ulimits(), key=lambda limit: limit.bytes)


def device_limit(device: Any) -> Limit:
    if device.platform == "cpu":
        return host_limit()
    stats = None
    with suppress(RuntimeError, NotImplementedError):
        stats = device.memory_stats()
    size = (stats or {}).get("bytes_limit") or math.inf
    return Limit(size, f"JAX's share of {device}", "use a larger card, or the CPU with JAX_PLATFORMS=cpu")
