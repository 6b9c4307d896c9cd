"""What a calibration says when it should not be believed, and how it refuses bad input."""

import re
import warnings

import numpy as np
import pytest
from calibration_cases import SLOPES, emulate, linear, quietly, two_modes
from scipy import stats

import gpjax_fit as gf
from gpjax_fit.calibration import problem, smc

OBSERVED = np.array([0.4, 0.6]) @ SLOPES


def warned(*args, **options):
    """The one string of all the warnings, each of which the summary must repeat."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        summary = " ".join(gf.calibrate(*args, **options).summary().split())
    assert all(one.category is gf.FitWarning and f"Warning: {one.message}" in summary for one in caught)
    return " ".join(str(one.message) for one in caught)


def test_a_sound_calibration_has_no_warning():
    assert not warned(linear(), OBSERVED, 0.02)


def test_a_conflict_names_the_output_that_misses_and_the_one_that_holds_it_back():
    gps = emulate(lambda X: np.column_stack([X[:, 0], X[:, 1], 2 * X[:, 0]]), trend="linear")
    text = warned(gps, [0.3, 0.5, 1.4], [0.001, 0.02, 0.05])
    assert re.search(r"still misses 'y3', by up to 16 .* would conflict with 'y1'\. .*discrepancy", text)
    assert not warned(gps, [0.3, 0.5, 1.4], [0.001, 0.02, 0.05], discrepancy={"y3": 0.5})


def test_an_observation_beyond_the_runs_presses_against_a_bound():
    text = warned(two_modes(), [0.0, 1.5], 0.01)
    assert "'y2' lies beyond the range of the runs: 'y2' is 1.5" in text and "Check the units" in text
    assert "'x2' against its upper bound (1)" in text and "'x1' against" not in text


def test_conditions_outside_the_bounds_are_named():
    observed = {"y2": np.array([[0.5, 0.6], [1.3, 0.6]]) @ SLOPES[:, 1]}
    text = warned(linear(), observed, 0.02, conditions={"x1": [0.5, 1.3]})
    assert "'y2' in row 1 (counting from 0) was observed lie outside" in text


def test_a_prior_that_leans_on_a_bound_is_not_the_observations_doing():
    assert "bound" not in warned(two_modes(), {"y2": 0.5}, 0.01, prior={"x1": stats.expon(scale=0.05)})


def test_an_unknown_that_is_not_informed_differs_from_one_that_is_informed_jointly():
    assert "do not inform 'x1':" in warned(two_modes(), {"y2": 0.5}, 0.01)
    ridge = gf.calibrate(emulate(lambda X: X.sum(axis=1), trend="linear"), 1.0, 0.01)
    assert "'x1' and 'x2' only in combination" in " ".join(ridge.summary().split())


@pytest.mark.parametrize("part", [np.s_[0, :, :, 1], np.s_[:, :, :3, 1]], ids=["one chain", "early steps"])
def test_draws_that_differ_from_the_rest_are_reported(part, monkeypatch):
    def shifted(*args, sample=smc.sample):
        found = sample(*args)
        found.points[part] += found.points[..., 1].std()
        return found

    monkeypatch.setattr(smc, "sample", shifted)
    assert "chains disagree about 'x2' (R-hat 1." in warned(linear(), OBSERVED, 0.02)


def test_progress_is_shown_to_a_watcher_and_ctrl_c_gets_through(monkeypatch, capsys):
    monkeypatch.setattr(problem, "is_watched", lambda: True)
    monkeypatch.setattr(problem, "PROGRESS_DELAY", 0)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(smc, "_draw", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gf.calibrate(linear(), OBSERVED, 0.02)
    assert "Calibrating" in capsys.readouterr().err


TWO = {"conditions": {"x1": [0.1, 0.2]}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observed": [1, 2]}, r"observed has shape \(2,\). Pass one value for each of the 3 outputs"),
        ({"observed": {"z": 1}}, "names 'z', which is not an output.*'y1', 'y2', 'y3'"),
        ({"observed": {"y1": "high"}}, "observed, for output 'y1', holds text"),
        ({"observed": [0, np.inf, 0]}, "observed is inf for output 'y2'"),
        ({"observed": [np.nan] * 3}, "no value that is not NaN"),
        ({"sd": [0.1, -1, 0.1]}, "sd is -1 for output 'y2'"),
        ({"sd": 0}, "sd is 0 for output 'y1', and so for 2 more"),
        ({"sd": {"y1": 0.1, "y2": 0.1}}, "sd is missing for output 'y3'"),
        ({"sd": None}, "either sd.*or cov"),
        ({"cov": np.eye(3)}, "either sd.*or cov"),
        ({"sd": None, "cov": np.eye(2)}, r"cov has shape \(2, 2\). Pass \(3, 3\)"),
        ({"sd": None, "cov": np.tri(3)}, "not finite and symmetric: see output 'y1' and output 'y2'"),
        ({"sd": None, "cov": 2 - np.eye(3)}, "not positive definite"),
        ({"sd": None, "cov": np.diag([1, 1, 0])}, "variance in cov is 0 for output 'y3'"),
        ({"discrepancy": [0, -1, 0]}, "discrepancy is -1 for output 'y2'"),
        ({"discrepancy": "guess"}, 'standard deviation or "learn"'),
        (TWO, r"observed has shape \(3,\). Pass \(2, 3\)"),
        (TWO | {"observed": np.ones((2, 3)), "sd": [[1, 1, 1], [1, 1, 0]]}, "output 'y3' in row 1"),
        (TWO | {"observed": {"y1": [1, 2, 3]}}, "for output 'y1', has 3 values"),
        ({"conditions": {"x1": [0.1, np.nan]}}, "conditions holds NaN in row 1"),
        ({"conditions": {"speed": 1}}, "names 'speed', which is not an input"),
        ({"conditions": {"x1": 0.5, "x2": 0.5}}, "nothing is unknown"),
        ({"conditions": [0.5]}, "conditions must be a dict or a frame"),
        ({"prior": {"x3": stats.norm()}}, "names 'x3', which is not an unknown"),
        ({"prior": {"x1": (0, 1)}}, "prior of 'x1' must be a frozen scipy.stats distribution"),
        ({"prior": {"x1": stats.norm}}, "prior of 'x1' must be a frozen"),
        ({"prior": {"x1": stats.uniform(5, 1)}}, "prior of 'x1' has no weight between 0 and 1"),
        ({"draws": 0}, "draws must be at least"),
        ({"emulator": np.sin}, "emulator must be what fit"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gf.calibrate(**{"emulator": linear(), "observed": OBSERVED, "sd": 0.1} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rank": 4}, "only 3 observations"),
        ({"cutoff": 0}, "cutoff must"),
        ({"discrepancy": "learn"}, "Only cal"),
    ],
)
def test_bad_input_to_history_matching_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gf.history_match(linear(), OBSERVED, 0.1, **arguments)


def test_an_output_without_runs_may_only_be_left_unobserved():
    X = gf.maximin_lhd(30, 2)
    gps = quietly(gf.fit_many, X, np.where([1, 1, 0], X @ SLOPES, np.nan), missing="drop", trend="linear")
    with pytest.raises(ValueError, match=r"output 'y3'\. The emulator has too few runs"):
        gf.calibrate(gps, OBSERVED, 0.02)
    reality = gf.calibrate(gps, [*OBSERVED[:2], np.nan], 0.02).predict()
    np.testing.assert_allclose(reality.mean, [*OBSERVED[:2], np.nan], atol=0.005)
