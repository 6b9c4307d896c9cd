"""Two regions with a model in each, as a kind of emulator. Either model may be such a pair itself.

With p the chance that a point lies above the border, the prediction has the mean and the variance of the
mixture of the two sides' predictions. The variance then holds p (1 - p) times the square of the jump, so it
is large where the border may lie and small elsewhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any, Self

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.driver import gather
from gpjax_fit.engine.estimates import NO_DATA, OK, Estimate
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.joint import Joint, JointFunction, chained, fading_correlation, times
from gpjax_fit.engine.mixing import Component, Mixer
from gpjax_fit.engine.protocol import FittedModel, Groups, Record, Steps, restored
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.kinds.auto import rivals
from gpjax_fit.kinds.auto.comparing import COMPARABLE, RECOMPARE_GROWTH
from gpjax_fit.kinds.auto.model import Automatic
from gpjax_fit.kinds.auto.quick import QuickAutomatic
from gpjax_fit.kinds.joint_model import JointModel
from gpjax_fit.kinds.linearised import Linearised, standardising
from gpjax_fit.kinds.partition import border as borders
from gpjax_fit.kinds.partition import describing, detecting
from gpjax_fit.kinds.partition.border import Border
from gpjax_fit.kinds.varying_noise.model import VaryingNoise
from gpjax_fit.model.output import OutputCurve

# The runs left out helped to choose the border, so a partition's log score must be better by this. Where the
# output is continuous it must be far better, since each side loses the runs just across the border.
JUMP_MARGIN, MARGIN = 0.1, 0.6
MOST_BORDERS = 3  # that a region may lie within
TINY = 1e-24  # on the standardised scale: it keeps square roots differentiable and densities finite
# Doubt about the border is taken to be shared over about this part of the cube, so that a batch of
# suggestions spreads along it.
BORDER_REACH = 0.25
SURPRISE = 6.0  # standard deviations: a new run that both sides miss by this much prompts a new search


def _root(values: Any, xp: ModuleType) -> Any:
    root = xp.sqrt(values[:1] + TINY)
    return chained(root, 0.5 / root, values)


def _side_request(request: FitRequest, rows: np.ndarray, earlier: FittedModel | None = None) -> FitRequest:
    runs = request.runs.subset(rows)
    runs = replace(runs, design=replace(runs.design, growing=request.runs.design.growing))
    # A few runs cannot compare models, but they still need the priors of an automatic fit.
    few = len(runs.y) < COMPARABLE
    recipe = Recipe(
        QuickAutomatic.kind if few else Automatic.kind, request.recipe.options, request.recipe.structured
    )
    return FitRequest(runs, recipe, Fit(earlier, recipe) if earlier else None, request.refit)


@dataclass(frozen=True, eq=False)
class Partition(JointModel):
    """`fit` gives `fit_auto`'s smooth model unless a partition predicts the runs left out better."""

    sides: tuple[FittedModel, FittedModel]  # of the runs below the border, and of those above
    above: np.ndarray  # (n,): each run's side
    border: Border
    placed: np.ndarray  # (n,): each run's chance of being put on its own side when it is left out
    searched_at: int  # the number of runs when the border was searched for

    kind = "partition"
    dense = True
    effort = Automatic.effort

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        return cls._within(request, MOST_BORDERS)

    @classmethod
    def _within(cls, request: FitRequest, borders_left: int) -> Steps[FittedModel]:
        """Fit a region, in which there may be so many further borders, one within another."""
        if request.earlier is not None and isinstance(earlier := request.earlier.model, cls):
            if (grown := (yield from earlier._continued(request, borders_left))) is not None:
                return grown
            request = FitRequest(*request[:2])
        method = Automatic.kind if request.recipe.method == cls.kind else request.recipe.method

        def parted(smooth: FittedModel) -> Steps[FittedModel | None]:
            if not borders_left or (found := detecting.find(smooth, request.recipe)) is None:
                return None
            split = yield from cls._of(request, found, (None, None), borders_left, len(request.runs.y))
            if split is None:
                return None
            (old, new), own = rivals.scores([smooth, split], request.recipe)[0], split.attached(split.runs)
            margin = JUMP_MARGIN if describing.jump(own.runs, own.border, own.sides) else MARGIN
            return split if new < old - margin else None

        whole = request._replace(recipe=replace(request.recipe, method=method))
        return (yield from VaryingNoise.fit_unless(whole, parted))

    @classmethod
    def _of(
        cls,
        request: FitRequest,
        found: tuple[Any, ...],
        before: Sequence[Any],
        borders_left: int,
        searched_at: int,
    ) -> Steps[Self | None]:
        """Fit each side of what `detecting.find` gives. `before` are the sides' earlier models, if any."""
        (above, border, placed), place = found, UnitDesign.of(request.runs, "constant").place
        above, placed = above[place], placed[place]
        requests = [_side_request(request, np.flatnonzero(above == k), own) for k, own in enumerate(before)]
        below, beyond = yield from gather([cls._within(one, borders_left - 1) for one in requests])
        if NO_DATA in (below.status, beyond.status):
            return None
        return cls(request.runs, (below, beyond), above, border, placed, searched_at)

    def _continued(self, request: FitRequest, borders_left: int) -> Steps[Self | None]:
        """Put each new run on the side that predicts it better. Return None if a new search is needed."""
        runs, n, keeping = request.runs, len(self.above), request.refit == "none"
        design, own = UnitDesign.of(runs, "constant"), self.attached(self.runs)
        U, t = runs.design.inputs.to_unit(runs.X[n:]), own.curve.to_model(runs.y[n:])
        if len(runs.y) >= RECOMPARE_GROWTH * self.searched_at and not keeping:
            return None
        mean, variance = (
            np.swapaxes([own._observed(k, U) for k in range(2)], 0, 1) if len(U) else np.ones((2, 2, 0))
        )
        variance = variance + (0.0 if runs.noise is None else runs.noise[n:] / own.curve.scale**2)
        chances = np.array(self.border.chances(U))[:, 0, :, 0]
        with np.errstate(over="ignore"):
            squares = (t - mean) ** 2 / np.maximum(variance, detecting.LARGE_ERROR**2 / SURPRISE**2)
        if (squares.min(axis=0) > SURPRISE**2).any() and not keeping:
            return None
        logs = np.log(chances + 1e-3) - np.log(variance + TINY) / 2 - 3 * np.log1p(squares / 5)  # Student's t
        inputs = np.flatnonzero(self.border.exponents.any(axis=0)).tolist()
        for new in (logs[1] > logs[0], chances[1] > 0.5)[: 1 + keeping]:
            above = np.append(self.above, new)[design.rows]
            with one_blas_thread():
                found = borders.between(design.U, above, inputs)
            if found is not None and np.array_equal(above[design.place[:n]], self.above):
                return (
                    yield from self._of(request, (above, *found), self.sides, borders_left, self.searched_at)
                )
        return None

    @classmethod
    def noise_correction(cls, request: FitRequest) -> Steps[float]:
        return Automatic.noise_correction(request)

    def record(self) -> Record:
        arrays = {"above": self.above * 1.0, "placed": self.placed, "coefficients": self.border.coefficients}
        details = {"exponents": self.border.exponents.tolist(), "searched_at": self.searched_at}
        return Record(self.kind, details, arrays, parts=tuple(side.record() for side in self.sides))

    @classmethod
    def restore(cls, runs: Runs, record: Record) -> Self:
        above, placed, coefficients = (record.arrays[name] for name in ("above", "placed", "coefficients"))
        exponents = np.array(record.details["exponents"], int)
        sound: Any = above.shape == placed.shape == runs.y.shape and np.isin(exponents, range(9)).all()
        sound = sound and coefficients.ndim == 2 and exponents.shape == (len(coefficients), runs.X.shape[1])
        if not (
            sound
            and coefficients.size
            and np.isfinite(coefficients).all()
            and (abs(placed - 0.5) <= 0.5).all()
        ):
            raise ValueError("its border does not agree with its runs")
        below, beyond = (restored(runs.subset((above > 0) == k), part) for k, part in enumerate(record.parts))
        border = Border(exponents, coefficients)
        return cls(runs, (below, beyond), above > 0, border, placed, int(record.details["searched_at"]))

    def attached(self, runs: Runs) -> Self:
        below, above = (side.attached(side.runs) for side in self.sides)
        return replace(self, runs=runs, sides=(below, above))

    @cached_property
    def curve(self) -> OutputCurve:
        return standardising(self.runs.y)

    @cached_property
    def _noises(self) -> list[float]:
        """Each side's estimated noise variance at its median output, on this model's scale."""

        def noise(side: FittedModel, one: Component) -> float:
            slope = one.curve.standardised(one.curve.to_model(np.median(side.runs.y)))[1]
            return one.weight * one.noise * float(slope * one.curve.scale / self.curve.scale) ** 2

        return [sum(noise(side, one) for one in side.components) for side in self.sides]

    @cached_property
    def components(self) -> Sequence[Component]:
        return [Component(1.0, self.curve, min(self._noises))]

    @property
    def noise_varies(self) -> bool:
        return self._noises[0] != self._noises[1] or any(side.noise_varies for side in self.sides)

    def further_noise(self, U: np.ndarray) -> np.ndarray:
        excess = (np.array(self._noises) - min(self._noises)) * self.curve.scale**2
        each = zip(self.border.chances(U), self.sides, excess, strict=True)
        return np.sum([chance[0, :, 0] * (own + side.further_noise(U)) for chance, side, own in each], axis=0)  # type: ignore[no-any-return]

    def _standardised(self, k: int, normals: np.ndarray) -> np.ndarray:
        """Take what side k predicts to a mean and a variance on this model's scale."""
        mean, std = Mixer(self.sides[k].components).in_user_units(normals)
        return np.array([self.curve.to_model(mean), (std / self.curve.scale) ** 2])

    def _observed(self, k: int, U: np.ndarray) -> np.ndarray:
        found = self._standardised(k, self.sides[k].predict(U))
        found[1] += self._noises[k] + self.sides[k].further_noise(U) / self.curve.scale / self.curve.scale
        return found

    def joint(self, V: np.ndarray) -> JointFunction:
        functions = [Linearised(side).joint(V, [self.curve]) for side in self.sides]
        # A border that involves only one input is one point, and a run there settles it everywhere.
        reach = np.isin(np.arange(V.shape[1]), self.border.inputs) / BORDER_REACH
        along_border = fading_correlation(V, reach)

        def terms(U: Any, sloped: bool, xp: ModuleType, sides: Sequence[Joint]) -> tuple[Any, Any, Any]:
            """Return the sides' chances, their square roots, and the deviation that the border causes."""
            chances = self.border.chances(U, sloped, xp)
            roots = [_root(chance, xp) for chance in chances]
            return chances, roots, times(times(*roots), sides[1].mean - sides[0].mean)

        alone = [Linearised(side).joint(V[:0], [self.curve]) for side in self.sides] if len(V) else functions
        _, fixed_roots, fixed_doubt = terms(V, False, np, [function(V, False, np)[0] for function in alone])

        def joint(U: Any, sloped: bool, xp: ModuleType) -> Joint:
            sides = [function(U, sloped, xp)[0] for function in functions]
            chances, roots, doubt = terms(U, sloped, xp, sides)
            mean, variance = 0.0, times(doubt, doubt)
            covariance = times(doubt, along_border(U, sloped, xp)) * fixed_doubt.mT
            for side, chance, root, fixed in zip(sides, chances, roots, fixed_roots, strict=True):
                mean, variance = mean + times(chance, side.mean), variance + times(chance, side.variance)
                covariance = covariance + times(root, side.covariance) * fixed.mT
            return Joint(mean[None], variance[None], covariance[None])  # type: ignore[index]

        return joint

    def error_sizes(self) -> Sequence[tuple[float, float]]:
        known = 0.0 if self.runs.noise is None else self.runs.noise.mean() / self.curve.scale**2
        return [(1.0, max(self._noises) + known + 1e-12)]

    def leave_out(self, rows: np.ndarray, together: Groups = ()) -> np.ndarray:
        found, U = np.empty((2, len(rows))), self.runs.design.inputs.to_unit(self.runs.X[rows])
        for k, side in enumerate(self.sides):
            members = self.above == k
            if not (asked := members[rows]).any():
                continue
            place = np.cumsum(members) - 1
            groups = [[int(place[row]) for row in group if members[row]] for group in together]
            own = np.array([self.curve.to_model(side.runs.y[place[rows[asked]]]), np.zeros(asked.sum())])
            if side.status == OK:
                own = self._standardised(
                    k, side.leave_out(place[rows[asked]], [one for one in groups if one])
                )
            other, right = self._observed(1 - k, U[asked]), self.placed[rows[asked]]
            found[:, asked] = right * own + (1 - right) * other
            found[1, asked] += right * (1 - right) * (own[0] - other[0]) ** 2 + TINY
        return found[None]

    def residuals(self) -> np.ndarray:
        """Each run is taken as on its own side, so that no check mistakes the jump for a failed run."""
        own = replace(self.attached(self.runs), placed=np.ones(len(self.placed)))
        rows = UnitDesign.of(self.runs, "constant").rows
        mean, variance = own.leave_out(rows)[0]
        return np.array([own.curve.to_model(self.runs.y[rows]) - mean, variance])

    @property
    def status(self) -> str:
        return OK

    @property
    def estimates(self) -> Sequence[tuple[float, Estimate]]:
        """Those of the sides that are not constant, weighed by their runs. The side below comes first."""
        sides = [side for side in self.sides if side.status == OK and side.estimates]
        total = sum(len(side.runs.y) for side in sides)
        return [(weight * len(side.runs.y) / total, one) for side in sides for weight, one in side.estimates]

    @property
    def selection(self) -> dict[str, Any] | None:
        first = next((side for side in self.sides if side.status == OK and side.estimates), self.sides[0])
        reason = (
            "fit_auto split the runs into regions, and compared models in each. These are the first region's."
        )
        return first.selection and first.selection | {"reason": reason, "compared_at": self.searched_at}

    def describe(self) -> list[str]:
        sides = self.attached(self.runs).sides
        within = [text for side in sides if isinstance(side, Partition) for text in side.describe()]
        return [describing.border_sentence(self.runs, self.border, sides), *within]

    @property
    def footprint(self) -> int:
        return sum(side.footprint for side in self.sides)

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return Automatic.fit_seconds(recipe, runs, n)

    def predict_seconds(self) -> float:
        return 1e-5 + 3 * sum(side.predict_seconds() for side in self.sides)

    def leave_out_seconds(self, count: int) -> float:
        return sum(side.leave_out_seconds(count) for side in self.sides)
