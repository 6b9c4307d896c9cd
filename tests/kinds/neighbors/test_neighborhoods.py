"""The parts of a fit by neighbours, each against the exact GP or against brute force."""

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from support import UNIT, correlation, new_points, runs

import gpjax_fit as gf
from gpjax_fit.execution.runtime import computing
from gpjax_fit.kinds.neighbors import terms
from gpjax_fit.kinds.neighbors.model import NeighborGP
from gpjax_fit.kinds.neighbors.nearest import Finder, coarse_to_fine
from gpjax_fit.kinds.neighbors.scaling import Scaling
from gpjax_fit.kinds.neighbors.sizes import Sizes
from gpjax_fit.model import kernel
from gpjax_fit.model.parameters import ModelSpec, each, layout

SIZES = Sizes.of(96)


def restricted(K, y):
    """The log determinants and Q of the restricted likelihood, with a constant mean."""
    by_one, by_y = np.linalg.solve(K, np.ones(len(y))), np.linalg.solve(K, y)
    return np.linalg.slogdet(K)[1] + np.log(by_one.sum()), y @ by_y - by_y.sum() ** 2 / by_one.sum()


@pytest.mark.parametrize("given", [1, 15])
def test_terms_given_every_earlier_run_make_up_the_exact_likelihood(given):
    (X, y), beta, spec = runs(), np.array([0.9, 0.7]), ModelSpec(gf.Gaussian(), (0, 0))
    with computing():
        term = jax.jit(terms.conditional, static_argnums=(0, 1))
        row = term(spec, given, terms.Shared(beta, 1e-6, None), terms.Near(X, y, 0 * y))
    found = terms.term_layout(2).unpack(np.asarray(row))
    K = correlation(gf.Gaussian(), beta, X, X) + 1e-6 * np.eye(len(y))
    first = restricted(K[:given, :given], y[:given])
    np.testing.assert_allclose(np.add(first, [found["log_det"], found["Q"]]), restricted(K, y), 1e-8)


def test_the_slopes_of_a_term_in_every_kind_of_parameter():
    rng = np.random.default_rng(0)
    spec = ModelSpec(gf.Matern(2.5), (0, 3), "constant", True, True, True, True)
    x = each(spec, "box").mean(axis=0) + rng.uniform(-0.3, 0.3, layout(spec).size)
    near = terms.Near(np.c_[rng.random(16), np.arange(16) % 3], rng.normal(size=16), 0.1 * rng.random(16))
    with computing():
        term = jax.jit(lambda x: terms.conditional(spec, 10, terms.Shared(x, 1e-9, None), near))
        slopes = terms.term_layout(len(x)).part(np.asarray(term(x)), "slopes")
        steps = [(np.asarray(term(x + h)) - np.asarray(term(x - h)))[:2] for h in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(slopes, np.transpose(steps) / 2e-5, 1e-5, 1e-6)


@pytest.mark.parametrize("options", [{}, {"transform": "log"}, {"noise": 1e-3}])
def test_with_every_run_as_a_neighbour_the_process_is_the_exact_one(options):
    (X, y), U = runs(), new_points()
    fit = gf.fit(X, y + 4, bounds=UNIT, beta=[0.9, 0.7], **options)._fit
    exact, near = fit.model, NeighborGP.of(fit.runs, fit.leader, Sizes.of(len(y)))
    np.testing.assert_allclose(near.predict(U), exact.predict(U), 1e-7, 1e-10)
    if not options:
        np.testing.assert_allclose(near.slopes(U), exact.slopes(U), 1e-6, 1e-9)
        means = (one.leave_out(np.array([3, 5]), [[3, 5]])[0, 0] for one in (near, exact))
        np.testing.assert_allclose(*means, 1e-7)
        with computing():
            local, whole = near.forecasters(1)[0].around(U[0])[0], exact.forecasters(1)[0]
            np.testing.assert_allclose(local.moments(U, False), whole.moments(U, False), 1e-6, 1e-9)


def test_the_order_starts_spread_out_even_beside_a_crowd():
    Z = np.random.default_rng(0).random((5000, 2))
    Z[200:] = 0.3 + 0.01 * Z[200:]
    order, distinct = coarse_to_fine(Z)
    assert sorted(order) == list(range(5000)) and distinct == 5000
    assert cdist(new_points(500), Z[order[:64]]).min(axis=1).max() < 0.2


def test_a_neighbourhood_has_the_nearest_runs_and_some_beyond_their_line():
    Z = np.stack(np.meshgrid(np.linspace(0, 1, 8), np.linspace(0, 1, 2000)), -1).reshape(-1, 2)
    points = new_points()
    for point, rows in zip(points, Finder(Z, SIZES, line=2000).around(points, 64), strict=True):
        assert len(set(rows)) == 64 and len(set(Z[rows, 0])) >= 3
        assert cdist([point], Z[rows]).min() == cdist([point], Z).min()


def test_runs_with_a_points_own_label_are_left_out():
    Z, labels = new_points(600), np.arange(600) % 6
    found = Finder(Z, SIZES).beside(Z[:50], 32, labels, labels[:50], 100)
    assert (labels[found] != labels[:50, None]).all() and (np.diff(np.sort(found)) > 0).all()


def test_copies_are_passed_over_unless_their_outputs_differ():
    Z = np.repeat(new_points(100), 5, axis=0)
    finder = Finder(Z, SIZES, Z.sum(axis=1))
    assert finder.distinct == 100 and len(set(finder.around(Z[:1], 40)[0] // 5)) == 40
    assert Finder(Z, SIZES, np.arange(500.0)).distinct == 500


def test_levels_lie_as_far_apart_as_the_kernel_has_them():
    places, spec = np.random.default_rng(0).normal(size=(5, 2)), ModelSpec(gf.Gaussian(), (5,))
    named = {"beta": np.zeros(1), "level_floor": np.array([-1.0]), "level_places": places}
    with computing():
        Z, table = (
            Scaling(spec, spec.corr, named, SIZES)(np.arange(5.0)[:, None]),
            kernel.level_distances(-1.0, places),
        )
    np.testing.assert_allclose(pdist(Z), np.asarray(table)[np.triu_indices(5, 1)])
