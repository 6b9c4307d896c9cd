"""Sequential Monte Carlo, from a standard normal prior to a posterior or to the region within a limit.

A population of walkers follows a path of ever narrower targets. At each stage it is reweighted, resampled
and moved by Metropolis steps, which a mixture fitted to the population proposes. Every state that a stage
visits is kept for the next resampling, as in Dau and Chopin's waste-free SMC. The walkers form chains that
never resample from one another, so the chains disagree if the population is too small for the problem.

This is not blackjax's sampler. Every blackjax after 1.3 needs jax 0.9, which would upgrade JAX on Colab, and
1.3 pins jaxopt, which is no longer maintained. Its samplers also need a density that JAX can trace, which a
fit by neighbours is not. This one asks only for scores at batches of points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpjax_fit.calibration import convergence, mixture
from gpjax_fit.execution.plan import SAMPLED_POINTS

CHAINS = 4
WALKERS = SAMPLED_POINTS  # in all the chains together
FIRST_POINTS = 4 * WALKERS  # drawn from the prior
SURVIVING = 0.3  # the share of the effective sample that a stage keeps
# A stage's moves end once the walkers' correlation with their starts has fallen to this.
FORGOTTEN = 0.4
FEWEST_MOVES, MOST_MOVES = 2, 24
MOST_STAGES = 200
# Steps for each draw that is kept. Beyond the first figure, ever less efficiency will do.
PATIENT_THINNING, MOST_THINNING = 12, 64
REFITTED_STEPS = 32  # of the history, that a mixture is fitted to while drawing
ACCEPTED = 0.3  # the share of local steps that their length is tuned to get accepted
LONGEST_STEP = 0.5  # a longer one is nearly a fresh draw, and cannot free a walker that those leave stuck
NEGLIGIBLE = 1e-10  # of the prior: the search for a region goes at least this deep before it gives up

Score = Callable[[np.ndarray], np.ndarray]  # from points (N, p) to (N,), where higher is better


class Path(Protocol):
    """Targets that lead from the prior to the last one. Each is the prior times exp(`log_weight`)."""

    first: float
    last: float

    def log_weight(self, scores: np.ndarray, level: float) -> np.ndarray: ...

    def next_level(self, scores: np.ndarray, level: float, mass: float) -> float | None:
        """Return the level after this one, whose target holds `mass`, or None if the last is out of reach."""


class Tempering:
    """The likelihood to a power that rises from 0 to 1. A score is a log likelihood."""

    first, last = 0.0, 1.0

    def log_weight(self, scores: np.ndarray, level: float) -> np.ndarray:
        return level * scores

    def next_level(self, scores: np.ndarray, level: float, mass: float) -> float:
        def suffices(log_rise: float) -> bool:
            weights = np.exp(np.exp(log_rise) * (scores - scores.max()))
            return bool(weights.sum() ** 2 >= SURVIVING * len(scores) * (weights @ weights))

        low, high = -200.0, float(np.log(1 - level))
        if suffices(high):
            return 1.0
        while high - low > 0.02:
            middle = (low + high) / 2
            low, high = (middle, high) if suffices(middle) else (low, middle)
        return level + float(np.exp(low))


@dataclass(frozen=True)
class Threshold:
    """The prior where the score is at least a level, which rises to `last`. This is subset simulation."""

    last: float
    first: float = -np.inf

    def log_weight(self, scores: np.ndarray, level: float) -> np.ndarray:
        return np.where(scores >= level, 0.0, -np.inf)

    def next_level(self, scores: np.ndarray, level: float, mass: float) -> float | None:
        best, worst = scores.max(), scores.min()
        # Near a peak the levels converge geometrically, and ten times their spread bounds what is left.
        if best < self.last and (
            best == worst or (mass < NEGLIGIBLE and 10 * (best - worst) < self.last - best)
        ):
            return None
        rising = scores[scores > worst].min(initial=best)  # past any plateau
        return float(min(max(np.quantile(scores, 1 - SURVIVING, method="lower"), rising), self.last))


class Sample(NamedTuple):
    """The result. If the last target was out of reach, the points are the best that were found."""

    points: np.ndarray  # (chains, walkers, length, p)
    scores: np.ndarray  # (chains, walkers, length)
    reached: bool = False
    mass: float = 0.0  # the prior's mean of exp(log_weight) at the last level


class _Population:
    """The walkers, and Metropolis steps that tune themselves. A history is (walkers, steps, ...)."""

    def __init__(self, score: Score, path: Path, rng: np.random.Generator) -> None:
        self._score, self._path, self._rng = score, path, rng
        self.level, self._step, self._fresh_share = path.first, LONGEST_STEP, 0.9
        self.importance: list[np.ndarray] = []  # the log weights of fresh draws at this level

    def resample(self, Z: np.ndarray, scores: np.ndarray, level: float) -> float:
        """Go on from these points to a new level. Return the log of the share of the mass that remains."""
        logs = self._path.log_weight(scores, level) - self._path.log_weight(scores, self.level)
        weights, picks = np.exp(logs - logs.max()), []
        for rows in np.arange(len(Z)).reshape(CHAINS, -1):
            rows = rows if weights[rows].any() else np.arange(len(Z))  # a chain that has died out borrows
            ends, count = weights[rows].cumsum(), WALKERS // CHAINS
            marks = (np.arange(count) + self._rng.random()) / count * ends[-1]
            picks.append(rows[np.searchsorted(ends, marks, side="right")])
        self.Z, self.scores = Z[np.concatenate(picks)], scores[np.concatenate(picks)]
        self.level, self.importance = level, []
        self.refit(Z, weights)
        return float(logs.max() + np.log(weights.mean()))

    def refit(self, Z: np.ndarray, weights: np.ndarray | None = None) -> None:
        """Fit a mixture for each half of the walkers, to the other half's part of these points.

        A mixture that had seen a walker would be too dense just there, and would drive it out of small modes.
        """
        Z = Z.reshape(-1, Z.shape[-1])
        weights = np.ones(len(Z)) if weights is None else weights
        first, second = (
            mixture.WeightedPoints.of(*((own, part) if part.any() else (Z, weights)))
            for own, part in zip(np.split(Z, 2), np.split(weights, 2), strict=True)
        )
        self._mixtures = mixture.fitted(second, first), mixture.fitted(first, second)
        self._excess = self._log_excess(self.Z, self.scores)

    def _log_excess(self, Z: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the logarithm of the target over each walker's mixture."""
        halves = zip(self._mixtures, np.split(Z, 2), strict=True)
        density = np.concatenate([one.density(own)[0] for one, own in halves])
        prior = -0.5 * (np.vecdot(Z, Z) + Z.shape[1] * np.log(2 * np.pi))
        return prior + self._path.log_weight(scores, self.level) - density

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """Move each walker by a fresh draw or by a local step, and return the new points and scores."""
        rng = self._rng
        fresh = rng.random(WALKERS) < self._fresh_share
        steps = np.where(fresh, 1.0, np.minimum(self._step * np.exp(rng.normal(0, 0.7, WALKERS)), 0.99))
        halves = zip(self._mixtures, np.split(self.Z, 2), np.split(steps, 2), strict=True)
        Z = np.concatenate([one.propose(own, lengths, rng) for one, own, lengths in halves])
        excess = self._log_excess(Z, scores := self._score(Z))
        chance = np.exp(np.minimum(excess - self._excess, 0.0))
        taken = rng.random(WALKERS) < chance
        self.Z, self.scores = np.where(taken[:, None], Z, self.Z), np.where(taken, scores, self.scores)
        self._excess = np.where(taken, excess, self._excess)
        self.importance.append(excess[fresh])

        # Each kind of move is tried in proportion to how far it gets, and neither is ever dropped.
        moved = chance * (1 - np.sqrt(1 - steps * steps))
        by_fresh, by_local = moved[fresh].mean() + 1e-9, moved[~fresh].mean()
        self._fresh_share = float(np.clip(by_fresh / (by_fresh + by_local), 0.1, 0.9))
        self._step = float(
            np.clip(self._step * np.exp(2 * (chance[~fresh].mean() - ACCEPTED)), 1e-9, LONGEST_STEP)
        )
        return self.Z, self.scores

    def mix(self) -> tuple[np.ndarray, np.ndarray]:
        """Step until the walkers have left their starts behind, and return their history."""
        start, visited = _standardised(self.Z, self.scores), list[tuple[np.ndarray, np.ndarray]]()
        while len(visited) < MOST_MOVES:
            visited.append(self.step())
            remembered = np.mean(start * _standardised(*visited[-1]), axis=0).max()
            if len(visited) >= FEWEST_MOVES and remembered < FORGOTTEN:
                break
        return _history(visited)


def _standardised(Z: np.ndarray, scores: np.ndarray) -> np.ndarray:
    values = np.column_stack([Z, np.searchsorted(np.sort(scores), scores)])
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)


def _history(visited: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    points, scores = zip(*visited, strict=True)
    return np.stack(points, axis=1), np.stack(scores, axis=1)


def _by_chain(history: np.ndarray) -> np.ndarray:
    return history.reshape(CHAINS, -1, *history.shape[1:])


def _draw(population: _Population, draws: int, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Step on, and thin the history, until each draw is worth `efficiency` of an independent one."""
    length, thinning = max(-(-draws // WALKERS), 4), 1
    visited: list[tuple[np.ndarray, np.ndarray]] = []
    while True:
        while len(visited) < length * thinning:
            visited.append(population.step())
        Z, scores = _history(visited[thinning - 1 :: thinning])
        found = convergence.ess(Z.reshape(CHAINS, -1, Z.shape[2])).min() / scores.size
        if found >= efficiency * min(1, PATIENT_THINNING / thinning) or thinning == MOST_THINNING:
            return Z, scores
        thinning = min(int(np.ceil(thinning * np.clip(efficiency / found, 1.25, 2))), MOST_THINNING)
        population.refit(_history(visited[:: -max(1, len(visited) // REFITTED_STEPS)])[0])


def _combined_mass(log_mass: float, variance: float, logs: np.ndarray) -> float:
    """Average the stages' estimate and that of importance sampling, by their relative variances."""
    if not np.isfinite(logs).any() or variance <= 0:
        return float(np.exp(log_mass))
    weights = np.exp(logs - logs.max())
    other = (weights @ weights) / weights.sum() ** 2 - 1 / len(weights)
    share = variance / (variance + other)
    return float(np.exp((1 - share) * log_mass + share * (logs.max() + np.log(weights.mean()))))


def sample(
    score: Score,
    p: int,
    path: Path,
    draws: int,
    efficiency: float,
    rng: np.random.Generator,
    announce: Callable[[str], None] = lambda _: None,
) -> Sample:
    """Draw at least `draws` points from the path's last target. `announce` is told of each stage."""
    population, Z = _Population(score, path, rng), rng.standard_normal((FIRST_POINTS, 1, p))
    scores, log_mass, variance = score(Z[:, 0])[:, None], 0.0, 0.0
    for stage in range(1, MOST_STAGES + 1):
        if (level := path.next_level(scores.ravel(), population.level, np.exp(log_mass))) is None:
            break
        announce(f"stage {stage}")
        log_share = population.resample(Z.reshape(-1, p), scores.ravel(), level)
        log_mass, variance = log_mass + log_share, variance + np.expm1(min(-log_share, 50)) / len(Z)
        Z, scores = population.mix()
        if level == path.last:
            announce("drawing")
            population.refit(Z)
            Z, scores = _draw(population, draws, efficiency)
            mass = _combined_mass(min(log_mass, 0.0), variance, np.concatenate(population.importance))
            return Sample(_by_chain(Z), _by_chain(scores), True, min(mass, 1.0))
    return Sample(_by_chain(Z), _by_chain(scores))
