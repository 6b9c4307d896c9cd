"""The next simulator runs. Each is a draw of the unknowns, at one experiment's conditions."""

import numpy as np

from gpjax_fit.calibration.diagnosis import Evidence
from gpjax_fit.design.arguments import read_aim
from gpjax_fit.engine.predictor import Predictor

MOST_CANDIDATES = 2**14
MOST_FITS = 8  # whose variance is lowered. Outputs that share their runs gain from much the same new ones.
# Runs are chosen among the draws of highest likelihood. The rest lie far out, where the variance is largest
# but matters little.
LIKELY = 0.9


def _candidates(evidence: Evidence, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return distinct runs that have not been tried, and those that have."""
    problem = evidence.problem
    stride = -(-len(values) * len(problem.observations.conditions) // max(MOST_CANDIDATES, 4 * count))
    rows = np.unique(problem.rows(values[::stride]), axis=0)
    tried = np.vstack([part for design in problem.emulated.designs for part in (design.X, design.failed)])
    known = set(map(tuple, tried.tolist()))
    rows = rows[[row not in known for row in map(tuple, rows.tolist())]]
    if len(rows) < count:
        raise ValueError(
            f"count is {count:,}, but the draws hold only {len(rows):,} distinct runs that have not been "
            "made. Lower count, or ask for more draws."
        )
    return rows, tried


def most_informative(evidence: Evidence, count: int) -> np.ndarray:
    """Choose each run where the emulator is least sure within the posterior, given the runs before it."""
    from gpjax_fit.design.suggest import suggest  # it loads much of SciPy

    problem, scores = evidence.problem, evidence.sample.scores.ravel()
    rows, _ = _candidates(evidence, evidence.values[scores >= np.quantile(scores, 1 - LIKELY)], count)
    predictors = [Predictor(fit) for fit in problem.selection.fits_behind(evidence.importance)[:MOST_FITS]]
    aim, candidates = read_aim("mse", False, None), problem.inputs.columns.rows(rows)
    return suggest(predictors, aim, count, candidates, None, None, None, 0)


def spread_out(evidence: Evidence, count: int) -> np.ndarray:
    """Choose each run as far as can be from all the runs so far, within the region that is not ruled out."""
    inputs = evidence.problem.inputs
    rows, tried = _candidates(evidence, evidence.values, count)
    U, categorical = inputs.to_unit(rows), np.array(inputs.columns.counts) > 0
    widths = np.where(np.ptp(U, axis=0) > 0, np.ptp(U, axis=0), 1.0)

    def distances(point: np.ndarray) -> np.ndarray:
        return np.where(categorical, point != U, ((U - point) / widths) ** 2).sum(axis=1)

    # Only a run within the region's own box stands in for a new one.
    made = inputs.to_unit(tried)
    made = made[((made >= U.min(axis=0)) & (made <= U.max(axis=0))).all(axis=1)]
    nearest, picks = np.full(len(U), np.inf), list[np.intp]()
    for point in made[-MOST_CANDIDATES:]:
        nearest = np.minimum(nearest, distances(point))
    for _ in range(count):
        picks.append(nearest.argmax() if len(made) or picks else distances(np.median(U, axis=0)).argmin())
        nearest = np.minimum(nearest, distances(U[picks[-1]]))
    return inputs.columns.rows(rows[picks])
