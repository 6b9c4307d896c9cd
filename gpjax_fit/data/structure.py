"""Finding grids, sweeps and similar designs, and keeping the search from the false optimum that they cause.

Where runs share the values of their inputs, an input that matters little makes them copies of one another,
and R has many null directions. The output is exactly 0 in those, which lowers the deviance so much that the
search gives up all correlation in the other inputs to get there. So the search sees the output with a faint
dither, and may not make neighbouring levels uncorrelated.

Each null direction adds log δ to the deviance, and δ_lb follows λmax, so the deviance is lowest where the
other inputs are uncorrelated too. The mean is then flat between the levels, while leave-one-out finds a copy
of each run and scores 1. The dither leaves a residual in those directions, so that a smaller δ_lb costs as
well as pays. A fit by neighbours has the same dither, at the size of its own nugget.

Full and fractional factorials, central composite and one-at-a-time designs, sweeps and time series in long
form are all found, also with holes, with levels that were slightly missed, or with further inputs at random.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, median

import numpy as np

from gpjax_fit.model.correlation import matern_distance
from gpjax_fit.model.families import Correlation, Matern

SAME_VALUE = 1e-9  # of an input's range
CONSTANT_RANGE = 1e-12  # of the unit cube: an input that covers no more is constant
# A solver that aims at a level may miss it a little. Values within JITTER of the range are one level,
# provided that no level is then wider than CRISP of the least gap between two.
JITTER, CRISP = 2e-3, 0.1
LONG_LINE = 6  # runs: rounding seldom puts this many on one line
ON_LINES = 1 / 3  # of the runs: with fewer on lines, the rest keep the deviance sound
UNSHARED = 5 / 6  # an input with this many values for each run has too few repeats to matter
MANY_RUNS = 2000  # from here it pays to look at two inputs before all of them
FEWEST_CELLS, EVEN = 6, 0.75  # settings of a nested design, and the share of them with the usual count
FEW_LEVELS = 5  # as in a central composite design
# -log R between neighbouring levels is at most this much for each gap, up to ROUGHEST. With few levels
# the likelihood cannot tell a bend from no correlation at all, and only the bend gives a useful mean.
PER_GAP, ROUGHEST = 0.125, 1.5
DITHER = 10.0  # the σ², over y's variance, at which the largest δ_lb would just explain the dither
LOUDEST = 1e-4  # of y's variance: a low threshold, or a huge design, must not drown the output


def level_codes(X: np.ndarray) -> np.ndarray:
    """Return for each run and input of the unit cube the rank of its value among that input's levels."""
    order = np.argsort(X, axis=0)
    ordered = np.take_along_axis(X, order, axis=0)
    gaps, span = np.diff(ordered, axis=0), ordered[-1] - ordered[0]
    span = np.where(span > CONSTANT_RANGE, span, np.inf)
    steps, clear = gaps > SAME_VALUE * span, gaps > JITTER * span
    for k in np.flatnonzero(clear.any(axis=0) & (2 * clear.sum(axis=0) < steps.sum(axis=0))):
        ends = np.flatnonzero(clear[:, k])
        widths = ordered[np.r_[ends, -1], k] - ordered[np.r_[0, ends + 1], k]
        # Values spread over many decades also huddle, but at one end only.
        if widths.max() <= CRISP * gaps[ends, k].min() and 2 * np.count_nonzero(widths) > len(widths):
            steps[:, k] = clear[:, k]
    codes = np.zeros(X.shape, np.intp)
    np.put_along_axis(codes, order[1:], np.cumsum(steps, axis=0), axis=0)
    return codes


def labels(codes: np.ndarray) -> np.ndarray:
    """Number the distinct rows from 0, in sorted order, and return each row's number."""
    found = np.zeros(len(codes), np.intp)
    if codes.size:
        order = np.lexsort(codes.T[::-1])
        found[order[1:]] = np.cumsum(np.diff(codes[order], axis=0).any(axis=1))
    return found


@dataclass(frozen=True, eq=False)
class Structure:
    """How the runs of a structured design share their inputs' values."""

    unit: np.ndarray  # (n, d), the runs
    codes: np.ndarray  # (n, d), see `level_codes`
    # The inputs that are varied while all others are held. Those that move as one are listed together.
    sweeps: tuple[tuple[int, ...], ...]

    @cached_property
    def levels(self) -> np.ndarray:
        return self.codes.max(axis=0) + 1

    @cached_property
    def factors(self) -> list[tuple[int, ...]]:
        return _factors(self.codes)

    def values(self, k: int) -> np.ndarray:
        """Return input k's levels, in order."""
        return np.bincount(self.codes[:, k], self.unit[:, k]) / np.bincount(self.codes[:, k])

    @cached_property
    def spacing(self) -> np.ndarray:
        """Each input's usual gap between levels, or 1 if it has none. Crowded levels count for more."""
        gaps = [np.diff(self.values(k)).tolist() or [1.0] for k in range(len(self.levels))]
        return np.array([min(median(each), fmean(each)) for each in gaps])

    def lines(self, inputs: tuple[int, ...] | list[int]) -> np.ndarray:
        """Return a label for each run, shared by the runs that differ in these inputs alone."""
        return labels(np.delete(self.codes, inputs, axis=1))

    def highest_beta(self, corr: Correlation) -> np.ndarray:
        """Return the β, (d,), beyond which neighbouring levels say too little about what lies between."""
        decay = np.clip(PER_GAP * (self.levels - 1), PER_GAP, ROUGHEST)  # -log R
        if not isinstance(corr, Matern):
            return np.log10(decay / self.spacing**corr.power)
        return np.log10(matern_distance(corr, decay) / self.spacing)

    @cached_property
    def _pattern(self) -> np.ndarray:
        sites = labels(self.codes)  # so that neither the order of the runs nor a copy of one matters
        return np.random.default_rng(0).standard_normal(sites.max() + 1)[sites]

    def dither_variance(self, cap: float) -> float:
        return min(DITHER * len(self.unit) / cap, LOUDEST)

    def dither(self, y: np.ndarray, cap: float) -> np.ndarray:
        """Return the faint noise that the search adds to standardised outputs y, (..., n). `cap` is e^a."""
        side = np.where(np.einsum("...n,n", y, self._pattern) < 0, -1.0, 1.0)  # -y is then fitted as y is
        return np.sqrt(self.dither_variance(cap)) * side[..., None] * self._pattern


def _factors(codes: np.ndarray) -> list[tuple[int, ...]]:
    """Return the inputs that vary, in groups whose members determine one another's values."""
    found: dict[bytes, list[int]] = {}
    for k, column in enumerate(codes.T):
        if column.any():
            found.setdefault(np.unique(column, return_index=True)[1][column].tobytes(), []).append(k)
    return [tuple(inputs) for inputs in found.values()]


def _on_lines(codes: np.ndarray, inputs: tuple[int, ...]) -> np.ndarray:
    """Flag which runs lie on a line along these inputs that is whole, or too long for chance."""
    others = np.delete(codes, inputs, axis=1)
    line = labels(others)
    by_chance = len(codes) / np.prod(others.max(axis=0) + 1.0)
    return np.bincount(line)[line] >= min(codes[:, inputs[0]].max() + 1, 2 + 2 * by_chance, LONG_LINE)


def _is_fraction(codes: np.ndarray) -> bool:
    """Whether most runs use a few levels of each input: they lie on lines once idle inputs are dropped."""
    shared = np.all([np.bincount(column)[column] > 1 for column in codes.T], axis=0)
    most = max(FEW_LEVELS, np.sqrt(len(codes)))
    return 2 * shared.sum() > len(codes) and all(len(np.unique(column)) <= most for column in codes[shared].T)


def _scattered(unit: np.ndarray) -> bool:
    """Test quickly whether two inputs hardly take a value twice, even roughly, as in most designs."""
    if len(unit) > MANY_RUNS and unit.shape[1] > 2 and _scattered(unit[:, :2]):
        return True
    ordered, many = np.sort(unit, axis=0), UNSHARED * len(unit)
    gaps, span = ordered[1:] - ordered[:-1], ordered[-1] - ordered[0]
    clear = gaps > JITTER * span
    if np.count_nonzero(clear.sum(axis=0) >= many) > 1:
        return True
    dense = (gaps * clear).sum(axis=0) < (1 - 2 * CRISP) * span  # too many small gaps for jitter
    return bool(np.count_nonzero(dense & ((gaps > SAME_VALUE * span).sum(axis=0) >= many)) > 1)


def _is_nested(unit: np.ndarray) -> bool:
    """Whether each setting of some inputs is run equally often, with the others scattered.

    If those others are idle, the runs are copies just as on a grid. Chance does not fill cells so evenly.
    """
    some = np.sort(unit[:MANY_RUNS], axis=0)
    values = 1 + np.count_nonzero(some[1:] != some[:-1], axis=0)
    if np.count_nonzero(shared := (values > 1) & (2 * values <= len(some))) < 2 or values[shared].max() < 3:
        return False
    sizes = np.bincount(labels(level_codes(unit[:, shared])))
    usual = np.bincount(sizes).argmax()
    return bool(usual > 1 and len(sizes) >= FEWEST_CELLS and np.mean(sizes == usual) >= EVEN)


def find(unit: np.ndarray) -> Structure | None:
    """Return the structure of runs (n, d), or None for an ordinary design, with or without replicates."""
    if unit.shape[1] < 2 or len(unit) < 3:
        return None
    if _scattered(unit):
        return Structure(unit, level_codes(unit), ()) if unit.shape[1] > 3 and _is_nested(unit) else None
    codes = level_codes(unit)
    first = np.unique(labels(codes), return_index=True)[1]
    sites = codes[first]
    n, levels, factors = len(sites), sites.max(axis=0) + 1, _factors(sites)
    if len(factors) < 2:
        return None
    # No line can run along one factor while another has a value for every run. Several inputs with
    # such values are a space-filling design, and no sweep.
    unshared = {k for k, count in enumerate(levels) if count > UNSHARED * n}
    on_lines = {
        inputs: _on_lines(sites, inputs)
        for inputs in factors
        if not unshared or unshared == {*inputs[:1]} == {*inputs}
    }
    lined = bool(on_lines) and np.any(list(on_lines.values()), axis=0).mean() >= ON_LINES
    if not (lined or _is_fraction(sites) or (unshared and _is_nested(unit[first]))):
        return None
    return Structure(unit, codes, tuple(inputs for inputs, flags in on_lines.items() if flags.any()))
