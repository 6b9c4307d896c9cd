"""What `predict` and `gradient` return."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from gpjax_fit.model.output import OutputCurve

BISECTIONS = 40

# For each component its weight and then its `OutputCurve`, (k, 7); and its means and deviations, (k, 2, N).
Mixture = tuple[np.ndarray, np.ndarray]


def quantile(mixture: Mixture, share: float) -> np.ndarray:
    """Return the quantile of a mixture at probability `share`, by bisection."""
    components: list[Any] = [
        (row[0], OutputCurve(*row[1:]), *normal) for row, normal in zip(*mixture, strict=True)
    ]
    own = [curve.to_user(mean + ndtri(share) * deviation) for _, curve, mean, deviation in components]
    low, high = np.min(own, axis=0), np.max(own, axis=0)
    for _ in range(BISECTIONS if len(components) > 1 else 0):
        y = low / 2 + high / 2
        below = (
            sum(w * ndtr((curve.to_model(y) - mean) / (s + 1e-150)) for w, curve, mean, s in components)
            < share
        )
        low, high = np.where(below, y, low), np.where(below, high, y)
    return low / 2 + high / 2


def interval_shares(level: Any) -> tuple[float, float]:
    """Return the shares of a distribution that lie below each end of its central interval."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return (1 - float(level)) / 2, (1 + float(level)) / 2


@dataclass(frozen=True, eq=False)
class Prediction:
    """The mean, the mean squared error and its square root, and which points are extrapolated."""

    mean: np.ndarray
    mse: np.ndarray
    std: np.ndarray
    outside: np.ndarray = None  # type: ignore[assignment]
    # The mixture of each output whose distribution is not normal, by the output's position.
    _mixtures: dict[int, Mixture] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if self.outside is None:
            vars(self).update(outside=np.zeros(np.shape(self.mean)[:1], bool))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"outside": None, "_mixtures": {}} | state)  # older pickles have neither
        self.__post_init__()

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The low and high ends of the central interval that holds this share of the distribution."""
        shares = interval_shares(level)
        low, high = (self.mean + ndtri(share) * self.std for share in shares)
        for j, mixture in self._mixtures.items():
            for end, share in zip((low, high), shares, strict=True):
                (end if end.ndim == 1 else end[:, j])[:] = quantile(mixture, share)
        return low, high


@dataclass(frozen=True, eq=False)
class Gradient:
    """Derivatives of the mean and of the MSE, each (N, d), in the user's units."""

    mean: np.ndarray
    mse: np.ndarray
