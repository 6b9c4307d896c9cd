"""`optimizer="lbfgs"`: it finds the default's optimum, with every option, and needs only a gradient."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from support import UNIT, in_child, new_points, runs, smooth, waves

import gpjax_fit as gf
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search import descent, lbfgs, line_search
from gpjax_fit.search.requests import Stop


def minimize_by_autodiff(function, start, low, high):
    def objective(x):
        return line_search.Point(x, *jax.value_and_grad(function)(x), None)

    limits = line_search.Limits(np.array(low, float), np.array(high, float), 500.0, 1e-13)
    step = partial(line_search.step, objective, lbfgs.LbfgsDirection(np.zeros(len(start))), limits)
    first = line_search.init(np.array(start, float), None, np.zeros(lbfgs.memory_size(len(start))))
    return jax.lax.while_loop(lambda state: state.stop == Stop.RUNNING, step, first)


@pytest.mark.parametrize("highest_shape", [3.0, -0.5], ids=["inside", "on a bound"])
def test_it_fits_a_model_that_has_only_an_autodiff_gradient(highest_shape):
    """A rational quadratic kernel, which the package does not have, against SciPy's finite differences."""
    X, _ = runs()
    y = np.abs(X[:, 0] - 0.4) + np.sin(6 * X[:, 1])

    def deviance(x, xp=jnp):
        K = (1 + (X[:, None] - X) ** 2 @ 10 ** x[:2]) ** -(10 ** x[2]) + 1e-6 * np.eye(len(y))
        return xp.linalg.slogdet(K)[1] + len(y) * xp.log(y @ xp.linalg.solve(K, y))

    start, low, high = [0.5, 0.5, -1.0], [-3, -3, -2], [3, 3, highest_shape]
    expected = optimize.minimize(deviance, start, (np,), jac="3-point", bounds=optimize.Bounds(low, high))
    with computing():
        end = minimize_by_autodiff(deviance, start, low, high)
    assert float(end.point.value) == pytest.approx(expected.fun, abs=1e-5)
    np.testing.assert_allclose(end.point.x, expected.x, 0, 1e-2)
    assert (float(end.point.x[2]) == highest_shape) == (highest_shape < 0)


def test_it_goes_downhill_where_the_curvature_is_negative():
    """From the rim of a well, optax's own step would point uphill."""
    with computing():
        end = minimize_by_autodiff(lambda x: -jnp.exp(-x @ x), [2.0, -1.5], [-9, -9], [9, 9])
    np.testing.assert_allclose(end.point.x, 0, atol=1e-5)
    assert float(end.evaluations) < 40


def test_it_goes_on_when_one_parameter_reaches_a_bound_and_frees_another():
    """The step is then 0 in the free parameter, from which optax would learn a scale of 0."""
    with computing():
        end = minimize_by_autodiff(lambda x: (x[0] - x[1]) ** 2 - 3 * x[1], [0.0, -0.5], [0, -1], [9, 0.4])
    np.testing.assert_allclose(end.point.x, [0.4, 0.4], atol=1e-6)


def test_the_information_is_not_computed():
    def forms_a_matrix_over_the_parameters(optimizer):
        spec, ones = ModelSpec(gf.Gaussian(), (0,) * 3, optimizer=optimizer), np.ones(8)
        problem = Problem(np.ones((3, 8)), ones[None], ones, None, ones, 1e8)
        with computing():
            row = np.zeros(descent.row_size(spec, 1, 8))
            program = jax.jit(partial(descent.advance, spec)).lower(problem, row).as_text()
        return re.search("dot_general.*-> tensor<3x3xf64>", program)

    assert forms_a_matrix_over_the_parameters("newton")
    assert not forms_a_matrix_over_the_parameters("lbfgs")


def assert_same_optimum(X, y, tolerance=1e-2, **options):
    newton, other = (gf.fit(X, y, optimizer=name, **options) for name in ("newton", "lbfgs"))
    assert other.deviance == pytest.approx(newton.deviance, abs=tolerance)
    assert other.report.evaluations != newton.report.evaluations
    return newton, other


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"search": "fast"},
        {"corr": gf.Matern(2.5), "trend": "linear", "nugget": "mle", "transform": "boxcox"},
        {"noise": 0.01},
    ],
    ids=lambda options: " ".join(options) or "plain",
)
def test_both_reach_the_same_optimum(options):
    X, y = runs(30)
    noise = 0.1 * np.random.default_rng(0).standard_normal(30) * bool({"noise", "nugget"} & set(options))
    newton, other = assert_same_optimum(X, np.exp(y / 2) + 1 + noise, **options)
    np.testing.assert_allclose(other.predict(new_points()).mean, newton.predict(new_points()).mean, 0, 0.01)


def test_the_same_with_a_categorical_input():
    inputs = {"x": gf.Real(0, 1), "kind": gf.Categorical([0, 1, 2])}
    x, kind = gf.maximin_lhd(30, 1)[:, 0], np.arange(30) % 3
    y = np.sin(9 * x + np.array([0.0, 0.5, 2.0])[kind]) + np.cos(17 * x) * (kind == 1)
    assert_same_optimum(np.column_stack([x, kind]), y, 0.2, inputs=inputs)


def test_the_same_by_neighbours():
    """That search stops within about a unit of deviance, so the fits are compared by their errors."""
    X, points = np.random.default_rng(0).random((400, 2)), new_points(200)
    fits = [gf.fit(X, smooth(X), corr=gf.Matern(2.5), neighbors=20, optimizer=o) for o in ("newton", "lbfgs")]
    newton, other = (np.std(gp.predict(points).mean - smooth(points)) for gp in fits)
    assert other < 1.2 * newton
    assert 0 < np.abs(fits[0].beta - fits[1].beta).max() < 0.3


def test_the_diagonal_descent_stays_on_the_diagonal():
    ours, theirs = (gf.fit(*runs(), optimizer=name).report[-1].first for name in ("lbfgs", "newton"))
    np.testing.assert_allclose(ours, theirs, 0, 0.02)


def test_both_mappings_give_each_output_what_it_gets_alone(monkeypatch):
    X, _ = runs()
    Y = waves(X, 5)
    alone = [gf.fit(X, y, search="fast", optimizer="lbfgs") for y in Y.T]
    for mapping in ("cpu", "wide"):
        monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
        many = gf.fit_many(X, Y, search="fast", optimizer="lbfgs")
        np.testing.assert_allclose(many.deviance, [gp.deviance for gp in alone], 0, 1e-4)
        np.testing.assert_allclose(many.beta, [gp.beta for gp in alone], 0, 1e-3)


def test_the_choice_outlives_update_save_and_resume(tmp_path):
    X, _ = runs(28)
    Y = waves(X, 3)

    def fitted(optimizer):
        return gf.fit_many(X[:27], Y[:27], bounds=UNIT, optimizer=optimizer, checkpoint=tmp_path / optimizer)

    def updated(gp):
        return gp.update(X[27:], Y[27:, 0])

    newton, other, resumed = (fitted(name)[0] for name in ("newton", "lbfgs", "lbfgs"))
    other.save(tmp_path / "gp.npz")
    newton, other = updated(newton), updated(other)
    assert other.deviance == pytest.approx(newton.deviance, abs=0.02)
    assert other.beta.tolist() != newton.beta.tolist()
    for again in (resumed, gf.load(tmp_path / "gp.npz")):
        assert updated(again).beta.tolist() == other.beta.tolist()


def test_optax_is_imported_only_when_it_is_used():
    code = "import gpjax_fit as gf, support; gf.fit(*support.runs()); print('optax' in sys.modules)"
    assert in_child(code).strip() == "False"


def test_the_regressor_passes_the_choice_on():
    regressor = pytest.importorskip("gpjax_fit.sklearn").GPRegressor
    X, y = runs()
    ours, newton = (regressor(optimizer=name).fit(X, y).predict(new_points()) for name in ("lbfgs", "newton"))
    np.testing.assert_array_equal(ours, gf.fit(X, y, optimizer="lbfgs").predict(new_points()).mean)
    assert ours.tolist() != newton.tolist()
