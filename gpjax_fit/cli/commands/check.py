"""`gpjax-fit check`: compare this set-up's results with the NumPy reference, and time them."""

import os
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax

from gpjax_fit.cli import console, machine, trials
from gpjax_fit.execution import devices, eigensolver, memory
from gpjax_fit.execution.runtime import computing, cores


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result and the seconds of a second call, the first having compiled."""
    call()
    start = time.perf_counter()
    return call(), time.perf_counter() - start


@contextmanager
def _on_the_cpu(cpu: Any) -> Iterator[None]:
    chosen = os.environ.pop(devices.MAPPING, None)
    try:
        with jax.default_device(cpu):
            yield
    finally:
        if chosen is not None:
            os.environ[devices.MAPPING] = chosen


def _eigensolver(device: Any) -> str:
    """cuSOLVER's version, and whether its eigensolver is the slow one."""
    found, needed = eigensolver.cusolver_version(), ".".join(map(str, eigensolver.BATCHING_CUSOLVER))
    version, size = ".".join(map(str, found or ())), eigensolver.ALWAYS_BATCHED
    if not eigensolver.may_be_slow(device):
        return f"{version}, whose eigensolver takes batches at any size"
    fallback = "A fit times it against the nugget's brackets, and uses the quicker."
    if not found:
        return f"not found, so the eigensolver may be slow above {size} runs. {fallback}"
    return (
        f"{version}, whose eigensolver is the slow one: above {size} runs it takes one matrix at a time. "
        f'{fallback} For full speed: pip install "nvidia-cusolver-cu12>={needed}"'
    )


def _describe() -> bool:
    """Print the set-up, and return whether it runs the accelerator's code rather than the CPU's."""
    print(f"Versions: {machine.versions()}", flush=True)
    try:
        found = jax.devices()
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"JAX could not start its devices. {machine.idle_card() or ''} {error}") from error
    print("Devices:  " + ", ".join(f"{one} ({one.device_kind})" for one in found))
    with computing():
        device, wide = devices.current_device(), devices.is_wide()
        rehearsal = ", a rehearsal of the accelerator's" if wide and device.platform == "cpu" else ""
        print(f"Mapping:  {'wide' if wide else 'cpu'} on {device}{rehearsal}; {cores()} CPU cores")
        if device.platform != "cpu":
            print(f"cuSOLVER: {_eigensolver(device)}")
        print(f"Memory:   a call plans for {memory.in_words(memory.budget())}\n", flush=True)
    if all(one.platform == "cpu" for one in found) and (idle := machine.idle_card()):
        console.warn(idle)
    return wide or device.platform != "cpu"


def _table(make: Callable[[], list[trials.Trial]], heading: str, cpu: Any) -> list[str]:
    """Do the trials, and on `cpu` too if it is given. Print a row for each, and name those that fail."""
    print(f"{'':12}{heading:>12}{'allowed':>12}{'seconds':>12}" + (f"{'on the CPU':>12}" if cpu else ""))
    wrong = []
    for trial, twin in zip(make(), make(), strict=True):
        result, seconds = _timed(trial.work)
        gap, times = trial.gap(result), f"{seconds:12.4f}"
        if cpu:
            with _on_the_cpu(cpu):
                times += f"{_timed(twin.work)[1]:12.4f}"
        agrees = gap <= trial.allowed  # never where either result is NaN
        row = f"{trial.name:12}{gap:12.1e}{trial.allowed:12.0e}{times}  {'ok' if agrees else 'MISMATCH'}"
        print(f"{row}  ({trial.note})" if trial.note else row, flush=True)
        wrong += [] if agrees else [trial.name]
    return wrong


def _require_none(wrong: list[str], reference: str) -> None:
    if wrong:
        raise ValueError(
            f"There is a mismatch with {reference} in: {', '.join(wrong)}. Do not trust fits on this "
            "set-up, and please report this output. JAX_PLATFORMS=cpu keeps a program on the CPU."
        )


def run(args: Namespace) -> None:
    cpu = None
    if _describe():
        with suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
            cpu = jax.local_devices(backend="cpu")[0]
    console.tell(
        f"Fitting {trials.OUTPUTS} outputs of {trials.RUNS} runs, adding {trials.ADDED}, "
        f"predicting at {trials.POINTS:,} points..."
    )
    _require_none(_table(trials.basic_trials, "from NumPy", cpu), "the NumPy reference")
    print("\nWhat a card does differently:")
    _require_none(_table(trials.card_trials, "difference", cpu), "the expected result")
    print("\nAll agree with the NumPy reference or the true function. The times leave out compiling.")
