"""Which runs are left out together when a model is scored on its own runs."""

import numpy as np

from gpjax_fit.data import folds, repeats
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import Estimate


def left_out_together(runs: Runs, estimate: Estimate) -> list[list[int]]:
    """Return the rows of each sweep and each set of replicates.

    Any model predicts a run well from the rest of such a group, so the whole group must be left out.
    """
    design = UnitDesign.of(runs, "constant")
    if design.structure is None and not (design.n == len(runs.y) and runs.design.derived(repeats.groups_of)):
        return []
    scales = 10 ** (np.nan_to_num(estimate.beta) / estimate.settings.power)
    return [design.rows[group].tolist() for group in folds.together(design, scales)]
