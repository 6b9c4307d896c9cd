"""One account of how the simulators are related, and its posterior given the costly runs.

On a standardised scale, costly(x) = ρ cheap(x) + μ + δ(x), as in Kennedy and O'Hagan (2000). The cheap
simulator is known only through its emulator, with mean m and error covariance C. The costly one is therefore
a Gaussian process with the trend μ + ρ m(x), and the covariance σ² R + ρ² C. μ has a flat prior and ρ a
normal one. In the covariance, ρ² is held at its expected value.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import Estimate
from gpjax_fit.engine.joint import Joint, first_row, times
from gpjax_fit.kinds.low.cheap import Scale
from gpjax_fit.kinds.process import kernel_with
from gpjax_fit.model.linalg import cholesky, unwhiten, whiten

# Cancellation leaves the cheap emulator's covariance slightly wrong. This many times the error that shows
# is added to its diagonal.
ROUND_OFF_MARGIN = 10.0


class Correction(NamedTuple):
    """The parameters of one component. The numbers are on its standardised scale."""

    estimate: Estimate  # of δ. Its calibration multiplies the whole covariance.
    scale: Scale
    weight: float
    rho_centre: float  # of ρ's prior
    rho_spread: float  # its standard deviation. With 0, ρ is held at the centre.
    rho_square: float  # the factor on C
    jitter: float  # on C's diagonal

    @property
    def sigma2(self) -> float:
        return (self.estimate.sigma / self.scale.units[0]) ** 2

    @property
    def noise(self) -> float:
        """The estimated variance of an observation."""
        return self.sigma2 * self.estimate.delta * (self.estimate.settings.nugget == "mle")


class Observations(NamedTuple):
    """The distinct costly runs on one scale, with what the cheap emulator says of them."""

    scale: Scale
    U: np.ndarray
    t: np.ndarray
    noise: np.ndarray  # known variances
    cheap_mean: np.ndarray
    cheap_covariance: np.ndarray
    jitter: float  # what the round-off in that covariance calls for

    @classmethod
    def of(cls, runs: Runs, scale: Scale, cheap: Joint) -> "Observations":
        """`cheap` is the cheap emulator at the distinct runs, set beside those same runs."""
        design, curve, C = UnitDesign.of(runs, "constant"), scale.costly, cheap.covariance[0]
        y, noise = runs.y[design.rows], np.zeros(design.n)
        if runs.noise is not None:
            noise = (np.sqrt(runs.noise[design.rows]) / (curve.bend * y if curve.bend else curve.scale)) ** 2
        symmetric = (C + C.T) / 2
        lowest = scipy.linalg.eigvalsh(symmetric, subset_by_index=(0, 0))[0]
        error = max(np.abs(C - C.T).max(), np.abs(np.diag(C) - cheap.variance[0, :, 0]).max(), -lowest)
        mean, jitter = cheap.mean[0, :, 0], ROUND_OFF_MARGIN * float(error)
        return cls(scale, design.U, curve.to_model(y), noise, mean, symmetric, jitter)

    def subset(self, rows: np.ndarray) -> "Observations":
        covariance = self.cheap_covariance[np.ix_(rows, rows)]
        U, t, noise, mean = (part[rows] for part in (self.U, self.t, self.noise, self.cheap_mean))
        return Observations(self.scale, U, t, noise, mean, covariance, self.jitter)

    def errors(self, rho_square: float, jitter: float) -> np.ndarray:
        """Return the covariance of all that is neither trend nor δ: the cheap emulator's error, and noise."""
        return rho_square * self.cheap_covariance + np.diag(rho_square * jitter + self.noise)


class Posterior:
    """A correction, conditioned on the runs.

    With LL' = K, the rows F = (1, m) are fitted by least squares, in which ρ's prior is one more observation.
    T is such that TT' is the covariance of their coefficients.
    """

    def __init__(self, runs: Runs, correction: Correction, seen: Observations) -> None:
        self.runs, self.correction, self.seen = runs, correction, seen
        estimate, n = correction.estimate, len(seen.t)
        self._kernel = kernel_with(runs, estimate, seen.U)
        R = self._kernel(seen.U, False, np)[0] + estimate.delta * np.eye(n)
        K = correction.sigma2 * R + seen.errors(correction.rho_square, correction.jitter)
        # Another machine's round-off, or new runs, may call for more on the diagonal than the fit found.
        for extra in (0.0, *np.logspace(-15, 0, 16)):
            self.L = cholesky(K, extra * np.diag(K).max(), np)
            if np.isfinite(self.L).all():
                break
        ones, m, t = whiten(self.L, np.array([np.ones(n), seen.cheap_mean, seen.t]), np)
        # ρ is its centre plus its spread times a standard normal, so a spread of 0 needs no special case.
        spreads = np.array([1.0, correction.rho_spread])
        Q, upper = np.linalg.qr(np.vstack([np.column_stack([ones, m]) * spreads, [0.0, 1.0]]))
        self.Q, self.T = Q[:n], spreads[:, None] * np.linalg.inv(upper)
        centre = np.array([0.0, correction.rho_centre])
        self.coefficients = centre + self.T @ ((t - centre[1] * m) @ self.Q)
        self.alpha = unwhiten(self.L, (t - self.coefficients @ [ones, m])[None], np)[0]

    def _whitened(self, k: Any, mean: Any, xp: ModuleType) -> tuple[Any, Any]:
        """Return w and u as in `model.prediction`, from covariances with the runs and the cheap mean."""
        w = whiten(self.L, k.reshape(-1, len(self.L)), xp).reshape(k.shape)
        return w, first_row(len(k)) * self.T[0] + mean * self.T[1] - w @ self.Q

    def joint(self, V: np.ndarray, at_V: Joint) -> Callable[[Any, Joint, ModuleType], Joint]:
        """Return a function of points U and of the cheap emulator there.

        At U the cheap emulator is set beside the runs and then V, and in `at_V` beside the runs alone.
        """
        correction, n = self.correction, len(self.L)
        kernel = kernel_with(self.runs, correction.estimate, np.vstack([self.seen.U, V]))

        def prior(R: Any, cheap: Joint) -> Any:
            return correction.sigma2 * R + correction.rho_square * cheap.covariance

        fixed = self._whitened(prior(self._kernel(V, False, np), at_V), at_V.mean, np)
        w_fixed, u_fixed = (part[0].T for part in fixed)

        def joint(U: Any, cheap: Joint, xp: ModuleType) -> Joint:
            one = first_row(len(cheap.mean))
            k, K = xp.split(prior(kernel(U, len(one) > 1, xp), cheap), [n], axis=-1)
            w, u = self._whitened(k, cheap.mean, xp)
            mean = one * self.coefficients[0] + cheap.mean * self.coefficients[1] + k @ self.alpha[:, None]
            variance = one * correction.sigma2 + correction.rho_square * cheap.variance
            variance += times(u, u).sum(axis=-1, keepdims=True) - times(w, w).sum(axis=-1, keepdims=True)
            variance, covariance = variance * (variance[:1] > 0), K - w @ w_fixed + u @ u_fixed
            calibration = correction.estimate.calibration
            return Joint(mean[None], calibration * variance[None], calibration * covariance[None])

        return joint

    def left_out(self, together: list[list[int]]) -> np.ndarray:
        """Return each distinct run's mean and variance without itself and its group, by Dubrule's formula."""
        inverse = whiten(self.L, np.eye(len(self.L)), np)
        # The row that ρ's prior adds to the least squares has a residual too.
        prior_row = np.array([0.0, 1.0]) @ self.T / (self.correction.rho_spread or 1.0)
        along = inverse @ self.Q
        root = np.column_stack([inverse - along @ self.Q.T, along @ prior_row])
        variance = 1 / np.einsum("ij,ij->i", root, root)
        error = self.alpha * variance
        for rows in together:
            covariance = np.linalg.inv(root[rows] @ root[rows].T)
            error[rows], variance[rows] = covariance @ self.alpha[rows], np.diag(covariance)
        noise = self.seen.noise + self.correction.noise
        calibrated = self.correction.estimate.calibration * np.maximum(variance - noise, 0.0) + noise
        return np.array([self.seen.t - error, calibrated])
