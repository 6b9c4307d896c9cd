"""Checks of the design itself, whatever was fitted: too few levels, the wrong scale or the wrong bounds."""

from collections.abc import Iterator

import numpy as np

from gpjax_fit.checking.evidence import Evidence, Flagged, positions
from gpjax_fit.data import folds, repeats
from gpjax_fit.data.runs import OUTSIDE, Design
from gpjax_fit.data.structure import FEW_LEVELS, Structure, labels
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import Finding, Fit
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.kinds.auto.comparing import COMPARABLE
from gpjax_fit.model.trend import term_count

SPARE_RUNS = 2  # beyond one for each input: with no more, a plane all but passes through the runs
FEW_PLACES = 3  # for each input: so few sweeps or clusters cannot test a model that has been tuned to them
ROUGH = 0.1  # of the output's standard deviation: an error bar of this size shows that the gaps matter
PROBES = 64  # points between the runs, at which that is measured
PRECISE = 1e-4  # 1 - Q²: a fit this accurate has not suffered from an input's scale
EXCLUDED = 0.2  # of the runs: a few beyond the bounds are usual, and do no harm
SLIGHT = 0.02  # of the output's range
IDLE = -4.0  # an input whose β is below this has no effect
RESOLVING = 5  # levels: with fewer, smooth outputs press on β's limit too
AT_LIMIT = 0.01  # decades
LOST = 0.4  # of the output's variance: sweeps that predict one another no better leave wide gaps
FEWEST_SITES, MOST_SITES, JITTER = 3, 64, 1e-8  # with more sites the check would cost too much


def wide_inputs(evidence: Evidence) -> Iterator[Flagged]:
    unit, design = evidence.unit, evidence.design
    if evidence.settings.warped or unit.U.sum(axis=0).min() > repeats.LOW_MEAN * unit.n:
        return
    if (wide := design.derived(repeats.spans_decades)).any():
        found = Finding("wide_inputs", "log_inputs", columns=positions(wide))
        # The close runs of such a design predict one another well, and say nothing of the gaps.
        crowded = np.ptp(np.quantile(unit.U[:, wide], [0, 0.5], axis=0), axis=0).min() < 1e-3
        yield Flagged(evidence.everyone, lambda _: found, crowded | (evidence.unexplained > PRECISE))


def excluded_runs(evidence: Evidence) -> Iterator[Flagged]:
    unit = evidence.unit
    if unit.U.min() >= -OUTSIDE and unit.U.max() <= 1 + OUTSIDE:
        return
    beyond = (np.abs(unit.U - 0.5) > 0.5 + OUTSIDE) & np.equal(unit.levels, 0)
    if count := int(beyond.any(axis=1).sum()):
        rows, columns = tuple(unit.rows[beyond.any(axis=1)].tolist()), positions(beyond.any(axis=0))
        facts = {"runs": unit.n, "worst": int(beyond.sum(axis=0).argmax())}
        found = Finding("excluded_runs", "widen_bounds", rows=rows, columns=columns, facts=facts)
        yield Flagged(evidence.everyone, lambda _: found, count >= EXCLUDED * unit.n)


def _moved(structure: Structure) -> np.ndarray:
    """Flag where each run departs from an input's commonest level: (n, d)."""
    return structure.codes != [np.bincount(column).argmax() for column in structure.codes.T]


def _lost_with_a_site(evidence: Evidence, structure: Structure, inputs: tuple[int, ...]) -> np.ndarray:
    """Return the share of each output's variance that is missed when a site's whole sweep is left out.

    If all sites have the same sweep, R is a Kronecker product, and the sites' own small factor gives this.
    Otherwise each sweep's mean stands for it. Any family is taken as a Gaussian of like reach.
    """
    site, count, y = structure.codes[:, inputs[0]], structure.levels[inputs[0]], evidence.outputs.y
    if not FEWEST_SITES <= count <= MOST_SITES:
        return np.zeros(len(y))
    step = structure.lines(inputs)
    runs = np.bincount(site + count * step, minlength=count * (step.max() + 1))
    cell, runs = (site + count * step, runs) if runs.all() else (site, np.bincount(site))
    means = np.add.reduceat(y[:, cell.argsort()], runs.cumsum() - runs, axis=1) / runs
    places = np.empty((count, len(inputs)))
    places[site] = structure.unit[:, inputs]
    theta = 10 ** (2 * evidence.each("beta")[:, inputs] / evidence.settings.power)
    R = np.exp(-np.einsum("ijk,mk->mij", (places[:, None] - places) ** 2, theta))
    inverse = np.linalg.inv(R + JITTER * np.eye(count))
    ones = inverse.sum(axis=2, keepdims=True)
    P = inverse - ones * ones.mT / ones.sum(axis=1, keepdims=True)
    errors = P @ means.reshape(len(y), -1, count).mT / np.diagonal(P, axis1=1, axis2=2)[..., None]
    return np.mean(errors * errors, axis=(1, 2)) * evidence.after_trend


def thin_structure(evidence: Evidence) -> Iterator[Flagged]:
    """Flag a grid or sweeps that vary one input at a time, or that have too few levels of some input."""
    if (structure := evidence.unit.structure) is None:
        return
    design, levels, continuous = evidence.design, structure.levels, evidence.unit.continuous
    few = len(structure.codes) <= levels.sum() or evidence.design.derived(repeats.groups_of)
    if few and ((moved := _moved(structure)).sum(axis=1) <= 1).all():
        found = Finding("one_at_a_time", "vary_together")
        # If only one input has an effect, there is little for the others to interact with.
        y = evidence.y[:, evidence.unit.rows]
        changes = [np.ptp(y[:, arm | ~moved.any(axis=1)], axis=1) for arm in moved.T if arm.any()]
        yield Flagged(
            evidence.everyone, lambda _: found, np.sort(changes, axis=0)[-2] > SLIGHT * np.ptp(y, axis=1)
        )
    elif (two := continuous & (levels == 2)).any():
        found = Finding("two_levels", "runs_between", columns=positions(two))
        # Zeros and ones, beside an input with many values, are most likely a switch.
        switches = levels.max() > FEW_LEVELS and np.isin(design.X[:, two], (0, 1)).all()
        # And in a grid that shows the other inputs' bends, one with no effect at all is most likely idle.
        idle = (evidence.each("beta")[:, two] < IDLE).all(axis=1) & (levels.max() > 2)
        yield Flagged(evidence.everyone, lambda _: found, ~(idle | switches))
    if evidence.searched:
        yield from _too_coarse(evidence, structure, continuous)


def _needs_calibration(evidence: Evidence) -> np.ndarray:
    """Flag the automatic fits. With a cheap emulator, the error bars come from a posterior instead."""
    return np.array([fit.options.auto and fit.runs.low is None for fit in evidence.fits])


def unchecked_error_bars(evidence: Evidence) -> Iterator[Flagged]:
    """Find designs that many models fit exactly, so that `fit_auto` cannot calibrate its error bars."""
    if not (asked := _needs_calibration(evidence)).any():
        return
    n, d = repeats.site_count(evidence.design), int(np.count_nonzero(~evidence.design.constant))
    if n <= d + SPARE_RUNS:
        facts = {"runs": n, "inputs": d, "wanted": 10 * d}
        yield Flagged(asked, lambda _: Finding("too_few_runs", "more_runs", facts=facts))
    elif (structure := evidence.unit.structure) is not None:
        three = positions(evidence.unit.continuous & (structure.levels == 3))
        yield Flagged(
            asked & bool(three), lambda _: Finding("three_levels", "runs_at_new_values", columns=three)
        )


def _place_count(_: Design, unit: UnitDesign) -> int:
    return folds.place_count(unit)


def _is_rough_between_runs(fit: Fit) -> bool:
    """Return whether the error bars are wide at points that take each input from a different run."""
    X, y = fit.runs.X, fit.runs.y
    probes = np.take_along_axis(X, np.random.default_rng(0).integers(len(X), size=(PROBES, X.shape[1])), 0)
    size = np.abs(y).max()
    return bool(np.mean((Predictor(fit).predict(probes).std / size) ** 2) > ROUGH**2 * np.var(y / size))


def few_places(evidence: Evidence) -> Iterator[Flagged]:
    """Find automatic fits whose many runs lie in a few sweeps, clusters or sets of repeats.

    A fit that is precise between them is believed, unless they are so few that a plane would be too.
    """
    design, asked = evidence.design, _needs_calibration(evidence)
    if not asked.any():
        return
    places, d = design.derived(_place_count, evidence.unit), int(np.count_nonzero(~design.constant))
    if places > min(max(FEW_PLACES * d, COMPARABLE - 1), len(design.X) / 2):
        return
    if places > d + SPARE_RUNS:
        pairs = zip(asked, evidence.fits, strict=True)
        asked = np.array([own and _is_rough_between_runs(fit) for own, fit in pairs])
    yield Flagged(asked, lambda _: Finding("few_places", "new_levels", facts={"places": places}))


def exact_by_design(fit: Fit) -> tuple[Finding, ...]:
    """Flag a trend that `fit_auto` found to be exact, on a design where many other functions would be too.

    That is so if the runs do not determine all its terms, or give an input no more values than it has terms.
    """
    trend = fit.leader.settings.trend
    if trend == "constant" or not fit.options.auto:
        return ()
    unit = UnitDesign.of(fit.runs, trend)
    free = unit.continuous & ~fit.runs.design.constant
    few = free & [len(np.unique(column)) <= term_count(trend, 1) for column in unit.U.T]
    if few.any() or unit.rank < term_count(trend, int(free.sum())):
        return (Finding("exact_by_design", "runs_at_new_values", facts={"trend": trend}),)
    return ()


def _too_coarse(evidence: Evidence, structure: Structure, continuous: np.ndarray) -> Iterator[Flagged]:
    limit = structure.highest_beta(evidence.settings.corr) - AT_LIMIT
    beta, resolved = evidence.each("beta"), continuous & (structure.levels >= RESOLVING)
    # A finer input shows how short the output's features are, which few levels cannot.
    finest = np.where(resolved, beta, -np.inf).max(axis=1, keepdims=True)
    short = (10**finest * structure.spacing**evidence.settings.power > 1) & (structure.levels > 2)
    coarse = (beta > limit) & (resolved | continuous & short)
    for inputs in structure.factors:
        swept = structure.levels[inputs[0]] <= len(structure.codes) / 2
        if len(inputs) > 1 and swept and continuous[list(inputs)].any():
            coarse[:, inputs] = (_lost_with_a_site(evidence, structure, inputs) > LOST)[:, None]

    def finding(j: int) -> Finding:
        facts = {"settings": int(labels(structure.codes[:, coarse[j]]).max()) + 1}
        return Finding("too_few_levels", "new_levels", columns=positions(coarse[j]), facts=facts)

    yield Flagged(coarse.any(axis=1), finding)
