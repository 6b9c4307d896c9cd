"""The model's formulas, against definitions, plain autodiff and finite differences."""

from functools import partial

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import correlation, runs

import gpjax_fit as gf
from gpjax_fit.execution import cpu
from gpjax_fit.execution.padding import pad, padded_size
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model import linalg, nugget
from gpjax_fit.model.deviance import Problem, derivatives, keep_gaps
from gpjax_fit.model.parameters import ModelSpec

FAMILIES = [gf.Gaussian(), gf.PowerExponential(1.5), gf.Matern(2.5)]
evaluate = jax.jit(lambda form, problem, x: derivatives(form, keep_gaps(form, problem), x), static_argnums=0)
brackets = jax.jit(nugget.by_brackets)


def problem(X, y, size=32, F=None, noise=None):
    F = np.ones((1, len(y))) if F is None else F
    parts = X.T, F, y, noise, np.ones(len(y))
    return Problem(*(None if part is None else pad(part, size) for part in parts), np.exp(20.0))


def differences(f, x, h=1e-4):
    return np.array([(f(x + h * e) - f(x - h * e)) / (2 * h) for e in np.eye(len(x))])


@pytest.mark.parametrize(
    "corr", [*FAMILIES, gf.PowerExponential(1), *map(gf.Matern, (0.5, 1.5, 7.5))], ids=repr
)
def test_correlation_is_its_definition(corr):
    X, _ = runs()
    np.testing.assert_allclose(
        gf.correlation_matrix(X, [0.3, -0.4], corr), correlation(corr, [0.3, -0.4], X, X), 1e-12
    )


def test_a_high_order_matern_does_not_overflow():
    X, nu = np.array([0.0, 1e-3, 0.2, 1.0]), 150.5
    for beta in (0.0, 1.0, 10.0):
        z = [2 * mpmath.sqrt(nu) * 10**beta * h for h in X[1:]]
        exact = [
            float(v**nu * mpmath.besselk(nu, v) / (mpmath.gamma(nu) * mpmath.mpf(2) ** (nu - 1))) for v in z
        ]
        np.testing.assert_allclose(
            gf.correlation_matrix(X, [beta], gf.Matern(nu))[0, 1:], exact, 1e-10, 1e-100
        )


@pytest.mark.parametrize(
    "make",
    [partial(gf.Matern, v) for v in (np.nan, 0, -0.5, np.inf, "a")]
    + [partial(gf.PowerExponential, v) for v in (0, 2.1)],
)
def test_other_orders_are_refused(make):
    with pytest.raises(ValueError, match=r"(nu|power) must be"):
        make()


@given(
    seed=st.integers(0, 10**6),
    d=st.integers(1, 6),
    level=st.floats(-4, 5),
    threshold=st.sampled_from([5.0, 20.0, 25.0]),
    repeats=st.integers(0, 2),
)
def test_brackets_give_the_eigenvalues_nugget(seed, d, level, threshold, repeats):
    rng, cap = np.random.default_rng(seed), np.exp(threshold)
    X = rng.random((40, d))
    X[:repeats] = X[-1] + 1e-6 * rng.standard_normal((repeats, d)) * (seed % 2)
    R = correlation(gf.Gaussian(), level + rng.uniform(-1, 1, d), X, X)
    low, high = np.linalg.eigvalsh(R)[[0, -1]]
    with computing():
        delta = float(brackets(R, cap).delta)
    assert abs(delta - max((high - cap * max(low, 0)) / (cap - 1), 0)) <= 3 * nugget.BRACKET * high / cap
    assert (high + delta) / (low + delta) <= cap * (1 + 1e-3)


def test_nugget_lower_bound_is_the_papers():
    X, _ = runs()
    R = correlation(gf.Gaussian(), [0, 0], X, X)
    kappa, cap = np.linalg.cond(R), np.exp(15)
    paper = np.linalg.eigvalsh(R)[-1] * (kappa - cap) / (kappa * (cap - 1))
    np.testing.assert_allclose(gf.nugget_lower_bound(np.stack([R, np.eye(24)]), 15), [paper, 0], 1e-8)


@pytest.mark.parametrize("corr", FAMILIES, ids=repr)
def test_gradient_equals_autodiff_and_differences(corr):
    X, y = runs()
    deltas = []
    for level in (1.0, 0.0, -0.5, -1.5, -7.0):
        beta = np.array([level, level - 0.2])
        with computing():
            estimates, gradient, information, *_ = evaluate(ModelSpec(corr, (0, 0)), problem(X, y), beta)
            value, automatic = jax.value_and_grad(gf.deviance)(beta, X, y, corr)
        assert float(estimates.deviance) == pytest.approx(float(value), abs=1e-5)
        np.testing.assert_allclose(gradient, automatic, 1e-4, 1e-4)
        np.testing.assert_allclose(
            gradient, differences(partial(gf.deviance, X=X, y=y, corr=corr), beta, 2e-3), 1e-3, 1e-3
        )
        assert np.linalg.eigvalsh(information)[0] >= -1e-9
        deltas.append(float(estimates.delta))
    assert min(deltas) == 0 < max(deltas), "both sides of the nugget's kink must be covered"


def test_gradient_with_trend_nugget_and_noise():
    X, y = runs()
    form = ModelSpec(gf.Gaussian(), (0, 0), estimated_nugget=True, known_noise=True)
    given = problem(X, y, F=np.vstack([np.ones(24), X.T, np.zeros(24)]), noise=np.linspace(0, 0.01, 24))
    with computing():
        for x in np.array([[0.5, 0.2, -2.0, 0.3], [-0.6, -0.9, -6.0, 1.0]]):
            expected = differences(lambda x: float(evaluate(form, given, x)[0].deviance), x)
            np.testing.assert_allclose(evaluate(form, given, x)[1], expected, 1e-4, 1e-4)


@pytest.mark.parametrize("corr", FAMILIES, ids=repr)
@pytest.mark.parametrize("level", [-10.0, 10.0])
def test_gradient_is_finite_at_tied_eigenvalues_and_zero_distances(corr, level):
    X, y = runs()
    X[1], X[3], y[1], y[3] = X[0], X[2], y[0], y[2]
    with computing():
        assert np.isfinite(evaluate(ModelSpec(corr, (0, 0)), problem(X, y), np.full(2, level))[1]).all()
        assert np.isfinite(jax.value_and_grad(gf.deviance)(np.full(2, level), X, y, corr)[1]).all()


def test_padding_and_dense_eigenvalues_change_nothing():
    X, y = runs()
    for beta in np.array([[1.0, 0.5], [0.0, -0.2], [-1.5, -1.0]]):
        with computing():
            padded = evaluate(ModelSpec(gf.Gaussian(), (0, 0)), problem(X, y), beta)
            plain = evaluate(
                ModelSpec(gf.Gaussian(), (0, 0), dense_eigenvalues=True), problem(X, y, size=24), beta
            )
        for a, b in zip(jax.tree.leaves(padded[:3]), jax.tree.leaves(plain[:3]), strict=True):
            np.testing.assert_allclose(a, b, 1e-4, 1e-12)


def test_blocked_inverse():
    A = np.random.default_rng(0).standard_normal((linalg.BLOCKED_FROM + 1, 300))
    with computing():
        inverse = jax.jit(linalg.inverse)(np.linalg.cholesky(A @ A.T))
    np.testing.assert_allclose(inverse, np.linalg.inv(A @ A.T), 0, 1e-14)


def test_padded_sizes_are_few_and_tight():
    sizes = np.array([padded_size(n) for n in range(1, 5001)])
    assert (sizes >= np.arange(1, 5001)).all()
    assert (sizes[32:] <= 1.3 * np.arange(33, 5001)).all()
    assert len(set(sizes[39:120])) == 6


@pytest.mark.parametrize("corr", FAMILIES, ids=repr)
def test_the_screens_shortcuts_change_no_deviance(corr):
    X, y = runs()
    candidates = np.random.default_rng(0).uniform(-4, 2, (300, 2))
    with computing():
        screened = cpu.screen(
            ModelSpec(corr, (0, 0)), problem(X, y).outputs(None), np.zeros(1, int), candidates, 2
        )[0]
    np.testing.assert_allclose(screened, gf.deviance(candidates, X, y, corr), 0, 1e-4)
