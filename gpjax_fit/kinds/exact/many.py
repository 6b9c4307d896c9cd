"""Predicting many exact processes at the same points. No factorisation is kept, so memory stays flat."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.engine.estimates import Estimate
from gpjax_fit.engine.groups import OutputGroup, group_key, grouped
from gpjax_fit.engine.mixing import Normals
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.lanes import evenly, filled, in_rounds, lane
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import in_parallel, program
from gpjax_fit.kinds.exact.factorisation import fitted_problems
from gpjax_fit.kinds.process import GaussianProcess, require_factorised
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import FittedProblem

Part = tuple[OutputGroup, list[Estimate]]


@program(0, 1)
def predict_lanes(
    spec: ModelSpec,
    shape: plan.Predicting,
    models: FittedProblem,
    U: Array,
    counts: Array,
    iterations: Array | None,
) -> Array:
    """Return each model's mean and MSE at its own scaling of the points: (outputs, blocks, 2, block).

    `counts` says how many of the outputs and of the blocks of points are filled.
    """
    nothing = jnp.zeros((shape.points // shape.block, 2, shape.block))

    def one(i: Array) -> Array:
        model, own = lane(models, i), lane(U, i)
        posterior = prediction.condition(spec, model)

        def block(k: Array) -> Array:
            at = lax.dynamic_slice_in_dim(own, k * shape.block, shape.block, axis=1)
            if iterations is None:
                return jnp.stack(prediction.predict(spec, posterior, at))
            return jnp.stack(prediction.predict_iterated(spec, posterior, at, model.delta, iterations))

        return in_rounds(block, 1, counts[1], nothing)

    return in_rounds(one, shape.lanes, counts[0], jnp.broadcast_to(nothing, (shape.outputs, *nothing.shape)))


def _alike(parts: Sequence[Part], X: np.ndarray, iterations: int) -> np.ndarray:
    """Return the means and the variances over σ², (outputs, 2, N), for groups of one form and size."""
    spec, n = parts[0][0].prediction_spec, parts[0][0].design.size
    stacks, sizes = [fitted_problems(*part, n) for part in parts], [len(estimates) for _, estimates in parts]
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


def normals_of(group: OutputGroup, estimates: list[Estimate], moments: np.ndarray) -> Normals:
    """Gather a group's predictions, from their means and their variances over σ²."""
    sigma2, count = group.sigmas(estimates) ** 2, len(estimates)
    moments[:, 1] *= (sigma2 * [one.calibration for one in estimates])[:, None]
    noise = sigma2 * [one.delta for one in estimates] * (group.settings.nugget == "mle")
    curves = group.outputs.curves(group.power(np.array([one.parameters for one in estimates])))
    return Normals(np.arange(count), np.ones(count), curves, noise, moments)


def in_groups(models: Sequence[GaussianProcess]) -> tuple[list[list[int]], list[Part]]:
    """Group the processes that share a design and settings. Return their positions, and the groups."""
    places = list(grouped(group_key(one.runs, one.settings) for one in models).values())
    parts: list[Part] = []
    for own in places:
        estimates = [models[j].estimate for j in own]
        parts.append(
            (OutputGroup([models[j].runs for j in own], [one.settings for one in estimates]), estimates)
        )
    return places, parts


def predict_many(models: Sequence[GaussianProcess], X: np.ndarray, iterations: int) -> Normals:
    """Predict from inside `computing`. Outputs of one form and size share their calls."""
    places, parts = in_groups(models)
    found: dict[int, Normals] = {}
    for alike in grouped((group.prediction_spec, group.design.size) for group, _ in parts).values():
        moments = _alike([parts[g] for g in alike], X, iterations)
        ends = np.cumsum([len(places[g]) for g in alike])
        found |= {
            g: normals_of(*parts[g], own) for g, own in zip(alike, np.split(moments, ends[:-1]), strict=True)
        }
    return Normals.joined([found[g] for g in range(len(parts))], places)
