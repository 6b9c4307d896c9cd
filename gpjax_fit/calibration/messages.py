"""The words for each finding of `calibration.diagnosis`: what is wrong, and then its remedy."""

from collections.abc import Callable, Sequence

from gpjax_fit.calibration.problem import Problem
from gpjax_fit.engine.fits import Finding
from gpjax_fit.verdict.phrases import in_words, percent
from gpjax_fit.wording import listed, words

Sentence = Callable[[Problem, Finding], str]
MOST_NAMED = 6


def observations_named(problem: Problem, rows: Sequence[int]) -> str:
    """Name the outputs of these observations, and their experiments if there are several."""
    labels = listed(map(repr, dict.fromkeys(map(problem.label, rows))), MOST_NAMED)
    if len(problem.observations.conditions) == 1:
        return labels
    experiments = sorted(set(problem.observations.experiment[list(rows)].tolist()))
    return f"{labels} in {words().given_rows(experiments)}"


def _unknowns(problem: Problem, finding: Finding) -> str:
    return in_words([repr(problem.unknowns.names[k]) for k in finding.columns])


def _out_of_reach(problem: Problem, finding: Finding) -> str:
    first, facts = finding.rows[0], finding.facts
    consequence = "The emulator cannot reach it" if finding.serious else "The emulator extrapolates to it"
    return (
        f"What was observed of {observations_named(problem, finding.rows)} lies beyond the range of the "
        f"runs: {problem.label(first)!r} is {problem.observations.values[first]:.4g}, and the runs give "
        f"{facts['low']:.4g} to {facts['high']:.4g}." + f" {consequence}." * (problem.learnt is None)
    )


def _conflict(problem: Problem, finding: Finding) -> str:
    opposing, ruled_out = finding.facts["opposing"], finding.facts["ruled_out"]
    return (
        f"No inputs match the observations{', so the whole region is ruled out' * ruled_out}. "
        f"The best fit still misses {observations_named(problem, finding.rows)}, by up to "
        f"{finding.facts['miss']:.3g} standard deviations."
        + (
            f" A closer fit there would conflict with {observations_named(problem, opposing)}."
            if opposing
            else ""
        )
    )


def _pressed(problem: Problem, finding: Finding) -> str:
    unknowns, ends = problem.unknowns, finding.facts["ends"]
    parts = [
        f"{unknowns.names[k]!r} against its {('lower', 'upper')[ends[k]]} bound "
        f"({unknowns.limits[ends[k], k]:.4g})"
        for k in finding.columns
    ]
    return f"The observations press {in_words(parts)}. Better values may lie beyond."


def _add_discrepancy(problem: Problem, finding: Finding) -> str:
    learn = "" if finding.facts["ruled_out"] else f", or {words().option('discrepancy', 'learn')}"
    return (
        "Check those values, their errors and any prior. If the simulator is imperfect, give "
        f"{words().option('discrepancy')} as a standard deviation{learn}."
    )


PROBLEMS: dict[str, Sentence] = {
    "disagreement": lambda problem, one: (
        f"The sampler's chains disagree about {_unknowns(problem, one)} (R-hat {one.facts['r_hat']:.3f}, "
        f"{one.facts['ess']:,.0f} effective draws), so the draws may misrepresent the answer."
    ),
    "extrapolated": lambda problem, one: (
        f"The conditions under which {observations_named(problem, one.rows)} was observed lie outside the "
        "emulator's bounds, where it guesses."
    ),
    "out_of_reach": _out_of_reach,
    "conflict": _conflict,
    "beyond_basis": lambda *_: (
        "The observations have a pattern that no run shows: no mix of the field's components comes near them."
    ),
    "pressed": _pressed,
    "uninformed": lambda problem, one: (
        f"The observations do not inform {_unknowns(problem, one)}: the result is the prior."
    ),
    "only_jointly": lambda problem, one: (
        f"The observations inform {_unknowns(problem, one)} only in combination with other unknowns."
    ),
    "plain_error_bars": lambda *_: (
        "The error bars of a plain fit tend to be too narrow, and then so is this result."
    ),
    "emulator_error": lambda problem, one: (
        f"The emulator's own error dominates: it is {percent(one.facts['share'])} of the variance, above all "
        f"in {observations_named(problem, one.rows)}. The result allows for that, and so is wide."
    ),
}

REMEDIES: dict[str, Sentence] = {
    "simplify": lambda *_: (
        f"Raise {words().option('draws')}, compare another {words().option('seed')}, or fix some unknowns as "
        "conditions."
    ),
    "check_units": lambda *_: "Check the units, or add runs over wider ranges of the inputs.",
    "add_discrepancy": _add_discrepancy,
    "other_patterns": lambda *_: (
        "Check the order of the cells, add runs that vary other inputs, or allow for a discrepancy."
    ),
    "fit_auto": lambda *_: f"Those of {words().function('fit_auto')} hold better.",
    "widen": lambda *_: "Unless the bound is physical, add runs beyond it and fit with wider bounds.",
    "observe_more": lambda *_: "Observe an output that depends on it, or fix its value as a condition.",
    "use_whole_draws": lambda *_: "Use whole rows of the draws, and not each unknown's interval by itself.",
    "add_runs": lambda *_: f"Make the runs that {words().next_wave()} gives, update the emulator and repeat.",
}


def worded(problem: Problem, finding: Finding) -> str:
    return f"{PROBLEMS[finding.code](problem, finding)} {REMEDIES[finding.remedy](problem, finding)}"
