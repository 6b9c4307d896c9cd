"""Adding runs to a posterior in O(n²), by adding rows to its Cholesky factor. This is NumPy alone."""

from typing import Any

import numpy as np

from gpjax_fit.model import kernel as kernels
from gpjax_fit.model import prediction
from gpjax_fit.model.linalg import cholesky, whiten
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior


def _widened(array: np.ndarray, size: int) -> np.ndarray:
    """Cut the last axis to this size, or fill it up with zeros."""
    wide, kept = np.zeros((*array.shape[:-1], size)), min(size, array.shape[-1])
    wide[..., :kept] = array[..., :kept]
    return wide


def resized(posterior: Posterior, n: int, size: int | None) -> Posterior:
    """Pad a posterior of n runs to `size`. With None, take its padding away."""
    total = size or n
    L = np.eye(total)
    L[:n, :n] = posterior.L[:n, :n]
    rows: dict[str, Any] = {
        name: _widened(getattr(posterior, name)[..., :n], total) for name in ("runs", "z", "alpha")
    }
    mask = None if size is None else _widened(np.ones((1, n)), size)
    return posterior._replace(L=L, mask=mask, Q=_widened(posterior.Q[:n].T, total).T, **rows)


def with_runs(spec: ModelSpec, posterior: Posterior, U: np.ndarray, noise: float) -> Posterior:
    """Add runs at the columns of U to a posterior without padding. `noise` is their variance, over σ².

    They are taken to come out at the mean, which therefore stays as it was. The factor holds NaN if K is
    not positive definite.
    """
    kernel, (n, count) = posterior.kernel, (len(posterior.L), U.shape[1])
    new = kernels.placed(kernel, U[:, None], np)
    runs = np.concatenate([posterior.runs, new], axis=-1)
    K = kernels.between(spec, spec.family, kernel, new.mT, runs, np)
    w, u = prediction.whitened(spec, posterior, U, K[:, :n], np)
    corner = cholesky(K[:, n:] - w @ w.T, noise, np)
    L = np.empty((n + count, n + count))
    L[:n, :n], L[:n, n:], L[n:, :n], L[n:, n:] = posterior.L, 0.0, w, corner
    Q, T = prediction.orthonormalised(
        np.concatenate([posterior.Q, whiten(corner, u.T, np).T]), posterior.T, np
    )
    novelty = posterior.novelty
    if novelty is not None:
        novelty = novelty * ~prediction.levels_of(spec, U, np).any(axis=1)
    z, alpha = _widened(posterior.z, n + count), _widened(posterior.alpha, n + count)
    return Posterior(kernel, runs, None, novelty, L, Q, T, posterior.coefficients, z, alpha)
