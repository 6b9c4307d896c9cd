"""Warps, levels, the additive term, the power and the restricted likelihood, against their definitions."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats
from support import correlation, runs

import gpjax_fit as gf
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model import kernel
from gpjax_fit.model.correlation import as_numbers
from gpjax_fit.model.deviance import Problem, derivatives
from gpjax_fit.model.output import OutputCurve
from gpjax_fit.model.parameters import ABSENT, ModelSpec, layout

RICH = ModelSpec(None, (0, 4, 0, 2), "linear", *[True] * 7)
evaluate = jax.jit(derivatives, static_argnums=0)
rng = np.random.default_rng(0)
X = np.c_[runs()[0][:, 0], np.arange(24) % 4, runs()[0][:, 1], np.arange(24) // 12]
T, NOISE, BEND = np.sin(3 * X[:, 0] + X[:, 1]) + X[:, 2] * X[:, 3], np.linspace(0, 0.01, 24), 0.7
F = np.vstack([np.ones(24), X[:, 0], np.zeros(24)])
PARAMETERS = rng.normal(0, 0.5, layout(RICH).size) - 2 * layout(RICH).changed(
    np.zeros(layout(RICH).size), nugget=1
)
PRIOR = np.abs(rng.normal(0, 1, (2, len(PARAMETERS))))


def problem(corr):
    parts = (pad(part, 32) for part in (X.T, F, T, NOISE, np.ones(24)))
    return Problem(*parts, np.exp(30.0), np.float64(BEND), as_numbers(corr), PRIOR)


def by_definition(corr, x):
    """The deviance, and the leave-one-out errors."""
    p = layout(RICH).unpack(x)
    warped = np.log1p((10 ** p["warp"][::2] - 1) * X[:, ::2]) / np.log(10 ** p["warp"][::2])
    squares = (10 ** p["level_floor"] + np.sum((p["level_places"][:, None] - p["level_places"]) ** 2, 2)) * (
        1 - np.eye(4)
    )
    table, codes = 0.5 * np.sqrt(squares / (squares.sum() / 12)), X[:, 1].astype(int)
    h = [
        warped[:, :1] - warped[:, 0],
        table[codes][:, codes],
        warped[:, 1:] - warped[:, 1],
        0.5 * (X[:, 3:] != X[:, 3]),
    ]

    def factors(beta):
        return np.array(
            [
                correlation(corr, [b], g.reshape(-1, 1), np.zeros((1, 1))).reshape(24, 24)
                for b, g in zip(beta, h, strict=True)
            ]
        )

    a = 10 ** p["additive_weight"]
    R = (factors(p["beta"]).prod(0) + np.tensordot(a, factors(p["additive_beta"]), 1)) / (1 + a.sum())
    y, sigma2, rate = np.exp(BEND * T), 10 ** p["variance"], p["power"]
    K = R + np.diag(24 / np.exp(30) + 10 ** p["nugget"] + NOISE * y ** (2 * rate) / sigma2)
    z, inverse = (y**rate - 1) / rate / BEND, np.linalg.inv(K)
    gram = F[:2] @ inverse @ F[:2].T
    P = inverse - inverse @ F[:2].T @ np.linalg.solve(gram, F[:2] @ inverse)
    value = (
        np.linalg.slogdet(K)[1]
        + np.linalg.slogdet(gram)[1]
        + 22 * np.log(22 * sigma2)
        + z @ P @ z / sigma2
        - 22
    )
    return value + np.sum(2 * np.hypot(1, (x - PRIOR[0]) * PRIOR[1]) - 2), P @ z / np.diag(P)


@pytest.mark.parametrize("corr", [gf.Gaussian(), *map(gf.Matern, (0.5, 1.5, 2.5))], ids=repr)
@pytest.mark.parametrize("additive", [True, False])
def test_the_richest_model_and_its_gradient(corr, additive):
    x = PARAMETERS if additive else layout(RICH).changed(PARAMETERS, additive_weight=ABSENT)
    with computing():
        found = jax.tree.map(np.asarray, evaluate(RICH, problem(corr), x))
    value, errors = by_definition(corr, x)
    steps = 1e-5 * np.eye(len(x))
    slopes = [(by_definition(corr, x + h)[0] - by_definition(corr, x - h)[0]) / 2e-5 for h in steps]
    assert found.estimates.deviance == pytest.approx(value, abs=1e-8)
    np.testing.assert_allclose(found.gradient, slopes, 1e-5, 1e-5)
    np.testing.assert_allclose(found.errors[:24], errors, 1e-7, 1e-9)
    assert np.linalg.eigvalsh(found.information)[0] > 0


def test_the_warp_is_a_logarithm_and_rises_smoothly_everywhere():
    x, u = np.logspace(-9, 0, 10), np.linspace(-0.5, 1.5, 201)
    with computing():
        np.testing.assert_allclose(kernel.warp(9.0, (x - x[0]) / (1 - x[0])), np.linspace(0, 1, 10), 0, 1e-9)
        np.testing.assert_allclose(kernel.warp(-2.0, u), 1 - kernel.warp(2.0, 1 - u), 0, 1e-12)
        np.testing.assert_array_equal(kernel.warp(0.0, u), u)
        at_zero, nearby = (jax.jacfwd(kernel.warp)(w, u) for w in (0.0, 1e-5))
        np.testing.assert_allclose(at_zero, nearby, 0, 1e-4)
        assert (np.diff(kernel.warp(3.0, u)) > 0).all()


CURVES = [
    OutputCurve(0.0, 3.0, 0.8),
    OutputCurve(0.0, -2.0, -0.5, 0.6, -2.0, 1.0),
    OutputCurve(0.0, 1.0, 0.3, 1.5, -1.0),
]


@pytest.mark.parametrize("curve", CURVES)
def test_an_output_curve_rises_keeps_its_sign_and_has_its_inverse(curve):
    t = np.linspace(-8, 8, 401)
    y = curve.to_user(t)
    assert (np.diff(y) > 0).all()
    assert (y * curve.scale > 0).all()
    np.testing.assert_allclose(curve.to_model(y), t, 0, 1e-9)
    slope = (curve.standardised(t + 1e-6)[0] - curve.standardised(t - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(curve.standardised(t)[1], slope, 1e-4)


def test_moments_and_covariance_are_the_lognormals():
    curve, mean, C = CURVES[0], np.array([0.2, -1.0]), np.array([[1.5, -0.6], [-0.6, 0.4]])
    exact = np.exp(0.8 * mean + 0.32 * np.diag(C))
    np.testing.assert_allclose(
        curve.moments(mean, np.diag(C)), [exact, exact**2 * np.expm1(0.64 * np.diag(C))], 1e-10
    )
    np.testing.assert_allclose(curve.covariance(mean, C), np.outer(exact, exact) * np.expm1(0.64 * C), 1e-10)


@pytest.mark.parametrize("curve", CURVES[1:])
def test_moments_across_a_curves_joints(curve):
    mean = integrate.quad(
        lambda t: curve.standardised(t)[0] * stats.norm.pdf(t, -0.5, 1.2), -12, 12, limit=200
    )[0]
    assert curve.moments(np.array([-0.5]), np.array([1.44]))[0] == pytest.approx(mean, rel=2e-3)
