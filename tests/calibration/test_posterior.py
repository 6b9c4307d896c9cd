"""Posteriors against closed forms and brute force."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from calibration_cases import SLOPES, assert_normal, curved, emulate, grid, linear, quietly, two_modes
from scipy import stats
from support import UNIT, compilations, waves

import gpjax_fit as gf

TRUTH, SD = np.array([0.4, 0.6]), np.array([0.02, 0.05, 0.03])
OBSERVED = TRUTH @ SLOPES + [0.01, -0.03, 0.02]


def least_squares(slopes, observed, covariance, prior_precision=0.0, prior_pull=0.0):
    weighted = slopes @ np.linalg.inv(covariance)
    spread = np.linalg.inv(weighted @ slopes.T + prior_precision)
    return spread @ (weighted @ observed + prior_pull), spread


def test_a_linear_simulator_gives_the_closed_form():
    posterior = gf.calibrate(linear(), OBSERVED, SD)
    mean, covariance = least_squares(SLOPES, OBSERVED, np.diag(SD**2))
    assert_normal(posterior, mean, covariance)
    std = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((posterior.best - mean) / std, 0, atol=0.01)
    np.testing.assert_allclose((posterior.interval(0.9) - mean) / std, [[-1.645] * 2, [1.645] * 2], atol=0.2)
    assert posterior.names == ("x1", "x2") and posterior.draws.shape == (4000, 2)
    assert (posterior.r_hat < 1.01).all() and (posterior.ess > 1500).all()

    reality, std = posterior.predict(), np.sqrt(np.diag(SLOPES.T @ covariance @ SLOPES))
    np.testing.assert_allclose((reality.mean - mean @ SLOPES) / std, 0, atol=0.15)
    np.testing.assert_allclose(reality.std, std, 0.1)


def test_a_full_covariance_a_discrepancy_and_a_prior():
    cov = np.outer(SD, SD) * [[1, 0.8, -0.5], [0.8, 1, -0.3], [-0.5, -0.3, 1]]
    posterior = gf.calibrate(linear(), OBSERVED, cov=cov, discrepancy=0.01, prior={1: stats.norm(0.57, 0.02)})
    precision = np.diag([0, 1 / 0.02**2])
    mean, covariance = least_squares(
        SLOPES, OBSERVED, cov + 1e-4 * np.eye(3), precision, precision @ [0, 0.57]
    )
    assert_normal(posterior, mean, covariance)
    np.testing.assert_allclose(posterior.best, mean, atol=3e-4)
    np.testing.assert_allclose(posterior.predict().mse, np.diag(SLOPES.T @ covariance @ SLOPES) + 1e-4, 0.15)


def test_experiments_at_known_conditions_with_gaps():
    conditions = np.array([0.1, 0.5, 0.9])
    observed = np.column_stack([conditions, [0.6] * 3]) @ SLOPES
    observed[0, 1] = observed[2, 0] = np.nan
    posterior = gf.calibrate(linear(), observed, SD, conditions={"x1": conditions})
    assert_normal(posterior, [0.6], [[1 / np.sum(~np.isnan(observed) * (SLOPES[1] / SD) ** 2)]])
    np.testing.assert_allclose(posterior.predict({"x1": [0.3]}).mean, [[0.3, 0.6] @ SLOPES], atol=0.003)
    assert posterior.names == ("x2",) and posterior.predict().std.shape == (3, 3)


def test_two_modes_have_the_weights_that_brute_force_gives():
    points, observed, sd = grid(500), [0.0, 0.5], [0.004, 0.02]
    p = two_modes().predict(points)
    weights = stats.norm.pdf(observed, p.mean, np.hypot(p.std, sd)).prod(axis=1)
    weights /= weights.sum()
    assert 0.6 < weights[points[:, 0] < 0.5].sum() < 0.7
    draws = gf.calibrate(two_modes(), observed, sd).draws
    for k in range(2):
        edges = np.linspace(0, 1, 501)
        found = np.histogram(draws[:, k], edges)[0].cumsum() / len(draws)
        assert np.abs(found - np.histogram(points[:, k], edges, weights=weights)[0].cumsum()).max() < 0.04


def test_a_thin_curved_ridge_is_followed_from_end_to_end():
    gp = emulate(lambda X: X[:, 0] * X[:, 1])
    posterior = quietly(gf.calibrate, gp, 0.2, 0.001)
    # Along x1 x2 = 0.2, the density of either input is 1 / x between 0.2 and 1.
    assert stats.kstest(posterior.draws[:, 0], stats.loguniform(0.2, 1).cdf).statistic < 0.05
    assert np.std(posterior.draws.prod(axis=1)) == pytest.approx(0.001, rel=0.1)
    assert posterior.r_hat.max() < 1.02


@pytest.mark.parametrize("experiments", [1, 12])
def test_the_emulators_error_counts_with_its_correlation_between_experiments(experiments):
    """The exact likelihood takes `covariance` afresh at each value. Independent errors would be too sure."""

    def simulator(X):
        return 2 * X[:, 1] + 0.3 * np.sin(7 * X[:, 1] + 2 * X[:, 0])

    gp, conditions = emulate(simulator, 9, corr=gf.Matern()), np.linspace(0.3, 0.6, experiments)
    observed, values = simulator(np.column_stack([conditions, [0.5] * experiments])), np.linspace(0, 1, 400)
    density = []
    for value in values:
        X = np.column_stack([conditions, [value] * experiments])
        total = gp.covariance(X) + 0.03**2 * np.eye(experiments)
        density.append(stats.multivariate_normal.pdf(observed, gp.predict(X).mean, total))
    low, high = np.interp([0.05, 0.95], np.cumsum(density) / np.sum(density), values)
    found = quietly(gf.calibrate, gp, observed, 0.03, conditions={0: conditions}).interval(0.9)
    np.testing.assert_allclose(np.ravel(found), [low, high], atol=0.15 * (high - low))


def test_copies_of_an_output_do_not_average_away_its_emulators_error():
    X = gf.maximin_lhd(17, 2)
    y = 3 * X[:, 0] + 0.3 * np.sin(9 * X[:, 1] + 14 * X[:, 0])
    one = quietly(gf.fit, X, y, bounds=UNIT, nugget="mle", search="fast")
    widths = [
        np.ptp(quietly(gf.calibrate, model, observed, 1e-3, conditions={1: 0.5}).interval())
        for model, observed in ((one, 1.5), (gf.Emulators.combine([one] * 8), [1.5] * 8))
    ]
    assert widths[1] == pytest.approx(widths[0], rel=0.3)  # independent errors would give 0.35 of it


def test_log_integer_and_categorical_unknowns_against_enumeration():
    inputs = {
        "rate": gf.Real(1e-4, 1, log=True),
        "layers": gf.Integer(1, 4),
        "metal": gf.Categorical(["a", "b"]),
    }
    X = gf.initial_design(32, inputs)
    y = np.log10(X[:, 0].astype(float)) + X[:, 1].astype(float) + 1.5 * (X[:, 2] == "b")
    gp = quietly(gf.fit, X, y, inputs=inputs, search="fast")
    prior = {"metal": {"a": 1, "b": 3}, "layers": stats.poisson(2)}
    posterior = quietly(gf.calibrate, gp, 2.2, 0.2, prior=prior)

    rates = 10 ** np.linspace(-4, 0, 401)
    mass = {}
    for layers in range(1, 5):
        for metal in "ab":
            p = gp.predict([[rate, layers, metal] for rate in rates])
            likelihood = stats.norm.pdf(2.2, p.mean, np.hypot(p.std, 0.2)).mean()
            mass[layers, metal] = likelihood * prior["metal"][metal] * stats.poisson.pmf(layers, 2)
    for (layers, metal), value in mass.items():
        found = np.mean((posterior.draws[:, 1] == layers) & (posterior.draws[:, 2] == metal))
        assert found == pytest.approx(value / sum(mass.values()), abs=0.04)
    low, high = posterior.interval()
    assert np.isnan(low[2]) and high[1] == 4 and posterior.best[2] == "b"
    assert gp.predict(posterior.suggest(3)).mean == pytest.approx(2.2, abs=1)
    assert "b " in posterior.summary()


def test_a_prior_that_the_region_cuts_far_out_in_its_tail():
    posterior = quietly(gf.calibrate, linear(), {0: 0.5}, 100, prior={"x1": stats.norm(-10, 1)})
    assert stats.kstest(posterior.draws[:, 0], stats.truncnorm(10, 11, -10).cdf).statistic < 0.04


def test_a_learnt_discrepancy_widens_the_posterior_and_predicts_reality():
    gp, x, new = emulate(lambda X: X[:, 1] * (1 + X[:, 0])), np.linspace(0, 1, 15), np.linspace(0.05, 0.95, 8)

    def reality(x):
        return 0.5 * (1 + x) + 0.1 * np.sin(5 * x) + 0.03

    observed = reality(x) + np.random.default_rng(0).normal(0, 0.005, len(x))
    with pytest.warns(gf.FitWarning, match="No inputs match"):
        assert gf.calibrate(gp, observed, 0.005, conditions={"x1": x}).interval()[0] > 0.51
    posterior = gf.calibrate(gp, observed, 0.005, conditions={"x1": x}, discrepancy="learn")
    low, high = posterior.interval()
    assert low < 0.5 < high
    p = posterior.predict({"x1": new})
    assert (np.abs(p.mean - reality(new)) < 3 * p.std).all() and p.std.max() < 0.01


def test_every_way_of_giving_the_observations_is_the_same():
    X = pd.DataFrame(gf.maximin_lhd(30, 2), columns=["a", "b"])
    gps = quietly(
        gf.fit_many,
        X,
        pd.DataFrame(X.to_numpy() @ SLOPES, columns=list("uvw")),
        trend="linear",
        search="fast",
    )
    u, _, w = OBSERVED
    ways = [
        ([u, np.nan, w], {"sd": [0.02, np.nan, 0.03]}),
        ({"w": w, "u": u}, {"sd": [0.03, 0.02]}),
        (pd.Series({"w": w, "u": u}), {"sd": {"u": 0.02, "w": 0.03}}),
        (pd.DataFrame({"w": [w], "v": [None], "u": [u]}), {"sd": pd.Series({"u": 0.02, "w": 0.03})}),
        ({"w": w, "u": u}, {"cov": np.diag([0.03, 0.02]) ** 2}),
        ([u, None, w], {"cov": np.diag(SD**2)}),
        ([u, np.nan, w], {"cov": pd.DataFrame([[0, 0.02**2], [0.03**2, 0]], ["u", "w"], ["w", "u"])}),
    ]
    first, *others = (gf.calibrate(gps, observed, draws=100, **errors).draws for observed, errors in ways)
    assert first.shape == (100, 2)
    for other in others:
        np.testing.assert_allclose(other, first, 1e-6)


def test_the_seed_decides_the_draws_and_nothing_compiles_again():
    first = gf.calibrate(two_modes(), [0.0, 0.5], 0.01)
    with compilations() as seen:
        same, other = (gf.calibrate(two_modes(), [0.0, 0.5], 0.01, seed=seed) for seed in (0, 1))
    assert not seen
    np.testing.assert_array_equal(same.draws, first.draws)
    assert not np.array_equal(other.draws, first.draws)
    copy = pickle.loads(pickle.dumps(first))
    np.testing.assert_array_equal(copy.draws, first.draws)
    assert str(copy) == str(first)


@pytest.mark.parametrize("options", [{"auto": True}, {"neighbors": 8}], ids=str)
def test_other_kinds_of_emulator(options):
    X = gf.maximin_lhd(30 if "auto" in options else 100, 2)
    gps = quietly(gf.fit_many, X, np.exp(curved(X)), bounds=UNIT, **options)
    draws = quietly(gf.calibrate, gps, np.exp([0.0, 0.5]), [0.005, 0.03], draws=1000).draws
    assert np.mean(draws[:, 0] < 0.5) == pytest.approx(0.65, abs=0.08)
    assert np.abs(curved(draws) - [0.0, 0.5]).mean(axis=0) == pytest.approx([0.004, 0.015], rel=0.4)


def test_suggested_runs_narrow_a_posterior_that_the_emulator_widens():
    X, truth = gf.maximin_lhd(17, 2), np.array([[0.35, 0.65]])
    gps = quietly(gf.fit_many, X, waves(X, 5), bounds=UNIT, corr=gf.Matern(1.5), search="fast")
    with warnings.catch_warnings(record=True, action="always") as caught:
        before = gf.calibrate(gps, waves(truth, 5)[0], 0.002)
    assert any("emulator's own error dominates" in str(one.message) for one in caught)
    runs = before.suggest(6)
    after = quietly(gf.calibrate, quietly(gps.update, runs, waves(runs, 5)), waves(truth, 5)[0], 0.002)
    low, high = after.interval(0.99)
    assert (low < truth).all() and (truth < high).all()
    assert (after.draws.std(axis=0) < 0.3 * before.draws.std(axis=0)).all()


def test_arviz_finds_the_same_diagnostics():
    with warnings.catch_warnings(action="ignore"):  # it announces its next release on being imported
        arviz = pytest.importorskip("arviz")
    posterior = gf.calibrate(two_modes(), [0.0, 0.5], 0.01)
    data = posterior.to_arviz()
    assert data.posterior["x1"].shape == (4, 1000)
    for ours, theirs, tolerance in ((posterior.r_hat, arviz.rhat, 1e-6), (posterior.ess, arviz.ess, 0.02)):
        np.testing.assert_allclose(ours, [float(theirs(data)[name]) for name in posterior.names], tolerance)
