"""Adding runs, and choosing the next ones."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from support import UNIT, compilations, new_points, runs, smooth, textbook, waves

import gpjax_fit as gf
from gpjax_fit import simulators
from gpjax_fit.execution.runtime import Program

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * 2), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize(
    "options", [{}, {"nug_thres": 10}, {"trend": "linear", "nugget": "mle"}, {"noise": 0.01}], ids=str
)
@pytest.mark.parametrize("added", [1, 6])
def test_updates_equal_rebuilds(options, added):
    X, y = runs(22 + added)
    X = 10 * X - 3
    first = gf.fit(X[:22], y[:22], **options)
    kept, full, warm = (first.update(X[22:], y[22:], refit) for refit in ("none", "full", "warm"))
    rebuilt = gf.fit(X, y, beta=first.beta, bounds=first.bounds, **options)
    assert (kept.deviance, kept.delta, kept.sigma2) == (rebuilt.deviance, rebuilt.delta, rebuilt.sigma2)
    np.testing.assert_array_equal(kept.predict(X + 0.1).mse, rebuilt.predict(X + 0.1).mse)
    np.testing.assert_array_equal(kept.beta, first.beta)
    assert full.deviance == gf.fit(X, y, bounds=first.bounds, **options).deviance
    assert warm.deviance < full.deviance + 0.01
    assert warm.report.evaluations < full.report.evaluations / 2
    np.testing.assert_array_equal(warm.bounds, first.bounds)
    assert len(first.y) == 22


@pytest.mark.filterwarnings("ignore:y is positive and spans")
def test_a_warm_refit_leaves_a_stale_basin():
    X = gf.maximin_lhd(31, 2)
    y = simulators.goldprice(X)
    stale = gf.fit(X[:30], y[:30], beta=[6, 6])  # R is the identity there, and the gradient is 0
    assert stale.update(X[30], y[30]).deviance < gf.fit(X, y).deviance + 0.01


def test_a_growing_design_compiles_only_at_a_new_padded_size():
    X, y = runs(40)
    gp, compiling = gf.fit(X[:17], y[:17], bounds=UNIT), []
    gp.update(X[17], y[17]).suggest(), gp.predict()
    jax.clear_caches()
    for n in range(17, 40):
        with compilations() as compiled:
            gp.suggest()
            gp = gp.update(X[n], y[n])
            gp.predict(new_points(n))
        compiling += [n + 1] * bool(compiled)
    assert compiling == [18, 33]
    assert gp.deviance < gf.fit(X, y).deviance + 0.5


def test_noise_and_missing_in_updates(gp):
    per_run = gf.fit(gp.X, gp.y, noise=np.linspace(0.01, 0.02, 24))
    with pytest.raises(ValueError, match="Pass noise="):
        per_run.update([0.5, 0.5], 0.0)
    assert per_run.update([0.5, 0.5], 0.0, noise=0.3).noise[-1] == 0.3
    assert gp.update([0.5, 0.5], 0.0, noise=0.3).noise.tolist() == [0] * 24 + [0.3]
    assert len(gp.update(new_points(2), [smooth(new_points(2))[0], np.nan], missing="drop").y) == 25


def test_a_constant_emulator_comes_to_life():
    X, y = runs(30)
    flat = gf.fit(X[:2], [y[0], y[0]], bounds=UNIT)
    assert flat.update(X[2:], y[2:], "none").sigma2 > 0


@pytest.mark.parametrize("refit", ["warm", "full", "none"])
def test_updating_many_equals_updating_each(refit):
    X, _ = runs(26)
    Y = waves(X, 3)
    gps = gf.fit_many(X[:24], Y[:24], search="fast")
    together, one_run = gps.update(X[24:], Y[24:], refit), gps.update(X[24], Y[24], refit)
    listed = gps.update([X[24:], X[24:25], X[:0]], [Y[24:, 0], Y[24:25, 1], []], refit)
    expected = [gp.update(X[24:], Y[24:, j], refit).deviance for j, gp in enumerate(gps)]
    np.testing.assert_allclose(together.deviance, expected, 0, 1e-6)
    np.testing.assert_allclose(listed.deviance, [expected[0], one_run.deviance[1], gps.deviance[2]], 0, 1e-3)


@pytest.fixture(scope="module")
def sparse():
    X = gf.maximin_lhd(18, 2)
    return gf.fit(X, 10 * simulators.franke(X) + 5)


def worth(gp, points, criterion, maximize=False, level=None):
    """Each criterion from its definition, by quadrature over the predictive distribution."""
    p = gp.predict(points)
    if criterion == "mse":
        return p.mse
    draws = p.mean[:, None] + p.std[:, None] * stats.norm.ppf((np.arange(500) + 0.5) / 500)
    if criterion == "contour":
        return np.maximum((1.96 * p.std[:, None]) ** 2 - (draws - level) ** 2, 0).mean(axis=1)
    return np.maximum(draws - gp.y.max() if maximize else gp.y.min() - draws, 0).mean(axis=1)


@pytest.mark.parametrize(
    "goal",
    [
        {"criterion": "ei"},
        {"criterion": "ei", "maximize": True},
        {"criterion": "mse"},
        {"criterion": "contour", "level": 10},
    ],
    ids=str,
)
def test_suggestions_beat_a_fine_grid(sparse, goal):
    on_grid = worth(sparse, GRID, **goal)
    assert worth(sparse, sparse.suggest(**goal), **goal)[0] >= 0.999 * on_grid.max()
    few = new_points(30)
    np.testing.assert_array_equal(
        sparse.suggest(candidates=few, **goal)[0], few[worth(sparse, few, **goal).argmax()]
    )


def test_integrated_mse_equals_brute_force(sparse):
    cells = np.stack(np.meshgrid(*[np.arange(0.02, 1, 0.04)] * 2), axis=-1).reshape(-1, 2)

    def remaining(point):
        after = sparse.update(point, sparse.predict(point).mean, "none")
        return np.diag(textbook(after, cells)[1]).mean() / after.sigma2

    few = new_points(25)
    values = [remaining(point) for point in few]
    np.testing.assert_array_equal(sparse.suggest(criterion="imse", candidates=few)[0], few[np.argmin(values)])
    assert remaining(sparse.suggest(criterion="imse")[0]) <= min(values)


@pytest.mark.parametrize("criterion", ["ei", "mse", "imse", "contour"])
def test_a_batch_is_new_distinct_and_within_bounds(sparse, criterion):
    box = np.array([[0.2, 0.6], [0.5, 1.5]])
    batch = sparse.suggest(4, criterion, bounds=box, level=8.0 if criterion == "contour" else None)
    assert batch.shape == (4, 2)
    assert ((batch >= box[:, 0]) & (batch <= box[:, 1])).all()
    assert min(pdist(batch).min(), cdist(batch, sparse.X).min()) > 1e-3


def test_a_batch_conditions_on_its_earlier_picks(sparse):
    first, second = sparse.suggest(2, "mse", candidates=GRID)
    after = sparse.update(first, sparse.predict(first).mean, "none")
    np.testing.assert_array_equal(second, GRID[after.predict(GRID).mse.argmax()])


def test_candidates_that_are_runs_or_repeats_are_skipped(sparse):
    pool = np.vstack([sparse.X, [[0.5, 0.5]] * 2, [[0.1, 0.9]]])
    assert sorted(sparse.suggest(2, candidates=pool).tolist()) == [[0.1, 0.9], [0.5, 0.5]]
    with pytest.raises(ValueError, match="only 2 of the points"):
        sparse.suggest(3, candidates=pool)


def test_a_constant_emulator_fills_the_space():
    X, _ = runs()
    batch = gf.fit(X, np.ones(24)).suggest(2)
    assert cdist(batch, X).min() > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "count must be"),
        ({"criterion": "ucb"}, "criterion must be"),
        ({"criterion": "contour"}, "needs level"),
        ({"level": 1.0}, "level belongs"),
        ({"criterion": "mse", "maximize": True}, "maximize belongs"),
    ],
)
def test_bad_arguments(sparse, arguments, message):
    with pytest.raises(ValueError, match=message):
        sparse.suggest(**arguments)


def test_a_loop_finds_branins_minimum_in_the_users_units():
    low, width = np.array([-5.0, 0.0]), 15.0
    X = gf.maximin_lhd(17, 2)
    gp = gf.fit(low + width * X, simulators.branin(X), bounds=np.c_[low, low + width])
    for _ in range(15):
        point = gp.suggest()
        gp = gp.update(point, simulators.branin((point - low) / width))
    assert gp.y.min() < 0.397887 + 0.01


def test_a_batch_does_not_huddle_at_a_sure_minimum():
    X, _ = runs()
    batch = gf.fit(X, np.sum((X - 0.4) ** 2, axis=1)).suggest(5)
    np.testing.assert_allclose(batch[0], 0.4, 0, 1e-2)
    assert pdist(batch).min() > 0.04


def test_points_are_halved_until_they_fit_in_memory(sparse, monkeypatch):
    def small_card(one, *args, run=Program._run):
        if one.function.__name__ == "_moments" and args[-1].shape[1] > 512:
            raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1GB")
        return run(one, *args)

    expected = sparse.suggest()
    monkeypatch.setattr(Program, "_run", small_card)
    np.testing.assert_allclose(sparse.suggest(), expected, 0, 1e-4)


def test_an_input_can_be_held_fixed(sparse):
    assert sparse.suggest(2, "mse", bounds=[[0, 1], [0.5, 0.5]])[:, 1].tolist() == [0.5, 0.5]


def test_expected_improvement_leaves_a_spent_basin():
    def wells(X):
        return -np.exp(-20 * np.sum((X - 0.2) ** 2, axis=1)) - 0.3 * np.exp(
            -20 * np.sum((X - 0.8) ** 2, axis=1)
        )

    X = np.vstack([runs(20)[0], 0.2 + 4e-3 * (new_points(12) - 0.5)])
    assert np.abs(gf.fit(X, wells(X)).suggest() - 0.8).max() < 0.25
