"""A design as the model sees it: on the unit cube, without repeats, with its trend's terms, and padded."""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from gpjax_fit.data import repeats, structure
from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.data.structure import Structure, level_codes
from gpjax_fit.execution.padding import pad, padded_size
from gpjax_fit.model import trend as trends
from gpjax_fit.model.families import Correlation
from gpjax_fit.model.parameters import BETA_LIMIT

DEPENDENT = 1e-7  # a trend term is left out if the earlier ones explain all but this share of it


def _orthogonalizer(terms: np.ndarray) -> np.ndarray:
    """Return T such that T' terms has orthogonal rows of mean square 1, or 0 for terms that add nothing."""
    p, n = terms.shape
    if p == 1:
        return np.ones((1, 1))
    # The weights keep the pivoting in the terms' own order wherever rank allows.
    weights = np.where(np.arange(p) == 0, 2.0 * max(1.0, np.abs(terms).max()), 1.0)
    upper, order = scipy.linalg.qr(terms.T * weights / math.sqrt(n), mode="r", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(upper)) > DEPENDENT))
    T = np.zeros((p, p))
    T[order[:rank], :rank] = np.linalg.inv(upper[:rank, :rank])
    return T * weights[:, None]


class UnitDesign:
    """A design on the unit cube, without repeated runs, and with its trend's terms made orthogonal.

    `rows` are the runs that the model sees, and `place` is each run's position among them.
    """

    def __init__(self, design: Design, trend: str, originals: bytes | None) -> None:
        self.rows = self.place = np.arange(len(design.X))
        if originals is not None:
            self.rows, self.place = np.unique(np.frombuffer(originals, int), return_inverse=True)
        self.inputs, self.levels, self.trend = design.inputs, design.inputs.columns.counts, trend
        self.U = design.inputs.to_unit(design.X if originals is None else design.X[self.rows])
        self.n, self.d = self.U.shape
        self.size = padded_size(self.n)
        terms = trends.basis(trend, self.U.T, np, self.levels)
        self.rotation = _orthogonalizer(terms)
        self.rank = int(np.count_nonzero(self.rotation.any(axis=0)))
        self.F = self.rotation.T @ terms

    @classmethod
    def of(cls, runs: Runs, trend: str) -> "UnitDesign":
        """Return the unit design of these runs. Outputs with the same design and repeats share one object."""
        originals = repeats.originals(runs)
        return runs.design.derived(cls, trend, None if originals is None else originals.tobytes())

    def padded(self, terms: int, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a problem's X, F and mask, with room for `terms` terms and `size` runs."""
        F = np.zeros((terms, size))
        F[: len(self.F), : self.n] = self.F
        return pad(self.U.T, size), F, pad(np.ones(self.n), size)

    @cached_property
    def structure(self) -> Structure | None:
        return structure.find(self.U)

    @cached_property
    def assumed_structure(self) -> Structure:
        """The design's levels, for a fit that treats it as structured whether or not it looks so."""
        return self.structure or Structure(self.U, level_codes(self.U), ())

    @cached_property
    def lines(self) -> np.ndarray | None:
        """On a grid or sweeps, a label for each run: its line along the input with the most levels."""
        if (found := self.structure) is None or not found.sweeps:
            return None
        return found.lines(max(found.sweeps, key=lambda inputs: found.levels[inputs[0]]))

    @cached_property
    def continuous(self) -> np.ndarray:
        """Which inputs can lie between the runs' values: not a category, or an integer with no gaps."""
        flags = np.equal(self.levels, 0)
        for k in np.flatnonzero(self.inputs.columns.integer):
            flags[k] = np.diff(np.unique(self.inputs.from_unit(self.U)[:, k])).max(initial=0) > 1
        return flags

    def highest_beta(self, corr: Correlation) -> np.ndarray:
        """Return how far a search may go in each input if it treats the design as structured: (d,)."""
        found = self.assumed_structure
        highest = found.highest_beta(corr).clip(-BETA_LIMIT, BETA_LIMIT)
        return np.where(self.continuous & (found.levels > 1), highest, BETA_LIMIT)

    @cached_property
    def extent(self) -> np.ndarray:
        """How much of the cube the bulk of the runs covers in each input: twice the interquartile range."""
        ordered = np.sort(self.U, axis=0)
        return np.where(self.levels, 1.0, 2 * (ordered[-1 - self.n // 4] - ordered[self.n // 4]))
