"""The first runs of a study.

Each column's entries are chosen first. They are then only swapped within the column, which keeps its balance.

If a constraint rules out any row of that design, the runs are instead picked from random allowed points, each
the furthest from those before it. Entries are then swapped wherever both new rows are allowed.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpjax_fit import checks
from gpjax_fit.data import declared
from gpjax_fit.data.inputs import Inputs
from gpjax_fit.design.domain import MOST_LISTED, Domain
from gpjax_fit.design.rounding import round_design
from gpjax_fit.search.lhd import maximin_lhd, maximin_swaps

MOST_INITIAL_RUNS = 100_000  # as for `maximin_lhd`
LEVELS_APART = 0.5  # the distance between two levels, where a numeric input's whole range is 1
FEW_RUNS_PER_LEVEL, SHARE_OF_EVEN_STEP = 6, 0.5  # see `_far_enough`
# Under a constraint the runs are chosen from this many allowed points for each. With many more, the ones
# furthest apart would all lie on the region's edge.
POOL_PER_RUN, SMALLEST_POOL = 16, 512
MOST_DIFFERENCES = 10**9  # the most work for choosing from the pool, so a large design gets a smaller one


def _column_values(kind: declared.Input, n: int, distinct: bool, rng: np.random.Generator) -> np.ndarray:
    """At most n values for one input, in no order. Each is to be used as often as the others."""
    if isinstance(kind, declared.Categorical):
        return rng.permutation(len(kind.levels))[:n].astype(float)
    whole = isinstance(kind, declared.Integer)
    choices = kind.high - kind.low + 1 if whole else math.inf
    if choices <= n and (distinct or not kind.log):
        return rng.permutation(np.arange(kind.low, kind.high + 1.0))
    ends, shares = np.array([kind.low - whole / 2, kind.high + whole / 2]), (np.arange(n) + rng.random()) / n
    values = np.exp(np.interp(shares, [0, 1], np.log(ends))) if kind.log else np.interp(shares, [0, 1], ends)
    values = (values.round() + 0.0 if whole else values).clip(kind.low, kind.high)
    if whole and distinct:  # on a log scale low integers repeat, so push them up
        values = np.minimum(np.maximum.accumulate(values - np.arange(n)), kind.high - n + 1) + np.arange(n)
    return rng.permutation(values)


def _balanced_factorial(n: int, sizes: Sequence[int]) -> np.ndarray:
    """The first n rows of a full factorial, ordered so that each column is as evenly used as can be.

    Columns count up side by side. When a column and those before it would repeat, it skips one place.
    """
    rows, period, columns = np.arange(n), 1, []
    for size in sizes:
        columns.append((rows + rows // math.lcm(period, size) % math.gcd(period, size)) % size)
        period = min(period * size, n)
    return np.column_stack(columns)


def _coordinates(X: np.ndarray, inputs: Inputs) -> list[np.ndarray]:
    """Return each column's coordinates: along one axis, or for levels at the corners of a simplex."""
    return [
        (u[:, None] == np.arange(count)) * (LEVELS_APART / math.sqrt(2)) if count else u[:, None]
        for u, count in zip(inputs.to_unit(X).T, inputs.columns.counts, strict=True)
    ]


def _far_enough(X: np.ndarray, categorical: np.ndarray) -> float:
    """The distance at which rows need not be moved further apart.

    Along a lone numeric input, the best design gives every level the same even steps. With few runs for each,
    a wave of about that length would then pass for a smooth curve, so the steps are left uneven.
    """
    runs = len(X) / math.prod(len(np.unique(column)) for column in X.T[categorical])
    lone = np.sum(~categorical) == 1
    return SHARE_OF_EVEN_STEP / runs if lone and 1 < runs < FEW_RUNS_PER_LEVEL else math.inf


def _balanced(n: int, kinds: list[declared.Input], domain: Domain, distinct: bool, seed: int) -> np.ndarray:
    """n rows of the whole box that use each input's values evenly."""
    rng = np.random.default_rng(seed)
    columns = [_column_values(kind, n, distinct, rng) for kind in kinds]
    places = _balanced_factorial(n, [len(values) for values in columns])
    X = np.column_stack([values[place] for values, place in zip(columns, places.T, strict=True)])
    X = maximin_swaps(X, _coordinates(X, domain.inputs), rng, _far_enough(X, domain.categorical))
    return rng.permutation(X)


def _unconstrained(n: int, kinds: list[declared.Input], domain: Domain, seed: int) -> np.ndarray:
    if not domain.discrete.any():
        return domain.inputs.from_unit(maximin_lhd(n, len(kinds), seed)).clip(*domain.limits)
    X = _balanced(n, kinds, domain, False, seed)
    if len(np.unique(X, axis=0)) < n:  # a log scale repeats low integers, which made some rows equal
        X = _balanced(n, kinds, domain, True, seed)
    return round_design(X, kinds)


def _allowed_rows(n: int, wanted: int, domain: Domain, rng: np.random.Generator) -> np.ndarray:
    """Return distinct allowed rows in random order: about `wanted` if possible, and at least n."""
    rows = np.unique(domain.rows(domain.drawn(wanted, MOST_LISTED, rng)), axis=0)
    if len(rows) < n and domain.count <= MOST_LISTED:  # random draws can miss the last few
        rows = domain.rows(np.vstack(list(domain.listed())))
        if len(rows) < n:
            raise ValueError(
                f"n is {n:,}, but the constraint allows only {len(rows):,} of the {domain.count:,} possible "
                "runs. Ask for no more than that, or loosen the constraint."
            )
    if len(rows) < n:
        raise ValueError(
            f"n is {n:,}, but random sampling found only {len(rows):,} different runs that the constraint "
            "allows. Narrow the inputs to the allowed region. If the constraint is an equality, leave one "
            "input out and work it out from the others."
        )
    return rng.permutation(rows)


def _farthest_first(n: int, rows: np.ndarray, domain: Domain) -> np.ndarray:
    """n of the rows, each the furthest from those before it. A row with a level not yet used goes first."""
    points, levels = np.hstack(_coordinates(rows, domain.inputs)), rows[:, domain.categorical]
    gaps, unused, chosen = np.full(len(rows), np.inf), np.ones(levels.shape, bool), []
    for _ in range(n):
        new_levels = unused.sum(axis=1)
        chosen.append(pick := np.where(new_levels == new_levels.max(), gaps, -1.0).argmax())
        gaps = np.minimum(gaps, np.sum((points - points[pick]) ** 2, axis=1))
        gaps[pick] = -1.0
        unused &= levels != levels[pick]
    return rows[chosen]


def _constrained(n: int, domain: Domain, seed: int) -> np.ndarray:
    """n rows that fill the region that the constraint allows."""
    rng = np.random.default_rng(seed)
    size = min(max(POOL_PER_RUN * n, SMALLEST_POOL), MOST_DIFFERENCES // (n * len(domain.width)))
    rows = _allowed_rows(n, max(size, 2 * n), domain, rng)
    if size > n:
        # A level that is seldom allowed may have no row among the first.
        rare = [np.unique(codes, return_index=True)[1] for codes in rows.T[domain.categorical]]
        rows = _farthest_first(
            n, rows[np.unique(np.concatenate([np.arange(len(rows))[:size], *rare]))], domain
        )
    X = rows[:n]
    far_enough = _far_enough(X, domain.categorical)
    return rng.permutation(maximin_swaps(X, _coordinates(X, domain.inputs), rng, far_enough, domain.permits))


def initial_design(
    n: int,
    inputs: Mapping[str, declared.Input],
    seed: int = 0,
    *,
    constraint: Callable[[np.ndarray], ArrayLike] | None = None,
) -> np.ndarray:
    """n distinct runs that fill the space, in the user's units, with a column for each of `inputs`.

    It is a maximin Latin hypercube that uses each level and whole number as evenly as n allows. The rows
    are floats, or objects if a level is text. `constraint` is given rows, and returns True for each one
    that is allowed. The runs then fill the allowed region instead.
    """
    kinds = declared.checked(inputs)
    n, seed = checks.whole("n", n, 1, MOST_INITIAL_RUNS), checks.whole("seed", seed, 0)
    scaling = Inputs.declared(kinds)
    counts = np.array(scaling.columns.counts)
    domain = Domain(scaling, np.where(counts, [0 * counts, counts - 1], scaling.bounds.T), constraint)
    if n > domain.count:
        raise ValueError(
            f"n is {n:,}, but these inputs allow only {domain.count:,} different runs. Ask for no more than "
            "that."
        )
    X = _unconstrained(n, list(kinds.values()), domain, seed)
    return scaling.columns.rows(X if domain.permits(X).all() else _constrained(n, domain, seed))
