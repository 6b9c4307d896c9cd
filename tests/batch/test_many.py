"""Many emulators in one call."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import compilations, new_points, runs, waves

import gpjax_fit as gf
from gpjax_fit.execution import cpu
from gpjax_fit.execution.runtime import is_wide

X, _ = runs()
Y = waves(X, 5) * [1, 1e-8, 1e8, 1, 1] + [0, 0, 0, 1e6, 0]


def assert_same(gp, solo):
    assert gp.deviance == pytest.approx(solo.deviance, abs=1e-6)
    # Under vmap, round-off depends on the lanes, and decides between starts that end at one optimum.
    np.testing.assert_allclose(gp.beta, solo.beta, 0, 1e-4 if is_wide() else 1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"search": "fast", "seed": 3}, {"trend": "linear", "nugget": "mle"}, {"noise": 1e-3}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*learnt nothing")
def test_each_equals_its_solo_fit(options):
    gps = gf.fit_many(X, Y, **options)
    p = gps.predict(new_points())
    assert (len(gps), gps.beta.shape, p.mean.shape, set(gps.status)) == (5, (5, 2), (20, 5), {"ok"})
    for j, gp in enumerate(gps):
        solo = gf.fit(X, Y[:, j], **options)
        assert_same(gp, solo)
        np.testing.assert_allclose(p.mean[:, j], solo.predict(new_points()).mean, 1e-6)
        np.testing.assert_allclose(p.std[:, j], solo.predict(new_points()).std, 1e-3)


def test_one_screen_serves_a_whole_chunk_and_more_outputs_compile_nothing(monkeypatch):
    if is_wide():
        pytest.skip("an accelerator's lanes follow the batch; tests/execution bounds their compilations")
    screens, screen = [], cpu.screen
    monkeypatch.setattr(cpu, "screen", lambda *args: screens.append(1) or screen(*args))
    gf.fit_many(X, Y).predict()
    many = waves(X, 150)
    with compilations() as compiled:
        gps = gf.fit_many(X, many)
        mean = gps.predict().mean
    assert (len(screens), compiled) == (2, [])
    np.testing.assert_allclose(mean, many, 0, 1e-2)
    assert_same(gps[-1], gf.fit(X, many[:, -1]))


def test_every_way_of_predicting_agrees():
    gps, points = gf.fit_many(X, Y[:, :2], nug_thres=8), new_points(20_000)
    for count, iterations in ((5000, 1), (20_000, 1), (20, 3)):
        expected = gps[1].predict(points[:count], iterations)
        np.testing.assert_allclose(gps.predict(points[:count], iterations).mse[:, 1], expected.mse, 1e-8)


def test_a_design_each():
    designs = [runs(n, seed=n)[0] for n in (18, 31, 25)] + [gf.maximin_lhd(20, 1)]
    outputs = [waves(one, 1)[:, 0] for one in designs]
    gps = gf.fit_many(designs, outputs)
    for gp, one, y in zip(gps, designs, outputs, strict=True):
        assert_same(gp, gf.fit(one, y))
    assert np.isnan(gps.beta[3, 1])
    assert gps[:3].predict(new_points()).mean.shape == (20, 3)
    with pytest.raises(ValueError, match="different numbers of inputs"):
        gps.predict(new_points())
    with pytest.raises(ValueError, match="different runs"):
        gps[:3].predict()


def test_lists_are_read_as_meant():
    assert len(gf.fit_many(X.tolist(), Y[:, :2].tolist())) == 2
    assert gf.fit_many(list(X), list(Y[:, :3]))[0].X.shape == (24, 2)
    assert len(gf.fit_many([X[:, 0]] * 25, [np.sin(3 * X[:, 0])] * 25, search="fast")) == 25
    flat = [np.linspace(0, 1, 20), np.linspace(0, 2, 20)]
    assert gf.fit_many(flat, [np.sin(3 * x) for x in flat])[1].X.shape == (20, 1)


def test_two_new_rows_of_one_input_are_not_two_designs():
    x = np.linspace(0, 1, 20)
    grown = gf.fit_many(x, np.sin(3 * x)[:, None]).update([[0.31], [0.42]], [[np.sin(0.93)], [np.sin(1.26)]])
    assert grown[0].X[-2:].tolist() == [[0.31], [0.42]]


def test_bad_outputs_harm_no_other():
    mixed = np.c_[Y[:, 0], np.full(24, 2.5), np.full(24, np.nan)]
    with pytest.warns(gf.FitWarning) as caught:
        gps = gf.fit_many(X, mixed)
    assert [str(one.message)[:8] for one in caught] == ["Output 1", "Output 2"]
    assert gps.status.tolist() == ["ok", "constant", "no_data"]
    assert_same(gps[0], gf.fit(X, Y[:, 0]))
    p = pickle.loads(pickle.dumps(gps)).predict(new_points())
    assert (p.mean[:, 1] == 2.5).all()
    assert not p.mse[:, 1].any()
    assert np.isnan(p.mean[:, 2]).all()
    with pytest.raises(ValueError, match="no run that is not NaN"):
        list(gps)[2].predict()
    assert [gp.status for gp in gps[gps.status != "constant"]] == ["ok", "no_data"]
    assert "no run that is not NaN" in str(gps[2])


def test_missing_runs_are_dropped_per_output():
    holed = Y[:, :3].copy()
    holed[[0, 5], 0] = holed[7, 1] = np.nan
    with pytest.raises(ValueError, match="Output 0 of Y holds NaN in rows 0, 5"):
        gf.fit_many(3 * X, holed)
    gps = gf.fit_many(3 * X, holed, missing="drop")
    assert [len(gp.y) for gp in gps] == [22, 23, 24]
    for j, gp in enumerate(gps):
        assert_same(gp, gf.fit(3 * X, holed[:, j], missing="drop"))
        np.testing.assert_allclose(gps.predict(3 * X).mean[:, j], gp.predict(3 * X).mean, 1e-6)


def test_beta_and_noise_for_each_output():
    betas, noise = [[0.1, 0.2], [0.3, 0.4]], [[0.01, 0.02]]
    gps = gf.fit_many(X, waves(X, 2), beta=betas, noise=noise)
    assert gps.beta.tolist() == betas
    assert [gp.noise[0] for gp in gps] == noise[0]


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")  # the new outputs are made up
def test_names_and_combining():
    gps = gf.fit_many(pd.DataFrame(X, columns=["a", "b"]), pd.DataFrame(Y[:, :2], columns=["p", "q"]))
    assert (gps["q"].output_name, gps["q"].input_names) == ("q", ("a", "b"))
    assert "q " in str(gps)
    assert "q" in gps
    assert gps[["q", 0]].output_names == ("q", "p")
    noisy = gps.update([0.5, 0.5], [0.0, 0.0], "none", noise=pd.DataFrame({"q": [0.2], "p": [0.1]}))
    assert [gp.noise[-1] for gp in noisy] == [0.1, 0.2]
    swapped = gf.Emulators.combine([gps[1], gps[0]])
    assert swapped.output_names == ("q", "p")
    np.testing.assert_array_equal(swapped.predict().mean, gps.predict().mean[:, ::-1])
    grown = gps.update(pd.DataFrame({"b": [0.2], "a": [0.7]}), pd.DataFrame({"q": [0.0], "p": [1.0]}), "none")
    assert (grown["p"].X[-1].tolist(), grown["p"].y[-1]) == ([0.7, 0.2], 1.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Y": Y[:5]}, "Y has 5 rows"),
        ({"Y": Y[:, :0]}, "Y has shape"),
        ({"X": [X, X], "Y": [Y[:, 0]]}, "list of 2 entries"),
        ({"X": [X, X[:1]], "Y": [Y[:, 0], Y[:1, 0]]}, r"X\[1\] has one run"),
        ({"noise": np.ones(5)}, "noise has shape"),
        ({"backend": "numpy"}, "one emulator at a time"),
        ({"devices": 2}, "devices must be"),
        ({"executor": "dask"}, "executor must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gf.fit_many(**{"X": X, "Y": Y} | arguments)


def test_progress_goes_to_standard_error(capsys):
    gf.fit_many(X, Y)
    assert capsys.readouterr() == ("", "")
    gf.fit_many(X, Y, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "5/5" in err
