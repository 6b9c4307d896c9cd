"""How much a run at each point is worth, as logarithms so that distant points still have a slope."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, ndtr

from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior

CRITERIA = ("ei", "mse", "imse", "contour")
SMALLEST_MSE = 1e-16  # over σ²: round-off, below which the MSE means nothing
CONTOUR_BAND = 1.96  # standard deviations around the level within which a run is an improvement
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))


class Goal(NamedTuple):
    """The criteria's constants, in the standardised units of the posterior."""

    sigma: Array
    sign: Array  # 1 to minimise, -1 to maximise
    target: Array  # the best output so far, or the contour's level
    reference: Array  # (d, M): the points over which the MSE is integrated


def log_improvement(z: Array) -> Array:
    """log E[max(z - Z, 0)] = log(φ(z) + zΦ(z)), for standard normal Z."""
    near = jnp.maximum(z, -8.0)
    direct = jnp.log(jnp.exp(-near * near / 2 - _LOG_ROOT_2PI) + near * ndtr(near))
    # Further down the two terms cancel. There, Laplace's continued fraction for Φ(-t)/φ(t) = 1/(t + c)
    # gives the sum as φ(t) c / (t + c).
    t, c = -jnp.minimum(z, -8.0), jnp.zeros(())
    for k in range(12, 0, -1):
        c = k / (t + c)
    return jnp.where(z > -8.0, direct, -t * t / 2 - _LOG_ROOT_2PI + jnp.log(c / (t + c)))


def log_contour_improvement(t: Array) -> Array:
    """log E[max(α² - (Z + t)², 0)], the improvement of Ranjan, Bingham and Michailidis over s².

    Its closed form cancels far from the contour; quadrature over the band has only positive terms.
    """
    w = CONTOUR_BAND * _NODES
    log_weights = np.log(CONTOUR_BAND * _WEIGHTS * (CONTOUR_BAND**2 - w * w)) - _LOG_ROOT_2PI
    return logsumexp(log_weights - (w - t[..., None]) ** 2 / 2, axis=-1)


def score(criterion: str, spec: ModelSpec, posterior: Posterior, goal: Goal, U: Array) -> Array:
    """The log of the criterion at each column of U."""
    mean, mse = prediction.predict(spec, posterior, U)
    mse += SMALLEST_MSE
    if criterion == "mse":
        return jnp.log(mse)
    if criterion == "imse":
        # A run at x lowers the MSE at u by cov(x, u)² over the variance of what it would observe.
        w, u, _ = prediction.error_terms(spec, posterior, U)
        w_ref, _, v_ref = prediction.error_terms(spec, posterior, goal.reference)
        model = posterior.model
        cov = prediction.prior_covariance(spec, model, U, goal.reference) - w @ w_ref.T + u @ v_ref.T
        noise = model.delta + jnp.sum(model.relative_noise) / jnp.sum(model.problem.mask)
        return jnp.log(jnp.mean(cov * cov, axis=1) + 1e-300) - jnp.log(mse + noise + 100 * SMALLEST_MSE)
    s = goal.sigma * jnp.sqrt(mse)
    z = goal.sign * (goal.target - mean) / s
    if criterion == "contour":
        return 2 * jnp.log(s) + log_contour_improvement(z)
    return jnp.log(s) + log_improvement(z)
