"""The functions for users' own JAX code."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import in_child, new_points, runs

import gpjax_fit as gf
from gpjax_fit.execution.devices import enable_x64

BETAS = np.array([[0.5, 0.2], [-1.0, -1.2], [1.0, 1.5]])


def test_plain_calls_are_float64_and_traced_ones_agree():
    X, y = runs()
    plain = gf.deviance(BETAS, X, y)
    assert isinstance(plain, np.ndarray)
    assert plain.dtype == np.float64
    with enable_x64(True):
        traced = jax.jit(jax.vmap(lambda beta: gf.deviance(beta, X, y)))(BETAS)
        delta = jax.jit(lambda beta: gf.nugget_lower_bound(gf.correlation_matrix(X, beta)))(BETAS[1])
    np.testing.assert_allclose(traced, plain, 0, 1e-6)
    assert float(delta) == pytest.approx(gf.fit(X, y, beta=BETAS[1]).delta, rel=1e-5)


def test_derivatives_in_the_data_and_of_second_order():
    X, y = runs()
    beta, h = np.array([1.0, 0.8]), 1e-5
    dX, dy = new_points(24), new_points(24)[:, 0]
    with enable_x64(True):
        by_X, by_y = jax.grad(gf.deviance, (1, 2))(beta, X, y)
        slope = float(jnp.vdot(by_X, dX) + by_y @ dy)
        hessian, gradient = np.array(jax.hessian(gf.deviance)(beta, X, y)), jax.grad(gf.deviance)
        turned = np.array([gradient(beta + h * e, X, y) - gradient(beta - h * e, X, y) for e in np.eye(2)])
    moved = gf.deviance(beta, X + h * dX, y + h * dy) - gf.deviance(beta, X - h * dX, y - h * dy)
    assert slope == pytest.approx(moved / (2 * h), rel=1e-5)
    np.testing.assert_allclose(hessian, turned / (2 * h), 1e-5)


def test_tracing_without_float64_says_how_to_turn_it_on(gp):
    X, y = runs()
    calls = [
        lambda b: gf.deviance(b, X, y),
        lambda b: gf.correlation_matrix(X, b),
        lambda b: gf.nugget_lower_bound(jnp.diag(b)),
        gp.as_jax(),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="jax_enable_x64"):
            jax.jit(call)(jnp.ones(2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: gf.deviance([1.0], X, y), "beta has shape"),
        (lambda X, y: gf.deviance([1.0, 1.0], X, y[:5]), "y has shape"),
        (lambda X, y: gf.deviance([1.0, np.nan], X, y), "beta holds NaN"),
        (lambda X, y: gf.correlation_matrix(X, [1.0, 1.0], "gauss"), "corr must be"),
        (lambda X, y: gf.nugget_lower_bound(X), "square"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(*runs())


def test_as_jax_under_jit_vmap_and_grad():
    X, y = runs()
    gp = gf.fit(100 * X + 5, 3 * y + 7)
    f, points = gp.as_jax(), 100 * new_points() + 5
    expected, slopes = gp.predict(points), gp.gradient(points)
    np.testing.assert_allclose(f(points), [expected.mean, expected.mse], 1e-6)
    with enable_x64(True):
        values = jax.jit(jax.vmap(f))(points)
        gradients = jax.vmap(jax.jacrev(f))(points)
    np.testing.assert_allclose(values, [expected.mean, expected.mse], 1e-6)
    np.testing.assert_allclose(gradients, [slopes.mean, slopes.mse], 1e-5, 1e-10)


def test_a_users_vmap_of_grad_does_not_hang():
    """At this size, batched triangular solves in a loop deadlock jax 0.10 on two cores."""
    printed = in_child("""
        import jax, numpy as np, gpjax_fit as gf
        from support import runs
        jax.config.update("jax_enable_x64", True)
        X, y = runs(150)
        betas = np.random.default_rng(0).uniform(0, 2, (8, 2))
        slope = jax.vmap(jax.grad(gf.deviance), (0, None, None))
        descend = jax.jit(lambda b: jax.lax.fori_loop(0, 15, lambda _, b: b - 1e-4 * slope(b, X, y), b))
        print((gf.deviance(descend(betas), X, y) < gf.deviance(betas, X, y)).all())
    """)
    assert printed.strip() == "True"


def test_nothing_global_changes():
    printed = in_child("""
        import os, sys, gpjax_fit as gf
        assert "jax" not in sys.modules
        import jax, numpy as np, scipy.linalg, threadpoolctl
        from support import runs
        jax.numpy.ones(1)
        jax.config.update("jax_debug_nans", True)
        jax.config.update("jax_numpy_rank_promotion", "raise")
        def state():
            threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
            numpy = np.random.get_state()[1].tolist(), np.geterr()
            return dict(os.environ), dict(jax.config.values), threads, numpy
        before = state()
        gp = gf.fit(*runs())
        gp.predict(), gf.deviance(gp.beta, gp.X, gp.y)
        print(state() == before, jax.numpy.ones(1).dtype)
    """)
    assert printed.split() == ["True", "float32"]


def test_as_jax_matches_a_frame_by_name():
    X, y = runs()
    frame = pd.DataFrame(X, columns=["a", "b"])
    np.testing.assert_allclose(gf.fit(frame, y).as_jax()(frame[["b", "a"]])[0], y, 0, 1e-3)


def test_a_materns_curvature_at_a_run():
    X, y = runs()
    f = gf.fit(X, y, corr=gf.Matern(2.5), beta=[0.8, 0.8]).as_jax()
    with enable_x64(True):
        hessian = jax.jit(jax.hessian(lambda x: f(x)[0]))
        np.testing.assert_allclose(hessian(X[3]), hessian(X[3] + 1e-9), 1e-5)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_is_refused_rather_than_left_to_hang():
    printed = in_child("""
        import multiprocessing, warnings, gpjax_fit as gf
        from support import runs
        gp = gf.fit(*runs())
        warnings.simplefilter("ignore")
        with multiprocessing.get_context("fork").Pool(1) as pool:
            try:
                pool.apply_async(gf.fit, runs()).get(60)
            except RuntimeError as error:
                print(error)
    """)
    assert "spawn" in printed
