"""Choosing the next runs: screen the box, climb from the best points, and take one run at a time."""

import math
from functools import lru_cache
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.spatial import KDTree
from scipy.stats import qmc

from gpjax_fit import checks
from gpjax_fit.design.criteria import CRITERIA, Goal, score
from gpjax_fit.execution import runtime
from gpjax_fit.execution.padding import pad, padded_size
from gpjax_fit.execution.runtime import computing, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.prediction import Kind, Model, Posterior
from gpjax_fit.model.trend import basis
from gpjax_fit.predictor import Predictor
from gpjax_fit.records import CONSTANT, Record, default_bounds
from gpjax_fit.scaling import Design, to_unit
from gpjax_fit.search import plain
from gpjax_fit.search.lbfgs import Limits

CHUNK = 1024  # points scored in one call
SCREEN, LOCAL = 2048, 1024  # points spread over the box, and scattered around the most promising runs
REFERENCE = 1024  # points over which the MSE is integrated
STARTS, STARTS_PER_CALL = 16, 8
APART = 1e-5  # of the box in some input: nearer than this, two points are the same run
CLIMB = {"maxit": 60.0, "tolerance": 1e-7}

_condition = program(0)(prediction.condition)


@program(0, 1)
def _score(criterion: str, kind: Kind, posterior: Posterior, goal: Goal, U: Array) -> Array:
    return jnp.stack([score(criterion, kind, posterior, goal, U), prediction.mean(kind, posterior, U)])


def climb(
    criterion: str, kind: Kind, wide: bool, posterior: Posterior, goal: Goal, starts: Array, box: Array
) -> Array:
    """Where L-BFGS gets to from each row of `starts`."""
    limits = Limits(box[0], box[1], *map(jnp.asarray, CLIMB.values()))

    def one(start: Array) -> Array:
        return plain.minimize(
            lambda x: -score(criterion, kind, posterior, goal, x[:, None])[0], start, limits, 0.02
        ).point.x

    return jax.vmap(one)(starts) if wide else lax.map(one, starts)


_climb = program(0, 1, 2)(climb)


@lru_cache(maxsize=8)
def _sobol(count: int, d: int, seed: int) -> np.ndarray:
    return qmc.Sobol(d, rng=seed).random(count)


class _Chooser:
    """Picks runs in turn. Each pick joins the model at its predicted mean, so the next looks elsewhere."""

    def __init__(
        self, record: Record, count: int, criterion: str, sign: float, level: float | None, box: np.ndarray
    ):
        data, options = record.data, record.options
        size = padded_size(len(data.y) + count - 1)
        predictor = Predictor(record, Design(data.X, data.bounds, options.trend, size))
        scaled, self.kind, self.model = predictor.scaled, predictor.kind, predictor.model
        self.runs, self.box, self.criterion = scaled.design.unit, box, criterion
        self.constant = record.solution.status == CONSTANT
        self.posterior = _condition(self.kind.corr, self.model)
        reference = box[0] + np.ptp(box, axis=0) * _sobol(
            REFERENCE if criterion == "imse" else 1, box.shape[1], 0
        )
        self.goal = Goal(*np.array([predictor.sigma / scaled.scale, sign, 0.0]), reference.T)
        # With noise the best observation is partly luck, so the best fitted mean stands in for it.
        noisy = scaled.known_noise or options.nugget == "mle"
        self.outputs = self.scores(self.runs)[1] if noisy else (data.y - scaled.shift) / scaled.scale
        self._aim(
            sign * np.min(sign * self.outputs) if level is None else (level - scaled.shift) / scaled.scale
        )

    def _aim(self, target: float) -> None:
        self.goal = self.goal._replace(target=np.float64(target))  # type: ignore[arg-type]

    def scores(self, points: np.ndarray) -> np.ndarray:
        """The criterion and the mean at each row."""

        def chunk(first: int) -> np.ndarray:
            U = pad(points[first : first + CHUNK].T, CHUNK)
            return np.asarray(_score(self.criterion, self.kind, self.posterior, self.goal, U))

        return np.hstack(in_parallel(chunk, range(0, len(points), CHUNK)))[:, : len(points)]

    def explore(self, rng: np.random.Generator, seed: int) -> np.ndarray:
        """Points throughout the box, and the local maxima of the criterion above the best of them."""
        (low, high), d = self.box, self.box.shape[1]
        # Spilling over the box and clipping puts points on its faces, where the MSE peaks.
        spread = low + (high - low) * (1.1 * ((_sobol(SCREEN, d, seed) + rng.random(d)) % 1) - 0.05)
        promising = self.runs[np.argsort(np.abs(self.outputs - self.goal.target))[:8]]
        radii = (high - low) * 10 ** rng.uniform(-3.5, -0.7, (LOCAL, 1))
        local = promising[np.arange(LOCAL) % len(promising)] + radii * rng.standard_normal((LOCAL, d))
        points = np.vstack([spread, local]).clip(low, high)
        if self.constant:
            return points
        values = self.scores(points)[0]
        order = np.argsort(-values)
        best_spread, best_local = order[order < SCREEN][:256], order[order >= SCREEN][:256]
        starts = np.vstack(
            [
                _scattered(points[best_spread], STARTS - 4, self.box),
                _scattered(points[best_local], 4, self.box),
            ]
        )

        def ascend(rows: np.ndarray) -> np.ndarray:
            return np.asarray(
                _climb(
                    self.criterion, self.kind, not runtime.on_cpu(), self.posterior, self.goal, rows, self.box
                )
            )

        return np.vstack([*in_parallel(ascend, np.split(starts, STARTS // STARTS_PER_CALL)), points])  # type: ignore[arg-type]

    def pick(self, points: np.ndarray) -> int | None:
        """The best of the points that is no run yet, which then becomes one."""
        width = np.ptp(self.box, axis=0)
        width = np.where(width > 0, width, 1.0)
        distance = KDTree(self.runs / width).query(points / width, p=2 if self.constant else np.inf)[0]
        values, means = self.scores(points)
        # A constant y has no variance to go by, so its runs fill the space.
        values = distance if self.constant else np.nan_to_num(values, nan=-1e308)
        if not (distance > APART).any():
            return None
        index = int(np.argmax(np.where(distance > APART, values, -np.inf)))
        self.runs, self.outputs = np.vstack([self.runs, points[index]]), np.append(self.outputs, means[index])
        return index

    def believe(self) -> None:
        """Condition on the last pick."""
        model: Model = jax.tree.map(np.array, self.model)
        problem: Any = model.problem
        i, point, mean = len(self.runs) - 1, self.runs[-1], self.outputs[-1]
        terms = basis(self.kind.trend, point[:, None])[:, 0] @ model.rotation
        noise: Any = model.relative_noise
        problem.X[:, i], problem.F[:, i], problem.y[i], problem.mask[i] = (
            point,
            terms,
            mean - terms @ model.offset,
            1,
        )
        # The most that δ_lb could be keeps K sound, however near the pick lies to a run.
        noise[i] = noise[:i].mean() + max(len(self.runs) / problem.cap - model.delta, 0.0)
        self.model, self.posterior = model, _condition(self.kind.corr, model)
        if self.criterion == "ei":
            self._aim(float(self.goal.sign * min(self.goal.sign * self.goal.target, self.goal.sign * mean)))


def _scattered(ranked: np.ndarray, count: int, box: np.ndarray) -> np.ndarray:
    """The first `count` rows that are not close to an earlier choice, topped up with the first ones."""
    width, chosen = np.ptp(box, axis=0), []
    left = ranked
    while len(left) and len(chosen) < count:
        chosen.append(left[0])
        left = left[(np.abs(left - left[0]) > 0.3 * width / count ** (1 / len(width))).any(axis=1)]
    return np.vstack([chosen, ranked[1:]])[:count]


def suggest(
    record: Record,
    count: Any,
    criterion: Any,
    maximize: bool,
    level: Any,
    candidates: np.ndarray | None,
    bounds: Any,
    seed: Any,
) -> np.ndarray:
    data = record.data
    (n, d), count, seed = data.X.shape, checks.whole("count", count, 1), checks.whole("seed", seed, 0)
    checks.within_limits(n + count - 1, d)
    checks.one_of("criterion", criterion, CRITERIA)
    if criterion == "contour" and not (isinstance(level, Real) and math.isfinite(level)):
        raise ValueError(
            f'criterion="contour" needs level=, the output value to trace, as a number. It is {level!r}.'
        )
    if criterion != "contour" and level is not None:
        raise ValueError(
            f'level belongs to criterion="contour", not "{criterion}". Pass that, or leave level out.'
        )
    if criterion != "ei" and maximize:
        raise ValueError(
            f'maximize belongs to criterion="ei", not "{criterion}". Pass that, or leave maximize out.'
        )
    limits = data.bounds.T if bounds is None else checks.box(bounds, d).T
    if bounds is None and not np.ptp(data.X, axis=0).all():
        # Without bounds from the user, an input that never varied has no range to explore.
        made_up = (np.ptp(data.X, axis=0) == 0) & (data.bounds == default_bounds(data.X)).all(axis=1)
        limits = np.where(made_up, data.X[0], limits)
    if bounds is not None and candidates is not None:
        candidates = candidates[((candidates >= limits[0]) & (candidates <= limits[1])).all(axis=1)]

    rng, picks = np.random.default_rng([seed, n]), []
    with computing():
        chooser = _Chooser(
            record, count, criterion, -1.0 if maximize else 1.0, level, to_unit(limits, data.bounds)
        )
        while len(picks) < count:
            if picks:
                chooser.believe()
            points = chooser.explore(rng, seed) if candidates is None else to_unit(candidates, data.bounds)
            if not len(points) or (index := chooser.pick(points)) is None:
                raise ValueError(
                    f"count is {count}, but only {len(picks)} of the points on offer are distinct, within the "
                    "bounds and not yet run. Lower count, or give more candidates or wider bounds."
                )
            found = (data.bounds[:, 0] + points[index] * np.ptp(data.bounds, axis=1)).clip(*limits)
            picks.append(found if candidates is None else candidates[index])
    return np.array(picks)
