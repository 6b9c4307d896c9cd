"""Learning the noise surface from the runs.

With the correlation R held, the covariance is K = σ² R + diag(v). Fisher scoring maximises the restricted
likelihood in log σ² and in the coefficients of log v. With P as in `model.prediction.precision_root` and
α = P y, the score of log v_i is v_i (α_i² - P_ii) / 2, and the information is v_i v_j P_ij² / 2. Replicates
need no special treatment: their differences are directions of P that hold nothing but noise.
"""

import numpy as np
import scipy.linalg

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.estimates import OK, Estimate
from gpjax_fit.engine.protocol import FittedModel
from gpjax_fit.kinds.linearised import standardising
from gpjax_fit.kinds.process import kernel_with
from gpjax_fit.kinds.varying_noise.surface import Group, Surface, chosen, groups_for, log_evidences, terms_at

FEWEST_RUNS = 20
NOISY_WEIGHT = 0.3  # of a fit's weight: this much must have found noise
# The log odds of varying noise that the sizes of the errors must give, and then the likelihood itself.
SUGGESTIVE, CONVINCING = 1.0, 2.0
MOST_STEPS, LONGEST_STEP, SETTLED = 12, 2.0, 0.05  # the last two are changes in a run's log variance
VAGUE = 5.0  # the prior standard deviation of the mean log variance, and of log σ², about their starts
LEAST_NOISE = 1e-10  # as a share of σ², so that K can be factorised


def _groups(runs: Runs, estimate: Estimate) -> tuple[list[Group], np.ndarray, np.ndarray]:
    """Return the groups of terms, all those terms, and their values at the runs."""
    inputs = runs.design.inputs
    groups = groups_for(runs.design, np.argsort(-estimate.inverse_lengths(runs), kind="stable").tolist())
    terms = np.vstack([group.terms for group in groups])
    return groups, terms, terms_at(terms, inputs.columns.counts, inputs.to_unit(runs.X))


def noisy_estimate(model: FittedModel) -> Estimate | None:
    """Return the leading process with noise, if the fit's errors suggest that its noise varies.

    The sizes of the standardised errors are regressed on the terms, which costs next to nothing. They are
    judged by their own scatter, so an outlier does not pass for a noisy region.
    """
    runs, noisy = model.runs, [pair for pair in model.estimates if pair[1].settings.nugget == "mle"]
    if model.status != OK or runs.noise is not None or sum(weight for weight, _ in noisy) < NOISY_WEIGHT:
        return None
    if (
        len(runs.y) < FEWEST_RUNS
        or (residuals := model.residuals()) is None
        or residuals.shape[1] < len(runs.y)
    ):
        return None
    sizes = np.abs(residuals[0]) / np.sqrt(residuals[1])
    response, (groups, _, F) = 2 * (sizes / sizes.mean() - 1), _groups(runs, noisy[0][1])
    F, scatter = F - F.mean(axis=0), response.var()
    if not scatter > 0:
        return None
    evidence = log_evidences(groups, F.T @ F / scatter, response @ F / scatter).max()
    return noisy[0][1] if evidence > SUGGESTIVE else None


def _score_and_information(
    K_signal: np.ndarray, v: np.ndarray, t: np.ndarray, F: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return both for log σ², and then for the coefficients of the terms F."""
    factor = scipy.linalg.cho_factor(K_signal + np.diag(v + LEAST_NOISE * K_signal[0, 0]))
    P = scipy.linalg.cho_solve(factor, np.eye(len(t)))
    by_ones = P.sum(axis=0)
    P -= np.outer(by_ones, by_ones / by_ones.sum())
    alpha, between = P @ t, np.outer(v, v) * P * P / 2
    by_run, shares = v * (alpha * alpha - np.diag(P)) / 2, v * np.diag(P) / 2
    # Scaling σ² and every v_i together scales K, which gives σ²'s entries without another product.
    mixed = shares - between.sum(axis=0)
    score = np.append((t @ alpha - len(t) + 1) / 2 - by_run.sum(), by_run @ F)
    own = max((len(t) - 1) / 2 - shares.sum() - mixed.sum(), 0.0)
    return score, np.block(
        [[np.array([[own]]), (mixed @ F)[None]], [(mixed @ F)[:, None], F.T @ between @ F]]
    )


def learnt(runs: Runs, estimate: Estimate, start: np.ndarray | None = None) -> tuple[Surface, float] | None:
    """Return the surface and the number of its parameters that the runs decided, or None if it is flat.

    `estimate` gives the correlation, and `start` a first guess at the runs' variances.
    """
    curve, U = standardising(runs.y), runs.design.inputs.to_unit(runs.X)
    t, R, (groups, terms, F) = (
        curve.to_model(runs.y),
        kernel_with(runs, estimate, U)(U, False, np)[0],
        _groups(runs, estimate),
    )
    F, log_unit = np.column_stack([np.ones(len(t)), F]), 2 * np.log(curve.scale)
    # The estimate's σ may be on another scale, so the start is the likeliest σ² for its nugget.
    white = scipy.linalg.solve_triangular(
        np.linalg.cholesky(R + (estimate.delta + LEAST_NOISE) * np.eye(len(t))), t, lower=True
    )
    origin = np.log(np.mean(white**2) * np.array([1.0, estimate.delta + LEAST_NOISE]))
    point = np.zeros(1 + F.shape[1])  # its first two entries are measured from the origin
    if start is not None:
        point[1:] = np.linalg.solve(F.T @ F + np.eye(F.shape[1]), (np.log(start) - log_unit - origin[1]) @ F)
    for _ in range(MOST_STEPS):
        score, information = _score_and_information(
            np.exp(origin[0] + point[0]) * R, np.exp(origin[1] + F @ point[1:]), t, F
        )
        pull = score + information @ point
        # The two parameters that are always there are integrated out before the groups are compared.
        through = np.linalg.solve(information[:2, :2] + np.eye(2) / VAGUE**2, information[:2, 2:]).T
        deviations, evidence = chosen(
            groups, information[2:, 2:] - through @ information[:2, 2:], pull[2:] - through @ pull[:2]
        )
        scale = np.append([VAGUE, VAGUE], deviations)
        shrunk = np.linalg.inv(np.eye(len(scale)) + information * np.outer(scale, scale))
        step = scale * (shrunk @ (scale * pull)) - point
        length = max(abs(step[0]), np.abs(F @ step[1:]).max())
        point += step * LONGEST_STEP / max(length, LONGEST_STEP)
        if length < SETTLED:
            break
    if evidence < CONVINCING:
        return None
    used = np.flatnonzero(scale)[1:]
    root = np.linalg.cholesky(shrunk[np.ix_(used, used)]).T * scale[used]
    coefficients = point[used] + (origin[1] + log_unit) * (used == 1)
    surface = Surface(np.vstack([0 * terms[:1], terms])[used - 1], coefficients, root)
    return surface, float(np.sum(1 - np.diag(shrunk)[2:]))
