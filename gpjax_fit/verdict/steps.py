"""The verdict's advice on what to do next, with the calls that do it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpjax_fit.data import repeats
from gpjax_fit.engine.estimates import CONSTANT, NO_DATA, OK
from gpjax_fit.verdict.grading import GRADES, bars, grade, grade_of
from gpjax_fit.verdict.model_view import ModelView
from gpjax_fit.verdict.phrases import counted, in_words
from gpjax_fit.verdict.scoring import Target

RUNS_PER_INPUT = 10
PLENTY = 3  # With this many times the usual runs, more are no longer the likeliest remedy.
FEWEST_ADDED, MOST_ADDED = 5, 50
AUTO_DOES = "which tries noise, rougher surfaces and transforms, and averages the best"


class Step(NamedTuple):
    """One piece of advice, without final punctuation, and the command that carries it out, if any."""

    advice: str
    command: str = ""

    @property
    def sentence(self) -> str:
        return self.advice + (":" if self.command else ".")


class Caller:
    """Words the advice for whoever asked for the verdict.

    This class writes Python calls on a model named `gp`, `gps` for a set, or else `name`. The command line
    subclasses it.
    """

    model_name = ""  # what the page calls the model
    warnings: Sequence[str] = ()  # the caller's own, such as doubts about a table

    def __init__(self, model: ModelView, name: str | None = None) -> None:
        self.model = model
        self._name = name or ("gps" if model.many else "gp")

    def first_steps(self) -> list[Step]:
        """What must be done before any other advice can be followed."""
        return []

    def how_to_cross_validate(self) -> str:
        """A sentence that says how to get every target cross-validated."""
        return f"{self._name}{'[j]' * self.model.many}.cross_validate() gives a fairer score."

    def how_to_report_one(self) -> str:
        """A sentence that says how to get the page of any one target of a set."""
        return "For any other, call gps[j].verdict()."

    def cross_validate(self, target: Target) -> str:
        return f"{self._one(target)}.cross_validate()"

    def show(self, target: Target) -> str:
        return f"{self._one(target)}.verdict()"

    def fit_auto(self) -> Step:
        how = "fit_many(..., auto=True)" if self.model.many else "fit_auto"
        return Step(f"Fit again with {how}, {AUTO_DOES}")

    def add_runs(self, advice: str, count: int) -> Step:
        return Step(f"{advice}, and give their results to update", f'{self._name}.suggest({count}, "imse")')

    def predict(self, advice: str) -> Step:
        return Step(f"{advice} at new points Xnew within these ranges", f"{self._name}.predict(Xnew)")

    def _one(self, target: Target) -> str:
        return f"gps[{self.model.targets.index(target.name)}]" if self.model.many else "gp"


def next_steps(caller: Caller, targets: Sequence[Target]) -> Iterator[Step]:
    """The advice for these targets, which come worst first."""
    idle = [one.name for one in targets if one.fit.status == NO_DATA or (one.is_flat and len(targets) == 1)]
    if idle:
        yield Step(f"Check the values of {in_words(idle)}, and what the simulator wrote there")
    yield from caller.first_steps()
    # The NumPy reference only fits and predicts.
    usable = not any(one.is_reference for one in targets)
    unfair = [one for one in targets if one.score_is_optimistic and not (one.cv_tried or one.test)]
    if usable and unfair:
        yield Step("Get a fair score, which takes longer", caller.cross_validate(unfair[0]))
    weak = [
        one for one in targets if one.fit.status == OK and grade(one) in ("rough", "poor", "too few runs")
    ]
    narrow = [one for one in targets if one.score and bars(one.score) == "too narrow"]
    if any(not one.is_auto for one in narrow + weak if grade(one) in GRADES):
        yield caller.fit_auto()
    elif narrow:
        yield Step("Allow a wider margin than the error bars give")
    if weak:
        yield from _more_runs(caller, weak, usable and caller.model.share_inputs)
    good = any("good" in grade(one) or (one.fit.status == CONSTANT and not one.is_flat) for one in targets)
    if good and caller.model.share_inputs:
        yield caller.predict("Predict" + " with the good ones" * bool(weak))
    elif len(targets) == 1 and (both := targets[0].by_family) and "good" in grade_of(both.known.found.q2):
        yield caller.predict("For the families already run, predict")


def _more_runs(caller: Caller, weak: Sequence[Target], can_suggest: bool) -> Iterator[Step]:
    n, d = max(repeats.site_count(one.fit.runs.design) for one in weak), len(caller.model.inputs)
    # A cheap emulator shows what each input does, so one costly run for each and a few more may do.
    usual, advice = RUNS_PER_INPUT * d if weak[0].fit.runs.low is None else d + FEWEST_ADDED, "Add runs"
    if weak[0].by_family:
        advice += " of new families"
    elif weak[0].structured:
        advice += " off the grid or the sweeps"
    elif n < usual:
        advice += f" ({n:,} are few for {counted(d, 'input')})"
    elif n >= PLENTY * usual:
        yield Step("Ask whether an input is missing, or the output is mostly noise")
    count = min(max(usual - n, n // 4, FEWEST_ADDED), MOST_ADDED, _untried(caller.model, n))
    if count > 0:
        yield caller.add_runs(advice, int(count)) if can_suggest else Step(advice)


def _untried(model: ModelView, made: int) -> float:
    """Return how many distinct runs are still possible: infinity, unless all inputs are discrete."""
    columns, possible = model.columns, 1.0
    for k, (low, high) in enumerate(model.region.tolist()):
        possible *= columns.counts[k] or (high - low + 1 if columns.integer[k] else float("inf"))
    return possible - made - max(len(design.failed) for design in model.designs)
