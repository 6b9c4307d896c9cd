"""`suggest` for fits by neighbours, which have no one posterior to climb or to condition.

Their own predictions rank a screen of the space. Around each of its best points, the exact GP on that
point's neighbours is searched as any other emulator is.
"""

from dataclasses import replace

import numpy as np

from gpjax_fit.data.inputs import Inputs
from gpjax_fit.design.chooser import Chooser, Offer
from gpjax_fit.design.forecast import Forecast
from gpjax_fit.design.space import SPILL, Space
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.neighbors.process import NeighborProcess

SCREEN, LOCAL = 1024, 256  # as for an exact fit, but each point costs a factorisation
CENTRES, RECENTRINGS = 4, 2  # neighbourhoods that are searched, and moves of the best one to its own top
TRUSTED = 0.5  # of a neighbourhood's extent: further out, nearer runs have been left out of it


class NeighborForecast(Forecast):
    """Points that are believed count only in the forecasts that `around` makes, which have `room` for them."""

    most_ranked = 256

    def __init__(self, fit: Fit, process: NeighborProcess, inputs: Inputs, room: int) -> None:
        super().__init__(fit, [process], inputs)
        self._process, self._room, self._believed = process, room, np.empty((0, inputs.columns.d))

    def _moments(self, points: np.ndarray, sloped: bool) -> np.ndarray:
        """Nothing climbs these, so their slopes are left at 0."""
        found = np.zeros((1, 2, 1 + sloped * points.shape[1], len(points)))
        found[0, :, 0] = self._process.sketch(self._own(points))
        return found

    def believe(self, points: np.ndarray) -> None:
        self._believed = np.vstack([self._believed, points])

    def around(self, centre: np.ndarray) -> tuple[Forecast, np.ndarray]:
        local = self._process.local(self._own(centre), spare=self._room)
        forecast = Forecast(self.fit, [local], self.inputs)
        if len(self._believed):
            forecast.believe(self._believed)
        return forecast, TRUSTED * np.abs(local.design.U - self._own(centre)).max(axis=0) / self._stretch


class NearbyChooser(Chooser):
    _ranked: np.ndarray | None = None
    _claimed: tuple[Space, ...] = ()

    def believe(self, points: np.ndarray) -> None:
        self._claimed += tuple(self._around(point, self.space)[1] for point in points)
        super().believe(points)

    def _around(self, centre: np.ndarray, space: Space) -> tuple[list[Forecast], Space]:
        outputs, reaches = zip(*(output.around(centre) for output in self.outputs), strict=True)
        return list(outputs), space.around(centre, np.min(reaches, axis=0))

    def _screen(self, candidates: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """Points, the best first. The picks do not change these forecasts, so one screen serves a batch."""
        if self._ranked is None:
            points, space = candidates, self.space
            if points is None:
                points = np.vstack(
                    [space.filled(SCREEN, rng, SPILL), space.near(self._standings.promising(), LOCAL, rng)]
                )
            aim = replace(self.aim, criterion="mse") if self.aim.criterion == "imse" else self.aim
            goal = self._goal(aim, self.outputs, self._standings.best(), space)
            self._ranked = points[np.argsort(-goal.score(points), kind="stable")]
        return self._ranked

    def _search(
        self, best: float | None, space: Space, candidates: np.ndarray | None, rng: np.random.Generator
    ) -> Offer | None:
        # Candidates may lie outside the fit's region.
        whole = (
            space.holding(candidates)
            if space is self.space and candidates is not None and len(candidates)
            else space
        )

        def offer_near(centre: np.ndarray) -> tuple[Offer | None, Space]:
            outputs, part = self._around(centre, whole)
            offer = self._offer(self._goal(self.aim, outputs, best, part), part, candidates, rng)
            if offer and self.aim.criterion == "imse":  # each is a mean over its own part
                offer = offer._replace(score=offer.score + np.log(part.width[part.real]).sum())
            return offer, part

        left, offers = self._screen(candidates, rng), []
        left = left[self._is_new(left) & (space.contains(left) | (space is self.space))]
        # The screen knows nothing of the picks, so their surroundings go last.
        claimed = np.any([part.contains(left) for part in self._claimed] or [np.zeros(len(left))], axis=0)
        left = left[np.argsort(claimed, kind="stable")]
        while len(left) and len(offers) < CENTRES:
            offer, part = offer_near(left[0])
            offers += [offer] if offer else []
            left = left[1:][~part.contains(left[1:])]
        found = max(offers, key=lambda offer: offer[:2], default=None)
        for _ in range(RECENTRINGS):
            found = found and (offer_near(found.point)[0] or found)
        return found
