"""A field of a costly simulator, built on the field of a cheaper one.

A few costly runs cannot give a basis, so they are projected on the cheap field's. Each score is then fitted
with the cheap score's emulator as its `low`, all as one set, so that they learn from one another. What that
basis misses of the costly runs has its mean taken out. With enough runs, it then gives further components.
With fewer, each cell's loadings are scaled by its own ratio of the two simulators.
"""

from collections.abc import Generator

import numpy as np
from scipy.special import ndtr, stdtrit

from gpjax_fit import checks
from gpjax_fit.batch.dispatch import solve_all
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.field.basis import loadings, principal_scores
from gpjax_fit.field.cells import CheapField, FieldRuns
from gpjax_fit.field.errors import LEAST_DIAGONAL, ErrorModel
from gpjax_fit.field.model import EVERY_CELL, FieldModel, Plan
from gpjax_fit.field.scaling import Scaling
from gpjax_fit.field.scores import LEAST_VARIANCE, LeftOut, Smoothers
from gpjax_fit.kinds import quick_recipe_for, recipe_for
from gpjax_fit.kinds.auto.comparing import COMPARABLE
from gpjax_fit.wording import words

RUNS_PER_COMPONENT, MOST_ADDED = 3, 8  # of the components that are added to the cheap field's
MOST_UNEXPLAINED = 0.8  # of its variance at runs left out, for an added component to be kept
POOLED_RUNS = 1.0  # A cell's missed variance is drawn toward that of all cells, as if by this many runs.
MOST_MISSED_LOADINGS = 16


def cheap_field(model: FieldModel, progress: bool | None) -> CheapField:
    """Give each of a field's scores a fit of its own. Most of them had only borrowed other scores' fits."""
    own, recipe = dict(zip(model.places, model.fits, strict=True)), quick_recipe_for(model.fits[0].options)
    lacking = [place for place in range(len(model.scores)) if place not in own]
    requests = [FitRequest(Runs(model.runs.design, checks.frozen(model.scores[k])), recipe) for k in lacking]
    own |= zip(lacking, solve_all(requests, None, None, None, progress), strict=True)
    return CheapField(model, tuple(own[place] for place in range(len(model.scores))))


def require_same_cells(runs: FieldRuns, cheap: FieldModel) -> None:
    if (differs := runs.blank != cheap.runs.blank).any():
        raise ValueError(
            f"{runs.grid.label(int(differs.argmax()))} is NaN in every run of only one simulator. "
            "Give both the same cells."
        )


def _scaling(runs: FieldRuns, cheap: Scaling) -> Scaling:
    """Return the cheap field's scale and spreads, centred on the first costly run."""
    first, offset = runs.Y[0], cheap.offset
    varies = (cheap.spread > 0) | (Scaling.of(runs.Y, None).spread > 0)
    if offset is not None and (runs.Y[:, varies] + offset <= 0).any():
        raise ValueError(
            "The cheap field is modelled on a log scale, but some costly runs are 0 or below. Shift both "
            f"simulators' outputs, or fit the outputs one by one with {words().function('fit_many')}."
        )
    centre = first if offset is None else np.where(varies, np.log(np.where(varies, first + offset, 1)), first)
    return Scaling(
        offset, centre, np.where(cheap.spread > 0, cheap.spread, Scaling.of(runs.Y, offset).spread)
    )


def _gains(Z: np.ndarray, cheap: np.ndarray, emphasis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress each costly cell on the cheap one. Return the slopes, and the variance that doubt of them adds.

    Both tables are standardised, (n, m). The slopes are drawn toward the one that all cells share, as far as
    their scatter about it could be chance (empirical Bayes). They are given relative to that one, which the
    scores' own fits find. With more than a few runs they are all 1, since added components do better.
    """
    (n, m), y, x = Z.shape, Z - Z.mean(axis=0), cheap - cheap.mean(axis=0)
    xx, xy = np.sum(x * x, axis=0), np.sum(x * y, axis=0)
    if (
        not 2 < n < COMPARABLE
        or not (used := xx > LEAST_VARIANCE).any()
        or not (common := np.sum(xy) / np.sum(xx))
    ):
        return np.ones(m), np.zeros(m)
    slopes = xy / (xx + LEAST_VARIANCE)
    chance = np.sum((y - slopes * x) ** 2, axis=0)
    chance = (chance + POOLED_RUNS * _pooled(chance / (n - 2), emphasis, used)) / (n - 2 + POOLED_RUNS)
    chance = chance / (xx + LEAST_VARIANCE) + LEAST_VARIANCE
    scatter = max(np.average(((slopes - common) ** 2 - chance)[used], weights=xx[used]), 0.0)
    trust = used * scatter / (scatter + chance)
    return 1 + trust * (slopes / common - 1), trust * chance * (1 + cheap.mean(axis=0) ** 2)


def _pooled(variances: np.ndarray, emphasis: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return each cell's variance if these cells were all alike in units of their cheap emulator's error."""
    return np.sum((variances * emphasis**2)[cells]) / max(np.count_nonzero(cells), 1) / emphasis**2  # type: ignore[no-any-return]


def _missed(rest: np.ndarray, emphasis: np.ndarray, varies: np.ndarray, freedom: int) -> np.ndarray:
    """Return each cell's variance from what the components leave of the runs, (n, m).

    It is widened so that ±2s covers what Student's t does with these degrees of freedom.
    """
    squares = np.sum(rest * rest, axis=0)
    pooled = _pooled(squares / freedom, emphasis, varies)
    widening = (stdtrit(freedom + POOLED_RUNS, ndtr(2.0)) / 2) ** 2 * (1 + 1 / len(rest))
    return widening * (squares + POOLED_RUNS * pooled) / (freedom + POOLED_RUNS) * varies + LEAST_VARIANCE


def _error_model(basis: np.ndarray, left_out: LeftOut, rest: np.ndarray, missed: np.ndarray) -> ErrorModel:
    """Take the scores' error bars as they are, since a few runs left out could not improve on them."""
    (n, m), count = rest.shape, len(basis)
    scores = principal_scores(lambda block: rest[:, block], n, m, MOST_MISSED_LOADINGS)[0]
    shared = np.vstack([np.sqrt(left_out.variances.mean(axis=0))[:, None] * basis, scores @ rest / n])
    total = np.maximum(np.sum(shared[:count] ** 2, axis=0) + missed, np.sum(shared**2, axis=0))
    shared /= np.sqrt(total * (1 + LEAST_DIAGONAL) + LEAST_VARIANCE)
    return ErrorModel(basis**2, missed, np.zeros(count), np.zeros((1, count)), np.ones((1, m)), shared)


def _left_out(fits: list[Fit], scores: np.ndarray, seed: int) -> LeftOut:
    rows, found = Smoothers(fits, range(len(fits)), scores).leave_out(seed)
    each = np.arange(len(fits))
    return LeftOut(rows, found[each, each].T, np.maximum(found[:, -1].T, LEAST_VARIANCE))


def fitting(
    runs: FieldRuns, options: Options, asked: int | None, earlier: FieldModel | None, refit: str
) -> Generator[list[FitRequest], list[Fit], FieldModel]:
    """Fit a field whose runs have a cheap field. The arguments are those of `field.fitting.fitting`."""
    assert runs.low is not None
    (cheap, lows), (n, m) = runs.low, runs.Y.shape
    scaling, emphasis, basis = _scaling(runs, cheap.scaling), cheap.plan.emphasis, cheap.basis[:asked]
    Z = scaling.standardised(runs.Y, EVERY_CELL)
    gains, doubt = _gains(Z, cheap.predict_scores(runs.design.X)[0] @ cheap.basis, emphasis)
    basis = basis * gains
    scores = np.linalg.lstsq((basis * emphasis).T, (Z * emphasis).T)[0]
    rest = Z - scores.T @ basis
    scaling = Scaling(scaling.offset, scaling.centre + scaling.spread * rest.mean(axis=0), scaling.spread)
    rest -= rest.mean(axis=0)

    count, recipe = len(basis), recipe_for(options, has_low=True)
    requests = []
    for k, (score, low) in enumerate(zip(scores, lows, strict=False)):
        before, own = earlier.fits[k] if earlier else None, Runs(runs.design, checks.frozen(score), low=low)
        requests.append(FitRequest(own, before.recipe if before else recipe, before, refit))
    most = min(n // RUNS_PER_COMPONENT, MOST_ADDED if asked is None else asked - count) * (n >= COMPARABLE)
    added = principal_scores(lambda block: rest[:, block] * emphasis[block], n, m, most)[0]
    requests += [
        FitRequest(Runs(runs.design, checks.frozen(one)), quick_recipe_for(options)) for one in added
    ]
    fits, scores = (yield requests), np.vstack([scores, added])

    left_out = _left_out(fits, scores, options.seed)
    unexplained = np.mean((scores[:, left_out.rows].T - left_out.scores) ** 2, axis=0)
    kept = np.flatnonzero((np.arange(len(scores)) < count) | (unexplained < MOST_UNEXPLAINED) | bool(asked))
    fits, scores = [fits[k] for k in kept], scores[kept]
    left_out = LeftOut(left_out.rows, left_out.scores[:, kept], left_out.variances[:, kept])
    more = loadings(lambda block: rest[:, block], m, scores[count:])
    basis, rest = np.vstack([basis, more]), rest - scores[count:].T @ more

    missed = doubt + _missed(rest, emphasis, scaling.spread > 0, max(n - 1 - 2 * len(more), 1))
    errors, places = _error_model(basis, left_out, rest, missed), tuple(range(len(fits)))
    plan = Plan(scaling.offset is not None, emphasis, places, n)
    return FieldModel(
        runs, asked, plan, scaling, scores, basis, tuple(fits), places, np.eye(len(fits)), left_out, errors
    )


def left_out_means(model: FieldModel, Z: np.ndarray, block: slice) -> np.ndarray:
    """Predict the runs left out, whose standardised cells are Z. Each is taken out of the mean as well."""
    basis, left_out = model.basis[:, block], model.left_out
    rest = Z - model.scores[:, left_out.rows].T @ basis
    return left_out.scores @ basis - rest / (len(model.runs.Y) - 1)  # type: ignore[no-any-return]
