"""The verdict on many targets at once, in plain words. The targets come worst first."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from gpjax_fit.checking import diagnosis
from gpjax_fit.engine.estimates import OK
from gpjax_fit.execution.padding import pad
from gpjax_fit.verdict.content import DEPENDENT_INPUTS, Content, Rows, inputs_table
from gpjax_fit.verdict.grading import GRADES, MAIN, METHODS, bars, grade, grade_of, is_sound
from gpjax_fit.verdict.model_view import ModelView
from gpjax_fit.verdict.one_target import about_families
from gpjax_fit.verdict.phrases import counted, q2_text
from gpjax_fit.verdict.scoring import Score, Target
from gpjax_fit.verdict.steps import Caller, Step, next_steps


def _fitted(targets: Sequence[Target], count: int) -> list[Target]:
    return list(islice((one for one in targets if one.fit.status == OK), count))


def content(targets: Sequence[Target], detailed: int, caller: Caller) -> Content:
    """Return the verdict's content for a set. Only the first `detailed` targets get Sobol indices."""
    model = caller.model
    total, d, counts = len(model.targets), len(model.inputs), Counter(map(grade, targets))
    among = f"{len(targets):,} of the " * (len(targets) < total) + f"{total:,} emulators"
    headline = f"Of {among}: {', '.join(f'{count:,} {word}' for word, count in counts.items())}."
    fitted, findings = _fitted(targets, total), []
    if scores := {one.name: one.score for one in targets if one.score and grade(one) in GRADES}:
        narrow = sum(bars(score) == "too narrow" for score in scores.values())
        headline += f" The error bars of {narrow:,} are too narrow." * bool(narrow)
        headline += " The scores flatter them." * any(one.score_is_optimistic for one in fitted)
        findings = [*_findings(scores, narrow), ("Scored by", _methods(targets, scores, caller))]
    if fitted and (both := fitted[0].by_family):
        families, name = about_families(fitted[0], model.inputs), fitted[0].name
        findings.append(("Families", f"{families} These figures are for the worst target, {name}."))
        headline += (
            f" The runs come in families. The worst, {name}, is {grade_of(both.new.found.q2)} for a new "
            f"family, and {grade_of(both.known.found.q2)} for one already run."
        )
    warnings = [*caller.warnings, *_warnings(caller.model, targets)]
    headline += f" There {'is a warning' if len(warnings) == 1 else 'are warnings'}." * bool(warnings)

    looked = fitted[:detailed] if d > 1 else []
    indices = [pad(one.sensitivity.total, d) for one in looked if one.sensitivity]
    whose = f"the {len(looked)} worst targets" if len(fitted) > len(looked) else "the targets"
    about_inputs = (
        f"Each one's largest share of the variation, among {whose}." if indices else DEPENDENT_INPUTS
    )
    steps = [Step(f"Look at the worst, {one.name}", caller.show(one)) for one in fitted[:1]]
    return Content(
        grade(targets[0]),
        headline,
        findings,
        warnings,
        about_inputs if looked else "",
        inputs_table(model, np.max(indices, axis=0) if indices else None, "largest share"),
        [*next_steps(caller, targets), *steps],
        doubted=bool(warnings) or not all(is_sound(one) for one in targets if grade(one) != "constant"),
    )


def _warnings(model: ModelView, scored: Sequence[Target]) -> list[str]:
    """Return the fits' warnings. Fits saved without any are checked now, if they were scored."""
    names = {one.name for one in scored}
    pairs = zip(model.targets, model.fits, strict=True)
    known = [
        (name, fit) for name, fit in pairs if fit.status == OK and (fit.findings is not None or name in names)
    ]
    return diagnosis.warnings_of_many([fit for _, fit in known], lambda j: known[j][0])


def _findings(named: dict[str, Score], narrow: int) -> list[tuple[str, str]]:
    scores, name = list(named.values()), next(iter(named))
    median = float(np.median([score.found.q2 for score in scores]))
    error = (
        f"The worst is {name}, with an RMSE of {scores[0].found.rmse:.4g} and a Q2 of "
        f"{q2_text(scores[0].found.q2)} (1 is perfect, and 0 no better than the average). The median Q2 is "
        f"{q2_text(median)}."
    )
    opening = f"Too narrow for {counted(narrow, 'target')}" if narrow else "None is plainly too narrow"
    held = np.mean([score.coverage for score in scores])
    runs = "test runs" if scores[0].method == "test" else "runs left out"
    coverage = f"{opening}. The mean +/- 2 std holds {held:.0%} of the {runs}, and should hold 95%."
    return [("Error", error), ("Error bars", coverage)]


def _methods(targets: Sequence[Target], scores: dict[str, Score], caller: Caller) -> str:
    if any(one.test for one in targets):
        count = max(len(score.found.y) for score in scores.values())
        text = f"Test runs: the emulators predicted {counted(count, 'run')} that you gave them."
        if outside := max(one.extrapolated for one in targets):
            text += f" They had to extrapolate to {outside:,} of them."
        if seen := max(one.tested_on_fitted for one in targets):
            text += f" They were fitted to {seen:,} of them, so this flatters."
        return text
    sampled = len(targets) < len(caller.model.targets)
    crossed = sum(score.method == "cv" for score in scores.values())
    if crossed == len(scores) and not sampled:
        return "Cross-validation: each emulator was fitted afresh without each fold, and predicted it."
    text = "To save time, the targets scored are an evenly spaced sample. " * sampled
    text += f"Cross-validation for {crossed:,} of the worst. For the rest, runs" if crossed else "Runs"
    return (
        f"{text} were left out with the parameters that were fitted to all, which can flatter. "
        + caller.how_to_cross_validate()
    )


def rows(targets: Sequence[Target], names: Sequence[str], detailed: int) -> Rows:
    """Return a table with a row for each target. The first `detailed` also list their main inputs."""
    body, looked = [], set(_fitted(targets, detailed))
    for one in targets:
        figures, main = [""] * 4, []
        if score := one.score:
            held = f"{score.coverage:.0%}" + " (too narrow)" * (bars(score) == "too narrow")
            figures = [f"{score.found.rmse:.4g}", q2_text(score.found.q2), held, METHODS[score.method]]
        if one in looked and one.sensitivity:
            total = one.sensitivity.total
            main = [names[k] for k in np.argsort(-total)[:3] if total[k] >= MAIN]
        body.append((one.name, grade(one), f"{len(one.fit.runs.y):,}", *figures, ", ".join(main)))
    return Rows(("target", "verdict", "runs", "RMSE", "Q2", "within 2 std", "scored by", "main inputs"), body)
