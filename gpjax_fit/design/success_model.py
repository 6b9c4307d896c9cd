"""A Gaussian-process classifier of where the simulator works, from the runs that did and did not.

A run succeeds where a latent Gaussian process, plus a little noise, is positive. Expectation propagation
gives that process's posterior from the signs alone (Rasmussen and Williams, section 3.6). Its lengths and
noise maximise the marginal likelihood, so a sharp boundary stays sharp, and random failures count as noise.
The matrices are small and change size at every step, so this is NumPy.
"""

from functools import reduce

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_ndtr

from gpjax_fit.data.nearest import Nearest
from gpjax_fit.design.criteria import TINY, hazard
from gpjax_fit.model.correlation import factor, log_slope
from gpjax_fit.model.families import Matern

FAMILY = Matern(2.5)  # of the distance across all inputs, not of each input in turn
SMALLEST_Z = 1e-100  # it stands for 0, where the slope in a squared distance is 0 / 0
MOST_CLASSIFIED = 256  # the runs nearest the boundary are used, and a sample of the rest
LEVEL = 0.5  # the prior variance of the process's mean, beside 1 for its variation
LENGTH, LENGTH_SPREAD = 0.8, 1.0  # a log-normal prior on each length, in widths of the box
NOISES = (1e-8, 1e-2, 4.0)  # variances: the least, the first, and the most
ROUNDS, SWEEPS, SETTLING = 14, 3, 10  # steps of the lengths, sweeps between them, and sweeps at the end
LONGEST_LOG_STEP = 1.5  # EP's sites could not keep up with a longer step
EP_DAMPING = 0.6  # all sites move at once, which overshoots among crowded runs
# Where the process is fewer than SAFE deviations above 0, a run's score falls steeply. The chance of success
# alone is too weak a penalty: an optimum predicted inside the failing region would always outweigh it.
SAFE, STEEPNESS = 1.3, 300.0
# Safe runs alone stall at the boundary, since no point on it is safe. So a run that is more likely to work
# than not keeps chance^CAUTION of its score, and wins if it promises that much more.
CAUTION = 4.0
# Runs that all approach the boundary along one line do not show its direction, so they avoid the failed runs.
SHUNNED = 0.03  # at this share of the box from a failed run, the score is halved
# An improvement below TRIFLE of y's standard deviation needs a margin of SURE deviations, and not SAFE.
TRIFLE, SURE = 2e-5, 2.0


def _matern(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hidden process's covariance at these squared distances, and its slope in them."""
    z = np.maximum(np.sqrt(5 * squares), SMALLEST_Z)
    value = factor(FAMILY, z, np)
    return LEVEL + value, value * log_slope(FAMILY, z, np) * (2.5 / z)


def _informative(worked: np.ndarray, failed: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the two sets, cut down to the runs that say most about the boundary."""
    kept = []
    for own, other in ((worked, failed), (failed, worked)):
        room = max(MOST_CLASSIFIED // 2, MOST_CLASSIFIED - len(other))
        if len(own) > room:
            order = np.argsort(Nearest(other).distances(own))
            own = own[np.append(order[: room // 2], rng.permutation(order[room // 2 :])[: room - room // 2])]
        kept.append(own)
    return kept


class SuccessModel:
    """The posterior of the hidden process. Points are rows; `width` is 0 for a categorical input."""

    def __init__(self, worked: np.ndarray, failed: np.ndarray, width: np.ndarray) -> None:
        self._categorical, self._width = width == 0, np.where(width == 0, 1.0, width)
        sets = _informative(worked / self._width, failed / self._width, np.random.default_rng(0))
        self._runs, self._signs = np.vstack(sets), np.repeat([1.0, -1.0], [len(rows) for rows in sets])
        self._precision, self._pull = np.zeros((2, len(self._runs)))  # the sites' natural parameters
        self._failed = Nearest(failed / self._width)
        self._learn()

    def _gaps(self, points: np.ndarray, k: int) -> np.ndarray:
        h = points[:, k, None] - self._runs[:, k]
        return 0.5 * (h != 0) if self._categorical[k] else h

    def _learn(self) -> None:
        """Fit the log of each θ and of the noise by Rprop, which needs only the sign of each derivative."""
        d, eye = len(self._width), np.eye(len(self._runs))
        squares = np.array([self._gaps(self._runs, k) ** 2 for k in range(d)])
        prior = -2 * np.log(LENGTH * np.sqrt(d / 2))
        logs, steps, last = np.append(np.full(d, prior), np.log(NOISES[1])), np.full(d + 1, 0.5), 0.0
        for left in range(ROUNDS, -1, -1):
            self._theta, self._noise = np.exp(logs[:-1]), np.exp(logs[-1])
            K, slope = _matern(np.tensordot(self._theta, squares, 1))
            self._sweep(K + self._noise * eye, SWEEPS if 0 < left < ROUNDS else SETTLING)
            W = (np.outer(self._alpha, self._alpha) - self._root.T @ self._root) / 2
            rise = (
                self._theta * np.tensordot(squares, W * slope)
                - (logs[:-1] - prior) / (2 * LENGTH_SPREAD) ** 2
            )
            signs = np.sign(np.append(rise, np.trace(W)))
            steps = np.minimum(steps * np.where(signs * last < 0, 0.5, 1.2), LONGEST_LOG_STEP)
            logs, last = logs + signs * steps, signs
            logs[-1] = np.clip(logs[-1], *np.log(NOISES[::2]))

    def _factorise(self, K: np.ndarray) -> np.ndarray:
        """Set A, with A'A = (K + the sites' variances)⁻¹, and α. Return B⁻¹'s diagonal."""
        root = np.sqrt(self._precision)
        B = root[:, None] * K * root + np.eye(len(K))
        inverse = lapack.dtrtri(lapack.dpotrf(B, lower=True)[0], lower=True)[0]
        self._root = inverse * root
        self._alpha = self._root.T @ (inverse @ (self._pull / np.maximum(root, 1e-150)))
        return np.einsum("ij,ij->j", inverse, inverse)

    def _sweep(self, K: np.ndarray, count: int) -> None:
        """Match each site to the half of its cavity distribution that has the right sign."""
        for _ in range(count):
            share = self._factorise(K)  # of the cavity's variance that the site leaves
            variance = np.maximum(np.diag(K) - np.sum((self._root @ K) ** 2, axis=0), NOISES[0] / 100) / share
            mean = K @ self._alpha - variance * self._alpha
            deviation = np.sqrt(variance)
            z = np.maximum(self._signs * mean / deviation, -30.0)
            ratio = hazard(z)
            cut = ratio * (z + ratio)
            precision = cut / (1 - cut) / variance
            pull = precision * mean + self._signs * ratio / (1 - cut) / deviation
            self._precision += EP_DAMPING * (np.minimum(precision, 100 / NOISES[0]) - self._precision)
            self._pull += EP_DAMPING * (
                pull * np.minimum(1, 100 / NOISES[0] / (precision + 1e-300)) - self._pull
            )
        self._factorise(K)

    def margin(self, points: np.ndarray, sloped: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
        """By how many deviations the process is above 0, and if asked the gradient of that."""
        points, inputs = points / self._width, range(len(self._width))
        r, slope = _matern(reduce(np.add, (self._theta[k] * self._gaps(points, k) ** 2 for k in inputs)))
        w = r @ self._root.T
        deviation = np.sqrt(np.maximum(1 + LEVEL - np.einsum("ij,ij->i", w, w), NOISES[0]))
        z = r @ self._alpha / deviation
        if not sloped:
            return z, None
        pulls = slope * (self._alpha + (z / deviation)[:, None] * (w @ self._root)) / deviation[:, None]
        gradient = 2 * self._theta * (points * pulls.sum(axis=1)[:, None] - pulls @ self._runs) / self._width
        return z, np.where(self._categorical, 0.0, gradient)

    def log_weight(self, points: np.ndarray, sloped: bool, timid: bool = False) -> np.ndarray:
        """Return a criterion's term: the log of the chance of success, plus a penalty for risk."""
        z, gradient = self.margin(points, sloped)
        log, slope = log_ndtr(z), hazard(z)
        short, across = np.maximum((SURE if timid else SAFE) - z, 0.0), np.maximum(-z, 0.0)
        kept, by_z = -STEEPNESS * short * short, 2 * STEEPNESS * short
        if not timid:
            dared = CAUTION * log - STEEPNESS * across * across
            kept = np.logaddexp(kept, dared)
            by_z += np.exp(dared - kept) * (CAUTION * slope + 2 * STEEPNESS * across - by_z)
        rows = (log + kept)[:, None]
        if gradient is not None:
            rows = np.hstack([rows, (slope + by_z)[:, None] * gradient])
        return rows + self._shunning(points)[:, : rows.shape[1]]

    def _shunning(self, points: np.ndarray) -> np.ndarray:
        """The log of a factor that falls to 0 at each failed run, and its gradient."""
        gaps = self._failed.offsets(points / self._width)
        square = np.sum(gaps * gaps, axis=1, keepdims=True) + TINY
        share = square / (square + SHUNNED**2)
        return np.hstack([np.log(share), 2 * (1 - share) * gaps / square / self._width])

    def is_gamble(self, point: np.ndarray, score: float) -> bool:
        """Return whether a run may fail and promises too little. `score` is relative to y's deviation."""
        return score < np.log(TRIFLE) and self.margin(point[None])[0][0] < SURE
