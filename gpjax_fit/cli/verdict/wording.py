"""The verdict on one target in plain words, as parts for the terminal or the page to lay out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpjax_fit.checking import diagnosis
from gpjax_fit.cli import console
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.verdict.assessing import FOLDS, Score, Target
from gpjax_fit.cli.verdict.grading import GRADES, IDLE, MAIN, bars, grade, is_sound, width_needed
from gpjax_fit.cli.verdict.phrases import counted, in_words, percent, q2_text, rounded, span
from gpjax_fit.cli.verdict.steps import Step, next_steps
from gpjax_fit.engine.fits import CONSTANT, NO_DATA
from gpjax_fit.plot.canvas import spans_decades
from gpjax_fit.tables.names import listed, tidy

DEPENDENT = "The inputs depend on one another in these runs, so their effects cannot be told apart."


class Source(NamedTuple):
    """What `fit` knows of the table, and a saved model does not."""

    reword: Callable[[str], str] = str  # cites its lines in the library's messages
    warnings: Sequence[str] = ()

    def with_own(self, warnings: Sequence[str]) -> list[str]:
        return [console.with_flags(text) for text in (*self.warnings, *map(self.reword, warnings))]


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


def _has_noise(target: Target) -> bool:
    """Known or estimated, and in an average for most of the weight."""
    weight = sum(one.weight for one in target.fit.members if one.options.nugget == "mle")
    return target.fit.runs.noisy or weight > 0.5


def _bars(score: Score, noisy: bool) -> str:
    factor, n = width_needed(score), len(score.found.y)
    opening, closing = {
        "too narrow": (
            "Too narrow",
            f" They would need to be {rounded(factor)} times as wide." * (factor < 100),
        ),
        "nearly": ("They nearly hold", ""),
        "doubtful": ("Perhaps too narrow", " With so few runs, that may be chance."),
        "unproven": ("Unproven", " So few runs show little."),
        "cautious": ("They hold, with room to spare", ""),
        "hold": ("They hold", ""),
    }[bars(score)]
    return (
        f"{opening}: the mean +/- 2 std holds {round(score.coverage * n):,} of the {n:,} runs left out "
        f"({score.coverage:.0%}), and should hold 95%.{closing}"
        + " Here std includes the noise, as with predict --include-noise."
        * noisy
    )


def _error(target: Target, score: Score) -> str:
    y, found = target.fit.runs.y, score.found
    misses = np.abs(found.y - found.mean)
    text = (
        f"RMSE {found.rmse:.4g}, where {target.name} runs from {span(y.min(), y.max())}. Q2 is "
        f"{q2_text(found.q2)} (1 is perfect, and 0 no better than the average). Half of the errors are below "
        f"{rounded(np.median(misses))}, and the largest is {rounded(misses.max())}."
    )
    if spans_decades(y):
        text += (
            " The largest values decide those figures. As a share of each run's own value, half of the "
            f"errors are below {np.median(misses / found.y):.1%}."
        )
    if _has_noise(target):
        text += " The errors include the noise in the runs."
    return text


def _method(target: Target, score: Score) -> str:
    fit, scored = target.fit, len(score.found.y)
    sample = f" A sample of {scored:,} runs was scored." * (scored < len(fit.runs.y))
    if score.method == "cv":
        how = "fitted afresh" if fit.options.beta is None else "rebuilt, with the same beta,"
        text = f"Cross-validation: the emulator was {how} without each fold of the runs, and predicted it."
        if target.structured:
            text += " The runs lie on a grid or on sweeps, so whole lines were left out, which can be harsh."
        if target.coarse and target.coarse.found.rmse != score.found.rmse:
            text += (
                f" Small folds were used, since {FOLDS} large ones leave each fit short of runs "
                f"(RMSE {target.coarse.found.rmse:.4g})."
            )
        if target.loo:
            text += f" Leave-one-out, which tends to flatter, gives an RMSE of {target.loo.found.rmse:.4g}."
        return text + sample
    if score.method == "sweeps":
        text = "Each sweep, or line of the grid, was predicted from the others"
    else:
        text = "Leave-one-out: each run was predicted from the others"
    caveat = diagnosis.loo_bias_note(fit) if score.method == "loo" else None
    flatters = f" {caveat.partition(', so loo()')[0]}, so this flatters." if caveat else ""
    other = (
        "The runs are too few to cross-validate." if target.cv_tried else f"--folds {FOLDS} cross-validates."
    )
    return f"{text}, with the parameters that were fitted to all.{flatters}{sample} {other}"


def _headline(target: Target, word: str, warnings: int) -> str:
    fit, name = target.fit, target.name
    if fit.status == NO_DATA:
        return f"{name} has no data, or too little to fit, so it cannot be predicted."
    if target.is_flat:
        return f"{name} is constant: it is {fit.runs.y[0]:.6g} in every run, and so in every prediction."
    if fit.status == CONSTANT:
        scale = " on a log scale" * bool(fit.leader.options.transform)
        return f"{name} is exactly {fit.leader.options.trend} in the inputs{scale}, and that is the emulator."
    if target.score is None or word not in GRADES:
        return f"There are too few runs to tell whether the emulator of {name} is any good."
    rmse, narrow = target.score.found.rmse, bars(target.score) == "too narrow"
    doubts = ["its error bars are too narrow"] * narrow
    doubts += ["that score flatters"] * target.flattered
    doubts += [f"it has {counted(warnings, 'warning')}"] * bool(warnings)
    return (
        f"The emulator of {name} {'scores as' if warnings or target.flattered else 'is'} {word}: "
        f"{'in cross-validation it misses' if target.cv else 'it misses a run left out'} by about "
        f"{rounded(rmse)}, which is {percent(rmse / np.ptp(fit.runs.y))} of the range."
        + f" {'But' if 'good' in word else 'Also,'} {in_words(doubts)}."
        * bool(doubts)
    )


def _ranges(model: Model) -> list[str]:
    columns, found = model.columns, []
    for k, (low, high) in enumerate(model.region):
        designs = [design for design in model.designs if design.X[:, k:].size]
        if levels := columns.levels[k]:
            run = {code for design in designs for code in design.X[:, k].tolist()}
            words = [tidy(str(level)) + " (no runs)" * (c not in run) for c, level in enumerate(levels)]
            found.append(listed(words))
        elif designs and all(design.constant[k] for design in designs):
            found.append(f"always {designs[0].X[0, k]:.6g}")
        else:
            found.append(span(low, high) + ", whole" * columns.integer[k] + ", log scale" * columns.log[k])
    return found


def _share(index: float) -> str:
    return f"{index:.0%}" if index > IDLE else "none seen" if index < IDLE / 50 else "under 1%"


def inputs_table(model: Model, totals: np.ndarray | None, heading: str) -> Rows:
    """Those that matter most come first."""
    names, ranges = model.inputs, _ranges(model)
    if totals is None:
        return Rows(("input", "range"), list(zip(names, ranges, strict=True)))
    shares = [
        "unknown" if text.startswith("always ") and not t else _share(t)
        for text, t in zip(ranges, totals, strict=True)
    ]
    order = np.argsort(-totals * (totals >= IDLE / 50), kind="stable")
    return Rows(("input", heading, "range"), [(names[k], shares[k], ranges[k]) for k in order])


def _what_matters(target: Target, names: Sequence[str], word: str) -> str | None:
    if target.fit.status == NO_DATA or target.is_flat or len(names) == 1:
        return None
    if target.sensitivity is None:
        return DEPENDENT
    total, varied = target.sensitivity.total, ~target.fit.runs.design.constant
    main = [names[k] for k in np.argsort(-total) if total[k] >= MAIN]
    idle = [names[k] for k in np.flatnonzero(varied & (total <= IDLE)).tolist()]
    text = f"{in_words(main)} {'matters' if len(main) == 1 else 'matter'} most. " * bool(main)
    text += f"{in_words(idle)} {'does' if len(idle) == 1 else 'do'} little or nothing. " * bool(idle)
    text += (
        "A share counts all of the variation that an input has a part in, so shares can add up to over 100%."
    )
    return text + " They are only as good as the emulator." * ("good" not in word and word != "constant")


def of_one(target: Target, path: str | None, source: Source) -> Verdict:
    word, score, findings = grade(target), target.score, []
    if score:
        findings += [("Error", _error(target, score)), ("Error bars", _bars(score, _has_noise(target)))]
        findings.append(("Scored by", _method(target, score)))
    own = Model(target.gp)
    if matters := _what_matters(target, own.inputs, word):
        findings.append(("Inputs", matters))
    totals = target.sensitivity.total if matters and target.sensitivity else None
    warnings = source.with_own(target.warnings)
    steps = [Step("Settle the warnings first: a score can miss what they point to.")] * bool(warnings)
    steps += next_steps(own, path, [target])
    inputs, doubted = inputs_table(own, totals, "share"), bool(warnings) or not is_sound(target)
    return Verdict(word, _headline(target, word, len(warnings)), findings, warnings, inputs, steps, doubted)
