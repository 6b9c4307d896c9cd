"""Several small exact processes on one unit cube, which NumPy predicts together.

A few points take NumPy so little time that the cost is in the number of its calls. So the posteriors of
one form are stacked, and share those calls.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.mixing import Component
from gpjax_fit.kinds.exact.factorisation import FEW, blas_for, conditioned_by_numpy, fitted_problems
from gpjax_fit.kinds.exact.many import Part, in_groups, normals_of
from gpjax_fit.kinds.process import GaussianProcess
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior


class _Block(NamedTuple):
    """Posteriors of one form and size, and their places among all the processes."""

    spec: ModelSpec
    posterior: Posterior
    places: np.ndarray

    @property
    def work(self) -> int:
        """The differences that one point takes."""
        return len(self.places) * self.posterior.L.shape[-1] * self.spec.d


def _slices(count: int, each: int) -> list[slice]:
    """Cut up items that take `each` differences, so that the arrays of a piece stay in the cache."""
    step = max(1, FEW // each)
    return [slice(first, first + step) for first in range(0, count, step)]


def _factorised(part: Part, places: Sequence[int]) -> Iterator[_Block]:
    group, estimates = part
    spec, n = group.prediction_spec, group.design.n
    problems = fitted_problems(group, estimates, n)
    for piece in _slices(len(places), n * n * spec.d):
        own = jax.tree.map(lambda leaf, piece=piece: leaf if len(leaf) == 1 else leaf[piece], problems)
        yield _Block(spec, conditioned_by_numpy(spec, own), np.array(places[piece]))


def _joined(blocks: Sequence[_Block]) -> _Block:
    def join(*arrays: Any) -> np.ndarray:
        # An array that a block's processes share has one entry for all of them.
        sizes = [len(block.places) for block in blocks]
        pairs = zip(arrays, sizes, strict=True)
        return np.concatenate(
            [one if one.shape[-3] == size else one.repeat(size, -3) for one, size in pairs], -3
        )

    posterior = jax.tree.map(join, *(block.posterior for block in blocks))
    return _Block(blocks[0].spec, posterior, np.concatenate([block.places for block in blocks]))


class ExactStack:
    """Factorises the processes, and keeps the factors. `components` has one for each process."""

    def __init__(self, models: Sequence[GaussianProcess]) -> None:
        places, parts = in_groups(models)
        self.components: list[Sequence[Component]] = [()] * len(models)
        self._scales, self._blocks = np.ones((len(models), 2, 1)), []
        for own, part in zip(places, parts, strict=True):
            unit = normals_of(*part, np.ones((len(own), 2, 1)))
            self._scales[own] = unit.moments
            for j, component in zip(own, unit.components(slice(None)), strict=True):
                self.components[j] = (component,)
        for (spec, n), alike in grouped(
            (group.prediction_spec, group.design.n) for group, _ in parts
        ).items():
            waiting: list[_Block] = []
            for block in (block for g in alike for block in _factorised(parts[g], places[g])):
                waiting.append(block)
                if sum(len(one.places) for one in waiting) * n * spec.d >= FEW / 4:
                    self._blocks.append(_joined(waiting))
                    waiting = []
            self._blocks += [_joined(waiting)] if waiting else []
        self._most_runs = max(group.design.n for group, _ in parts)

    def predict(self, U: np.ndarray) -> np.ndarray:
        """Return each process's mean and variance on its own scale: (M, 2, N)."""
        found = np.empty((2, len(self._scales), len(U)))
        with blas_for(len(U), self._most_runs), np.errstate(all="ignore"):
            for block in self._blocks:
                for piece in _slices(len(U), block.work):
                    found[:, block.places, piece] = prediction.predict(
                        block.spec, block.posterior, U[piece].T, np
                    )
        return found.swapaxes(0, 1) * self._scales
