"""Choosing and averaging models."""

import numpy as np
import pytest
from scipy.stats import qmc
from support import assert_methods_agree, compilations, new_points, runs, textbook

import gpjax_fit as gf
from gpjax_fit.sklearn import GPRegressor

X, Y = runs(32)
POINTS = new_points(500)


def error(gp, f):
    return np.sqrt(np.mean((gp.predict(POINTS).mean - f(POINTS)) ** 2))


def covered(gp, f):
    p = gp.predict(POINTS)
    return np.mean(np.abs(p.mean - f(POINTS)) < 2 * p.std)


def noise_of(gp):
    return np.sqrt(np.median(gp.predict(POINTS, include_noise=True).mse - gp.predict(POINTS).mse))


def weights(gp):
    return np.array([row["weight"] for row in gp.report.selection.candidates])


def bumpy(X):
    return 1 + gf.simulators.franke(X) + 0.3 * np.abs(X[:, 0] - 0.4)


@pytest.fixture(scope="module")
def average():
    gp = gf.fit_auto(X, bumpy(X))
    assert np.count_nonzero(weights(gp)) > 2
    return gp


def test_a_very_smooth_output_gets_a_higher_threshold():
    def f(X):
        return np.sin(X[:, 0] - X[:, 1] / 2)

    gp = gf.fit_auto(X, f(X))
    assert (gp.corr, gp.nugget) == (gf.Gaussian(), "lower_bound")
    assert gp.delta < gf.fit(X, f(X)).delta / 100  # the paper's nugget would smooth the output
    assert error(gp, f) < error(gf.fit(X, f(X)), f) / 5


def test_a_kinked_output_gets_a_rough_family():
    def f(X):
        return np.abs(X[:, 0] - 0.3) + np.abs(X[:, 1] - 0.6)

    gp = gf.fit_auto(X, f(X))
    assert isinstance(gp.corr, gf.Matern)
    assert error(gp, f) < error(gf.fit(X, f(X)), f)
    assert "sum of effects of single inputs" in str(gp)


def test_noise_gets_an_estimated_nugget():
    fits = [gf.fit_auto(X, Y + noise) for noise in 0.1 * np.random.default_rng(0).standard_normal((6, 32))]
    found = [noise_of(gp) for gp in fits if gp.nugget == "mle"]
    assert len(found) >= 4, "on 32 runs a rough family sometimes explains noise as well"
    assert 0.07 < np.median(found) < 0.14


def test_noise_is_named_and_enters_the_scores():
    X = qmc.LatinHypercube(2, rng=0).random(100)
    gp = gf.fit_auto(X, np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + 0.05 * np.random.default_rng(0).normal(size=100))
    assert gp.nugget == "mle"
    assert "noise of about 0.0" in str(gp)
    assert 0.9 < np.mean(np.abs(gp.loo().residuals) < 2) < 1
    assert 0.04 < noise_of(gp) < 0.06


def test_a_positive_output_over_many_decades_stays_positive():
    def f(X):
        return np.exp(9 * X[:, 0] - 5 * np.sin(2 * X[:, 1]))

    gp = gf.fit_auto(X, f(X))
    p = gp.predict(POINTS)
    assert p.interval()[0].min() > 0
    assert np.median(np.abs(p.mean / f(POINTS) - 1)) < 0.01
    assert "output is modelled on a log scale" in str(gp)


def test_an_input_over_nine_decades_gets_its_logarithm():
    def f(U):
        return np.tanh(4 * (U[:, 0] - 0.5)) + U[:, 1] ** 2

    def raw(U):
        return np.c_[10 ** (-9 * U[:, 0]), U[:, 1]]

    gp = gf.fit_auto(raw(X), f(X))
    assert np.sqrt(np.mean((gp.predict(raw(POINTS)).mean - f(POINTS)) ** 2)) < 0.003
    assert "nearly a log scale" in str(gp)


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_few_runs_that_hide_an_input_get_a_wide_band():
    def f(X):
        return np.abs((20 * X - 10) * (np.sin(20 * X - 10) + 0.1)).sum(axis=1)

    X = qmc.LatinHypercube(2, rng=10).random(10)
    assert covered(gf.fit(X, f(X)), f) < 0.2
    gp = gf.fit_auto(X, f(X))
    assert covered(gp, f) > 0.6
    assert covered(gp.update([0.5, 0.5], f(np.array([[0.5, 0.5]])), "none"), f) > 0.6


def test_an_average_is_one_distribution_however_it_is_asked(average, tmp_path):
    assert_methods_agree(average, new_points(6), tmp_path)
    assert covered(average, bumpy) > 0.9
    assert 0.3 < average.loo().rmse / error(average, bumpy) < 3
    assert average.cross_validate(3).q2 > 0.5
    assert average.sensitivity(samples=512).total.sum() > 0.9
    assert average.suggest(2).shape == (2, 2)


def test_the_report_is_true_to_the_average(average):
    rows, shares = average.report.selection.candidates, weights(average)
    assert shares.sum() == pytest.approx(1)
    assert (np.diff(shares) <= 0).all()
    assert (rows[0]["score"], rows[0]["corr"], rows[0]["trend"]) == (0, repr(average.corr), average.trend)
    assert {key for key in ("transform", "warped", "additive") if len({row[key] for row in rows}) > 1} == {
        "transform",
        "warped",
        "additive",
    }
    assert average.report.selection.reason in str(average)


def test_another_output_compiles_nothing(average):
    with compilations() as compiled:
        gf.fit_auto(X, Y)
    assert compiled == []


def test_a_warm_update_is_cheaper_and_as_good():
    first = gf.fit_auto(X[:29], bumpy(X[:29]))
    warm, kept, full = (first.update(X[29:], bumpy(X[29:]), refit) for refit in ("warm", "none", "full"))
    assert len(weights(warm)) < len(weights(full))
    np.testing.assert_array_equal(weights(kept), weights(first))
    np.testing.assert_array_equal(kept.beta, first.beta)
    for gp in (warm, kept):
        assert error(gp, bumpy) < 1.5 * error(full, bumpy)
        np.testing.assert_allclose(gp.predict(X[29:]).mean, bumpy(X[29:]), atol=0.02)


def test_the_regressor_fits_as_fit_auto_does(average):
    mean, std = GPRegressor(auto=True).fit(X, bumpy(X)).predict(POINTS, return_std=True)
    np.testing.assert_array_equal([mean, std], [average.predict(POINTS).mean, average.predict(POINTS).std])
    with pytest.raises(ValueError, match="Leave out trend"):
        GPRegressor(auto=True, trend="linear").fit(X, Y)


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_pure_noise_earns_no_trend():
    noise = np.random.default_rng(0).standard_normal((5, 32))
    assert [gf.fit_auto(X, y).trend for y in noise] == ["constant"] * 5


def test_repeats_do_not_fool_the_cross_validation():
    twice, once = gf.fit_auto(np.vstack([X, X]), np.append(Y, Y)), gf.fit_auto(X, Y)
    np.testing.assert_allclose(weights(twice), weights(once), atol=1e-3)


@pytest.mark.parametrize(("y", "trend"), [(np.ones(32), "constant"), (X @ [1.0, -2.0], "linear")])
def test_an_exact_trend_needs_no_comparison(y, trend):
    gp = gf.fit_auto(X, y)
    assert (gp.trend, gp.status) == (trend, "constant")
    assert "exactly" in gp.report.selection.reason


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_too_few_runs_keep_the_papers_model():
    gp = gf.fit_auto(X[:5], Y[:5])
    assert "too few" in gp.report.selection.reason
    np.testing.assert_allclose(gp.predict(POINTS).mean, textbook(gp, POINTS)[0], 0, 1e-5)
    assert (gp.predict(POINTS).std > 2 * gf.fit(X[:5], Y[:5]).predict(POINTS).std).all()
    with pytest.raises(ValueError, match="no run that is not NaN"):
        gf.fit_auto(X, Y * np.nan, missing="drop")


@pytest.mark.parametrize(
    "f",
    [lambda X: np.log(X[:, 0]) + np.sqrt(X[:, 1]) / 5, lambda X: np.log(101 - X[:, 0]) * (1 + X[:, 1] / 100)],
)
def test_a_warps_error_bars_hold_just_past_the_outermost_run(f):
    rng = np.random.default_rng(0)
    X, points = rng.uniform(2, 100, (30, 2)), rng.uniform(2, 100, (4000, 2))
    found = gf.fit_auto(X, f(X)).predict(points)
    past = ((points < X.min(axis=0)) | (points > X.max(axis=0))).any(axis=1) & ~found.outside
    misses = np.abs(found.mean - f(points))[past] / found.std[past]
    assert past.sum() > 100 and np.mean(misses < 3) > 0.9 and misses.max() < 30


def test_the_error_bars_of_a_very_smooth_sum_hold():
    def f(X):
        return np.exp(-np.exp(3 - 8 * X)).sum(axis=1)

    points, covered = np.random.default_rng(9).random((1000, 3)), []
    for seed in (3, 4, 5):
        X = qmc.LatinHypercube(3, rng=seed).random(40)
        found = gf.fit_auto(X, f(X), bounds=[[0, 1]] * 3).predict(points)
        covered.append(np.mean(np.abs(found.mean - f(points)) < 2 * found.std))
    assert min(covered) > 0.7 and np.mean(covered) > 0.85


def test_a_design_that_cannot_check_the_error_bars_is_named():
    X = np.array(np.meshgrid([0, 0.5, 1], np.linspace(0, 1, 10))).reshape(2, -1).T
    with pytest.warns(gf.FitWarning, match="only three levels of column 0"):
        gf.fit_auto(X, 0.3 * np.sin(2 * np.pi * X[:, 0]) + X[:, 1] ** 3)
    X = np.repeat(gf.maximin_lhd(4, 2), 2, axis=0)
    with pytest.warns(gf.FitWarning, match="only 4 distinct runs for 2 inputs"):
        gf.fit_auto(X, X[:, 0] + X[:, 1] ** 1.1, noise=1e-6)


def test_many_runs_in_a_few_places_draw_a_warning_unless_the_fit_is_precise_between_them():
    def clusters(count):
        jitter = 0.01 * np.random.default_rng(0).standard_normal((4 * count, 3))
        return np.repeat(0.1 + 0.8 * gf.maximin_lhd(count, 3), 4, axis=0) + jitter

    X = clusters(5)
    with pytest.warns(gf.FitWarning, match="only 5 sweeps, clusters"):
        gf.fit_auto(X, np.exp(X.sum(axis=1) / 3) + X[:, 0] ** 3)
    X = clusters(8)
    with pytest.warns(gf.FitWarning, match="only 8 sweeps, clusters"):
        gf.fit_auto(X, np.sin(9 * X).sum(axis=1) * np.cos(5 * X[:, 0] * X[:, 1]))
    assert not gf.fit_auto(X, np.sin(X.sum(axis=1)))._fit.findings


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_repeating_a_few_runs_does_not_narrow_the_error_bars():
    once, thrice = (
        gf.fit_auto(np.tile(X[:7], (k, 1)), np.tile(Y[:7], k)).predict(POINTS).std for k in (1, 3)
    )
    np.testing.assert_allclose(thrice, once, 1e-6)


def test_a_search_counts_the_independent_errors_as_their_correlation_matrix_does():
    gp = gf.fit_auto(X, Y + 0.05 * np.random.default_rng(0).standard_normal(len(Y)) * Y.std())
    for part in gp._fit.model.parts:
        root = part.factorisation.precision_root()
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        values = np.linalg.eigvalsh(root @ root.T)
        assert part.estimate.independent == pytest.approx(values.sum() ** 2 / (values @ values), rel=1e-3)


@pytest.mark.parametrize("levels", [2, 3])
def test_a_trend_that_is_exact_only_by_design_draws_a_warning(levels):
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, levels)] * (9 - 2 * levels)), -1)
    grid = grid.reshape(-1, grid.shape[-1])
    with pytest.warns(gf.FitWarning, match="trend fits every run exactly.*between the levels"):
        assert gf.fit_auto(grid, np.sin(5 * grid).sum(axis=1)).status == "constant"
    assert gf.fit_auto(X, X @ [1.0, 2.0]).report.notes[0].startswith("y is exactly linear")


def test_only_a_precise_fit_follows_its_warps_beyond_the_bounds():
    y, noise = np.log(X[:, 0] + 0.02) + X[:, 1], np.random.default_rng(0).standard_normal(len(X))
    margins = [gf.fit_auto(X, y + size * noise)._fit.leader.settings.warp_margin for size in (0, 0.2)]
    assert margins == [0.5, 0]
