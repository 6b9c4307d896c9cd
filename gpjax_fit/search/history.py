"""The descents made so far for each of m outputs, as arrays."""

import math
from collections.abc import Generator
from functools import cache, lru_cache
from typing import Any

import numpy as np

from gpjax_fit.model.packing import Packing
from gpjax_fit.search import descent
from gpjax_fit.search.requests import Descents, Request, Stop
from gpjax_fit.search.space import SearchSpace

# A descent ends when it expects to gain less than this, which pins β to about 1e-4.
TOLERANCE = 1e-6
SAME_DEPTH = 0.05  # descents that end this close in deviance have found one optimum


@cache
def start_layout(q: int) -> Packing:
    """Return the layout of one descent's record. Saved files hold these rows."""
    return Packing({"first": (q,), "last": (q,), "deviance": (), "evaluations": (), "stop": ()})


def optima(starts: np.ndarray) -> tuple[list[int], list[float]]:
    """Return the distinct optima among one output's descents, best first: their rows and their deviances."""
    rows: list[int] = []
    depths: list[float] = []
    for depth, row in sorted(
        (depth, row) for row, (depth, _, stop) in enumerate(starts[:, -3:].tolist()) if stop != Stop.MERGED
    ):
        if not depths or depths[-1] + SAME_DEPTH < depth < math.inf:
            rows.append(row)
            depths.append(depth)
    return rows, depths


class _Layout:
    """The positions of the fields in a descent's row, and blank rows, for one shape of problem."""

    def __init__(self, q: int, terms: int, size: int) -> None:
        self.rows, self.starts = descent.row_layout(q, terms, size), start_layout(q)
        shapes = {name: shape for name, shape in self.rows.shapes.items() if name != "results"}
        # The results come last in a row, so their parts can be named beside the row's own.
        self.places = Packing(shapes | descent.result_layout(terms, size).shapes).places | self.rows.places
        self.blank = self.rows.changed(
            np.zeros((1, self.rows.size)), value=np.inf, iterations=-1, rival_value=np.inf
        )
        self.no_start = self.starts.changed(np.zeros((1, 1, self.starts.size)), deviance=np.inf)
        index = self.rows.unpack(np.arange(self.rows.size))
        self.recorded = np.hstack([index[name] for name in ("x", "x", "value", "evaluations", "stop")])


_layout = cache(_Layout)


@lru_cache(maxsize=256)
def _first_row(space: SearchSpace, layout: _Layout, diagonal: bool) -> np.ndarray:
    """Return what all descents in this space begin with, as one row."""
    low, high = space.limits
    row = layout.rows.changed(
        layout.blank, low=low, high=high, maxit=space.maxit, tied=space.is_beta & diagonal
    )
    return np.hstack([row, np.zeros((1, descent.memory_size(space.spec)))])


class History:
    """The descents made so far for each of m outputs.

    `table` is (m, columns, row), with an infinite deviance and no evaluations where none was made.
    `leaders` has each output's best descent as `descent.advance` left it. `terms` and `size` are the
    shape of the problem's F.
    """

    def __init__(self, m: int, q: int, terms: int, size: int) -> None:
        self.everyone = np.arange(m)
        self._shape, self._layout = (q, terms, size), _layout(q, terms, size)
        self.rows, self.starts = self._layout.rows, self._layout.starts
        self.table = np.empty((m, 0, self.starts.size))
        self.leaders = self._layout.blank.repeat(m, axis=0)
        self.screened, self.other_evaluations = np.zeros(m, int), np.zeros(m, int)

    def aside(self) -> "History":
        """Return an empty history for the same outputs, for descents that are not to be recorded here."""
        return History(len(self.everyone), *self._shape)

    def column(self, name: str) -> np.ndarray:
        """Return a view of one part of every descent in the table."""
        return self.table[..., self.starts.places[name]]

    def best(self, name: str) -> np.ndarray:
        """Return a view of one part of each leader's row, or of its results."""
        if name == "information":
            return self.rows.part(self.leaders, name)
        return self.leaders[:, self._layout.places[name]]

    def descend(
        self,
        space: SearchSpace,
        starts: np.ndarray,
        wanted: np.ndarray | None = None,
        *,
        race: bool = False,
        diagonal: bool = False,
        tolerance: float = TOLERANCE,
    ) -> Generator[Request, Any]:
        """Descend from `starts`, (m, w, q) or (w, q), wherever `wanted`, (m, w), is set.

        In a `race`, a descent stops once it merges with the best optimum so far, or cannot catch it.
        """
        (m, made, _), (width, q), at = self.table.shape, starts.shape[-2:], self._layout.places
        output, place = (np.ones((m, width), bool) if wanted is None else wanted).nonzero()
        if not len(output):
            return
        first = starts[place] if starts.ndim == 2 else starts[output, place]
        if space.ceiling:
            first = np.where(space.free, np.minimum(first, space.limits[1]), first)
        rows = _first_row(space, self._layout, diagonal).repeat(len(output), axis=0)
        rows[:, at["x"]], rows[:, at["tolerance"]] = first, tolerance
        if space.held:
            for limit in ("low", "high"):
                np.copyto(rows[:, at[limit]], first, where=~space.free)
        leaders = self.leaders[output]
        if race:
            rows[:, at["rival"]], rows[:, at["rival_value"]] = leaders[:, at["x"]], leaders[:, at["value"]]

        rows = yield Descents(output, rows)

        ends, wave = rows[:, self._layout.recorded], self._layout.no_start.repeat(m, 0).repeat(width, 1)
        ends[:, :q] = first
        wave[output, place] = ends
        self.table = np.concatenate([self.table, wave], axis=1) if made else wave
        lowest = wave[..., self.starts.places["deviance"]].argmin(axis=1)
        leads = (place == lowest[output]) & (rows[:, at["value"]] < leaders[:, at["value"]])
        self.leaders[output[leads]] = rows[leads, : self.rows.size]
