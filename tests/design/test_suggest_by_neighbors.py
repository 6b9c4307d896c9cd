"""`suggest` on emulators that were fitted by neighbours."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from support import UNIT

import gpjax_fit as gf

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), axis=-1).reshape(-1, 2)
HOLES = np.array([[0.3, 0.7], [0.75, 0.25]])


def simulate(X):
    return np.sin(17 * X[:, 0]) * np.cos(13 * X[:, 1]) + 2 * np.sum((X - HOLES[0]) ** 2, axis=1)


@pytest.fixture(scope="module")
def holed():
    X = stats.qmc.Halton(2, rng=0).random(500)
    X = X[cdist(X, HOLES).min(axis=1) > 0.13]
    return gf.fit(X, simulate(X), bounds=UNIT, corr=gf.Matern(2.5), neighbors=20)


def test_the_criteria_are_those_of_its_own_predictions(holed):
    def worth(points):
        p = holed.predict(points)
        z = (holed.y.min() - p.mean) / p.std
        return np.array([p.std * (z * stats.norm.cdf(z) + stats.norm.pdf(z)), p.mse])

    found = worth(np.vstack([holed.suggest(), holed.suggest(1, "mse")]))
    assert (np.diag(found) >= 0.9 * worth(GRID).max(axis=1)).all()


def test_a_batch_fills_each_hole_that_is_not_pending(holed):
    inner = [[0.1, 0.9]] * 2
    assert cdist(HOLES, holed.suggest(2, "imse", bounds=inner)).min(axis=1).max() < 0.1
    for k in range(2):
        assert cdist(holed.suggest(1, "mse", bounds=inner, pending=HOLES[k]), HOLES).argmin() == 1 - k


def test_candidates_and_a_constraint(holed):
    pool = np.vstack([holed.X[:50], HOLES, [[1.3, 0.5]]])
    assert holed.suggest(3, "mse", candidates=pool)[0].tolist() == [1.3, 0.5]
    with pytest.raises(ValueError, match="only 3 of the points"):
        holed.suggest(4, "mse", candidates=pool)
    batch = holed.suggest(2, constraint=lambda X: X[:, 0] > X[:, 1])
    assert (batch[:, 0] > batch[:, 1]).all()
    assert min(pdist(batch).min(), cdist(batch, holed.X).min()) > 1e-5
