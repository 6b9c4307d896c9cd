"""A verdict in plain words, as parts that the terminal and the page each lay out in their own way."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from gpjax_fit.checking import advice, dependence
from gpjax_fit.cli import console
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.verdict.assessing import FOLDS, Score, Target
from gpjax_fit.data import repeats
from gpjax_fit.engine.fits import CONSTANT, NO_DATA, OK
from gpjax_fit.plot.canvas import spans_decades
from gpjax_fit.tables.names import listed, tidy

# The least Q² for each grade. At these the error is a tenth, a third and 0.7 of the output's own spread.
GRADES = {"very good": 0.99, "good": 0.9, "rough": 0.5, "poor": -np.inf}
FEWEST_RUNS = 6  # with fewer, any score is chance
RUNS_PER_INPUT = 10
MISSED = 0.0455  # the share of a normal distribution beyond 2 standard deviations
NARROW, CHANCE = 0.9, 0.02  # bars are too narrow if they hold less than this, and luck is this unlikely
WIDE = 1 / 3  # and cautious if this much of their width would do
MAIN, IDLE = 0.05, 0.005  # total Sobol indices
MOST_NAMED = 8
METHODS = {"cv": "cross-validation", "sweeps": "sweeps left out", "loo": "leave-one-out"}


class Step(NamedTuple):
    advice: str
    command: str = ""


class Rows(NamedTuple):
    header: Sequence[str]
    body: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Verdict:
    grade: str
    headline: str
    findings: list[tuple[str, str]]  # each with its label
    warnings: list[str]
    inputs: Rows
    steps: list[Step]
    doubted: bool  # whether anything stands between the model and its use


def grade(target: Target) -> str:
    if target.fit.status != OK:
        return {CONSTANT: "constant", NO_DATA: "no data"}[target.fit.status]
    if target.score is None or repeats.site_count(target.fit.runs.design) < FEWEST_RUNS:
        return "too few runs"
    return next(name for name, least in GRADES.items() if target.rank >= least)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%" if share >= 1e-4 else "under 0.01%"


def _rounded(value: float) -> str:
    """To two digits, and as 340 rather than 3.4e+02."""
    return f"{float(f'{value:.2g}'):g}"


def _q2(q2: float) -> str:
    """Never rounded up to a perfect score."""
    return f"{min(q2, 0.9999):.4f}" if q2 > -100 else f"{q2:.3g}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _and(names: Sequence[str]) -> str:
    named = (
        list(names)
        if len(names) <= MOST_NAMED
        else [*names[: MOST_NAMED - 2], f"{len(names) - MOST_NAMED + 2:,} more"]
    )
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))


def _span(low: float, high: float) -> str:
    """With digits enough to tell the ends apart."""
    offset = max(abs(low), abs(high)) / (high - low) if high > low else 1
    digits = min(4 + int(np.log10(max(offset, 1))), 15)
    return " to ".join(
        dict.fromkeys(f"{float(f'{end:.{digits}g}'):.{max(digits, 7)}g}" for end in (low, high))
    )


# ---- The error bars


def _width_needed(score: Score) -> float:
    """The factor on the bars with which they would hold 95% of the runs."""
    return float(np.quantile(np.abs(score.found.residuals), 1 - MISSED, method="higher") / 2)


def bars(score: Score) -> str:
    n = len(score.found.y)
    if (misses := round(n * (1 - score.coverage))) and bdtrc(misses - 1, n, MISSED) < CHANCE:
        return "too narrow" if score.coverage < NARROW else "nearly"
    if score.coverage < NARROW or n < 2 * FEWEST_RUNS:
        return "unproven"
    return "cautious" if _width_needed(score) < WIDE else "hold"


def _sound(target: Target) -> bool:
    return "good" in grade(target) and target.score is not None and bars(target.score) != "too narrow"


def _bars(score: Score) -> str:
    factor, n = _width_needed(score), len(score.found.y)
    opening, closing = {
        "too narrow": (
            "Too narrow",
            f" They would need to be {_rounded(factor)} times as wide." * (factor < 100),
        ),
        "nearly": ("They nearly hold", ""),
        "unproven": ("Unproven", " These runs are too few to tell more."),
        "cautious": ("They hold, with room to spare", ""),
        "hold": ("They hold", ""),
    }[bars(score)]
    return (
        f"{opening}: the mean +/- 2 std holds {round(score.coverage * n):,} of the {n:,} runs left out "
        f"({score.coverage:.0%}), and should hold 95%.{closing}"
    )


# ---- The error, and how it was found


def _error(target: Target, score: Score) -> str:
    y, found = target.fit.runs.y, score.found
    misses = np.abs(found.y - found.mean)
    text = (
        f"RMSE {found.rmse:.4g}, where {target.name} runs from {_span(y.min(), y.max())}. Q2 is "
        f"{_q2(found.q2)} (1 is perfect, and 0 no better than the average). Half of the errors are below "
        f"{_rounded(np.median(misses))}, and the largest is {_rounded(misses.max())}."
    )
    if spans_decades(y):
        text += (
            " The largest values decide those figures. As a share of each run's own value, half of the "
            f"errors are below {np.median(misses / found.y):.1%}."
        )
    return text


def _method(target: Target, score: Score) -> str:
    fit, scored = target.fit, len(score.found.y)
    sample = f" A sample of {scored:,} runs was scored." * (scored < len(fit.runs.y))
    if score.method == "cv":
        how = "fitted afresh" if fit.options.beta is None else "rebuilt, with the same beta,"
        text = f"Cross-validation: the emulator was {how} without each fold of the runs, and predicted it."
        if target.structured:
            text += " The runs lie on a grid or on sweeps, so whole lines were left out, which can be harsh."
        if target.loo:
            text += f" Leave-one-out, which tends to flatter, gives an RMSE of {target.loo.found.rmse:.4g}."
        return text + sample
    if score.method == "sweeps":
        text = "Each sweep, or line of the grid, was predicted from the others"
    else:
        text = "Leave-one-out: each run was predicted from the others"
    caveat = advice.flattery(fit) if score.method == "loo" else None
    flatters = f" {caveat.partition(', so loo()')[0]}, so this flatters." if caveat else ""
    other = (
        "The runs are too few to cross-validate." if target.cv_tried else f"--folds {FOLDS} cross-validates."
    )
    return f"{text}, with the parameters that were fitted to all.{flatters}{sample} {other}"


def _headline(target: Target, word: str) -> str:
    fit, name = target.fit, target.name
    if fit.status == NO_DATA:
        return f"{name} has no data, or too little to fit, so it cannot be predicted."
    if fit.status == CONSTANT and np.ptp(fit.runs.y) == 0:
        return f"{name} is constant: it is {fit.runs.y[0]:.6g} in every run, and so in every prediction."
    if fit.status == CONSTANT:
        scale = " on a log scale" * bool(fit.leader.options.transform)
        return f"{name} is exactly {fit.leader.options.trend} in the inputs{scale}, and that is the emulator."
    if target.score is None or word not in GRADES:
        return f"There are too few runs to tell whether the emulator of {name} is any good."
    rmse, narrow = target.score.found.rmse, bars(target.score) == "too narrow"
    doubts = ["its error bars are too narrow"] * narrow
    doubts += [f"it has {counted(len(target.warnings), 'warning')}"] * bool(target.warnings)
    return (
        f"The emulator of {name} {'scores as' if target.warnings else 'is'} {word}: "
        f"{'in cross-validation it misses' if target.cv else 'it misses a run left out'} by about "
        f"{_rounded(rmse)}, which is {_percent(rmse / np.ptp(fit.runs.y))} of the range."
        + f" {'But' if 'good' in word else 'Also,'} {' and '.join(doubts)}."
        * bool(doubts)
    )


# ---- The inputs


def _ranges(model: Model) -> list[str]:
    columns, found = model.columns, []
    for k, (low, high) in enumerate(model.region):
        if levels := columns.levels[k]:
            found.append(listed([tidy(str(level)) for level in levels]))
        elif all(len(design.X) and design.constant[k] for design in model.designs):
            found.append(f"always {model.designs[0].X[0, k]:.6g}")
        else:
            found.append(_span(low, high) + ", whole" * columns.integer[k] + ", log scale" * columns.log[k])
    return found


def _share(index: float) -> str:
    return f"{index:.0%}" if index > IDLE else "none seen" if index < IDLE / 50 else "under 1%"


def _inputs(model: Model, totals: np.ndarray | None, heading: str) -> Rows:
    """Those that matter most come first."""
    names, ranges = model.inputs, _ranges(model)
    if totals is None:
        return Rows(("input", "range"), list(zip(names, ranges, strict=True)))
    shares = [
        "unknown" if fixed else _share(t) for fixed, t in zip(model.designs[0].constant, totals, strict=True)
    ]
    order = np.argsort(-totals * (totals >= IDLE / 50), kind="stable")
    return Rows(("input", heading, "range"), [(names[k], shares[k], ranges[k]) for k in order])


def _what_matters(target: Target, names: Sequence[str], word: str) -> str | None:
    if target.fit.status != OK or len(names) == 1:
        return None
    if target.sensitivity is None:
        return "The inputs depend on one another in these runs, so their effects cannot be told apart."
    total, varied = target.sensitivity.total, ~target.fit.runs.design.constant
    main = [names[k] for k in np.argsort(-total) if total[k] >= MAIN]
    idle = [names[k] for k in np.flatnonzero(varied & (total <= IDLE)).tolist()]
    text = f"{_and(main)} {'matters' if len(main) == 1 else 'matter'} most. " * bool(main)
    text += f"{_and(idle)} {'does' if len(idle) == 1 else 'do'} little or nothing. " * bool(idle)
    text += (
        "A share counts all of the variation that an input has a part in, so shares can add up to over 100%."
    )
    return text + " They are only as good as the emulator." * ("good" not in word)


# ---- What to do next


def _steps(model: Model, path: str | None, targets: Sequence[Target]) -> Iterator[Step]:
    """`targets` are the worst first."""

    def command(name: str, *more: str) -> str:
        return shlex.join(["gpjax-fit", name, path or "model.npz", *more])

    fitted = [one for one in targets if one.fit.status != CONSTANT]
    weak = [one for one in fitted if "good" not in grade(one)]
    narrow = [one for one in fitted if grade(one) in GRADES and one.score and bars(one.score) == "too narrow"]
    judged = [one for one in weak + narrow if grade(one) in GRADES]
    if any(one.fit.status == CONSTANT and np.ptp(one.fit.runs.y) == 0 for one in targets[:1]):
        yield Step("Check that the target is the right column, and that the inputs reached the simulator.")
        return
    if any(not one.fit.options.auto for one in judged):
        yield Step("Fit again with --auto, which tries noise, rougher surfaces and transforms, and averages.")
    elif narrow:
        yield Step("Allow a wider margin than the error bars give.")
    if weak:
        n = max(repeats.site_count(one.fit.runs.design) if len(one.fit.runs.y) else 0 for one in weak)
        usual = RUNS_PER_INPUT * len(model.inputs)
        if n >= 3 * usual and judged:
            yield Step("If that is not enough: is an input missing from the table, or is the output noisy?")
        why = f"{counted(n, 'run')} {'is' if n == 1 else 'are'} few for {counted(len(model.inputs), 'input')}"
        count = str(min(max(usual - n, n // 4, 5), 50))
        yield Step(
            f"Add runs{f' ({why})' * (n < usual)}, and give their results to gpjax-fit update:",
            command("suggest", "--criterion", "imse", "--count", count, "--output", "next.csv") * (n > 1),
        )
    if len(weak) < len(targets):
        which = " with the good ones" * bool(weak)
        yield Step(f"Predict{which}, within these ranges:", command("predict", "points.csv"))


def of_one(model: Model, target: Target, path: str | None, reword: Callable[[str], str] = str) -> Verdict:
    """`reword` puts the library's warnings in a table's terms."""
    word, score, findings = grade(target), target.score, []
    if score:
        findings += [("Error", _error(target, score)), ("Error bars", _bars(score))]
        findings.append(("Scored by", _method(target, score)))
    if matters := _what_matters(target, model.inputs, word):
        findings.append(("Inputs", matters))
    totals = target.sensitivity.total if matters and target.sensitivity else None
    warnings = [console.with_flags(reword(text)) for text in target.warnings]
    steps = [Step("Settle the warnings first: a score can miss what they point to.")] * bool(warnings)
    steps += _steps(model, path, [target])
    own = Model(target.gp) if target.fit.status != NO_DATA else model
    inputs, doubted = _inputs(own, totals, "share"), bool(warnings) or not _sound(target)
    return Verdict(word, _headline(target, word), findings, warnings, inputs, steps, doubted)


def of_many(model: Model, targets: Sequence[Target], detailed: int, path: str | None) -> Verdict:
    """Warnings and sensitivities are sought for the first `detailed` of the targets, which are the worst."""
    total, counts = len(model.targets), Counter(map(grade, targets))
    tally = ", ".join(f"{count:,} {word}" for word, count in counts.items())
    among = (
        f"{total:,} emulators" if len(targets) == total else f"{len(targets):,} of the {total:,} emulators"
    )
    scores = [one.score for one in targets if one.score and grade(one) in GRADES]
    findings, headline = [], f"Of {among}: {tally}."
    if scores:
        worst = next(one for one in targets if one.score is scores[0])
        q2 = np.median([score.found.q2 for score in scores])
        findings.append(
            (
                "Error",
                f"The worst is {worst.name}, with an RMSE of {scores[0].found.rmse:.4g} and a Q2 of "
                f"{_q2(scores[0].found.q2)} (1 is perfect, and 0 no better than the average). The median Q2 "
                f"is {_q2(float(q2))}.",
            )
        )
        narrow = sum(bars(score) == "too narrow" for score in scores)
        headline += f" The error bars of {narrow:,} are too narrow." * bool(narrow)
        opening = f"Too narrow for {counted(narrow, 'target')}" if narrow else "None is plainly too narrow"
        held = np.mean([score.coverage for score in scores])
        text = f"{opening}. The mean +/- 2 std holds {held:.0%} of the runs left out, and should hold 95%."
        findings += [("Error bars", text), ("Scored by", _methods(scores, len(targets) < total))]
    looked = [one for one in targets if one.fit.status == OK][:detailed]
    indices = [one.sensitivity.total for one in looked if one.sensitivity] if len(model.inputs) > 1 else []
    whose = (
        f"the {len(looked)} worst targets"
        if sum(one.fit.status == OK for one in targets) > len(looked)
        else "the targets"
    )
    if indices:
        findings.append(("Inputs", f"Each one's largest share of the variation, among {whose}."))
    elif looked and dependence.note(looked[0].fit.runs.design):
        findings.append(("Inputs", str(_what_matters(looked[0], model.inputs, ""))))
    warned = [one for one in looked if one.warnings]
    warnings = [
        console.with_flags(text)
        for text in advice.warnings_of_many(
            [advice.with_errors(one.fit) for one in warned], lambda j: warned[j].name
        )
    ]
    headline += f" There are warnings for {_and([one.name for one in warned])}." * bool(warned)
    steps = [
        Step(
            "Look at one target:",
            shlex.join(["gpjax-fit", "show", path or "model.npz", "--target", targets[0].name]),
        )
    ]
    steps += _steps(model, path, targets)
    inputs = _inputs(model, np.max(indices, axis=0) if indices else None, "largest share")
    doubted = bool(warnings) or not all(_sound(one) for one in targets if one.fit.status != CONSTANT)
    return Verdict(grade(targets[0]), headline, findings, warnings, inputs, steps, doubted)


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


def overview(targets: Sequence[Target], names: Sequence[str], detailed: int) -> Rows:
    """A row for each target, with the inputs that matter most to the first `detailed` that have any."""
    body, looked = [], {id(one) for one in [one for one in targets if one.fit.status == OK][:detailed]}
    for one in targets:
        figures, main = [""] * 4, []
        if score := one.score:
            held = f"{score.coverage:.0%}" + " (too narrow)" * (bars(score) == "too narrow")
            figures = [f"{score.found.rmse:.4g}", _q2(score.found.q2), held, METHODS[score.method]]
        if id(one) in looked and one.sensitivity:
            total = one.sensitivity.total
            main = [names[k] for k in np.argsort(-total)[:3] if total[k] >= MAIN]
        body.append((one.name, grade(one), f"{len(one.fit.runs.y):,}", *figures, ", ".join(main)))
    return Rows(("target", "verdict", "runs", "RMSE", "Q2", "within 2 std", "scored by", "main inputs"), body)
