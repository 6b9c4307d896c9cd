"""One output's predictions for `suggest`, conditioned on the pending runs."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpjax_fit.data.inputs import Inputs
from gpjax_fit.design import criteria
from gpjax_fit.engine.estimates import CONSTANT
from gpjax_fit.engine.forecaster import SMALLEST_MSE, Forecaster
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.model.output import NODES, WEIGHTS

# A term of a criterion. For N points it gives (N, 1), its log; or if `sloped` (N, 1 + d), with the gradient.
Term = Callable[[np.ndarray, bool], np.ndarray]

LEAST_NOISE = 1e-7  # below this share of the output's variance, δ_lb could explain the noise


class Forecast:
    """One output, with a forecaster for each of its components.

    Points lie on the unit cube of `inputs`, which need not be the fit's own. Values are in the mixer's
    units, and `standardised` takes the user's there.
    """

    def __init__(self, predictor: Predictor, forecasters: Sequence[Forecaster], inputs: Inputs) -> None:
        self._predictor, self.forecasters, self.inputs = predictor, forecasters, inputs
        self.fit, self.mixer = fit, mixer = predictor.fit, predictor.mixer
        self.constant = fit.status == CONSTANT
        self.noisy = fit.runs.noisy or fit.model.noise_varies or mixer.components[0].noise > LEAST_NOISE
        self.local = any(one.local for one in forecasters)
        self.most_ranked = 256 if self.local else 2048  # only this many of the best runs are ranked
        self._curves = [
            curve._replace(shift=self.standardised(curve.shift), scale=curve.scale / mixer.unit)
            for curve in mixer.curves
        ]
        self._sigmas = np.array([[one.sigma] for one in forecasters])
        own, common = fit.runs.design.inputs.scaled_bounds, inputs.scaled_bounds
        width = own[:, 1] - own[:, 0]
        self._stretch, self._shift = (common[:, 1] - common[:, 0]) / width, (common[:, 0] - own[:, 0]) / width
        self._moved = not np.array_equal(own, common)

    @property
    def footprint(self) -> int:
        """The numbers that its factorisations hold."""
        return sum(one.footprint for one in self.forecasters)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the runs' values."""
        return float(np.std(self.standardised(self.fit.runs.y)))

    def around(self, centre: np.ndarray) -> tuple["Forecast", np.ndarray]:
        """Return a forecast that is smooth near this point, and how far it is valid in each input."""
        near, reaches = zip(*(one.around(self._own(centre)) for one in self.forecasters), strict=True)
        return Forecast(self._predictor, near, self.inputs), np.min(reaches, axis=0) / self._stretch

    def leading(self) -> "Forecast":
        """Return the forecast of the component with the most weight, in the same units."""
        if len(self.forecasters) == 1:
            return self
        one = copy(self)
        vars(one).pop("_together", None)
        one.forecasters, one._curves, one._sigmas = self.forecasters[:1], self._curves[:1], self._sigmas[:1]
        one.mixer = Mixer([self.mixer.components[0]._replace(weight=1.0)])
        return one

    def standardised(self, y: Any) -> Any:
        return (np.asarray(y) - self.mixer.origin) / self.mixer.unit

    def _own(self, points: np.ndarray) -> np.ndarray:
        return self._shift + self._stretch * points if self._moved else points

    def _stretched(self, found: np.ndarray, sloped: bool) -> np.ndarray:
        """Carry the gradients in (..., 1 + d, N) from the fit's own cube to the common one."""
        return found * np.append(1.0, self._stretch)[:, None] if sloped and self._moved else found

    @cached_property
    def _together(self) -> Callable[[np.ndarray, bool], list[np.ndarray]]:
        return moments_of([self])

    def _moments(self, points: np.ndarray, sloped: bool) -> np.ndarray:
        return self._together(points, sloped)[0]

    def normals(self, points: np.ndarray) -> np.ndarray:
        """Return each component's mean on its own scale, and its MSE over σ²: (K, 2, N)."""
        return self._moments(points, False)[:, :, 0]

    def _mixed(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        normals = self.normals(points)
        normals[:, 1] *= self._sigmas**2
        return self.mixer.mixed(normals)

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self._mixed(points)[0]

    def variance(self, points: np.ndarray) -> np.ndarray:
        return self._mixed(points)[1]

    def on_leading_scale(self, values: Any) -> Any:
        return self._curves[0].to_model(values)

    def condition_on_pending(self, points: np.ndarray) -> None:
        for one in self.forecasters:
            one.condition_on_pending(self._own(points))
        vars(self).pop("_together", None)

    def _scored(
        self, criterion: Callable[..., criteria.Sloped], found: np.ndarray, sloped: bool
    ) -> np.ndarray:
        """Return a term's rows, from the components' moments."""
        mse = found[:, 1, 0] + SMALLEST_MSE
        parts = zip(
            self.mixer.weights, self._curves, found[:, 0, 0], self._sigmas * np.sqrt(mse), strict=True
        )
        log, slopes = criterion(list(map(criteria.Marginal._make, parts)))
        if not sloped:
            return log[:, None]
        slopes[:, 1] /= 2 * mse
        rows: np.ndarray = np.einsum("kan,kadn->nd", slopes, found)
        rows[:, 0] = log
        return rows

    def term(self, criterion: Callable[..., criteria.Sloped], *aim: Any) -> Term:
        """Return one of `criteria` as a function of the points, with `aim` as its first arguments."""
        return lambda points, sloped: self._scored(
            partial(criterion, *aim), self._moments(points, sloped), sloped
        )

    def _error_weights(self, found: np.ndarray | None, count: int) -> np.ndarray:
        """Return what turns each component's MSE over σ² at `count` points into the output's: (K, count).

        `found` has the components' moments there, and may be None if no component has a transform.
        Under a transform it is for the best linear correction: by Stein's lemma, the covariance is
        multiplied by the curve's mean slope.
        """
        slopes = np.ones((len(self._curves), count))
        for k, (one, curve) in enumerate(zip(self.forecasters, self._curves, strict=True)):
            if found is not None and curve.bend:
                mean, mse = found[k, :, 0, :, None]
                slopes[k] = curve.standardised(mean + one.sigma * np.sqrt(mse) * NODES)[1] @ WEIGHTS
            slopes[k] *= curve.scale * one.sigma
        return np.array(self.mixer.weights)[:, None] * slopes**2  # type: ignore[no-any-return]


def moments_of(outputs: Sequence[Forecast]) -> Callable[[np.ndarray, bool], list[np.ndarray]]:
    """Return a function that gives each output's present moments, (K, 2, 1 or 1 + d, N).

    The components of all outputs on one unit cube are evaluated together.
    """
    groups = []
    for places in grouped(one.fit.runs.design.inputs.scaled_bounds.tobytes() for one in outputs).values():
        forecasters = [one for j in places for one in outputs[j].forecasters]
        kinds = {type(one) for one in forecasters}
        ends = np.cumsum([len(outputs[j].forecasters) for j in places]).tolist()
        rows = dict(zip(places, map(slice, [0, *ends], ends), strict=True))
        together = (kinds.pop() if len(kinds) == 1 else Forecaster).together(forecasters)
        groups.append((outputs[places[0]], together, rows))

    def moments(points: np.ndarray, sloped: bool) -> list[np.ndarray]:
        found: list[Any] = [None] * len(outputs)
        for cube, together, rows in groups:
            joint = cube._stretched(together(cube._own(points), sloped), sloped)
            for j, own in rows.items():
                found[j] = joint[own]
        return found

    return moments


def log_mses(outputs: Sequence[Forecast]) -> Callable[[np.ndarray, bool], np.ndarray]:
    """Return a function that gives a term's rows for each output: its MSE as a share of its variance."""
    moments, spreads = moments_of(outputs), np.array([[one.spread] for one in outputs])

    def terms(points: np.ndarray, sloped: bool) -> np.ndarray:
        pairs = zip(outputs, moments(points, sloped), strict=True)
        rows = np.array([one._scored(criteria.mse, found, sloped) for one, found in pairs])
        rows[:, :, 0] -= 2 * np.log(spreads)
        return rows

    return terms


def summed_mse(outputs: Sequence[Forecast]) -> Term:
    """Return the term for the sum of the outputs' MSEs. With several, each is a share of its variance."""
    if len(outputs) == 1:
        return outputs[0].term(criteria.mse)
    terms = log_mses(outputs)

    def term(points: np.ndarray, sloped: bool) -> np.ndarray:
        rows = terms(points, sloped)
        total = np.logaddexp.reduce(rows[:, :, :1])
        return np.hstack([total, np.sum(np.exp(rows[:, :, :1] - total) * rows[:, :, 1:], axis=0)])

    return term


def integrated(outputs: Sequence[Forecast], reference: np.ndarray, weights: np.ndarray) -> Term:
    """Return the term for the reduction in the outputs' MSE, summed over weighted reference points.

    With several outputs, each one's error counts as a share of its variance.
    """
    bent = [output for output in outputs if any(curve.bend for curve in output._curves)]
    moments = dict(zip(bent, moments_of(bent)(reference, False), strict=True))
    components = [
        (output, forecaster, row * weights / (output.spread**2 if len(outputs) > 1 else 1.0))
        for output in outputs
        for forecaster, row in zip(
            output.forecasters, output._error_weights(moments.get(output), len(reference)), strict=True
        )
    ]
    keys = (
        (type(one), output.fit.runs.design.inputs.scaled_bounds.tobytes()) for output, one, _ in components
    )
    calls = []
    for (kind, _), places in grouped(keys).items():  # those of one kind on one unit cube work together
        (cube, *_), forecasters, rows = zip(*(components[k] for k in places), strict=True)
        calls.append((cube, kind.total_reduction(forecasters, cube._own(reference), np.array(rows))))

    def term(points: np.ndarray, sloped: bool) -> np.ndarray:
        found = np.sum(
            [cube._stretched(call(cube._own(points), sloped), sloped) for cube, call in calls], axis=0
        ).T
        total = found[:, :1] + criteria.TINY
        return np.hstack([np.log(total), found[:, 1:] / total])

    return term
