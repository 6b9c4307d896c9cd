"""The checks that every kind of emulator must pass. A test class inherits them, and supplies a `recipe`."""

import pickle
import warnings
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import UNIT, new_points, runs, smooth

import gpjax_fit as gf
from gpjax_fit.batch.dispatch import solve_all
from gpjax_fit.data.arguments import read_runs
from gpjax_fit.emulator import fitted
from gpjax_fit.engine.driver import solve
from gpjax_fit.engine.fits import FitRequest

POINTS = new_points(9)


@cache
def cheap_emulator():
    X = gf.maximin_lhd(20, 2, 7)
    return gf.fit_auto(X, 0.8 * smooth(X) + 0.3 * np.sin(3 * X[:, 1]) + 3, bounds=UNIT)


def request_for(recipe, X, y):
    """The kinds that build on a cheap emulator are given one."""
    found = read_runs(X, y, None, None, UNIT, recipe.options)[0]
    if recipe.method in ("corrected", "multi-fidelity"):
        found = replace(found, low=cheap_emulator()._fit)
    return FitRequest(found, recipe)


def fit_by(recipe, X, y):
    return fitted(request_for(recipe, X, y), None)


def predictions(model):
    found = model.predict(POINTS)
    return np.array([found.mean, found.std, *found.interval(), model.predict(POINTS, include_noise=True).std])


def assert_close(found, expected):
    """Each row of `predictions` agrees to a thousandth of the error bar."""
    assert (np.abs(found - expected) <= 1e-3 * expected[1] + 1e-9).all()


@contextmanager
def unless_refused(what):
    """An optional method must either pass its check, or be refused by name."""
    try:
        yield
    except ValueError as error:
        assert what in str(error) and "not available" in str(error)


class KindSuite:
    """`offers` lists the optional methods that the kind must not refuse."""

    recipe = None
    offers = ()

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        return fit_by(cls.recipe, *runs(28))

    def optional(self, what):
        return warnings.catch_warnings() if what in self.offers else unless_refused(what)

    def test_it_predicts_new_points_within_its_error_bars(self, model):
        X = new_points(200)
        found = model.predict(X)
        error = found.mean - smooth(X)
        assert np.sqrt(np.mean(error**2)) < 0.3 * smooth(X).std()
        assert np.mean(np.abs(error) < 3 * found.std) > 0.8
        np.testing.assert_allclose(found.mse, found.std**2)

    def test_a_points_result_does_not_depend_on_its_company(self, model):
        one, every = model.predict(POINTS[3:4]), model.predict(POINTS)
        assert_close(np.array([one.mean, one.std]), np.array([every.mean[3:4], every.std[3:4]]))

    def test_the_weights_of_its_components_add_up(self, model):
        weights = [one.weight for one in model._fit.model.components]
        assert sum(weights) == pytest.approx(1) and min(weights) > 0

    def test_a_file_and_a_pickle_give_the_same_emulator(self, model, tmp_path):
        model.save(tmp_path / "model.npz")
        for copy in (gf.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
            np.testing.assert_array_equal(predictions(copy), predictions(model))
            assert copy._fit.recipe == model._fit.recipe and copy.summary() == model.summary()

    def test_a_worker_sends_back_no_cached_work(self, model):
        size = len(pickle.dumps(model._predictor.model.attached(model._fit.runs)))
        model.predict(POINTS)
        assert len(pickle.dumps(model._predictor.model)) == size

    def test_its_scores_are_good_but_do_not_flatter(self, model):
        X = new_points(200)
        true = np.sqrt(np.mean((model.predict(X).mean - smooth(X)) ** 2))
        for score in (model.loo(), model.cross_validate(7)):
            assert score.rmse > true / 2 and score.q2 > 0.8 and np.mean(np.abs(score.residuals) < 3) > 0.7
        assert model.verdict(X, smooth(X)).rmse == pytest.approx(true)
        assert model.verdict().grade in ("very good", "good", "rough")

    def test_it_finds_that_both_inputs_matter(self, model):
        np.testing.assert_allclose(model.sensitivity(samples=256).total, [0.36, 0.68], atol=0.12)

    @pytest.mark.parametrize("refit", ["none", "warm", "full"])
    def test_an_update_learns_its_runs_and_is_the_same_after_a_save(self, model, refit):
        X = np.array([[0.0, 1.0], [1.0, 0.0]])
        grown = model.update(X, smooth(X), refit)
        before, after = (np.abs(one.predict(X).mean - smooth(X)).max() for one in (model, grown))
        assert after < before and len(grown.y) == 30 and grown._fit.recipe == model._fit.recipe
        assert_close(
            predictions(pickle.loads(pickle.dumps(model)).update(X, smooth(X), refit)), predictions(grown)
        )
        if refit == "none":
            np.testing.assert_array_equal(grown.beta, model.beta)

    def test_in_a_set_beside_another_kind_it_predicts_as_it_does_alone(self, model, gp):
        gps = pickle.loads(pickle.dumps(gf.Emulators.combine([model, gp, model])))
        for j, alone in enumerate([model, gp, model]):
            assert_close(predictions(gps)[..., j], predictions(alone))
        assert "3 Gaussian-process emulators" in gps.summary()

    def test_a_resumed_batch_has_the_same_predictions_and_findings(self, model, tmp_path):
        X, y = runs(28)
        requests = [request_for(self.recipe, X, own) for own in (y, np.where(np.arange(28) == 7, -999, y))]
        first, again = (solve_all(requests, None, None, tmp_path, False) for _ in range(2))
        assert [fit.findings for fit in first] == [fit.findings for fit in again]
        assert ("contradicted_runs", (7,)) in [(one.code, one.rows) for one in again[1].findings]
        np.testing.assert_array_equal(*(predictions(gf.Emulators(fits)) for fits in (first, again)))
        assert_close(predictions(gf.Emulator(first[0])), predictions(model))

    def test_a_constant_output_and_a_lone_run_have_their_status(self):
        X, _ = runs(28)
        flat = request_for(self.recipe, X, np.full(28, 2.5))
        constant, empty = solve([flat, flat._replace(runs=flat.runs.subset(np.arange(1)))])
        assert (constant.status, empty.status) == ("constant", "no_data")
        found = pickle.loads(pickle.dumps(gf.Emulators([constant, empty]))).predict(POINTS)
        np.testing.assert_allclose(found.mean[:, 0], 2.5)
        assert not found.std[:, 0].any() and np.isnan(found.mean[:, 1]).all()

    def test_it_is_plotted(self, model):
        ax = model.plot("slices", inputs=[0], at=[0.5, 0.25], resolution=5, ax=Figure().subplots())
        expected = model.predict(np.c_[np.linspace(0, 1, 5), np.full(5, 0.25)]).mean
        assert any(
            np.shape(line.get_ydata()) == (5,) and np.allclose(line.get_ydata(), expected)
            for line in ax.lines
        )

    def test_its_gradient_is_that_of_its_mean(self, model):
        with self.optional("gradient"):
            steps = [
                model.predict(POINTS + h).mean - model.predict(POINTS - h).mean for h in 1e-4 * np.eye(2)
            ]
            np.testing.assert_allclose(model.gradient(POINTS).mean, np.transpose(steps) / 2e-4, atol=2e-3)

    def test_its_covariance_and_its_samples_have_its_variances(self, model):
        with self.optional("covariance"):
            found = model.predict(POINTS)
            np.testing.assert_allclose(np.diag(model.covariance(POINTS)), found.mse, 1e-2)
            np.testing.assert_allclose(model.sample(POINTS, 4000).std(axis=0), found.std, 0.15)

    def test_its_traced_form_predicts_as_it_does(self, model):
        with self.optional("as_jax"), jax.enable_x64(True):
            mean, mse = jax.jit(model.as_jax())(POINTS)
            assert_close(np.array([mean, np.sqrt(mse)]), predictions(model)[:2])

    def test_it_suggests_runs_where_it_is_unsure(self, model):
        with self.optional("suggest"):
            picks = model.suggest(2, "mse")
            assert model.predict(picks).std.min() > np.quantile(model.predict(new_points(200)).std, 0.8)
            assert np.abs(picks[0] - picks[1]).max() > 0.1
