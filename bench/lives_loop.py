"""One emulator's life, from its first fit to its last, through the public interface alone."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import gpjax_fit as gf
from bench.lives_cases import Life, minimum, unguided_runs
from bench.survey import COVERED, GOOD

POINTS, CANDIDATES = 1000, 64
NEAR = 0.003  # of each input's range: the reach of the points that test the precision where runs crowd
BLAME = "contradict"  # every run here is correct, so a message with this word is false of any emulator


def _warned(call: Callable[..., gf.Emulator], *args: Any, **options: Any) -> tuple[gf.Emulator, set[str]]:
    """The emulator, and the opening words of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gf.FitWarning)
        gp = call(*args, **options)
    return gp, {" ".join(str(one.message).split()[:4]) for one in caught if one.category is gf.FitWarning}


def _judged(gp: gf.Emulator, points: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """The RMSE over the output's standard deviation, and the share of points within ±2s."""
    predicted = gp.predict(points, include_noise=True)
    error = np.abs(predicted.mean - truth)
    return float(np.sqrt(np.mean(error**2)) / truth.std()), float(np.mean(error <= 2 * predicted.std))


def _is_good(error: float, coverage: float) -> bool:
    return 1 - error**2 > GOOD and coverage >= COVERED


def _steps_to_find(life: Life, gaps: np.ndarray, found: Sequence[float]) -> list[int]:
    """For each distance in `found`, the steps until a run came that near, or one more than the life had."""
    best = np.minimum.accumulate(gaps)[len(life.X) - 1 :]
    return [int(np.count_nonzero(best > near)) for near in found]


def live(life: Life, found: Sequence[float]) -> tuple[dict[str, Any], gf.Emulator]:
    """Follow one emulator from its first fit to its last."""
    began, f, d = time.process_time(), life.f, life.X.shape[1]
    points = life.rng.random((POINTS, d))
    truth, (centre, least) = f(points), minimum(f, points)
    aim = {"level": np.quantile(truth, life.rng.uniform(0.1, 0.9))} if life.driver == "contour" else {}
    unguided = unguided_runs(life, centre) if life.driver in ("sampler", "random") else None

    gp, at_first = _warned(getattr(gf, life.fitter), life.X, f(life.X), bounds=[[0, 1]] * d, **life.options)
    first, false = _judged(gp, points, truth), set()
    for step in range(1, life.steps + 1):
        with warnings.catch_warnings(action="ignore"):
            if life.driver in ("mse", "imse"):  # these fill the box, so a choice of points serves as well
                aim = {"candidates": life.rng.random((CANDIDATES, d))}
            runs = next(unguided) if unguided else gp.suggest(criterion=life.driver, **aim)
        gp, said = _warned(gp.update, runs, f(runs), "none" if step % life.refit_every else "warm")
        if new := said - at_first - false:
            good = _is_good(*_judged(gp, points, truth))
            false |= {text for text in new if good or BLAME in text}
    false |= {" ".join(note.split()[:4]) for note in gp.report.notes if BLAME in note}

    last, gaps = _judged(gp, points, truth), (gp.y - least) / truth.std()
    record = {name: getattr(life, name) for name in ("index", "function", "fitter", "driver", "steps")}
    record |= {"inputs": d, "runs": len(gp.y), "error": [first[0], last[0]], "coverage": [first[1], last[1]]}
    record |= {"false_warnings": sorted(false), "seconds": time.process_time() - began}
    if life.driver == "ei":
        record |= {"found": _steps_to_find(life, gaps, found), "gap": float(gaps.min())}
    if life.driver in ("ei", "sampler"):
        crowd = gp.X[gaps.argmin() if life.driver == "ei" else -1]
        near = (crowd + NEAR * life.rng.uniform(-1, 1, (POINTS, d))).clip(0, 1)
        record["near"] = float(np.sqrt(np.mean((gp.predict(near).mean - f(near)) ** 2)) / truth.std())
    return record, gp
