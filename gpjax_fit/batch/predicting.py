"""Predicting the outputs of a set at the same points, a block of them at a time so that memory stays flat."""

from collections.abc import Sequence

import numpy as np

from gpjax_fit.data.columns import Columns
from gpjax_fit.engine.estimates import NO_DATA
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.mixing import Component, Mixer, Normals
from gpjax_fit.engine.predictor import known_noise, to_prediction
from gpjax_fit.engine.protocol import predict_models
from gpjax_fit.engine.results import Prediction
from gpjax_fit.execution.lanes import evenly
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model.output import OutputCurve

HOST_NUMBERS = 2**22  # of the outputs that are prepared and predicted at a time


def _fill(result: Prediction, outputs: np.ndarray, found: Normals, noise: np.ndarray | None) -> None:
    """Write these outputs' columns of the result. `noise` is each one's known variance, if noise counts."""
    counts = np.bincount(found.owners)
    firsts = np.cumsum(counts) - counts
    # Outputs with one normal distribution on a straight scale change their units all at once.
    plain = (counts == 1) & (OutputCurve(*found.curves[firsts].T).bend == 0)
    if len(rows := firsts[plain]):
        stacked = Component(1.0, OutputCurve(*found.curves[rows, :2].T[..., None]), found.noise[rows, None])  # type: ignore[arg-type]
        known = None if noise is None else noise[plain, None]
        own = to_prediction(Mixer([stacked]), [found.moments[rows].swapaxes(0, 1)], known, result.outside)
        for name in ("mean", "mse", "std"):
            getattr(result, name)[:, outputs[plain]] = getattr(own, name).T
    for k in np.flatnonzero(~plain).tolist():
        j, part = int(outputs[k]), slice(firsts[k], firsts[k] + counts[k])
        known = None if noise is None else noise[k]
        own = to_prediction(Mixer(found.components(part)), found.moments[part], known, result.outside)
        result.mean[:, j], result.mse[:, j], result.std[:, j] = own.mean, own.mse, own.std
        result._mixtures[j] = own._mixtures[0]


def predict_all(
    fits: Sequence[Fit], points: dict[Columns, np.ndarray], iterations: int, include_noise: bool
) -> Prediction:
    """Predict every fit. `points` has the same rows, as read for each kind of columns among the fits."""
    count = len(next(iter(points.values())))
    mean, mse, std = (np.full((count, len(fits)), np.nan) for _ in range(3))
    result = Prediction(mean, mse, std)
    keys = (None if fit.status == NO_DATA else fit.runs.design.inputs.columns for fit in fits)
    with computing():
        for columns, outputs in grouped(keys).items():
            if columns is None:
                continue
            X = points[columns]
            for design in {fits[j].runs.design for j in outputs}:
                result.outside[design.outside(X)] = True
            each = max(
                max(len(fits[j].model.estimates), 1) * (count + 4 * len(fits[j].runs.y)) for j in outputs
            )
            for block in evenly(len(outputs), max(16, HOST_NUMBERS // each)):
                own = np.array(outputs)[block]
                noise = np.array([known_noise(fits[j].runs) for j in own]) if include_noise else None
                _fill(result, own, predict_models([fits[j].model for j in own], X, iterations), noise)
    return result
