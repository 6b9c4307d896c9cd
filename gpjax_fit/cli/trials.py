"""The test problems of `gpjax-fit check`, and the reference that each result is compared with."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gpjax_fit as gf

RUNS, ADDED, OUTPUTS, POINTS = 28, 2, 64, 1000
_COMPARED = (0, 21, 42, 63)  # the outputs that NumPy, which is slow, fits too: from smooth to rough
_SMOOTH = 21  # an output that any sound emulator predicts closely
# This tolerance and the next are hundreds of times float64's round-off at a condition number of e^20, and far
# below float32's.
_DEVIANCE = 1e-3
_PREDICTION = 1e-5  # of the output's standard deviation for the mean, and of its variance for the MSE
_SHORT_OF_BEST = 0.05  # extra deviance allowed, since two searches stop at slightly different places
_TEST_ERROR = 1e-4  # of the output's standard deviation: some fifty times the most that a CPU's fits leave
_CURVE, _OBSERVED = slice(_SMOOTH), [0, 10, _SMOOTH]  # the outputs that make a field, and those measured
_TRUE_INPUTS, _OBSERVED_SD = np.array([[0.3, 0.6]]), 1e-2

_NEW = np.random.default_rng(0).random((POINTS, 2))
_BOUNDS = [[0.0, 1.0]] * 2


class Trial(NamedTuple):
    name: str
    work: Callable[[], Any]
    gap: Callable[[Any], float]  # how far the work's result is from the right one
    allowed: float
    note: str = ""


def _simulate(X: np.ndarray, outputs: int = OUTPUTS) -> np.ndarray:
    return np.sin(X[:, :1] * np.linspace(1, 9, outputs)) + np.cos(X[:, 1:] * np.linspace(1, 6, outputs))


def _in_numpy(gp: Any, **options: Any) -> Any:
    return gf.fit(gp.X, gp.y, bounds=_BOUNDS, backend="numpy", **options)


def _deviance_gap(gp: Any) -> float:
    """Return how far NumPy's deviance differs at our β, or how far its own search beats ours."""
    at_ours, at_best = _in_numpy(gp, beta=gp.beta).deviance, _in_numpy(gp).deviance
    return np.max([abs(gp.deviance - at_ours), gp.deviance - at_best - _SHORT_OF_BEST])


def _batch_gap(compared: tuple[int, ...], gps: Any) -> float:
    return np.max([_deviance_gap(gps[j]) for j in compared])


def _prediction_gap(gp: Any, mean: np.ndarray, mse: np.ndarray) -> float:
    expected, spread = _in_numpy(gp, beta=gp.beta).predict(_NEW), gp.y.std()
    return np.max([np.abs(mean - expected.mean) / spread, np.abs(mse - expected.mse) / spread**2])


def basic_trials() -> list[Trial]:
    """Return trials of a fit, a batch, an update and predictions. Run them in order: they share models."""
    made: dict[str, Any] = {}
    X = gf.maximin_lhd(RUNS + ADDED, 2)
    Y = _simulate(X)

    def fit() -> Any:
        made["one"] = gf.fit(X[:RUNS], Y[:RUNS, -1], bounds=_BOUNDS)
        return made["one"]

    def batch() -> Any:
        made["many"] = gf.fit_many(X[:RUNS], Y[:RUNS], bounds=_BOUNDS, progress=False)
        return made["many"]

    def predictions_gap(together: Any) -> float:
        gp, gps, alone = made["one"], made["many"], made["one"].predict(_NEW)
        gaps = [_prediction_gap(gps[j], together.mean[:, j], together.mse[:, j]) for j in _COMPARED]
        return np.max([*gaps, _prediction_gap(gp, alone.mean, alone.mse)])

    def update() -> Any:
        return made["many"].update(X[RUNS:], Y[RUNS:], progress=False)

    return [
        Trial("fit", fit, _deviance_gap, _DEVIANCE),
        Trial("batch", batch, partial(_batch_gap, _COMPARED), _DEVIANCE),
        Trial("update", update, partial(_batch_gap, _COMPARED), _DEVIANCE),
        Trial("predictions", lambda: made["many"].predict(_NEW), predictions_gap, _PREDICTION),
    ]


def _fit_and_predict(fit: Callable[..., Any], X: np.ndarray, **options: Any) -> Any:
    return fit(X, _simulate(X)[:, _SMOOTH], bounds=_BOUNDS, **options).predict(_NEW)


def _test_error(predicted: Any, outputs: Any = _SMOOTH) -> float:
    """The RMSE over the output's standard deviation, or NaN if an error bar is not a positive number."""
    truth = _simulate(_NEW)[:, outputs]
    sound = np.all(np.isfinite(predicted.std) & (predicted.std > 0))
    return np.sqrt(np.mean((predicted.mean - truth) ** 2)) / truth.std() if sound else np.nan


def _field(X: np.ndarray) -> Any:
    return gf.fit_field(X, _simulate(X)[:, _CURVE], bounds=_BOUNDS, progress=False).predict(_NEW)


def _posterior_mean(X: np.ndarray) -> Any:
    emulators = gf.fit_many(X, _simulate(X)[:, _OBSERVED], bounds=_BOUNDS, search="fast", progress=False)
    return gf.calibrate(emulators, _simulate(_TRUE_INPUTS)[0, _OBSERVED], _OBSERVED_SD).draws.mean(axis=0)


def card_trials() -> list[Trial]:
    """Return the trials that take different code paths on a GPU.

    cuSOLVER changes its eigensolver above 32 runs, and `execution.plan` its batch sizes above 128. The NumPy
    reference has no averages or neighbours, so those are compared with the true function.
    """
    some, more = gf.maximin_lhd(48, 2), gf.maximin_lhd(140, 2)
    from_numpy = _deviance_gap, _DEVIANCE, "deviance, from NumPy's"
    from_truth = _test_error, _TEST_ERROR, "RMSE over the output's spread"
    return [
        Trial("48 runs", partial(gf.fit, some, _simulate(some)[:, -1], bounds=_BOUNDS), *from_numpy),
        Trial("140 runs", partial(gf.fit, more, _simulate(more)[:, -1], bounds=_BOUNDS), *from_numpy),
        Trial("average", partial(_fit_and_predict, gf.fit_auto, some), *from_truth),
        Trial("neighbours", partial(_fit_and_predict, gf.fit, more, neighbors=12), *from_truth),
        Trial("field", partial(_field, some), partial(_test_error, outputs=_CURVE), *from_truth[1:]),
        Trial(
            "calibration",
            partial(_posterior_mean, some),
            lambda mean: np.abs(mean - _TRUE_INPUTS).max(),
            _OBSERVED_SD,
            "the posterior mean, from the true inputs",
        ),
    ]
