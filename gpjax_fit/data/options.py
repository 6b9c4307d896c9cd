"""The options of a fit, checked once."""

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from gpjax_fit import checks
from gpjax_fit.model.families import Correlation, Gaussian, Matern, PowerExponential
from gpjax_fit.model.parameters import BETA_LIMIT
from gpjax_fit.model.trend import TRENDS

# At e^36 the nugget is one rounding error of λmax, and no longer keeps a factorisation from failing.
MAX_THRESHOLD = 35
MAX_CANDIDATES = 100_000
CHOICES: dict[str, tuple[str, ...]] = {
    "search": ("full", "fast"),
    "optimizer": ("newton", "lbfgs"),
    "trend": TRENDS,
    "nugget": ("lower_bound", "mle"),
    "missing": ("raise", "drop"),
    "backend": ("jax", "numpy"),
}
TRANSFORMS = ("log", "boxcox")
MAX_NEIGHBORS = checks.MAX_EXACT_RUNS
# The options that `auto=True` chooses itself, or does not use.
CHOSEN = (
    "corr",
    "nug_thres",
    "control",
    "maxit",
    "optim_start",
    "beta",
    "search",
    "optimizer",
    "trend",
    "nugget",
    "backend",
)
SINCE_RELEASE_1 = ("transform", "neighbors", "auto", "optimizer")
FAMILIES: dict[str, Any] = {"Gaussian": Gaussian, "PowerExponential": PowerExponential, "Matern": Matern}


def family(corr: Any) -> Correlation:
    if not isinstance(corr, Correlation):
        raise ValueError(
            f"corr must be gf.Gaussian(), gf.PowerExponential(power) or gf.Matern(nu), not {corr!r}."
        )
    return corr


def threshold(nug_thres: Any) -> float:
    if (
        isinstance(nug_thres, bool)
        or not isinstance(nug_thres, Real)
        or not 0 < float(nug_thres) <= MAX_THRESHOLD
    ):
        raise ValueError(
            f"nug_thres must be above 0 and at most {MAX_THRESHOLD}, not {nug_thres!r}: it is the log of the "
            "largest condition number allowed, and float64 gives out beyond that. 20 to 30 is usual."
        )
    return float(nug_thres)


def _control(control: Any) -> tuple[int, int, int]:
    if np.shape(control) != (3,):
        raise ValueError(f"control must be three numbers (candidates, kept, clusters), not {control!r}.")
    count, kept, groups = (
        checks.whole("Each part of control", part, 1, MAX_CANDIDATES) for part in np.array(control)
    )
    if not count >= kept >= groups:
        raise ValueError(f"control must have candidates ≥ kept ≥ clusters, not {(count, kept, groups)}.")
    return count, kept, groups


def _betas(name: str, value: Any, d: int) -> tuple[tuple[float, ...], ...]:
    if name == "beta" and checks.numbers(name, value).size != d:
        raise ValueError(f"beta has shape {np.shape(value)}. Pass ({d},), a number for each input.")
    array = checks.points(name, value, d)
    if (np.abs(array) > BETA_LIMIT).any():
        raise ValueError(f"{name} must lie between -{BETA_LIMIT:g} and {BETA_LIMIT:g}. It is log10 θ, not θ.")
    return tuple(map(tuple, array.tolist()))


def _neighbors(value: Any) -> int | str | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if isinstance(value, str):
        raise ValueError(f'neighbors must be None, "auto" or a whole number, not {value!r}.')
    return checks.whole("neighbors", value, 1, MAX_NEIGHBORS)


@dataclass(frozen=True)
class ModelChoices:
    """The keywords of `fit` that describe one Gaussian process and the search for its parameters."""

    corr: Correlation = Gaussian()
    nug_thres: float = 20.0
    control: tuple[int, int, int] | None = None
    maxit: int = 100
    optim_start: tuple[tuple[float, ...], ...] | None = None
    beta: tuple[float, ...] | None = None
    search: str = "full"
    trend: str = "constant"
    nugget: str = "lower_bound"
    seed: int = 0
    backend: str = "jax"
    transform: str | None = None
    optimizer: str = "newton"
    widened: bool = False  # only in files of format 1: see `Settings.widening`

    allowed: ClassVar[dict[str, tuple[str, ...]]] = CHOICES

    @classmethod
    def checked(cls, d: int, **given: Any) -> Self:
        """Check each value for a design of d inputs, and convert it to its canonical type."""
        raw = cls(**given)
        beta = None if raw.beta is None else _betas("beta", raw.beta, d)
        if beta is not None and raw.optim_start is not None:
            raise ValueError(
                "With beta given there is no search for optim_start to join. Pass one or the other."
            )
        if raw.search == "fast" and raw.control is not None:
            raise ValueError('control sets the sizes of search="full". Leave it out with search="fast".')
        choices: dict[str, Any] = {
            key: checks.one_of(key, getattr(raw, key), values)
            for key, values in cls.allowed.items()
            if hasattr(raw, key)
        }
        return replace(
            raw,
            corr=family(raw.corr),
            nug_thres=threshold(raw.nug_thres),
            control=None if raw.control is None else _control(raw.control),
            maxit=checks.whole("maxit", raw.maxit, 0, 10**9),
            optim_start=None if raw.optim_start is None else _betas("optim_start", raw.optim_start, d),
            beta=None if beta is None else beta[0],
            seed=checks.whole("seed", raw.seed, 0),
            transform=None
            if raw.transform is None
            else checks.one_of("transform", raw.transform, TRANSFORMS),
            **choices,
        )

    def to_json(self) -> dict[str, Any]:
        corr = {field.name: getattr(self.corr, field.name) for field in fields(self.corr) if field.init}
        saved = {field.name: getattr(self, field.name) for field in fields(self)}
        return saved | {"corr": {"family": type(self.corr).__name__, **corr}}

    @classmethod
    def from_json(cls, d: int, saved: dict[str, Any]) -> Self:
        corr = dict(saved["corr"])
        return cls.checked(d, **saved | {"corr": FAMILIES[corr.pop("family")](**corr)})


@dataclass(frozen=True)
class Options(ModelChoices):
    """What the user asked for: everything in `fit`'s keywords that is not data. Make one with `checked`."""

    missing: str = "raise"
    neighbors: int | str | None = None
    auto: bool = False

    @classmethod
    def checked(cls, d: int, **given: Any) -> Self:
        raw = super().checked(d, **given)
        return replace(raw, neighbors=_neighbors(raw.neighbors), auto=checks.flag("auto", raw.auto))

    @classmethod
    def for_reading(cls, given: dict[str, Any]) -> "Options":
        """Check only the options that bear on how runs are read, before the number of inputs is known."""
        keys = ("missing", "transform", "neighbors", "auto")
        return cls.checked(0, **{key: given[key] for key in keys if key in given})

    @classmethod
    def of_user(cls, d: int, **given: Any) -> "Options":
        """Check the options, and refuse any that would be ignored."""
        options, default = cls.checked(d, **given), cls()
        if options.auto and (
            moot := [key for key in CHOSEN if getattr(options, key) != getattr(default, key)]
        ):
            raise ValueError(
                f"auto=True chooses the model and its search itself. Leave out {', '.join(moot)}, or auto."
            )
        return options

    @property
    def may_approximate(self) -> bool:
        """Whether a design may have more runs than an exact fit can take."""
        return self.auto or self.neighbors is not None

    def to_json(self) -> dict[str, Any]:
        """Return the options as a dict for JSON.

        Options that release 1 lacked are left out at their defaults, so old checkpoints keep their digests.
        """
        default = Options()
        return {
            key: value
            for key, value in super().to_json().items()
            if key not in SINCE_RELEASE_1 or value != getattr(default, key)
        }
