"""The exact process's predictions for `suggest`, with gradients, and conditioned on pending runs."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gpjax_fit.engine.forecaster import CHUNKS, SMALLEST_MSE, Forecaster
from gpjax_fit.engine.groups import grouped
from gpjax_fit.execution.devices import is_wide
from gpjax_fit.execution.padding import growing_size
from gpjax_fit.execution.runtime import in_parallel
from gpjax_fit.kinds.exact import forecast_stacks
from gpjax_fit.kinds.exact.factorisation import FEW, Factorisation, is_small
from gpjax_fit.kinds.exact.forecast_stacks import DeviceStack, HostStack, Reduction
from gpjax_fit.model.kernel import expanding
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.updating import resized, with_runs

if TYPE_CHECKING:
    from gpjax_fit.kinds.exact.model import ExactGP

# The most differences for which NumPy scores candidates. It is more than for predicting, since `suggest`
# scores only a few chunks of points, and a small problem should compile nothing.
SCREENED = 4 * FEW
MOST_STACKED = 16  # more posteriors in a stack would outgrow the cache, and leave other cores idle
EXPANDED = 2  # a pair of points costs an expanded kernel about as much as this many differences


class ExactForecaster(Forecaster):
    """The forecaster of an exact process. Use it inside `computing`.

    `cap` is the largest condition number, by default the process's own. `room` counts every pending run, so
    that the programs change size when those of the next update do.
    """

    def __init__(self, process: "ExactGP", made: Factorisation, room: int, cap: float | None = None) -> None:
        self._spec, size = process.spec, growing_size(made.n + room)
        self._made = made if made.size == size else Factorisation(made.spec, made.posterior, made.n, size)
        self.sigma, self.nugget, self.footprint = process.sigma, process.estimate.delta, size * size
        self._cap = cap or process.settings.cap
        self._known = float(np.mean(process.problem(made.n).relative_noise)) if process.runs.noisy else 0.0

    @cached_property
    def _on_host(self) -> Posterior:
        posterior = self._made.on_host
        return posterior._replace(kernel=expanding(self._spec, posterior.kernel))

    def _work(self, others: int = 0) -> int:
        """Return NumPy's cost for one point, in differences, against the runs and `others` more points."""
        if not is_small(self._made.n, self._spec.d):
            return (self._made.n + others) * self._spec.d
        return (self._made.n + others) * (EXPANDED if self._on_host.kernel.expanded else self._spec.d)

    def _by_numpy(self, count: int, sloped: bool, others: int = 0) -> bool:
        return count * self._work(others) <= (FEW if sloped else SCREENED) and not is_wide()

    @property
    def _padded(self) -> Posterior:
        return resized(self._made.on_host, self._made.n, self._made.size)

    @cached_property
    def _on_device(self) -> DeviceStack:
        return DeviceStack(self._spec, [self._made.on_device])

    @np.errstate(all="ignore")
    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        if self._by_numpy(len(U), sloped):
            return forecast_stacks.moments(self._spec, sloped, self._on_host, U.T, np)  # type: ignore[no-any-return]
        return self._on_device.moments(U, sloped)[0]  # type: ignore[no-any-return]

    @np.errstate(all="ignore")
    def condition_on_pending(self, U: np.ndarray) -> None:
        n = self._made.n + len(U)
        for outdated in ("_on_host", "_on_device"):
            vars(self).pop(outdated, None)
        # Use the upper bound of δ_lb, which keeps K factorisable however near a point is to a run.
        noise = self._known + max(n / self._cap, self.nugget)
        self._made = Factorisation(
            self._spec, with_runs(self._spec, self._made.unpadded, U.T, noise), n, self._made.size
        )

    @property
    def _noise(self) -> np.float64:
        """The variance of an observation, over σ². It is never quite 0."""
        return np.float64(self.nugget + self._known + 100 * SMALLEST_MSE)

    def variance_reduction(self, reference: np.ndarray, weights: np.ndarray) -> Reduction:
        return self._on_device.reduction(reference, weights[None], np.array([self._noise]))

    @classmethod
    def _stacks(cls, forecasters: Sequence[Self], others: int) -> list[tuple[list[int], Any]]:
        """Stack the posteriors by shape. Each stack comes after the positions of its forecasters."""

        def form(one: Self) -> tuple[Any, ...]:
            if not (is_small(one._made.n, one._spec.d) and one._by_numpy(CHUNKS[True], False, others)):
                return one._spec, one._made.size
            host = one._on_host
            return one._spec, None, host.L.shape, host.mask is None, host.kernel.expanded

        def stack(own: list[Self], on_host: bool) -> HostStack | DeviceStack:
            first = own[0]
            if on_host:
                posteriors, work = [one._made.on_host for one in own], len(own) * first._work(others)
                return HostStack(first._spec, posteriors, first._on_host.kernel.expanded, work)
            return DeviceStack(first._spec, [one._padded for one in own]) if own[1:] else first._on_device

        stacks = []
        for (spec, size, *_), alike in grouped(map(form, forecasters)).items():
            most = MOST_STACKED
            if size is not None:
                most = forecast_stacks.most_lanes(spec, size, len(alike)) if is_wide() else 1
            for places in (alike[k : k + most] for k in range(0, len(alike), most)):
                stacks.append((places, stack([forecasters[k] for k in places], size is None)))
        return stacks

    @classmethod
    def together(cls, forecasters: Sequence[Self]) -> Callable[[np.ndarray, bool], np.ndarray]:
        one_by_one = super().together(forecasters)
        if len(forecasters) == 1 or not (
            is_wide() or all(is_small(one._made.n, one._spec.d) for one in forecasters)
        ):
            return one_by_one
        stacks = cls._stacks(forecasters, 0)

        def moments(U: np.ndarray, sloped: bool) -> np.ndarray:
            if not (is_wide() or all(one._by_numpy(len(U), sloped) for one in forecasters)):
                return one_by_one(U, sloped)
            found = np.empty((len(forecasters), 2, 1 + sloped * U.shape[1], len(U)))
            for places, stack in stacks:
                found[places] = stack.moments(U, sloped)
            return found

        return moments

    @classmethod
    def total_reduction(
        cls, forecasters: Sequence[Self], reference: np.ndarray, weights: np.ndarray
    ) -> Reduction:
        noise = np.array([one._noise for one in forecasters])
        calls = [
            stack.reduction(reference, weights[places], noise[places])
            for places, stack in cls._stacks(forecasters, len(reference))
        ]
        at_once = 1 if is_wide() else None  # an accelerator's call is sized to fill the memory budget
        return lambda U, sloped: np.sum(in_parallel(lambda call: call(U, sloped), calls, at_once), axis=0)
