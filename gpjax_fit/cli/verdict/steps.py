"""What to do next."""

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpjax_fit.cli.models import Model
from gpjax_fit.cli.verdict.assessing import FOLDS, Target
from gpjax_fit.cli.verdict.grading import GRADES, bars, grade
from gpjax_fit.cli.verdict.phrases import counted, in_words
from gpjax_fit.data import repeats
from gpjax_fit.engine.fits import CONSTANT, NO_DATA, OK

RUNS_PER_INPUT = 10
PLENTY = 3  # times that: more runs are then no longer the likeliest remedy
FEWEST_ADDED, MOST_ADDED = 5, 50


class Step(NamedTuple):
    advice: str
    command: str = ""


def command(name: str, path: str | None, *flags: str) -> str:
    return shlex.join(["gpjax-fit", name, path or "model.npz", *flags])


def next_steps(model: Model, path: str | None, targets: Sequence[Target]) -> Iterator[Step]:
    idle = [one.name for one in targets if one.fit.status == NO_DATA or (one.is_flat and len(targets) == 1)]
    if idle:
        yield Step(f"Check the table's column for {in_words(idle)}, and what the simulator wrote there.")
    if path is None:
        yield Step("Give fit --save model.npz, to keep the emulator for other commands.")
    weak = [one for one in targets if one.fit.status == OK and "good" not in grade(one)]
    if any(one.flattered and not one.cv_tried for one in targets):
        yield Step("Get a fair score, which takes longer:", command("show", path, "--folds", str(FOLDS)))
    narrow = [one for one in targets if one.score and bars(one.score) == "too narrow"]
    if any(not one.fit.options.auto for one in narrow + weak if grade(one) in GRADES):
        yield Step("Fit again with --auto, which tries noise, rougher surfaces and transforms, and averages.")
    elif narrow:
        yield Step("Allow a wider margin than the error bars give.")
    if weak:
        n = max(repeats.site_count(one.fit.runs.design) for one in weak)
        usual, why = RUNS_PER_INPUT * len(model.inputs), ""
        if weak[0].structured:
            why = " off the grid or the sweeps"
        elif n < usual:
            why = f" ({n:,} are few for {counted(len(model.inputs), 'input')})"
        elif n >= PLENTY * usual:
            yield Step("Ask whether an input is missing from the table, or the output is mostly noise.")
        count = str(min(max(usual - n, n // 4, FEWEST_ADDED), MOST_ADDED))
        yield Step(
            f"Add runs{why}, and give their results to gpjax-fit update:",
            command("suggest", path, "--criterion", "imse", "--count", count, "--output", "next.csv"),
        )
    if any("good" in grade(one) or (one.fit.status == CONSTANT and not one.is_flat) for one in targets):
        which = " with the good ones" * bool(weak)
        yield Step(f"Predict{which}, within these ranges:", command("predict", path, "points.csv"))
