import itertools

import numpy as np
import pytest
from support import new_points, runs

import gpjax_fit as gf
from gpjax_fit.data import structure


def grid(*levels):
    return np.array(list(itertools.product(*(np.linspace(0, 1, count) for count in levels))))


def sweeps(sites, steps, d=3):
    return np.c_[np.repeat(gf.maximin_lhd(sites, d - 1), steps, 0), np.tile(np.linspace(0, 1, steps), sites)]


def one_at_a_time(d, steps):
    arms = [np.where(np.arange(d) == k, np.linspace(0, 1, steps)[:, None], 0.5) for k in range(d)]
    return np.unique(np.vstack(arms), axis=0)


def q2(gp, f):
    points = new_points(500, gp.X.shape[1])
    return 1 - np.mean((gp.predict(points).mean - f(points)) ** 2) / f(points).var()


def first_alone(X):
    return np.sin(1 + 3 * X[:, 0])


RNG = np.random.default_rng(0)
FRACTION = np.c_[grid(3, 3, 3), 2 * grid(3, 3, 3).sum(axis=1) % 3 / 2]
STRUCTURED = {
    "factorial": grid(3, 3, 3, 3),
    "two levels": grid(2, 2, 2),
    "fraction": FRACTION,
    "fraction and a few more": np.r_[FRACTION, RNG.random((5, 4))],
    "composite": np.r_[0.15 + 0.7 * grid(2, 2, 2), one_at_a_time(3, 3)],
    "one at a time": one_at_a_time(4, 5),
    "sweeps": sweeps(8, 25),
    "uneven times": np.c_[sweeps(8, 9)[:, :2], RNG.random(72)],
    "crossed": np.c_[np.repeat(RNG.random((8, 2)), 9, 0), np.tile(RNG.random((9, 2)), (8, 1))],
    "a grid with one input at random": np.c_[np.repeat(grid(3, 3), 3, 0), new_points(27, 1)],
    "nested": np.c_[np.repeat(new_points(8), 4, 0), new_points(32)],
    "jittered": grid(6, 8) + 1e-5 * RNG.standard_normal((48, 2)),
    "with holes": RNG.permutation(grid(6, 6, 6))[:150],
}
ORDINARY = {
    "hypercube": runs()[0],
    "one input": grid(20),
    "replicated": np.repeat(runs()[0], 3, 0),
    "rounded": RNG.random((200, 2)).round(2),
    "with a switch": np.c_[RNG.random((40, 3)), RNG.integers(2, size=40)],
    "with two counts": np.c_[new_points(30), np.random.default_rng(1).integers(4, size=(30, 2))],
    "decades": np.c_[10 ** (-9 * RNG.random(40)), RNG.random(40)],
    "large": RNG.random((5000, 3)),
}


@pytest.mark.parametrize("name", STRUCTURED | ORDINARY)
def test_which_designs_are_structured(name):
    assert (structure.find((STRUCTURED | ORDINARY)[name]) is not None) == (name in STRUCTURED)


def test_the_factorial_with_an_idle_input():
    def f(X):
        return np.exp(X[:, 0]) * np.sin(1 + 2 * X[:, 1]) + X[:, 3] ** 2

    gp = gf.fit(grid(3, 3, 3, 3), f(grid(3, 3, 3, 3)))
    assert q2(gp, f) > 0.99
    assert gp.cross_validate().q2 > 0.9


@pytest.mark.parametrize(
    "options",
    [{}, {"search": "fast"}, {"nugget": "mle"}, {"backend": "numpy"}, {"corr": gf.Matern()}],
    ids=str,
)
@pytest.mark.parametrize("slope", [0, 1e-4])
def test_every_search_escapes_the_trap(options, slope):
    def f(X):
        return first_alone(X) + slope * X[:, 1]

    gp = gf.fit(grid(5, 5), f(grid(5, 5)), **options)
    assert q2(gp, f) > 0.999
    np.testing.assert_allclose(gp.predict().mean, gp.y, atol=2e-3)


def test_what_is_reported_is_of_the_true_outputs():
    X = grid(5, 5)
    gp = gf.fit(X, first_alone(X))
    given = gf.fit(X, gp.y, beta=gp.beta)
    np.testing.assert_allclose([gp.deviance, gp.mu, gp.delta], [given.deviance, given.mu, given.delta], 1e-6)
    np.testing.assert_allclose(gp.predict(new_points()).mean, given.predict(new_points()).mean, 1e-6)


def test_the_order_and_the_units_of_the_runs_do_not_matter():
    X, order = grid(5, 5), np.random.default_rng(1).permutation(25)
    y = first_alone(X) + X[:, 1] ** 2
    np.testing.assert_allclose(gf.fit(X[order], 3 - 7 * y[order]).beta, gf.fit(X, y).beta, atol=1e-2)


def test_sets_and_updates_escape_it_too():
    X = grid(5, 6)
    functions = [first_alone, lambda X: np.exp(X[:, 1]), lambda X: first_alone(X) + np.cos(2 * X[:, 1])]
    Y = np.column_stack([f(X) for f in functions])
    gps = gf.fit_many(X[:-2], Y[:-2], search="fast")
    for each in (gps, gps.update(X[-2:], Y[-2:]), gps.update(X[-2:], Y[-2:], "full")):
        assert min(q2(gp, f) for gp, f in zip(each, functions, strict=True)) > 0.999


def test_too_few_sweeps_get_a_warning_and_a_low_score():
    X = sweeps(5, 6)
    with pytest.warns(gf.FitWarning, match="too few values of columns 0, 1 .* between the 5 settings"):
        gp = gf.fit(X, np.sin(2 * X[:, 2] + 7 * X[:, 0] - 8 * X[:, 1]))
    assert gp.cross_validate().q2 < 0.5 < 0.99 < gp.loo().q2
    assert "loo() flatters" in str(gp.loo())


@pytest.mark.parametrize(
    ("X", "message"),
    [(one_at_a_time(2, 11), "one input at a time"), (grid(12, 2) * [1, 3], "only two levels of column 1")],
)
def test_what_a_design_lacks_is_named(X, message):
    with pytest.warns(gf.FitWarning, match=message):
        gf.fit(X, first_alone(X) + X[:, 1])


def test_few_levels_are_doubted_where_another_input_shows_short_features():
    X = grid(3, 10)
    with pytest.warns(gf.FitWarning, match="too few values of column 0 "):
        gf.fit(X, np.sin(11 * X[:, 1] + 9 * X[:, 0]))


def test_a_grid_with_an_idle_input_at_random():
    X = STRUCTURED["a grid with one input at random"]
    assert q2(gf.fit(X, X[:, 0] + np.exp(X[:, 1]), search="fast"), lambda X: X[:, 0] + np.exp(X[:, 1])) > 0.99


@pytest.mark.parametrize("f", [lambda X: np.exp(X[:, 1]), lambda X: X[:, 0] ** 0.5 * (1 + X[:, 1])])
def test_a_whole_level_at_0_or_1_is_no_failure(f):
    assert not any("contradict" in note for note in gf.fit(grid(3, 3, 3), f(grid(3, 3, 3))).report.notes)


def test_nothing_lies_between_whole_numbers():
    X = grid(12, 2) + np.array([0, 3])
    gp = gf.fit(X, first_alone(X) * (2 * X[:, 1] - 7), inputs={"x": gf.Real(0, 1), "k": gf.Integer(3, 4)})
    assert gp.beta[1] > 0, "the two curves are opposed, and no limit holds them together"
