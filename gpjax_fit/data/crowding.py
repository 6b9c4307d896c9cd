"""Crowded runs: finding them in a design, and choosing the runs that stand for them.

A loop that converges, or a sampler, adds many runs that are far closer to one another than a new point is
to any run. Nearness is measured against that distance, the design's spacing, so that nothing depends on
the units or on the number of runs. docs/method.md says why a crowd misleads the deviance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gpjax_fit.data import repeats
from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.data.structure import FEW_LEVELS
from gpjax_fit.data.unit_design import UnitDesign

# A run is a near copy if another lies within TIGHT spacings. A design is crowded if its near copies number at
# least SHARE of the runs plus CHANCE. Of uniformly random runs on a line, the worst case, about 5% are near
# copies.
TIGHT, SHARE, CHANCE = 0.15, 0.15, 4
TIGHTER, RARE_CHANCE = 0.015, 1.5  # chance seldom puts runs this near, so fewer are enough
# The near copies must also make up the share DISTINCT of the runs that have another within LOOSE spacings.
# Where the density of the runs only varies smoothly, as with normal or skewed inputs, the wider circle takes
# in many more.
LOOSE, DISTINCT = 0.5, 2 / 3
RADII = (0.6, 0.12, 0.024)  # in spacings: how near a run must be to the one that stands for it
MOST_KEPT = 0.85  # of the runs: a thinning that keeps more would change little
PROBES, SAMPLE, MOST_COMPARED = 128, 256, 2**14  # points and runs, which bound the cost of the test
ISOLATION = 4  # a run's isolation is the distance to its k-th nearest run, with this k


@cache
def _probes(d: int) -> np.ndarray:
    return np.random.default_rng(0).random((PROBES, d))


def _squared_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    squares: np.ndarray = A @ (-2 * B.T)
    squares += np.einsum("ij,ij->i", A, A)[:, None]
    squares += np.einsum("ij,ij->i", B, B)
    return squares


def _cells(points: np.ndarray, radius: float) -> np.ndarray:
    """Return for each point the index of one within `radius` that stands for it. No two of those are so near.

    The most isolated points are chosen first, so the choice does not depend on the order of the runs.
    """
    from scipy.spatial import KDTree  # slow to load

    tree = KDTree(points, balanced_tree=False)
    distances = tree.query(points, min(ISOLATION + 1, len(points)))[0]
    owner = np.where(distances[:, 1] > radius, np.arange(len(points)), -1)
    order = np.lexsort((points.sum(axis=1), -distances[:, -1]))
    for j in order[owner[order] < 0].tolist():
        if owner[j] < 0:
            near = np.array(tree.query_ball_point(points[j], radius))
            owner[near[owner[near] < 0]] = j
    return owner


class _Layout:
    """The distinct runs of a design, with each input scaled to the range that they cover."""

    def __init__(self, unit: UnitDesign) -> None:
        self.unit, ordered = unit, np.sort(unit.U, axis=0)
        span = np.where(np.equal(unit.levels, 0), ordered[-1] - ordered[0], 1.0)
        span = np.where(span > 0, span, 1.0)
        self.points, self._gaps = (unit.U - ordered[0]) / span, np.diff(ordered, axis=0) / span
        self.span = span
        values = 1 + np.count_nonzero(self._gaps, axis=0)
        self.discrete = np.not_equal(unit.levels, 0) | (values <= min(FEW_LEVELS, unit.n // 2))

    @cached_property
    def movable(self) -> np.ndarray:
        """Which runs may be thinned out. One that only combines a grid's levels is left to `structure`."""
        if (structure := self.unit.structure) is None:
            return np.ones(self.unit.n, bool)
        return np.any([np.bincount(column)[column] == 1 for column in structure.codes.T], axis=0)

    @cached_property
    def clumped(self) -> bool:
        """Whether many runs nearly share some input's value, as runs that crowd in some inputs do."""
        gaps = self._gaps[:, ~self.discrete]
        spacing = np.sum(gaps * gaps, axis=0) / 6  # as for random values, whose spacing is known
        return bool(((gaps < TIGHT * spacing).sum(axis=0) >= SHARE * self.unit.n + RARE_CHANCE).any())

    @cached_property
    def plain_spacing(self) -> float | None:
        return self.spacing_if_crowded(np.ones(self.unit.d))

    def spacing_if_crowded(self, stretch: np.ndarray) -> float | None:
        """Return the spacing if the runs are crowded, or else None.

        Each input is first scaled by `stretch`. The spacing is a new point's median distance from the nearest
        run.
        """
        n, d = self.points.shape
        points = self.points * stretch
        order = np.argsort(points.sum(axis=1), kind="stable")  # of two near runs, the later is the copy
        order = order[:: -(-n // MOST_COMPARED)]
        runs = points[order]
        probes = _probes(d) * stretch
        for k in np.flatnonzero(self.discrete):
            probes[:, k] = runs[(_probes(d)[:, k] * len(runs)).astype(int), k]
        spacing = np.partition(_squared_distances(probes, runs).min(axis=1), PROBES // 2)[PROBES // 2]
        tried = np.arange(0, len(runs), -(-len(runs) // SAMPLE))
        squares = _squared_distances(runs[tried], runs)
        squares[tried[:, None] <= np.arange(len(runs))] = np.inf
        nearest = squares.min(axis=1)
        if np.count_nonzero(nearest < TIGHT**2 * spacing) < SHARE * len(tried):
            return None
        apart = np.count_nonzero(nearest > (2 * RADII[0]) ** 2 * spacing)  # no thinning joins these
        nearest = nearest[self.movable[order[tried]]]
        tighter, tight, loose = (np.count_nonzero(nearest < c * c * spacing) for c in (TIGHTER, TIGHT, LOOSE))
        if max(tight - CHANCE, tighter - RARE_CHANCE) < SHARE * len(tried) or tight < DISTINCT * loose:
            return None
        # A few stray runs around a design do not make it a crowd: thinning must leave enough runs to fit.
        fewest, spacing = max(5, d + 3), float(spacing**0.5)
        return spacing if apart >= fewest or len(set(_cells(runs, RADII[0] * spacing))) >= fewest else None


def _layout(_: Design, unit: UnitDesign) -> _Layout:
    return _Layout(unit)


def _layout_of(runs: Runs) -> _Layout | None:
    """Return the layout of the runs, or None if they are too few or too noisy to be thinned.

    Runs with noise are never redundant, and nor are repeats that disagree, which show noise.
    """
    if len(runs.y) <= 2 * CHANCE or runs.noisy:
        return None
    if runs.design.derived(repeats.groups_of) and repeats.originals(runs) is None:
        return None
    unit = UnitDesign.of(runs, "constant")
    return runs.design.derived(_layout, unit) if unit.n > 2 * CHANCE else None


@dataclass(frozen=True, eq=False)
class Crowd:
    """The distinct runs of a crowded design as points. The output is their last coordinate.

    A run is then thinned out only if its output is near another's too, so a spike or a failure stays.
    """

    unit: UnitDesign
    points: np.ndarray
    spacing: float
    movable: np.ndarray

    def _owners(self, radius: float) -> np.ndarray:
        return np.where(self.movable, _cells(self.points, radius * self.spacing), np.arange(self.unit.n))

    @cached_property
    def _coarsest(self) -> np.ndarray:
        return self._owners(RADII[0])

    @property
    def cells(self) -> np.ndarray:
        """For every run, the row of the run that stands for it."""
        return self.unit.rows[self._coarsest][self.unit.place]

    @property
    def isolated(self) -> np.ndarray:
        """Which of the distinct runs stand for themselves alone."""
        return np.bincount(self._coarsest, minlength=self.unit.n) == 1

    def thinnings(self) -> Iterator[np.ndarray]:
        """Yield the rows of ever larger sets of runs that are spread out, until little is left to drop."""
        last = 0
        for radius in RADII:
            owners = self._coarsest if radius == RADII[0] else self._owners(radius)
            if len(rows := self.unit.rows[np.unique(owners)]) > MOST_KEPT * self.unit.n:
                return
            if MOST_KEPT * len(rows) > last:
                last = len(rows)
                yield rows


def find(runs: Runs, logarithmic: bool = False, inverse_lengths: np.ndarray | None = None) -> Crowd | None:
    """Return the crowd among these runs, or None if they are an ordinary design.

    A fit's `inverse_lengths` also reveal runs that differ only in inputs that hardly matter.
    """
    if (layout := _layout_of(runs)) is None:
        return None
    stretch, spacing = np.ones(layout.unit.d), None
    if inverse_lengths is not None and may_crowd_by_fit(runs):
        reach = inverse_lengths * layout.span
        if spacing := layout.spacing_if_crowded(reach / reach.max()):
            stretch = reach / reach.max()
    if not (spacing := spacing or layout.plain_spacing):
        return None
    y = runs.y[layout.unit.rows]
    y = np.log(np.abs(y)) if logarithmic else y / (np.abs(y).max() or 1.0)
    height = (y - y.min()) / (np.ptp(y) or 1.0)
    return Crowd(layout.unit, np.column_stack([layout.points * stretch, height]), spacing, layout.movable)


def may_crowd_by_fit(runs: Runs) -> bool:
    """Return whether `find` could give another answer once it is given a fit's inverse lengths."""
    layout = _layout_of(runs)
    return layout is not None and layout.unit.d > 1 and layout.clumped and bool(layout.movable.any())


def has_near_copy(design: Design, count: int) -> bool:
    """Return whether one of the last `count` runs could have made an ordinary design crowded.

    This costs far less than `find`. It allows for a spacing well above that of evenly spread runs.
    """
    (n, d), U = design.X.shape, design.inputs.to_unit(design.X)
    if count > SAMPLE:
        return True
    squares = _squared_distances(U[n - count :], U)
    return bool(np.count_nonzero(squares < (TIGHT * n ** (-1 / d)) ** 2 * d / 4) > count)
