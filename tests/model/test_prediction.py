"""The predictor gives the same on NumPy as on JAX, alone as in a stack, and grown as rebuilt."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpjax_fit as gf
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model import prediction
from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.parameters import ModelSpec, each, layout
from gpjax_fit.model.prediction import FittedProblem
from gpjax_fit.model.trend import basis
from gpjax_fit.model.updating import resized, with_runs

SPECS = {
    "plain": ModelSpec(gf.Gaussian(), (0, 0, 0)),
    "warped sum": ModelSpec(gf.Gaussian(), (0, 0), "linear", True, True),
    "everything": ModelSpec(gf.Matern(2.5), (0, 4, 0, 2), "quadratic", True, True),
    "rough": ModelSpec(gf.PowerExponential(1.5), (0, 3)),
}
NOISE = 1e-3
pytestmark = pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)


def points(spec, count, seed, untried=0):
    """Columns, some of them outside the cube. The last `untried` levels of each input never occur."""
    rng = np.random.default_rng(seed)
    codes = [rng.integers(max(levels - untried, 2), size=count) for levels in spec.levels]
    return np.where(np.array(spec.levels)[:, None] > 0, codes, rng.uniform(-0.1, 1.1, (spec.d, count)))


def fitted(spec, X, y, seed=0):
    named = layout(spec).unpack(np.random.default_rng(seed).uniform(*each(spec, "box")))
    named["beta"] = np.linspace(0.0, 0.5, spec.d) + seed / 10
    F, n = basis(spec.trend, X, np, spec.levels), len(y)
    problem, p = Problem(X, F, y, None, np.ones(n), None), len(F)
    novelty = np.array(0.7) if any(spec.levels) else None
    return FittedProblem(problem, named, np.array(NOISE), np.zeros(n), np.eye(p), np.zeros(p), novelty)


def example(spec, seed=0):
    X = points(spec, 20, 1, untried=1)
    return fitted(spec, X, np.sin(3 * X[0] + seed) + X[1], seed)


def test_numpy_gives_what_jax_gives_and_its_slopes_are_the_automatic_ones(spec):
    model, U, others = example(spec), points(spec, 7, 2), points(spec, 9, 3)
    posterior, weights = prediction.condition(spec, model, np), np.linspace(1, 2, 9)

    def values(posterior, U):
        over = prediction.errors_at(spec, posterior, others)
        gain = prediction.variance_reduction(spec, False, posterior, over, weights, NOISE, U)
        return jnp.stack([*prediction.predict(spec, posterior, U), gain[0]])

    @jax.jit
    def by_jax(model, U):
        own = prediction.condition(spec, model)
        slopes = jax.jacrev(lambda U: values(own, U).sum(axis=1))(U)
        return jnp.concatenate([values(own, U)[:, None], slopes], axis=1)

    with computing():
        expected = np.asarray(by_jax(model, U))
    over = prediction.errors_at(spec, posterior, others, np)
    gain = prediction.variance_reduction(spec, True, posterior, over, weights, NOISE, U, np)
    np.testing.assert_allclose(
        [*prediction.predict_with_slopes(spec, posterior, U, np), gain], expected, 1e-7, 1e-9
    )
    np.testing.assert_allclose(prediction.mean(spec, posterior, U, np), expected[0, 0], 1e-9)


def test_a_stack_gives_what_each_of_its_posteriors_gives(spec):
    models = [example(spec, seed) for seed in range(3)]
    stack = prediction.condition(spec, jax.tree.map(lambda *leaves: np.array(leaves), *models), np)
    for U in (points(spec, 1, 2), points(spec, 5, 2)):
        alone = [prediction.predict(spec, prediction.condition(spec, one, np), U, np) for one in models]
        np.testing.assert_allclose(np.swapaxes(prediction.predict(spec, stack, U, np), 0, 1), alone, 1e-9)


def test_added_runs_give_what_a_new_factorisation_gives_with_or_without_padding(spec):
    model, new, U = example(spec), points(spec, 4, 5), points(spec, 7, 2)
    posterior = prediction.condition(spec, model, np)
    y = np.append(model.problem.y, prediction.mean(spec, posterior, new, np))
    rebuilt = prediction.condition(spec, fitted(spec, np.hstack([model.problem.X, new]), y), np)
    grown = with_runs(spec, posterior, new, NOISE)
    padded = resized(grown, 24, 32)
    for found in (grown, padded, resized(padded, 24, None)):
        for function in (prediction.predict_with_slopes, prediction.covariance):
            np.testing.assert_allclose(
                function(spec, found, U, np), function(spec, rebuilt, U, np), 1e-7, 1e-9
            )
