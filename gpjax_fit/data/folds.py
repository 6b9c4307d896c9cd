"""Which runs cross-validation leaves out together.

A run is easy to predict from its near copy, or from its neighbours on a sweep. A new point has no such
help, so runs that are much closer to one another than a new point is to them share a fold.

Distances are in fitted correlation lengths, so runs that differ only in an idle input are copies. The runs of
a sweep share a fold too. On a grid, the swept input is the one with the most levels. So do the runs at an
inner level of a grid, if the input has four levels or more and the output changes quickly between them. These
rules are relaxed until no group holds more than half of the runs.
"""

import numpy as np

from gpjax_fit.data.nearest import Nearest
from gpjax_fit.data.structure import Structure, labels, level_codes
from gpjax_fit.data.unit_design import UnitDesign

NEAR = 0.6  # of a new point's usual distance from the runs
PROBES = 256  # new points, from which that distance is found
LINKS = 8  # nearest runs that each is joined to, at most: chains of them hold a larger cluster together
LARGEST = 0.5  # the most of the runs that a group may hold: leaving out more leaves too little to fit
SHRINKINGS = 6
SPARE_LEVELS, LONG_STEP = 4, 0.26  # the step from one level to the next, in correlation lengths


def _joined(n: int, pairs: list[np.ndarray]) -> np.ndarray:
    """Label the connected groups of n runs. Each array of `pairs`, (2, k), lists runs that are linked."""
    ends, root = np.hstack(pairs), np.arange(n)
    # Union-find on whole arrays. SciPy's graphs would take longer to import than a small fit takes.
    while not np.array_equal(*(roots := root[ends])):
        np.minimum.at(root, roots.max(axis=0), roots.min(axis=0))
        while not np.array_equal(root, above := root[root]):
            root = above
    return np.unique(root, return_inverse=True)[1]


def _pairs(label: np.ndarray) -> np.ndarray:
    """Pair each run with the first run that has the same label: (2, n)."""
    _, first, place = np.unique(label, return_index=True, return_inverse=True)
    return np.array([np.arange(len(label)), first[place]])


def _is_grid(structure: Structure) -> bool:
    """Whether the runs take most of the combinations of their inputs' levels."""
    return bool(2 * len(structure.codes) > np.prod(structure.levels, dtype=float))


def _sweeps(structure: Structure, scales: np.ndarray) -> np.ndarray:
    """Return pairs that link the runs of each sweep.

    A run joins one sweep at most, since all the lines of a grid together would link every run.
    """
    n, step = len(structure.codes), structure.spacing * scales
    label, free, sweeps = np.arange(n), np.ones(n, bool), list(structure.sweeps)
    # The runs of a grid agree with one another whatever happens between its levels. So where that is in
    # doubt, and there are levels to spare, whole inner levels are left out.
    doubt = step * (structure.levels >= SPARE_LEVELS)
    if doubt.max() > LONG_STEP and _is_grid(structure):
        level = structure.codes[:, (k := int(doubt.argmax()))]
        free = (level == 0) | (level == level.max())  # the outer levels stay, so that the rest lie between
        label, sweeps = np.where(free, label, n + level), [inputs for inputs in sweeps if k not in inputs]
    # A single input comes first, then the one with the most levels, then the one that matters least.
    for inputs in sorted(sweeps, key=lambda ks: (len(ks), -structure.levels[ks[0]], step[ks[0]])):
        line = structure.lines(inputs)
        taken = free & (np.bincount(line, free)[line] > 1)
        label, free = np.where(taken, label.max() + 1 + line, label), free & ~taken
    return _pairs(label)


def _near_copies(points: np.ndarray, discrete: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of points within the limit that `NEAR` sets, and their distances over that limit."""
    nearest, rng, shape = Nearest(points), np.random.default_rng(0), (PROBES, points.shape[1])
    taken = np.take_along_axis(points, rng.integers(len(points), size=shape), axis=0)
    probes = np.where(discrete, taken, rng.uniform(points.min(axis=0), points.max(axis=0), shape))
    limit = NEAR * np.median(nearest.distances(probes))
    pairs, distances = nearest.pairs(LINKS + 1, limit)
    return pairs, distances / limit


def groups(
    unit: np.ndarray, scales: np.ndarray, discrete: np.ndarray, structure: Structure | None
) -> np.ndarray:
    """Label the runs of `unit`, (n, d), so that those which must be left out together share a label.

    `scales` are the fit's inverse correlation lengths, and new points take only the runs' values in the
    inputs that are `discrete`.
    """
    codes = level_codes(unit)
    n, copies = len(unit), labels(codes)
    discrete = discrete | (structure is None) & (codes.max(axis=0) == 1)  # a switch that was not declared
    sites = np.unique(copies, return_index=True)[1]
    pairs, distances = _near_copies(unit[sites] * scales, discrete)
    near, same = sites[pairs], _pairs(copies)
    swept = [] if structure is None else [_sweeps(structure, scales)]
    # If a group is too large to leave out, link fewer runs. The closest copies are the last to be parted.
    for shrink in 0.5 ** np.arange(SHRINKINGS):
        close = [same, near[:, distances < shrink]]
        for wanted in ([*close, *swept], close) if swept and shrink < 0.5 else ([*close, *swept],):
            label = _joined(n, wanted)
            if np.bincount(label[sites]).max() <= min(LARGEST * len(sites), len(sites) - 2):
                return label
    return copies


def deal(label: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Assign each run a fold, keeping each label's runs together.

    The folds are of like size, and there are fewer than `folds` only if there are fewer groups.
    """
    sizes = np.bincount(label)
    order = np.random.default_rng(seed).permutation(len(sizes))
    order = order[np.argsort(-sizes[order], kind="stable")]
    turn = np.arange(len(sizes)) % (2 * folds)
    fold = np.empty(len(sizes), np.intp)
    fold[order] = np.minimum(turn, 2 * folds - 1 - turn)  # there and back, from the largest group down
    return fold[label]


def place_count(design: UnitDesign) -> int:
    """Count the separate places that the runs explore, before any fit. A sweep or a cluster is one place."""
    if design.structure is not None and _is_grid(design.structure):
        return design.n
    return int(groups(design.U, np.ones(design.d), ~design.continuous, design.structure).max()) + 1


def together(design: UnitDesign, scales: np.ndarray) -> list[list[int]]:
    """Return the `groups` of more than one run, as rows of the design."""
    label = groups(design.U, scales, ~design.continuous, design.structure)
    rows = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return [group.tolist() for group in rows if len(group) > 1]
