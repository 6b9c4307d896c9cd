"""The model that `fit_auto` returns: an average of the best candidates, with a record of the comparison."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine import noise_factor
from gpjax_fit.engine.estimates import Estimate
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.protocol import FittedModel, Record, Steps
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds.auto import comparing, describing
from gpjax_fit.kinds.average.model import Average
from gpjax_fit.kinds.exact.model import ExactGP, search_seconds


@dataclass(frozen=True, eq=False)
class Automatic(Average):
    """An average of exact processes, which were chosen and weighed by how they predict runs left out."""

    compared: dict[str, Any] | None = None

    kind = "auto"
    dense = True
    effort = 8
    thins_crowds = True

    @classmethod
    def of(cls, runs: Runs, parts: Iterable[tuple[float, FittedModel]], compared: Any) -> Self:
        weights, models = zip(*parts, strict=True)
        return cls(runs, models, weights, compared)

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        runs, settings = request.runs, Settings.of(request.recipe.options, request.recipe.structured)
        if request.earlier is None or request.previous is None:
            choice = yield from comparing.afresh(runs, settings)
        else:
            choice = yield from comparing.continued(runs, settings, request.earlier.model, request.refit)
        return cls.of(
            runs, ((weight, ExactGP(runs, one)) for weight, one in choice.estimates), choice.selection
        )

    def with_estimates(self, estimates: Sequence[Estimate]) -> Self:
        pairs = zip(self.parts, estimates, strict=True)
        return replace(self, parts=tuple(part.with_estimates([one]) for part, one in pairs))

    @classmethod
    def noise_correction(cls, request: FitRequest) -> Steps[float]:
        return noise_factor.by_exact_search(request.runs, comparing.for_noise_factor(request))

    def record(self) -> Record:
        return super().record()._replace(details={"selection": self.compared})

    @classmethod
    def restore(cls, runs: Runs, record: Record) -> Self:
        return replace(super().restore(runs, record), compared=record.details["selection"])

    @property
    def selection(self) -> dict[str, Any] | None:
        return self.compared

    def describe(self) -> list[str]:
        return describing.discoveries(self)

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return search_seconds(comparing.as_candidate(Settings.of(recipe.options)), runs, n)
