"""The part of a model's parameters that one search moves."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpjax_fit.model.families import Correlation
from gpjax_fit.model.parameters import ModelSpec, each, layout

# Blocks with a saddle, or no effect, at their neutral value. They are held there at first, and searched once
# the others have converged.
LATE = frozenset({"level_floor", "level_places", "warp", "additive_weight", "additive_beta"})


@dataclass(frozen=True, eq=False)  # `space_of` returns one object for equal arguments
class SearchSpace:
    """The parameters that one search may move, with their start box and limits.

    `held` names the blocks that stay where each descent starts them. `ceiling` is each input's highest β,
    where the design calls for one.
    """

    spec: ModelSpec
    corr: Correlation
    maxit: int
    held: frozenset[str] = frozenset()
    ceiling: tuple[float, ...] | None = None

    def holding(self, *names: str) -> "SearchSpace":
        """Return the space with these blocks held too, as far as the model has them."""
        held = self.held | (self._blocks & frozenset(names))
        return self if held == self.held else space_of(self.spec, self.corr, self.maxit, held, self.ceiling)

    @cached_property
    def _blocks(self) -> frozenset[str]:
        return frozenset(layout(self.spec).shapes)

    def mask(self, *names: str) -> np.ndarray:
        """Which parameters belong to these blocks, as far as the model has them."""
        packing = layout(self.spec)
        return packing.changed(np.zeros(packing.size, bool), **{n: True for n in names if n in packing})

    @cached_property
    def free(self) -> np.ndarray:
        return ~self.mask(*self.held)

    @cached_property
    def size(self) -> int:
        """The number of parameters that move."""
        return int(self.free.sum())

    @cached_property
    def is_beta(self) -> np.ndarray:
        return self.mask("beta")

    @cached_property
    def box(self) -> np.ndarray:
        """The start box, (2, q). A held block has its neutral value at both ends."""
        box = self._lowered(each(self.spec, "box", self.corr))
        return np.where(self.free, box, each(self.spec, "neutral"))

    @cached_property
    def limits(self) -> np.ndarray:
        return self._lowered(each(self.spec, "limits"))

    def _lowered(self, pairs: np.ndarray) -> np.ndarray:
        if self.ceiling is None:
            return pairs
        packing = layout(self.spec)
        betas = {name: self.ceiling for name in ("beta", "additive_beta") if name in packing}
        return np.minimum(pairs, packing.changed(np.full(packing.size, np.inf), **betas))

    def in_box(self, unit: np.ndarray | float) -> np.ndarray:
        """Return whole parameter vectors, given each free parameter as a fraction of its start box."""
        if np.ndim(unit) and self.size < len(self.free):
            spread = np.zeros((*np.shape(unit)[:-1], len(self.free)))
            spread[..., self.free] = unit
            unit = spread
        return self.box[0] + unit * (self.box[1] - self.box[0])

    def given(self, others: float = 0.5, **named: np.ndarray) -> np.ndarray:
        """Return a vector per row of `beta`: named blocks as given, the rest at `others` of their box."""
        packing = layout(self.spec)
        rows = np.broadcast_to(self.in_box(others), (*np.shape(named["beta"])[:-1], packing.size))
        return packing.changed(rows, **{name: part for name, part in named.items() if name in packing})


space_of = lru_cache(maxsize=256)(SearchSpace)
