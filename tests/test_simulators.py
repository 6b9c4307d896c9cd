"""The test functions, against published optima, values worked by hand and known integrals."""

import pickle

import numpy as np
import pytest
from scipy.stats import qmc

from gpjax_fit import simulators as sim


def unit(point, low, high):
    return (np.array(point) - low) / (np.array(high) - low)


@pytest.mark.parametrize(
    ("f", "point", "minimum"),
    [
        (sim.branin, unit([np.pi, 2.275], [-5, 0], [10, 15]), 0.397887),
        (sim.branin, unit([-np.pi, 12.275], [-5, 0], [10, 15]), 0.397887),
        (sim.goldprice, unit([0, -1], -2, 2), 3),
        (sim.michalewicz, unit([2.202906, np.pi / 2], 0, np.pi), -1.801303),
        (sim.ackley, [0.5] * 3, 0),
        (sim.colville, unit([1] * 4, -10, 10), 0),
        (sim.hartmann6, [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573], -3.32237),
    ],
)
def test_known_minima(f, point, minimum):
    assert f(point) == pytest.approx([minimum], abs=1e-5)
    assert f(np.random.default_rng(0).random((2000, f.d))).min() > minimum


@pytest.mark.parametrize(
    ("f", "point", "value"),
    [
        (sim.log_sine, [0.9], 1),
        (sim.goldprice, [0.5, 0.5], 600),
        (sim.colville, [0.5] * 4, 42),
        (sim.ackley, [0.6] * 3, 20 - 20 * np.exp(-0.2)),
        (sim.franke, [0, 0], 0.76642),
        (sim.friedman, [1, 0.5, 0, 1, 1], 30),
        (sim.robot_arm, [0.3, 0, 0.25, 0, 0.1, 0.2, 0.3, 0.1], 0.5),
        (sim.welch, [1] * 20, 5 / 3 + 0.5 + 5 - 2.5 + 0.0625 - 0.03),
        (sim.borehole, [0.5] * 8, 70.8729),
        (sim.otl_circuit, [0.5] * 6, 5.31062),
        (sim.piston, [0.5] * 7, 0.464397),
        (sim.wing_weight, [0.5] * 10, 267.6247),
    ],
)
def test_known_values(f, point, value):
    assert f(point) == pytest.approx([value], rel=1e-5)


def test_known_integrals():
    X = qmc.Sobol(6, rng=0).random(2**14)
    assert sim.sobol_g(X).mean() == pytest.approx(1, abs=1e-3)
    assert sim.ishigami(X[:, :3]).mean() == pytest.approx(3.5, abs=1e-3)
    assert sim.ishigami(X[:, :3]).var() == pytest.approx(13.8446, abs=0.02)
    a, u = np.array([4, 2, 0.5]), np.array([0.3, 0.6, 0.5])
    exact = np.prod((2 - np.exp(-a * u) - np.exp(-a * (1 - u))) / a)
    assert sim.genz_continuous(X[:, :3]).mean() == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("f", sim.ALL, ids=lambda f: f.name)
def test_rows_are_independent_and_only_the_documented_inputs_are_inert(f):
    X = np.vstack([np.random.default_rng(0).random((5, f.d)), np.zeros(f.d), np.ones(f.d)])
    y = f(X)
    assert y.shape == (7,) and np.isfinite(y).all()
    np.testing.assert_allclose(y, [f(row)[0] for row in X], atol=1e-12)
    inert = [k for k in range(f.d) if np.allclose(f(np.where(np.arange(f.d) == k, 0.37, X)), y, rtol=1e-12)]
    assert inert == {"robot_arm": [0], "welch": [7, 15]}.get(f.name, [])


def test_every_simulator_is_exported_documented_and_picklable():
    assert {f.name for f in sim.ALL} == set(sim.__all__) - {"ALL", "Simulator"}
    for f in sim.ALL:
        assert f.__doc__ and pickle.loads(pickle.dumps(f)) is getattr(sim, f.name)


def test_a_vector_is_many_points_of_one_input():
    assert sim.log_sine([0.1, 0.2, 0.3]).shape == (3,)


def test_the_wrong_number_of_columns_is_refused():
    with pytest.raises(ValueError, match=r"branin takes \(n, 2\)"):
        sim.branin(np.zeros((4, 3)))
