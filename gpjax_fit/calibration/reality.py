"""Predicting reality: the emulator averaged over the posterior, plus the discrepancy."""

import jax
import numpy as np

from gpjax_fit.calibration.likelihood import AtPoint, solved
from gpjax_fit.calibration.problem import HOST_NUMBERS, Problem
from gpjax_fit.engine.results import Prediction
from gpjax_fit.execution.runtime import computing

# Draws that are averaged. The Monte Carlo error is then 3% of the standard deviation.
MOST_DRAWS = 1024


def _learnt(problem: Problem, at: AtPoint, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the discrepancy's mean and variance at the rows H, given one draw's residuals, in its units."""
    observed = at.size * problem.shared.forms[at.form]
    weighted = solved(problem.shared, at, observed.T)
    explained = np.vecdot(H @ (weighted @ observed), H)
    return at.size * H @ (weighted @ at.residual), at.size**2 * np.maximum(1 - explained, 0.0)


def _stated_variance(problem: Problem, conditions: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Return the variance of the discrepancy that was given. At new conditions it is its mean."""
    variance = problem.observations.discrepancy[:, outputs] ** 2
    return variance if conditions is problem.observations.conditions else variance.mean(axis=0)


def predicted(problem: Problem, Z: np.ndarray, conditions: np.ndarray) -> Prediction:
    """Predict every output at each row of conditions, (k, m), from the sampler's points Z."""
    outputs, k = np.flatnonzero(~problem.emulated.blank), len(conditions)
    Z = Z[np.linspace(0, len(Z) - 1, min(len(Z), MOST_DRAWS)).astype(int)]
    if learnt := problem.learnt:
        Z = Z[np.argsort(learnt.at(Z)[1], kind="stable")]  # so that each form is extended once
        sites = problem.sites(conditions.repeat(len(outputs), axis=0), np.tile(outputs, k))
        spread, form, H = np.tile(problem.spread(outputs), k), -1, np.empty(0)
    selection = problem.emulated.select(outputs, len(problem.observations.conditions) > 1)
    step = max(1, HOST_NUMBERS // (max(k, len(problem.observations.conditions)) * len(outputs)))
    origin, (first, second) = np.empty(0), np.zeros((2, k * len(outputs)))
    with computing():
        for part in (Z[start : start + step] for start in range(0, len(Z), step)):
            rows = problem.rows(problem.unknowns.at(part), conditions)
            mean, std = (one.reshape(len(part), -1) for one in selection.marginals(rows))
            variance = std * std
            if learnt:
                points = problem.at_points(part)
                for i in range(len(part)):
                    at = jax.tree.map(lambda leaf, i=i: leaf[i], points)
                    form, H = at.form, H if at.form == form else learnt.extended(at.form, sites)
                    shift, extra = _learnt(problem, at, H)
                    mean[i], variance[i] = mean[i] + spread * shift, variance[i] + spread**2 * extra
            origin = origin if len(origin) else mean[0]  # sums about it lose no digits to a large mean
            first += (mean - origin).sum(axis=0) / len(Z)
            second += ((mean - origin) ** 2 + variance).sum(axis=0) / len(Z)
    mean, mse = np.full((2, k, len(problem.emulated.blank)), np.nan)
    mean[:, outputs] = (origin + first).reshape(k, -1)
    mse[:, outputs] = np.maximum(second - first**2, 0.0).reshape(k, -1) + _stated_variance(
        problem, conditions, outputs
    )
    rows = problem.rows(problem.unknowns.at(Z[:1]), conditions)
    outside = np.any([design.outside(rows) for design in problem.emulated.explored], axis=0)
    return Prediction(mean, mse, np.sqrt(mse), outside)
