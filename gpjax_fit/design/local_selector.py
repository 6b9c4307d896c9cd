"""`suggest` for models whose forecasts are smooth only locally, as in a fit by neighbours.

The model's own predictions rank points throughout the domain. Around each of the best, the acquisition of a
local exact GP is then maximised.

"imse" there counts only the error within that neighbourhood.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpjax_fit.design.acquisition import Acquisition
from gpjax_fit.design.domain import SPILL, Domain
from gpjax_fit.design.forecast import Forecast
from gpjax_fit.design.selector import Proposal, Selector

SCREEN, LOCAL = 1024, 256  # as in `optimize_acquisition`, but fewer: each costs a factorisation
CENTRES = 4  # points of the screen whose surroundings are searched
SHARES = (0.6, 0.3, 0.1)  # the best is searched again within these shares of its neighbourhood's reach


class Site(NamedTuple):
    """A point scored by the exact GP on its neighbours, and how far that GP is valid."""

    offer: Proposal
    acquisition: Acquisition
    reach: np.ndarray

    def rank(self) -> tuple[bool, float]:
        return self.offer.roomy, self.offer.score


class LocalSelector(Selector):
    _ranked: np.ndarray | None = None
    _claims: tuple[np.ndarray, ...] = ()  # each pick's reach

    def condition_on_pending(self, points: np.ndarray) -> None:
        self._claims += tuple(self._around(point)[1] for point in points)
        super().condition_on_pending(points)

    def _around(self, centre: np.ndarray) -> tuple[list[Forecast], np.ndarray]:
        outputs, reaches = zip(*(output.around(centre) for output in self.outputs), strict=True)
        return list(outputs), np.where(self.space.categorical, 0.0, np.min(reaches, axis=0))

    def _screen(self, candidates: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """Return points ranked best first. Picks do not change this ranking, so it is made once."""
        if self._ranked is None:
            points, space = candidates, self.space
            if points is None:
                points = np.vstack(
                    [space.filled(SCREEN, rng, SPILL), space.near(self._incumbents.promising(), LOCAL, rng)]
                )
            aim = replace(self.aim, criterion="mse") if self.aim.criterion == "imse" else self.aim
            acquisition = self._acquisition(aim, self.outputs, self._incumbents.best(), space)
            self._ranked = points[np.argsort(-acquisition.score(points), kind="stable")]
        return self._ranked

    def _search(
        self, best: float | None, space: Domain, candidates: np.ndarray | None, rng: np.random.Generator
    ) -> Proposal | None:
        left, whole = self._screen(candidates, rng), space
        left = left[self._is_new(left) & (space.contains(left) | (space is self.space))]
        if not len(left):
            return None
        if candidates is not None:  # they may lie outside the fit's region
            whole = space.holding(left)

        def visit(point: np.ndarray) -> Site:
            outputs, reach = self._around(point)
            part = whole.around(point, reach)
            acquisition = self._acquisition(self.aim, outputs, best, part)
            score = acquisition.score(point[None])[0]
            if self.aim.criterion == "imse":  # each is a mean over its own part
                score += np.log(part.width[part.real]).sum()
            place = 0 if candidates is None else int((candidates == point).all(axis=1).argmax())
            return Site(
                Proposal(bool(self._is_roomy(point[None])[0]), score, place, point), acquisition, reach
            )

        def advanced(site: Site, share: float) -> Site:
            """Search around a site, and move to the best point if that point's own neighbours agree."""
            top = self._offer(
                site.acquisition, whole.around(site.offer.point, share * site.reach), candidates, rng
            )
            return max(site, visit(top.point), key=Site.rank) if top else site

        # The ranking ignores the picks, so move the points near them to the end.
        claimed = [
            (np.abs(left - pick) <= reach).all(axis=1)
            for pick, reach in zip(self._picks, self._claims, strict=True)
        ]
        left = left[np.argsort(np.sum([~self._is_roomy(left), *claimed], axis=0) > 0, kind="stable")]
        sites: list[Site] = []
        while len(left) and len(sites) < CENTRES:
            site = visit(left[0])
            sites.append(advanced(site, 1.0))
            left = left[(np.abs(left - left[0]) > site.reach).any(axis=1)]
        return reduce(advanced, SHARES, max(sites, key=Site.rank)).offer
