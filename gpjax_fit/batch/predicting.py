"""Predicting many outputs at the same points. No factorisation is kept, so memory stays flat."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.data.columns import Columns
from gpjax_fit.engine.fits import NO_DATA, Fit
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.engine.process import Process, chunk_size, require_factorised
from gpjax_fit.engine.results import Prediction
from gpjax_fit.execution import runtime
from gpjax_fit.execution.memory import most_in_flight
from gpjax_fit.execution.padding import pad, power_of_two
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import FittedProblem

BLOCK = 256  # outputs prepared at a time
CPU_LANES, WIDE_LANES = 16, 64  # outputs in one call
MANY_CHUNKS = 4  # with more chunks of points than this, an output is factorised once and taken alone


def predict_lanes(spec: ModelSpec, wide: bool, models: FittedProblem, U: Array, count: Array) -> Array:
    """(lanes, 2, points): each model's mean and MSE at its own scaling of the points."""

    def one(model: FittedProblem, U: Array) -> Array:
        return jnp.stack(prediction.predict(spec, prediction.condition(spec, model), U))

    def lane(i: Array, out: Array) -> Array:
        return out.at[i].set(one(*jax.tree.map(lambda leaf: leaf[i], (models, U))))

    return (
        jax.vmap(one)(models, U)
        if wide
        else lax.fori_loop(0, count, lane, jnp.zeros((len(U), 2, U.shape[2])))
    )


_predict = program(0, 1)(predict_lanes)


def _together(processes: list[Process], lanes: int, X: np.ndarray) -> np.ndarray:
    """(processes, 2, N)"""
    index = np.arange(lanes) % len(processes)
    models = jax.tree.map(lambda *leaves: np.array(leaves)[index], *(one.model for one in processes))
    step = chunk_size(len(X), processes[0].design.size)
    out = np.empty((len(processes), 2, len(X)))
    for first in range(0, len(X), step):
        U = np.array([one.design.inputs.to_unit(X[first : first + step]).T for one in processes])[index]
        values = _predict(
            processes[0].spec, not runtime.on_cpu(), models, pad(U, step), np.int64(len(processes))
        )
        out[:, :, first : first + step] = np.asarray(values)[: len(processes), :, : U.shape[2]]
    require_factorised(out)
    return out


def _each_process(processes: list[Process], X: np.ndarray, iterations: int) -> dict[Process, np.ndarray]:
    def serve(part: list[Process]) -> Sequence[np.ndarray]:
        if lanes > 1:
            return list(_together(part, lanes, X))
        found = part[0].predict(part[0].design.inputs.to_unit(X), iterations)
        vars(part[0]).pop("posterior", None)  # so that each factorisation is freed once used
        return [found]

    found: dict[Process, np.ndarray] = {}
    for (kind, _, size), places in grouped(
        (type(one), one.spec, one.design.size) for one in processes
    ).items():
        alike = [processes[j] for j in places]
        most = most_in_flight(alike[0].group.padded()) if kind is Process else 1
        lanes = CPU_LANES if runtime.on_cpu() else min(WIDE_LANES, power_of_two(most // 2 + 1))
        if kind is not Process or iterations > 1 or len(X) > MANY_CHUNKS * chunk_size(len(X), size):
            lanes = 1
        parts = [alike[i : i + lanes] for i in range(0, len(alike), lanes)]
        served = in_parallel(serve, parts, most if runtime.on_cpu() else 1)
        found |= dict(zip(alike, (one for part in served for one in part), strict=True))
    return found


def predict_all(
    fits: Sequence[Fit], points: dict[Columns, np.ndarray], iterations: int, include_noise: bool
) -> Prediction:
    """`points` has the same rows, as read for each kind of columns among the fits."""
    count = len(next(iter(points.values())))
    mean, mse, std = (np.full((count, len(fits)), np.nan) for _ in range(3))
    result = Prediction(mean, mse, std)
    keys = (None if fit.status == NO_DATA else fit.runs.design.inputs.columns for fit in fits)
    with computing():
        for columns, outputs in grouped(keys).items():
            if columns is None:
                continue
            X = points[columns]
            for design in {fits[j].runs.design for j in outputs}:
                result.outside[design.outside(X)] = True
            for first in range(0, len(outputs), BLOCK):
                predictors = {j: Predictor(fits[j]) for j in outputs[first : first + BLOCK]}
                found = _each_process(
                    [one for p in predictors.values() for one in p.processes], X, iterations
                )
                for j, predictor in predictors.items():
                    own = predictor.finish(
                        [found.pop(one) for one in predictor.processes], include_noise, result.outside
                    )
                    result.mean[:, j], result.mse[:, j], result.std[:, j] = own.mean, own.mse, own.std
                    if own._mixtures:
                        result._mixtures[j] = own._mixtures[0]
    return result
