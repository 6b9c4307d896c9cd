"""Maximising a criterion on the unit cube: screen the box, climb from the best points, take the top."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.spatial import KDTree
from scipy.stats import qmc

from gpjax_fit.design.criteria import Goal, score
from gpjax_fit.engine.fits import CONSTANT
from gpjax_fit.engine.process import Process, condition
from gpjax_fit.execution import runtime
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.trend import basis
from gpjax_fit.search import plain
from gpjax_fit.search.lbfgs import Limits

CHUNK = 1024  # points scored in one call
SCREEN, LOCAL = 2048, 1024  # points spread over the box, and scattered around the most promising runs
SPREAD_STARTS, LOCAL_STARTS, STARTS_PER_CALL = 12, 4, 8
MAXIT, TOLERANCE, FIRST_STEP = 60.0, 1e-7, 0.02
REFERENCE = 1024  # points over which the MSE is integrated
APART = 1e-5  # of the box in some input: nearer than this, two points are the same run
# Believing a pick takes away its variance but not its lure, so a batch for an optimum or a contour is
# also kept this far apart, over the d-th root of its size, where the points on offer allow.
BATCH_APART = 0.1
# A basin is spent once CROWD runs have outputs within RESOLUTION nugget deviations of its bottom.
CROWD, RESOLUTION = 10, 10.0
BASIN = 0.2  # of the box in each input: how far a basin reaches
MOST_BASINS = 4  # that are searched for one pick


@program(0, 1)
def _score(criterion: str, spec: ModelSpec, posterior: Posterior, goal: Goal, U: Array) -> Array:
    mean, mse = prediction.predict(spec, posterior, U)
    return jnp.stack([score(criterion, spec, posterior, goal, U), mean, mse])


def climb(
    criterion: str, spec: ModelSpec, wide: bool, posterior: Posterior, goal: Goal, starts: Array, box: Array
) -> Array:
    """Where L-BFGS gets to from each row of `starts`."""
    limits = Limits(box[0], box[1], jnp.asarray(MAXIT), jnp.asarray(TOLERANCE))

    def loss(x: Array) -> Array:
        return -score(criterion, spec, posterior, goal, x[:, None])[0]

    def one(start: Array) -> Array:
        return plain.minimize(loss, start, limits, FIRST_STEP).point.x

    return jax.vmap(one)(starts) if wide else lax.map(one, starts)


_climb = program(0, 1, 2)(climb)


@lru_cache(maxsize=8)
def _sobol(count: int, d: int) -> np.ndarray:
    return qmc.Sobol(d, rng=0).random(count)


def _inside(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    return ((points >= box[0]) & (points <= box[1])).all(axis=-1)


class Chooser:
    """Picks runs in turn. Each joins the model at its predicted mean, so that the next looks elsewhere.

    The predictor's padding must have room for them. `box` is (2, d), and `sign` is -1 to maximise.
    """

    def __init__(
        self,
        process: Process,
        criterion: str,
        sign: float,
        level: float | None,
        box: np.ndarray,
        count: int,
    ) -> None:
        member, curve, y = process.member, process.curve, process.group.runs[0].y
        self.spec, self.posterior, self.runs = process.spec, process.posterior, process.design.U
        self.criterion, self.sign, self.box = criterion, sign, box
        self.width = np.where(box[1] > box[0], box[1] - box[0], 1.0)
        self.made, self.separation = len(self.runs), BATCH_APART / count ** (1 / box.shape[1])
        self.constant = member.status == CONSTANT
        self.noisy = process.group.spec.known_noise or member.options.nugget == "mle"
        self.delta, self.sigma = member.delta, process.sigma
        self.level = None if level is None else curve.to_model(level)
        self.reference = box[0] + (box[1] - box[0]) * _sobol(
            REFERENCE if criterion == "imse" else 1, box.shape[1]
        )
        self.outputs = curve.to_model(y[process.design.rows])
        if self.noisy:  # the best observation is then partly luck
            self.outputs = self._scores(self._goal(0.0), self.runs)[1]

    def _goal(self, target: float) -> Goal:
        return Goal._make([*np.array([self.sigma, self.sign, target]), self.reference.T])

    def _scores(self, goal: Goal, points: np.ndarray) -> np.ndarray:
        """Three rows: the criterion, the mean, and the MSE over σ²."""

        def chunk(first: int) -> np.ndarray:
            U = pad(points[first : first + CHUNK].T, CHUNK)
            return np.asarray(_score(self.criterion, self.spec, self.posterior, goal, U))

        return np.hstack(in_parallel(chunk, range(0, len(points), CHUNK)))[:, : len(points)]

    def _scattered(self, ranked: np.ndarray, count: int) -> np.ndarray:
        """The first `count` rows that are not close to an earlier choice, topped up with the first ones."""
        chosen: list[np.ndarray] = []
        left, reach = ranked, 0.3 * self.width / count ** (1 / len(self.width))
        while len(left) and len(chosen) < count:
            chosen.append(left[0])
            left = left[(np.abs(left - left[0]) > reach).any(axis=1)]
        return np.vstack([chosen, ranked[1:]])[:count]

    def _explore(self, goal: Goal, box: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Points throughout the box, and the local maxima of the criterion above the best of them."""
        (low, high), d = box, len(self.width)
        # Spilling over the box and clipping puts points on its faces, where the MSE peaks.
        spread = low + (high - low) * (1.1 * ((_sobol(SCREEN, d) + rng.random(d)) % 1) - 0.05)
        promising = self.runs[np.argsort(np.abs(self.outputs - goal.target))[:8]]
        radii = (high - low) * 10 ** rng.uniform(-3.5, -0.7, (LOCAL, 1))
        local = promising[np.arange(LOCAL) % len(promising)] + radii * rng.standard_normal((LOCAL, d))
        points = np.vstack([spread, local]).clip(low, high)
        if self.constant:
            return points
        order = np.argsort(-self._scores(goal, points)[0])
        groups = (order[order < SCREEN], SPREAD_STARTS), (order[order >= SCREEN], LOCAL_STARTS)
        starts = np.vstack([self._scattered(points[group[:256]], count) for group, count in groups])

        def ascend(rows: np.ndarray) -> np.ndarray:
            wide = not runtime.on_cpu()
            return np.asarray(_climb(self.criterion, self.spec, wide, self.posterior, goal, rows, box))

        return np.vstack([*in_parallel(ascend, list(starts.reshape(-1, STARTS_PER_CALL, d))), points])

    def _best(self, goal: Goal, points: np.ndarray) -> tuple[int, np.ndarray] | None:
        """The index and the scores of the best point that is no run yet."""
        distance = KDTree(self.runs / self.width).query(
            points / self.width, p=2 if self.constant else np.inf
        )[0]
        allowed = distance > APART
        if not allowed.any():
            return None
        if self.criterion in ("ei", "contour") and len(self.runs) > self.made:
            gaps = KDTree(self.runs[self.made :] / self.width).query(points / self.width, p=np.inf)[0]
            roomy = allowed & (gaps > self.separation)
            allowed = roomy if roomy.any() else allowed
        scores = self._scores(goal, points)
        # A constant y has no variance to go by, so its runs fill the space.
        values = distance if self.constant else np.nan_to_num(scores[0], nan=-1e308)
        index = int(np.argmax(np.where(allowed, values, -np.inf)))
        return index, scores[:, index]

    def _near(self, point: np.ndarray) -> np.ndarray:
        """Which runs lie within a basin's reach."""
        return np.mean(((self.runs - point) / self.width) ** 2, axis=1) < BASIN**2

    def _is_spent(self, point: np.ndarray, mean: float) -> bool:
        level = np.abs(self.outputs - mean) < RESOLUTION * self.sigma * np.sqrt(self.delta)
        return bool(np.sum(level & self._near(point)) >= CROWD)

    def _other_basins(self) -> Iterator[tuple[float, np.ndarray]]:
        """The output and a box around each run that is the best in its basin, unless that is spent."""
        signed = self.sign * self.outputs
        for i in np.argsort(signed):
            run, reach = self.runs[i], BASIN * self.width
            if (
                _inside(run, self.box)
                and signed[i] <= signed[self._near(run)].min()
                and not self._is_spent(run, self.outputs[i])
            ):
                yield self.outputs[i], np.array([run - reach, run + reach]).clip(*self.box)

    def pick(self, candidates: np.ndarray | None, rng: np.random.Generator) -> tuple[int, np.ndarray] | None:
        """The next run, with its index among the candidates. None if there is no new point.

        Among crowded runs δ_lb leaves a variance that a deterministic simulator does not have, and
        expected improvement would chase it for ever. Once that is all it finds, the aim becomes to
        improve on the best run of another basin.
        """
        best = self.sign * np.min(self.sign * self.outputs) if self.level is None else self.level
        aims = chain([(best, self.box)], islice(self._other_basins(), MOST_BASINS))
        found = None
        for target, box in aims:
            goal = self._goal(target)
            points = self._explore(goal, box, rng) if candidates is None else candidates
            offered = np.flatnonzero(_inside(points, box) | (box is self.box))
            if len(offered) and (top := self._best(goal, points[offered])):
                index, (_, mean, mse) = int(offered[top[0]]), top[1]
                found = index, points[index], mean
                chasing = self.criterion == "ei" and not self.noisy and mse < self.delta
                if not (chasing and self._is_spent(points[index], mean)):
                    break
        if found is None:
            return None
        self.runs, self.outputs = np.vstack([self.runs, found[1]]), np.append(self.outputs, found[2])
        return found[:2]

    def believe(self) -> None:
        """Condition on the last pick."""
        model = jax.tree.map(np.array, self.posterior.model)
        problem, noise = model.problem, model.relative_noise
        i, point = len(self.runs) - 1, self.runs[-1]
        terms = basis(self.spec.trend, point[:, None])[:, 0] @ model.rotation
        problem.X[:, i], problem.F[:, i], problem.mask[i] = point, terms, 1
        problem.y[i] = self.outputs[-1] - terms @ model.offset
        # The most that δ_lb could be keeps K sound, however near the pick lies to a run.
        noise[i] = noise[:i].mean() + max(len(self.runs) / problem.cap - model.delta, 0.0)
        self.posterior = condition(self.spec, model)
