"""Several small exact processes on one unit cube, which NumPy predicts together.

A few points take NumPy so little time that the cost is in the number of its calls. So kernels of one form
are stacked to share those calls, and all the work before and after the kernel is shared across forms too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.mixing import Component
from gpjax_fit.kinds.exact.factorisation import FEW, blas_for, conditioned_by_numpy, fitted_problems
from gpjax_fit.kinds.exact.many import Part, in_groups, normals_of
from gpjax_fit.kinds.process import GaussianProcess
from gpjax_fit.model import kernel as kernels
from gpjax_fit.model import prediction
from gpjax_fit.model.parameters import ModelSpec
from gpjax_fit.model.prediction import Posterior


class _Piece(NamedTuple):
    """A stack of posteriors of one form, and their places among all the processes."""

    spec: ModelSpec
    posterior: Posterior
    places: Sequence[int]


def slices(count: int, each: int) -> list[slice]:
    """Slice `count` items of `each` differences, so that one slice's arrays stay in the cache."""
    step = max(1, FEW // each)
    return [slice(first, first + step) for first in range(0, count, step)]


def _factorised(part: Part, places: Sequence[int]) -> Iterator[_Piece]:
    group, estimates = part
    spec, n = group.prediction_spec, group.design.n
    problems = fitted_problems(group, estimates, n)
    for cut in slices(len(places), n * n * spec.d):
        own = jax.tree.map(lambda leaf, cut=cut: leaf if len(leaf) == 1 else leaf[cut], problems)
        yield _Piece(spec, conditioned_by_numpy(spec, own), places[cut])


def _joined(pieces: Sequence[_Piece], trees: Sequence[Any]) -> Any:
    """Join a part of each piece. An array that a piece's processes share has one entry for them all."""

    def join(*arrays: np.ndarray) -> np.ndarray:
        pairs = zip(arrays, pieces, strict=True)
        return np.concatenate(
            [one.repeat(len(piece.places) // one.shape[-3], -3) for one, piece in pairs], -3
        )

    return jax.tree.map(join, *trees)


class _Block:
    """Posteriors that differ at most in the form of their kernels."""

    def __init__(self, pieces: Sequence[_Piece]) -> None:
        forms = [[pieces[i] for i in own] for own in grouped(piece.spec for piece in pieces).values()]
        pieces = [piece for form in forms for piece in form]
        self.places = np.concatenate([piece.places for piece in pieces])
        self._spec, self._forms, first = pieces[0].spec, [], 0
        self._warp = _joined(pieces, [piece.posterior.kernel.warp for piece in pieces])
        self._rest = _joined(pieces, [piece.posterior._replace(kernel=None, runs=None) for piece in pieces])  # type: ignore[arg-type]
        for form in forms:
            kernel, runs = _joined(form, [piece.posterior[:2] for piece in form])
            rows = slice(first, first := first + runs.shape[1])
            self._forms.append((form[0].spec, kernel._replace(warp=None), runs, rows))
        self.work = first * self._rest.L.shape[-1] * self._spec.d  # the differences that one point takes

    def predict(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the MSEs over σ² at columns of points."""
        points = U[:, None, :, None]
        if self._warp is not None:
            points = kernels.warp(self._warp, points, np, self._spec.warp_margin)
        r = np.empty((len(self.places), U.shape[1], self._rest.L.shape[-1]))
        for spec, kernel, runs, rows in self._forms:
            own = kernels.placed(kernel, points if self._warp is None else points[:, rows], np)
            r[rows] = kernels.between(spec, spec.family, kernel, own, runs, np)
        return prediction.from_correlations(self._spec, self._rest, U, r, np)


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
        keys = (
            (replace(group.prediction_spec, corr=None, additive=False), group.design.n) for group, _ in parts
        )
        for (spec, n), alike in grouped(keys).items():
            waiting: list[_Piece] = []
            alike.sort(key=lambda g: repr(parts[g][0].prediction_spec))  # so that a block has few forms
            for piece in (piece for g in alike for piece in _factorised(parts[g], places[g])):
                waiting.append(piece)
                if sum(len(one.places) for one in waiting) * n * spec.d >= FEW / 4:
                    self._blocks.append(_Block(waiting))
                    waiting = []
            self._blocks += [_Block(waiting)] if waiting else []
        self._most_runs = max(group.design.n for group, _ in parts)

    @np.errstate(all="ignore")
    def predict(self, U: np.ndarray) -> np.ndarray:
        """Return each process's mean and variance on its own scale: (M, 2, N)."""
        found = np.empty((2, len(self._scales), len(U)))
        with blas_for(len(U), self._most_runs):
            for block in self._blocks:
                for cut in slices(len(U), block.work):
                    found[:, block.places, cut] = block.predict(U[cut].T)
        return found.swapaxes(0, 1) * self._scales
