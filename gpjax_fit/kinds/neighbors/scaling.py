"""Coordinates in which nearer means more correlated: the "scaled" of scaled Vecchia."""

from typing import Any

import numpy as np

from gpjax_fit.execution.runtime import program
from gpjax_fit.kinds.neighbors.sizes import Sizes
from gpjax_fit.model import kernel
from gpjax_fit.model.correlation import LN10
from gpjax_fit.model.families import Correlation
from gpjax_fit.model.parameters import ModelSpec, learnt_levels

_level_distances = program()(kernel.level_distances)


def inverse_lengths(corr: Correlation, named: dict[str, Any]) -> np.ndarray:
    """Return each input's inverse correlation length. Its additive term counts by its weight."""
    power = getattr(corr, "power", 1)
    squares = 10 ** (2 * named["beta"] / power)
    if "additive_weight" in named:
        weights = 10 ** named["additive_weight"]
        squares = (squares + weights * 10 ** (2 * named["additive_beta"] / power)) / (1 + weights.sum())
    return np.sqrt(squares)


def _level_places(spec: ModelSpec, named: dict[str, Any], k: int, most_axes: int) -> np.ndarray:
    """Return coordinates for input k's levels that match the kernel's distances (classical MDS)."""
    count = spec.levels[k]
    if k not in learnt_levels(spec):
        return kernel.LEVELS_APART * np.arange(count)[:, None]
    squares = np.asarray(_level_distances(*kernel._geometry(spec, named, k))) ** 2
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ squares @ centring / 2)
    places = (vectors * np.sqrt(values.clip(0)))[:, 1:]
    if count - 1 <= most_axes:
        return places
    return places @ np.random.default_rng(0).normal(0, most_axes**-0.5, (count - 1, most_axes))


def _warped(decades: float, u: np.ndarray) -> np.ndarray:
    """`kernel.warp` on the cube, for any number of runs without compiling."""
    rate, inside = LN10 * decades, u.clip(0, 1)
    return u if abs(rate) < kernel.STRAIGHT else np.log1p(np.expm1(rate) * inside) / rate + (u - inside)


class Scaling:
    """Maps rows of the unit cube to the scaled coordinates. Make it inside `computing`."""

    def __init__(self, spec: ModelSpec, corr: Correlation, named: dict[str, Any], sizes: Sizes) -> None:
        lengths = inverse_lengths(corr, named)
        lengths = lengths / lengths.max()
        self.stretch = np.where(lengths < sizes.idle, 0.0, lengths**sizes.temper)
        self._warp = named.get("warp", np.zeros(spec.d))
        self._used = np.flatnonzero(self.stretch)
        self._warped = np.flatnonzero(self._warp[self._used]).tolist()
        self._places = {
            k: _level_places(spec, named, k, sizes.most_axes) for k in np.flatnonzero(spec.levels).tolist()
        }

    def __call__(self, U: np.ndarray) -> np.ndarray:
        Z = U[:, self._used].clip(-1e100, 1e100)  # so that squares are finite
        for place in self._warped:
            Z[:, place] = _warped(self._warp[self._used[place]], Z[:, place])
        Z *= self.stretch[self._used]
        if not self._places:
            return Z
        return np.hstack(
            [
                self.stretch[k] * self._places[k][np.rint(U[:, k]).astype(int)]
                if k in self._places
                else Z[:, place, None]
                for place, k in enumerate(self._used.tolist())
            ]
        )
