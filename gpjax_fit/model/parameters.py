"""What is fixed when a model is compiled, and the one description of the parameters that are searched.

The parameters travel packed in one vector, in the order of `blocks`. Saved files rely on that order.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gpjax_fit.model.correlation import matern_distance
from gpjax_fit.model.families import Correlation, Matern
from gpjax_fit.model.packing import Packing

BETA_LIMIT = 10.0
ABSENT = -40.0  # log10 of a term that is switched off: it is lost in any sum's rounding
LEVEL_RANK = 2  # coordinates learnt for each level of a categorical input


@dataclass(frozen=True)
class ModelSpec:
    """The form of a model. Models of one form and size share their compiled programs."""

    corr: Correlation | None  # None leaves the family to `Problem.family`
    levels: tuple[int, ...]  # for each input, its number of levels, or 0 if it is a number
    trend: str = "constant"
    warp: bool = False
    additive: bool = False
    estimated_nugget: bool = False
    known_noise: bool = False
    box_cox: bool = False
    restricted: bool = False  # restricted likelihood (REML): that of the residuals from the trend
    trace_bound: bool = False  # n / e^a stands in for δ_lb: it is no smaller, and needs no eigenvalues
    dense_eigenvalues: bool = False  # `eigh` has no branches, so it is the one to vmap
    optimizer: str = "newton"  # or "lbfgs": the direction that a descent takes
    # The noise is known only up to a factor. "variance" then sets its ratio to σ², which has its closed form.
    relative_noise: bool = False
    warp_margin: float = 0.0  # see `kernel.warp`

    @property
    def d(self) -> int:
        return len(self.levels)

    @property
    def family(self) -> Correlation:
        """The correlation of a fitted model, whose spec always names one."""
        assert self.corr is not None
        return self.corr

    @property
    def searches_sigma2(self) -> bool:
        """Whether σ² is searched as the parameter "variance", which noise of a known size requires."""
        return self.known_noise and not self.relative_noise

    @property
    def plain_kernel(self) -> bool:
        """Whether R is the paper's: one family's product over unwarped numbers."""
        return not (self.corr is None or self.warp or self.additive or any(self.levels))


class Block(NamedTuple):
    """Parameters of one kind. All refer to the unit cube and a standardised output."""

    shape: tuple[int, ...]
    box: tuple[float, float]  # where searches start
    limits: tuple[float, float]
    neutral: float  # where the block is held when it is to have no effect
    logarithmic: bool = True  # it is log10 of a positive quantity


def start_box(corr: Correlation, d: int) -> tuple[float, float]:
    """Return Ω0, the paper's equation (5).

    It is the range of β for which runs 0.1 apart in each input have 1e-4 ≤ -log R ≤ 5.
    """
    if not isinstance(corr, Matern):
        return corr.power - 4 - math.log10(d), corr.power + math.log10(5 / d)
    low, high = (math.log10(matern_distance(corr, decay / d) / 0.1) for decay in (1e-4, 5))
    return low, max(high, low + 1)  # at very low orders both may be the shortest distance


def learnt_levels(spec: ModelSpec) -> list[int]:
    """Return the categorical inputs whose levels have a geometry to learn.

    Two levels have only a distance.
    """
    return [k for k, count in enumerate(spec.levels) if count > 2]


def blocks(spec: ModelSpec, corr: Correlation | None = None) -> dict[str, Block]:
    """Return the model's parameters by name. `corr` sets β's start box if the spec leaves the family open."""
    d, learnt = spec.d, learnt_levels(spec)
    box = start_box(corr or spec.corr or Matern(), d)
    places = sum(spec.levels[k] for k in learnt), LEVEL_RANK
    every = {
        "beta": (True, Block((d,), box, (-BETA_LIMIT, BETA_LIMIT), 0.0)),
        # The nugget above δ_lb, as a share of σ².
        "nugget": (spec.estimated_nugget, Block((), (-6.0, 0.0), (-20.0, 4.0), ABSENT)),
        # σ², which has no closed form beside known noise.
        "variance": (spec.known_noise, Block((), (-0.5, 2.0), (-12.0, 16.0), 0.0)),
        # Box and Cox's λ: 0 is the logarithm, and 1 no transform.
        "power": (spec.box_cox, Block((), (0.0, 1.0), (0.0, 1.5), 1.0, False)),
        # See `kernel.level_distances`.
        "level_floor": (bool(learnt), Block((len(learnt),), (-1.0, 0.0), (-8.0, 2.0), 0.0)),
        "level_places": (bool(learnt), Block(places, (-1.0, 1.0), (-20.0, 20.0), 0.0, False)),
        # See `kernel.warp`.
        "warp": (spec.warp, Block((d,), (-0.5, 0.5), (-13.0, 13.0), 0.0, False)),
        # Each input's own term: its weight beside R's 1, and its β.
        "additive_weight": (spec.additive, Block((d,), (-3.0, 0.0), (-16.0, 6.0), ABSENT)),
        "additive_beta": (spec.additive, Block((d,), box, (-BETA_LIMIT, BETA_LIMIT), 0.0)),
    }
    return {name: block for name, (used, block) in every.items() if used}


@cache
def layout(spec: ModelSpec) -> Packing:
    return Packing({name: block.shape for name, block in blocks(spec).items()})


def each(spec: ModelSpec, field: str, corr: Correlation | None = None) -> np.ndarray:
    """Return one field of `Block` for every parameter: (q,), or (2, q) for a pair."""
    found = blocks(spec, corr).values()
    return np.array([getattr(block, field) for block in found for _ in range(math.prod(block.shape))]).T


@cache
def roughly(spec: ModelSpec) -> ModelSpec:
    """Return the spec with the trace bound for δ_lb, so that its deviance takes one factorisation.

    Where δ_lb is far from 0, the two deviances are much alike.
    """
    return replace(spec, trace_bound=True)
