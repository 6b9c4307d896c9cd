"""The exact process's predictions together with the covariances of their errors. See `engine.joint`."""

from types import ModuleType
from typing import Any

import numpy as np

from gpjax_fit.engine.joint import Joint, JointFunction, correlations_with, first_row, joined, times
from gpjax_fit.kinds.exact.stack import slices
from gpjax_fit.kinds.process import GaussianProcess
from gpjax_fit.model import prediction
from gpjax_fit.model.linalg import unwhiten, whiten
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.trend import basis


def joint_with(process: GaussianProcess, posterior: Posterior, V: np.ndarray) -> JointFunction:
    """With w and u as in `model.prediction`, the errors' covariance is σ² (K - ww' + uu').

    `posterior` is the process's own, as NumPy arrays without padding.
    """
    spec, n, sigma2 = process.spec, process.design.n, process.sigma**2
    named = process.estimate.named(process.runs)
    correlations = correlations_with(spec, named, np.vstack([process.design.U, V]))
    w_fixed, u_fixed = np.split(prediction.errors_at(spec, posterior, V.T, np).terms, [n], axis=1)
    # The covariance is linear in a point's correlations with the runs and in its trend's terms.
    by_runs = unwhiten(posterior.L, -w_fixed - u_fixed @ posterior.Q.T, np).T
    by_terms = posterior.T @ u_fixed.T

    def terms(U: Any, sloped: bool, xp: ModuleType) -> Any:
        def at(points: Any) -> Any:
            return basis(spec.trend, points.T, xp, spec.levels).T

        # A central difference is exact for a quadratic.
        steps = np.eye(spec.d)[: spec.d * sloped] / 2
        return xp.stack([at(U), *(at(U + step) - at(U - step) for step in steps)])

    def some(U: Any, sloped: bool, xp: ModuleType) -> Joint:
        (r, K), f = xp.split(correlations(U, sloped, xp), [n], axis=-1), terms(U, sloped, xp)
        w = whiten(posterior.L, r.reshape(-1, n), xp).reshape(r.shape)
        u, prior = f @ posterior.T - w @ posterior.Q, first_row(len(r))
        if posterior.novelty is not None:
            untried = prediction.levels_of(spec, U.T, xp).T * posterior.novelty
            prior = prior * (1 + untried.sum(axis=1, keepdims=True))
            K = K * (1 + untried @ prediction.levels_of(spec, V.T, np))
        mse = prior - times(w, w).sum(axis=-1, keepdims=True) + times(u, u).sum(axis=-1, keepdims=True)
        mean = f @ posterior.coefficients.T + r @ posterior.alpha.T
        covariance = K + r @ by_runs + f @ by_terms
        return Joint(mean[None], sigma2 * (mse * (mse[:1] > 0))[None], sigma2 * covariance[None])

    def joint(U: Any, sloped: bool, xp: ModuleType) -> Joint:
        if xp is not np:
            return some(U, sloped, xp)
        return joined([some(U[cut], sloped, np) for cut in slices(len(U) or 1, (n + len(V)) * spec.d)], 2)

    return joint
