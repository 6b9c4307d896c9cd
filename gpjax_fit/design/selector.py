"""Picking runs one at a time. The models are conditioned on each pick, so that the next goes elsewhere.

A pending run or a pick joins the model at its predicted mean. An output that has been constant so far has no
variance to go by, so its runs fill the space. With limits on other outputs, "ei" improves on the best run
that meets them all. While no run does, the next pick is the likeliest to.
"""

from collections.abc import Sequence
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gpjax_fit.data.nearest import Nearest
from gpjax_fit.design import criteria
from gpjax_fit.design.acquisition import Acquisition, emptiness
from gpjax_fit.design.criteria import NO_LIMIT
from gpjax_fit.design.domain import MOST_LISTED, Domain
from gpjax_fit.design.forecast import Forecast, Term, integrated, log_mses, summed_mse
from gpjax_fit.design.incumbents import Aim, Incumbents
from gpjax_fit.design.optimize_acquisition import ALL_TRIED, explore
from gpjax_fit.design.success_model import SuccessModel
from gpjax_fit.execution.plan import MOST_REFERENCE
from gpjax_fit.execution.runtime import in_parallel

# A sum over MANY outputs is costly but has few peaks, so THRIFT times fewer points are tried on it.
MANY, THRIFT = 8, 2
# Points over which the MSE is integrated: for a few outputs, and for many, which cost as many times more.
REFERENCE, FEWER = MOST_REFERENCE, MOST_REFERENCE // 4
# Conditioning on a pending point removes its variance, but its low mean still attracts the next pick. So
# a batch for an optimum or a contour is kept this far apart, over the d-th root of its size, if it can be.
BATCH_APART = 0.1
# A rough acquisition uses the main component of LEADING_OUTPUTS outputs: those with the largest MSE at PROBES
# points.
LEADING_OUTPUTS, PROBES = 3, 32
MOST_BASINS = 4  # that are searched for one pick


class Proposal(NamedTuple):
    """A possible next run. One that is `roomy` beats any that is not, whatever their scores."""

    roomy: bool  # it keeps its distance from the rest of the batch
    score: float
    place: int  # among the candidates, if there are any
    point: np.ndarray


class Selector:
    """Picks the runs. `tried` has those done or failed, and `size` counts the picks and pending runs."""

    def __init__(
        self,
        aim: Aim,
        outputs: Sequence[Forecast],
        space: Domain,
        tried: np.ndarray,
        success: SuccessModel | None,
        size: int,
    ) -> None:
        self.aim, self.outputs, self.space, self._success = aim, outputs, space, success
        self._tried, self._picks, self._nearest_tried = tried, tried[:0], Nearest(space.keys(tried), np.inf)
        self._incumbents, self._timid = Incumbents(aim, outputs, space), False
        self._separation = BATCH_APART / size ** (1 / len(space.width)) * (aim.criterion in ("ei", "contour"))

    def condition_on_pending(self, points: np.ndarray) -> None:
        self._incumbents.add(points)
        self._picks = np.vstack([self._picks, points])
        in_parallel(lambda output: output.condition_on_pending(points), self.outputs)

    def _is_new(self, points: np.ndarray) -> np.ndarray:
        keys, picks = self.space.keys(points), Nearest(self.space.keys(self._picks), np.inf)
        return np.minimum(self._nearest_tried.distances(keys, 0.5), picks.distances(keys, 0.5)) > 0.5

    def _is_roomy(self, points: np.ndarray) -> np.ndarray:
        if not (self._separation and len(self._picks)):
            return np.ones(len(points), bool)
        width = self.space.width
        return Nearest(self._picks / width, np.inf).distances(points / width) > self._separation

    def _integrated(self, targets: Sequence[Forecast], chances: list[Term], space: Domain) -> list[Term]:
        """Return the integrated-MSE gain, over allowed points weighted by their `chances`."""
        size = REFERENCE if len(self.outputs) - len(self.aim.limits) < MANY else FEWER
        points = space.filled(size, np.random.default_rng(0))
        points = points if len(points) else self._incumbents.promising()
        logs = Acquisition(chances).score(points) if chances else np.zeros(len(points))
        weights, rows = np.exp(logs - np.logaddexp.reduce(logs)), np.arange(size)
        points, weights = points[rows % len(points)], np.append(weights, np.zeros(size - len(points)))
        return [integrated(targets, points, weights)]

    def _acquisition(
        self, aim: Aim, outputs: Sequence[Forecast], best: float | None, space: Domain
    ) -> Acquisition:
        count = len(outputs) - len(aim.limits)
        targets = [output for output in outputs[:count] if not output.constant]
        chances = [
            output.term(criteria.within, *output.standardised(limits).clip(-NO_LIMIT, NO_LIMIT))
            for output, limits in zip(outputs[count:], aim.limits, strict=True)
            if not output.constant
        ]
        seeking = aim.criterion == "ei" and best is None  # no run meets the limits yet, so seek one that does
        lost = not chances if seeking else not targets
        chances += [partial(self._success.log_weight, timid=self._timid)] if self._success else []
        if lost:
            gains = [emptiness(np.vstack([self._tried, self._picks]), self.space)]
        elif seeking:
            gains = []
        elif aim.criterion == "imse":
            gains = self._integrated(targets, chances, space)
        elif aim.criterion == "contour":
            gains = [targets[0].term(criteria.contour, targets[0].standardised(aim.level))]
        elif aim.criterion == "mse":
            gains = [summed_mse(targets)]
        else:
            gains = [targets[0].term(criteria.improvement, best, aim.sign)]
        limited = outputs[count:]
        if len(targets) <= LEADING_OUTPUTS and all(len(one.forecasters) == 1 for one in [*targets, *limited]):
            return Acquisition([*chances, *gains])

        def rough() -> Acquisition:
            leading = [
                one.leading() for one in [*(self._least_known(targets, space) or outputs[:1]), *limited]
            ]
            return self._acquisition(aim, leading, best, space)

        return Acquisition([*chances, *gains], rough, 1 if len(targets) < MANY else THRIFT)

    def _least_known(self, targets: Sequence[Forecast], space: Domain) -> Sequence[Forecast]:
        """Return the few outputs whose MSE is the largest share of their variance."""
        if len(targets) <= LEADING_OUTPUTS:
            return targets
        points = np.vstack([space.filled(PROBES, np.random.default_rng(0)), self._incumbents.promising()[:1]])
        errors = np.logaddexp.reduce(log_mses([one.leading() for one in targets])(points, False)[..., 0], 1)
        return [targets[j] for j in np.argsort(errors)[-LEADING_OUTPUTS:]]

    def _top(self, points: np.ndarray, scores: np.ndarray) -> Proposal | None:
        """Return the best point that has not been run or picked. It is nearly always among the first few."""
        order, fallback = np.argsort(-scores, kind="stable"), None
        for places in np.split(order, [32]):
            if len(places := places[self._is_new(points[places])]):
                roomy = self._is_roomy(points[places])
                place = int(places[roomy.argmax()])
                offer = Proposal(bool(roomy.any()), float(scores[place]), place, points[place])
                if offer.roomy:
                    return offer
                fallback = fallback or offer
        return fallback

    def _offer(
        self, acquisition: Acquisition, space: Domain, candidates: np.ndarray | None, rng: np.random.Generator
    ) -> Proposal | None:
        if candidates is not None:
            places = np.flatnonzero(space.contains(candidates) | (space is self.space))
            offer = self._top(candidates[places], acquisition.score(candidates[places]))
            return offer and offer._replace(place=int(places[offer.place]))
        offer = self._top(
            *explore(acquisition, space, self._incumbents.promising(), len(self._tried), self._is_new, rng)
        )
        if offer is None and ALL_TRIED < space.count <= MOST_LISTED:  # a search can miss the last few
            points = np.vstack([block[self._is_new(block)] for block in space.listed()])
            offer = self._top(points, acquisition.score(points))
        return offer

    def _search(
        self, best: float | None, space: Domain, candidates: np.ndarray | None, rng: np.random.Generator
    ) -> Proposal | None:
        return self._offer(self._acquisition(self.aim, self.outputs, best, space), space, candidates, rng)

    def _is_gamble(self, offer: Proposal) -> bool:
        target = self.outputs[0]
        if self._success is None or self._timid or self.aim.criterion != "ei" or target.constant:
            return False
        return self._success.is_gamble(offer.point, offer.score - np.log(target.spread))

    def pick(self, candidates: np.ndarray | None, rng: np.random.Generator) -> Proposal | None:
        """Return the next run, or None if there is no new point.

        Among crowded runs δ_lb leaves a variance that a deterministic simulator does not have, and expected
        improvement would keep picking points there. Once that is all it finds, the aim becomes to improve on
        the best run of another basin.
        """
        incumbents, found = self._incumbents, None
        aims = chain([(incumbents.best(), self.space)], islice(incumbents.other_basins(), MOST_BASINS))
        for best, space in aims:
            offer = self._search(best, space, candidates, rng)
            if offer and self._is_gamble(offer):
                self._timid = True
                offer = self._search(best, space, candidates, rng) or offer
            found = offer or found
            if found is None or self.aim.criterion != "ei" or not incumbents.chases_the_nugget(found.point):
                break
        return found
