"""Signs in an output, or in how it was fitted, that an emulator should not be trusted."""

import math
from collections.abc import Iterator

import numpy as np

from gpjax_fit.checking import outliers, usefulness
from gpjax_fit.checking.evidence import Evidence, Flagged, inverse_lengths, positions
from gpjax_fit.data import repeats
from gpjax_fit.engine.fits import Finding

# R counts as the identity when a run's variance, given the runs before it, keeps this share on average.
UNINFORMED = 0.85
FEWEST_RESIDUALS = 3  # runs beyond the trend's terms, from which σ² is estimated
# An output is wide if it spans this ratio without its two extremes, with its median this low in that range.
WIDE, LOW_MEDIAN = 1e3, 0.05
VERY_WIDE = 1e4  # with its extremes: short of this, it only gets a note
# A wide output's median is also this many times its least value, unlike a narrow one with a few of 1e30.
GRADED = 5.0
# ±2s should miss 5% of the runs. It is too narrow if it misses this share, and this many of them.
MISSES, FEWEST_MISSES = 0.25, 10
# The finding is a warning if ±2s misses the share MOST of the runs, or SURPLUS runs more than MISSES allows.
MOST, SURPLUS = 0.65, 15
NEGLIGIBLE = 1e-5  # 1 - Q²: errors of 0.3% mislead few, whatever their bars
SWITCHED_OFF = 1e-3  # -log R across an input's whole range
# With this many runs for each input, or a fit this close, an input that seems idle probably is.
ENOUGH_RUNS, CLOSE = 10, 0.05
SPARSE = 4  # with more runs than this for each input, a fit that is nearly so close gets only a note
# For `fit_auto`: its CLOSE, and the share of the largest inverse length below which an input is off.
CLOSE_AVERAGE, FAINT = 0.02, 0.05


def conflicting_repeats(evidence: Evidence) -> Iterator[Flagged]:
    if evidence.settings.nugget == "mle" or not evidence.design.derived(repeats.groups_of):
        return
    noise = np.array([fit.runs.noise for fit in evidence.fits]) if evidence.fits[0].runs.noisy else None
    flags, groups = (
        repeats.conflicts(evidence.design, evidence.y, noise),
        evidence.design.derived(repeats.groups_of),
    )

    def finding(j: int) -> Finding:
        own = [groups[k] for k in positions(flags[j])]
        rows, facts = tuple(row for group in own for row in group), {"sizes": list(map(len, own))}
        return Finding("conflicting_repeats", "estimate_noise", rows=rows, facts=facts)

    yield Flagged(flags.any(axis=1), finding)


def odd_values(evidence: Evidence) -> Iterator[Flagged]:
    """Flag an output that spans many decades, and runs that the others contradict."""
    ordered, wide = evidence.ordered, None
    positive = not evidence.settings.transform and ordered[:, 0].max() > 0
    if positive and (ordered[:, 1] < ordered[:, -2] / WIDE)[ordered[:, 0] > 0].any():
        # Failures written as 1e30 do not make an output wide, however many they are.
        sound = np.maximum((ordered < outliers.HUGE).sum(axis=1), 2)
        sound = np.where(ordered[:, 0] < outliers.HUGE / WIDE**4, sound, ordered.shape[1])
        median, top = ordered[:, (ordered.shape[1] - 1) // 2], ordered[np.arange(len(sound)), sound - 2]
        graded = median / GRADED > ordered[:, 0]
        wide = (ordered[:, 0] > 0) & (ordered[:, 1] < top / WIDE) & (median < LOW_MEDIAN * top) & graded
        # It matters once the usual error is as large as the usual value.
        errors = np.sqrt(evidence.unexplained / evidence.after_trend) * evidence.outputs.scale
        flags = wide & (not evidence.settings.priors)  # a comparison of models has tried a transform already
        serious = flags & (errors > median) & (ordered[:, 0] < ordered[:, -1] / VERY_WIDE)
        # An output with a floor spans decades too, but its logarithm is a step. So the remedy is tried first.
        helps = serious.copy()
        tried = [evidence.fits[j] for j in positions(serious)]
        helps[serious] = usefulness.log_helps(tried, 1 - evidence.unexplained[serious]) if tried else ()
        yield Flagged(flags, lambda j: Finding("wide_output", "log_output" if helps[j] else "auto"), serious)
    yield from outliers.contradicted(evidence, wide)


def spent_on_the_trend(evidence: Evidence) -> Iterator[Flagged]:
    n, p = evidence.y.shape[1], len(evidence.leaders[0].mu)
    if p > 1 and 0 < n - p < FEWEST_RESIDUALS:
        found = Finding("trend_uses_the_runs", "simpler_trend")
        yield Flagged(evidence.everyone, lambda _: found)


def learnt_nothing(evidence: Evidence) -> Iterator[Flagged]:
    settings, n, noisy = evidence.settings, evidence.unit.n, evidence.fits[0].runs.noisy
    if not evidence.searched or settings.trend != "constant" or settings.transform or settings.restricted:
        return
    if not evidence.has_residuals:  # only the deviance of an exact process holds log|K|
        return
    widening, flags = settings.widening(n, evidence.unit.d, noisy), []
    for fit, leader in zip(evidence.fits, evidence.leaders, strict=True):
        sigma = leader.sigma / widening
        log_det = leader.deviance / n - math.log(n) - 2 * math.log(sigma)  # log|K| / n at the optimum
        diagonal = math.log1p(leader.delta)
        if noisy:
            with np.errstate(over="ignore"):
                diagonal = float(np.mean(np.log1p(leader.delta + fit.runs.noise / sigma / sigma)))  # type: ignore[operator]
        flags.append(log_det - diagonal >= math.log(UNINFORMED))
    yield Flagged(np.array(flags), lambda _: Finding("learnt_nothing", "runs_or_rougher"))


def narrow_bands(evidence: Evidence) -> Iterator[Flagged]:
    settings, variances = evidence.settings, evidence.variances
    # With priors, the error bars have been calibrated on these very errors.
    if settings.priors or evidence.squares.shape[1] < FEWEST_MISSES:
        return
    if not (material := evidence.unexplained > NEGLIGIBLE).any():
        return
    if settings.nugget != "mle" and any(leader.delta for leader in evidence.leaders):
        # δ_lb takes up noise as an estimated nugget would, but the error bars leave it out.
        power = (
            [leader.named(evidence.fits[0].runs)["power"] for leader in evidence.leaders]
            if settings.transform == "boxcox"
            else 0
        )
        sigma = evidence.each("sigma") / evidence.outputs.reported(np.array(power))[1]
        variances = variances - (evidence.each("delta") * sigma * sigma)[:, None]
    n, misses = variances.shape[1], (evidence.squares > 4 * variances).sum(axis=1)

    def finding(j: int) -> Finding:
        remedy = "rougher" if settings.nugget == "mle" else "noise_or_rougher"
        return Finding("narrow_error_bars", remedy, facts={"misses": int(misses[j]), "runs": n})

    serious = misses >= min(MOST * n, MISSES * n + SURPLUS)
    yield Flagged(material & (misses >= max(MISSES * n, FEWEST_MISSES)), finding, serious)


def switched_off(evidence: Evidence) -> Iterator[Flagged]:
    settings, unit, design = evidence.settings, evidence.unit, evidence.design
    n = repeats.site_count(design)
    if not evidence.searched or n >= ENOUGH_RUNS * unit.d or not evidence.has_residuals:
        return
    if not (loose := evidence.unexplained > (CLOSE_AVERAGE if settings.priors else CLOSE)).any():
        return
    varying = ~design.constant
    if settings.priors:  # its prior keeps every β finite
        span = np.ptp(unit.U, axis=0)
        reach = np.array([inverse_lengths(fit) for fit in evidence.fits]) * span
        off = reach < FAINT * reach.max(axis=1, keepdims=True)
        loose &= [
            all(one.settings.trend == "constant" for _, one in fit.model.estimates) for fit in evidence.fits
        ]
    else:
        power = settings.power
        off = 10 ** evidence.each("beta") * np.ptp(unit.U, axis=0) ** power < SWITCHED_OFF ** (power / 2)
        loose &= settings.trend == "constant"  # a trend can carry an input that the correlation ignores
    off, d = off & varying, int(varying.sum())
    facts = {"runs": n, "inputs": d, "wanted": ENOUGH_RUNS * d}

    def finding(j: int) -> Finding:
        return Finding("inputs_switched_off", "more_runs", columns=positions(off[j]), facts=facts)

    serious = (n <= SPARSE * d) | settings.priors | (evidence.unexplained > 2 * CLOSE)
    yield Flagged(loose & off.any(axis=1) & (n < ENOUGH_RUNS * d), finding, serious)
