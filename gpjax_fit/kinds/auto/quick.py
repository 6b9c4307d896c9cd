"""One dependable candidate of `fit_auto`, for outputs that are not worth the whole comparison."""

from dataclasses import dataclass

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.protocol import FittedModel, Steps
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds.auto import comparing
from gpjax_fit.kinds.auto.model import Automatic
from gpjax_fit.kinds.exact.model import ExactGP


@dataclass(frozen=True, eq=False)
class QuickAutomatic(Automatic):
    """A single exact process, with the priors, the warps and the estimated nugget of `fit_auto`."""

    kind = "auto-quick"
    effort = 1

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        if request.previous is not None and request.refit == "none":
            return (yield from super().fit(request))
        runs, settings = request.runs, Settings.of(request.recipe.options, request.recipe.structured)
        ((weight, estimate),), selection = yield from comparing.single(runs, settings)
        return cls.of(runs, [(weight, ExactGP(runs, estimate))], selection)

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return Automatic.fit_seconds(recipe, runs, n) * cls.effort / Automatic.effort
