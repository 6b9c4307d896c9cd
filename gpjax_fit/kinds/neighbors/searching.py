"""The search for the parameters, on a sample of the terms of a Vecchia likelihood.

A term is the density of a few runs given their neighbours. Which runs are near depends on the parameters,
so the search goes in rounds: it draws blocks of runs, descends on them, and draws again.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.engine.priors import prior
from gpjax_fit.execution.runtime import program
from gpjax_fit.kinds.neighbors import terms
from gpjax_fit.kinds.neighbors.mapping import over_neighborhoods
from gpjax_fit.kinds.neighbors.neighborhoods import Neighborhoods
from gpjax_fit.kinds.neighbors.sizes import Sizes
from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.deviance import penalty
from gpjax_fit.model.parameters import ModelSpec, layout
from gpjax_fit.search import descent, line_search
from gpjax_fit.search.requests import Stop
from gpjax_fit.search.space import SearchSpace

TERMS = 2048  # the runs whose terms a descent sums; more do not lower the error
FEWEST_BLOCKS, MOST_BLOCKS = 4, 512
# Most of a simulator's squared error lies in a few places, which a small sample misses. So this many times
# the blocks are drawn, and half of those kept are the ones predicted worst.
POOL = 12
# A descent's tolerance in deviance per free parameter: about the sampling error of the blocks.
TOLERANCE = 0.5
ROUNDS, WARM_ROUNDS = 3, 2  # the second round corrects for what the first one's sample missed
SETTLED = 1.5  # the rounds end once no input's stretch has changed by more than this factor
FAINT_STRETCH = 0.03  # of the largest: below this, a change hardly alters the neighbours
REVIVED = 0.75  # decades by which a revived input's correlation length exceeds the shortest
FALLS, FALLEN = (2.0, 4.0, 6.0), -1.0  # decades by which to try β lower, unless every β is below FALLEN
SMALLEST_Q = 1e-200  # keeps log Q finite if y is flat in every block


class Found(NamedTuple):
    parameters: np.ndarray
    evaluations: int
    stop: Stop


class Blocks:
    """The deviance of some blocks of runs, (blocks, size). The last runs of each are its terms."""

    def __init__(self, group: OutputGroup, own: Neighborhoods, rows: np.ndarray) -> None:
        self.own, self.rows, self.given = own, rows, own.sizes.given
        self.delta, self.prior = own.least_nugget, prior(group.spec, group.settings, group.design)

    def each(self, function: Callable[..., Any], x: np.ndarray, width: int) -> np.ndarray:
        shared: tuple[Any, ...] = x, np.float64(self.delta), self.own.family
        return over_neighborhoods(
            function,
            (self.own.spec, self.given),
            terms.Shared(*shared),
            lambda part: (self.own.searched(self.rows[part]),),
            (len(self.rows), width),
            self.rows.shape[1],
        )

    def _deviance(self, x: np.ndarray, log_det: float, Q: float) -> tuple[float, float]:
        """Return the deviance, and the σ² at which it is taken."""
        count, spec, Q = self.rows[:, self.given :].size, self.own.spec, Q + SMALLEST_Q
        sigma2 = 10 ** layout(spec).part(x, "variance") if spec.searches_sigma2 else Q / count
        value = log_det + count * np.log(sigma2) + Q / sigma2
        if self.prior is not None:
            value += penalty(self.prior, x)[0].sum()
        return np.nan_to_num(value, nan=np.inf, posinf=np.inf), sigma2

    def value(self, x: np.ndarray) -> float:
        return float(self._deviance(x, *self.each(terms.misfit, x, 2).sum(axis=0))[0])

    def sigma2(self, x: np.ndarray) -> float:
        return float(self._deviance(x, *self.each(terms.misfit, x, 2).sum(axis=0))[1])

    def __call__(self, x: np.ndarray) -> line_search.Point:
        """Return the deviance, its gradient and its average information, as `deviance.derivatives` does."""
        row = terms.term_layout(len(x))
        total = row.unpack(self.each(terms.conditional, x, row.size).sum(axis=0))
        (value, sigma2), gram = self._deviance(x, total["log_det"], total["Q"]), total["gram"]
        gradient, information = total["slopes"][0] + total["slopes"][1] / sigma2, gram[:-1, :-1]
        if self.own.spec.searches_sigma2:
            surplus = self.rows[:, self.given :].size - total["Q"] / sigma2
            gradient = gradient + layout(self.own.spec).changed(np.zeros(len(x)), variance=LN10 * surplus)
        else:  # σ² is profiled out, which removes the information along the residual
            information = information - np.outer(gram[-1, :-1], gram[-1, :-1] / (gram[-1, -1] + SMALLEST_Q))
        information = information / sigma2
        if self.prior is not None:
            _, slope, curvature = penalty(self.prior, x)
            gradient, information = gradient + slope, information + np.diag(curvature)
        parts: tuple[Any, ...] = x, value, gradient, (information,)
        return line_search.Point(*parts)


def draw(
    group: OutputGroup, own: Neighborhoods, x: np.ndarray, rng: np.random.Generator, with_worst: bool = True
) -> Blocks:
    """Draw blocks around spread and random runs. Keep half as drawn, and half that x predicts worst."""
    sizes, finder = own.sizes, own.finder
    per_block = sizes.block - sizes.given
    count = int(np.clip(min(TERMS, 2 * finder.distinct) / per_block, FEWEST_BLOCKS, MOST_BLOCKS))
    pool = int(np.clip(2 * finder.distinct / per_block, count, POOL * count)) if with_worst else count
    turns = np.where(np.arange(pool) % 2, rng.integers(finder.distinct, size=pool), np.arange(pool) // 2)
    centres = own.scaling(own.design.U[finder.order[turns % finder.distinct]])
    # In a random order, a block's terms lie among the runs that they are given, as a new point would.
    blocks = Blocks(group, own, rng.permuted(finder.around(centres, sizes.block), axis=1))
    if pool > count:
        misfit = blocks.each(terms.misfit, x, 2)[:, 1]
        misfit[: count // 2] = np.inf
        blocks.rows = blocks.rows[np.argsort(-misfit, kind="stable")[:count]]
    return blocks


@program(0)
def _step(
    spec: ModelSpec, limits: line_search.Limits, state: line_search.State, new: line_search.Point
) -> line_search.State:
    return line_search.step(lambda _: new, descent.direction(spec, 0 * new.x), limits, state)


def descend(blocks: Blocks, space: SearchSpace, x: np.ndarray) -> Found:
    """Descend with the exact search's optimiser, evaluating the blocks outside its compiled program."""
    low, high = np.where(space.free, space.limits, x)
    numbers: tuple[Any, ...] = low, high, np.float64(space.maxit), np.float64(TOLERANCE * space.size)
    state = line_search.init(x, (np.zeros((len(x), len(x))),), np.zeros(descent.memory_size(blocks.own.spec)))
    while state.stop == Stop.RUNNING:
        trial = line_search.trial_point(state, low, high)
        state = jax.tree.map(
            np.asarray, _step(blocks.own.spec, line_search.Limits(*numbers), state, blocks(trial))
        )
    return Found(np.asarray(state.point.x), int(state.evaluations), Stop(int(state.stop)))


def revived(blocks: Blocks, space: SearchSpace, found: Found) -> Found:
    """Try each weak input at a β near the strongest input's, and descend again if that helps.

    A weak input may be fitted as a straight line, though it has a bend that only a far higher β sees. No
    descent crosses the ridge between those two optima.
    """
    x, beta, spent = found.parameters, space.is_beta & space.free, found.evaluations + 1
    if not beta.any():
        return found
    level, best = x[beta].max() - REVIVED * getattr(space.corr, "power", 1), blocks.value(x)
    for k in np.flatnonzero(beta & (x < level - 1)):
        trial, spent = np.where(np.arange(len(x)) == k, min(level, space.limits[1][k]), x), spent + 1
        if (value := blocks.value(trial)) < best - TOLERANCE * space.size:
            x, best = trial, value
    if x is found.parameters:
        return found._replace(evaluations=spent)
    found = descend(blocks, space, x)
    return found._replace(evaluations=found.evaluations + spent)


def smoother_starts(space: SearchSpace, x: np.ndarray) -> list[np.ndarray]:
    """Return starts at far lower β, where the nugget may smooth jumps or noise that x interpolates."""
    beta = space.is_beta & space.free
    if x[beta].max(initial=-np.inf) < FALLEN:
        return []
    return [np.where(beta, np.maximum(x - fall, space.limits[0]), x) for fall in FALLS]


def other_starts(group: OutputGroup, space: SearchSpace, x: np.ndarray, seen: int) -> list[np.ndarray]:
    """Return starts at higher β, for fine detail that a subset of `seen` runs missed or took for noise."""
    packing, beta = layout(space.spec), space.is_beta & space.free
    finer = getattr(space.corr, "power", 1) / space.spec.d * math.log10(group.design.n / seen)
    quiet = packing.changed(x, nugget=-6.0) if group.settings.nugget == "mle" else x
    alike = np.linspace(space.box.mean(axis=0), space.box[1] + finer, 4)
    starts = [np.where(beta, moved, quiet) for moved in (x + 1, *alike)]
    return [np.where(space.free, start.clip(*space.limits), x) for start in starts]


def search(
    group: OutputGroup, sizes: Sizes, space: SearchSpace, starts: list[np.ndarray], rounds: int
) -> tuple[Found, Neighborhoods]:
    """Search in rounds from the best of the starts, which are compared on the first one's neighbours."""
    rng, found = np.random.default_rng(group.settings.seed), Found(starts[0], 0, Stop.GIVEN)
    own, kept = Neighborhoods(group, found.parameters, sizes), np.empty((0, sizes.block), int)
    for turn in range(rounds if space.size else 0):
        blocks, x, spent = draw(group, own, found.parameters, rng), found.parameters, found.evaluations
        # Keep the last round's worst blocks, or the search returns to the β that fitted them badly.
        hardest = blocks.rows[len(blocks.rows) // 2 :][: len(blocks.rows) // 4]
        blocks.rows, kept = np.vstack([blocks.rows, kept]), np.vstack([kept, hardest])
        if turn == 0 and len(starts) > 1:
            x, spent = min(starts, key=blocks.value), len(starts)
        if turn == 1 and rounds == ROUNDS and (lower := smoother_starts(space, x)):
            x, spent = min([x, *lower], key=blocks.value), spent + 1 + len(lower)
        found = descend(blocks, space, x)
        if turn == 0 and rounds == ROUNDS:
            found = revived(blocks, space, found)
        found = found._replace(evaluations=found.evaluations + spent)
        before, own = own.scaling.stretch, Neighborhoods(group, found.parameters, sizes)
        change = np.maximum(own.scaling.stretch, FAINT_STRETCH) / np.maximum(before, FAINT_STRETCH)
        if turn and np.maximum(change, 1 / change).max() < SETTLED:
            break
    return found, own
