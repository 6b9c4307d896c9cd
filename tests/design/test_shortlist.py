"""The shortcuts for an acquisition with many components find as good a run as the whole search does."""

import numpy as np
import pytest
from support import new_points, runs, waves

import gpjax_fit as gf
from gpjax_fit.data import nearest
from gpjax_fit.data.nearest import Nearest
from gpjax_fit.design import optimize_acquisition

X = runs(24)[0]


def test_a_set_serves_the_one_output_that_is_hard_to_predict():
    """Its error lies along another input than that of all the others."""
    beta = np.array([[0.0, -1.0]] * 11)
    beta[5] = -1.0, 2.0
    Y = np.column_stack([np.sin(12 * X[:, 1]) if j == 5 else X[:, 0] ** 2 + j * X[:, 0] for j in range(11)])
    gps = gf.Emulators.combine([gf.fit(X, y, beta=own) for y, own in zip(Y.T, beta, strict=True)])
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * 2), axis=-1).reshape(-1, 2)

    def total(points):
        return sum(gp.predict(points).mse / gp.y.var() for gp in gps)

    assert total(gps.suggest(criterion="mse"))[0] >= 0.999 * total(grid).max()


@pytest.mark.parametrize("criterion", ["ei", "mse", "imse"])
def test_an_average_gets_the_run_that_it_would_get_from_the_whole_screen(criterion, monkeypatch):
    gp = gf.fit_auto(X, np.exp(waves(X, 1)[:, 0]) + np.abs(X[:, 0] - 0.4))
    assert len(gp._predictor.model.components) > 1
    shortlisted = gp.suggest(criterion=criterion)
    monkeypatch.setattr(optimize_acquisition, "SHORTLISTED", 1)
    monkeypatch.setattr(optimize_acquisition, "FEWER_TRIALS", optimize_acquisition.TRIALS)
    np.testing.assert_allclose(shortlisted, gp.suggest(criterion=criterion), 0, 0.01)


@pytest.mark.parametrize("p", [2, np.inf])
def test_the_nearest_row_is_the_same_with_a_tree_and_without(p, monkeypatch):
    rows, points = Nearest(X, p), new_points(30)
    direct = rows.distances(points), rows.offsets(points)
    monkeypatch.setattr(nearest, "DIRECT", 0)
    np.testing.assert_allclose(rows.distances(points), direct[0])
    np.testing.assert_array_equal(rows.offsets(points), direct[1])
