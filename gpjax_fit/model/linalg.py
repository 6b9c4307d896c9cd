"""The few dense operations that the model is made of.

Vectors are stacked as rows throughout: LAPACK then reads them without a transposed copy. Its
right-sided triangular solve is the faster one for several vectors, and its left-sided one for one.

A function that takes `xp` also runs on NumPy, where it accepts a stack of matrices.
"""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

BLOCKED_FROM = 100


def _host_cholesky(A: np.ndarray, shift: Any) -> np.ndarray:
    L, n = np.array(A, order="C"), A.shape[-1]
    L.reshape(*L.shape[:-2], 1, n * n)[..., :: n + 1] += shift
    for one in L.reshape(-1, n, n):
        if dpotrf(one.T, overwrite_a=True)[1]:  # to LAPACK, the transpose is an upper factor in place
            one[:] = np.nan
    return L


def _host_solve(L: np.ndarray, rows: np.ndarray, transposed: int) -> np.ndarray:
    """Solve with the upper factor L', or with its transpose. Keywords would slow SciPy's wrappers."""
    if L.ndim == 2:
        if len(rows) == 1:
            return dtrsv(L.T, rows[0], 1, 0, 0, transposed)[None]
        return dtrsm(1.0, L.T, rows, 1, 0, 1 - transposed) if len(rows) else rows
    if rows.shape[:-2] != L.shape[:-2]:
        rows = np.broadcast_to(rows, (len(L), *rows.shape[-2:]))
    if rows.shape[1] == 1:
        solved = rows.copy()
        for upper, row in zip(L.mT, solved[:, 0], strict=True):
            dtrsv(upper, row, 1, 0, 0, transposed, 0, 1)  # in place
        return solved
    solved = rows.mT.copy().mT  # each matrix in Fortran's order, so that it too is solved in place
    for upper, own in zip(L.mT, solved if solved.size else (), strict=False):
        dtrsm(1.0, upper, own, 1, 0, 1 - transposed, 0, 1)
    return solved


def cholesky(A: Any, shift: Any = 0.0, xp: ModuleType = jnp) -> Any:
    """Return L with L L' = A + diag(shift), for symmetric A. It is NaN if that is not positive definite.

    In a stack, `shift` has a row for each matrix: (m, 1, n).
    """
    if xp is np:
        return _host_cholesky(A, shift)
    shifted = jnp.where(jnp.eye(len(A), dtype=bool), A + shift, A)
    return lax.linalg.cholesky(shifted.T, symmetrize_input=False)


def whiten(L: Any, rows: Any, xp: ModuleType = jnp) -> Any:
    """Return L⁻¹ b for each row b."""
    if xp is np:
        return _host_solve(L, rows, 1)
    if len(rows) == 1:
        return lax.linalg.triangular_solve(L, rows.T, left_side=True, lower=True).T
    return lax.linalg.triangular_solve(L, rows, left_side=False, lower=True, transpose_a=True)


def unwhiten(L: Any, rows: Any, xp: ModuleType = jnp) -> Any:
    """Return L'⁻¹ b for each row b."""
    if xp is np:
        return _host_solve(L, rows, 0)
    if len(rows) == 1:
        return lax.linalg.triangular_solve(L, rows.T, left_side=True, lower=True, transpose_a=True).T
    return lax.linalg.triangular_solve(L, rows, left_side=False, lower=True)


def solve(L: Array, rows: Array) -> Array:
    """Return (L L')⁻¹ b for each row b."""
    return unwhiten(L, whiten(L, rows))


def inverse(L: Array) -> Array:
    """Return (L L')⁻¹, computed as ZZ' with Z = L'⁻¹."""
    n, h = len(L), len(L) // 2
    if n < BLOCKED_FROM:
        Z = whiten(L, jnp.eye(n))
        return Z @ Z.T
    # Z is [[A, B], [0, C]]. JAX has no triangular product, but by blocks the zeros cost nothing.
    A, C = whiten(L[:h, :h], jnp.eye(h)), whiten(L[h:, h:], jnp.eye(n - h))
    B = -(A @ L[h:, :h].T) @ C
    corner = B @ C.T
    return jnp.block([[A @ A.T + B @ B.T, corner], [corner.T, C @ C.T]])
