"""Where runs come in families, the verdict scores a new family and one that was already run."""

import itertools
import re

import numpy as np
import pytest
from support import runs

import gpjax_fit as gf
from gpjax_fit.verdict import costs
from gpjax_fit.verdict.families import find_families

pytestmark = pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
RNG = np.random.default_rng(0)
SHAPES, LOADS = RNG.random((8, 2)), RNG.normal(size=8)  # no shape says anything of another's load
FAMILY = np.repeat(np.arange(8), 4)
X = np.c_[SHAPES[FAMILY], np.tile(np.linspace(0, 1, 4), 8)]
Y = LOADS[FAMILY] + 0.5 * X[:, 2]


def families_of(X):
    return find_families(gf.fit(X, X.sum(axis=1), beta=np.zeros(X.shape[1]))._fit.runs.design)


def test_inputs_that_change_together_make_families_and_other_designs_have_none():
    found = families_of(np.c_[X, SHAPES[FAMILY, 0] > 0.5, np.ones(32)])
    assert found.inputs == (0, 1, 3)
    assert sorted(found.rows) == np.arange(32).reshape(8, 4).tolist()
    grid = np.array(list(itertools.product([0, 0.5, 1], repeat=3)))
    for design in (runs()[0], np.repeat(SHAPES, 3, axis=0), grid):
        assert families_of(design) is None


@pytest.mark.parametrize("slow", [False, True])
def test_both_errors_are_given(slow, monkeypatch):
    monkeypatch.setattr(costs, "cross_validation", lambda *_: 1e3 if slow else 5.0)
    gp = gf.fit(X, Y, search="fast")
    text = " ".join(str(gp.verdict()).split())
    assert "8 families, each with one setting of x1 and x2" in text
    assert "For a family already run it is very good" in text
    new, known = (float(found) for found in re.findall(r"the RMSE is (\S+) and", text))
    assert known == pytest.approx(gp.loo().rmse, 1e-3)
    assert new > 0.5 * LOADS.std() > 10 * known
    assert "Families" not in str(gp.verdict(X + 0.01, Y))


def test_a_set_gives_both_grades_for_its_worst_output():
    text = " ".join(str(gf.fit_many(X, np.c_[X.sum(axis=1), Y], search="fast").verdict()).split())
    assert "The worst, y2, is poor for a new family, and very good for one already run" in text
