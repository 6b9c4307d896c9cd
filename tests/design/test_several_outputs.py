"""`Emulators.suggest`, and `suggest` in the user's units under transforms and averages."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support import UNIT, new_points, runs, textbook, waves

import gpjax_fit as gf

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * 2), axis=-1).reshape(-1, 2)


def simulate(X):
    a, b = X.T
    return pd.DataFrame(
        {
            "mass": a + b + np.sin(9 * a * b) / 4,
            "stress": 300 * np.cos(4 * a) * np.sin(7 * b),
            "sag": np.sin(8 * a + b),
        }
    )


@pytest.fixture(scope="module")
def gps():
    X = gf.maximin_lhd(18, 2)
    return gf.fit_many(X, simulate(X), bounds=UNIT, search="fast")


def test_constrained_improvement_equals_monte_carlo(gps):
    seen, limits = simulate(gps[0].X), {"stress": (None, -50), 2: (-0.8, 0.7)}
    feasible = (seen.stress <= -50) & seen.sag.between(-0.8, 0.7)
    assert seen.mass[feasible].min() > seen.mass.min()
    draws = stats.norm.ppf(stats.qmc.Sobol(3, rng=0).random(1024))

    def worth(points):
        p = gps.predict(points)
        mass, stress, sag = (p.mean[:, None] + p.std[:, None] * draws).T
        return np.mean(
            np.maximum(seen.mass[feasible].min() - mass, 0) * (stress <= -50) * (sag >= -0.8) * (sag <= 0.7),
            axis=0,
        )

    few = new_points(200)
    np.testing.assert_array_equal(
        gps.suggest(target="mass", subject_to=limits, candidates=few)[0], few[worth(few).argmax()]
    )
    assert worth(gps.suggest(target=-3, subject_to=limits))[0] >= 0.99 * worth(GRID[::3]).max()


def test_with_no_feasible_run_the_likeliest_to_be_feasible_is_next(gps):
    least = gps["stress"].y.max() + 30

    def chance(points):
        p = gps["stress"].predict(points)
        return stats.norm.sf(least, p.mean, p.std + 1e-12)

    assert (
        chance(gps.suggest(target="mass", subject_to={"stress": (least, None)}))[0]
        >= 0.999 * chance(GRID).max()
    )


def test_a_loop_finds_a_small_feasible_region_and_its_optimum():
    def islands(X):
        return np.c_[np.sin(X[:, 0]) + X[:, 1], np.sin(X).prod(axis=1)]

    X = 6 * gf.maximin_lhd(17, 2)
    gps = gf.fit_many(X, islands(X), bounds=[[0, 6]] * 2, search="fast")
    assert gps[1].y.min() > -0.95
    for _ in range(14):
        run = gps.suggest(target=0, subject_to={1: (None, -0.95)})
        gps = gps.update(run, islands(run))
    assert gps[0].y[gps[1].y <= -0.95].min() < 0.253236 + 0.005


def test_without_a_target_the_error_of_all_outputs_falls_most(gps):
    cells = np.stack(np.meshgrid(*[np.arange(0.025, 1, 0.05)] * 2), axis=-1).reshape(-1, 2)

    def remaining(point):
        after = [gp.update(point, gp.predict(point).mean, "none") for gp in gps]
        return sum(
            np.diag(textbook(new, cells)[1]).mean() / new.sigma2 * gp.sigma2 / gp.y.var()
            for gp, new in zip(gps, after, strict=True)
        )

    few = new_points(12)
    values = [remaining(point) for point in few]
    np.testing.assert_array_equal(gps.suggest(candidates=few)[0], few[np.argmin(values)])
    assert remaining(gps.suggest(1, "imse")[0]) <= min(values)
    shares = [1 / gp.y.var() for gp in gps]
    assert (gps.predict(gps.suggest(1, "mse")).mse @ shares)[0] >= 0.999 * (
        gps.predict(GRID).mse @ shares
    ).max()


def test_a_target_alone_is_that_emulators_own_suggestion(gps):
    np.testing.assert_array_equal(
        gps.suggest(2, target="sag", maximize=True), gps["sag"].suggest(2, maximize=True)
    )


def test_outputs_on_different_unit_cubes_agree_on_where_a_point_is():
    X = 10 * runs(20)[0] + 5
    Y = waves(X / 5, 2)
    gps = gf.Emulators.combine(
        [gf.fit(X, Y[:, 0], bounds=[[5, 15]] * 2), gf.fit(X[2:], Y[2:, 1], bounds=[[0, 15], [5, 16]])]
    )
    shares, run = [1 / gp.y.var() for gp in gps], gps.suggest(1, "mse", bounds=[[6, 14]] * 2)
    assert (gps.predict(run).mse @ shares)[0] >= 0.999 * (gps.predict(6 + 8 * GRID).mse @ shares).max()


def test_constant_and_empty_outputs_have_no_say():
    X, y = runs()
    with pytest.warns(gf.FitWarning):
        gps = gf.fit_many(X, np.c_[y, np.ones(24), np.full(24, np.nan)], missing="drop", search="fast")
    np.testing.assert_allclose(gps.suggest(1, "mse"), gps[0].suggest(1, "mse"), 0, 1e-3)
    np.testing.assert_array_equal(gps.suggest(target=0, subject_to={1: (0, 2)}), gps[0].suggest())
    assert cdist(gps.suggest(target=0, subject_to={1: (2, 3)}), X).min() > 0.1
    with pytest.raises(ValueError, match="Output 2 has too few runs"):
        gps.suggest(target=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"criterion": "ei"}, "Name it with target"),
        ({"maximize": True}, "maximize belongs"),
        ({"target": 0.5}, "name or position"),
        ({"target": 0, "subject_to": [(1, 2)]}, "must be a dict"),
        ({"target": 0, "subject_to": {"stress": 250}}, r"must be \(low, high\)"),
        ({"target": 0, "subject_to": {"stress": (250, 0)}}, "not below its high"),
        ({"target": 0, "subject_to": {"stress": (0, 1), 1: (0, 2)}}, "twice"),
        ({"target": 0, "subject_to": {"mass": (0, 1)}}, "which is the target"),
    ],
)
def test_bad_targets_and_limits(gps, arguments, message):
    with pytest.raises(ValueError, match=message):
        gps.suggest(**arguments)


@pytest.fixture(scope="module", params=["log", "average"])
def bent(request):
    X = gf.maximin_lhd(18, 2)
    y = np.exp(3 * gf.simulators.franke(X))
    gp = (
        gf.fit(X, y, bounds=UNIT, transform="log")
        if request.param == "log"
        else gf.fit_auto(X, y, bounds=UNIT)
    )
    assert len(gp._fit.model.estimates) > 1 or request.param == "log"
    return gp


@pytest.mark.parametrize(
    "aim", [{}, {"maximize": True}, {"criterion": "mse"}, {"criterion": "contour", "level": 6.0}], ids=str
)
def test_transforms_and_averages_are_judged_by_their_samples(bent, aim):
    points = np.vstack([bent.suggest(**aim), new_points(60)])
    y = bent.sample(points, 40_000)
    gains = {
        "ei": np.maximum(y - bent.y.max() if aim else bent.y.min() - y, 0),
        "mse": (y - y.mean(axis=0)) ** 2,
        "contour": np.maximum(1.96**2 * y.var(axis=0) - (y - 6) ** 2, 0),
    }[aim.get("criterion", "ei")].mean(axis=0)
    chosen = 1 + cdist(bent.suggest(candidates=points[1:], **aim), points[1:]).argmin()
    assert min(gains[0], gains[chosen]) >= 0.95 * gains[1:].max()


def test_integrated_mse_under_a_transform_is_in_the_users_units():
    X = gf.maximin_lhd(18, 2)
    logs = 3 * gf.simulators.franke(X)
    gp, plain = gf.fit(X, np.exp(logs), bounds=UNIT, transform="log"), gf.fit(X, logs, bounds=UNIT)
    few, cells = (
        new_points(25),
        np.stack(np.meshgrid(*[np.arange(0.02, 1, 0.04)] * 2), axis=-1).reshape(-1, 2),
    )
    mean, C = textbook(plain, np.vstack([few, cells]))[:2]
    # The variance of a lognormal's mean, given its neighbour's logarithm.
    falls = np.expm1(C[:25, 25:] ** 2 / np.diag(C)[:25, None]) @ np.exp(2 * mean + np.diag(C))[25:]
    np.testing.assert_array_equal(gp.suggest(1, "imse", candidates=few)[0], few[falls.argmax()])
    assert not np.array_equal(plain.suggest(1, "imse", candidates=few)[0], few[falls.argmax()])
