"""Searching for a way to split the runs in two, so that each side is far smoother than the whole.

A split is scored by the marginal likelihood of a Gaussian process on each side, with the best of a few fixed
correlations. If the runs are put in some order, one Cholesky factor gives that likelihood for every leading
set of them. So a whole family of parallel borders is scanned at once.

The orders are those of each input and of the output. From the best, the search alternates as for a mixture of
experts: each run is given to the side that predicts it better, a logistic regression on those labels gives a
new order, and that is scanned.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from gpjax_fit.kinds.partition.polynomials import forms_for, terms_at

# The correlations are Matérn 5/2. Each has a number of correlation lengths along the cube's diagonal, and a
# nugget. The larger nuggets bear with noise, and with a few runs that are on the wrong side.
KERNELS = ((0.4, 1e-10), (1.5, 1e-9), (4.0, 1e-8), (12.0, 1e-8), (1.5, 1e-3), (1.5, 0.1))
LEAST_VARIANCE = 1e-10  # of a side, as a share of the output's: a flat side is not infinitely likely
SIDE_COST = 4.0  # on the log likelihood, for a second mean, variance and correlation
MOST_ROUNDS = 6  # of the alternation
NEWTON_STEPS, RIDGE = 12, 1e-4  # of the logistic regression
# For flat borders, and then for curved ones: the gain that some split must already have for them to be tried,
# and the number of splits to start from.
PROMISING, STARTS = (6.0, 12.0), (3, 2)
CONVINCING = 3.0  # the log of the odds that a split needs, once its border is paid for


class Split(NamedTuple):
    """Two sides, and the correlation that suits each."""

    gain: float  # in log likelihood over no split
    cost: float  # about minus the log of the prior chance of a border that makes this split
    above: np.ndarray
    kernels: tuple[int, int]

    @property
    def evidence(self) -> float:
        return self.gain - self.cost


def matern(U: np.ndarray, importance: np.ndarray) -> np.ndarray:
    """Return the matrices of KERNELS at these points, with each input counting by its importance."""
    x = U * (importance / np.linalg.norm(importance))
    squares = np.vecdot(x, x)
    distances = np.sqrt(5 * np.maximum(squares[:, None] + squares - 2 * x @ x.T, 0.0))
    np.fill_diagonal(distances, 0.0)
    by_count = {count: (1 + (z := count * distances) + z * z / 3) * np.exp(-z) for count, _ in KERNELS}
    return np.array([by_count[count] + nugget * np.eye(len(U)) for count, nugget in KERNELS])


def _border_cost(terms: int, n: int) -> float:
    """A polynomial with p terms can split n runs in about (e n / (p - 1))^(p - 1) ways (Cover, 1965)."""
    return (terms - 1) * math.log(math.e * n / (terms - 1))


def _logistic(terms: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Return the scores of a logistic regression. A run counts as far as its side is known."""
    labels, weights, coefficients = log_odds > 0, np.abs(np.tanh(log_odds / 2)), np.zeros(terms.shape[1])
    ridge = RIDGE * np.eye(len(coefficients))
    for _ in range(NEWTON_STEPS):
        chances = expit(terms @ coefficients)
        curvature = (terms.T * (weights * chances * (1 - chances))) @ terms + ridge
        coefficients += np.linalg.solve(
            curvature, (weights * (labels - chances)) @ terms - RIDGE * coefficients
        )
    return terms @ coefficients  # type: ignore[no-any-return]


class Splitter:
    """Standardised outputs t at points U, with some covariance matrices for them, (kernels, n, n)."""

    def __init__(self, U: np.ndarray, t: np.ndarray, matrices: np.ndarray, fewest: int) -> None:
        self.U, self.t, self.matrices, self.fewest, n = U, t, matrices, fewest, len(t)
        # The last two rows of the bordered matrix's Cholesky factor are L⁻¹1 and L⁻¹t.
        self._bordered = np.zeros((len(matrices), n + 2, n + 2))
        self._bordered[:, :n, :n], self._bordered[:, n:, :n] = matrices, [np.ones(n), t]
        self._bordered[:, n:, n:] = 1e100 * np.eye(2)
        self._freedom = np.maximum(np.arange(n), 1e-9)
        self._constant = gammaln(self._freedom / 2) - self._freedom / 2 * math.log(math.pi)
        self.whole = float(self._leading(np.arange(n))[:, -1].max())

    def _leading(self, order: np.ndarray) -> np.ndarray:
        """Return the log likelihood of the first 1, 2, ... n runs in this order, under each kernel.

        The mean has a flat prior, and so has the logarithm of the variance.
        """
        n, rows = len(order), np.append(order, [len(order), len(order) + 1])
        L = np.linalg.cholesky(self._bordered[:, rows][:, :, rows])
        ones, t = L[:, n, :n], L[:, n + 1, :n]
        total, along, squares = (np.cumsum(one, axis=1) for one in (ones * ones, ones * t, t * t))
        rest = np.abs(squares - along * along / total) + LEAST_VARIANCE * self._freedom
        log_root = np.cumsum(np.log(np.diagonal(L, axis1=1, axis2=2)[:, :n]), axis=1)
        return self._constant - log_root - np.log(total) / 2 - self._freedom / 2 * np.log(rest)  # type: ignore[no-any-return]

    def scan(self, scores: np.ndarray, cost: float) -> Split:
        """Return the best split at a threshold on these scores."""
        order, n = np.argsort(scores, kind="stable"), len(scores)
        below, above = self._leading(order)[:, :-1], self._leading(order[::-1])[:, -2::-1]
        sizes = np.arange(1, n)
        allowed = (np.minimum(sizes, n - sizes) >= self.fewest) & (np.diff(scores[order]) > 0)
        gains = np.where(allowed, below.max(axis=0) + above.max(axis=0) - self.whole - SIDE_COST, -np.inf)
        k = int(gains.argmax())
        kernels = int(below[:, k].argmax()), int(above[:, k].argmax())
        return Split(float(gains[k]), cost, scores > scores[order[k]], kernels)

    def log_densities(self, side: np.ndarray, kernel: int) -> np.ndarray:
        """Return each run's log density given the other runs of a side. Its tails are Student's."""
        K, t = self.matrices[kernel], self.t
        inverse = np.linalg.inv(K[side][:, side])
        by_ones = inverse.sum(axis=0)
        mu, total = by_ones @ t[side] / by_ones.sum(), by_ones.sum()
        alpha, k = inverse @ (t[side] - mu), K[:, side]
        errors = t - mu - k @ alpha
        variances = np.diag(K) - np.vecdot(k @ inverse, k) + (1 - k @ by_ones) ** 2 / total
        variances[side] = 1 / (np.diag(inverse) - by_ones**2 / total)
        errors[side] = alpha * variances[side]
        # The median is not swayed by the runs that do not belong.
        size = np.median(errors[side] ** 2 / np.abs(variances[side])) / 0.45 + LEAST_VARIANCE
        variances = size * (np.abs(variances) + LEAST_VARIANCE)
        return -np.log(variances) / 2 - 3 * np.log1p(errors**2 / variances / 5)  # type: ignore[no-any-return]

    def log_odds(self, split: Split) -> np.ndarray:
        """Return how much better each run is predicted from above than from below."""
        below, above = map(self.log_densities, (~split.above, split.above), split.kernels)
        return above - below  # type: ignore[no-any-return]

    def improved(self, split: Split, form: np.ndarray) -> Split:
        """Alternate from this split with borders of one form, for as long as that gains."""
        terms, cost, best = terms_at(form, self.U), _border_cost(len(form), len(self.t)), None
        for _ in range(MOST_ROUNDS):
            before, split = split, self.scan(_logistic(terms, self.log_odds(split)), cost)
            if best is not None and split.gain <= best.gain:
                break
            best = split
            if split.gain == -np.inf or np.array_equal(split.above, before.above):
                break
        return best or split

    def opening(self, inputs: Sequence[int]) -> list[Split]:
        """Return the best split along each input, by the output, and by what a plane leaves of it.

        The last two flatter any rough output, so they are tried only if some input's split gains.
        """
        (n, d), t = self.U.shape, self.t
        found = [self.scan(self.U[:, k], _border_cost(2, n) + math.log(len(inputs))) for k in inputs]
        if max(one.gain for one in found) <= 0:
            return found
        plane = terms_at(forms_for(inputs, n, d)[0], self.U)
        by_output = t, t - plane @ np.linalg.lstsq(plane, t)[0]
        return found + [self.scan(scores, np.inf) for scores in by_output]  # no border is known for these

    def best(self, inputs: Sequence[int], found: list[Split]) -> Split | None:
        """Go on from an `opening` to the split with the most evidence. Return None if that is too little."""
        for stage, form in enumerate(forms_for(inputs, *self.U.shape)):
            starts = [one for one in sorted(found, key=lambda one: -one.gain) if one.gain > -np.inf]
            if not starts or starts[0].gain < PROMISING[stage > 0]:
                break
            distinct = {(one.above ^ one.above[0]).tobytes(): one for one in starts}.values()
            found = found + [self.improved(one, form) for one in list(distinct)[: STARTS[stage > 0]]]
        best = max(found, key=lambda one: one.evidence)
        return best if best.evidence > CONVINCING else None
