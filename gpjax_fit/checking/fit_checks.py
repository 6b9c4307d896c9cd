"""Signs in an output, or in how it was fitted, that an emulator should not be trusted."""

import math
from collections.abc import Iterator

import numpy as np

from gpjax_fit.checking import outliers
from gpjax_fit.checking.evidence import Evidence, Finding, counting, inputs_named, inverse_lengths
from gpjax_fit.data import repeats
from gpjax_fit.wording import listed

# R counts as the identity when a run's variance, given the runs before it, keeps this share on average.
UNINFORMED = 0.85
FEWEST_RESIDUALS = 3  # runs beyond the trend's terms, from which σ² is estimated
# An output is wide if it spans this ratio without its two extremes, with its median this low in that range.
WIDE, LOW_MEDIAN = 1e3, 0.05
VERY_WIDE = 1e4  # with its extremes: short of this, it only gets a note
GRADED = 5.0  # and its median is this many times its least value, unlike a narrow output with a few of 1e30
# ±2s should miss 5% of the runs. It is too narrow if it misses this share, and this many of them.
MISSES, FEWEST_MISSES = 0.25, 10
# That is worth a warning if it misses most, or this many more than that share.
MOST, SURPLUS = 0.65, 15
NEGLIGIBLE = 1e-5  # 1 - Q²: errors of 0.3% mislead few, whatever their bars
SWITCHED_OFF = 1e-3  # -log R across an input's whole range
# With this many runs for each input, or a fit this close, an input that seems idle probably is.
ENOUGH_RUNS, CLOSE = 10, 0.05
SPARSE = 4  # with more runs than this for each input, a fit that is nearly so close gets only a note
CLOSE_AVERAGE, FAINT = 0.02, 0.05  # for `fit_auto`, and the share of the largest inverse length that is off


def conflicting_repeats(evidence: Evidence) -> Iterator[Finding]:
    if evidence.options.nugget == "mle" or not evidence.design.derived(repeats.groups_of):
        return
    noise = np.array([fit.runs.noise for fit in evidence.fits]) if evidence.fits[0].runs.noisy else None
    flags, groups = (
        repeats.conflicts(evidence.design, evidence.y, noise),
        evidence.design.derived(repeats.groups_of),
    )

    def text(j: int) -> str:
        rows = listed(f"({listed(groups[k])})" for k in np.flatnonzero(flags[j]))
        return (
            f"Repeated inputs have different outputs in rows {rows}, {counting(evidence.fits[j])}. No "
            'interpolator can fit both: if the simulator is noisy, pass nugget="mle".'
        )

    yield Finding(flags.any(axis=1), text)


def odd_values(evidence: Evidence) -> Iterator[Finding]:
    """An output that spans many decades, and runs that the others contradict."""
    ordered, wide = evidence.ordered, None
    positive = not evidence.options.transform and ordered[:, 0].max() > 0
    if positive and (ordered[:, 1] < ordered[:, -2] / WIDE)[ordered[:, 0] > 0].any():
        # Failures written as 1e30 do not make an output wide, however many they are.
        sound = np.maximum((ordered < outliers.HUGE).sum(axis=1), 2)
        sound = np.where(ordered[:, 0] < outliers.HUGE / WIDE**4, sound, ordered.shape[1])
        median, top = ordered[:, (ordered.shape[1] - 1) // 2], ordered[np.arange(len(sound)), sound - 2]
        graded = median / GRADED > ordered[:, 0]
        wide = (ordered[:, 0] > 0) & (ordered[:, 1] < top / WIDE) & (median < LOW_MEDIAN * top) & graded

        def text(j: int) -> str:
            low, high = ordered[j, 0], ordered[j, -1]
            return (
                f"y is positive and spans {math.log10(high) - math.log10(low):.0f} decades, from {low:.3g} "
                f"to {high:.3g}. The largest runs decide the fit, so small values are predicted badly, even "
                'below 0. Pass transform="log", or use fit_auto.'
            )

        # It matters once the usual error is as large as the usual value.
        errors = np.sqrt(evidence.unexplained / evidence.after_trend) * evidence.outputs.scale
        yield Finding(wide, text, (errors > median) & (ordered[:, 0] < ordered[:, -1] / VERY_WIDE))
    yield from outliers.contradicted(evidence, wide)


def spent_on_the_trend(evidence: Evidence) -> Iterator[Finding]:
    n, p = evidence.y.shape[1], len(evidence.members[0].mu)
    if p > 1 and 0 < n - p < FEWEST_RESIDUALS:
        text = (
            f"The {evidence.options.trend} trend's {p} terms use up nearly all of the {n} runs, so the MSE "
            "is far too small. Add runs, or choose a simpler trend."
        )
        yield Finding(evidence.everyone, lambda _: text)


def learnt_nothing(evidence: Evidence) -> Iterator[Finding]:
    options, n, noisy = evidence.options, evidence.unit.n, evidence.fits[0].runs.noisy
    if not evidence.searched or options.trend != "constant" or options.transform or options.auto:
        return
    if options.neighbors is not None:  # its deviance holds no log|K|
        return
    widening, flags = options.widening(n, evidence.unit.d, noisy), []
    for fit, member in zip(evidence.fits, evidence.members, strict=True):
        sigma = member.sigma / widening
        log_det = member.deviance / n - math.log(n) - 2 * math.log(sigma)  # log|K| / n at the optimum
        diagonal = math.log1p(member.delta)
        if noisy:
            with np.errstate(over="ignore"):
                diagonal = float(np.mean(np.log1p(member.delta + fit.runs.noise / sigma / sigma)))  # type: ignore[operator]
        flags.append(log_det - diagonal >= math.log(UNINFORMED))
    if any(flags):
        text = (
            "The fit learnt nothing, or next to nothing: the runs are almost uncorrelated (R is near the "
            "identity), so away from them the mean is flat. Add runs, transform y, or try a rougher corr "
            "such as gf.Matern(0.5)."
        )
        yield Finding(np.array(flags), lambda _: text)


def narrow_bands(evidence: Evidence) -> Iterator[Finding]:
    options, variances = evidence.options, evidence.variances
    if options.auto or evidence.squares.shape[1] < FEWEST_MISSES:  # an average is calibrated on these errors
        return
    if not (material := evidence.unexplained > NEGLIGIBLE).any():
        return
    if options.nugget != "mle" and any(member.delta for member in evidence.members):
        # δ_lb takes up noise as an estimated nugget would, but the error bars leave it out.
        power = (
            [member.named(evidence.fits[0].runs)["power"] for member in evidence.members]
            if options.transform == "boxcox"
            else 0
        )
        sigma = evidence.each("sigma") / evidence.outputs.reported(np.array(power))[1]
        variances = variances - (evidence.each("delta") * sigma * sigma)[:, None]
    n, misses = variances.shape[1], (evidence.squares > 4 * variances).sum(axis=1)

    def text(j: int) -> str:
        remedy = (
            'If the output is noisy, pass nugget="mle"; if it' if options.nugget != "mle" else "If the output"
        )
        return (
            f"The error bars are far too narrow: ±2s misses {misses[j]} of the {n} runs when each is left "
            f"out. {remedy} has kinks or steps, try corr=gf.Matern(1.5). fit_auto tries both."
        )

    serious = misses >= min(MOST * n, MISSES * n + SURPLUS)
    yield Finding(material & (misses >= max(MISSES * n, FEWEST_MISSES)), text, serious)


def switched_off(evidence: Evidence) -> Iterator[Finding]:
    options, unit, design = evidence.options, evidence.unit, evidence.design
    n = repeats.site_count(design)
    if not evidence.searched or n >= ENOUGH_RUNS * unit.d or not evidence.exact:
        return
    if not (loose := evidence.unexplained > (CLOSE_AVERAGE if options.auto else CLOSE)).any():
        return
    varying = ~design.constant
    if options.auto:  # its prior keeps every β finite
        span = np.ptp(unit.U, axis=0)
        reach = np.array([inverse_lengths(fit) for fit in evidence.fits]) * span
        off = reach < FAINT * reach.max(axis=1, keepdims=True)
        loose &= [all(one.options.trend == "constant" for one in fit.members) for fit in evidence.fits]
    else:
        power = getattr(options.corr, "power", 1)
        off = 10 ** evidence.each("beta") * np.ptp(unit.U, axis=0) ** power < SWITCHED_OFF ** (power / 2)
        loose &= options.trend == "constant"  # a trend can carry an input that the correlation ignores
    off, d = off & varying, int(varying.sum())
    otherwise = "" if options.auto else " or use fit_auto"

    def text(j: int) -> str:
        return (
            f"The fit switched off {inputs_named(design, off[j])}, but {n} runs of {d} inputs are too few to "
            "show that an input does not matter, so the error bars and loo() may flatter. Check "
            f"cross_validate(), and add runs (about {ENOUGH_RUNS * d} in all){otherwise}."
        )

    serious = (n <= SPARSE * d) | options.auto | (evidence.unexplained > 2 * CLOSE)
    yield Finding(loose & off.any(axis=1) & (n < ENOUGH_RUNS * d), text, serious)
