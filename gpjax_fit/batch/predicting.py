"""Predicting many outputs at the same points. No factorisation is kept, so memory stays flat."""

from collections import defaultdict
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.data.records import NO_DATA, Record
from gpjax_fit.engine.predictor import Prediction, Predictor, chunk_size, require_factorised
from gpjax_fit.engine.scaling import Designs, to_unit
from gpjax_fit.execution import runtime
from gpjax_fit.execution.memory import most_in_flight
from gpjax_fit.execution.padding import pad, power_of_two
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.prediction import Kind, Model

BLOCK = 256  # outputs prepared at a time
CPU_LANES, WIDE_LANES = 16, 64  # outputs in one call
MANY_CHUNKS = 4  # with more chunks of points than this, an output is factorised once and taken alone


def predict_lanes(kind: Kind, wide: bool, models: Model, U: Array, count: Array) -> Array:
    """(lanes, 2, points): each model's mean and MSE at its own scaling of the points."""

    def one(model: Model, U: Array) -> Array:
        return jnp.stack(prediction.predict(kind, prediction.condition(kind.corr, model), U))

    def lane(i: Array, out: Array) -> Array:
        return out.at[i].set(one(*jax.tree.map(lambda leaf: leaf[i], (models, U))))

    return (
        jax.vmap(one)(models, U)
        if wide
        else lax.fori_loop(0, count, lane, jnp.zeros((len(U), 2, U.shape[2])))
    )


_predict = program(0, 1)(predict_lanes)


def _together(
    predictors: list[Predictor], lanes: int, X: np.ndarray, include_noise: bool
) -> list[Prediction]:
    filled = [predictors[i % len(predictors)] for i in range(lanes)]
    models = jax.tree.map(lambda *leaves: np.array(leaves), *(one.model for one in filled))
    step = chunk_size(len(X), predictors[0].scaled.design.size)
    out = np.empty((len(predictors), 2, len(X)))
    for first in range(0, len(X), step):
        U = np.array([to_unit(X[first : first + step], one.bounds).T for one in filled])
        values = _predict(
            predictors[0].kind, not runtime.on_cpu(), models, pad(U, step), np.int64(len(predictors))
        )
        out[:, :, first : first + step] = np.asarray(values)[: len(predictors), :, : U.shape[2]]
    require_factorised(out)
    return [one.finish(mean, mse, include_noise) for one, (mean, mse) in zip(predictors, out, strict=True)]


def predict_all(records: Sequence[Record], X: np.ndarray, iterations: int, include_noise: bool) -> Prediction:
    result = Prediction(*(np.full((len(X), len(records)), np.nan) for _ in range(3)))

    def serve(part: tuple[list[tuple[int, Predictor]], int]) -> None:
        members, lanes = part
        columns, predictors = zip(*members, strict=True)
        members.clear()  # so that each factorisation is freed once used
        if lanes == 1:
            found = [predictors[0].predict(X, iterations, include_noise)]
        else:
            found = _together(list(predictors), lanes, X, include_noise)
        for j, one in zip(columns, found, strict=True):
            result.mean[:, j], result.mse[:, j], result.std[:, j] = one.mean, one.mse, one.std

    with computing():
        for first in range(0, len(records), BLOCK):
            designs, alike = Designs(), defaultdict(list)
            for j, record in enumerate(records[first : first + BLOCK], first):
                if record.solution.status != NO_DATA:
                    one = Predictor(record, designs.of(record.data, record.options.trend))
                    alike[one.kind, one.scaled.design.size].append((j, one))
            while alike:
                (_, size), members = alike.popitem()
                most = most_in_flight(members[0][1].scaled.problem)
                lanes = CPU_LANES if runtime.on_cpu() else min(WIDE_LANES, power_of_two(most // 2 + 1))
                if iterations > 1 or len(X) > MANY_CHUNKS * chunk_size(len(X), size):
                    lanes = 1
                parts = [(members[i : i + lanes], lanes) for i in range(0, len(members), lanes)]
                members.clear()
                in_parallel(serve, parts, most if runtime.on_cpu() else 1)
    return result
