"""`refit="none"` for the paper's model, on the host: new runs add rows to the last Cholesky factor.

A step then costs O(n²) and no compiled call, for as long as δ_lb is known to stay 0. Otherwise one call
gives δ_lb and a new factor. Whatever is out of the ordinary, or may deserve a warning, is left to `solving`.
"""

import math
from functools import cached_property

import numpy as np
from jax import Array
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf, dtrtri

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import OK, Estimate, SearchRequest, model_spec
from gpjax_fit.execution import plan
from gpjax_fit.execution.padding import growing_size, pad
from gpjax_fit.execution.runtime import computing, program
from gpjax_fit.kinds.process import GaussianProcess
from gpjax_fit.model.correlation import product
from gpjax_fit.model.deviance import Problem, factorised
from gpjax_fit.model.families import Matern
from gpjax_fit.model.output import OutputCurve
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.search.requests import Stop

STEADY_SIZE = 33  # runs: among fewer, any one run can change what there is to warn of
SURPRISE = 4.0  # standard deviations: no warning singles out a run that is missed by less
NEAR = 1e-4  # of the unit cube: a run this near another may be a repeat


@program(0)
def _factorised(spec: ModelSpec, X: Array, mask: Array, cap: Array, beta: Array) -> tuple[Array, Array]:
    factors = factorised(spec, Problem(X, mask[None], mask, None, mask, cap), beta)
    return factors.L.T, factors.delta


def _are_few(points: np.ndarray, n: int) -> bool:
    """Whether NumPy finds their correlations with n runs sooner than a compiled call would factorise."""
    return 0 < points.size * n <= min(2**18 + n**3 / 200, 2**23)


def _whitened(L: np.ndarray, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
    return dtrsm(1.0, L, columns, lower=True, trans_a=transposed)


class Factor:
    """K = LL' for runs on the unit cube, U (d, n)."""

    def __init__(
        self, settings: Settings, beta: np.ndarray, U: np.ndarray, L: np.ndarray, delta: float
    ) -> None:
        self.settings, self.beta, self.U, self.L, self.delta = settings, beta, U, L, delta

    @classmethod
    def of(cls, runs: Runs, settings: Settings, beta: np.ndarray, U: np.ndarray) -> "Factor":
        n, size = U.shape[1], growing_size(U.shape[1])
        X, mask = pad(U, size), pad(np.ones(n), size)
        with computing():
            plan.require_room(mask)
            upper, delta = _factorised(model_spec(settings, runs), X, mask, np.float64(settings.cap), beta)
        return cls(
            settings, beta, U, np.asfortranarray(np.asarray(upper)[:n, :n].T), float(np.asarray(delta))
        )

    @cached_property
    def inverse_trace(self) -> float:
        """That of K⁻¹, which is at least 1 / λmin."""
        root = dtrtri(self.L, lower=True)[0]
        return float(np.einsum("ij,ij", root, root))

    def correlations(self, distances: np.ndarray) -> np.ndarray:
        """From each input's distances, (d, ...)."""
        corr, theta = self.settings.corr, 10**self.beta
        if not isinstance(corr, Matern):
            return np.exp(-np.einsum("k,k...", theta, distances**corr.power))
        return product(corr, 2 * math.sqrt(corr.nu) * theta[:, None, None] * distances, np)

    def extended(self, U: np.ndarray, distances: np.ndarray) -> "Factor | None":
        """For these runs, of which ours come first, if δ_lb is sure to be 0. λmax is at most their number."""
        n, total = len(self.L), U.shape[1]
        if self.delta or total * self.inverse_trace > self.settings.cap:
            return None
        r = self.correlations(distances)
        W = _whitened(self.L, r[:, :n].T)
        corner, failed = dpotrf(r[:, n:] - W.T @ W, lower=True)
        if failed:
            return None
        root = dtrtri(corner, lower=True)[0]
        edge = _whitened(self.L, W, transposed=True) @ root.T
        trace = self.inverse_trace + np.vdot(root, root) + np.vdot(edge, edge)
        if total * trace > self.settings.cap:
            return None
        L = np.empty((total, total), order="F")
        L[:n, :n], L[:n, n:], L[n:, :n], L[n:, n:] = self.L, 0.0, W.T, corner
        grown = Factor(self.settings, self.beta, U, L, 0.0)
        grown.inverse_trace = trace
        return grown


class Extension:
    """A fit that `extend` made. It predicts a few points from its own factor."""

    def __init__(self, factor: Factor, y: np.ndarray, unit: float) -> None:
        columns = np.ones((len(y), 2), order="F")
        columns[:, 1] = y / unit - y[0] / unit
        self.factor, self.unit, (self.Z, z) = factor, unit, _whitened(factor.L, columns).T
        self.gram = self.Z @ self.Z
        shift = self.Z @ z / self.gram
        self.mu, self.residual = y[0] + unit * shift, z - shift * self.Z
        self.spread = math.sqrt(self.residual @ self.residual / len(y))  # σ, in that unit

    def estimate(self, settings: Settings) -> Estimate:
        factor, n, sigma = self.factor, len(self.Z), self.unit * self.spread
        beta = factor.beta
        deviance = float(2 * np.log(factor.L.diagonal()).sum() + n * (math.log(n) + 2 * math.log(sigma)))
        starts = checks.frozen(np.concatenate([beta, beta, (deviance, 1, Stop.GIVEN)])[None])
        return Estimate(
            settings, OK, beta, beta, checks.frozen([self.mu]), sigma, factor.delta, deviance, starts
        )

    @np.errstate(over="ignore")
    def predict(self, U: np.ndarray, curve: OutputCurve) -> np.ndarray | None:
        """Return the mean on this curve's scale and the variance over σ², if the points are few."""
        if not _are_few(U, len(self.Z)):
            return None
        factor = self.factor
        w = _whitened(factor.L, factor.correlations(np.abs(U.T[:, :, None] - factor.U[:, None])).T)
        mse = 1 - np.einsum("ij,ij->j", w, w) + (1 - self.Z @ w) ** 2 / self.gram
        mean = (self.mu - curve.shift) / curve.scale + self.unit / curve.scale * (self.residual @ w)
        return np.array([mean, np.maximum(mse, 0.0)])


def is_extensible(process: GaussianProcess) -> bool:
    """Whether it is the paper's model, on runs that all count."""
    settings, runs = process.settings, process.runs
    plain = settings.trend == "constant" and settings.nugget == "lower_bound" and runs.noise is None
    beyond = settings.transform or settings.widened or any(runs.design.inputs.columns.counts)
    if process.status != OK or len(runs.y) < STEADY_SIZE or not plain or beyond:
        return False
    design = UnitDesign.of(runs, "constant")
    return design.n == len(runs.y) and not runs.design.constant.any() and bool(np.abs(design.U).max() < 10)


def factor_of(process: GaussianProcess) -> Factor:
    U, estimate = UnitDesign.of(process.runs, "constant").U.T.copy(), process.estimate
    if estimate.delta:  # it will not be extended
        return Factor(process.settings, estimate.beta, U, np.empty((U.shape[1], 0)), estimate.delta)
    return Factor.of(process.runs, process.settings, estimate.beta, U)


def extend(factor: Factor, request: SearchRequest) -> Extension | None:
    """For a request to keep the β of the fit that has this factor."""
    runs, settings, previous = request[:3]
    assert previous is not None
    n, X = len(factor.L), runs.X[len(factor.L) :]
    if runs.noise is not None or not _are_few(X, len(runs.y)):
        return None
    new = runs.design.inputs.to_unit(X).T
    U = np.concatenate([factor.U, new], axis=1)
    distances = np.abs(new[:, :, None] - U[:, None])
    if np.count_nonzero(distances.max(axis=0) < NEAR) > len(X) or previous.runs.design.outside(X).any():
        return None
    grown = factor.extended(U, distances) or Factor.of(runs, settings, factor.beta, U)
    with np.errstate(all="ignore"):
        found = Extension(grown, runs.y, previous.estimate.sigma)
    return found if np.abs(found.residual[n:]).max() < SURPRISE and found.spread > 0 else None
