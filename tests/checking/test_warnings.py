import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import UNIT, runs, waves

import gpjax_fit as gf
from gpjax_fit.checking import dependence
from gpjax_fit.data.arguments import read_runs
from gpjax_fit.data.options import Options

X, Y = runs(30)
RNG = np.random.default_rng(0)


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    assert all(one.category is gf.FitWarning and one.filename == __file__ for one in caught)
    return result, [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("level", "failures"),
    [
        (300, {7: -999}),
        (300, {7: 0}),
        (300, {7: 1e30}),
        (300, {7: 3001.5}),
        (300, {3: -999, 7: 1e30, 11: 0}),
        (300, {3: 1e30, 7: 1e30, 11: 1e30}),
        (0, {3: 7e12, 7: 5e12, 11: 2e12}),
        (5, dict.fromkeys(range(0, 24, 3), -9999)),
        (0, {int(np.argsort(Y)[-6]): 0}),  # well within the others' range
    ],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"nugget": "mle"}], ids=str)
def test_failed_runs_are_named(level, failures, options):
    y = level + Y
    y[list(failures)] = list(failures.values())
    _, (message,) = said(gf.fit, X, y, **options)
    assert f" {', '.join(map(str, failures))} (counting from 0)" in message
    assert 'missing="drop"' in message


@pytest.mark.parametrize(("code", "rows"), [(0, [7]), (0, [3, 7, 20]), (-999, [7])])
def test_a_code_among_the_other_outputs_is_named(code, rows):
    X = np.random.default_rng(3).random((30, 3))
    y = 1e5 * (np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2] - 0.6)
    y[rows] = code
    _, (message,) = said(gf.fit, X, y, search="fast")
    assert y.min() < code < y.max() and f" {', '.join(map(str, rows))} (counting from 0)" in message


def test_huge_failures_do_not_make_an_output_span_decades():
    y = np.where(np.isin(np.arange(30), [3, 7]), 1e30, np.exp(Y))
    _, (message,) = said(gf.fit, X, y)
    assert "contradict rows 3, 7 " in message


@pytest.mark.parametrize("transform", [None, "log"])
def test_huge_failures_are_named_in_an_output_that_spans_decades(transform):
    y = np.where(np.isin(np.arange(30), [3, 7]), 1e30, np.exp(4 * Y))
    assert any("contradict rows 3, 7 " in text for text in said(gf.fit, X, y, transform=transform)[1])


def test_the_peak_of_a_steep_output_is_no_failure():
    cases = json.loads((Path(__file__).parents[1] / "data" / "gpfit_cases.json").read_text())
    for case in (one for one in cases if one["problem"] == "goldprice" and len(one["y"]) == 30):
        assert not any("contradict" in text for text in said(gf.fit, case["X"], case["y"])[1])


def test_a_file_keeps_the_notes(tmp_path):
    y = np.where(np.sort(Y)[-6] == Y, 0, Y)
    gp, messages = said(gf.fit, X, y)
    gp.save(tmp_path / "m.npz")
    assert gf.load(tmp_path / "m.npz").report.notes == gp.report.notes == tuple(messages) != ()


def test_an_update_names_its_failed_run(gp):
    for refit in ("warm", "none"):
        with pytest.warns(gf.FitWarning, match="contradict row 24 "):
            gp.update([0.5, 0.5], -999, refit)


@pytest.mark.parametrize(
    "y", [np.maximum(Y, 0), X.prod(axis=1), np.exp(3 * X[:, 0]), 1e25 * (3 + Y), 1e-200 * Y], ids=range(5)
)
def test_sound_outputs_draw_no_warning(y):
    assert not said(gf.fit, X, y)[1]


def test_a_set_gets_one_warning_of_each_kind():
    outputs = waves(X, 20)
    outputs[np.arange(12), np.arange(12)] = -999
    gps, (message,) = said(gf.fit_many, X, outputs, search="fast")
    assert message.startswith(
        "Outputs 0, 1, 2, 3, 4, 5, 6, 7 and 4 more: for 0: The other runs contradict row 0 "
    )
    assert "row 11 " in gps[11].report.notes[0]
    assert not gps[12].report.notes


def test_noise_that_the_bands_leave_out():
    X = gf.maximin_lhd(64, 2)
    y = np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + 0.05 * np.random.default_rng(1).standard_normal(64)
    gp, (message,) = said(gf.fit, X, y, search="fast")
    assert f"far too narrow: ±2s misses {np.sum(np.abs(gp.loo().residuals) > 2)} of the 64" in message
    assert not gf.fit(X, y, search="fast", nugget="mle").report.notes


def test_an_input_switched_off_on_few_runs():
    from scipy.stats import qmc

    few = qmc.LatinHypercube(2, rng=10).random(10)
    y = np.abs((20 * few - 10) * (np.sin(20 * few - 10) + 0.1)).sum(axis=1)
    with pytest.warns(gf.FitWarning, match="switched off input 'a', but 10 runs"):
        gf.fit(pd.DataFrame(few, columns=["a", "b"]), y)
    assert not said(gf.fit, few, np.sin(3 * few[:, 1]))[1], "a close fit bears the idle input out"


def test_an_output_that_spans_decades():
    y = np.exp(X @ [11, -7])
    _, (message,) = said(gf.fit, X, y)
    assert 'transform="log"' in message
    assert not gf.fit(X, y, transform="log").report.notes


@pytest.mark.parametrize("least", [[], [0.0]])
def test_an_input_that_spans_decades_has_no_false_repeats(least):
    k = np.r_[least, np.logspace(-9, 0, 19)]
    gp, (message,) = said(gf.fit, k, np.log10(k + 1e-10))
    assert "gf.Real(1e-09, 1, log=True)" in message
    assert gp.report.notes == (message,)


def test_true_repeats_among_decades_are_still_found():
    k = np.r_[np.logspace(-9, 0, 19), 1e-9]
    assert "rows (0, 19)" in said(gf.fit, k, np.arange(20.0))[1][0]


def test_bounds_that_exclude_the_runs(gp):
    with pytest.warns(gf.FitWarning, match=r"exclude 30 of the 30 runs, in column 1 "):
        gf.fit(X + np.array([0, 300]), Y, bounds=UNIT)
    beyond = gp.update([1.2, 0.5], gp.predict([1.2, 0.5]).mean)
    assert "exclude 1 of the 25" in beyond.report.notes[0]


def test_dependent_inputs_spoil_sensitivity_and_suggest():
    shares = np.c_[X[:, 0], 1 - X[:, 0]]
    gp = gf.fit(shares, np.sin(4 * shares[:, 0]))
    assert "depend on one another" in gp.report.notes[-1]
    for method in (gp.sensitivity, gp.suggest):
        with pytest.warns(gf.FitWarning, match="depend on one another"):
            method()


U = RNG.random((60, 4))
DEPENDENT = {
    "mixture": (RNG.dirichlet([1] * 3, 30), [0, 1, 2]),
    "rounded mixture": (np.c_[RNG.dirichlet([1] * 4, 60).round(2), U[:, 0]], [0, 1, 2, 3]),
    "nearly equal": (np.c_[U, U[:, 1] + 0.1 * RNG.random(60)], [1, 4]),
    "square": (np.c_[U, (U[:, 2] - 0.5) ** 2], [4]),
    "independent": (U, []),
    "few runs": (RNG.random((12, 10)), []),
    "few sweeps": (np.c_[np.repeat(RNG.random((5, 3)), 12, 0), np.tile(np.arange(12), 5)], []),
    "a valley": (np.r_[X, np.outer(RNG.random(300), [1, 1])], []),
    "a grid": (np.indices((2, 3, 2)).reshape(3, -1).T, []),
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_which_inputs_are_dependent(name):
    design, expected = DEPENDENT[name]
    found = read_runs(design, np.arange(len(design)), None, None, None, Options())[0].design
    assert np.flatnonzero(dependence.dependent(found)).tolist() == expected
