"""The paper's k-means step, compiled for many outputs. In NumPy it would take longer than their descents."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpjax_fit.execution import memory, plan
from gpjax_fit.execution.lanes import evenly, filled, in_rounds
from gpjax_fit.execution.runtime import cores, in_parallel, program
from gpjax_fit.search.kmeans import kmeans, traced_kmeans
from gpjax_fit.search.requests import Clusters

CPU_OUTPUTS = 128  # in one call


@program(0)
def _cluster(lanes: int, candidates: Array, chosen: Array, seeds: Array, count: Array) -> Array:
    def one(i: Array) -> Array:
        return traced_kmeans(candidates[chosen[i]], seeds).astype(chosen.dtype)

    return in_rounds(one, lanes, count, jnp.zeros_like(chosen))


def cluster(request: Clusters) -> np.ndarray:
    candidates, chosen, seeds = request
    if len(chosen) == 1:  # not worth compiling for
        return kmeans(candidates[chosen[0]], seeds)[None]

    def attempt(lanes: int) -> np.ndarray:
        room = CPU_OUTPUTS if lanes == 1 else 4 * lanes

        def call(piece: np.ndarray) -> np.ndarray:
            own = filled(chosen[piece].astype(np.int32), room)
            return np.asarray(_cluster(lanes, candidates, own, seeds, len(piece)))[: len(piece)]

        most = min(room, -(-len(chosen) // cores())) if lanes == 1 else room
        return np.vstack(in_parallel(call, evenly(len(chosen), most), None if lanes == 1 else 1))

    each = chosen.shape[1] * (seeds.size + candidates.shape[1])
    return memory.halving(attempt, plan.clustering_lanes(len(chosen), each))


def cluster_together(requests: Sequence[Clusters]) -> list[np.ndarray]:
    """Answer several requests, batching those that differ only in their chosen candidates."""
    alike: dict[object, list[int]] = {}
    for k, (candidates, chosen, seeds) in enumerate(requests):
        alike.setdefault((candidates.tobytes(), chosen.shape[1], seeds.shape, seeds.tobytes()), []).append(k)
    labels: dict[int, np.ndarray] = {}
    for places in alike.values():
        choices = [requests[k].chosen for k in places]
        found = cluster(requests[places[0]]._replace(chosen=np.vstack(choices)))
        labels |= zip(places, np.split(found, np.cumsum(list(map(len, choices)))[:-1]), strict=True)
    return [labels[k] for k in range(len(requests))]
