"""The first runs of a study."""

import math
from collections.abc import Mapping

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data import declared
from gpjax_fit.data.inputs import Inputs
from gpjax_fit.design.maximin import balanced_slots, spread_order
from gpjax_fit.search.lhd import maximin_lhd

MOST_RUNS = 100_000  # as for `maximin_lhd`


def _settings(kind: declared.Input, n: int, distinct: bool, rng: np.random.Generator) -> np.ndarray:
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
    if whole and distinct:  # on a log scale the low ones repeat, and are pushed up
        values = np.minimum(np.maximum.accumulate(values - np.arange(n)), kind.high - n + 1) + np.arange(n)
    return rng.permutation(values)


def _mixed(n: int, kinds: list[declared.Input], space: Inputs, distinct: bool, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    settings = [_settings(kind, n, distinct, rng) for kind in kinds]
    slots = balanced_slots(n, [len(values) for values in settings])
    X = np.column_stack([values[slot] for values, slot in zip(settings, slots.T, strict=True)])
    order = spread_order(space.to_unit(X), np.array(space.columns.counts) > 0, rng)
    return np.take_along_axis(X, order, axis=0)[rng.permutation(n)]


def initial_design(n: int, inputs: Mapping[str, declared.Input], seed: int = 0) -> np.ndarray:
    """n distinct runs that fill the space, in the user's units, with a column for each of `inputs`.

    It is a maximin Latin hypercube that uses each level and whole number as evenly as n allows. The rows
    are floats, or objects if a level is text.
    """
    kinds, n, seed = (
        declared.checked(inputs),
        checks.whole("n", n, 1, MOST_RUNS),
        checks.whole("seed", seed, 0),
    )
    space = Inputs.declared(kinds)
    columns, (low, high) = space.columns, space.bounds.T
    if not any(columns.counts + columns.integer):
        return space.from_unit(maximin_lhd(n, columns.d, seed)).clip(low, high)
    sizes = zip(columns.counts, columns.integer, (high - low + 1).tolist(), strict=True)
    if n > (total := math.prod(count or (size if whole else math.inf) for count, whole, size in sizes)):
        raise ValueError(
            f"n is {n:,}, but these inputs allow only {total:,.0f} different runs. Ask for no more than that."
        )
    X = _mixed(n, list(kinds.values()), space, False, seed)
    if len(np.unique(X, axis=0)) < n:  # the share that a log scale gives to low integers left too few runs
        X = _mixed(n, list(kinds.values()), space, True, seed)
    return columns.rows(X)
