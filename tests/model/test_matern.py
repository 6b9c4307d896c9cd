"""The Matérn at orders without a closed form: against mpmath, and through everything that a fit can do."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import correlation, new_points, runs

import gpjax_fit as gf
from gpjax_fit.engine import reference
from gpjax_fit.execution.devices import enable_x64
from gpjax_fit.model import matern
from gpjax_fit.model.correlation import factor, log_slope

ORDERS = [1e-9, 0.01, 0.1, 0.3, 0.75, 1 - 1e-9, 1, 1 + 1e-9, 1.2, 2, 2.5 + 1e-12, 3.7, 20]
Z = np.concatenate([[1e-299, 1e-120, 1e-40, 1e-12], np.geomspace(1e-6, 650, 25)])
CORR = gf.Matern(1.2)
X, Y = runs()
POINTS = new_points()


def exact(nu, z):
    """M(z), and the derivative of its logarithm."""
    with mpmath.workdps(30):
        nu, z = mpmath.mpf(nu), mpmath.mpf(z)
        bessel = mpmath.besselk(nu, z)
        return float(2 * (z / 2) ** nu * bessel / mpmath.gamma(nu)), float(
            -mpmath.besselk(nu - 1, z) / bessel
        )


@pytest.mark.parametrize("nu", ORDERS)
def test_values_and_slopes_equal_mpmaths(nu):
    corr, (values, slopes) = gf.Matern(nu), np.array([exact(nu, z) for z in Z]).T
    with enable_x64(True):
        compiled, by_autodiff = jax.jit(jax.vmap(jax.value_and_grad(lambda z: factor(corr, z))))(Z)
    log_value, by_log_z = reference._matern_by_bessel(nu, Z)
    for found in (factor(corr, Z, np), compiled, np.exp(log_value)):
        assert_allclose(found, values, 1e-11)
    for found in (log_slope(corr, Z, np), np.asarray(by_autodiff) / values, by_log_z / Z):
        assert_allclose(found * Z, slopes * Z, 1e-10, 1e-55)


@pytest.mark.parametrize("whole", [100, 350, 5000])
def test_high_orders_equal_the_closed_form(whole):
    """mpmath's K_ν is slow here, but it sums a half-integer's polynomial exactly."""
    nu = whole + 0.5
    z = 2 * np.sqrt(nu) * np.geomspace(1e-3, 20, 8)
    with mpmath.workdps(30):
        P = [mpmath.mpf(1)]
        for j in range(whole):
            P.append(P[-1] * 2 * (whole - j) / ((2 * whole - j) * (j + 1)))
        values = [float(sum(c * mpmath.mpf(v) ** j for j, c in enumerate(P)) * mpmath.exp(-v)) for v in z]
    assert_allclose(factor(gf.Matern(nu), z, np), values, 1e-11)
    assert_allclose(np.exp(reference._matern_by_bessel(nu, z)[0]), values, 1e-10)


@pytest.mark.parametrize("nu", [1e16, 1e300])
def test_the_limit_is_the_gaussian(nu):
    h = np.array([1e-3, 0.5, 3, 20])
    assert_allclose(factor(gf.Matern(nu), 2 * np.sqrt(nu) * h, np), np.exp(-h * h), 1e-10)


def test_the_distance_from_one_keeps_its_digits():
    """R's smallest eigenvalues are made of it."""
    z = np.geomspace(1e-12, 1e-8, 5)
    assert_allclose(matern.decay(3.2, z, np), z * z / (4 * 2.2), 1e-11)


@pytest.mark.parametrize("nu", [0.05, 0.7, 1, 3.2])
def test_the_ends_of_the_range(nu):
    z = np.array([0, 1e5, np.inf, np.nan])
    assert_array_equal(factor(gf.Matern(nu), z, np), [1, 0, 0, np.nan])
    with enable_x64(True):
        assert_array_equal(factor(gf.Matern(nu), jnp.asarray(z)), [1, 0, 0, np.nan])
        assert_array_equal(jax.vmap(jax.grad(lambda z: factor(gf.Matern(nu), z)))(z[:3]), 0)


@pytest.mark.parametrize("nu", [1.2, 3])
def test_the_second_derivative_solves_bessels_equation(nu):
    z, corr = np.geomspace(1e-6, 30, 12), gf.Matern(nu)
    values, slopes = np.array([exact(nu, one) for one in z]).T
    with enable_x64(True):
        found = np.asarray(jax.jit(jax.vmap(jax.hessian(lambda z: factor(corr, z))))(np.append(0, z)))
    assert found[0] == pytest.approx(-1 / (2 * nu - 2))
    assert_allclose(found[1:], values * (1 + (2 * nu - 1) * slopes / z), 1e-8)


@pytest.fixture(scope="module")
def gp():
    return gf.fit(X, Y, corr=CORR, bounds=[[0, 1]] * 2)


@pytest.mark.parametrize("nu", [0.3, 1.2])
def test_the_deviance_and_its_gradient_equal_the_references(nu):
    beta, corr = np.array([0.1, -0.3]), gf.Matern(nu)
    assert_allclose(gf.correlation_matrix(X, beta, corr), correlation(corr, beta, X, X), 1e-12)
    value, gradient = reference.deviance_and_gradient(beta, X, Y, corr, 20)
    with enable_x64(True):
        found = jax.value_and_grad(gf.deviance)(beta, X, Y, corr)
    assert_allclose(found[0], value, 1e-10)
    assert_allclose(found[1], gradient, 1e-8)


@pytest.mark.parametrize("options", [{"backend": "numpy"}, {"optimizer": "lbfgs"}], ids=str)
def test_every_search_finds_the_same_fit(gp, options):
    other = gf.fit(X, Y, corr=CORR, bounds=gp.bounds, **options)
    assert other.deviance == pytest.approx(gp.deviance, abs=1e-4)
    assert_allclose(other.predict(POINTS).mean, gp.predict(POINTS).mean, 0, 1e-3)


def test_predictions_are_the_kriging_equations(gp):
    R, r = correlation(CORR, gp.beta, X, X), correlation(CORR, gp.beta, POINTS, X)
    ones = np.linalg.solve(R, np.ones(len(X)))
    mu = ones @ Y / ones.sum()
    mean = mu + r @ np.linalg.solve(R, Y - mu)
    assert_allclose(gp.predict(POINTS).mean, mean, 0, 1e-8)
    assert_allclose(gp.predict(np.tile(POINTS, (3000, 1))).mean[-len(POINTS) :], mean, 0, 1e-8)
    assert_allclose(gp.as_jax()(POINTS)[0], mean, 0, 1e-8)


def test_gradients_equal_differences_also_at_a_run(gp):
    points, steps = np.vstack([POINTS[:3], X[:1]]), 1e-6 * np.eye(2)
    differences = (
        np.transpose([gp.predict(points + h).mean - gp.predict(points - h).mean for h in steps]) / 2e-6
    )
    assert_allclose(gp.gradient(points).mean, differences, 1e-4, 1e-5)
    function = gp.as_jax()
    with enable_x64(True):
        traced = jax.vmap(jax.grad(lambda x: function(x)[0]))(points)
    assert_allclose(traced, gp.gradient(points).mean, 1e-8, 1e-9)


def test_an_update_equals_a_fit_with_that_beta(gp):
    run = gp.suggest()
    grown = gp.update(run, gp.predict(run).mean + 0.01, "none")
    rebuilt = gf.fit(grown.X, grown.y, corr=CORR, bounds=gp.bounds, beta=gp.beta)
    assert_allclose(grown.predict(POINTS).mean, rebuilt.predict(POINTS).mean, 0, 1e-8)
    assert_allclose(grown.predict(POINTS).std, rebuilt.predict(POINTS).std, 1e-6)


def test_a_set_equals_single_fits_and_is_saved(gp, tmp_path):
    gf.fit_many(X, np.c_[-Y, Y], corr=CORR, bounds=gp.bounds).save(tmp_path / "set.npz")
    loaded = gf.load(tmp_path / "set.npz")
    assert loaded[1].corr == CORR and "nu = 1.2" in loaded[1].summary()
    assert_allclose(loaded.predict(POINTS).mean[:, 1], gp.predict(POINTS).mean, 0, 1e-5)


def test_a_fit_by_neighbors_is_close_to_the_exact_one():
    design = gf.maximin_lhd(120, 2)
    y, truth = (np.sin(4 * A[:, 0]) + A[:, 1] ** 2 for A in (design, POINTS))
    fits = (gf.fit(design, y, corr=gf.Matern(2), search="fast", neighbors=count) for count in (None, 30))
    by_all, by_neighbors = (np.abs(fit.predict(POINTS).mean - truth).mean() for fit in fits)
    assert by_neighbors < 3 * by_all < 0.01


def test_a_categorical_input_and_an_estimated_nugget():
    levels = np.arange(len(X)) % 3
    inputs = {"a": gf.Real(0, 1), "kind": gf.Categorical([0, 1, 2])}
    design, y = np.c_[X[:, 0], levels], np.sin(4 * X[:, 0]) + 0.3 * levels
    gp = gf.fit(design, y, corr=CORR, inputs=inputs, nugget="mle", search="fast")
    assert gp.predict([0.4, 2]).mean[0] == pytest.approx(np.sin(1.6) + 0.6, abs=0.02)


def test_the_command_line(gp, tmp_path):
    np.savetxt(tmp_path / "runs.csv", np.c_[X, Y], delimiter=",", header="a,b,y", comments="")
    flags = ["--target", "y", "--corr", "matern:1.2", "--save", tmp_path / "m.npz"]
    subprocess.run([sys.executable, "-m", "gpjax_fit", "fit", tmp_path / "runs.csv", *flags], check=True)
    loaded = gf.load(tmp_path / "m.npz")
    assert loaded.corr == CORR
    assert_allclose(loaded.predict(POINTS).mean, gp.predict(POINTS).mean, 0, 1e-3)
