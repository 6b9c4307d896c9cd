"""A field of a costly simulator that builds on a cheaper one's."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import UNIT, new_points

import gpjax_fit as gf
from gpjax_fit.cli import main

TIMES, POINTS = np.linspace(0, 1, 30), new_points(100)


def costly(X):
    curves = np.sin(3 * TIMES * (1 + X[:, :1])) * np.exp(-TIMES * X[:, 1:]) + X[:, 1:]
    return np.column_stack([curves, np.full((len(X), 2), [7.0, np.nan])])


def coarse(X):
    return costly(X) * np.append(0.9 - 0.2 * TIMES, [1, 1]) + 0.3


@pytest.fixture(scope="module")
def cheap():
    X = gf.maximin_lhd(24, 2, 7)
    return gf.fit_field(X, coarse(X), bounds=UNIT)


def fitted(n, low):
    X = gf.maximin_lhd(n, 2, 1)
    return gf.fit_field(X, costly(X), low=low)


def errors(field):
    return (field.predict(POINTS).mean - costly(POINTS))[:, :30]


def rmse(field):
    return np.sqrt(np.mean(errors(field) ** 2))


@pytest.mark.parametrize("n", [3, 9])
def test_a_few_costly_runs_correct_the_cheap_field(cheap, n):
    field = fitted(n, cheap)
    found, shifted = field.predict(POINTS), errors(cheap) - errors(cheap).mean(axis=0)
    assert rmse(field) < 0.3 * np.sqrt(np.mean(shifted**2))
    assert np.mean(np.abs(errors(field)) < 2 * found.std[:, :30]) > 0.9
    assert_array_equal(found.mean[0, 30:], [7.0, np.nan])
    assert_allclose(field.sample(POINTS[:2], 3000).std(axis=0), found.std[:2], 0.1)
    assert field.loo().q2 > 0.9 and field.cross_validate(3).q2 > 0.9
    assert "builds on a cheap emulator (24 runs)" in field.summary()


def test_levels_stack_and_go_through_a_file_and_an_update(cheap, tmp_path):
    X = gf.maximin_lhd(7, 2, 3)
    field = fitted(3, gf.fit_field(X, 1.02 * costly(X), low=cheap))
    field.save(tmp_path / "field.npz")
    X = field.suggest(2)
    for refit in ("none", "warm"):
        grown = field.update(X, costly(X), refit)
        assert rmse(grown) < 0.01
        for copy in (gf.load(tmp_path / "field.npz"), pickle.loads(pickle.dumps(field))):
            assert_array_equal(copy.predict(POINTS).std, field.predict(POINTS).std)
            assert_allclose(errors(copy.update(X, costly(X), refit)), errors(grown), atol=1e-6)


def test_other_cells_are_refused(cheap):
    X = gf.maximin_lhd(4, 2)
    for Y, low, words in [
        (costly(X)[:, :5], cheap, "a field per run"),
        (np.nan_to_num(costly(X)), cheap, "only one simulator"),
        (costly(X), cheap._emulators, "must be a Field"),
    ]:
        with pytest.raises(ValueError, match=words):
            gf.fit_field(X, Y, low=low)


def test_the_command_line_matches_the_cells_by_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, f, n, cells in (("cheap", coarse, 24, range(30)), ("costly", costly, 4, range(29, -1, -1))):
        X, header = gf.maximin_lhd(n, 2, 7), ",".join(["a", "b", *(f"t{k}" for k in cells)])
        np.savetxt(f"{name}.csv", np.c_[X, f(X)[:, cells]], delimiter=",", header=header, comments="")
    assert main(["fit", "cheap.csv", "--target", "t*", "--field", "--save", "cheap.npz"]) == 0
    command = ["fit", "costly.csv", "--target", "t*", "--low", "cheap.npz", "--save", "costly.npz"]
    assert main(command) != 0 and "builds only on a field" in capsys.readouterr().err
    assert main([*command, "--field"]) == 0
    assert_allclose(gf.load("costly.npz").predict(POINTS).mean, costly(POINTS)[:, :30], atol=0.1)
