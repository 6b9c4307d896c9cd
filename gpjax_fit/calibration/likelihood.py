"""The likelihood of M observations, which is normal about the emulator's mean.

In units of each observation's tolerance, the covariance is Σ = F + D + T ∘ BB' + s² HH':

    F      the observations' own, with any discrepancy that was given
    B, D   the emulator's error at the point, as `emulated.Moments` has it, with a row for each observation
    T      the correlation of that error between two observations' experiments
    s, H   the size and the form of a discrepancy that is learnt

If F is diagonal and the other terms have few columns, Woodbury's identity gives the solves.
"""

from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.devices import is_wide
from gpjax_fit.execution.lanes import evenly, filled, in_rounds, lane
from gpjax_fit.execution.runtime import computing, cores, in_parallel, program
from gpjax_fit.model.linalg import cholesky, unwhiten, whiten

BRIEF = 1e-3  # seconds: less work than this is not worth a second thread


class Shared(NamedTuple):
    """The parts of Σ that are the same at every point."""

    own: Any  # F: (M, M), or its diagonal
    loadings: Any  # (M, r)
    experiment: Any  # (M,)
    between: Any  # (M, t), with T = between between'
    forms: Any = None  # (forms, M, h): each H that may be chosen
    rests: Any = None  # (forms, M): what each H leaves of the discrepancy's variance

    @property
    def rank(self) -> int:
        return self.loadings.shape[1] * self.between.shape[1] + (
            0 if self.forms is None else self.forms.shape[2]
        )

    @property
    def dense(self) -> bool:
        """Whether factorising Σ itself is the only way, or the quicker."""
        return bool(self.own.ndim == 2 or self.rank >= len(self.own))


class AtPoint(NamedTuple):
    """The parts that depend on the point. For several points, each has a first axis more."""

    residual: Any  # (M,)
    gain: Any  # (M,)
    weights: Any  # (k, r)
    diagonal: Any  # (M,)
    size: Any = None  # s
    form: Any = None  # the index of H


def _parts(shared: Shared, at: AtPoint, xp: ModuleType) -> tuple[Any, Any, Any]:
    """Return B, sH and all that is on the diagonal alone."""
    weights = xp.sqrt(at.weights)
    B = at.gain[:, None] * shared.loadings * (weights if len(weights) == 1 else weights[shared.experiment])
    diagonal = at.gain**2 * at.diagonal + (shared.own if shared.own.ndim == 1 else 0.0)
    if shared.forms is None:
        return B, None, diagonal
    return B, at.size * shared.forms[at.form], diagonal + at.size**2 * shared.rests[at.form]


def _dense_factor(shared: Shared, at: AtPoint, xp: ModuleType) -> Any:
    B, H, diagonal = _parts(shared, at, xp)
    total = B @ B.T if len(at.weights) == 1 else B @ B.T * (shared.between @ shared.between.T)
    total = total if H is None else total + H @ H.T
    return cholesky(total + shared.own if shared.own.ndim == 2 else total, diagonal, xp)


def _low_rank(shared: Shared, at: AtPoint, xp: ModuleType) -> tuple[Any, Any, Any]:
    """Write Σ as S (I + UU') S with a diagonal S. Return S, U and the Cholesky factor of I + U'U."""
    B, H, diagonal = _parts(shared, at, xp)
    U = (B[:, None] * shared.between[:, :, None]).reshape(len(B), -1)
    root = xp.sqrt(diagonal)
    U = (U if H is None else xp.concatenate([U, H], axis=1)) / root[:, None]
    return root, U, cholesky(U.T @ U, 1.0, xp)


def misfit(shared: Shared, at: AtPoint, xp: ModuleType = jnp) -> Any:
    """Return r'Σ⁻¹r for the residual r, and log det Σ."""
    if shared.dense:
        L = _dense_factor(shared, at, xp)
        white = whiten(L, at.residual[None], xp)[0]
        return xp.stack([white @ white, 2 * xp.log(xp.diagonal(L)).sum()])
    root, U, L = _low_rank(shared, at, xp)
    scaled = at.residual / root
    # As a sum of squares it keeps its digits where the emulator's error is far above the tolerance.
    explained = unwhiten(L, whiten(L, (scaled @ U)[None], xp), xp)[0]
    left = scaled - U @ explained
    log_det = 2 * (xp.log(xp.diagonal(L)).sum() + xp.log(root).sum())
    return xp.stack([left @ left + explained @ explained, log_det])


def solved(shared: Shared, at: AtPoint, rows: np.ndarray) -> np.ndarray:
    """Return Σ⁻¹b for each row b, on the host."""
    if shared.dense:
        L = _dense_factor(shared, at, np)
        return unwhiten(L, whiten(L, rows, np), np)
    root, U, L = _low_rank(shared, at, np)
    return (rows / root - unwhiten(L, whiten(L, rows / root @ U, np), np) @ U.T) / root


@program(0)
def misfit_lanes(lanes: int, shared: Shared, points: AtPoint, count: Array) -> Array:
    """Return the `misfit` of the first `count` points."""
    nothing = jnp.zeros((len(points.residual), 2))
    return in_rounds(lambda i: misfit(shared, lane(points, i)), lanes, count, nothing)


class Likelihood:
    """Evaluates `misfit` at many points, in calls that suit the memory and the device."""

    def __init__(self, shared: Shared) -> None:
        M, r = shared.loadings.shape
        order, columns = (
            (M, r + shared.rank - r * shared.between.shape[1]) if shared.dense else (shared.rank,) * 2
        )
        self._held = sum(leaf.size for leaf in jax.tree.leaves(shared))
        self._each = 5 * order * order + 4 * M * columns + 8 * M
        self._seconds = 3e-6 + 6e-11 * order * (order * order + M * columns)  # of one core, for one point
        with computing():
            memory.require(
                self._held + self._each, f"The likelihood of {M:,} observations", "Use fewer of them"
            )
            self._shared = jax.device_put(shared)

    def misfits(self, points: AtPoint) -> np.ndarray:
        """Return r'Σ⁻¹r and log det Σ at each point: (2, N)."""
        count = len(points.residual)
        found, carried = np.empty((count, 2)), sum(leaf[0].size for leaf in jax.tree.leaves(points))

        def call(lanes: int, room: int, rows: np.ndarray) -> None:
            own = jax.tree.map(lambda leaf: leaf[filled(rows, room)], points)
            found[rows] = np.asarray(misfit_lanes(lanes, self._shared, own, np.int64(len(rows))))[: len(rows)]

        def attempt(most: int) -> None:
            most = max(1, min(most, plan.prompt_lanes(self._seconds)))
            if is_wide():
                lanes = room = memory.how_many(self._each + 2 * carried, most, self._held)
                flying = 1
            else:
                lanes, room = 1, memory.how_many(4 * cores() * carried, most, self._held)
                flying = min(cores(), memory.how_many(2 * self._each, cores(), self._held))
                flying = flying if count * self._seconds > 2 * BRIEF else 1
            in_parallel(partial(call, lanes, room), evenly(count, min(room, -(-count // flying))), flying)

        with computing():
            memory.halving(attempt, plan.SAMPLED_POINTS)
        return found.T
