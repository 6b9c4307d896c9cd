"""`neighbors=` as a user meets it. Most fits have two inputs and 12 neighbours, and so share programs."""

import pickle

import numpy as np
import pytest
from support import UNIT, new_points, runs, smooth

import gpjax_fit as gf

NEAR = {"neighbors": 12, "bounds": UNIT}
X = np.random.default_rng(0).random((1500, 2))
POINTS = new_points(400)


def bumpy(X):
    return smooth(X) + 0.3 * np.sin(25 * X[:, 0]) * np.cos(18 * X[:, 1])


def scores(gp, truth, points=POINTS, **options):
    p = gp.predict(points, **options)
    return np.sqrt(np.mean((p.mean - truth) ** 2)), np.mean(np.abs(p.mean - truth) < 2 * p.std)


@pytest.fixture(scope="module")
def gp():
    return gf.fit(X, bumpy(X), **NEAR)


@pytest.mark.parametrize("neighbors", [23, 24, 1000, "auto"])
def test_with_every_run_as_a_neighbour_it_is_the_exact_gp(neighbors):
    exact, near = gf.fit(*runs()), gf.fit(*runs(), neighbors=neighbors)
    assert str(near) == str(exact) and near.deviance == exact.deviance
    np.testing.assert_array_equal(near.beta, exact.beta)
    np.testing.assert_array_equal(near.predict(POINTS).interval(), exact.predict(POINTS).interval())


def test_it_is_accurate_calibrated_and_says_what_it_is(gp):
    rmse, covered = scores(gp, bumpy(POINTS))
    assert rmse < 1e-3 and 0.9 <= covered <= 0.99
    assert np.abs(gp.predict(X[:50]).mean - gp.y[:50]).max() < 1e-4
    assert "neighbors=12" in str(gp) and "48 runs" in str(gp)


def test_a_prediction_does_not_depend_on_its_company(gp):
    together = gp.predict(POINTS)
    np.testing.assert_array_equal(
        gp.predict(POINTS[37:38]).interval(), np.array(together.interval())[:, 37:38]
    )
    assert gp.predict(POINTS[:0]).mean.shape == (0,)
    far = gp.predict([[50.0, -1e200]])
    assert np.isfinite(far.mean) and far.std > 100 * together.std.max()


def test_loo_tells_the_error_at_new_points(gp):
    loo = gp.loo()
    assert (
        0.3
        < np.median(np.abs(loo.y - loo.mean)) / np.median(np.abs(gp.predict(POINTS).mean - bumpy(POINTS)))
        < 3
    )
    assert 0.92 < np.mean(np.abs(loo.residuals) < 2) < 0.99


def test_a_trend_and_a_transform_with_their_gradient():
    def truth(X):
        return np.exp(bumpy(X) + 3 * X[:, 0] ** 2)

    gp = gf.fit(X, truth(X), trend="quadratic", transform="log", **NEAR)
    np.testing.assert_allclose(gp.predict(POINTS).mean, truth(POINTS), 2e-2)
    terms = np.c_[np.ones(len(X)), X, X[:, :1] * X, X[:, 1] ** 2]
    np.testing.assert_allclose(gp.mu, np.linalg.lstsq(terms, np.log(truth(X)))[0], 1e-8)
    step = np.array([1e-6, 0])
    above, below = gp.predict(POINTS[:9] + step), gp.predict(POINTS[:9] - step)
    np.testing.assert_allclose(
        gp.gradient(POINTS[:9]).mean[:, 0], (above.mean - below.mean) / 2e-6, 1e-3, 1e-3
    )


def test_sensitivity_has_the_true_indices():
    found = gf.fit(X, X[:, 0] + 2 * X[:, 1], **NEAR).sensitivity(samples=512)
    np.testing.assert_allclose([found.first_order, found.total], [[0.2, 0.8]] * 2, atol=0.02)


@pytest.mark.parametrize("known", [False, True])
def test_noise_is_smoothed(known):
    rng = np.random.default_rng(1)
    y = smooth(X) + 0.1 * rng.normal(size=len(X))
    gp = gf.fit(X, y, **NEAR | ({"noise": 0.01} if known else {"nugget": "mle"}))
    rmse, covered = scores(gp, smooth(POINTS))
    assert rmse < 0.04 and covered > 0.88
    assert 0.91 < scores(gp, smooth(POINTS) + 0.1 * rng.normal(size=400), include_noise=True)[1] < 0.99
    assert known or np.sqrt(gp.delta * gp.sigma2) == pytest.approx(0.1, 0.1)


@pytest.mark.parametrize("steps", [300, 2000])
def test_a_grid_is_predicted_between_its_lines(steps):
    grid = np.stack(np.meshgrid(np.linspace(0, 1, 12), np.linspace(0, 1, steps)), -1).reshape(-1, 2)
    rmse, covered = scores(gf.fit(grid, smooth(grid), **NEAR), smooth(POINTS))
    assert rmse < 1e-3 and covered > 0.85


def test_a_faint_input_is_not_left_as_a_straight_line():
    X, points = np.split(np.random.default_rng(10_000).random((10_200, 8)), [10_000])
    gp = gf.fit(X, gf.simulators.borehole(X), neighbors="auto")
    assert gp.beta[1] > -4 and scores(gp, gf.simulators.borehole(points), points)[0] < 0.025


def test_categories_and_a_level_without_runs():
    def rows(X, levels):
        codes = (X[:, 1] * levels).astype(int)
        y = np.exp(np.sin(20 * X[:, 0]) * np.array([1, 0.9, -1, 0])[codes])
        return np.array([X[:, 0], np.array(list("abcd"), object)[codes]], object).T, y

    inputs = {"x": gf.Real(0, 1), "kind": gf.Categorical(list("abcd"))}
    gp = gf.fit(*rows(X, 3), inputs=inputs, neighbors=12, transform="boxcox")
    points, truth = rows(POINTS, 4)
    p, tried = gp.predict(points), points[:, 1] != "d"
    assert np.abs(p.mean - truth)[tried].max() < 1e-2 and p.std[~tried].min() > 0.1


@pytest.mark.parametrize("refit", ["none", "warm", "full"])
def test_update_learns_from_the_new_runs(gp, refit):
    new = gp.update(POINTS[:20], bumpy(POINTS[:20]), refit)
    assert len(new.y) == 1520 and "neighbors=12" in str(new)
    assert new.predict(POINTS[:20]).std.sum() < gp.predict(POINTS[:20]).std.sum() / 2
    assert (new.beta == gp.beta).all() == (refit == "none") and scores(new, bumpy(POINTS))[0] < 1e-3


@pytest.mark.parametrize("refit", ["none", "warm"])
def test_an_exact_fit_takes_neighbours_once_it_has_grown(refit):
    small = gf.fit(*runs(), **NEAR)
    large = small.update(X, smooth(X), refit)
    assert "neighbors" not in str(small) and "neighbors=12" in str(large)
    assert scores(large, smooth(POINTS))[0] < 1e-4


def test_a_given_beta_is_kept():
    gp = gf.fit(X, bumpy(X), beta=[1.6, 1.4], **NEAR)
    assert gp.beta.tolist() == [1.6, 1.4] and gp.report[0].reason == "given"
    assert scores(gp, bumpy(POINTS))[0] < 2e-3


def test_it_is_saved_whole(gp, tmp_path):
    gp.save(tmp_path / "large.npz")
    for copy in gf.load(tmp_path / "large.npz"), pickle.loads(pickle.dumps(gp)):
        assert str(copy) == str(gp)
        np.testing.assert_array_equal(copy.predict(POINTS).interval(), gp.predict(POINTS).interval())


def test_a_set_gives_each_output_what_it_gets_alone(gp):
    with pytest.warns(gf.FitWarning, match="constant"):
        gps = gf.fit_many(X, np.c_[bumpy(X), np.full(len(X), 3.0)], **NEAR)
    p = gps.predict(POINTS)
    np.testing.assert_allclose(p.mean[:, 0], gp.predict(POINTS).mean, atol=1e-4)
    assert (p.mean[:, 1] == 3).all() and not p.mse[:, 1].any()


def test_failures_written_as_0_are_named_but_a_floor_is_not():
    with pytest.warns(gf.FitWarning, match="contradict rows 0, 300, 600, 900, 1200 "):
        gf.fit(X, np.where(np.arange(len(X)) % 300, smooth(X), 0), **NEAR)
    gf.fit(X, (smooth(X) + 1).clip(0), **NEAR)


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_one_spike_on_a_plateau_is_not_taken_for_a_constant():
    y = 1.0 * (np.arange(len(X)) == 700)
    gp = gf.fit(X, y, **NEAR)
    p = gp.predict(X[695:705])
    assert gp.status == "ok" and (p.std > 0).all()
    np.testing.assert_allclose(p.mean, y[695:705], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("covariance", lambda gp: gp.covariance(POINTS)),
        ("sample", lambda gp: gp.sample(POINTS)),
        ("as_jax", lambda gp: gp.as_jax()),
        ("iterations", lambda gp: gp.predict(POINTS, iterations=2)),
    ],
)
def test_what_needs_one_factorisation_is_refused_by_name(gp, name, call):
    with pytest.raises(ValueError, match=f"{name}.*neighbors"):
        call(gp)


def test_more_than_two_million_runs_are_refused_before_they_are_read():
    many = np.broadcast_to(0.0, (2_000_001, 2))
    with pytest.raises(ValueError, match="limit is 2,000,000"):
        gf.fit(many, many[:, 0], neighbors="auto")


def test_the_wide_mapping_predicts_the_same(gp, monkeypatch):
    expected = gp.predict(POINTS[:40])
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "wide")
    np.testing.assert_allclose(gp.predict(POINTS[:40]).interval(), expected.interval(), atol=1e-6)


def test_fit_auto_takes_neighbours_by_itself_and_finds_a_kink(monkeypatch, tmp_path):
    def kinked(X):
        return np.abs(X[:, 0] - 0.4) * (1 + X[:, 1]) - 0.3

    monkeypatch.setattr("gpjax_fit.kinds.neighbors.sizes.AUTO_NEIGHBORS", 12)
    monkeypatch.setattr("gpjax_fit.kinds.neighbors.fitting.SUBSET", 32)
    gp = gf.fit_auto(X, kinked(X), bounds=UNIT)
    rmse, covered = scores(gp, kinked(POINTS))
    assert isinstance(gp.corr, gf.Matern) and rmse < 1e-3 and covered > 0.88
    assert "neighbors=12" in gp.report.selection.reason
    assert sum(row["weight"] for row in gp.report.selection.candidates) == 1
    gp.save(tmp_path / "auto.npz")
    for refit in "none", "warm":
        new = gf.load(tmp_path / "auto.npz").update(POINTS[:5], kinked(POINTS[:5]), refit)
        assert new.corr == gp.corr and scores(new, kinked(POINTS))[0] < 1e-3
