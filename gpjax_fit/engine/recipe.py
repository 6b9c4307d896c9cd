"""The recipe of a fit: how its runs become a model. Folds, updates, resumes and loads all reuse it.

An update looks again only at whether the runs have outgrown an exact fit and, unless it keeps β, at their
structure.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from gpjax_fit import checks
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign

Pairs = tuple[tuple[str, Any], ...]  # a dictionary's items, which unlike a dictionary can be hashed


@dataclass(frozen=True)
class Recipe:
    """The user's options, and every decision that was made from them and from the runs."""

    method: str  # the name of the kind that fits it
    options: Options
    structured: bool | None = None  # whether the design counts as a grid or sweeps; None until resolved
    sizes: Pairs = ()  # the method's own constants, such as the sizes of neighbourhoods
    # Once there are more than `most_runs` distinct runs, `method_beyond` takes over for good.
    most_runs: int | None = None
    method_beyond: str | None = None
    parts: tuple["Recipe", ...] = ()  # for a method that combines other models
    annotations: Pairs = ()  # numbers or text that a front end keeps with the fit

    def resolved(self, runs: Runs) -> "Recipe":
        """Return the recipe with its method and structure decided for these runs."""
        large = self.most_runs is not None and len(runs.y) > self.most_runs
        if not large and self.structured is not None:
            return self
        if len(runs.y) < 2:
            return _decided(self, False, False)
        design = UnitDesign.of(runs, self.options.trend)
        structured = design.structure is not None if self.structured is None else self.structured
        return _decided(self, large and design.n > max(self.most_runs or 0, design.rank), structured)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "options": self.options.to_json(),
            "sizes": dict(self.sizes),
            "parts": [part.to_json() for part in self.parts],
            "annotations": dict(self.annotations),
        }

    @classmethod
    def from_json(cls, d: int, saved: dict[str, Any]) -> "Recipe":
        structured, most_runs = saved["structured"], saved["most_runs"]
        recipe = cls(
            str(saved["method"]),
            Options.from_json(d, saved["options"]),
            None if structured is None else checks.flag("structured", structured),
            _pairs(saved["sizes"]),
            None if most_runs is None else checks.whole("most_runs", most_runs, 1),
            None if most_runs is None else str(saved["method_beyond"]),
            tuple(cls.from_json(d, part) for part in saved["parts"]),
            _pairs(saved["annotations"]),
        )
        hash(recipe)  # raises TypeError if a value is a mapping
        return recipe


def _pairs(saved: dict[str, Any]) -> Pairs:
    return tuple((key, tuple(value) if isinstance(value, list) else value) for key, value in saved.items())


@lru_cache(maxsize=256)  # so that the outputs of a set share one recipe
def _decided(recipe: Recipe, large: bool, structured: bool) -> Recipe:
    if large and recipe.method_beyond:
        recipe = replace(recipe, method=recipe.method_beyond, most_runs=None, method_beyond=None)
    return replace(recipe, structured=structured)
