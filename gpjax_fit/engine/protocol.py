"""The interface between `Emulator` and every kind of emulator. docs/architecture.md says how to add one.

A kind that writes the abstract methods can be updated, scored, plotted, saved, averaged and put in a set. One
that inherits from `kinds.joint_model.JointModel` writes `joint`, and gets `predict`, `slopes`, `covariance`,
`traced` and `forecasters` from it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, NoReturn, Self, TypeVar

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.estimates import OK, Estimate, SearchRequest
from gpjax_fit.engine.forecaster import Forecaster
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.joint import JointFunction, with_assumed_correlation
from gpjax_fit.engine.mixing import Component, Normals
from gpjax_fit.engine.recipe import Recipe

if TYPE_CHECKING:
    from gpjax_fit.engine.fits import FitRequest

T = TypeVar("T")
# A fit in progress. It yields the exact searches that it needs and is sent their estimates, so that the
# searches of many outputs run as one batch.
Steps = Generator[list[SearchRequest], list[Estimate], T]
Groups = Sequence[Sequence[int]]  # each lists the rows of some runs

KINDS: dict[str, type["FittedModel"]] = {}


class Record(NamedTuple):
    """What a model saves, beside its runs."""

    kind: str
    details: Mapping[str, Any] = {}  # anything that JSON can hold
    arrays: Mapping[str, np.ndarray] = {}  # of floats
    estimates: tuple[Estimate, ...] = ()
    parts: tuple["Record", ...] = ()


class Stack(NamedTuple):
    """Several models on one unit cube, which keep what they need to predict again and again."""

    components: Sequence[Sequence[Component]]  # those of each model
    predict: Callable[[np.ndarray], np.ndarray]  # as a model's, with all the components in turn: (M, 2, N)


class Smoother(NamedTuple):
    """A model's linear predictor, applied to r other outputs of its runs.

    Each function returns (r + 1, N): the r means, and then the variance of the model's own output in the
    user's units, which says how the error varies from point to point.
    """

    predict: Callable[[np.ndarray], np.ndarray]  # at points U, without noise
    traced: Callable[[], Callable[[Any], Any]]  # returns `predict` as a JAX function of columns, (d, N)
    leave_out: Callable[[np.ndarray, Groups], np.ndarray]  # as a model's, with noise
    noise: float  # the estimated variance of an observation of the model's own output
    scales: np.ndarray  # (r,): each output's likeliest σ², over that of the model's own
    # For a sampler, which predicts many small processes together: the spec and the posterior of each, and a
    # function that turns their `prediction.predict_outputs` into what `predict` gives.
    processes: tuple[tuple[Any, Any], ...] = ()
    assemble: Callable[[Iterator[np.ndarray]], np.ndarray] = next


@dataclass(frozen=True, eq=False)
class FittedModel(ABC):
    """One output's fitted model: a weighted mixture of K normal distributions, each on its own scale.

    A kind is a frozen dataclass that inherits from this, and sets `kind` to a name of its own. Its fields
    are what a fit found. Anything that can be worked out from them belongs in a `cached_property`.

    Points U are rows of the unit cube, (N, d). Means and variances are on each component's own scale,
    which its curve takes to the user's units.
    """

    runs: Runs

    kind: ClassVar[str]
    effort: ClassVar[int] = 1  # about how many searches one fit makes
    # Whether it factorises all its runs at once. Fitting is then slow on many runs, but leave-one-out is
    # quick.
    dense: ClassVar[bool] = False
    # Whether `engine.thinning` fits it on a crowded design. It must then provide `with_estimates`.
    thins_crowds: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    # Every kind provides these.

    @classmethod
    @abstractmethod
    def fit(cls, request: "FitRequest") -> Steps["FittedModel"]:
        """Fit the request's runs by its recipe. With too few runs, the model's status is NO_DATA."""

    @property
    @abstractmethod
    def components(self) -> Sequence[Component]:
        """The K components of the mixture, by decreasing weight."""

    @abstractmethod
    def predict(self, U: np.ndarray) -> np.ndarray:
        """Return each component's mean and the variance of its error, without noise: (K, 2, N)."""

    @abstractmethod
    def leave_out(self, rows: np.ndarray, together: Groups = ()) -> np.ndarray:
        """Predict these runs, each without itself and its group: (K, 2, len(rows)). Noise is included."""

    @abstractmethod
    def record(self) -> Record:
        """Return everything that the predictions depend on, except the runs."""

    @classmethod
    @abstractmethod
    def restore(cls, runs: Runs, record: Record) -> "FittedModel":
        """Rebuild a saved model. Raise ValueError if the record does not suit the runs."""

    # These have defaults that are right for any kind, and a kind may have a quicker way.

    @classmethod
    def add_runs(cls, request: "FitRequest") -> Steps["FittedModel"]:
        """Fit a request that has an `earlier` fit, which may be of another kind."""
        return cls.fit(request)

    def extended(self, request: "FitRequest") -> "FittedModel | None":
        """Return the model with the new runs added, or None if they need a search or a new warning."""
        return None

    @classmethod
    def noise_correction(cls, request: "FitRequest") -> Steps[float]:
        """Estimate the factor by which the runs' noise is off. See `engine.noise_factor`."""
        raise ValueError(f"A model of kind {cls.kind!r} cannot take noise_shape. Pass noise instead.")

    @classmethod
    def first_search(cls, request: "FitRequest") -> SearchRequest | None:
        """Return the search that the request will begin with, if a batch may prepare it ahead."""
        return None

    @classmethod
    def shared(cls, requests: Sequence["FitRequest"]) -> Sequence["FitRequest"]:
        """Return the requests of a set, with whatever they learn from one another in their recipes."""
        return requests

    def joint(self, V: np.ndarray) -> JointFunction:
        """Return the predictions at any points, with the covariances of their errors with those at V."""
        return with_assumed_correlation(self, V)

    @property
    def noise_varies(self) -> bool:
        """Whether it has `further_noise`."""
        return False

    def further_noise(self, U: np.ndarray) -> np.ndarray:
        """Return the estimated noise variance beyond that of the components, in the user's units: (N,)."""
        return np.zeros(len(U))

    def predict_mean(self, U: np.ndarray) -> np.ndarray:
        """Predict as `predict` does, for a caller that needs only the mean in the user's units."""
        return self.predict(U)

    @classmethod
    def predict_many(cls, models: Sequence[Self], X: np.ndarray, iterations: int) -> Normals:
        """Predict several models at points X in the user's units, and keep no factorisation."""
        found = []
        for model in models:
            own = model.attached(model.runs)
            moments = own.predict_iterated(own.runs.design.inputs.to_unit(X), iterations)
            found.append(Normals.of(own.components, moments))
        return Normals.joined(found, [[j] for j in range(len(models))])

    @classmethod
    def stacked(cls, models: Sequence[Self]) -> Stack:
        """Prepare models that share a unit cube to predict together. Each may keep its `footprint`."""
        components = [model.components for model in models]
        return Stack(components, lambda U: np.concatenate([model.predict(U) for model in models]))

    @classmethod
    def stacked_for_sampling(cls, models: Sequence[Self]) -> Stack:
        """As `stacked`, for a sampler, which makes many calls with hundreds of points in each."""
        return cls.stacked(models)

    @property
    def footprint(self) -> int:
        """About how many numbers the model keeps once it has predicted."""
        return len(self.runs.y) ** 2 if self.dense else 8 * self.runs.X.size

    def attached(self, runs: Runs) -> Self:
        """Return a copy with no cached work, on an equal copy of its runs."""
        return replace(self, runs=runs)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    # A kind may leave these out. The user is then told that they are not available.

    def refuse(self, what: str, instead: str) -> NoReturn:
        raise ValueError(f"{what} not available for this kind of emulator ({self.kind}). {instead}.")

    def predict_iterated(self, U: np.ndarray, iterations: int) -> np.ndarray:
        """Predict with the paper's iterations, which undo the nugget's smoothing."""
        if iterations > 1:
            self.refuse("iterations above 1 are", "Raise nug_thres for a smaller nugget")
        return self.predict(U)

    def slopes(self, U: np.ndarray) -> np.ndarray:
        """Return the derivatives of `predict`: (K, 2, N, d)."""
        self.refuse("gradient is", "Take differences of predict")

    def covariance(self, U: np.ndarray, k: int) -> np.ndarray:
        """Return the covariance of component k's errors: (N, N)."""
        self.refuse("covariance and sample are", "Use predict for each point's own variance")

    def traced(self) -> Callable[[Any], Sequence[tuple[Any, Any]]]:
        """Return `predict` as a JAX function of points in columns, (d, N)."""
        self.refuse("as_jax is", "Use predict and gradient")

    def forecasters(self, room: int) -> Sequence[Forecaster]:
        """Return what `suggest` needs of each component, with room for this many pending runs."""
        self.refuse("suggest is", "Choose runs where predict gives a large std")

    def smoother(self, Y: np.ndarray) -> Smoother | None:
        """Apply the fitted correlation to other outputs, (r, n), if the model is linear in its output."""
        return None

    # What summaries, warnings and the verdict may ask.

    @property
    def status(self) -> str:
        return self.estimates[0][1].status if self.estimates else OK

    @property
    def estimates(self) -> Sequence[tuple[float, Estimate]]:
        """The (weight, estimate) of each Gaussian process in the model, by decreasing weight."""
        return ()

    def with_estimates(self, estimates: Sequence[Estimate]) -> Self:
        """Return a copy with its `estimates` replaced by these."""
        raise NotImplementedError

    def residuals(self) -> np.ndarray | None:
        """Return the leading process's `Estimate.left_out` for every distinct run, if that costs little."""
        return None

    @property
    def selection(self) -> dict[str, Any] | None:
        """The candidate models that were compared, as the JSON of `Report.selection`."""
        return None

    def describe(self) -> list[str]:
        """Return sentences for the summary, on what the model found in the data."""
        return []

    def approximation(self) -> str | None:
        """Return a sentence that says how the model departs from the exact GP, if it does."""
        return None

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        """Estimate the seconds that one core takes to fit n of these runs, from sizes and not a clock."""
        return 0.0

    def predict_seconds(self) -> float:
        """Estimate the seconds per point to predict the mean at many points."""
        return 0.0

    def leave_out_seconds(self, count: int) -> float:
        """Estimate the seconds to leave out this many runs."""
        return count * self.predict_seconds()


def kind_named(name: str) -> type[FittedModel]:
    if name not in KINDS:
        raise ValueError(f"its kind of emulator, {name!r}, is unknown to this gpjax-fit: upgrade it")
    return KINDS[name]


def restored(runs: Runs, record: Record) -> FittedModel:
    return kind_named(record.kind).restore(runs, record)


def predict_models(models: Sequence[FittedModel], X: np.ndarray, iterations: int) -> Normals:
    """Predict models of any kinds, those of each kind together."""
    places = grouped(map(type, models))
    found = [kind.predict_many([models[j] for j in own], X, iterations) for kind, own in places.items()]
    return Normals.joined(found, list(places.values()))


def stack_models(models: Sequence[FittedModel], for_sampling: bool = False) -> Stack:
    """Stack models of any kinds, those of each kind together."""
    places = grouped(map(type, models))
    stacks = [
        (kind.stacked_for_sampling if for_sampling else kind.stacked)([models[j] for j in own])
        for kind, own in places.items()
    ]
    if len(stacks) == 1:
        return stacks[0]
    order = np.concatenate(list(places.values()))
    components = [own for stack in stacks for own in stack.components]
    rows = np.argsort(np.repeat(order, [len(own) for own in components]), kind="stable")
    return Stack(
        [components[j] for j in np.argsort(order)],
        lambda U: np.concatenate([stack.predict(U) for stack in stacks])[rows],
    )
