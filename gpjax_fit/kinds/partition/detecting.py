"""Whether a fit's errors point to a border, and if so which runs lie on each side of it."""

import numpy as np

from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import OK
from gpjax_fit.engine.protocol import FittedModel
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.kinds.auto import rivals
from gpjax_fit.kinds.exact.model import ExactGP
from gpjax_fit.kinds.linearised import standardising
from gpjax_fit.kinds.partition import border
from gpjax_fit.kinds.partition.border import Border
from gpjax_fit.kinds.partition.splitting import PROMISING, Split, Splitter, matern
from gpjax_fit.kinds.process import kernel_with
from gpjax_fit.model.output import OutputCurve

# A smooth model cannot follow a border, and misses the runs beside it by much. If it misses no run by this
# share of the output's standard deviation, there is nothing to look for.
LARGE_ERROR = 0.05
LONE_RUN = 0.8  # of the variance: a run that has this much is a failure or a spike, and not a region
FEWEST_RUNS = 4  # on each side, and at least two more than the inputs that a border may involve
MOST_INPUTS = 6  # that a border may involve
MOST_SEARCHED = 250  # runs: the rest are put on the side that predicts them better
LEAST_NUGGET = 1e-10


def border_inputs(model: FittedModel) -> list[int]:
    """Return the inputs that a border may involve, the most important first. None is categorical."""
    design = model.runs.design
    usable = np.equal(design.inputs.columns.counts, 0) & ~design.constant
    return [k for k in np.argsort(-_importance(model), kind="stable").tolist() if usable[k]][:MOST_INPUTS]


def _importance(model: FittedModel) -> np.ndarray:
    """A border shortens the lengths across it, so the fitted ones are taken only in part."""
    lengths = [weight * one.inverse_lengths(model.runs) for weight, one in model.estimates]
    return np.sqrt(np.sum(lengths, axis=0))  # type: ignore[no-any-return]


def _splitter(model: FittedModel, curve: OutputCurve, places: np.ndarray, fewest: int) -> Splitter:
    """Prepare these distinct runs on a curve's scale. The leader's correlation is among the kernels."""
    runs, leader, design = model.runs, model.estimates[0][1], UnitDesign.of(model.runs, "constant")
    U, t = design.U[places], curve.to_model(runs.y[design.rows[places]])
    own = kernel_with(runs, leader, U)(U, False, np) + max(leader.delta, LEAST_NUGGET) * np.eye(len(U))
    return Splitter(U, t, np.concatenate([matern(U, _importance(model)), own]), fewest)


def _best_split(
    model: FittedModel, recipe: Recipe, places: np.ndarray, inputs: list[int], fewest: int
) -> tuple[Split | None, OutputCurve]:
    """Search on the leading process's scale, or on the output's own if the transform was for the jump."""
    curves, tried = [ExactGP(model.runs, model.estimates[0][1]).curve], []
    if curves[0].bend and not recipe.options.transform:
        curves.append(standardising(model.runs.y))
    for curve in curves:
        splitter = _splitter(model, curve, places, fewest)
        opening = splitter.opening(inputs)
        gain, slopes = max(one.gain for one in opening), curve.scale * curve.standardised(splitter.t)[1]
        tried.append((splitter.whole + gain - np.log(np.abs(slopes)).sum(), splitter, opening, curve))
        if gain < PROMISING[0]:
            break
    _, splitter, opening, curve = max(tried, key=lambda one: one[0])
    return splitter.best(inputs, opening), curve


def _points_to_a_border(model: FittedModel) -> bool:
    if model.status != OK or not model.estimates[0][1].settings.priors:  # no models were compared
        return False
    y, residuals = model.runs.y / np.abs(model.runs.y).max(), model.residuals()
    squares = (y - y.mean()) ** 2
    return (
        residuals is not None
        and np.abs(residuals[0]).max() > LARGE_ERROR
        and squares.max() < LONE_RUN * squares.sum()
    )


def _for_all_runs(
    model: FittedModel, curve: OutputCurve, split: Split, places: np.ndarray, first: Border
) -> list[np.ndarray]:
    """Extend a split of some runs to all. Return two guesses: by their outputs, and by the border alone."""
    design = UnitDesign.of(model.runs, "constant")
    searched, chances = (
        np.isin(np.arange(design.n), places),
        first.chance_above(design.U).clip(1e-6, 1 - 1e-6),
    )
    by_border, splitter = chances > 0.5, _splitter(model, curve, np.arange(design.n), 0)
    below, above = map(splitter.log_densities, (searched & ~by_border, searched & by_border), split.kernels)
    return [np.where(searched, by_border, above - below + np.log(chances / (1 - chances)) > 0), by_border]


def find(model: FittedModel, recipe: Recipe) -> tuple[np.ndarray, Border, np.ndarray] | None:
    """Look for a border in the runs of an automatic fit, and return None if there is no good evidence of one.

    Otherwise return which distinct runs lie above it, and then what `border.between` gives.
    """
    if not _points_to_a_border(model) or not (inputs := border_inputs(model)):
        return None
    design, fewest = UnitDesign.of(model.runs, "constant"), max(FEWEST_RUNS, len(inputs) + 2)
    places = np.sort(
        np.random.default_rng(0).permutation(rivals.spread_places(model.runs, recipe))[:MOST_SEARCHED]
    )
    if len(places) < 2 * fewest:
        return None
    with one_blas_thread():
        try:
            split, curve = _best_split(model, recipe, places, inputs, fewest)
        except np.linalg.LinAlgError:  # runs so far outside the cube that their distances are all round-off
            return None
        if split is None or (found := border.between(design.U[places], split.above, inputs)) is None:
            return None
        if len(places) == design.n:
            return split.above, *found
        for above in _for_all_runs(model, curve, split, places, found[0]):
            if (found := border.between(design.U, above, inputs)) is not None:
                return above, *found
    return None
