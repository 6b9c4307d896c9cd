"""Each kind of emulator that the package has passes the common suite."""

from kind_suite import KindSuite, request_for
from support import runs

import gpjax_fit as gf
from gpjax_fit.data.options import Options
from gpjax_fit.engine.protocol import KINDS
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds import quick_recipe_for, recipe_for

EVERYTHING = ("gradient", "covariance", "as_jax", "suggest")


class TestExact(KindSuite):
    recipe, offers = recipe_for(Options()), EVERYTHING


class TestNeighbors(KindSuite):
    recipe, offers = recipe_for(Options(neighbors=5, corr=gf.Matern(2.5))), ("gradient", "suggest")


class TestAuto(KindSuite):
    recipe, offers = recipe_for(Options(auto=True)), EVERYTHING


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


def test_no_kind_is_missing_here():
    recipes = [suite.recipe for suite in KindSuite.__subclasses__() if suite.__module__ == __name__]
    ours = {name for name, kind in KINDS.items() if kind.__module__.startswith("gpjax_fit.")}
    assert {recipe.resolved(request_for(recipe, *runs(28)).runs).method for recipe in recipes} == ours
