"""The average, as a kind of emulator. Its components are those of all its parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.driver import fitting, gather
from gpjax_fit.engine.estimates import NO_DATA, Estimate
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.forecaster import Forecaster
from gpjax_fit.engine.joint import JointFunction, joined
from gpjax_fit.engine.mixing import Component, Normals
from gpjax_fit.engine.protocol import (
    FittedModel,
    Groups,
    Record,
    Smoother,
    Stack,
    Steps,
    kind_named,
    predict_models,
    restored,
    stack_models,
)
from gpjax_fit.engine.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Average(FittedModel):
    """A mixture of models of the same runs, by decreasing weight. Disagreement widens its error bars."""

    parts: tuple[FittedModel, ...]
    weights: tuple[float, ...]

    kind = "average"

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        """Fit each part of the recipe. Those that the runs can support get equal weights."""
        recipes, earlier = request.recipe.parts, request.earlier
        before: list[Fit | None] = [None] * len(recipes)
        if (
            earlier is not None
            and isinstance(earlier.model, Average)
            and len(earlier.model.parts) == len(recipes)
        ):
            before = list(map(Fit, earlier.model.parts, recipes))
        structured = request.recipe.structured
        requests = [
            FitRequest(request.runs, replace(recipe, structured=structured), own, request.refit).resolved()
            for recipe, own in zip(recipes, before, strict=True)
        ]
        parts = yield from gather([fitting(one) for one in requests])
        parts = [part for part in parts if part.status != NO_DATA] or parts[:1]
        return cls(request.runs, tuple(parts), (1 / len(parts),) * len(parts))

    def record(self) -> Record:
        parts = tuple(part.record() for part in self.parts)
        return Record(self.kind, arrays={"weights": np.array(self.weights)}, parts=parts)

    @classmethod
    def restore(cls, runs: Runs, record: Record) -> Self:
        weights = record.arrays["weights"]
        if weights.shape != (len(record.parts),) or not (
            (weights > 0).all() and abs(weights.sum() - 1) < 1e-9
        ):
            raise ValueError("its weights do not add up to 1")
        return cls(runs, tuple(restored(runs, part) for part in record.parts), tuple(weights.tolist()))

    def attached(self, runs: Runs) -> Self:
        return replace(self, runs=runs, parts=tuple(part.attached(runs) for part in self.parts))

    @cached_property
    def components(self) -> Sequence[Component]:
        return self._weighted([part.components for part in self.parts])

    def _weighted(self, components: Sequence[Sequence[Component]]) -> list[Component]:
        pairs = zip(self.weights, components, strict=True)
        return [one._replace(weight=weight * one.weight) for weight, own in pairs for one in own]

    @cached_property
    def _stack(self) -> Stack:
        return stack_models(self.parts)

    @property
    def footprint(self) -> int:
        return sum(part.footprint for part in self.parts)

    def predict(self, U: np.ndarray) -> np.ndarray:
        return self._stack.predict(U)

    def predict_iterated(self, U: np.ndarray, iterations: int) -> np.ndarray:
        if iterations == 1:
            return self.predict(U)
        return np.concatenate([part.predict_iterated(U, iterations) for part in self.parts])

    def predict_mean(self, U: np.ndarray) -> np.ndarray:
        return np.concatenate([part.predict_mean(U) for part in self.parts])

    @classmethod
    def predict_many(cls, models: Sequence[Self], X: np.ndarray, iterations: int) -> Normals:
        found = predict_models([part for model in models for part in model.parts], X, iterations)
        owners = np.repeat(np.arange(len(models)), [len(model.parts) for model in models])
        weights = np.concatenate([model.weights for model in models])
        return found._replace(owners=owners[found.owners], weights=found.weights * weights[found.owners])

    @classmethod
    def stacked(cls, models: Sequence[Self]) -> Stack:
        return cls._stacked(models, for_sampling=False)

    @classmethod
    def stacked_for_sampling(cls, models: Sequence[Self]) -> Stack:
        return cls._stacked(models, for_sampling=True)

    @classmethod
    def _stacked(cls, models: Sequence[Self], for_sampling: bool) -> Stack:
        stack = stack_models([part for model in models for part in model.parts], for_sampling)
        found = iter(stack.components)
        components = [model._weighted([next(found) for _ in model.parts]) for model in models]
        return Stack(components, stack.predict)

    def leave_out(self, rows: np.ndarray, together: Groups = ()) -> np.ndarray:
        return np.concatenate([part.leave_out(rows, together) for part in self.parts])

    def slopes(self, U: np.ndarray) -> np.ndarray:
        return np.concatenate([part.slopes(U) for part in self.parts])

    def covariance(self, U: np.ndarray, k: int) -> np.ndarray:
        part, own = [(part, own) for part in self.parts for own in range(len(part.components))][k]
        return part.covariance(U, own)

    def joint(self, V: np.ndarray) -> JointFunction:
        functions = [part.joint(V) for part in self.parts]
        return lambda U, sloped, xp: joined([function(U, sloped, xp) for function in functions], 0, xp)

    @property
    def noise_varies(self) -> bool:
        return any(part.noise_varies for part in self.parts)

    def further_noise(self, U: np.ndarray) -> np.ndarray:
        return np.array(self.weights) @ [part.further_noise(U) for part in self.parts]  # type: ignore[no-any-return]

    def traced(self) -> Callable[[Any], Sequence[tuple[Any, Any]]]:
        functions = [part.traced() for part in self.parts]
        return lambda U: [normal for function in functions for normal in function(U)]

    def smoother(self, Y: np.ndarray) -> Smoother | None:
        # The model's own output goes first, so that the parts' disagreement about it can count as variance.
        parts = list(filter(None, (part.smoother(np.vstack([self.runs.y, Y])) for part in self.parts)))
        if len(parts) < len(self.parts):
            return None
        is_variance = np.arange(len(Y) + 1)[:, None] == len(Y)

        def mixed(found: list[Any]) -> Any:
            pairs = list(zip(self.weights, found, strict=True))
            mean: Any = sum(weight * one for weight, one in pairs)
            return mean[1:] + is_variance * sum(weight * (one[0] - mean[0]) ** 2 for weight, one in pairs)

        def traced() -> Callable[[Any], Any]:
            functions = [part.traced() for part in parts]
            return lambda U: mixed([function(U) for function in functions])

        return Smoother(
            lambda U: mixed([part.predict(U) for part in parts]),
            traced,
            lambda rows, together: mixed([part.leave_out(rows, together) for part in parts]),
            float(np.dot(self.weights, [part.noise for part in parts])),
            np.dot(self.weights, [part.scales[1:] for part in parts]),
            tuple(one for part in parts for one in part.processes) * all(part.processes for part in parts),
            lambda found: mixed([part.assemble(found) for part in parts]),
        )

    def forecasters(self, room: int) -> Sequence[Forecaster]:
        return [one for part in self.parts for one in part.forecasters(room)]

    @property
    def status(self) -> str:
        return self.parts[0].status

    @cached_property
    def estimates(self) -> Sequence[tuple[float, Estimate]]:
        pairs = zip(self.weights, self.parts, strict=True)
        return [(weight * share, one) for weight, part in pairs for share, one in part.estimates]

    def residuals(self) -> np.ndarray | None:
        return self.parts[0].residuals()

    def approximation(self) -> str | None:
        return next(filter(None, (part.approximation() for part in self.parts)), None)

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return sum(kind_named(part.method).fit_seconds(part, runs, n) for part in recipe.parts)

    def predict_seconds(self) -> float:
        return sum(part.predict_seconds() for part in self.parts)

    def leave_out_seconds(self, count: int) -> float:
        return sum(part.leave_out_seconds(count) for part in self.parts)
