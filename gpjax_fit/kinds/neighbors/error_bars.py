"""Error bars that follow each neighbourhood's own σ², and their calibration on runs that are held out."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.kinds.neighbors.nearest import spread_out
from gpjax_fit.kinds.neighbors.neighborhoods import Neighborhoods
from gpjax_fit.kinds.neighbors.sizes import Sizes

LONGEST_LINE = 0.4  # sweeps are held out whole only if none has more than this share of the runs
WITHIN_TWO = 0.9545  # of a normal distribution
NARROWEST = 0.01  # the calibration's least value
SMALLEST_SIGMA2 = 1e-12  # a floor, as a share of y's variance, in case every neighbourhood tried is flat
QUIET_QUANTILE = 0.3  # the quantile of the neighbourhoods' σ² that sets the noise level in `fit_auto`
QUIETEST = 1e-4  # that quantile is at least this share of their mean σ²


def chance(sizes: Sizes, size: int) -> float:
    """Return the factor by which sampling error may inflate a σ² estimated from `size` runs."""
    return 1 + sizes.chance * math.sqrt(2 / size)


class ErrorBars(NamedTuple):
    """Converts the results of `terms.kriging` to an MSE over the estimate's σ², before calibration."""

    settings: Settings
    sizes: Sizes
    sigma2: float
    delta: float
    size: int
    known_noise: bool

    @property
    def noise(self) -> float:
        """The estimated noise: what the nugget has above its least value."""
        return max(self.delta - self.sizes.least_nugget(self.settings), 0.0)

    def factor(self, own_sigma2: np.ndarray) -> np.ndarray:
        """Return each neighbourhood's σ² over the estimate's. It is 1 if the noise is known."""
        return (
            np.ones_like(own_sigma2)
            if self.known_noise
            else np.maximum(own_sigma2 / self.sigma2, self.sizes.flattest)
        )

    def mse(self, kriged: np.ndarray, own_sigma2: np.ndarray) -> np.ndarray:
        """Return the MSE. If the nugget may be unresolved detail, its local excess counts as error too."""
        factor = self.factor(own_sigma2)
        detail = (
            0.0
            if self.settings.nugget_is_noise
            else self.noise * (factor - chance(self.sizes, self.size)).clip(0)
        )
        return np.maximum(kriged, 1e-6 * (self.delta - self.noise)) * factor + detail


class Calibrated(NamedTuple):
    """On the model's scale. `errors` and `variances` are of the runs `rows`, each held out."""

    bars: ErrorBars
    calibration: float
    rows: np.ndarray
    errors: np.ndarray
    variances: np.ndarray


def _together(design: UnitDesign) -> np.ndarray:
    """Label the runs that are held out together: whole lines of a grid or sweep, or else single runs."""
    if design.lines is None or np.bincount(design.lines).max() > LONGEST_LINE * design.n:
        return np.arange(design.n)
    return design.lines


def _typical(settings: Settings, sizes: Sizes, own_sigma2: np.ndarray, size: int) -> float:
    """Return the estimate's σ². It sets the noise level, so `fit_auto` takes it from the smooth regions."""
    mean = own_sigma2.mean()
    quiet = np.clip(np.quantile(own_sigma2, QUIET_QUANTILE) * chance(sizes, size), QUIETEST * mean, mean)
    return float(max(mean if settings.nugget_is_noise else quiet, SMALLEST_SIGMA2))


def calibrated(settings: Settings, own: Neighborhoods, count: int, size: int) -> Calibrated:
    """Calibrate on `count` random runs and a quarter as many spread out, each predicted from `size`."""
    design, noisy = own.design, own.spec.known_noise
    delta = own.least_nugget + float(10 ** own.named["nugget"] if settings.nugget == "mle" else 0.0)
    sigma2 = float(10 ** own.named["variance"]) if noisy else 1.0
    # Sorted, so that all candidates hold out the same runs.
    distinct = np.sort(own.finder.order[: own.finder.spread])
    shuffled = np.random.default_rng(settings.seed).permutation(distinct)
    usual = slice(min(count, len(shuffled)))
    rows = np.r_[shuffled[usual], spread_out(design.U, design.levels, shuffled)[: count // 4 + 1]]
    mean, kriged, own_sigma2 = own.held_out(rows, _together(design), size, delta, sigma2)
    bars = ErrorBars(
        settings,
        own.sizes,
        sigma2 if noisy else _typical(settings, own.sizes, own_sigma2[usual], size),
        delta,
        size,
        noisy,
    )

    errors, mse = own.y[rows] - mean, bars.sigma2 * bars.mse(kriged, own_sigma2)
    noise = own.noise[rows] + bars.sigma2 * bars.noise
    needed, sparse = (
        np.quantile(part, WITHIN_TWO) / 4 for part in np.split(errors**2 / (mse + noise), [usual.stop])
    )
    # Narrow the bars only if the errors are also small where runs are sparse, and only as far as noise does
    # not hide the MSE. Never narrow them on a grid, whose runs are not typical of new points.
    narrowest: Any = 1.0 if noisy or settings.structured else np.mean(noise / (mse + noise))
    if settings.spread_runs:  # crowded neighbours add nothing to the sum in a neighbourhood's own σ²
        narrowest = size / min(settings.spread_runs, size)
    calibration = float(max(needed, min(sparse, 1.0), narrowest, NARROWEST))
    return Calibrated(bars, calibration, rows[usual], errors[usual], (calibration * mse + noise)[usual])
