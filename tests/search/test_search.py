"""The optimiser against SciPy's L-BFGS-B, and the strategies built on it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from support import UNIT, correlation, runs, waves

import gpjax_fit as gf
from gpjax_fit import simulators
from gpjax_fit.engine import reference
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model.parameters import start_box
from gpjax_fit.search import line_search
from gpjax_fit.search.kmeans import first_centres, first_of_each, kmeans
from gpjax_fit.search.lhd import unit_candidates
from gpjax_fit.search.line_search import Limits
from gpjax_fit.search.newton import NewtonDirection
from gpjax_fit.search.requests import Stop


def rosenbrock(x):
    """A sum of squares, with Gauss and Newton's curvature as its information."""

    def residuals(x):
        return jnp.append(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])

    r, J = residuals(x), jax.jacfwd(residuals)(x)
    return line_search.Point(x, r @ r, 2 * r @ J, (2 * J.T @ J,))


@jax.jit
def minimize(x, limits):
    rule = NewtonDirection(0 * x, logarithmic=False)
    return jax.lax.while_loop(
        lambda state: state.stop == Stop.RUNNING,
        lambda state: line_search.step(rosenbrock, rule, limits, state),
        line_search.init(x, (np.zeros((3, 3)),), None),
    )


@pytest.mark.parametrize(("low", "high"), [(-2, 2), (-2, 0.5), (1.2, 3), (0.3, 0.3)])
def test_the_bounded_newton_descent_agrees_with_scipy(low, high):
    start, lows, highs = np.clip([-1.2, 1.0, 0.5], low, high), np.full(3, float(low)), np.full(3, float(high))
    expected = optimize.minimize(
        optimize.rosen, start, jac=optimize.rosen_der, bounds=[(low, high)] * 3, method="L-BFGS-B", tol=1e-14
    )
    with computing():
        end = minimize(start.astype(float), Limits(lows, highs, 200.0, 1e-14))
    np.testing.assert_allclose(end.point.x, expected.x, 0, 1e-5)
    assert float(end.stop) != Stop.MAXIT


@pytest.mark.parametrize(
    "simulator", [simulators.goldprice, simulators.branin, simulators.franke], ids=lambda f: f.name
)
@pytest.mark.filterwarnings("ignore:.*y is positive and spans")
def test_each_start_ends_where_scipy_can_go_no_further(simulator):
    X = gf.maximin_lhd(30, 2)
    y = simulator(X)
    gp, ours, theirs = gf.fit(X, y), 0, 0

    def scipy_from(beta):
        arguments = X, y, gf.Gaussian(), 20
        return optimize.minimize(
            reference.deviance_and_gradient, beta, arguments, "L-BFGS-B", True, bounds=[(-10, 10)] * 2
        )

    for start in gp.report:
        assert scipy_from(start.last).fun > start.deviance - 1e-2
        ours, theirs = ours + start.evaluations, theirs + scipy_from(start.first).nfev
    assert gp.deviance == pytest.approx(gf.fit(X, y, backend="numpy").deviance, abs=1e-3)
    assert ours <= theirs


def test_the_five_steps(gp):
    low, high = -2 - np.log10(2), np.log10(500 / 2)
    assert start_box(gf.Gaussian(), 2) == pytest.approx((low, high))
    candidates = low + (high - low) * unit_candidates(400, 2, 0)
    kept = candidates[np.argsort(gf.deviance(candidates, gp.X, gp.y))[:160]]
    *clustered, diagonal = gp.report
    assert (len(clustered), gp.report.screened) == (4, 400)
    np.testing.assert_allclose(clustered[0].first, kept[0])
    assert all(np.abs(kept - start.first).max(axis=1).min() < 1e-12 for start in clustered)
    along = gf.deviance(np.linspace(low, high, 400)[:, None] * np.ones(2), gp.X, gp.y)
    assert diagonal.first[0] == diagonal.first[1]
    assert gf.deviance(diagonal.first, gp.X, gp.y) < along.min() + 0.05
    assert gp.deviance == min(start.deviance for start in gp.report)
    assert gp.report.evaluations > 400 + sum(start.evaluations for start in gp.report)


@pytest.mark.parametrize(
    "corr", [gf.PowerExponential(1.0), *map(gf.Matern, (0.5, 0.7, 1, 1.2, 1.5, 2.5, 6.5, 9))], ids=repr
)
@pytest.mark.parametrize("d", [1, 5])
def test_each_start_box_spans_the_papers_correlations(corr, d):
    apart = np.zeros((1, d)), np.full((1, d), 0.1)
    low, high = (-np.log(correlation(corr, np.full(d, edge), *apart).item()) for edge in start_box(corr, d))
    assert low == pytest.approx(1e-4, rel=0.05)
    assert high == pytest.approx(5, rel=0.3)


def test_one_input_has_two_starts():
    X = gf.maximin_lhd(25, 1)
    assert len(gf.fit(X, simulators.log_sine(X)).report) == 2


def test_control_maxit_starts_trace_and_seed(gp, capsys):
    X, y = runs()
    short = gf.fit(X, y, control=(30, 10, 2), maxit=1, optim_start=[[2.0, -3.0]], trace=True)
    assert (short.report.screened, len(short.report)) == (30, 4)
    assert short.report[-1].first.tolist() == [2, -3]
    assert short.report[-1].reason == "maxit"
    assert capsys.readouterr().out.strip() == str(short.report)
    assert len(gf.fit(X, y, control=(3, 3, 3)).report) == 4
    assert gf.fit(X, y).beta.tolist() == gp.beta.tolist()
    other = gf.fit(X, y, seed=1)
    assert other.report[0].first.tolist() != gp.report[0].first.tolist()
    assert other.deviance == pytest.approx(gp.deviance, abs=1e-4)


def test_a_given_beta_is_kept():
    gp = gf.fit(*runs(), beta=[0.25, -0.5])
    assert gp.beta.tolist() == [0.25, -0.5]
    assert (gp.report.evaluations, gp.report[0].reason) == (1, "given")


def test_an_inert_input_is_switched_off():
    X, _ = runs()
    gp = gf.fit(X, np.sin(12 * X[:, 0]))
    assert -10 <= gp.beta[1] < -4 < gp.beta[0]


def test_kmeans_finds_separate_groups_and_leaves_none_empty():
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(3), 20)
    labels = kmeans(10.0 * np.eye(3)[truth] + rng.standard_normal((60, 3)), first_centres(60, 3, 5, rng))
    assert len(set(zip(truth, labels, strict=True))) == len(set(labels)) == 3
    all_alike = kmeans(np.zeros((5, 2)), first_centres(5, 4, 5, rng))
    assert len(set(first_of_each(all_alike[None], 4)[0])) == 4


@pytest.mark.filterwarnings("ignore:.*y is positive and spans")
def test_the_fast_search_finds_the_same_optimum_with_less_work():
    X = gf.maximin_lhd(30, 2)
    Y = np.column_stack(
        [waves(X, 16), *(f(X) for f in simulators.ALL if f.d == 2 and f.name != "michalewicz")]
    )
    full, fast = (gf.fit_many(X, Y, search=search) for search in ("full", "fast"))
    assert np.mean(fast.deviance < full.deviance + 0.1) >= 0.9
    assert all(a.report.evaluations < b.report.evaluations / 2 for a, b in zip(fast, full, strict=True))
    np.testing.assert_allclose(fast[0].deviance, gf.deviance(fast.beta[0], X, Y[:, 0]), 0, 1e-5)


def test_the_fast_search_visits_the_smooth_basin():
    """A plane with a little noise has a basin at the start box's low corner, where δ_lb absorbs it."""
    X = gf.maximin_lhd(32, 2)
    y = X @ [1.0, 2.0] + 0.002 * np.random.default_rng(0).standard_normal(32)
    fast = gf.fit(X, y, search="fast", bounds=UNIT)
    assert fast.deviance < gf.fit(X, y).deviance + 0.1
    assert fast.beta.min() < start_box(fast.corr, 2)[0]
