"""Predicting many outputs at the same points. No factorisation is kept, so memory stays flat."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.data.columns import Columns
from gpjax_fit.engine.fits import NO_DATA, Fit, Member
from gpjax_fit.engine.groups import OutputGroup, group_key, grouped
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.kinds.exact.process import fitted_problems, require_factorised
from gpjax_fit.engine.results import Prediction
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.lanes import evenly, filled, in_rounds, lane
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec, for_prediction
from gpjax_fit.model.prediction import FittedProblem

HOST_NUMBERS = 2**22  # of the outputs that are prepared and predicted at a time

Part = tuple[OutputGroup, list[Member]]


@program(0, 1)
def predict_lanes(
    spec: ModelSpec,
    shape: plan.Predicting,
    models: FittedProblem,
    U: Array,
    counts: Array,
    iterations: Array | None,
) -> Array:
    """(outputs, blocks, 2, block): each model's mean and MSE at its own scaling of the points.

    `counts` says how many of the outputs and of the blocks of points are filled.
    """
    nothing = jnp.zeros((shape.points // shape.block, 2, shape.block))

    def one(i: Array) -> Array:
        posterior, own = prediction.condition(spec, lane(models, i)), lane(U, i)

        def block(k: Array) -> Array:
            at = lax.dynamic_slice_in_dim(own, k * shape.block, shape.block, axis=1)
            if iterations is None:
                return jnp.stack(prediction.predict(spec, posterior, at))
            return jnp.stack(prediction.predict_iterated(spec, posterior, at, iterations))

        return in_rounds(block, 1, counts[1], nothing)

    return in_rounds(one, shape.lanes, counts[0], jnp.broadcast_to(nothing, (shape.outputs, *nothing.shape)))


def _alike(parts: Sequence[Part], X: np.ndarray, iterations: int) -> np.ndarray:
    """(members, 2, N), as `Process.predict` gives them, for groups of one form and size."""
    spec, n = for_prediction(parts[0][0].spec), parts[0][0].design.size
    stacks, sizes = [fitted_problems(*part) for part in parts], [len(members) for _, members in parts]
    whose, place = np.repeat(np.arange(len(parts)), sizes), np.concatenate(list(map(np.arange, sizes)))
    found = np.empty((len(whose), 2, len(X)))

    def models(own: np.ndarray) -> FittedProblem:
        if len(parts) == 1:
            return jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else leaf[own], stacks[0])
        return jax.tree.map(
            lambda *leaves: np.array(leaves), *(lane(stacks[whose[j]], place[j]) for j in own)
        )

    def call(shape: plan.Predicting, outputs: np.ndarray, points: np.ndarray) -> None:
        own, rows = filled(outputs, shape.outputs), slice(points[0], points[-1] + 1)
        unit = cache(lambda k: pad(parts[k][0].design.inputs.to_unit(X[rows]).T, shape.points))
        U = np.array([unit(k) for k in (whose[own] if len(parts) > 1 else [0])])
        counts = np.array([len(outputs), -(-len(points) // shape.block)])
        blocks = np.asarray(
            predict_lanes(spec, shape, models(own), U, counts, iterations if iterations > 1 else None)
        )
        values = blocks[: counts[0], : counts[1]].swapaxes(1, 2).reshape(len(outputs), 2, -1)
        found[outputs, :, rows] = values[..., : len(points)]

    def attempt(most: int) -> None:
        shape, flying = plan.predicting(spec, n, len(whose), len(X), most)
        pieces = list(product(evenly(len(whose), shape.outputs), evenly(len(X), shape.points)))
        in_parallel(lambda piece: call(shape, *piece), pieces, flying)

    memory.require(2 * n * n, f"A prediction from {parts[0][0].design.n:,} runs")
    shape, flying = plan.predicting(spec, n, len(whose), len(X))
    memory.halving(attempt, shape.lanes * shape.block * flying)
    require_factorised(found)
    return found


def _predict_exact(
    fits: dict[int, Fit], X: np.ndarray, iterations: int, noise: bool, result: Prediction
) -> None:
    every = [(j, k, fit.runs, member) for j, fit in fits.items() for k, member in enumerate(fit.members)]
    places = list(grouped(group_key(runs, member.options) for *_, runs, member in every).values())
    parts: list[Part] = []
    for own in places:
        members = [every[i][3] for i in own]
        parts.append((OutputGroup([every[i][2] for i in own], [one.options for one in members]), members))

    pending: dict[int, Any] = {}
    for alike in grouped((for_prediction(group.spec), group.design.size) for group, _ in parts).values():
        found = _alike([parts[g] for g in alike], X, iterations)
        for g, values in zip(
            alike, np.split(found, np.cumsum([len(places[g]) for g in alike])), strict=False
        ):
            (group, members), outputs = parts[g], [every[i][0] for i in places[g]]
            if noise or group.options.transform or any(len(fits[j].members) > 1 for j in outputs):
                for i, own_values in zip(places[g], values, strict=True):
                    pending.setdefault(every[i][0], {})[every[i][1]] = own_values
                continue
            # One normal distribution each, so `Predictor.finish` comes down to a change of units.
            sigma = np.array([one.sigma * one.calibration**0.5 for one in members])
            with np.errstate(over="ignore", invalid="ignore"):
                result.mean[:, outputs] = group.outputs.shift + group.outputs.scale * values[:, 0].T
                result.std[:, outputs] = std = sigma * np.sqrt(values[:, 1].T)
                result.mse[:, outputs] = std * std
    for j, by_member in pending.items():
        found = [by_member[k] for k in range(len(by_member))]  # type: ignore[assignment]
        _put(result, j, Predictor(fits[j]).finish(list(found), noise, result.outside))


def _put(result: Prediction, j: int, own: Prediction) -> None:
    result.mean[:, j], result.mse[:, j], result.std[:, j] = own.mean, own.mse, own.std
    if own._mixtures:
        result._mixtures[j] = own._mixtures[0]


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
            X, exact = points[columns], []
            for design in {fits[j].runs.design for j in outputs}:
                result.outside[design.outside(X)] = True
            for j in outputs:
                if any(member.options.neighbors for member in fits[j].members):
                    _put(result, j, Predictor(fits[j]).predict(X, iterations, include_noise))
                else:
                    exact.append(j)
            each = max((len(fits[j].members) * (count + 4 * len(fits[j].runs.y)) for j in exact), default=1)
            for block in evenly(len(exact), max(16, HOST_NUMBERS // each)):
                own = {exact[i]: fits[exact[i]] for i in block.tolist()}
                _predict_exact(own, X, iterations, include_noise, result)
    return result
