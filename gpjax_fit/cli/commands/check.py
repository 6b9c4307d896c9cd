"""gpjax-fit check"""

import os
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax
import numpy as np

import gpjax_fit as gf
from gpjax_fit.cli import console, machine
from gpjax_fit.execution import devices, memory
from gpjax_fit.execution.runtime import computing, cores

_RUNS, _ADDED, _OUTPUTS, _POINTS = 28, 2, 64, 1000
_COMPARED = (0, 21, 42, 63)  # the outputs that NumPy, which is slow, fits too: from smooth to rough
# Both are hundreds of times float64's round-off at a condition number of e^20, and far below float32's.
_DEVIANCE = 1e-3
_PREDICTION = 1e-5  # of the output's standard deviation for the mean, and of its variance for the MSE
_SHORT_OF_BEST = 0.05  # of deviance: two searches stop at slightly different places

_X = gf.maximin_lhd(_RUNS + _ADDED, 2)
_Y = np.sin(np.outer(_X[:, 0], np.linspace(1, 9, _OUTPUTS))) + np.cos(
    np.outer(_X[:, 1], np.linspace(1, 6, _OUTPUTS))
)
_NEW = np.random.default_rng(0).random((_POINTS, 2))
_BOUNDS = [[0.0, 1.0]] * 2


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result and the seconds of a second call, the first having compiled."""
    call()
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _work() -> dict[str, tuple[Any, float]]:
    X, Y = _X[:_RUNS], _Y[:_RUNS]
    done = {"fit": _timed(lambda: gf.fit(X, Y[:, -1], bounds=_BOUNDS))}
    done["batch"] = gps, _ = _timed(lambda: gf.fit_many(X, Y, bounds=_BOUNDS, progress=False))
    done["update"] = _timed(lambda: gps.update(_X[_RUNS:], _Y[_RUNS:], progress=False))
    done["predictions"] = _timed(lambda: gps.predict(_NEW))
    return done


def _in_numpy(gp: Any, **options: Any) -> Any:
    return gf.fit(gp.X, gp.y, bounds=_BOUNDS, backend="numpy", **options)


def _deviance_gap(gp: Any) -> float:
    """NumPy must find the same deviance at our β, and no lower one by its own search."""
    at_ours, at_best = _in_numpy(gp, beta=gp.beta).deviance, _in_numpy(gp).deviance
    return np.max([abs(gp.deviance - at_ours), gp.deviance - at_best - _SHORT_OF_BEST])


def _prediction_gap(gp: Any, mean: np.ndarray, mse: np.ndarray) -> float:
    expected, spread = _in_numpy(gp, beta=gp.beta).predict(_NEW), gp.y.std()
    return np.max([np.abs(mean - expected.mean) / spread, np.abs(mse - expected.mse) / spread**2])


def _gaps(gp: Any, gps: Any, updated: Any, predicted: Any) -> list[tuple[float, float]]:
    """For each piece of work, its largest difference from NumPy's, and what is allowed."""
    alone = gp.predict(_NEW)
    predictions = [_prediction_gap(gps[j], predicted.mean[:, j], predicted.mse[:, j]) for j in _COMPARED]
    return [
        (_deviance_gap(gp), _DEVIANCE),
        (np.max([_deviance_gap(gps[j]) for j in _COMPARED]), _DEVIANCE),
        (np.max([_deviance_gap(updated[j]) for j in _COMPARED]), _DEVIANCE),
        (np.max([*predictions, _prediction_gap(gp, alone.mean, alone.mse)]), _PREDICTION),
    ]


@contextmanager
def _on_the_cpu(cpu: Any) -> Iterator[None]:
    chosen = os.environ.pop(devices.MAPPING, None)
    try:
        with jax.default_device(cpu):
            yield
    finally:
        if chosen is not None:
            os.environ[devices.MAPPING] = chosen


def _describe() -> bool:
    """Print the set-up, and return whether it is other than the CPU's own."""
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
        print(f"Memory:   a call plans for {memory.in_words(memory.budget())}\n", flush=True)
    if all(one.platform == "cpu" for one in found) and (idle := machine.idle_card()):
        console.warn(idle)
    return wide or device.platform != "cpu"


def run(args: Namespace) -> None:
    other = _describe()
    console.tell(
        f"Fitting {_OUTPUTS} outputs of {_RUNS} runs, adding {_ADDED}, predicting at {_POINTS:,} points..."
    )
    columns, cpus = {"seconds": _work()}, []
    with suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
        cpus = jax.local_devices(backend="cpu")
    if other and cpus:
        with _on_the_cpu(cpus[0]):
            columns["on the CPU"] = _work()

    done, wrong = columns["seconds"], []
    print(f"{'':12}{'from NumPy':>12}{'allowed':>12}" + "".join(f"{name:>12}" for name in columns))
    for name, (gap, allowed) in zip(done, _gaps(*(result for result, _ in done.values())), strict=True):
        agrees = gap <= allowed  # never where either result is NaN
        times = "".join(f"{column[name][1]:12.4f}" for column in columns.values())
        print(f"{name:12}{gap:12.1e}{allowed:12.0e}{times}  {'ok' if agrees else 'MISMATCH'}")
        wrong += [] if agrees else [name]
    if wrong:
        raise ValueError(
            f"There is a mismatch with the NumPy reference in: {', '.join(wrong)}. Do not trust fits on this "
            "set-up, and please report this output. JAX_PLATFORMS=cpu keeps a program on the CPU."
        )
    print("\nAll agree with the NumPy reference. The times leave out compiling.")
