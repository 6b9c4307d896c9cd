"""A field's predictions, draws, scores, updates and files."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import UNIT, new_points, runs

import gpjax_fit as gf
from gpjax_fit.field import basis, scaling
from gpjax_fit.field.scores import LeftOut, left_out_errors

T = np.linspace(0, 1, 60)
X, NEW = runs(30)[0], new_points(200)


def curves(X):
    return np.sin(3 * X[:, :1] + 5 * T) * (1 + X[:, 1:]) + np.cos(6 * T * X[:, 1:]) * X[:, :1]


def rmse(field, truth):
    return np.sqrt(np.nanmean((field.predict(NEW).mean - truth) ** 2))


def coverage(prediction, truth):
    return np.abs(prediction.mean - truth) <= 2 * prediction.std


@pytest.fixture(scope="module")
def field():
    return gf.fit_field(X, curves(X), bounds=UNIT)


@pytest.fixture(scope="module")
def noisy():
    """The second half of each curve is ten times as noisy as the first."""
    sd = np.where(T < 0.5, 0.01, 0.1)
    return gf.fit_field(X, curves(X) + np.random.default_rng(0).normal(0, sd, (30, 60)), bounds=UNIT), sd


def test_it_predicts_new_curves_within_its_error_bars(field):
    found = field.predict(NEW, include_noise=True)
    assert found.mean.shape == found.std.shape == found.interval()[0].shape == (200, 60)
    assert rmse(field, curves(NEW)) < 0.01 * curves(NEW).std()
    assert coverage(found, curves(NEW)).mean() > 0.9
    assert (found.mse >= field.predict(NEW).mse).all()
    assert_array_equal(field.predict([[0.5, 0.5], [0.5, 2.0]]).outside, [False, True])


def test_with_every_component_kept_the_runs_are_reproduced():
    whole = gf.fit_field(X, curves(X), components=29)
    found = whole.predict()
    assert_allclose(found.mean, curves(X), atol=1e-4)
    assert found.std.max() < 1e-3


def test_what_the_basis_misses_stays_in_the_error_bars():
    few = gf.fit_field(X, curves(X), components=2)
    assert few.components == 2
    assert np.linalg.matrix_rank(few.predict(NEW).mean - curves(X).mean(axis=0), tol=1e-9) == 2
    assert 0.1 < rmse(few, curves(NEW)) < np.sqrt(few.predict(NEW).mse.mean()) < 1.5 * rmse(few, curves(NEW))


def test_the_number_of_components_is_that_of_the_signal():
    Y = np.outer(np.sin(4 * X[:, 0]), np.sin(7 * T)) + np.outer(X[:, 1] ** 2, T - 0.5)
    assert gf.fit_field(X, Y).components == 2
    noises = np.random.default_rng(0).normal(0, 0.02, (5, *Y.shape))
    assert np.median([gf.fit_field(X, Y + noise).components for noise in noises]) == 2


def test_error_bars_are_right_cell_by_cell(noisy):
    field, sd = noisy
    truth, found = (
        curves(NEW) + np.random.default_rng(1).normal(0, sd, (200, 60)),
        field.predict(NEW, include_noise=True),
    )
    for half in (T < 0.5, T >= 0.5):
        assert 0.9 < coverage(found, truth)[:, half].mean() < 0.99
    assert np.median(found.std[:, T < 0.5]) < np.median(found.std[:, T >= 0.5]) / 4


def test_samples_have_the_stated_variances_and_covariances(noisy):
    field, points, size = noisy[0], np.array([[0.3, 0.95], [0.301, 0.95], [0.9, 0.1]]), 20_000
    draws, found, joint = field.sample(points, size), field.predict(points), field._joint(np.arange(60))
    assert draws.shape == (size, 3, 60)
    z, chance = (draws - found.mean) / found.std, 5 / np.sqrt(size)
    stated = joint.loadings.T @ joint.loadings + np.diag(joint.predict(points).diagonal[0])
    assert np.abs(z.mean(axis=0)).max() < chance
    assert_allclose(z[:, 0].T @ z[:, 0] / size, stated, atol=np.sqrt(2) * chance)
    assert np.abs(stated - np.eye(60)).max() > 0.3
    assert np.mean(z[:, 0] * z[:, 1]) > 0.95 > 0.5 > np.mean(z[:, 0] * z[:, 2])
    assert_array_equal(field.sample(points, 2, seed=3), field.sample(points, 2, seed=3))


def test_the_joint_form_agrees_with_predict_and_whitens_new_errors(noisy):
    (field, sd), cells = noisy, np.arange(5, 60, 2)
    joint, found = field._joint(cells), field.predict(NEW, include_noise=True)
    mean, gain, weights, diagonal = joint.predict(NEW)
    assert_allclose(mean, found.mean[:, cells], atol=1e-9)
    assert_allclose(gain**2 * (weights @ joint.loadings**2 + diagonal), found.mse[:, cells])
    truth = curves(NEW) + np.random.default_rng(1).normal(0, sd, (200, 60))
    z, correlation = (truth[:, cells] - mean) / gain, joint.loadings.T @ joint.loadings + np.diag(diagonal[0])
    assert 0.6 < np.median(np.mean(z * np.linalg.solve(correlation, z.T).T, axis=1)) < 1.6


def test_draws_are_about_as_smooth_as_the_true_errors(field):
    mean = field.predict(NEW[:20]).mean
    drawn, true = field.sample(NEW[:20], 50) - mean, curves(NEW[:20]) - mean
    assert np.diff(drawn).std() / drawn.std() < 2 * np.diff(true).std() / true.std() < 1  # white noise: 1.4


def test_a_smoother_gives_what_a_fit_with_the_same_correlation_does():
    others, beta = curves(X)[:, [7, 40]].T, [0.5, 0.3]
    options = {"beta": beta, "corr": gf.Matern(2.5), "trend": "linear", "bounds": UNIT}
    own, many = gf.fit(X, 3 * runs(30)[1], **options), new_points(3000)
    smoother, groups = own._predictor.model.smoother(others), [[0, 4, 9]]
    for points in (NEW, many):  # by NumPy, and compiled
        assert_allclose(smoother.predict(points)[-1], own.predict(points).mse, rtol=1e-6)
    for k, y in enumerate(others):
        gp = gf.fit(X, y, **options)
        for points in (NEW, many):
            assert_allclose(smoother.predict(points)[k], gp.predict(points).mean, atol=1e-9)
        rows = np.arange(30)
        assert_allclose(
            smoother.leave_out(rows, groups)[k], gp._predictor.leave_out(rows, groups)[0], atol=1e-9
        )
    assert gf.fit(X, np.exp(others[0]), beta=beta, transform="log")._predictor.model.smoother(others) is None


def test_the_closed_form_equals_a_basis_regressed_without_the_run():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(20, 50))
    Z -= Z.mean(axis=0)
    scores = basis.principal_scores(lambda block: Z[:, block], 20, 50, 3)[0]
    predicted = 0.7 * scores.T
    found = left_out_errors(Z, scores @ Z / 20, scores, LeftOut(np.arange(20), predicted, None))
    for i in range(20):
        others = np.arange(20) != i
        fitted = np.linalg.lstsq(np.column_stack([np.ones(19), scores.T[others]]), Z[others])[0]
        assert_allclose(found[i], Z[i] - np.r_[1, predicted[i]] @ fitted, atol=1e-10)


@pytest.mark.parametrize("n", [30, 1200])  # by the Gram matrix, and by subspace iteration
def test_the_scores_are_the_singular_vectors(n, monkeypatch):
    monkeypatch.setattr(scaling, "BLOCK_NUMBERS", 1)
    Z = np.random.default_rng(0).normal(size=(n, 40)) * 0.6 ** np.arange(40)
    scores, sizes = basis.principal_scores(lambda block: Z[:, block], n, 40, 5)
    U, S, _ = np.linalg.svd(Z, full_matrices=False)
    assert_allclose(np.abs(scores), np.abs(U[:, :5].T) * np.sqrt(n), atol=1e-8)
    assert_allclose(sizes, S[:5] ** 2 / n)


def test_scores_do_not_flatter_pure_noise():
    with pytest.warns(gf.FitWarning, match="learnt next to nothing"):
        field = gf.fit_field(X, np.random.default_rng(0).normal(size=(30, 500)), components=15)
    assert field.loo().q2 < 0
    assert field.cross_validate(3).q2 < 0
    assert field.verdict().grade == "poor"


def test_cross_validation_equals_fitting_each_fold(field):
    from gpjax_fit.checking.scores import fold_groups
    from gpjax_fit.data.folds import deal

    found, held = field.cross_validate(3, seed=1), deal(fold_groups(field._model.fits[0]), 3, 1) == 2
    alone = gf.fit_field(X[~held], curves(X[~held]), bounds=UNIT).predict(X[held], include_noise=True)
    assert_allclose(found.mean[held], alone.mean, atol=1e-9)
    assert_allclose(found.std[held], alone.std, rtol=1e-6)
    errors = curves(X) - found.mean
    assert_allclose(
        [found.rmse, 1 - found.q2],
        [np.sqrt(np.mean(errors**2)), np.mean(errors**2) / curves(X).var(axis=0).mean()],
    )
    assert field.loo().residuals.shape == (30, 60)
    assert field.loo().rmse < found.rmse


@pytest.mark.parametrize("logarithmic", [False, True])
def test_sensitivity_gives_each_inputs_share_along_the_curve(logarithmic):
    def model(X):
        linear = (1 - T) * X[:, :1] + T * X[:, 1:]
        return np.exp(4 * linear) if logarithmic else linear - 1

    field = gf.fit_field(X, model(X), bounds=UNIT)
    assert field._model.plan.logarithmic == logarithmic
    middles = (np.arange(200) + 0.5) / 200
    values = model(np.array([[a, b] for a in middles for b in middles])).reshape(200, 200, 60)
    first, variance = np.array([values.mean(axis=k).var(axis=0) for k in (1, 0)]), values.var(axis=(0, 1))
    found = field.sensitivity(samples=2048)
    assert_allclose(found.first_order_by_cell, first / variance, atol=0.02)
    assert_allclose(found.total_by_cell, 1 - first[::-1] / variance, atol=0.02)
    assert_allclose(found.first_order, first.sum(axis=1) / variance.sum(), atol=0.02)


def test_as_jax_equals_predict_and_has_its_slope():
    field = gf.fit_field(X, np.exp(3 * curves(X)), components=2)
    with jax.enable_x64(True):
        found, slopes = jax.jvp(jax.vmap(field.as_jax()), (NEW[:3],), (np.tile([1.0, 0.0], (3, 1)),))
    expected, after, before = (field.predict(NEW[:3] + np.array([step, 0])) for step in (0, 1e-4, -1e-4))
    assert_allclose(found, [expected.mean, expected.mse], rtol=1e-5)
    assert_allclose(slopes[0], (after.mean - before.mean) / 2e-4, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("refit", ["warm", "none", "full"])
def test_an_update_with_suggested_runs_is_better(refit):
    small = pickle.loads(pickle.dumps(gf.fit_field(X[:20], curves(X[:20]), bounds=UNIT)))
    more = small.suggest(4)
    grown = small.update(more, curves(more), refit)
    assert (len(small.X), grown.Y.shape) == (20, (24, 60))
    assert rmse(grown, curves(NEW)) < 0.8 * rmse(small, curves(NEW))
    if refit == "full":
        assert_allclose(
            grown.predict(NEW).mean, gf.fit_field(grown.X, grown.Y, bounds=UNIT).predict(NEW).mean
        )
    if refit == "none":
        assert_array_equal(grown._model.fits[0].leader.beta, small._model.fits[0].leader.beta)


def test_files_and_pickles_predict_the_same(field, tmp_path):
    field.save(tmp_path / "field.npz")
    for copy in (gf.load(tmp_path / "field.npz"), pickle.loads(pickle.dumps(field))):
        assert isinstance(copy, gf.Field)
        assert_array_equal(copy.predict(NEW).std, field.predict(NEW).std)
        assert_array_equal(copy.sample(NEW[:2], 2), field.sample(NEW[:2], 2))
        assert (copy.summary(), copy.loo().q2) == (field.summary(), field.loo().q2)
    with pytest.raises(AttributeError, match="immutable"):
        field.components = 3
    with pytest.raises(ValueError, match="read-only"):
        field.Y[0, 0] = 1


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("field_basis", lambda array: array[:, 1:]),
        ("field_slopes", lambda array: -array),
        ("field_scores", lambda array: array * np.nan),
        ("field_left_out", lambda array: array + 1),
    ],
)
def test_a_damaged_file_is_refused(field, tmp_path, name, damage):
    field.save(path := tmp_path / "field.npz")
    with np.load(path) as saved:
        arrays = dict(saved)
    np.savez(path, **arrays | {name: damage(arrays[name])})
    with pytest.raises(ValueError, match="not a whole gpjax-fit file"):
        gf.load(path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: gf.fit_field(X, curves(X)[:, 0]), "use fit_auto"),
        (lambda _: gf.fit_field(X, curves(X).T), "Transpose"),
        (lambda _: gf.fit_field(X, curves(X), components=0), "components must be at least 1"),
        (lambda _: gf.fit_field(X[:2], curves(X[:2])), "at least 3 distinct runs"),
        (lambda _: gf.fit_field(X, np.where(T > 0.9, np.inf, curves(X))), "infinity"),
        (lambda field: field.update(NEW[:2], curves(NEW[:2])[:, 1:]), r"Pass \(2, 60\)"),
        (lambda field: field.suggest(1, "ei"), "is for one output"),
        (lambda field: field.verdict(NEW), "both Xtest and ytest"),
    ],
)
def test_bad_arguments_are_explained(field, call, message):
    with pytest.raises(ValueError, match=message):
        call(field)
