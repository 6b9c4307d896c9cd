"""One output's runs at one set of parameters, ready to be cut into neighbourhoods."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array
from scipy.linalg import solve_triangular

from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.execution.runtime import program
from gpjax_fit.kinds.neighbors import terms
from gpjax_fit.kinds.neighbors.mapping import over_neighborhoods
from gpjax_fit.kinds.neighbors.nearest import Finder, coarse_to_fine
from gpjax_fit.kinds.neighbors.scaling import Scaling
from gpjax_fit.kinds.neighbors.sizes import Sizes
from gpjax_fit.kinds.neighbors.terms import Near, Shared
from gpjax_fit.kinds.process import require_factorised
from gpjax_fit.model.correlation import as_numbers
from gpjax_fit.model.deviance import Problem, padded_correlation
from gpjax_fit.model.kernel import Named
from gpjax_fit.model.output import box_cox
from gpjax_fit.model.parameters import ABSENT, ModelSpec, layout

# To hold out more runs at once than this, new trees without them are quicker than a search that skips them.
MOST_PASSED_OVER, FOLDS = 512, 8


@program(0)
def _correlation(spec: ModelSpec, problem: Problem, named: Named) -> Array:
    return padded_correlation(spec, problem, named)[0]


def longest_line(design: UnitDesign) -> int:
    """Return the number of runs on the design's longest sweep, or 1 if it has none."""
    return 1 if design.lines is None else int(np.bincount(design.lines).max())


class Neighborhoods:
    """The neighbourhoods of a group of one output. Use it inside `computing`.

    The trend is fitted once for all neighbourhoods, and `y` is what it leaves on the model's scale.
    `line` is a saved model's `longest_line`.
    """

    def __init__(
        self, group: OutputGroup, parameters: np.ndarray, sizes: Sizes, line: int | None = None
    ) -> None:
        self.sizes, self._line = sizes, line or longest_line(group.design)
        self._structured, self._spread_runs = group.structured, group.settings.spread_runs
        self.design, self.spec, outputs = group.design, replace(group.spec, trend="constant"), group.outputs
        self.named, corr = layout(self.spec).unpack(parameters), group.settings.corr
        self.family: Any = None if self.spec.corr else as_numbers(corr)
        y, self.noise = outputs.y[0], np.zeros(self.design.n) if outputs.noise is None else outputs.noise[0]
        if group.settings.transform == "boxcox":
            rate = self.named["power"] * outputs.bend[0]
            y, self.noise = box_cox(y, rate), self.noise * np.exp(2 * rate * y)
        self._prediction_spec = replace(group.prediction_spec, trend="constant")
        self.least_nugget = sizes.least_nugget(group.settings)
        self.scaling = Scaling(self.spec, corr, self.named, sizes)
        self.coefficients = self._trend(y)  # beyond the outputs' own offset
        self.y = y - self.coefficients @ self.design.F

    def _trend(self, y: np.ndarray) -> np.ndarray:
        """Return the trend's coefficients, by least squares unless the design is crowded.

        A crowd would decide those alone. They then come from the most spread runs by generalised least
        squares, as in the exact fit that the parameters suit.
        """
        design, most = self.design, self.sizes.prediction
        if not self._spread_runs or design.rank == 1:
            return design.F @ y / design.n
        rows = coarse_to_fine(self.scaling(design.U))[0][: max(most, 2 * design.rank)]
        ones = np.ones(len(rows))
        parts: tuple[Any, ...] = design.U[rows].T, ones[None], ones, None, ones, ones[0], None, self.family
        R = np.asarray(_correlation(self.spec, Problem(*parts), self.named))
        nugget = self.least_nugget * len(rows) / most + 10 ** self.named.get("nugget", ABSENT)
        L = np.linalg.cholesky(R + nugget * np.eye(len(rows)))
        white = solve_triangular(L, np.column_stack([design.F[:, rows].T, y[rows]]), lower=True)
        return np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=None)[0]

    def _finder(self, rows: Any) -> Finder:
        return Finder(
            self.scaling(self.design.U[rows]),
            self.sizes,
            None if self.spec.known_noise else self.y[rows],
            self._line,
            self._spread_runs,
        )

    @cached_property
    def finder(self) -> Finder:
        return self._finder(slice(None))

    def near(self, rows: np.ndarray, sigma2: float = 1.0) -> Near:
        parts: tuple[Any, ...] = self.design.U[rows], self.y[rows], self.noise[rows] / sigma2
        return Near(*parts)

    @cached_property
    def _searched_y(self) -> np.ndarray:
        """The y that a search sees. On a grid or sweeps it is dithered, as for an exact search."""
        if not self._structured:
            return self.y
        return self.y + self.design.assumed_structure.dither(self.y, self.design.n / self.least_nugget)

    def searched(self, rows: np.ndarray) -> Near:
        return self.near(rows)._replace(y=self._searched_y[rows])  # type: ignore[arg-type]

    def _kriged(
        self,
        U: np.ndarray,
        rows: Callable[[slice], Any],
        size: int,
        delta: float,
        sigma2: float,
        sloped: bool,
    ) -> np.ndarray:
        spec = self._prediction_spec
        shared: tuple[Any, ...] = layout(spec).pack(self.named), np.float64(delta), None
        found = over_neighborhoods(
            terms.kriging,
            (spec, sloped),
            Shared(*shared),
            lambda part: (self.near(rows(part), sigma2), U[part]),
            (len(U), 3 + 2 * spec.d * sloped),
            size,
        )
        require_factorised(found[:, 2])
        return found.T

    def at_points(self, U: np.ndarray, size: int, delta: float, sigma2: float, sloped: bool = False) -> Any:
        """`terms.kriging` from `size` runs, a column for each row of U."""
        finder = self.finder
        return self._kriged(
            U, lambda part: finder.around(self.scaling(U[part]), size), size, delta, sigma2, sloped
        )

    def held_out(self, rows: np.ndarray, labels: np.ndarray, size: int, delta: float, sigma2: float) -> Any:
        """`at_points` for these runs, each without the runs that share its label."""
        U, own, finder, counts = self.design.U[rows], labels[rows], self.finder, np.bincount(labels)
        if (most := int(counts[own].max(initial=1))) > MOST_PASSED_OVER:
            return self._in_folds(rows, labels % FOLDS, size, delta, sigma2)
        size = min(size, self.design.n - most)

        def others(part: slice) -> np.ndarray:
            return finder.beside(self.scaling(U[part]), size, labels, own[part], most)

        return self._kriged(U, others, size, delta, sigma2, False)

    def _in_folds(self, rows: np.ndarray, fold: np.ndarray, size: int, delta: float, sigma2: float) -> Any:
        found = np.empty((3, len(rows)))
        for k in np.unique(fold[rows]):
            kept, own = np.flatnonzero(fold != k), fold[rows] == k
            U, count = self.design.U[rows[own]], min(size, len(kept))
            near = kept[self._finder(kept).around(self.scaling(U), count)]
            found[:, own] = self._kriged(U, near.__getitem__, count, delta, sigma2, False)
        return found
