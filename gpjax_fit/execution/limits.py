"""How much memory and how many cores there are: on the device, or under whatever caps this process.

On a CPU, the memory is the least of the machine's, a cgroup's, Slurm's --mem or --mem-per-cpu, and what is
left under `ulimit -v` or `-d`. The cores are the least of the process's affinity, its cgroup's quota rounded
up, and OMP_NUM_THREADS, which joblib sets in its workers.
"""

import math
import os
import re
import sys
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
    """Return the limit that GPJAX_FIT_MEMORY sets, such as 8GB, 512MiB, 1.5G or a number of bytes."""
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


def _cgroups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in both versions of cgroups."""
    groups = {"": "/", controller: "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= {name: path for name in controllers.split(",") if name in groups}
    for name, path in groups.items():
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):  # a container sees its own group as the root
            yield root / "sys/fs/cgroup" / name / folder


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The control groups' caps on memory, in bytes."""
    for folder in _cgroups("memory", root):
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no such group, or "max"
                yield int((folder / file).read_text())


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The tightest of the control groups' CPU quotas, in cores, as set by `docker --cpus` or Kubernetes."""
    least = math.inf
    for folder in _cgroups("cpu", root):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such group, or "max"
                quota, period = map(int, " ".join((folder / file).read_text() for file in files).split())
                least = min(least, quota / period) if quota > 0 else least
    return least


def _is_dasks_default() -> bool:
    """Whether Dask set the limits on threads. It sets them all to 1, in its workers and in their parent.

    That is meant for workers with a thread for each core, where ours have one thread for the machine.
    """
    if "distributed" not in sys.modules:
        return False
    defaults = sys.modules["dask"].config.get("distributed.nanny.pre-spawn-environ", {})
    ours = {name: str(value) for name, value in defaults.items() if value is not None}
    return ours.get("OMP_NUM_THREADS") == "1" and all(os.environ.get(k) == v for k, v in ours.items())


def _thread_limit() -> float:
    """OMP_NUM_THREADS, by which joblib shares the cores among its workers. A list begins with the limit."""
    first = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(first) if first.isdecimal() and int(first) and not _is_dasks_default() else math.inf


def core_limit() -> int:
    """The cores that this process may run on, within its CPU quota and its limit on threads."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cpu_quota(), _thread_limit()))


def _slurm_limit() -> float:
    """Slurm may enforce a job's memory by polling it, without a control group. It counts in MiB."""
    with suppress(KeyError, ValueError):
        return int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or math.inf  # 0 asks for the whole node
    with suppress(KeyError, ValueError):
        cpus = os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK", "1")
        return int(os.environ["SLURM_MEM_PER_CPU"]) * int(cpus) * 2**20 or math.inf
    return math.inf


def _ulimits() -> Iterator[Limit]:
    """Yield the memory left under each ulimit. These count address space, of which JAX reserves gigabytes."""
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
    stats: dict[str, int] = {}
    with suppress(RuntimeError, NotImplementedError):
        stats = device.memory_stats() or {}
    free = max((stats.get("bytes_limit") or math.inf) - stats.get("bytes_in_use", 0), 0)
    return Limit(
        free,
        f"what is free of JAX's share of {device}",
        "use a larger card, or the CPU with JAX_PLATFORMS=cpu",
    )
