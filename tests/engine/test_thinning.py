"""More runs must not make an emulator worse, however they crowd."""

import pickle

import numpy as np
import pytest
from scipy.stats import qmc

import gpjax_fit as gf
from gpjax_fit.data import crowding

SQUARE = [[0, 1]] * 2
CENTRE = np.array([0.66, 0.8])
POINTS = np.random.default_rng(0).random((500, 2))


def bowl(X):
    """Its minimum is -9, at CENTRE."""
    Z = X[:, :2] - CENTRE
    return 100 * (Z**2).sum(axis=1) + 50 * Z[:, 0] ** 3 - 9


def judged(gp, f=bowl, points=POINTS):
    """The RMSE, and the share of points within two standard deviations."""
    predicted = gp.predict(points, include_noise=True)
    error = np.abs(predicted.mean - f(points))
    return np.sqrt(np.mean(error**2)), np.mean(error < 2 * predicted.std)


def cluster(count, width=1e-3, centre=CENTRE, seed=1):
    return centre + width * np.random.default_rng(seed).standard_normal((count, len(centre)))


def optimised(gp, f, steps, refit="warm"):
    for _ in range(steps):
        run = gp.suggest()
        gp = gp.update(run, f(run), refit)
    return gp


def is_thinned(gp):
    return any("crowd together" in note for note in gp.report.notes)


SPREAD = gf.maximin_lhd(20, 2)
CROWDED = np.vstack([SPREAD, cluster(60)])
CROWDS = {
    "one cluster": CROWDED,
    "shuffled": np.random.default_rng(0).permutation(CROWDED),
    "three clusters": np.vstack([SPREAD, *(cluster(20, centre=centre) for centre in SPREAD[:3])]),
    "near copies of every run": np.repeat(SPREAD, 4, axis=0) + cluster(80, 1e-4, np.zeros(2)),
    "a random walk": np.vstack([SPREAD, CENTRE + cluster(60, 1e-3, np.zeros(2)).cumsum(axis=0)]),
    "on an edge": np.vstack([SPREAD, cluster(60) * [0, 1]]),
    "in a corner": np.vstack([SPREAD, np.abs(cluster(60, 1e-4, np.zeros(2)))]),
}


@pytest.mark.parametrize("fitter", [gf.fit, gf.fit_auto])
@pytest.mark.parametrize("name", CROWDS)
def test_a_crowd_does_no_harm(name, fitter):
    first, last = (fitter(X, bowl(X), bounds=SQUARE) for X in (SPREAD, CROWDS[name]))
    (before, _), (after, covered) = judged(first), judged(last)
    assert is_thinned(last)
    assert after < 2 * before
    assert covered > 0.9


@pytest.mark.parametrize(("fitter", "refit"), [(gf.fit, "warm"), (gf.fit, "none"), (gf.fit_auto, "warm")])
def test_a_loop_keeps_the_box_and_finds_the_optimum(fitter, refit):
    first = fitter(SPREAD, bowl(SPREAD), bounds=SQUARE)
    last = optimised(first, bowl, 50, refit)
    (before, _), (after, covered) = judged(first), judged(last)
    assert after < 2 * before
    assert covered > 0.9
    assert last.y.min() < -9 + 1e-4
    assert judged(last, points=cluster(100, seed=2))[0] < 1e-5 * np.ptp(last.y)
    assert refit == "warm" or np.array_equal(last.beta, first.beta)


@pytest.mark.parametrize(
    "options",
    [{"corr": gf.Matern(2.5)}, {"trend": "linear"}, {"nugget": "mle"}, {"backend": "numpy"}],
    ids=lambda options: next(iter(options)),
)
def test_so_it_is_for_each_model(options):
    first, last = (gf.fit(X, bowl(X), bounds=SQUARE, **options) for X in (SPREAD, CROWDED))
    assert judged(last)[0] < 2 * judged(first)[0]
    assert judged(last)[1] > 0.9


def test_runs_that_differ_only_in_an_idle_input_crowd_too():
    rng = np.random.default_rng(0)
    spread, points = gf.maximin_lhd(30, 3), rng.random((500, 3))
    X = np.vstack([spread, np.c_[cluster(50), rng.random(50)]])
    first, last = (gf.fit(A, bowl(A), bounds=[[0, 1]] * 3, search="fast") for A in (spread, X))
    assert is_thinned(last)
    assert judged(last, points=points)[0] < 2 * judged(first, points=points)[0]


def test_a_crowd_on_a_grid():
    grid = np.array(np.meshgrid(*[np.linspace(0, 1, 5)] * 2)).reshape(2, -1).T
    first, last = (gf.fit(X, bowl(X)) for X in (grid, np.vstack([grid, cluster(55)])))
    assert judged(last)[0] < 2 * judged(first)[0]


def test_the_crowd_is_still_predicted_from_and_the_order_does_not_matter():
    gp, other = (gf.fit(X, bowl(X), bounds=SQUARE) for X in (CROWDED, CROWDS["shuffled"]))
    spread, near = gf.fit(SPREAD, bowl(SPREAD), bounds=SQUARE), cluster(100, seed=2)
    assert judged(gp, points=near)[0] < judged(spread, points=near)[0] / 50
    np.testing.assert_allclose(other.beta, gp.beta, atol=1e-2)
    # The mean is the paper's at that β, with the threshold that a crowded design gets.
    given = gf.fit(CROWDED, bowl(CROWDED), bounds=SQUARE, beta=gp.beta, nug_thres=28)
    assert not is_thinned(given)
    np.testing.assert_allclose(gp.predict(POINTS).mean, given.predict(POINTS).mean, atol=1e-3)
    assert gp.sigma2 > 2 * given.sigma2


def test_a_threshold_that_was_asked_for_is_kept():
    gp = gf.fit(CROWDED, bowl(CROWDED), bounds=SQUARE, nug_thres=15)
    given = gf.fit(CROWDED, bowl(CROWDED), bounds=SQUARE, nug_thres=15, beta=gp.beta)
    assert is_thinned(gp)
    assert gp.delta == pytest.approx(given.delta)


def test_a_crowd_that_shows_finer_detail_counts():
    def f(X):
        return bowl(X) - np.exp(-((X - CENTRE) ** 2).sum(axis=1) / 1e-4)  # no spread run sees the dip

    X, near = np.vstack([SPREAD, cluster(60, 1e-2)]), cluster(100, 5e-3, seed=2)
    assert judged(gf.fit(X, f(X), bounds=SQUARE), f, near)[0] < 0.01


def test_a_crowd_that_shows_noise_counts():
    y = bowl(CROWDED) + 0.1 * np.random.default_rng(0).standard_normal(len(CROWDED))
    gp = gf.fit(CROWDED, y, bounds=SQUARE, nugget="mle")
    assert not is_thinned(gp)
    assert (gp.delta * gp.sigma2) ** 0.5 == pytest.approx(0.1, rel=0.25)


def ordinary_designs():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        for n, d in ((10, 1), (16, 1), (30, 1), (300, 1), (12, 2), (200, 2), (60, 5)):
            yield from (rng.random((n, d)), rng.standard_normal((n, d)))
            yield qmc.LatinHypercube(d, rng=rng).random(n)
        yield np.vstack([rng.random((60, 2)), [[300, 0.5], [0.5, 200]]])  # two typing errors
        yield np.c_[rng.random(40), rng.integers(2, size=40)]
    yield np.c_[np.repeat(np.linspace(0, 1, 6), 100), np.tile(np.linspace(0, 1, 100), 6)]  # sweeps


def test_ordinary_designs_are_not_crowded():
    from gpjax_fit.data.runs import Design, Runs

    inputs = {d: gf.fit(X := gf.maximin_lhd(8, d), np.ones(8))._fit.runs.design.inputs for d in (1, 2, 5)}
    for X in ordinary_designs():
        runs = Runs(Design(X, inputs[X.shape[1]], X[:0]), X.sum(axis=1))
        assert crowding.find(runs) is None, X.shape
        assert crowding.find(runs, inverse_lengths=100.0 ** -np.arange(X.shape[1])) is None, X.shape


def test_a_set_gives_each_output_what_it_gets_alone():
    Y = np.c_[bowl(CROWDED), np.sin(3 * CROWDED).sum(axis=1)]
    for gp, y in zip(gf.fit_many(CROWDED, Y, bounds=SQUARE), Y.T, strict=True):
        assert is_thinned(gp)
        np.testing.assert_allclose(gp.beta, gf.fit(CROWDED, y, bounds=SQUARE).beta, atol=1e-3)


@pytest.mark.parametrize("auto", [False, True])
def test_by_neighbors(auto, tmp_path):
    def fitter(X):
        return (gf.fit_auto if auto else gf.fit)(X, bowl(X), bounds=SQUARE, neighbors=24)

    X = np.vstack([SPREAD, cluster(300)])
    gp = fitter(X)
    assert any("Vecchia" in note for note in gp.report.notes)
    grown = gp.update(new := cluster(5, seed=3), bowl(new))
    for one in (gp, grown, gp.update(new, bowl(new), "none")):
        assert judged(one)[0] < 3 * judged(fitter(SPREAD))[0]
        assert judged(one)[1] > 0.9
        assert judged(one, points=cluster(100, seed=2))[0] < 1e-4
    gp.save(tmp_path / "gp.npz")
    for again in (gf.load(tmp_path / "gp.npz"), pickle.loads(pickle.dumps(gp))):
        np.testing.assert_array_equal(again.predict(POINTS).std, gp.predict(POINTS).std)


def test_a_crowd_does_not_swamp_the_scores():
    def f(X):
        return np.sin(5 * X[:, 0]) + np.cos(4 * X[:, 1])

    alone, crowded = (gf.fit(X, f(X), bounds=SQUARE) for X in (SPREAD, np.vstack([SPREAD, cluster(180)])))
    for score, plain in ((crowded.loo(), alone.loo()), (crowded.cross_validate(), alone.cross_validate())):
        spread_out = np.sqrt(np.mean((score.y - score.mean)[:20] ** 2))
        assert score.rmse == pytest.approx(spread_out, rel=0.25)
        assert score.rmse > plain.rmse / 5
    assert "near copies" in str(crowded.loo())


@pytest.mark.parametrize(
    "f",
    [lambda X: X[:, 0] ** 2 + 0.06 * X[:, 0] ** 3 - 3, lambda X: X[:, 0] ** 2 + 0.06 * X[:, 0] ** 3],
    ids=["below zero", "falling to zero"],
)
def test_a_converged_loop_does_not_blame_its_first_design(f):
    """Any warning on the way fails the test too."""
    X = gf.maximin_lhd(8, 1) * 10 - 5
    notes = optimised(gf.fit(X, f(X), bounds=[[-5, 5]]), f, 40).report.notes
    assert not any("contradict" in note for note in notes)


@pytest.mark.parametrize("rows", [[3], [50], [50, 51, 52]], ids=["outside", "inside", "several inside"])
def test_a_failure_is_still_named_on_a_crowded_design(rows):
    y = bowl(CROWDED)
    y[rows] = -999
    with pytest.warns(gf.FitWarning, match=f"contradict rows? {', '.join(map(str, rows))} "):
        gf.fit(CROWDED, y, bounds=SQUARE)
