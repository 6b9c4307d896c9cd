"""Scoring a model on its own runs: which are left out together, and how well they are then predicted."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from gpjax_fit.data import folds, repeats
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import Estimate
from gpjax_fit.engine.mixing import Component, Mixer
from gpjax_fit.model.output import OutputCurve


def left_out_together(runs: Runs, estimate: Estimate) -> list[list[int]]:
    """Return the rows of each sweep and each set of replicates.

    Any model predicts a run well from the rest of such a group, so the whole group must be left out.
    """
    design = UnitDesign.of(runs, "constant")
    if design.structure is None and not (design.n == len(runs.y) and runs.design.derived(repeats.groups_of)):
        return []
    scales = 10 ** (np.nan_to_num(estimate.beta) / estimate.settings.power)
    return [design.rows[group].tolist() for group in folds.together(design, scales)]


def crps(error: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Return the continuous ranked probability score (CRPS) of a normal prediction with this error."""
    z = error / std
    return std * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi))


@np.errstate(all="ignore")
def scored(
    curves: Sequence[OutputCurve], Y: np.ndarray, errors: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each output's RMSE and the log of its mean CRPS, in its own units.

    The arrays are (m, n). The errors and their variances are on the scale that each curve starts from.
    """
    mixer = Mixer([Component(1.0, curve) for curve in curves], [1] * len(curves))
    mean, variance = mixer.mixed(np.stack([mixer.stacked.to_model(Y) - errors, variances], axis=1))
    miss, unit = (Y - mixer.origin) / mixer.unit - mean, mixer.unit[:, 0]
    rmse = unit * np.sqrt(np.mean(miss**2, axis=1))
    return rmse, np.log(unit) + np.log(crps(miss, np.sqrt(variance)).mean(axis=1))
