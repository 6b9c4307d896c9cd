"""The verdict on one target, in plain words."""

from collections.abc import Sequence

import numpy as np

from gpjax_fit.checking import diagnosis, summary
from gpjax_fit.engine.estimates import CONSTANT, NO_DATA
from gpjax_fit.plot.canvas import spans_decades
from gpjax_fit.verdict.content import DEPENDENT_INPUTS, Content, inputs_table
from gpjax_fit.verdict.grading import GRADES, IDLE, MAIN, bars, grade, grade_of, is_sound, width_needed
from gpjax_fit.verdict.model_view import ModelView
from gpjax_fit.verdict.phrases import counted, in_words, percent, q2_text, rounded, span
from gpjax_fit.verdict.scoring import FOLDS, Score, Target, shows_variance
from gpjax_fit.verdict.steps import Caller, Step, next_steps
from gpjax_fit.wording import words

BARS = {
    "too narrow": "Too narrow",
    "nearly": "They nearly hold",
    "doubtful": "Perhaps too narrow",
    "unproven": "Unproven",
    "cautious": "They hold, with room to spare",
    "hold": "They hold",
}
_MOST_WIDENING = 100  # a larger factor on the error bars is no use to anyone


def content(target: Target, caller: Caller, with_callers_warnings: bool = True) -> Content:
    """All that the verdict says of one target."""
    word, score, findings = grade(target), target.score, []
    if score:
        findings += [("Error", _error(target, score)), ("Error bars", _bars(target, score))]
        findings.append(("Scored by", _method(target, score, caller)))
    if families := about_families(target, caller.model.inputs):
        findings.append(("Families", families))
    own = ModelView([target.fit], (target.name,), many=False)
    own.inputs = caller.model.inputs[: len(own.inputs)]
    matters = _what_matters(target, own.inputs, word)
    totals = target.sensitivity.total if matters and target.sensitivity else None
    warnings = [*(caller.warnings if with_callers_warnings else ()), *target.warnings]
    steps = [Step("Settle the warnings first: a score can miss what they point to")] * bool(warnings)
    return Content(
        word,
        _headline(target, word, len(warnings)),
        findings,
        warnings,
        matters,
        inputs_table(own, totals, "share"),
        [*steps, *next_steps(caller, [target])],
        doubted=bool(warnings) or not is_sound(target),
    )


def parameters(target: Target) -> str:
    """The fit's summary, without the notes that the verdict gives."""
    given = {f"Note: {text}" for text in (*target.warnings, diagnosis.loo_bias_note(target.fit))}
    lines = summary.summary(target.fit, target.name, 4).splitlines()
    return "\n".join(line for line in lines if line not in given)


def _headline(target: Target, word: str, warnings: int) -> str:
    fit, name, score = target.fit, target.name, target.score
    if fit.status == NO_DATA:
        return f"{name} has no data, or too little to fit, so it cannot be predicted."
    if word == "not tested":
        return f"The test runs have no value for {name}."
    if score is None and target.is_flat:
        return f"{name} is constant: it is {fit.runs.y[0]:.6g} in every run, and so in every prediction."
    if score is None and fit.status == CONSTANT:
        return f"{name} is exactly {target.exact_trend}, and that is the emulator."
    if score is None or word not in GRADES:
        return f"There are too few runs to tell whether the emulator of {name} is any good."
    misses = {"cv": "in cross-validation it misses", "test": "it misses the test runs"}
    rmse, width = score.found.rmse, np.ptp(fit.runs.y)
    whose, kin = "", ""
    if both := target.by_family:
        whose = " for a new family of runs" * (both.new is score)
        kin = f" For a new family it misses by about {rounded(both.new.found.rmse)}." * (not whose)
        kin += (
            f" For a family already run it is {grade_of(both.known.found.q2)}, and misses by about "
            f"{rounded(both.known.found.rmse)}."
        )
    verb = "scores as" if warnings or target.score_is_optimistic else "is"
    return (
        f"The emulator of {name} {verb} {word}{whose}: "
        f"{misses.get(score.method, 'it misses a run left out')} by about {rounded(rmse)}"
        + (f", which is {percent(rmse / width)} of the range." if width else ".")
        + " Its error bars are too narrow." * (bars(score) == "too narrow")
        + " But that score flatters it." * target.score_is_optimistic
        + kin
        + f" It has {counted(warnings, 'warning')}." * bool(warnings)
    )


def about_families(target: Target, names: Sequence[str]) -> str:
    """Say what a family is, and give the error for a new one and for one already run, if there are any."""
    if (both := target.by_family) is None:
        return ""
    new, known = both.new.found, both.known.found
    kept = ", with the parameters that were fitted to all" * (both.new.method != "cv")
    return (
        f"The runs come in {both.families.label.max() + 1:,} families, each with one setting of "
        f"{in_words([names[k] for k in both.families.inputs])}. For a new family the RMSE is {new.rmse:.4g} "
        f"and Q2 is {q2_text(new.q2)}: whole families were left out{kept}. For a family already run the "
        f"RMSE is {known.rmse:.4g} and Q2 is {q2_text(known.q2)}: single runs were left out, with the "
        "parameters that were fitted to all."
    )


def _error(target: Target, score: Score) -> str:
    y, found = target.fit.runs.y, score.found
    misses = np.abs(found.y - found.mean)
    text = (
        f"RMSE {found.rmse:.4g}, where {target.name} runs from {span(y.min(), y.max())}. Q2 is "
        f"{q2_text(found.q2)} (1 is perfect, and 0 no better than the average). Half of the errors are below "
        f"{rounded(np.median(misses))}, and the largest is {rounded(misses.max())}."
    )
    if spans_decades(y) and found.y.min() > 0:
        text += (
            " The largest values decide those figures. As a share of each run's own value, half of the "
            f"errors are below {np.median(misses / found.y):.1%}."
        )
    return text + " The errors include the noise in the runs." * target.has_noise


def _bars(target: Target, score: Score) -> str:
    word, factor, n = bars(score), width_needed(score), len(score.found.y)
    text = (
        f"{BARS[word]}: the mean +/- 2 std holds {round(score.coverage * n):,} of the {n:,} "
        f"{'test runs' if score.method == 'test' else 'runs left out'} ({score.coverage:.0%}), and should "
        "hold 95%."
    )
    if word == "too narrow" and factor < _MOST_WIDENING:
        text += f" They would need to be {rounded(factor)} times as wide."
    text += " With so few runs, that may be chance." * (word == "doubtful")
    text += " So few runs show little." * (word == "unproven")
    if target.has_noise:
        noise, option = target.fit.runs.noise, words().option("include_noise", True)
        varies = noise is not None and np.ptp(noise) > 0  # if so, predict cannot include the noise
        text += " Here std includes the noise" + ("." if varies else f", as with predict {option}.")
    return text


def _method(target: Target, score: Score, caller: Caller) -> str:
    if score.method == "test":
        return _test_method(target, score)
    scored = len(score.found.y)
    sample = f" A sample of {scored:,} runs was scored." * (scored < len(target.fit.runs.y))
    if score.method == "cv":
        return _cross_validation_method(target, score) + sample
    if score.method == "sweeps":
        text = "Each sweep, or line of the grid, was predicted from the others"
    else:
        text = "Leave-one-out: each run was predicted from the others"
    caveat = diagnosis.loo_bias(target.fit) if score.method == "loo" else None
    flatters = f" {caveat}, so this flatters." if caveat else ""
    other = "The runs are too few to cross-validate." if target.cv_tried else caller.how_to_cross_validate()
    return f"{text}, with the parameters that were fitted to all.{flatters}{sample} {other}"


def _test_method(target: Target, score: Score) -> str:
    text = f"Test runs: the emulator predicted {counted(len(score.found.y), 'run')} that you gave it."
    if not shows_variance(score.found.y):
        text += " They are too few or too alike to measure errors against, so Q2 uses the fitted runs."
    if target.extrapolated:
        text += f" It had to extrapolate to {target.extrapolated:,} of them, outside the ranges below."
    if seen := target.tested_on_fitted:
        text += f" It was fitted to {seen:,} of them, so this flatters."
    return text


def _cross_validation_method(target: Target, score: Score) -> str:
    how = "fitted afresh" if target.fit.options.beta is None else "rebuilt, with the same beta,"
    text = f"Cross-validation: the emulator was {how} without each fold of the runs, and predicted it."
    if target.structured:
        text += " The runs lie on a grid or on sweeps, so whole lines were left out, which can be harsh."
    if target.large_folds and (large := target.large_folds.found.rmse) > score.found.rmse:
        text += f" Small folds were used, since {FOLDS} large ones leave each fit short of runs"
        text += f" (RMSE {large:.4g})."
    if target.loo:
        text += f" Leave-one-out, which tends to flatter, gives an RMSE of {target.loo.found.rmse:.4g}."
    return text


def _what_matters(target: Target, names: Sequence[str], word: str) -> str:
    if target.fit.status == NO_DATA or target.is_flat or len(names) == 1:
        return ""
    if target.sensitivity is None:
        return DEPENDENT_INPUTS
    total, varied = target.sensitivity.total, ~target.fit.runs.explored.constant
    main = [names[k] for k in np.argsort(-total) if total[k] >= MAIN]
    idle = [names[k] for k in np.flatnonzero(varied & (total <= IDLE)).tolist()]
    text = f"{in_words(main)} {'matters' if len(main) == 1 else 'matter'} most. " * bool(main)
    text += f"{in_words(idle)} {'does' if len(idle) == 1 else 'do'} little or nothing. " * bool(idle)
    text += (
        "A share counts all of the variation that an input has a part in, so shares can add up to over 100%."
    )
    return text + " They are only as good as the emulator." * ("good" not in word and word != "constant")
