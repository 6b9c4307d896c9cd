"""Which candidates `fit_auto` tries, each starting from what the simpler ones found.

A comparison is a generator for one output. It yields a list of requests, and is sent their members,
so that the comparisons of many outputs advance together.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpjax_fit.kinds.auto import describing
from gpjax_fit.kinds.auto.scoring import Candidate, judged, left_out_together, variance_inflation, weighed
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import CONSTANT, OK, Fit, FitRequest, Member, Result, affordable_trends, model_spec
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.engine.priors import ADDITIVE_CENTRE, own_centre, spanned_decades
from gpjax_fit.model.families import Correlation, Gaussian, Matern
from gpjax_fit.model.parameters import BETA_LIMIT, layout, start_box

Comparison = Generator[list[FitRequest], list[Member], Result]

THRESHOLD = 33.0  # the nugget is estimated, so this only keeps the factorisation sound
NOISY = 10.0  # times that bound: a smaller nugget is not called noise
# Further starts for the Gaussian, with all inputs alike: decades from the Matérn's largest β.
SMOOTH_STARTS, SMOOTH_NUGGET = (-0.5, -2.0), -8.0
FORGIVEN = 0.05  # of the score: a transform that loses by less may still pay once there are warps
ROUNDING = 1e-14  # relative: what is left in a sum of a trend's terms
FEW_RUNS = 25  # up to here, an input can seem idle by chance
FEWEST_RUNS = 8  # below this, any comparison is chance
GROWN = 1.25  # once the runs have grown by this factor, a warm refit compares every candidate again


def _one_sign(y: np.ndarray) -> bool:
    return bool((y > 0).all() or (y < 0).all())


def _variant(runs: Runs, parent: Member, starts: list[dict[str, Any]], **changes: Any) -> FitRequest:
    """The parent with other options, to descend from its optimum with each of these changes."""
    packing = layout(model_spec(parent.options, runs))
    points = np.array([packing.changed(parent.parameters, **start) for start in starts])
    return FitRequest(runs, replace(parent.options, **changes), starts=points)


def _in_family(runs: Runs, parent: Member, corr: Correlation, others: Sequence[float] = ()) -> FitRequest:
    """From the same place in the other family's start box, and from `others` along its diagonal."""
    named, d = parent.named(runs), len(parent.beta)
    (low, high), (new_low, new_high) = start_box(parent.options.corr, d), start_box(corr, d)
    moved = {
        name: (new_low + (named[name] - low) * (new_high - new_low) / (high - low)).clip(
            -BETA_LIMIT, BETA_LIMIT
        )
        for name in ("beta", "additive_beta")
    }
    level = moved["beta"].max() + np.array(others)
    return _variant(
        runs, parent, [moved, *({"beta": beta, "nugget": SMOOTH_NUGGET} for beta in level)], corr=corr
    )


def _additive(runs: Runs, parent: Member) -> FitRequest:
    start = {"additive_weight": ADDITIVE_CENTRE, "additive_beta": own_centre(parent.options.corr)}
    return _variant(runs, parent, [start], additive=True)


def _cautious(runs: Runs, parent: Member) -> FitRequest:
    """Every input that varies counts as much as the one that counts most."""
    beta = np.where(runs.design.constant, parent.beta, parent.beta.max())
    return _variant(runs, parent, [{"beta": beta}], beta=tuple(beta.tolist()))


def _better(*candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda one: one.score)


def _compare(runs: Runs, options: Options, design: UnitDesign) -> Comparison:
    tried: list[Candidate] = []
    together: list[list[int]] = []

    def attempt(*requests: FitRequest) -> Generator[list[FitRequest], list[Member], list[Candidate]]:
        members = yield list(requests)
        if not tried:  # every candidate is judged on the same groups
            together.extend(left_out_together(runs, members[0]))
        # A cautious one has its β from the first, which tuned it.
        members = [
            one if one.options.beta is None else replace(one, tuned=tried[0].member.tuned) for one in members
        ]
        found = [judged(runs, member, together) for member in members]
        tried.extend(found)
        return found

    # The Matérn's deviance has the fewest false optima, so it goes first.
    first = replace(options, corr=Matern(2.5), nugget="mle", nug_thres=THRESHOLD)
    warps = (False, True) if spanned_decades(design).any() else (False,)
    rough = _better(*(yield from attempt(*(FitRequest(runs, replace(first, warped=on)) for on in warps))))
    (smooth,) = yield from attempt(_in_family(runs, rough.member, Gaussian(), SMOOTH_STARTS))

    # Each of the two families then gains a transform, warps and an additive term, and that term alone.
    line = plain = [smooth, rough]
    if options.transform is None and _one_sign(runs.y):
        line = yield from attempt(
            *(_variant(runs, one.member, [{"power": 0.7}], transform="boxcox") for one in line)
        )
        line = [
            new if new.score < old.score + FORGIVEN else old for old, new in zip(plain, line, strict=True)
        ]
    if not rough.member.options.warped:
        line = yield from attempt(*(_variant(runs, one.member, [{}], warped=True) for one in line))
    if design.d > 1:
        line = (yield from attempt(*(_additive(runs, one.member) for one in [*line, *plain])))[:2]

    # A trend suits an output that is nearly a polynomial as it stands.
    trends = affordable_trends(design.n, design.d)[1:]
    others = [_variant(runs, smooth.member, [{}], trend=one) for one in trends]
    others += [_variant(runs, rough.member, [{}], trend=one) for one in trends[:1]]
    if design.n <= FEW_RUNS and design.d > 1:
        others.append(_cautious(runs, rough.member))
    *_, kinked = yield from attempt(*others, _in_family(runs, line[1].member, Matern(1.5)))
    if kinked.score < line[1].score:
        yield from attempt(_in_family(runs, kinked.member, Matern(0.5)))
    return _averaged(runs, tried, bool(together), len(runs.y))


def _labelled(runs: Runs, member: Member) -> Member:
    """An estimated nugget that is lost beside the bound is no noise."""
    noisy = member.delta > NOISY * len(runs.y) / member.options.cap
    return replace(member, options=replace(member.options, nugget="mle" if noisy else "lower_bound"))


def _averaged(runs: Runs, tried: list[Candidate], grouped: bool, compared_at: int) -> Result:
    ranked = weighed(
        [one._replace(member=_labelled(runs, one.member)) for one in tried],
        UnitDesign.of(runs, "constant").n,
        grouped,
    )
    members = tuple(one.member for one in ranked if one.member.weight)
    return Result(members, describing.selection(ranked, compared_at))


def _without_comparing(runs: Runs, options: Options, why: str) -> Comparison:
    (member,) = yield [FitRequest(runs, replace(options, auto=False))]
    if member.status == CONSTANT and np.ptp(runs.y) > 0:  # the trend is exact but for rounding
        size = 1 + np.abs(np.log(np.abs(runs.y))).max() if options.transform else np.abs(runs.y).max()
        member = replace(member, sigma=ROUNDING * size)
    if member.status == OK:
        member = replace(member, calibration=variance_inflation(len(member.parameters), len(runs.y)))
    return Result((member,), describing.without_comparing(member.options, why))


def _afresh(runs: Runs, options: Options) -> Comparison:
    if len(runs.y) < FEWEST_RUNS or (design := UnitDesign.of(runs, "constant")).n < FEWEST_RUNS:
        return (yield from _without_comparing(runs, options, "the runs are too few to compare them on."))
    scales = [options.transform and "log"] + ["log"] * (not options.transform and _one_sign(runs.y))
    for trend in affordable_trends(design.n, design.d):
        for simple in (replace(options, trend=trend, transform=scale) for scale in scales):
            if OutputGroup([runs], [simple]).outputs.exact[0]:
                return (yield from _without_comparing(runs, simple, f"a {trend} trend explains y exactly."))
    return (yield from _compare(runs, options, design))


def _alone(fit: Fit, member: Member) -> Fit:
    return Fit(fit.runs, member.options, (member,))


def comparison(request: FitRequest) -> Comparison:
    runs, options, earlier, refit, *_ = request
    members = earlier.members if earlier is not None and earlier.status == OK else ()
    same_sign = _one_sign(runs.y) or not any(member.options.transform for member in members)
    if earlier is None or not members or not same_sign:
        return (yield from _afresh(runs, options))
    if refit == "none":
        kept = yield [
            FitRequest(runs, replace(one.options, beta=tuple(one.beta.tolist())), _alone(earlier, one), refit)
            for one in members
        ]
        same = [
            replace(new, options=old.options, weight=old.weight, calibration=old.calibration)
            for old, new in zip(members, kept, strict=True)
        ]
        return Result(tuple(same), earlier.selection)
    compared_at = (earlier.selection or {}).get("compared_at", 0)
    cautious = any(member.options.beta for member in members)
    if len(runs.y) >= GROWN * compared_at or cautious or runs.noisy != earlier.runs.noisy:
        return (yield from _afresh(runs, options))
    moved = yield [_variant(runs, member, [{}], nugget="mle") for member in members]
    together = left_out_together(runs, moved[0])
    return _averaged(runs, [judged(runs, member, together) for member in moved], bool(together), compared_at)
