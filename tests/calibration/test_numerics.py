"""The parts of a calibration, each against a plain calculation."""

import numpy as np
import pytest
from calibration_cases import curved, quietly, two_modes
from scipy import stats
from scipy.special import ndtr
from support import UNIT, new_points

import gpjax_fit as gf
from bench.plans import dry_run, largest
from gpjax_fit.calibration import smc
from gpjax_fit.calibration.emulated import BatchPredictor
from gpjax_fit.calibration.likelihood import AtPoint, Likelihood, Shared, solved
from gpjax_fit.calibration.separate_outputs import shrunk_correlation


def random_parts(k, c, r, learnt, correlated, count=5):
    rng, M = np.random.default_rng(0), k * c
    experiment, own = (
        np.arange(k).repeat(c),
        np.cov(rng.normal(size=(M, 2 * M))) if correlated else np.ones(M),
    )
    forms = (rng.normal(size=(2, M, 3)), rng.random((2, M))) if learnt else ()
    shared = Shared(
        own, np.tile(rng.normal(size=(c, r)), (k, 1)), experiment, rng.normal(size=(k, k))[experiment], *forms
    )
    if k == 1:
        shared = shared._replace(between=np.ones((M, 1)))
    sizes = (rng.random(count), rng.integers(2, size=count)) if learnt else ()
    return shared, AtPoint(
        rng.normal(size=(count, M)), *(rng.random((count, *shape)) for shape in [(M,), (k, r), (M,)]), *sizes
    )


@pytest.mark.parametrize("mapping", ["cpu", "wide"])
@pytest.mark.parametrize(
    ("shape", "dense"),
    [((1, 12, 3, False, False), False), ((2, 9, 2, True, False), False), ((3, 2, 4, True, True), True)],
)
def test_the_likelihood_is_the_normal_density(shape, dense, mapping, monkeypatch):
    monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
    shared, points = random_parts(*shape)
    assert shared.dense == dense
    for i, (chi2, log_det) in enumerate(Likelihood(shared).misfits(points).T):
        at = AtPoint(*(None if part is None else part[i] for part in points))
        B = at.gain[:, None] * shared.loadings * np.sqrt(at.weights[shared.experiment])
        total = B @ B.T * (shared.between @ shared.between.T) + np.diag(at.gain**2 * at.diagonal)
        total += shared.own if shared.own.ndim == 2 else np.diag(shared.own)
        if at.size is not None:
            total += at.size**2 * (
                shared.forms[at.form] @ shared.forms[at.form].T + np.diag(shared.rests[at.form])
            )
        expected = -2 * stats.multivariate_normal.logpdf(at.residual, cov=total) - len(total) * np.log(
            2 * np.pi
        )
        assert chi2 + log_det == pytest.approx(expected)
        np.testing.assert_allclose(solved(shared, at, total[:2]), np.eye(len(total))[:2], atol=1e-9)


def test_the_samplers_predictions_are_those_of_predict():
    X = gf.maximin_lhd(24, 2)
    noisy = np.exp(3 * curved(X)[:, 0] + np.random.default_rng(0).normal(0, 0.05, len(X)))
    members = [
        quietly(gf.fit, X, noisy, transform="log", nugget="mle", search="fast"),
        quietly(
            gf.fit, X[:20], curved(X[:20])[:, 1], bounds=[[-1, 1], [0, 2]], corr=gf.Matern(), search="fast"
        ),
        *two_modes(),
    ]
    gps, points = gf.Emulators.combine(members), new_points(700)
    (mean, std), expected = BatchPredictor(gps._fits).predict(points), gps.predict(points, include_noise=True)
    np.testing.assert_allclose(mean, expected.mean, 1e-6, 1e-7)
    np.testing.assert_allclose(std, expected.std, 1e-3, 1e-6)


@pytest.mark.parametrize("strength", [0.0, 0.9])
def test_the_correlation_of_many_outputs_is_estimated_from_few_runs(strength):
    true = strength + (1 - strength) * np.eye(60)
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(60), true, 30)
    loadings, rest = shrunk_correlation(errors)
    found = loadings.T @ loadings + np.diag(rest)
    np.testing.assert_allclose(np.diag(found), 1)
    assert np.abs(found - true).mean() < 0.08 and np.linalg.eigvalsh(found)[0] > 0.02


def test_tiny_pieces_get_their_shares():
    """Cubes with sides of 0.01 and 0.005. A mixture that had seen its own walkers would halve the second."""

    def score(Z):
        return -np.minimum(
            *(np.abs(ndtr(Z) - centre).max(axis=1) / half for centre, half in [(0.3, 0.005), (0.8, 0.0025)])
        )

    found = smc.sample(score, 3, smc.Threshold(-1.0), 4000, 0.8, np.random.default_rng(0))
    assert found.mass == pytest.approx(1.125e-6, rel=0.05)
    assert np.mean(found.points[..., 0] > 0) == pytest.approx(1 / 9, abs=0.025)


def test_both_mappings_give_the_same_draws(monkeypatch):
    draws = []
    for mapping in ("cpu", "wide"):
        monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
        draws.append(gf.calibrate(two_modes()[:], [0.0, 0.5], 0.02, draws=500).draws)
    np.testing.assert_allclose(*draws, atol=1e-4)


@pytest.mark.parametrize("budget", [2e7, 2e8])
def test_the_wide_programs_fit_the_memory_budget(budget):
    X = np.random.default_rng(0).random((200, 2))
    gps = quietly(gf.fit_many, X, np.sin(X @ np.ones((2, 40))), bounds=UNIT, beta=[2.5, 2.5])
    for shape in ((1, 300, 20, True, False), (4, 50, 50, False, True)):
        with dry_run(budget) as calls:
            BatchPredictor(gps._fits).predict(new_points(512))
            shared, points = random_parts(*shape, count=512)
            Likelihood(shared).misfits(points)
            sizes = [largest(calls)[name].bytes() / budget for name in ("predict_stacked", "misfit_lanes")]
        assert all(0.05 < size <= 1 for size in sizes), sizes
