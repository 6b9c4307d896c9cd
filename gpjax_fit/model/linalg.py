"""The few dense operations that the model is made of.

Vectors are stacked as rows throughout: LAPACK then reads them without a transposed copy. Its
right-sided triangular solve is the faster one for several vectors, and its left-sided one for one.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

BLOCKED_FROM = 100


def cholesky(A: Array, shift: ArrayLike = 0.0) -> Array:
    """L with L L' = A + diag(shift), for symmetric A. NaN if that is not positive definite."""
    shifted = jnp.where(jnp.eye(len(A), dtype=bool), A + shift, A)
    return lax.linalg.cholesky(shifted.T, symmetrize_input=False)


def whiten(L: Array, rows: Array) -> Array:
    """L⁻¹ b for each row b."""
    if len(rows) == 1:
        return lax.linalg.triangular_solve(L, rows.T, left_side=True, lower=True).T
    return lax.linalg.triangular_solve(L, rows, left_side=False, lower=True, transpose_a=True)


def unwhiten(L: Array, rows: Array) -> Array:
    """L'⁻¹ b for each row b."""
    if len(rows) == 1:
        return lax.linalg.triangular_solve(L, rows.T, left_side=True, lower=True, transpose_a=True).T
    return lax.linalg.triangular_solve(L, rows, left_side=False, lower=True)


def solve(L: Array, rows: Array) -> Array:
    """(L L')⁻¹ b for each row b."""
    return unwhiten(L, whiten(L, rows))


def inverse(L: Array) -> Array:
    """(L L')⁻¹ = ZZ', with Z = L'⁻¹."""
    n, h = len(L), len(L) // 2
    if n < BLOCKED_FROM:
        Z = whiten(L, jnp.eye(n))
        return Z @ Z.T
    # Z is [[A, B], [0, C]]. JAX has no triangular product, but by blocks the zeros cost nothing.
    A, C = whiten(L[:h, :h], jnp.eye(h)), whiten(L[h:, h:], jnp.eye(n - h))
    B = -(A @ L[h:, :h].T) @ C
    corner = B @ C.T
    return jnp.block([[A @ A.T + B @ B.T, corner], [corner.T, C @ C.T]])
