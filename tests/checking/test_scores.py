import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph
from support import new_points, runs, smooth, textbook

import gpjax_fit as gf
from gpjax_fit.checking import scores
from gpjax_fit.data import folds, structure

X, Y = runs()
NOISE = np.random.default_rng(0).standard_normal(30)


def grouped(X, scales=(1.0, 1.0)):
    return folds.groups(X, np.array(scales), np.zeros(2, bool), structure.find(X))


@pytest.mark.parametrize("options", [{"nugget": "mle"}, {"noise": 0.0025}], ids=str)
def test_replicates_are_left_out_together(options):
    sites = np.repeat(gf.maximin_lhd(10, 2), 3, axis=0)
    gp = gf.fit(sites, np.sin(3 * sites.sum(axis=1)) + 0.05 * NOISE, **options)
    loo, noise = gp.loo(), options.get("noise", gp.delta * gp.sigma2)
    for row in (0, 13, 29):
        mean, covariance, _ = textbook(gp, sites[[row]], np.arange(30) // 3 != row // 3)
        np.testing.assert_allclose(
            [loo.mean[row], loo.std[row] ** 2], [mean[0], covariance[0, 0] + noise], 1e-4
        )


def test_each_fold_is_a_fresh_fit(gp):
    cv, fold = gp.cross_validate(4, seed=3), folds.deal(scores.fold_groups(gp._fit), 4, 3)
    assert np.bincount(fold).tolist() == [6] * 4
    for k in range(4):
        expected = gf.fit(X[fold != k], Y[fold != k], bounds=gp.bounds).predict(X[fold == k])
        np.testing.assert_allclose(
            [cv.mean[fold == k], cv.std[fold == k]], [expected.mean, expected.std], 1e-6
        )
    np.testing.assert_allclose(cv.residuals, (Y - cv.mean) / cv.std)
    assert cv.q2 == pytest.approx(1 - cv.rmse**2 / Y.var())
    assert gp.cross_validate(4, seed=3).q2 == cv.q2 != gp.cross_validate(4, seed=4).q2


def test_a_given_beta_is_kept_and_spare_folds_are_harmless():
    gp = gf.fit(X, Y, beta=[0.5, 0.5])
    np.testing.assert_allclose(gp.cross_validate(1000).mean, gp.loo().mean, 1e-6)


@pytest.mark.parametrize("count", [0, 150, 600])
def test_joined_runs_are_the_connected_components(count):
    pairs = np.random.default_rng(count).integers(300, size=(2, count))
    graph = coo_array((np.ones(count), tuple(pairs)), (300, 300))
    np.testing.assert_array_equal(folds._joined(300, [pairs]), csgraph.connected_components(graph, False)[1])


def test_near_copies_are_the_same_with_and_without_a_tree(monkeypatch):
    points = np.random.default_rng(0).random((40, 2)) ** 3
    direct = folds._near_copies(points, np.zeros(2, bool))
    monkeypatch.setattr("gpjax_fit.data.nearest.DIRECT", 0)
    by_tree = folds._near_copies(points, np.zeros(2, bool))
    assert len(direct[1]) > 2 * len(points)
    np.testing.assert_array_equal(direct[0], by_tree[0])
    np.testing.assert_allclose(direct[1], by_tree[1])


def test_near_copies_share_a_fold():
    clusters = np.repeat(gf.maximin_lhd(8, 2), 4, axis=0) + 0.004 * np.random.default_rng(0).normal(
        size=(32, 2)
    )
    fold = folds.deal(grouped(clusters), 5, 0).reshape(8, 4)
    assert (fold == fold[:, :1]).all()
    assert len(np.unique(fold)) == 5

    y = np.sin(14 * clusters[:, 0]) * np.cos(12 * clusters[:, 1])
    gp = gf.fit(clusters, y)
    assert gp.cross_validate().q2 < 0.5 < 0.99 < gp.loo().q2


def test_a_sweep_shares_a_fold_and_so_do_copies_along_an_idle_input():
    grid = np.indices((6, 10)).reshape(2, -1).T / [5, 9]
    label = grouped(grid).reshape(6, 10)
    assert (label == label[:, :1]).all()
    assert len(np.unique(label)) == 6
    label = grouped(grid, (1e-5, 1.0)).reshape(6, 10)
    assert (label == label[:1]).all()
    assert len(np.unique(label)) == 10


@pytest.mark.parametrize(
    "options",
    [{"transform": "log"}, {"noise": np.linspace(1e-4, 1e-3, 24)}, {"neighbors": 4}, None],
    ids=repr,
)
def test_every_kind_of_emulator_can_be_cross_validated(options):
    y = np.exp(X[:, 0] + np.sin(2 * X[:, 1]))
    cv = (gf.fit_auto(X, y) if options is None else gf.fit(X, y, search="fast", **options)).cross_validate()
    assert cv.q2 > 0.95
    assert (cv.std >= np.sqrt((options or {}).get("noise", 0))).all()
    assert np.mean(np.abs(cv.residuals) < 3) > 0.6


def test_a_large_fit_is_scored_on_a_sample(monkeypatch):
    monkeypatch.setattr(scores, "MOST_SCORED", 10)
    gp = gf.fit(X, Y, search="fast", neighbors=4)
    for found in (gp.loo(), gp.cross_validate()):
        assert found.y.shape == found.mean.shape == found.std.shape == (10,)
        assert np.isin(found.y, Y).all()
        assert found.q2 > 0.5


def test_a_constant_output_scores_perfectly():
    cv = gf.fit(X, np.full(24, 3.0)).cross_validate()
    assert (cv.q2, cv.rmse, cv.residuals.any()) == (1, 0, False)


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_what_cannot_be_cross_validated_is_refused(gp):
    for arguments, message in (((1,), "folds must be at least 2"), ((2.5,), "whole"), ((5, -1), "seed")):
        with pytest.raises(ValueError, match=message):
            gp.cross_validate(*arguments)
    with pytest.raises(ValueError, match="too few to cross-validate"):
        gf.fit(X[:2], Y[:2]).cross_validate()


def test_flattery_is_noted_only_with_few_runs(gp):
    few = gf.fit(*runs(14))
    assert "loo() flatters" in str(few.loo())
    assert "loo() flatters" in few.report.notes[-1]
    assert "flatters" not in f"{gp}{gp.loo()}"


def test_sensitivity_keeps_within_the_runs_when_no_bounds_were_given():
    narrow = X * [1, 0.52] + [0, 0.37]
    variance = np.ptp(narrow[:, 1]) ** 2
    total = gf.fit(narrow, narrow.sum(axis=1)).sensitivity().total
    np.testing.assert_allclose(total, np.array([1, variance]) / (1 + variance), atol=0.01)


def test_sensitivity_draws_each_kind_of_input_on_its_own_scale():
    inputs = {
        "rate": gf.Real(1e-6, 1, log=True),
        "count": gf.Integer(1, 3),
        "kind": gf.Categorical(["a", "b"]),
    }
    design = gf.initial_design(30, inputs)
    rate, count = design[:, :2].astype(float).T
    gp = gf.fit(design, np.log10(rate) / 2 + count + 2.0 * (design[:, 2] == "b"), inputs=inputs)
    variances = np.array([9 / 12, 2 / 3, 1])
    np.testing.assert_allclose(gp.sensitivity().first_order, variances / variances.sum(), atol=0.01)
    assert gp.cross_validate().q2 > 0.99
    with pytest.raises(ValueError, match="above 0 for input 'rate'"):
        gp.sensitivity(bounds=[[0, 1], [1, 3], [0, 1]])


def test_extrapolation_is_marked_along_a_constant_input_too(gp):
    assert gp.predict([[0.5, 0.5], [1.01, 0.5], [0.5, 1.3]]).outside.tolist() == [False, False, True]
    assert not gp.predict(new_points()).outside.any()
    flat = np.c_[X[:, 0], np.full(24, 7.0)]
    assert gf.fit(flat, smooth(flat)).predict([[0.5, 7.0], [0.5, 7.1]]).outside.tolist() == [False, True]
