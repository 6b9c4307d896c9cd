"""History matching against brute force and known volumes."""

import numpy as np
import pytest
from calibration_cases import SLOPES, grid, linear, quietly, two_modes
from scipy import stats
from scipy.spatial.distance import pdist

import gpjax_fit as gf


def implausibilities(gps, points, observed, sd):
    p = gps.predict(points)
    return np.sort(np.abs(p.mean - observed) / np.hypot(p.std, sd), axis=1)[:, ::-1]


@pytest.mark.parametrize(("rank", "cutoff"), [(1, 3), (2, 2)])
def test_the_share_and_the_draws_are_those_of_a_grid(rank, cutoff):
    points, observed = grid(500), [0.0, 0.5]
    match = gf.history_match(two_modes(), observed, 0.012, discrepancy=0.016, cutoff=cutoff, rank=rank)
    expected = implausibilities(two_modes(), points, observed, 0.02)[:, rank - 1]
    np.testing.assert_allclose(match.implausibility(points[::97]), expected[::97], 1e-4, 1e-4)
    assert match.share == pytest.approx(np.mean(expected <= cutoff), rel=0.05)
    assert match.draws.shape == (4000, 2) and match.implausibility(match.draws).max() <= cutoff + 1e-9
    for k in range(2):
        assert stats.ks_2samp(match.draws[:, k], points[expected <= cutoff, k]).statistic < 0.045


def test_a_millionth_of_the_box():
    sd = np.sqrt(1e-6 * abs(np.linalg.det(SLOPES[:, :2]))) / 6
    observed = np.array([0.3, 0.7]) @ SLOPES[:, :2]
    match = gf.history_match(linear(), dict(enumerate(observed)), sd)
    assert match.share == pytest.approx(1e-6, rel=0.05)
    assert "About 1 part in" in match.summary()
    for misses in ((match.draws @ SLOPES[:, :2] - observed) / sd).T:
        assert stats.kstest(misses, stats.uniform(-3, 6).cdf).statistic < 0.035


def test_the_next_wave_is_spread_over_both_pieces():
    match = gf.history_match(two_modes(), [0.0, 0.5], [0.004, 0.05])
    runs = match.suggest(10)
    assert (match.implausibility(runs) <= 3 + 1e-9).all()
    assert 3 <= np.sum(runs[:, 0] < 0.5) <= 7
    assert pdist(runs).min() > 3 * np.median(
        [pdist(ten).min() for ten in match.draws.reshape(10, -1, 2).swapaxes(0, 1)]
    )


def test_an_empty_region_names_the_outputs_in_conflict():
    observed = np.array([0.4, 0.6]) @ SLOPES + [0, 0, 0.3]
    least = implausibilities(linear(), grid(), observed, 0.01)[:, 0].min()
    with pytest.warns(gf.FitWarning, match="No inputs match.*whole region is ruled out") as caught:
        match = gf.history_match(linear(), observed, 0.01)
    assert least > 3 and match.share == 0 and match.draws.shape == (0, 2)
    message = str(caught[0].message)
    assert "'y3'" in message and "'y2'" in message
    assert float(message.split("by up to ")[1].split()[0]) == pytest.approx(least, rel=0.02)
    with pytest.raises(ValueError, match="nowhere to suggest"):
        match.suggest(3)
    assert gf.history_match(linear(), observed, 0.01, rank=2).share > 0


def test_nothing_is_ruled_out_by_a_vague_observation():
    match = gf.history_match(linear(), [0.5, 0, 0], 10)
    assert match.share == 1 and "do not inform 'x1' and 'x2'" in match.summary()


def test_with_conditions_the_next_runs_have_every_input():
    conditions = np.array([0.2, 0.9])
    observed = np.column_stack([conditions, [0.6] * 2]) @ SLOPES
    match = quietly(gf.history_match, linear(), observed, 0.02, conditions={"x1": conditions})
    assert match.share == pytest.approx(0.12, rel=0.05)
    runs = match.suggest(6)
    assert set(runs[:, 0]) == {0.2, 0.9} and (match.implausibility(runs) <= 3 + 1e-9).all()
