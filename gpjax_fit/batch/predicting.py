"""Predicting the outputs of a set at the same points.

For a few points, factorising would be most of the work, so the set keeps as many factorisations as the
memory budget allows. All other work is done a block of outputs at a time, and nothing is kept.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpjax_fit.data.columns import Columns
from gpjax_fit.data.inputs import Inputs
from gpjax_fit.engine.estimates import NO_DATA
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.engine.predictor import known_noise, noise_at, to_prediction
from gpjax_fit.engine.protocol import Stack, predict_models, stack_models
from gpjax_fit.engine.results import Prediction
from gpjax_fit.execution import memory
from gpjax_fit.execution.devices import is_wide
from gpjax_fit.execution.lanes import evenly
from gpjax_fit.execution.runtime import computing

HOST_NUMBERS = 2**22  # of the outputs that are prepared and predicted at a time
FEW_POINTS = 32  # with more, compiled loops on every core make up for factorising again
KEPT_SHARE = 0.25  # of the memory budget, for the factorisations of one set


class _Kept(NamedTuple):
    """Outputs on one unit cube that keep their factorisations."""

    outputs: np.ndarray
    inputs: Inputs
    stack: Stack
    mixer: Mixer


class SetPredictor:
    """Predicts every fit. An output without data gives NaN."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        self._fits = fits
        self._usable = [j for j, fit in enumerate(fits) if fit.status != NO_DATA]
        self._designs = {fits[j].runs.explored for j in self._usable}

    @cached_property
    def _kept(self) -> tuple[list[_Kept], list[int]]:
        """The outputs that keep their factorisations, and the rest.

        On an accelerator none is kept, since it factorises them all at once.
        """
        fits, kept = self._fits, []
        with computing():
            room = 0 if is_wide() else KEPT_SHARE * memory.budget() / 8
        count = int(np.sum(np.cumsum([fits[j].model.footprint for j in self._usable]) <= room))
        inputs = [fits[j].runs.design.inputs for j in self._usable[:count]]
        for places in grouped((one.columns, one.scaled_bounds.tobytes()) for one in inputs).values():
            outputs = [self._usable[i] for i in places]
            stack = stack_models([fits[j].model.attached(fits[j].runs) for j in outputs])
            mixer = Mixer(
                [one for own in stack.components for one in own], [len(own) for own in stack.components]
            )
            kept.append(_Kept(np.array(outputs), inputs[places[0]], stack, mixer))
        return kept, self._usable[count:]

    def _fill(
        self, result: Prediction, outputs: np.ndarray, mixer: Mixer, normals: np.ndarray, X: np.ndarray | None
    ) -> None:
        """Write these outputs' columns of the result. Noise is included if the points X are given."""
        noise = None
        if X is not None:
            fits = [self._fits[j] for j in outputs]
            each = (np.atleast_1d(known_noise(fit.runs) + noise_at(fit.model, X)) for fit in fits)
            noise = np.array(np.broadcast_arrays(*each))
        own = to_prediction(mixer, normals, noise, result.outside)
        result.mean.T[outputs], result.mse.T[outputs], result.std.T[outputs] = own.mean, own.mse, own.std
        result._mixtures.update((int(outputs[k]), mixture) for k, mixture in own._mixtures.items())

    def predict(self, points: dict[Columns, np.ndarray], iterations: int, include_noise: bool) -> Prediction:
        """Predict every output. `points` holds the same rows, read once for each distinct `Columns`."""
        fits, count = self._fits, len(next(iter(points.values())))
        mean, mse, std = (np.full((count, len(fits)), np.nan) for _ in range(3))
        result = Prediction(mean, mse, std)
        for design in self._designs:
            result.outside[design.outside(points[design.inputs.columns])] = True
        kept, rest = self._kept if count <= FEW_POINTS and iterations == 1 else ([], self._usable)
        for outputs, inputs, stack, mixer in kept:
            X = points[inputs.columns]
            self._fill(result, outputs, mixer, stack.predict(inputs.to_unit(X)), X if include_noise else None)
        for columns, places in grouped(fits[j].runs.design.inputs.columns for j in rest).items():
            alike = np.array(rest)[places]
            each = max(
                max(len(fits[j].model.estimates), 1) * (count + 4 * len(fits[j].runs.y)) for j in alike
            )
            with computing():
                for block in evenly(len(alike), max(16, HOST_NUMBERS // each)):
                    found = predict_models([fits[j].model for j in alike[block]], points[columns], iterations)
                    mixer = Mixer(found.components(slice(None)), np.bincount(found.owners).tolist())
                    self._fill(
                        result, alike[block], mixer, found.moments, points[columns] if include_noise else None
                    )
        return result
