"""Kennedy and O'Hagan's discrepancy: a Gaussian process for how far reality lies from the simulator.

It is a Matérn 5/2 process over the conditions and over the outputs' positions. Its standard deviation is
one factor times each output's spread over the runs. That factor and the two correlation lengths are sampled
with the unknowns. The lengths come from short lists, so that each covariance is factorised only once.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr

from gpjax_fit.execution import memory
from gpjax_fit.execution.runtime import computing

# As shares of the range. The first of the outputs' makes them independent, as those of a set may well be.
CONDITION_LENGTHS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
OUTPUT_LENGTHS = (1e-9, 0.03, 0.1, 0.3, 1.0)
TYPICAL_SIZE = 0.25  # the median of the factor's half-Cauchy prior
MOST_PIVOTS = 128  # observations that the process is conditioned on exactly. What they leave is independent.
EXHAUSTED = 1e-10  # of the variance: a pivot that has less left would only add rounding


class Sites(NamedTuple):
    """Where the process is evaluated, with a row for each place."""

    conditions: np.ndarray
    positions: np.ndarray


def _correlation(lengths: tuple[float, ...], a: Sites, b: Sites) -> np.ndarray:
    total = np.ones((len(a.conditions), len(b.conditions)))
    for length, left, right in zip(lengths, a, b, strict=True):
        z = np.sqrt(5 * ((left[:, None] - right) ** 2).sum(axis=2)) / length
        total *= (1 + z + z * z / 3) * np.exp(-z)
    return total


def _some(sites: Sites, rows: list[int]) -> Sites:
    return Sites(sites.conditions[rows], sites.positions[rows])


def _pivoted_cholesky(lengths: tuple[float, ...], sites: Sites) -> tuple[np.ndarray, list[int]]:
    """Return H, with HH' close to the correlation matrix, and the rows at which it is exact."""
    count = len(sites.conditions)
    H, left, pivots = np.zeros((min(count, MOST_PIVOTS), count)), np.ones(count), list[int]()
    while len(pivots) < len(H) and left.max() > EXHAUSTED:
        pivot, k = int(left.argmax()), len(pivots)
        column = _correlation(lengths, sites, _some(sites, [pivot]))[:, 0]
        H[k] = (column - H[:k, pivot] @ H[:k]) / np.sqrt(left[pivot])
        left -= H[k] ** 2
        pivots.append(pivot)
    return H.T, pivots


class LearntDiscrepancy:
    """The process at the observations' sites. With standard normal w, it is size · spread · Hw."""

    def __init__(self, sites: Sites, several_outputs: bool) -> None:
        self._sites, count = sites, len(sites.conditions)
        self._lists = (
            CONDITION_LENGTHS if sites.conditions.shape[1] else (1.0,),
            OUTPUT_LENGTHS if several_outputs else (1.0,),
        )
        self._lengths = list(product(*self._lists))
        self.count = 1 + sum(len(one) > 1 for one in self._lists)  # of the parameters that are sampled
        with computing():
            numbers = 3 * len(self._lengths) * count * min(count, MOST_PIVOTS)
            memory.require(
                numbers, f"Learning the discrepancy at {count:,} observations", "Use fewer of them"
            )
            forms, self._pivots = zip(*(_pivoted_cholesky(one, sites) for one in self._lengths), strict=True)
        self.forms = np.array(forms)[:, :, : max(map(len, self._pivots))]
        self.rests = np.maximum(1 - np.vecdot(self.forms, self.forms), 0.0)

    def at(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the size and the index of the form, from the last columns of the sampler's points."""
        shares, form = iter(ndtr(Z[:, -self.count :].T)), np.zeros(len(Z), int)
        size = TYPICAL_SIZE * np.tan(np.pi / 2 * np.minimum(next(shares), 1 - 1e-9))
        for count in (len(one) for one in self._lists if len(one) > 1):
            form = form * count + np.minimum(next(shares) * count, count - 1).astype(int)
        return size, form

    def extended(self, form: int, sites: Sites) -> np.ndarray:
        """Return the rows of H at other sites."""
        pivots, H = self._pivots[form], np.zeros((len(sites.conditions), self.forms.shape[2]))
        shared = _correlation(self._lengths[form], _some(self._sites, pivots), sites)
        H[:, : len(pivots)] = solve_triangular(self.forms[form][pivots, : len(pivots)], shared, lower=True).T
        return H
