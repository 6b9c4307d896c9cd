"""`suggest` for models whose forecasts are smooth only locally, as a fit by neighbours' are.

Their own predictions rank a screen of the space. Around each of its best points, the forecast that holds
there is searched as any other is.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpjax_fit.design.acquisition import Acquisition
from gpjax_fit.design.domain import SPILL, Domain
from gpjax_fit.design.forecast import Forecast
from gpjax_fit.design.selector import Proposal, Selector

SCREEN, LOCAL = 1024, 256  # as for an exact fit, but each point costs a factorisation
CENTRES = 4  # points of the screen whose surroundings are searched
SHARES = (0.6, 0.3, 0.1)  # of a neighbourhood's reach, in which the best of them is searched again


class Site(NamedTuple):
    """A point, as the exact GP on its own neighbours sees it, and how far that GP holds."""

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
        """Points, the best first. The picks do not change these forecasts, so one screen serves a batch."""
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
            """Only a point's own neighbours can be trusted to judge it."""
            top = self._offer(
                site.acquisition, whole.around(site.offer.point, share * site.reach), candidates, rng
            )
            return max(site, visit(top.point), key=Site.rank) if top else site

        # The screen knows nothing of the picks, so their surroundings go last.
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
