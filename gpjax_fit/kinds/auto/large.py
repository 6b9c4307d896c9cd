"""`fit_auto` on a large design: models are compared on a subset, and the best is fitted by neighbours.

How smooth the output is shows only where the runs are dense, so the family is chosen again on them all.
"""

from dataclasses import replace

import numpy as np

from gpjax_fit.kinds.auto import describing
from gpjax_fit.kinds.auto.comparing import Comparison, comparison
from gpjax_fit.kinds.auto.scoring import crps
from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.fits import OK, FitRequest, Member, Result
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.kinds.neighbors import fitting
from gpjax_fit.kinds.neighbors.process import NeighborProcess
from gpjax_fit.engine.strategies import search_space
from gpjax_fit.model.families import Correlation, Gaussian, Matern
from gpjax_fit.model.parameters import layout, start_box

FAMILIES: tuple[Correlation, ...] = Gaussian(), Matern(2.5), Matern(1.5), Matern(0.5)  # smoothest first
GROWN = 2  # once the runs have grown by this factor, a warm refit compares the models again


def _held_out(member: Member) -> np.ndarray:
    both = np.asarray(member.left_out)
    return both[:, ~np.isnan(both[0])]


def _score(member: Member) -> float:
    """The log of the mean CRPS of the runs held out, on the model's scale."""
    error, variance = _held_out(member)
    return float(np.log(crps(error, np.sqrt(variance)).mean()))


def _rmse(runs: Runs, member: Member) -> float:
    process, error = NeighborProcess(runs, member), np.asarray(member.left_out)[0]
    y, error = runs.y[process.design.rows][~np.isnan(error)], error[~np.isnan(error)]
    unit = abs(process.curve.scale)
    miss = (y - process.curve.to_user(process.curve.to_model(y) - error)) / unit
    return unit * float(np.sqrt(np.mean(miss**2)))


def _in_family(runs: Runs, parent: Member, corr: Correlation) -> Member:
    """From the same correlation lengths, and from the same place in the start box."""
    group, named, old = (
        OutputGroup([runs], [replace(parent.options, corr=corr)]),
        parent.named(runs),
        parent.options.corr,
    )
    boxes = [start_box(family, group.spec.d) for family in (old, corr)]
    rate = getattr(corr, "power", 1) / getattr(old, "power", 1)
    names = [name for name in ("beta", "additive_beta") if name in named]
    starts = [
        layout(group.spec).changed(
            parent.parameters,
            **{
                name: (boxes[1][1] + rate * (named[name] - boxes[0][1] + shift)).clip(-10, 10)
                for name in names
            },
        )
        for shift in (0.0, -0.5, 0.5, -1.0)
    ]
    return fitting.refined(group, search_space(group), starts, 1, brief=True)


def _families(runs: Runs, first: Member) -> list[Member]:
    """Smoother and then rougher than the first, for as long as that helps. The best comes first."""
    tried = [first]
    for step in (-1, 1):
        last = first
        while 0 <= (k := FAMILIES.index(last.options.corr) + step) < len(FAMILIES):
            tried.append(_in_family(runs, last, FAMILIES[k]))
            if not _score(tried[-1]) < _score(last):
                break
            last = tried[-1]
        if last is not first:
            break
    return sorted(tried, key=_score)


def _selection(runs: Runs, ranked: list[Member]) -> dict[str, object]:
    rows = [
        describing.settings(one.options)
        | {
            "deviance": one.deviance,
            "loo_rmse": _rmse(runs, one),
            "score": _score(one) - _score(ranked[0]),
            "weight": float(one is ranked[0]),
        }
        for one in ranked
    ]
    reason = (
        f"fit_auto compared models on a subset of the {len(runs.y):,} runs, since exact fits of them all are "
        f"slow. It fitted the best with neighbors={ranked[0].options.neighbors}, and kept the correlation "
        "family that best predicted runs held out."
    )
    return {"candidates": rows, "reason": reason, "compared_at": len(runs.y)}


def _may_continue(request: FitRequest) -> bool:
    """Whether the earlier fit's leading model is refitted, and nothing compared."""
    runs, earlier = request.runs, request.earlier
    if earlier is None or earlier.status != OK:
        return False
    if earlier.leader.options.transform and not (np.sign(runs.y) == np.sign(runs.y[0])).all():
        return False
    recent = len(runs.y) < GROWN * (earlier.selection or {}).get("compared_at", 0)
    return request.refit == "none" or (recent and earlier.leader.options.neighbors is not None)


def by_neighbors(request: FitRequest) -> Comparison:
    """For a request whose `neighbors` is a number."""
    runs, options, earlier = request[:3]
    if earlier is not None and _may_continue(request):
        kept = replace(earlier.leader.options, neighbors=options.neighbors)
        member = yield from fitting.fitted(request._replace(options=kept))
        same = earlier.leader.options.neighbors is not None
        return Result((member,), earlier.selection if same else _selection(runs, [member]))

    few = fitting.subset(OutputGroup([runs], [options]))
    small = yield from comparison(FitRequest(few, replace(options, neighbors=None)))
    leader = small.members[0]
    chosen = replace(leader.options, neighbors=options.neighbors)
    if leader.status != OK or not chosen.auto:  # a trend explains the subset
        member = yield from fitting.fitted(FitRequest(runs, chosen))
        return Result((member,), small.selection)
    # Each neighbourhood's own mean does a trend's work, and so many runs can afford a warp.
    group = OutputGroup([runs], [replace(chosen, trend="constant", warped=True)])
    ranked = _families(runs, fitting.from_subset(group, leader, few, brief=True))
    return Result((fitting.completed(runs, ranked[0]),), _selection(runs, ranked))
