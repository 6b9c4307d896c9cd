"""Several small exact processes on one unit cube, which compiled loops predict together.

A sampler asks for hundreds of points again and again. The factorisations therefore stay on the device, and
processes of one form share their calls.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.engine.groups import grouped
from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.devices import is_wide
from gpjax_fit.execution.lanes import evenly, filled, in_rounds, lane
from gpjax_fit.execution.padding import pad, padded_size
from gpjax_fit.execution.runtime import computing, cores, in_parallel, program
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior
from gpjax_fit.model.updating import resized

POINTS = plan.SAMPLED_POINTS  # in a call
CPU_BLOCK = 128  # points at a time, whose correlations stay in the cache
CPU_PROCESSES = 8  # in a call, so that the cores get like shares
MOST_LANES = 64
OUTPUT_STEP = 8  # several outputs of a process are padded to a multiple of this, so that few sizes compile


@program(0, 1)
def predict_stacked(spec: ModelSpec, lanes: int, posteriors: Posterior, U: Array, counts: Array) -> Array:
    """Return each process's r means and its MSE at U, (blocks, d, block): (processes, blocks, r + 1, block).

    `counts` says how many of the processes and of the blocks are filled.
    """
    nothing = jnp.zeros((len(U), posteriors.z.shape[1] + 1, U.shape[2]))

    def one(i: Array) -> Array:
        own = lane(posteriors, i)

        def block(k: Array) -> Array:
            return prediction.predict_outputs(spec, own, U[k], own.z, own.coefficients)

        return in_rounds(block, 1, counts[1], nothing)

    return in_rounds(one, lanes, counts[0], jnp.broadcast_to(nothing, (len(posteriors.L), *nothing.shape)))


class _Piece(NamedTuple):
    """The processes of one call."""

    spec: ModelSpec
    places: np.ndarray
    posteriors: Posterior
    numbers: int  # that each point holds, for one process


def _padded(posterior: Posterior, size: int, outputs: int) -> Posterior:
    own = resized(posterior, len(posterior.L), size)
    return own._replace(z=pad(own.z, outputs, 0), coefficients=pad(own.coefficients, outputs, 0), alpha=None)


class CompiledStack:
    """Keeps posteriors, padded and stacked by form. They come unpadded, with a row of `z` for each output."""

    def __init__(self, processes: Sequence[tuple[ModelSpec, Posterior]]) -> None:
        self._count, most_outputs = len(processes), max(len(posterior.z) for _, posterior in processes)
        self._outputs = 1 if most_outputs == 1 else -(-most_outputs // OUTPUT_STEP) * OUTPUT_STEP
        self._pieces: list[_Piece] = []
        with computing():
            forms = grouped((spec, padded_size(len(posterior.L))) for spec, posterior in processes)
            for (spec, size), own in forms.items():
                results = 4 * (self._outputs + 1)
                each = plan.per_point(spec, size) + results
                most = plan.rung(2 * len(own), 1, MOST_LANES) if is_wide() else CPU_PROCESSES
                room = memory.how_many(4 * size * size + POINTS * (each if is_wide() else results), most)
                for part in evenly(len(own), room):
                    places, rows = np.array(own)[part], filled(np.arange(len(part)), room)
                    padded = [_padded(processes[j][1], size, self._outputs) for j in places]
                    stack = jax.tree.map(lambda *leaves, rows=rows: np.array(leaves)[rows], *padded)
                    self._pieces.append(_Piece(spec, places, jax.device_put(stack), each))
        # The slowest calls go first, so that the cores finish together.
        self._pieces.sort(key=lambda piece: -len(piece.places) * (1 + 2 * piece.spec.additive))

    def predict(self, U: np.ndarray) -> np.ndarray:
        """Return each process's means, with any padding, and last its MSE over σ²: (M, outputs + 1, N)."""
        found = np.empty((self._count, self._outputs + 1, len(U)))

        def call(most: int, task: tuple[int, _Piece]) -> None:
            first, (spec, places, posteriors, each) = task
            points, lanes = U[first : first + POINTS].T, len(posteriors.L) if is_wide() else 1
            block = memory.how_many(each * (lanes if is_wide() else cores()), most)
            blocks = pad(points, POINTS).reshape(len(points), -1, block).swapaxes(0, 1)
            counts = np.array([len(places), -(-points.shape[1] // block)])
            values = np.asarray(predict_stacked(spec, lanes, posteriors, blocks, counts))[: len(places)]
            values = values.swapaxes(1, 2).reshape(len(places), -1, POINTS)
            found[places, :, first : first + POINTS] = values[..., : points.shape[1]]

        tasks = list(product(range(0, len(U), POINTS), self._pieces))
        with computing():
            memory.halving(
                lambda most: in_parallel(partial(call, most), tasks, 1 if is_wide() else None),
                POINTS if is_wide() else CPU_BLOCK,
            )
        return found
