"""Reporting the installed versions, and why JAX may not be using a GPU."""

import os
import platform
import re
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

_PACKAGES = ("gpjax-fit", "jax", "jaxlib", "numpy", "scipy", "threadpoolctl")
_PLUGIN = re.compile(r"jax-(\w+-plugin|metal)|libtpu")
_CUDA13_DRIVER, _CUDA13_CAPABILITY = 580, 7.5


def _installed() -> dict[str, str]:
    return {(one.name or "").lower().replace("_", "-"): one.version for one in metadata.distributions()}


def _plugins() -> dict[str, str]:
    return {name: version for name, version in _installed().items() if _PLUGIN.fullmatch(name)}


def versions() -> str:
    installed = _installed()
    found = {name: installed[name] for name in _PACKAGES if name in installed} | _plugins()
    return ", ".join(
        f"{name} {version}" for name, version in (found | {"Python": platform.python_version()}).items()
    )


def _ask_nvidia(*arguments: str) -> list[str]:
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(["nvidia-smi", *arguments], capture_output=True, timeout=10, check=True)
        return [line.strip() for line in done.stdout.decode(errors="replace").splitlines() if line.strip()]
    return []


def _nvidia_cards() -> list[str]:
    listed = [re.sub(r"^GPU \d+: | \(UUID.*", "", line) for line in _ask_nvidia("-L") if "MIG " not in line]
    return listed or ["an NVIDIA card" for _ in Path("/dev").glob("nvidia[0-9]*")]


def _cuda_extra() -> str:
    """Return the extra to install: `cuda` if the driver and all GPUs support CUDA 13, or else `cuda12`."""
    rows = [
        row.split(",")
        for row in _ask_nvidia("--query-gpu=driver_version,compute_cap", "--format=csv,noheader")
    ]
    with suppress(ValueError):
        if rows and all(
            int(a.split(".")[0]) >= _CUDA13_DRIVER and float(b) >= _CUDA13_CAPABILITY for a, b in rows
        ):
            return "cuda"
    return "cuda12"


def _remedy(nvidia: bool) -> str:
    platforms, plugins = os.environ.get("JAX_PLATFORMS", ""), _plugins()
    if platforms and not re.search("cuda|rocm|gpu", platforms):
        return f"JAX_PLATFORMS={platforms} keeps it out: unset that."
    if not nvidia:
        return "Install JAX's ROCm plugin, as JAX's own manual describes."
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "CUDA_VISIBLE_DEVICES hides it: unset that, or ask your scheduler for a GPU."
    cuda, jaxlib = {name: at for name, at in plugins.items() if "cuda" in name}, metadata.version("jaxlib")
    install = f'pip install "gpjax-fit[{_cuda_extra()}]"'
    if not cuda:
        return f"JAX's CUDA plugin is not installed: {install}"
    if jaxlib not in cuda.values():
        name, version = cuda.popitem()
        return (
            f'{name} is {version} but jaxlib is {jaxlib}, and they must match: pip install "{name}=={jaxlib}"'
        )
    return (
        f"The plugin did not start; JAX's own message, if any, is above. For this card and driver: {install}"
    )


def idle_card() -> str | None:
    """Return a message with a remedy if the machine has a GPU. Call this only if JAX has found none."""
    nvidia = _nvidia_cards()
    cards = nvidia or (["an AMD card"] if Path("/dev/kfd").exists() else [])
    if not cards:
        return None
    names = ", ".join(dict.fromkeys(cards))
    return f"This machine has a GPU ({names}), but JAX is not using it. {_remedy(bool(nvidia))}"
