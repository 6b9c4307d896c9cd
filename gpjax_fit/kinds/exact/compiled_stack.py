"""Several small exact processes on one unit cube, which compiled loops predict together.

A sampler asks for hundreds of points again and again. The factorisations therefore stay on the device, and
processes of one form share their calls.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.engine.groups import grouped
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.devices import is_wide
from gpjax_fit.execution.lanes import evenly, filled, in_rounds, lane
from gpjax_fit.execution.padding import pad
from gpjax_fit.execution.runtime import computing, cores, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.updating import resized

if TYPE_CHECKING:
    from gpjax_fit.kinds.exact.model import ExactGP

POINTS = plan.SAMPLED_POINTS  # in a call
CPU_BLOCK = 128  # points at a time, whose correlations stay in the cache
CPU_PROCESSES = 8  # in a call, so that the cores get like shares
MOST_LANES = 64


@program(0, 1)
def predict_stacked(spec: ModelSpec, lanes: int, posteriors: Posterior, U: Array, counts: Array) -> Array:
    """Return each process's mean and MSE at U, (blocks, d, block), as (processes, blocks, 2, block).

    `counts` says how many of the processes and of the blocks are filled.
    """
    nothing = jnp.zeros((len(U), 2, U.shape[2]))

    def one(i: Array) -> Array:
        own = lane(posteriors, i)
        return in_rounds(lambda k: jnp.stack(prediction.predict(spec, own, U[k])), 1, counts[1], nothing)

    return in_rounds(one, lanes, counts[0], jnp.broadcast_to(nothing, (len(posteriors.L), *nothing.shape)))


class _Piece(NamedTuple):
    """The processes of one call."""

    spec: ModelSpec
    places: np.ndarray
    posteriors: Posterior
    numbers: int  # that each point holds, for one process


class CompiledStack:
    """Keeps the processes' factorisations, padded and stacked by form."""

    def __init__(self, models: Sequence["ExactGP"]) -> None:
        self._variances = np.array([[model.sigma**2] for model in models])
        self._pieces: list[_Piece] = []
        with computing():
            for (spec, size), own in grouped((one.spec, one.factorisation.size) for one in models).items():
                each = plan.per_point(spec, size)
                most = plan.rung(2 * len(own), 1, MOST_LANES) if is_wide() else CPU_PROCESSES
                room = memory.how_many(4 * size * size + POINTS * (each if is_wide() else 4), most)
                for part in evenly(len(own), room):
                    places = np.array(own)[part]
                    made = [models[j].factorisation for j in places]
                    padded = [resized(one.on_host, one.n, size) for one in made]
                    rows = filled(np.arange(len(part)), room)
                    stack = jax.tree.map(lambda *leaves, rows=rows: np.array(leaves)[rows], *padded)
                    self._pieces.append(_Piece(spec, places, jax.device_put(stack), each))
        # The slowest calls go first, so that the cores finish together.
        self._pieces.sort(key=lambda piece: -len(piece.places) * (1 + 2 * piece.spec.additive))

    def predict(self, U: np.ndarray) -> np.ndarray:
        """Return each process's mean and variance on its own scale: (M, 2, N)."""
        found = np.empty((len(self._variances), 2, len(U)))

        def call(most: int, task: tuple[int, _Piece]) -> None:
            first, (spec, places, posteriors, each) = task
            points, lanes = U[first : first + POINTS].T, len(posteriors.L) if is_wide() else 1
            block = memory.how_many(each * (lanes if is_wide() else cores()), most)
            blocks = pad(points, POINTS).reshape(len(points), -1, block).swapaxes(0, 1)
            counts = np.array([len(places), -(-points.shape[1] // block)])
            values = np.asarray(predict_stacked(spec, lanes, posteriors, blocks, counts))[: len(places)]
            values = values.swapaxes(1, 2).reshape(len(places), 2, POINTS)
            found[places, :, first : first + POINTS] = values[..., : points.shape[1]]

        tasks = list(product(range(0, len(U), POINTS), self._pieces))
        with computing():
            memory.halving(
                lambda most: in_parallel(partial(call, most), tasks, 1 if is_wide() else None),
                POINTS if is_wide() else CPU_BLOCK,
            )
        found[:, 1] *= self._variances
        return found
