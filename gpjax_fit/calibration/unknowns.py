"""The inputs that are sought, with their priors.

The sampler sees each as a standard normal z. Its prior's quantile function takes Φ(z) to a value, so bounds,
log scales, whole numbers and levels need no moves of their own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.special import ndtr

from gpjax_fit import checks
from gpjax_fit.data.declared import label
from gpjax_fit.data.runs import Design
from gpjax_fit.design.arguments import read_domain
from gpjax_fit.wording import listed


@dataclass(frozen=True)
class _Choices:
    """A prior on a few values: the codes of the levels that were run, or a constant input's one value."""

    values: np.ndarray
    weights: np.ndarray

    def at(self, z: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self.weights.cumsum()[:-1] / self.weights.sum(), ndtr(z))]


@dataclass(frozen=True)
class _Range:
    """A prior between two bounds. Without a distribution it is uniform on the input's own scale."""

    low: float
    high: float
    log: bool
    integer: bool
    distribution: Any = None

    @property
    def _ends(self) -> tuple[float, float]:
        """A whole number stands for all that rounds to it, so the two ends are as likely as the rest."""
        return self.low - 0.5 * self.integer, self.high + 0.5 * self.integer

    def cut(self) -> tuple[float, float, float]:
        """Return the distribution's mass below the range, within it and above it."""
        # Some discrete distributions give NaN or a wrong mass between whole numbers.
        ends = np.floor(self._ends) if _is_discrete(self.distribution) else self._ends
        (a, b), (c, d) = self.distribution.cdf(ends), self.distribution.sf(ends)
        return a, b - a if a < 0.5 else c - d, d

    def at(self, z: np.ndarray) -> np.ndarray:
        low, high = self._ends
        if self.distribution is None:
            x = low * (high / low) ** ndtr(z) if self.log else low + (high - low) * ndtr(z)
        else:  # each tail is measured from its own end, which keeps its digits
            (below, within, above), x = self.cut(), np.empty(len(z))
            lower = below + within * ndtr(z) < 0.5
            x[lower] = self.distribution.ppf(below + within * ndtr(z[lower]))
            x[~lower] = self.distribution.isf(above + within * ndtr(-z[~lower]))
        return (x.round() if self.integer else x).clip(self.low, self.high)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density on the input's own scale, up to a constant."""
        if self.distribution is None or self.integer:
            return np.zeros(len(x))
        return self.distribution.logpdf(x) + (np.log(x) if self.log else 0.0)


def _is_distribution(value: Any) -> bool:
    """Whether this is a frozen distribution of one variable. scipy.stats is slow to import, so it is not."""
    return all(hasattr(value, name) for name in ("dist", "ppf", "isf", "cdf", "sf")) and not np.ndim(
        value.cdf(0)
    )


def _is_discrete(distribution: Any) -> bool:
    return hasattr(distribution.dist, "pmf")


def _has_fractions(discrete: Any) -> bool:
    """Whether it has values other than whole numbers, as `loc` or `rv_discrete(values=...)` can give it."""
    return bool(discrete.ppf(0.5) % 1 > 0 or np.any(np.diff(getattr(discrete.dist, "xk", [])) % 1))


def _level_weights(name: str, levels: Sequence[Any], given: Any) -> np.ndarray:
    if _is_distribution(given) and _is_discrete(given):
        return given.pmf(np.arange(len(levels)) if any(isinstance(one, str) for one in levels) else levels)
    valid = isinstance(given, Mapping) and all(
        label(key) in levels and isinstance(weight, Real) and 0 <= float(weight) < np.inf
        for key, weight in given.items()
    )
    if not valid:
        raise ValueError(
            f"{name!r} is categorical, so its prior must be a dict from its levels "
            f"({listed(map(repr, levels))}) to weights of 0 or more, not {given!r:.60}."
        )
    weights = {label(key): weight for key, weight in given.items()}
    return np.array([weights.get(level, 0.0) for level in levels], float)


class Unknowns:
    """The p inputs at `places` among all d. Values are rows, (N, p), with levels as codes."""

    def __init__(self, designs: Sequence[Design], places: Sequence[int], prior: Any = None) -> None:
        domain = read_domain(designs, None, None)
        self.places, self.columns = list(places), domain.inputs.columns.subset(places)
        self.names = checks.input_labels(self.columns.names, len(places))
        self.limits = domain.limits[:, self.places]
        given, X = self._by_position(prior), np.vstack([design.X[:, self.places] for design in designs])
        self.priors = [self._prior(k, np.unique(X[:, k]), given.get(k)) for k in range(len(places))]
        self.fixed = np.array([isinstance(one, _Choices) and len(one.values) == 1 for one in self.priors])
        self.categorical = np.array(self.columns.counts) > 0
        self.real = ~(self.fixed | self.categorical | self.columns.integer)

    def _by_position(self, prior: Any) -> dict[int, Any]:
        if not isinstance(prior, Mapping | None):
            raise ValueError(
                f"prior must be a dict, as in {{{self.names[0]!r}: scipy.stats.norm(0.5, 0.1)}}, not "
                f"{prior!r:.60}."
            )
        found: dict[int, Any] = {}
        for key, value in (prior or {}).items():
            k = int(key) if isinstance(key, Integral) else self.names.index(key) if key in self.names else -1
            if not 0 <= k < len(self.names):
                raise ValueError(
                    f"prior names {key!r}, which is not an unknown. Use the name, or the position from 0, of "
                    f"one of: {listed(map(repr, self.names), 20)}."
                )
            if k in found:
                raise ValueError(
                    f"prior gives {self.names[k]!r} twice, by name and by position. Give it once."
                )
            found[k] = value
        return found

    def _prior(self, k: int, tried: np.ndarray, given: Any) -> _Choices | _Range:
        name, (low, high), levels = self.names[k], self.limits[:, k].tolist(), self.columns.levels[k]
        if levels:  # nothing is known of levels that were never run
            weights = (np.ones(len(levels)) if given is None else _level_weights(name, levels, given))[
                tried.astype(int)
            ]
            if not weights.any():
                raise ValueError(
                    f"The prior of {name!r} has no weight on any level that was run. Give it some."
                )
            return _Choices(tried[weights > 0], weights[weights > 0])
        if given is not None and not _is_distribution(given):
            raise ValueError(
                f"The prior of {name!r} must be a frozen scipy.stats distribution, such as "
                f"scipy.stats.norm({(low + high) / 2:.3g}, {(high - low) / 4:.3g}), not {given!r:.60}."
            )
        if np.ptp(tried) <= 4 * np.spacing(abs(tried[0])):
            return _Choices(tried[:1], np.ones(1))
        prior = _Range(low, high, self.columns.log[k], self.columns.integer[k], given)
        if given is None:
            return prior
        if _is_discrete(given):
            if _has_fractions(given):
                raise ValueError(
                    f"The prior of {name!r} is discrete, with values that are not whole numbers. Use a "
                    "continuous one, or declare the input categorical."
                )
            prior = replace(prior, low=np.ceil(low), high=np.floor(high), integer=True)
        if min(prior.cut()) < -1e-12:  # the cdf of scipy's vonmises goes on beyond 0 and 1
            raise ValueError(
                f"The prior of {name!r} is circular, and wraps round between {low:.6g} and {high:.6g}. Use "
                "one that does not, such as scipy.stats.norm."
            )
        if not prior.cut()[1] > 0:
            raise ValueError(
                f"The prior of {name!r} has no weight between {low:.6g} and {high:.6g}, where the emulator "
                "holds. Check its parameters and units."
            )
        return prior

    def at(self, Z: np.ndarray) -> np.ndarray:
        """Return the values that the sampler's points stand for. Columns beyond p are left out."""
        return np.column_stack([prior.at(z) for prior, z in zip(self.priors, Z.T, strict=False)])

    def log_prior(self, values: np.ndarray) -> np.ndarray:
        """Return the log density of the unknowns that are real numbers, up to a constant."""
        pairs = zip(self.priors, values.T, strict=True)
        return sum((one.log_density(x) for one, x in pairs if isinstance(one, _Range)), np.zeros(len(values)))

    def to_shares(self, values: np.ndarray) -> np.ndarray:
        """Return how far each value lies through its range, on the input's own scale."""
        log = np.array(self.columns.log)
        (low, high), values = (
            np.where(log, np.log(np.where(log, one, 1.0)), one) for one in (self.limits, values)
        )
        return (values - low) / np.where(high > low, high - low, 1.0)
