"""The mathematics of one neighbourhood: a small exact problem with a constant mean of its own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpjax_fit.model import prediction
from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.deviance import Problem, by_kernel, padded_correlation
from gpjax_fit.model.linalg import cholesky, unwhiten, whiten
from gpjax_fit.model.packing import Packing
from gpjax_fit.model.parameters import ModelSpec, layout


class Shared(NamedTuple):
    """What all neighbourhoods have in common."""

    parameters: Array
    delta: Array  # the nugget, except for any estimated part, which is in `parameters`
    family: Array | None


class Near(NamedTuple):
    """One neighbourhood's runs."""

    U: Array  # (size, d)
    y: Array
    noise: Array  # known variance; for a prediction, over σ²


def _problem(shared: Shared, near: Near) -> Problem:
    ones = jnp.ones_like(near.y)
    return Problem(near.U.T, ones[None], near.y - near.y[-1], None, ones, jnp.ones(()), family=shared.family)


def term_layout(q: int) -> Packing:
    """Lay out a block's results. `gram` is the Gram matrix of each whitened K_k α and of the residual."""
    return Packing({"log_det": (), "Q": (), "slopes": (2, q), "gram": (q + 1, q + 1)})


def _parts(spec: ModelSpec, given: int, shared: Shared, near: Near) -> dict[str, Array]:
    """The two parts of the deviance of the later runs, conditional on the first `given`, and their slopes.

    Each is the restricted likelihood's for all the runs, less that for the first. The factor of the first
    is a corner of the whole's, so one factorisation gives both.
    """
    problem, packing, size = _problem(shared, near), layout(spec), len(near.y)
    named = packing.unpack(shared.parameters)
    R, joint = padded_correlation(spec, problem, named)
    estimated = 10 ** named["nugget"] if spec.estimated_nugget else 0.0
    noise = near.noise / 10 ** named["variance"] if spec.known_noise else 0.0
    L = cholesky(R, shared.delta + estimated + noise)

    # Row 0 is for all the runs, and row 1 for the first.
    ones, y = whiten(L, jnp.vstack([problem.F, problem.y]))[:, None] * (
        jnp.arange(size) < jnp.array([[size], [given]])
    )
    weight = jnp.sum(ones * ones, axis=1)
    along = ones / jnp.sqrt(weight)[:, None]
    residual = y - along * jnp.sum(along * y, axis=1, keepdims=True)
    sign = jnp.array([1.0, -1.0])
    log_det = 2 * jnp.sum(jnp.log(jnp.diag(L)[given:])) + sign @ jnp.log(weight)
    # As a sum of squares, so that round-off cannot make it negative.
    Q = jnp.sum((residual[0] - residual[1]) ** 2)

    # A change dK moves each part by Σ_ij W_ij dK_ij.
    rows = unwhiten(L, jnp.vstack([residual, along, jnp.eye(size)[given:]]))
    alpha, by_mean, later = rows[:2], rows[2:4], rows[4:]
    W = jnp.stack([later.T @ later - (by_mean.T * sign) @ by_mean, -(alpha.T * sign) @ alpha])
    found = jax.vmap(lambda W: by_kernel(spec, problem, named, R, joint, W, alpha[0]))(W)
    slopes = {name: sums.reshape(2, -1) for name, (sums, _) in found.items()}
    moves = {name: pushes[0] for name, (_, pushes) in found.items()}
    diagonals = jnp.diagonal(W, axis1=1, axis2=2)
    slopes["nugget"] = LN10 * jnp.sum(diagonals * estimated, axis=1, keepdims=True)
    moves["nugget"] = LN10 * estimated * alpha[0]
    slopes["variance"] = -LN10 * jnp.sum(diagonals * noise, axis=1, keepdims=True)
    moves["variance"] = LN10 * (R @ alpha[0] + (shared.delta + estimated) * alpha[0])
    slopes["power"], moves["power"] = jnp.zeros((2, 1)), jnp.zeros(size)  # it is not searched here

    white = whiten(L, jnp.vstack([moves[name] for name in packing.shapes]))
    white = jnp.vstack([white - jnp.outer(white @ along[0], along[0]), residual[0]])[:, given:]
    in_order = jnp.hstack([slopes[name] for name in packing.shapes])
    # Only Newton's direction reads the information. Without it, the compiler drops the work on `white`.
    gram = white @ white.T if spec.optimizer == "newton" else jnp.zeros((len(white), len(white)))
    return {"log_det": log_det, "Q": Q, "slopes": in_order, "gram": gram}


def conditional(spec: ModelSpec, given: int, shared: Shared, near: Near) -> Array:
    """One block's row of `term_layout`."""
    return term_layout(layout(spec).size).pack(_parts(spec, given, shared, near), jnp)


def misfit(spec: ModelSpec, given: int, shared: Shared, near: Near) -> Array:
    """`log_det` and Q alone. The compiler leaves out the slopes, which are most of the work."""
    parts = _parts(spec, given, shared, near)
    return jnp.stack([parts["log_det"], parts["Q"]])


def kriging(spec: ModelSpec, sloped: bool, shared: Shared, near: Near, u: Array) -> Array:
    """At the point u: the mean, its MSE over σ², and the neighbourhood's own σ².

    If `sloped`, the gradients of the first two follow.
    """
    problem, named = _problem(shared, near), layout(spec).unpack(shared.parameters)
    model = prediction.FittedProblem(problem, named, shared.delta, near.noise, jnp.ones((1, 1)), near.y[-1:])
    if not sloped:
        mean, mse, z = prediction.predict_once(spec, model, u[:, None])
        return jnp.hstack([mean, mse, jnp.mean(z * z)])
    posterior = prediction.condition(spec, model)
    found = prediction.predict_with_slopes(spec, posterior, u[:, None])[..., 0]
    return jnp.hstack([found[:, 0], jnp.mean(posterior.z**2), found[:, 1:].ravel()])
