"""Predicting a field's scores from the few of them that have fits of their own.

A search is costly, and one that sees a single noisy score follows its noise. So each fit's correlation is
applied to every score, and a score's prediction is an average of those, weighed on runs left out.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from gpjax_fit.data import repeats
from gpjax_fit.data.runs import Design
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.held_out import left_out_together
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.engine.protocol import Smoother
from gpjax_fit.kinds.auto.scoring import OPTIMISM
from gpjax_fit.kinds.exact.compiled_stack import CompiledStack

# A fit whose log error is behind the best one's by this, over √n, has 1 / e of its weight.
TEMPERATURE = 1.5
MOST_LEFT_OUT = 2500  # runs of a large design
NEGLIGIBLE = 0.005  # Further scores are kept only if they lower the squared error by more than this share.
# The best of several fits predicts even pure noise a little, and gains about this many parts in n of it.
CHANCE_GAIN = 3.0
CLAIMED_SHARE = 0.7  # see `score_variances`; it is set by the error bars' coverage on test fields
LEAST_VARIANCE = 1e-28  # of a score, whose own is 1: anything less is rounding


def _own_score_only(predictor: Predictor, place: int, count: int) -> Smoother:
    """Wrap a model that is not a smoother. It predicts its own score, and gives 0 for the others."""
    model, mixer = predictor.model, predictor.mixer
    rows = np.eye(count + 1)[:, [place, count]]

    def placed(normals: Any, xp: Any = np) -> Any:
        mean, variance = mixer.mixed(normals, xp)
        return rows @ xp.stack([mixer.origin + mixer.unit * mean, mixer.unit**2 * variance])

    def traced() -> Callable[[Any], Any]:
        normals = model.traced()
        return lambda U: placed(normals(U), jnp)

    noise = sum(one.weight * one.noise * one.curve.scale**2 for one in model.components)
    return Smoother(
        lambda U: placed(model.predict(U)),
        traced,
        lambda *own: placed(model.leave_out(*own)),
        noise,
        rows[:-1, 0],
    )


class Smoothers:
    """K fits, of the scores at `places`, each prepared to predict all of `scores`, (r, n)."""

    def __init__(self, fits: Sequence[Fit], places: Sequence[int], scores: np.ndarray) -> None:
        self.fits, self.places, self.scores = fits, places, scores
        self.predictors = list(map(Predictor, fits))
        found = [one.model.smoother(scores) for one in self.predictors]
        self.shared = np.array([one is not None for one in found])  # which fits can predict every score
        self.each = [
            smoother or _own_score_only(predictor, place, len(scores))
            for smoother, predictor, place in zip(found, self.predictors, places, strict=True)
        ]
        self.noise = np.array([one.noise for one in self.each])

    def predict(self, U: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores, (N, r), and each fit's variance without noise, (N, K). `weights` is (K, r)."""
        return _averaged([one.predict(U) for one in self.each], weights, np)

    @cached_property
    def _stack(self) -> CompiledStack | None:
        processes = [process for one in self.each for process in one.processes]
        return CompiledStack(processes) if processes else None

    def predict_for_sampling(self, U: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `predict`, for many calls with hundreds of points. Small processes share their calls."""
        found = iter(self._stack.predict(U) if self._stack else ())
        return _averaged(
            [one.assemble(found) if one.processes else one.predict(U) for one in self.each], weights, np
        )

    def traced(self, weights: np.ndarray) -> Callable[[Any], tuple[Any, Any]]:
        """Return `predict` as a JAX function."""
        functions = [one.traced() for one in self.each]
        return lambda U: _averaged([function(U.T) for function in functions], weights, jnp)

    def leave_out(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the runs that are left out, and what each smoother makes of them: (K, r + 1, runs)."""
        fit, n = self.fits[0], self.scores.shape[1]
        rows = np.sort(np.random.default_rng(seed).permutation(n)[:MOST_LEFT_OUT])
        sweeps = left_out_together(fit.runs, fit.leader)
        if not any(_holds_a_level(fit.runs.design, group) for group in sweeps):
            with suppress(ValueError):  # a trend needs the runs of some sweep
                return rows, np.array([one.leave_out(rows, sweeps) for one in self.each])
        replicates = fit.runs.design.derived(repeats.groups_of)
        return rows, np.array([one.leave_out(rows, replicates) for one in self.each])


def _holds_a_level(design: Design, group: Sequence[int]) -> bool:
    """Whether a categorical level has all its runs in this group. No new point would be as hard as those."""
    codes = design.X[:, np.flatnonzero(design.inputs.columns.counts)].T
    return any(not np.isin(own[list(group)], np.delete(own, group)).all() for own in codes)


def _averaged(found: list[Any], weights: np.ndarray, xp: Any) -> tuple[Any, Any]:
    scores: Any = sum(own[:, None] * one[:-1] for own, one in zip(weights, found, strict=True))
    return scores.T, xp.stack([one[-1] for one in found], axis=1)


class LeftOut(NamedTuple):
    """Some runs, each predicted without itself and its replicates or sweep."""

    rows: np.ndarray
    scores: np.ndarray  # (runs, r)
    variances: np.ndarray  # (runs, K): of each fit's own score, with noise


def _tuned_share(fit: Fit) -> float:
    """Return how many parameters were tuned to the fit's own score, for each run."""
    # A fit that kept its parameters did not count them again, and then each input stands for one.
    counts = [weight * (one.tuned or len(one.beta)) for weight, one in fit.model.estimates]
    return min(sum(counts) / len(fit.runs.y), 1.0)


def weighed(smoothers: Smoothers, seed: int) -> tuple[np.ndarray, LeftOut]:
    """Return each fit's weight in each score, (K, r), and the runs left out as those weights predict them."""
    rows, found = smoothers.leave_out(seed)
    squares = np.mean((found[:, :-1] - smoothers.scores[:, rows]) ** 2, axis=2)
    log_errors = np.log(squares + LEAST_VARIANCE) / 2
    own = np.equal.outer(smoothers.places, np.arange(len(smoothers.scores)))
    # The runs left out helped to tune a fit to its own score, so there it looks better than it is.
    log_errors += own * OPTIMISM * np.array([[_tuned_share(fit)] for fit in smoothers.fits])
    usable = own | smoothers.shared[:, None]
    behind = log_errors - log_errors.min(axis=0, where=usable, initial=np.inf)
    weights = np.exp(-np.where(usable, behind, np.inf) * np.sqrt(len(rows)) / TEMPERATURE)
    weights /= np.maximum(weights.sum(axis=0), 1.0)  # a score that no fit can predict keeps no weight
    scores, variances = _averaged(list(found), weights, np)
    return weights, LeftOut(rows, scores, np.maximum(variances, LEAST_VARIANCE))


def worth_keeping(scores: np.ndarray, sizes: np.ndarray, left_out: LeftOut) -> int:
    """Return how many of the scores predict the runs left out best. `sizes` has the variance of each.

    The runs' errors are averaged geometrically, so that a few hard runs do not hide the gain at all others.
    """
    actual, n = scores[:, left_out.rows].T, scores.shape[1]
    kept = sizes * (actual - left_out.scores) ** 2 * (1 + CHANCE_GAIN / n)
    dropped = sizes * (actual * n / (n - 1)) ** 2  # the error of the other runs' mean
    squares = np.cumsum(kept, axis=1)
    squares[:, :-1] += np.cumsum(dropped[:, :0:-1], axis=1)[:, ::-1]
    totals = np.mean(np.log(squares + LEAST_VARIANCE), axis=0)
    return int(np.argmax(totals <= totals.min() + NEGLIGIBLE)) + 1


class ScoreVariances(NamedTuple):
    """The variance of each score's error, shared among the fits, (K, r), where theirs are at their means."""

    seen: np.ndarray  # at the runs left out
    unseen: np.ndarray  # what new runs are expected to add


def score_variances(
    scores: np.ndarray, weights: np.ndarray, scales: np.ndarray, left_out: LeftOut
) -> ScoreVariances:
    """Estimate the scores' errors at new runs. `scales` has each fit's `Smoother.scales`, (K, r).

    The runs left out show too little error, since they also tuned the fits and chose the weights. The fits'
    own variances allow for that, but are too large for a very smooth output. So where those are the larger,
    a weighted geometric mean of the two is taken.
    """
    typical = left_out.variances.mean(axis=0)
    squares = (scores[:, left_out.rows].T - left_out.scores) ** 2
    seen = np.mean(squares / (left_out.variances / typical @ weights), axis=0)
    claimed = np.exp(np.sum(weights * np.log(scales * typical[:, None] + LEAST_VARIANCE), axis=0))
    return ScoreVariances(
        weights * seen, weights * np.maximum(seen ** (1 - CLAIMED_SHARE) * claimed**CLAIMED_SHARE - seen, 0.0)
    )


def left_out_errors(Z: np.ndarray, basis: np.ndarray, scores: np.ndarray, left_out: LeftOut) -> np.ndarray:
    """Return the errors at the runs left out, given a block Z of their cells and its `basis`, (r, cells).

    The basis is a regression of the cells on the scores, and is fitted again without each run. Otherwise the
    part of a run that no other run has would find its way into its own prediction.
    """
    own, n = scores[:, left_out.rows].T, scores.shape[1]
    leverage = (1 + np.sum(own * own, axis=1)) / n
    pull = ((1 + np.sum(own * left_out.scores, axis=1)) / n).clip(0, leverage)
    # A run with a score all to itself has a leverage of 1, and nothing is left of it but rounding.
    factor = (pull / np.maximum(1 - leverage, 1 / n))[:, None]
    return (1 + factor) * Z - (left_out.scores + factor * own) @ basis  # type: ignore[no-any-return]
