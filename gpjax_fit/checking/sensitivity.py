"""Which inputs drive the mean: Sobol indices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.checking import dependence
from gpjax_fit.checking.messages import inputs_named
from gpjax_fit.checking.report import table
from gpjax_fit.data.runs import Design
from gpjax_fit.engine.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Sobol indices of the mean, each (d,), for independent inputs uniform within the bounds."""

    first_order: np.ndarray
    total: np.ndarray
    names: tuple[str, ...]

    def __str__(self) -> str:
        rows = zip(self.names, self.first_order, self.total, strict=True)
        return table(
            [("input", "first order", "total"), *((name, f"{s:.3f}", f"{t:.3f}") for name, s, t in rows)]
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw both indices as bars. Returns the axes."""
        from gpjax_fit.plot import plot_sensitivity

        return plot_sensitivity(self.first_order, self.total, self.names, ax=ax)


def sample_count(samples: Any) -> int:
    count = checks.whole("samples", samples, 2, 2**24)
    if count & (count - 1):
        raise ValueError(f"samples must be a power of two, such as 4096 or 16384, not {count}.")
    return count


def sampled_box(design: Design, given: Any) -> np.ndarray:
    """Return the bounds that the user gave, checked, or else the design's region."""
    columns = design.inputs.columns
    if given is None:
        return design.region
    box = checks.box(given, columns.d, names=columns.names)
    if (bad := np.logical_and(columns.log, box[:, 0] <= 0)).any():
        raise ValueError(f"bounds must be above 0 for {inputs_named(design, bad)}, which is on a log scale.")
    if (bad := np.logical_and(columns.integer, np.ceil(box[:, 0]) > box[:, 1])).any():
        raise ValueError(f"bounds hold no whole number for {inputs_named(design, bad)}. Widen them.")
    return box


def spread_over(design: Design, box: np.ndarray, U: np.ndarray) -> np.ndarray:
    """Map uniform points of the unit cube, (N, d), to runs that are uniform on each input's own scale."""
    columns, X = design.inputs.columns, np.empty(U.shape)
    for k, (u, (low, high)) in enumerate(zip(U.T, box, strict=True)):
        if design.constant[k] or columns.counts[k]:  # nothing is known of values that were never run
            tried = design.X[:1, k] if design.constant[k] else np.unique(design.X[:, k])
            tried = tried[(low <= tried) & (tried <= high)] if len(tried) > 1 else tried
            if not len(tried):
                raise ValueError(
                    f"bounds hold no level of {inputs_named(design, np.arange(columns.d) == k)} that was "
                    "run. For a categorical input they are the positions of its first and last level."
                )
            X[:, k] = tried[(u * len(tried)).astype(int).clip(0, len(tried) - 1)]
            continue
        if columns.integer[k]:  # the two ends are as likely as the values between
            low, high = np.ceil(low) - 0.5, np.floor(high) + 0.5
        x = low * (high / low) ** u if columns.log[k] else low + (high - low) * u
        X[:, k] = x.round().clip(low + 0.5, high - 0.5) if columns.integer[k] else x
    return X


def sensitivity(predictor: Predictor, given: Any, samples: int, seed: int) -> Sensitivity:
    from scipy import stats  # slow to load

    design, d = predictor.design, predictor.inputs.columns.d
    names, box = checks.input_labels(predictor.inputs.columns.names, d), sampled_box(design, given)

    def mean(U: np.ndarray) -> np.ndarray:
        # SciPy's estimator needs more than one output when there is only one input.
        return np.tile(predictor.standardised_mean(spread_over(design, box, U.T[:, :d])), (2, 1))

    if np.ptp(predictor.fit.runs.y) == 0:
        return Sensitivity(np.zeros(d), np.zeros(d), names)
    dependence.warn(design, "Sobol indices take the inputs to be independent, so these ones mean little.")
    found = stats.sobol_indices(func=mean, n=samples, dists=[stats.uniform()] * max(d, 2), rng=seed)
    return Sensitivity(found.first_order[0, :d].clip(0, 1), found.total_order[0, :d].clip(0, 1), names)


def main_effect(predictor: Predictor, k: int, values: np.ndarray, samples: int) -> np.ndarray:
    """Return the mean at each value of input k, with the others sampled: (len(values), samples)."""
    from scipy.stats import qmc  # slow to load

    design, mixer = predictor.design, predictor.mixer
    others = spread_over(design, design.region, qmc.Sobol(design.X.shape[1], rng=0).random(samples))
    X = np.tile(others, (len(values), 1))
    X[:, k] = np.repeat(values, samples)
    return (mixer.origin + mixer.unit * predictor.standardised_mean(X)).reshape(len(values), samples)
