"""The kinds of emulator, one to a folder. Each implements `engine.protocol.FittedModel`."""

from dataclasses import replace
from functools import lru_cache

from gpjax_fit.data.options import Options
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds.auto.large import AutomaticByNeighbors
from gpjax_fit.kinds.auto.model import Automatic
from gpjax_fit.kinds.auto.quick import QuickAutomatic
from gpjax_fit.kinds.exact.model import ExactGP
from gpjax_fit.kinds.low.model import MultiFidelity
from gpjax_fit.kinds.neighbors import sizes
from gpjax_fit.kinds.neighbors.model import NeighborGP
from gpjax_fit.kinds.partition.model import Partition


def recipe_for(options: Options, has_low: bool = False) -> Recipe:
    """Choose the kind that the user's options ask for. This is the only place that does so."""
    if has_low:
        return _recipe(MultiFidelity.kind, options)
    small, large = (Partition, AutomaticByNeighbors) if options.auto else (ExactGP, NeighborGP)
    if not options.may_approximate:
        return _recipe(small.kind, options)
    own, most_exact = sizes.for_option(options.neighbors)
    return _recipe(small.kind, options, None, own.pairs(), most_exact, large.kind)


def smooth_recipe_for(options: Options) -> Recipe:
    """Return the recipe of an automatic fit that looks for no regions."""
    return replace(recipe_for(options), method=Automatic.kind)


def quick_recipe_for(options: Options) -> Recipe:
    """Return the recipe of an automatic fit that compares no models, and so takes a tenth of the time."""
    return replace(recipe_for(options), method=QuickAutomatic.kind)


_recipe = lru_cache(maxsize=256)(Recipe)  # so that the outputs of a set share one
