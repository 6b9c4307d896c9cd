"""The exact process's predictions for `suggest`, with gradients, and conditioned on pending runs."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.engine.forecaster import CHUNKS, SMALLEST_MSE, Forecaster
from gpjax_fit.engine.groups import grouped
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.devices import is_wide
from gpjax_fit.execution.padding import growing_size, pad
from gpjax_fit.execution.runtime import in_parallel, program
from gpjax_fit.kinds.exact.factorisation import FEW, Factorisation, is_small
from gpjax_fit.kinds.exact.stack import slices
from gpjax_fit.model import prediction
from gpjax_fit.model.kernel import expanding
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.updating import with_runs

if TYPE_CHECKING:
    from gpjax_fit.kinds.exact.model import ExactGP

# The most differences for which NumPy scores candidates. It is more than for predicting, since `suggest`
# scores only a few chunks of points, and a small problem should compile nothing.
SCREENED = 4 * FEW
MOST_STACKED = 16  # more posteriors in a stack would outgrow the cache, and leave other cores idle
EXPANDED = 2  # a pair of points costs an expanded kernel about as much as this many differences


def _moments(spec: ModelSpec, sloped: bool, posterior: Posterior, U: Any, xp: Any = jnp) -> Any:
    if sloped:
        return prediction.predict_with_slopes(spec, posterior, U, xp)
    return xp.stack(prediction.predict(spec, posterior, U, xp), axis=-2)[..., None, :]


_compiled_moments = program(0, 1)(_moments)
_compiled_errors = program(0)(prediction.errors_at)


@program(0, 1)
def _reduction(spec: ModelSpec, sloped: bool, *given: Any) -> Any:
    return prediction.variance_reduction(spec, sloped, *given)


class _Stack(NamedTuple):
    """Posteriors of one form, their positions among some forecasters, and their `_work` for one point."""

    spec: ModelSpec
    posterior: Posterior
    places: list[int]
    work: int

    def reduction(
        self, reference: np.ndarray, weights: np.ndarray, noise: np.ndarray
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        """Return the sum of their variance reductions, as a function of (U, sloped)."""
        given = (
            self.posterior,
            prediction.errors_at(self.spec, self.posterior, reference.T, np),
            weights[:, None],
            noise,
        )

        @np.errstate(all="ignore")
        def total(U: np.ndarray, sloped: bool) -> np.ndarray:
            call = partial(prediction.variance_reduction, self.spec, sloped, *given)
            return np.hstack([call(U[cut].T, np).sum(axis=1) for cut in slices(len(U), self.work)])

        return total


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
        self._chunks = {
            sloped: plan.scoring_chunk(self._spec, size, most, sloped, 1) for sloped, most in CHUNKS.items()
        }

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

    def _chunked(self, call: Callable[[np.ndarray], Array], U: np.ndarray, sloped: bool) -> np.ndarray:
        """Run a program that takes padded columns over all the points."""

        def attempt(size: int) -> list[np.ndarray]:
            self._chunks[sloped] = size
            return [np.asarray(call(pad(U[i : i + size].T, size))) for i in range(0, len(U), size)]

        parts = memory.halving(attempt, self._chunks[sloped])
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1))[..., : len(U)]

    @np.errstate(all="ignore")
    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        if self._by_numpy(len(U), sloped):
            return _moments(self._spec, sloped, self._on_host, U.T, np)  # type: ignore[no-any-return]
        small = sloped or len(U) <= CHUNKS[True]  # a few points take the small chunk, gradients and all
        found = self._chunked(partial(_compiled_moments, self._spec, small, self._made.on_device), U, small)
        return found if sloped else found[:, :1]

    @np.errstate(all="ignore")
    def condition_on_pending(self, U: np.ndarray) -> None:
        n = self._made.n + len(U)
        vars(self).pop("_on_host", None)
        # Use the upper bound of δ_lb, which keeps K factorisable however near a point is to a run.
        noise = self._known + max(n / self._cap, self.nugget)
        self._made = Factorisation(
            self._spec, with_runs(self._spec, self._made.unpadded, U.T, noise), n, self._made.size
        )

    @property
    def _noise(self) -> np.float64:
        """The variance of an observation, over σ². It is never quite 0."""
        return np.float64(self.nugget + self._known + 100 * SMALLEST_MSE)

    def variance_reduction(
        self, reference: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        spec, posterior = self._spec, self._made.on_device
        given = posterior, _compiled_errors(spec, posterior, reference.T), weights, self._noise
        return lambda U, sloped: self._chunked(partial(_reduction, spec, sloped, *given), U, sloped)

    @classmethod
    def _stacks(cls, forecasters: Sequence[Self], others: int) -> tuple[list[_Stack], list[int]]:
        """Stack by shape the posteriors small enough for NumPy. Also return the others' positions."""

        def form(one: Self) -> Any:
            if not (is_small(one._made.n, one._spec.d) and one._by_numpy(CHUNKS[True], False, others)):
                return None
            return one._spec, one._on_host.L.shape, one._on_host.mask is None, one._on_host.kernel.expanded

        forms, stacks = grouped(map(form, forecasters)), []
        rest = forms.pop(None, [])
        for (spec, *_, expanded), alike in forms.items():
            for places in (alike[k : k + MOST_STACKED] for k in range(0, len(alike), MOST_STACKED)):
                own = [forecasters[k]._made.on_host for k in places]
                joined = jax.tree.map(lambda *arrays: np.stack(arrays, -3), *own)
                joined = joined._replace(kernel=joined.kernel._replace(expanded=expanded))
                stacks.append(
                    _Stack(spec, joined, places, len(places) * forecasters[places[0]]._work(others))
                )
        return stacks, rest

    @classmethod
    def together(cls, forecasters: Sequence[Self]) -> Callable[[np.ndarray, bool], np.ndarray]:
        one_by_one = super().together(forecasters)
        stacks, rest = cls._stacks(forecasters, 0) if len(forecasters) > 1 else ([], [0])

        @np.errstate(all="ignore")
        def moments(U: np.ndarray, sloped: bool) -> np.ndarray:
            if rest or not all(one._by_numpy(len(U), sloped) for one in forecasters):
                return one_by_one(U, sloped)
            found = np.empty((len(forecasters), 2, 1 + sloped * U.shape[1], len(U)))
            for spec, posterior, places, work in stacks:
                for cut in slices(len(U), work):
                    found[places, ..., cut] = _moments(spec, sloped, posterior, U[cut].T, np)
            return found

        return moments

    @classmethod
    def total_reduction(
        cls, forecasters: Sequence[Self], reference: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        stacks, rest = cls._stacks(forecasters, len(reference))
        noise = np.array([[one._noise] for one in forecasters])
        calls = [stack.reduction(reference, weights[stack.places], noise[stack.places]) for stack in stacks]
        if rest:
            calls.append(super().total_reduction([forecasters[k] for k in rest], reference, weights[rest]))
        return lambda U, sloped: np.sum(in_parallel(lambda call: call(U, sloped), calls), axis=0)
