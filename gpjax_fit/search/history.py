"""The descents made so far for each of m outputs, as arrays."""

from collections.abc import Generator
from functools import cache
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
    """How one descent went. Saved files hold these rows."""
    return Packing({"first": (q,), "last": (q,), "deviance": (), "evaluations": (), "stop": ()})


def optima(deviance: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each output's distinct optima, best first: their columns, and their depths, which end in infinities."""
    own = np.where(stop == Stop.MERGED, np.inf, deviance)
    order, each = own.argsort(axis=1, kind="stable"), np.arange(len(own))[:, None]
    depths = own[each, order]
    last = depths[:, 0]
    for depth in depths.T[1:]:
        same = depth <= last + SAME_DEPTH
        last = np.where(same, last, depth)
        depth[same] = np.inf
    again = depths.argsort(axis=1, kind="stable")
    return order[each, again], depths[each, again]


class History:
    """`table` is (m, columns, row), with an infinite deviance and no evaluations where none was made.

    `leaders` has each output's best descent as `descent.advance` left it. `terms` and `size` are the
    shape of the problem's F.
    """

    def __init__(self, m: int, q: int, terms: int, size: int) -> None:
        self.everyone = np.arange(m)
        self._shape = q, terms, size
        self.rows, self.starts = descent.row_layout(q, terms, size), start_layout(q)
        self.table = np.empty((m, 0, self.starts.size))
        self._blank = self.rows.changed(
            np.zeros(self.rows.size), value=np.inf, iterations=-1, rival_value=np.inf
        )
        self.leaders = self._blank[None].repeat(m, axis=0)
        self.screened, self.other_evaluations = np.zeros((2, m), int)

    def aside(self) -> "History":
        """An empty history for the same outputs, for descents that only lead to a start."""
        return History(len(self.everyone), *self._shape)

    def column(self, name: str) -> np.ndarray:
        return self.starts.part(self.table, name)

    def best(self, name: str) -> np.ndarray:
        """A part of each leader's row, or of its results."""
        if name in self.rows:
            return self.rows.part(self.leaders, name)
        return descent.result_layout(*self._shape[1:]).part(self.best("results"), name)

    def depths(self) -> np.ndarray:
        return optima(self.column("deviance"), self.column("stop"))[1]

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
        shape = len(self.everyone), starts.shape[-2]
        output, place = np.nonzero(np.ones(shape, bool) if wanted is None else wanted)
        if not len(output):
            return
        first = starts[place] if starts.ndim == 2 else starts[output, place]
        low, high = space.limits
        if space.ceiling:
            first = np.where(space.free, np.minimum(first, high), first)
        if space.held:
            low, high = np.where(space.free, low, first), np.where(space.free, high, first)
        rows, at = self._blank[None].repeat(len(output), axis=0), self.rows.places
        settings = {
            "x": first,
            "low": low,
            "high": high,
            "rival": first,
            "maxit": space.maxit,
            "tolerance": tolerance,
        }
        if diagonal:
            settings["tied"] = space.is_beta
        if race and self.table.shape[1]:
            settings |= {"rival": self.best("x")[output], "rival_value": self.best("value")[output]}
        for name, part in settings.items():
            rows[:, at[name]] = part

        memory = np.zeros((len(rows), descent.memory_size(space.spec)))
        rows = (yield Descents(output, np.hstack([rows, memory])))[:, : self.rows.size]

        wave, to = np.zeros((*shape, self.starts.size)), self.starts.places
        wave[..., to["deviance"]] = np.inf
        ends = [rows[:, at[name], None] for name in ("value", "evaluations", "stop")]
        wave[output, place] = np.concatenate([first, rows[:, at["x"]], *ends], axis=1)
        self.table = np.concatenate([self.table, wave], axis=1)
        deviance = wave[..., to["deviance"]]
        leads = (place == deviance.argmin(axis=1)[output]) & (
            rows[:, at["value"]] < self.best("value")[output]
        )
        self.leaders[output[leads]] = rows[leads]
