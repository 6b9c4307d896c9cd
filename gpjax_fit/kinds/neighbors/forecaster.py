"""A fit by neighbours as `suggest` sees it: near a point, the exact GP on that point's neighbours."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gpjax_fit.engine.forecaster import Forecaster
from gpjax_fit.execution.padding import pad
from gpjax_fit.kinds.exact.factorisation import Factorisation
from gpjax_fit.kinds.exact.forecaster import ExactForecaster
from gpjax_fit.kinds.exact.model import ExactGP
from gpjax_fit.model.prediction import FittedProblem

if TYPE_CHECKING:
    from gpjax_fit.kinds.neighbors.model import NeighborGP

TRUSTED = 0.5  # the share of a neighbourhood's extent within which its local GP is used


def _local_problem(whole: "NeighborGP", local: ExactGP, seen: np.ndarray, size: int) -> FittedProblem:
    """Return the local process's problem, with its runs' outputs on the scale of the whole."""
    model, near = local.problem(size), whole.neighborhoods.near(seen[local.design.rows], whole.bars.sigma2)
    y, terms = near.y + whole.trend(local.design.U), local.design.F
    offset = terms @ y / len(y)
    own: dict[str, Any] = {"y": pad(np.asarray(y - offset @ terms), size)}
    rest: dict[str, Any] = {"offset": offset, "relative_noise": pad(np.asarray(near.noise), size)}
    return model._replace(problem=model.problem._replace(**own), **rest)


class NeighborForecaster(Forecaster):
    """Ranks points roughly, without gradients or pending runs. `around` gives a forecaster with both."""

    local = True

    def __init__(self, model: "NeighborGP", room: int) -> None:
        self._model, self._room, self._pending = model, room, np.empty((0, model.design.d))
        self.sigma, self.nugget = model.sigma, model.estimate.delta
        self.footprint = (model.bars.size + room) ** 2

    def moments(self, U: np.ndarray, sloped: bool) -> np.ndarray:
        found = np.zeros((2, 1 + sloped * U.shape[1], len(U)))
        found[:, 0] = self._model.sketch(U)
        return found

    def condition_on_pending(self, U: np.ndarray) -> None:
        self._pending = np.vstack([self._pending, U])

    def around(self, centre: np.ndarray) -> tuple[Forecaster, np.ndarray]:
        whole, own, bars = self._model, self._model.neighborhoods, self._model.bars
        seen = own.finder.around(own.scaling(centre[None]), bars.size)[0]
        estimate = replace(whole.estimate, delta=max(bars.delta, whole.sizes.least_nugget(whole.settings)))
        local = ExactGP(whole.runs.subset(whole.design.rows[seen]), estimate)
        factorisation = Factorisation.of(
            local.spec, partial(_local_problem, whole, local, seen), local.design.n
        )
        forecaster = ExactForecaster(local, factorisation, self._room, local.design.n / estimate.delta)
        forecaster.sigma = (
            whole.sigma * float(bars.factor(whole.kriged(centre[None], bars.size)[2])[0]) ** 0.5
        )
        if len(self._pending):
            forecaster.condition_on_pending(self._pending)
        return forecaster, TRUSTED * np.abs(local.design.U - centre).max(axis=0)
