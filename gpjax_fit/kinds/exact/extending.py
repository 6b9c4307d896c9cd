"""Fast updates with `refit="none"` for the paper's model: new runs add rows to the Cholesky factor.

An update then costs O(n²) in NumPy, for as long as δ_lb is known to stay 0. Otherwise one compiled call gives
δ_lb and a new factor. Any unusual case, or one that may deserve a warning, goes to `engine.solving`.

δ_lb is known to be 0 while n tr(R⁻¹) ≤ e^a. The result equals a fit at that β, up to rounding.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from scipy.linalg.lapack import dtrtri

from gpjax_fit import checks
from gpjax_fit.engine.estimates import OK, Estimate, SearchRequest, model_spec
from gpjax_fit.execution import plan
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.execution.padding import growing_size, pad
from gpjax_fit.execution.runtime import computing, program
from gpjax_fit.kinds.exact.factorisation import blas_for
from gpjax_fit.kinds.process import GaussianProcess
from gpjax_fit.model import kernel as kernels
from gpjax_fit.model import prediction
from gpjax_fit.model.deviance import Problem, factorised
from gpjax_fit.model.linalg import unwhiten, whiten
from gpjax_fit.model.output import OutputCurve
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.updating import with_runs
from gpjax_fit.search.requests import Stop

STEADY_SIZE = 33  # with fewer runs, one new run can change the warnings
SURPRISE = 4.0  # a new run missed by fewer standard deviations than this raises no warning
NEAR = 1e-4  # of the unit cube: a run this near another may be a repeat


@program(0)
def _factorised(spec: ModelSpec, X: Array, mask: Array, cap: Array, beta: Array) -> tuple[Array, Array]:
    factors = factorised(spec, Problem(X, mask[None], mask, None, mask, cap), beta)
    return factors.L, factors.delta


def _are_few(points: np.ndarray, n: int) -> bool:
    """Return whether adding these points to n runs in NumPy is quicker than a compiled factorisation."""
    return 0 < points.size * n <= min(2**18 + n**3 / 200, 2**23)


class Extendable(NamedTuple):
    """A process that new runs can be added to."""

    spec: ModelSpec
    curve: OutputCurve
    posterior: Any  # None if it is of no use, because δ_lb is not 0
    inverse_trace: float  # that of K⁻¹, which is at least 1 / λmin. It is infinite if δ_lb is not 0.


class Extension(NamedTuple):
    """The process with the new runs. `sigma` is on the scale of its curve."""

    extendable: Extendable
    estimate: Estimate
    sigma: float


def _inverse_trace(L: np.ndarray) -> float:
    root = dtrtri(L.T)[0]
    return float(np.einsum("ij,ij", root, root))


def extendable(process: GaussianProcess, posterior: Callable[[], Posterior]) -> Extendable | None:
    """Return the state for fast updates, or None unless this is the paper's model on distinct runs."""
    settings, runs = process.settings, process.runs
    plain = settings.trend == "constant" and settings.nugget == "lower_bound" and runs.noise is None
    beyond = settings.transform or settings.widened or not process.spec.plain_kernel
    if process.status != OK or len(runs.y) < STEADY_SIZE or not plain or beyond:
        return None
    design = process.design
    if design.n < len(runs.y) or runs.design.constant.any() or not np.abs(design.U).max() < 10:
        return None
    if process.estimate.delta:
        return Extendable(process.spec, process.curve, None, math.inf)
    with one_blas_thread():
        return Extendable(process.spec, process.curve, own := posterior(), _inverse_trace(own.L))


def _with_rows(last: Extendable, new: np.ndarray, total: int, cap: float) -> tuple[Posterior, float] | None:
    """Add rows to the factor, if δ_lb is sure to stay 0. λmax is at most the number of runs."""
    if total * last.inverse_trace > cap:
        return None
    posterior, count = with_runs(last.spec, last.posterior, new, 0.0), new.shape[1]
    # The rows that L had keep their part of L⁻¹, so only the new ones add to the trace.
    rows = unwhiten(posterior.L, np.eye(count, total, total - count), np)
    trace = last.inverse_trace + float(np.vdot(rows, rows))
    return (posterior, trace) if total * trace <= cap else None


def _afresh(
    spec: ModelSpec, request: SearchRequest, U: np.ndarray, beta: np.ndarray
) -> tuple[Posterior, float]:
    """Find δ_lb and the factor by one compiled call. The posterior has no outputs yet."""
    n, size = U.shape[1], growing_size(U.shape[1])
    X, mask, cap = pad(U, size), pad(np.ones(n), size), np.float64(request.settings.cap)
    with computing():
        plan.require_room(mask)
        padded, delta = _factorised(model_spec(request.settings, request.runs), X, mask, cap, beta)
    L, kernel = np.ascontiguousarray(np.asarray(padded)[:n, :n]), kernels.prepared(spec, {"beta": beta}, np)  # type: ignore[dict-item]
    Q, T = prediction.orthonormalised(whiten(L, np.ones((1, n)), np).T, np.ones((1, 1)), np)
    return Posterior(kernel, kernels.placed(kernel, U[:, None], np), None, None, L, Q, T), float(
        np.asarray(delta)
    )


@np.errstate(all="ignore")
def extend(last: Extendable, request: SearchRequest) -> Extension | None:
    """Add a request's new runs at the same β, or return None if they need the general path."""
    runs, settings, previous = request[:3]
    assert previous is not None
    n, total, beta = len(previous.runs.y), len(runs.y), previous.estimate.beta
    if runs.noise is not None or not _are_few(runs.X[n:], total):
        return None
    U = np.ascontiguousarray(runs.design.inputs.to_unit(runs.X).T)
    distances = np.abs(U[:, n:, None] - U[:, None]).max(axis=0)
    if np.count_nonzero(distances < NEAR) > total - n or previous.runs.design.outside(runs.X[n:]).any():
        return None
    with blas_for(total - n, total):
        if found := _with_rows(last, U[:, n:], total, settings.cap):
            (posterior, trace), delta = found, 0.0
        else:
            posterior, delta = _afresh(last.spec, request, U, beta)
            trace = math.inf if delta else _inverse_trace(posterior.L)

    # As in `data.outputs`, y is scaled by its standard deviation.
    y = runs.y / last.curve.scale - last.curve.shift / last.curve.scale
    centred = y - y.sum() / total
    spread = math.sqrt(centred @ centred / total)
    curve = OutputCurve(last.curve.shift, last.curve.scale * spread)
    posterior = prediction.with_outputs(posterior, whiten(posterior.L, y[None] / spread, np), np)
    white = posterior.z[0]
    sigma = math.sqrt(white @ white / total)
    if not (np.abs(white[n:]).max() * curve.scale < SURPRISE * previous.estimate.sigma and sigma > 0):
        return None
    log_det = 2 * float(np.log(posterior.L.diagonal()).sum())
    deviance = log_det + total * (math.log(total) + 2 * math.log(curve.scale * sigma))
    mu = checks.frozen(curve.shift + curve.scale * posterior.coefficients[0])
    starts = checks.frozen(np.concatenate([beta, beta, (deviance, 1, Stop.GIVEN)])[None])
    estimate = Estimate(settings, OK, beta, beta, mu, curve.scale * sigma, delta, deviance, starts)
    return Extension(Extendable(last.spec, curve, posterior, trace), estimate, sigma)
