"""Each kind of emulator that the package has passes the common suite."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from kind_suite import KindSuite, fit_by, request_for
from support import runs

import gpjax_fit as gf
from gpjax_fit.data.options import Options
from gpjax_fit.emulator import fitted
from gpjax_fit.engine.driver import solve
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.protocol import KINDS
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds import quick_recipe_for, recipe_for, smooth_recipe_for
from gpjax_fit.kinds.partition import border, detecting
from gpjax_fit.kinds.partition import model as partition
from gpjax_fit.kinds.varying_noise.model import VaryingNoise
from gpjax_fit.kinds.varying_noise.surface import Surface

EVERYTHING = ("gradient", "covariance", "as_jax", "suggest")


class TestExact(KindSuite):
    recipe, offers = recipe_for(Options()), EVERYTHING


class TestNeighbors(KindSuite):
    recipe, offers = recipe_for(Options(neighbors=5, corr=gf.Matern(2.5))), ("gradient", "suggest")


class TestAuto(KindSuite):
    recipe, offers = smooth_recipe_for(Options(auto=True)), EVERYTHING


class TestPartition(KindSuite):
    """The suite's output is smooth, so a split is forced on it."""

    recipe, offers = recipe_for(Options(auto=True)), EVERYTHING

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        request = request_for(cls.recipe, *runs(28)).resolved()
        above = request.runs.X[:, 0] > 0.5
        found = above, *border.between(request.runs.X, above, [0, 1])
        with (
            patch.object(detecting, "find", side_effect=[found, None, None]),
            patch.object(partition, "MARGIN", -np.inf),
        ):
            model = fitted(request, None)
        assert isinstance(model._fit.model, partition.Partition)
        return model

    def test_a_resumed_batch_has_the_same_predictions_and_findings(self, tmp_path):
        super().test_a_resumed_batch_has_the_same_predictions_and_findings(
            fit_by(self.recipe, *runs(28)), tmp_path
        )


class TestQuickAuto(KindSuite):
    recipe, offers = quick_recipe_for(Options(auto=True)), EVERYTHING


class TestAutoByNeighbors(KindSuite):
    recipe, offers = recipe_for(Options(auto=True, neighbors=5)), ("gradient", "suggest")


class TestAverage(KindSuite):
    """It holds another average, and a fit by neighbours."""

    recipe = Recipe("average", Options(), parts=(TestAuto.recipe, TestNeighbors.recipe))
    offers = ("gradient", "suggest")


class TestCorrected(KindSuite):
    recipe, offers = Recipe("corrected", Options(auto=True)), EVERYTHING


class TestMultiFidelity(KindSuite):
    recipe, offers = recipe_for(Options(auto=True), has_low=True), EVERYTHING


class TestVaryingNoise(KindSuite):
    """The suite's output has no noise, so a faint noise that varies is forced on it."""

    recipe, offers = Recipe(VaryingNoise.kind, Options(auto=True)), EVERYTHING

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        request = request_for(cls.recipe, *runs(28)).resolved()
        surface = Surface(np.array([[0, 0], [1, 0]]), np.array([-12.0, 2.0]), np.eye(2) / 3)
        noisy = replace(request.runs, noise=surface.variances((0, 0), request.runs.X))
        (part,) = solve([FitRequest(noisy, TestAuto.recipe)])
        return gf.Emulator(Fit(VaryingNoise(request.runs, (part.model,), (1.0,), surface), request.recipe))

    test_a_resumed_batch_has_the_same_predictions_and_findings = None  # test_varying_noise.py has a real one


def test_no_kind_is_missing_here():
    recipes = [suite.recipe for suite in KindSuite.__subclasses__() if suite.__module__ == __name__]
    ours = {name for name, kind in KINDS.items() if kind.__module__.startswith("gpjax_fit.")}
    assert {recipe.resolved(request_for(recipe, *runs(28)).runs).method for recipe in recipes} == ours
