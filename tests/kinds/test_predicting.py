"""A prediction is the same whatever runs it, and a little work compiles and imports nothing."""

import numpy as np
import pytest
from support import in_child, new_points, runs, smooth, waves

import gpjax_fit as gf
from gpjax_fit.batch import predicting
from gpjax_fit.kinds.exact import factorisation, many
from gpjax_fit.model import prediction

pytestmark = pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")

X = runs(24)[0]
Y = np.exp(waves(X, 3))


@pytest.fixture(scope="module")
def averages():
    return gf.fit_many(X, Y, auto=True)


@pytest.fixture(scope="module")
def mixed(averages):
    """Outputs of several kinds, forms and unit cubes, in no tidy order."""
    beta = [0.8, 0.8]
    return gf.Emulators.combine(
        [
            gf.fit(X, Y[:, 0], beta=beta, trend="linear"),
            averages[0],
            gf.fit(X[:20], Y[:20, 1], beta=beta, transform="log", bounds=[[-1, 2], [0, 1]]),
            averages[1],
            gf.fit(X, Y[:, 2], beta=beta, noise=0.01),
            gf.fit(X, Y[:, 1], beta=beta),
        ]
    )


def test_a_points_result_does_not_depend_on_how_many_came_with_it(averages):
    points = 1.2 * new_points(4000) - 0.1
    assert points.size * len(X) > factorisation.FEW
    for model in (averages, averages[0], gf.fit(X, Y[:, 0])):
        among_many = model.predict(points)
        for count in (1, 5, 100):
            few = model.predict(points[:count])
            np.testing.assert_allclose(few.mean, among_many.mean[:count], 1e-7)
            np.testing.assert_allclose(few.std, among_many.std[:count], 1e-4)
    np.testing.assert_allclose(model.gradient(points[:3]).mse, model.gradient(points).mse[:3], 1e-6)


@pytest.mark.parametrize("include_noise", [False, True])
def test_a_set_predicts_a_few_points_as_its_emulators_do(mixed, include_noise):
    for points in (new_points(1), new_points(7)):
        together = mixed.predict(points, include_noise=include_noise)
        for j, gp in enumerate(mixed):
            alone = gp.predict(points, include_noise=include_noise)
            np.testing.assert_allclose(together.mean[:, j], alone.mean, 1e-9)
            np.testing.assert_allclose(together.std[:, j], alone.std, 1e-6)
            np.testing.assert_allclose(np.array(together.interval())[..., j], alone.interval(), 1e-6)
    assert mixed.predict(np.empty((0, 2))).mean.shape == (0, len(mixed))


def test_a_set_factorises_once(averages, monkeypatch):
    first = averages.predict(new_points(2))
    monkeypatch.setattr(prediction, "condition", None)
    monkeypatch.setattr(many, "predict_lanes", None)
    np.testing.assert_array_equal(averages.predict(new_points(2)).mean, first.mean)


def test_a_set_keeps_only_the_factors_that_fit_the_budget(monkeypatch):
    gps, points, budget = gf.fit_many(X, waves(X, 200), beta=[0.8, 0.8]), new_points(3), 4e6
    expected = gf.Emulators.combine(list(gps)).predict(points)
    monkeypatch.setenv("GPJAX_FIT_MEMORY", str(budget))
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "cpu")
    found = gps.predict(points)
    (kept,), rest = gps._predictor._kept
    assert rest and 0 < 8 * len(kept.outputs) * len(X) ** 2 <= predicting.KEPT_SHARE * budget
    np.testing.assert_allclose([found.mean, found.std], [expected.mean, expected.std], 1e-8, 1e-10)


def test_a_large_design_gives_the_same_from_a_compiled_factorisation(monkeypatch):
    def results():
        gp = gf.fit(X, smooth(X), beta=[0.8, 0.8], trend="linear")
        p = gp.predict(new_points(3))
        return [p.mean, p.std, gp.loo().mean, gp.covariance(new_points(3))]

    small = results()
    monkeypatch.setattr(factorisation, "SMALL", 0)
    for found, expected in zip(results(), small, strict=True):
        np.testing.assert_allclose(found, expected, 1e-7, 1e-12)


def test_a_small_emulator_is_used_without_compiling_or_slow_imports(averages, tmp_path):
    averages.save(tmp_path / "set.npz")
    code = f"""
        import os
        os.environ["GPJAX_FIT_MAPPING"] = "cpu"
        import gpjax_fit as gf
        from support import compilations, new_points

        gps = gf.load({str(tmp_path / "set.npz")!r})
        with compilations() as compiled:
            gps.predict(new_points(2)), gps.suggest(2)
            gp = gps[0]
            gp.predict(new_points(2)), gp.gradient(new_points(2)), gp.sample(new_points(2)), gp.suggest(2)
        slow_to_import = ["scipy.spatial", "scipy.stats", "scipy.optimize"]
        print(len(compiled), [name for name in slow_to_import if name in sys.modules])
    """
    assert in_child(code).strip() == "0 []"
