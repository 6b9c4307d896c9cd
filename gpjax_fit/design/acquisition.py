"""The acquisition function, which scores a point by how useful a run there would be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpjax_fit.data.nearest import Nearest
from gpjax_fit.design.criteria import TINY
from gpjax_fit.design.domain import Domain
from gpjax_fit.design.forecast import Term
from gpjax_fit.engine.forecaster import CHUNKS
from gpjax_fit.execution.runtime import in_parallel

WORTHLESS = -1e200  # the score where a criterion is not a number


@dataclass(frozen=True)
class Acquisition:
    """A sum of terms: the logs of a run's gain, and of its chances to succeed and to meet each limit.

    If it has many components, `rough` makes a cheaper acquisition that ranks points much as this one does.
    """

    terms: Sequence[Term]
    rough: Callable[[], "Acquisition"] | None = None
    thrift: int = 1  # a search scores this many times fewer points in full

    def _at(self, points: np.ndarray, sloped: bool) -> np.ndarray:
        parts = [term(points, sloped) for term in self.terms]
        found = sum(parts[1:], parts[0])
        if not (finite := np.isfinite(found)).all():
            found = np.where(finite, found, [WORTHLESS] + [0.0] * (found.shape[1] - 1))
        return found

    def sloped(self, points: np.ndarray) -> np.ndarray:
        """Return a row for each point: its score, and then the gradient."""
        return self._at(points, True)

    def score(self, points: np.ndarray) -> np.ndarray:
        if len(points) <= CHUNKS[True]:
            return self._at(points, True)[:, 0] if len(points) else np.empty(0)
        chunks = [points[i : i + CHUNKS[False]] for i in range(0, len(points), CHUNKS[False])]
        return np.concatenate(in_parallel(partial(self._at, sloped=False), chunks))[:, 0]


def emptiness(runs: np.ndarray, space: Domain) -> Term:
    """Return the squared distance to the nearest run, as the gain to use if every output is constant."""
    counts = space.inputs.columns.counts

    def placed(points: np.ndarray) -> np.ndarray:
        levels = [(points[:, k, None] == np.arange(count)) / 2 for k, count in enumerate(counts) if count]
        return np.hstack([points / space.width * ~space.categorical, *levels])

    nearest = Nearest(placed(runs))

    def term(points: np.ndarray, sloped: bool) -> np.ndarray:
        gaps = nearest.offsets(placed(points))
        square = np.sum(gaps * gaps, axis=1, keepdims=True) + TINY
        slope = 2 * gaps[:, : len(counts)] / space.width / square
        return np.hstack([np.log(square), slope]) if sloped else np.log(square)

    return term
