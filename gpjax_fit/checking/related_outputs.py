"""Noticing that the many outputs of a set are really one curve or map."""

from collections.abc import Sequence

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.wording import words

FEWEST_OUTPUTS = 1000  # Fewer than this are quick enough to fit one by one.
SAMPLED = 200  # outputs, and runs
# The outputs are closely related if this many components, or one for every so many runs, hold this share of
# their variance. Unrelated outputs would need about one component for each run.
FEW_COMPONENTS, RUNS_PER_COMPONENT, SHARE = 20, 4, 0.95


def hint(runs: Sequence[Runs]) -> str | None:
    """Return a sentence that recommends a field, if these outputs are many and closely related."""
    if len(runs) < FEWEST_OUTPUTS:
        return None
    sample = [one for one in runs[:: len(runs) // SAMPLED] if len(one.y) and np.ptp(one.y) > 0]
    if not sample or any(one.design is not sample[0].design for one in sample):
        return None
    Y = np.array([one.y / np.ptp(one.y) for one in sample])[:, :: -(-len(sample[0].y) // SAMPLED)]
    squares = np.linalg.svd(Y - Y.mean(axis=1, keepdims=True), compute_uv=False) ** 2
    count = int(np.searchsorted(np.cumsum(squares), SHARE * squares.sum())) + 1
    if count > min(FEW_COMPONENTS, Y.shape[1] // RUNS_PER_COMPONENT):
        return None
    return (
        f"These {len(runs):,} outputs are closely related: {SHARE:.0%} of their variation lies in {count} "
        f"pattern{'s' * (count > 1)}. {words().function('fit_field')} would fit them together, far faster."
    )
