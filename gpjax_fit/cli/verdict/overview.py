"""The verdict on many targets at once. They come worst first."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from gpjax_fit.checking import diagnosis
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.verdict.assessing import FOLDS, Score, Target
from gpjax_fit.cli.verdict.grading import GRADES, MAIN, METHODS, bars, grade, is_sound
from gpjax_fit.cli.verdict.phrases import counted, q2_text
from gpjax_fit.cli.verdict.steps import Step, command, next_steps
from gpjax_fit.cli.verdict.wording import DEPENDENT, Rows, Source, Verdict, inputs_table
from gpjax_fit.engine.fits import CONSTANT, OK
from gpjax_fit.execution.padding import pad


def _fitted(targets: Sequence[Target], count: int) -> list[Target]:
    return list(islice((one for one in targets if one.fit.status == OK), count))


def of_many(
    model: Model,
    targets: Sequence[Target],
    detailed: int,
    path: str | None,
    source: Source,
) -> Verdict:
    """Sensitivities are sought for only `detailed` of the targets."""
    total, d, counts = len(model.targets), len(model.inputs), Counter(map(grade, targets))
    among = f"{len(targets):,} of the " * (len(targets) < total) + f"{total:,} emulators"
    headline = f"Of {among}: {', '.join(f'{count:,} {word}' for word, count in counts.items())}."
    fitted, findings = _fitted(targets, total), []
    if scores := {one.name: one.score for one in fitted if one.score and grade(one) in GRADES}:
        narrow = sum(bars(score) == "too narrow" for score in scores.values())
        headline += f" The error bars of {narrow:,} are too narrow." * bool(narrow)
        headline += " Leave-one-out flatters here." * any(one.flattered for one in fitted)
        findings = _findings(scores, narrow, sampled=len(targets) < total)
    found = diagnosis.warnings_of_many([one.with_errors for one in fitted], lambda j: fitted[j].name)
    warnings = source.with_own(found)
    headline += f" There {'is a warning' if len(warnings) == 1 else 'are warnings'}." * bool(warnings)

    looked = fitted[:detailed] if d > 1 else []
    indices = [pad(one.sensitivity.total, d) for one in looked if one.sensitivity]
    whose = f"the {len(looked)} worst targets" if len(fitted) > len(looked) else "the targets"
    if looked:
        largest = f"Each one's largest share of the variation, among {whose}."
        findings.append(("Inputs", largest if indices else DEPENDENT))
    inputs = inputs_table(model, np.max(indices, axis=0) if indices else None, "largest share")
    steps = [Step("Look at the worst:", command("show", path, "--target", one.name)) for one in fitted[:1]]
    steps += next_steps(model, path, targets)
    doubted = bool(warnings) or not all(is_sound(one) for one in targets if one.fit.status != CONSTANT)
    return Verdict(grade(targets[0]), headline, findings, warnings, inputs, steps, doubted)


def _findings(named: dict[str, Score], narrow: int, sampled: bool) -> list[tuple[str, str]]:
    scores, name = list(named.values()), next(iter(named))
    median = float(np.median([score.found.q2 for score in scores]))
    error = (
        f"The worst is {name}, with an RMSE of {scores[0].found.rmse:.4g} and a Q2 of "
        f"{q2_text(scores[0].found.q2)} (1 is perfect, and 0 no better than the average). The median Q2 is "
        f"{q2_text(median)}."
    )
    opening = f"Too narrow for {counted(narrow, 'target')}" if narrow else "None is plainly too narrow"
    held = np.mean([score.coverage for score in scores])
    coverage = f"{opening}. The mean +/- 2 std holds {held:.0%} of the runs left out, and should hold 95%."
    return [("Error", error), ("Error bars", coverage), ("Scored by", _methods(scores, sampled))]


def _methods(scores: Sequence[Score], sampled: bool) -> str:
    crossed = sum(score.method == "cv" for score in scores)
    if crossed == len(scores) and not sampled:
        return "Cross-validation: each emulator was fitted afresh without each fold, and predicted it."
    text = "To save time, the targets scored are an evenly spaced sample. " * sampled
    text += f"Cross-validation for {crossed:,} of the worst. For the rest, runs" if crossed else "Runs"
    return (
        f"{text} were left out with the parameters that were fitted to all, which can flatter. "
        f"--folds {FOLDS} cross-validates every target."
    )


def rows(targets: Sequence[Target], names: Sequence[str], detailed: int) -> Rows:
    """A row for each target, with the inputs that matter most to the first `detailed` that have any."""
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
