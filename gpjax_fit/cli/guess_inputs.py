"""Guessing which columns are inputs when --inputs is not given, and warning of doubtful ones."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.cli.regressions import beyond_chance, in_step, sample_rows, unexplained
from gpjax_fit.cli.wording import typed
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed, loose, plain_words

# The patterns match a name's plain words: "wall time" for WallTime_s or "Wall-time (s)".
_RUN = r"(run|case|sample|row|job|task|trial|sim|simulation|experiment|obs|eval|evaluation|design point|dp)"
_RUN_NUMBER = re.compile(
    rf"({_RUN} ?)(id|idx|index|no|nr|num|number|#)?|#|n°|name|pid|(slurm |array )+(job|task)( ?id)?"
)
# "id" may also be an inner diameter, and "nr" a number of fins.
_MAYBE_NUMBER = re.compile(r"(.* )?id|index|idx|no|nr")
_COUNTER = re.compile(
    r"(design|point|test|serial|seq|record|entry|line)( ?(no|nr|num|number|#))?|num|number|lauf"
)
_TIME_UNIT = r"( (in )?(s|secs?|seconds|ms|min|mins|minutes|h|hrs?|hours|utc))?"
_BOOKKEEPING = re.compile(
    r"((wall|wall ?clock|cpu|gpu|solver?|compute|computation|exec|execution) ?(time|secs?|seconds|hours)"
    r"|wall( ?clock)? (s|secs?|seconds)|wall ?clock|cpu (s|secs?)|(.* )?time ?stamp"
    r"|((run|job|start|end|finish|creation) )?date( ?time)?|unix ?time"
    rf"|(created|started|submitted|finished)( at| on)|created|submitted){_TIME_UNIT}"
    r"|max ?rss|mem(ory)? (usage|used)|(peak|max) mem(ory)?( [kmg]b)?"
)
# Often a record of how the run went, but a simulator may take them as inputs.
_MAYBE_BOOKKEEPING = re.compile(
    rf"(elapsed( ?time)?|run ?time|duration){_TIME_UNIT}|(random |rng )?seed|mem(ory)?"
    r"|(.* )?(n?iter(s|ations?)?|resid(uals?)?)( .*)?|rms|(n|num)? ?(steps?|ticks|cores|cpus|procs|threads)"
)
_REMARKS = re.compile(
    r"(.* )?(notes?|comments?|remarks?|description|message|log|file(name)?|dir|folder|host(name)?|node|label"
    r"|tag|machine|user(name)?|author|owner|analyst|engineer|by|commit|queue|time|status|units?|retain.*)"
)
_LABELS = re.compile(
    r"(.* )?(operator|version|batch|campaign|study|project|source|split|set|day|stage|round)"
)
_CHOICES = re.compile(r"(.* )?(mat(erial)?|metal|alloy|fluid|gas|fuel|shape|profile|type|kind|model|scheme)")
_CLOCK = re.compile(r"\d:\d\d:\d\d|\d\d?\.\d\d?\.\d{4}")  # a time of day, a duration or a date
_UNIX_TIMES = (1e9, 2.2e9)  # the years 2001 to 2039
_NARROW = 0.02  # serial numbers and timestamps vary by less than this share of their size; inputs seldom do
_FEWEST_STEPS = 7
_MOST_LEVELS = 50
_SETTLED = 1e-3  # if numeric inputs leave less of the target's variance than this, text columns add nothing
# The share of a column's variance that the inputs before it must explain for it to pass as an output. Tables
# mostly have their outputs last, so a column that stands after a target needs less.
_EXPLAINED_BEFORE, _EXPLAINED_AFTER = 0.8, 0.3

# A column that is monotonic in the target looks like an output if a regression leaves less than _EXACT of its
# variance, or if there are _PLAINLY_IN_STEP runs or more.
_EXACT, _PLAINLY_IN_STEP = 1e-4, 30

_FIXED = 0.02  # A column is redundant if the others explain all but this share of its variance.

_NAMED_ALIKE = "Named like the target, but taken as inputs"
_PREDICTABLE = "Predictable from other columns, as an output is, but taken as inputs"
_AMONG_OUTPUTS = "Placed among the outputs, but taken as inputs"
_COUNTS = "Only counting the rows, but taken as inputs"
_RECORD = "Like a record of how the run went, but taken as inputs"


def default_inputs(
    table: Table, targets: Sequence[int], taken: dict[int, str], declared: Sequence[int]
) -> list[int]:
    """Return the columns that are `declared` or look like inputs. `taken` maps others to their roles."""
    free = [j for j in range(len(table.names)) if j not in taken and j not in targets]
    roles = _Roles(table, targets, free)
    reasons = {j: roles.why_no_input(j) for j in free if table.kind(j) != "text" and j not in declared}
    reasons |= {j: "" for j in free if j in declared}
    doubts = roles.doubts([j for j in free if reasons.get(j) == "" and table.kind(j) == "numbers"])
    doubts = {j: doubt for j, doubt in doubts.items() if j not in declared}
    roles.plain = [j for j in roles.plain if j not in doubts]
    reasons |= {j: "" if roles.is_categorical(j) else "text" for j in free if j not in reasons}
    reasons |= {j: role for j, role in taken.items() if role}
    if others := [f"{table.names[j]} ({reasons[j]})" for j in sorted(reasons) if reasons[j]]:
        console.note(f"Not taken as inputs: {', '.join(others)}. --inputs overrules this.")
    inputs = [table.find(table.names[j]) for j in free if not reasons[j]]
    if not inputs:
        raise ValueError(
            f"{table.source} has no column of numbers left to be an input. Name the inputs with --inputs."
        )
    if doubts and len(inputs) > 1:
        _question(table, inputs, doubts, roles.dispensable(doubts, inputs))
    return inputs


def _question(table: Table, inputs: list[int], doubts: dict[int, str], dispensable: list[int]) -> None:
    """Warn of doubtful inputs, and suggest an --inputs that leaves out the `dispensable` ones."""

    def said(columns: list[int]) -> str:
        return " ".join(
            f"{doubt}: {listed([table.names[j] for j in sorted(columns) if doubts[j] == doubt])}."
            for doubt in dict.fromkeys(doubts[j] for j in columns)
        )

    rest = [table.names[j] for j in inputs if j not in dispensable]
    if dispensable and rest:
        console.warn(f"{said(dispensable)} If they are not inputs, give {typed('--inputs', *rest)}")
    if others := [j for j in doubts if j not in dispensable or not rest]:
        console.warn(
            f"{said(others)} The target may depend on them. If they are results or records of the runs, "
            "name the true inputs with --inputs."
        )


def _steps_evenly(x: np.ndarray) -> bool:
    return bool(np.allclose(np.diff(x), x[1] - x[0], rtol=1e-3, atol=0))


class _Roles:
    """Judges what each column of a table is, from its name, its position and its values."""

    def __init__(self, table: Table, targets: Sequence[int], free: list[int]) -> None:
        self.table, self.targets = table, targets
        self.words = [plain_words(name) for name in table.names]
        self.done = np.any([np.isfinite(table.columns[j].values) for j in targets], axis=0)
        self.rows = sample_rows(self.done)
        self.y = self._sample(targets[0])
        # Inputs end at the first target, unless the table has its targets first.
        leading = any(j < min(targets) and table.kind(j) == "numbers" and not self._named(j) for j in free)
        self.end = min(targets) if leading else len(table.names)
        self.plain = [j for j in free if j < self.end and table.kind(j) == "numbers" and not self._named(j)]

    def why_no_input(self, j: int) -> str:
        """Return why a column that is not text is no input, or "" if it is one."""
        if self.table.kind(j) == "empty":
            return "empty"
        name = self.words[j]
        with_units = self.table.columns[j].count(lambda one: one.unit not in ("", "%"))
        if _BOOKKEEPING.fullmatch(name) or (with_units and _MAYBE_BOOKKEEPING.fullmatch(name)):
            return "bookkeeping"
        if re.search(r"time|start|end|epoch|when", name) and self._holds_unix_times(j):
            return "bookkeeping"
        return "run numbers" if self._numbers_runs(j) else ""

    def doubts(self, inputs: list[int]) -> dict[int, str]:
        """Return the inputs that may really be a row count, bookkeeping or an output, with the reasons."""
        stems = [re.sub(r"\d+", "", loose(name)) for name in self.table.names]
        alike = [j for j in inputs if stems[j] in {stems[target] for target in self.targets}]
        doubts = dict.fromkeys(alike if len(alike) < len(inputs) else (), _NAMED_ALIKE)
        sure: list[int] = []
        for j in inputs:
            if self._counts_rows(j) or self._steps_by_one(j):
                doubts[j] = _COUNTS
            elif (
                _MAYBE_BOOKKEEPING.fullmatch(self.words[j]) or self._holds_unix_times(j) or self._is_serial(j)
            ):
                doubts[j] = _RECORD
            elif j not in doubts and self._like_output(j, sure, len(inputs)):
                doubts[j] = _PREDICTABLE
            elif j not in doubts and not self._is_constant(j):
                sure.append(j)
        outputs = [j for j, doubt in doubts.items() if doubt in (_NAMED_ALIKE, _PREDICTABLE)]
        if sure and self.end in self.targets:
            first = min([self.end, *(j for j in outputs if j > sure[:2][-1])])
            # Results seldom repeat, so a column before the target with few distinct values is an input.
            designed = [j for j in sure if j < self.end and 2 * len(set(self._sample(j))) <= len(self.rows)]
            doubts |= {j: _AMONG_OUTPUTS for j in sure if j > first and j not in designed}
        return doubts

    def dispensable(self, doubts: dict[int, str], inputs: list[int]) -> list[int]:
        """Return the doubtful inputs that the others determine, or that do not help to predict the target."""
        kept = [j for j in inputs if j not in doubts and self.table.kind(j) == "numbers"]
        for j in sorted(doubts):
            others = [self._sample(k) for k in kept if not self._is_constant(k)]
            left = unexplained(self._sample(j), others) if others else 1.0
            # A row count may be a sweep's input, if the other columns follow it in uneven steps.
            swept = doubts[j] == _COUNTS and left < _FIXED and not any(map(_steps_evenly, others))
            if self._is_constant(j) or (left < _FIXED and not swept):
                continue
            # With few runs an input's effect can be missed, so keep a column that comes before the target.
            if swept or (doubts[j] == _AMONG_OUTPUTS and j < self.end) or self._matters(j, kept):
                kept.append(j)
        return [j for j in doubts if j not in kept]

    def _is_constant(self, j: int) -> bool:
        return len(np.unique(self._sample(j))) == 1

    def _like_output(self, j: int, before: list[int], inputs: int) -> bool:
        x = self._sample(j)
        # The first input may be monotonic in the target, but is unlikely to be exactly linear in it.
        if in_step(x, self.y):
            if not before and inputs > 2 and unexplained(x, [self.y], logs=False) < 1e-5:
                return True
            # With few runs a dominant input is monotonic in the target too, but does not explain all of it.
            exact = min(unexplained(x, [self.y]), unexplained(self.y, [x])) < _EXACT
            if before and (exact or j > self.end or len(x) >= _PLAINLY_IN_STEP):
                return True
        if not before or len(before) + 4 > len(x):
            return False
        # Drop repeated rows, as a grid or a sweep has, since leave-one-out would predict them exactly.
        values = np.unique(np.column_stack([x, *map(self._sample, before)]), axis=0)
        share = unexplained(values[:, 0], list(values.T[1:]))
        needed = _EXPLAINED_AFTER if j > self.end else _EXPLAINED_BEFORE
        return 1 - share > needed and beyond_chance(share, len(values) - len(before))

    def _numbers_runs(self, j: int) -> bool:
        name, values = self.words[j], self.table.columns[j].values
        if not self._named(j) or (values != np.round(values)).any() or values.min() < 0:
            return False
        distinct = len(np.unique(values)) == len(values)
        if _RUN_NUMBER.fullmatch(name) and name not in ("dp", "name"):
            return distinct or (name.startswith(("run", "job")) and (np.diff(values) == 1).mean() > 0.7)
        if self._counts_rows(j) or not distinct or not _MAYBE_NUMBER.fullmatch(name):
            return self._counts_rows(j)
        if re.sub(r"\bid$", "od", name) in set(self.words) - {name} or self._matters(j, self.plain):
            return False
        if np.ptp(values) >= 2 * len(values):
            if not self.table.columns[j].cell(0).removesuffix(".0").isdigit():
                return False  # it is written with decimals, as a measurement is
            console.warn(
                f"{self.table.names[j]} was taken for run numbers, though it has gaps. See --inputs."
            )
        return True

    def is_categorical(self, j: int) -> bool:
        """Return whether a text column looks like a categorical input, rather than a label or a remark."""
        table, name = self.table, self.words[j]
        cells = table.columns[j].cells()
        counts = Counter(cell for cell, done in zip(cells, self.done, strict=True) if done)
        varied = len(counts) > counts.total() / 2 and not (self._named(j) or _REMARKS.fullmatch(name))
        if varied and all(re.search(r"\d[.,]\d", cell) and not _CLOCK.search(cell) for cell in cells[:5]):
            console.warn(f"{table.names[j]} holds numbers within text, such as {cells[0]!r}. It is left out.")
        if not 2 <= len(counts) <= min(_MOST_LEVELS, 0.75 * counts.total()):
            return False
        levels = np.unique([cells[row] for row in self.rows], return_inverse=True)[1]
        alone = unexplained(self.y, [self._sample(k) for k in self.plain])
        ratio = unexplained(self.y, [self._sample(k) for k in self.plain], levels) / alone
        matters = beyond_chance(ratio, len(levels) - len(counts))
        # A designed input's levels are balanced and shuffled. Labels mostly come in blocks or in rotation.
        in_blocks = np.count_nonzero(np.diff(levels)) < len(counts)
        in_turn = (levels[len(counts) :] == levels[: -len(counts)]).all()
        even = max(counts.values()) - min(counts.values()) <= 1 + np.sum(~self.done)
        label = self._named(j) or _LABELS.fullmatch(name)
        likely = alone > _SETTLED and len(counts) <= counts.total() / 3 and not label
        if j > self.end or _REMARKS.fullmatch(name) or _BOOKKEEPING.fullmatch(name) or "" in counts:
            likely = False
        elif (
            (even and not in_blocks and not in_turn)
            or (matters and not (label and in_blocks))
            or (likely and (not in_blocks or _CHOICES.fullmatch(name)))
        ):
            return True
        if matters or likely:
            console.warn(
                f"{table.names[j]} is left out as a label, but the target "
                f"{'varies' if matters else 'may vary'} with it. If it is an input, name it with --inputs."
            )
        return False

    def _matters(self, j: int, beside: list[int]) -> bool:
        others = [self._sample(k) for k in beside]
        ratio = unexplained(self.y, [*others, self._sample(j)]) / unexplained(self.y, others)
        return beyond_chance(ratio, len(self.rows) - len(others))

    def _named(self, j: int) -> bool:
        """Whether the name alone suggests that the column is no input."""
        return any(
            one.fullmatch(self.words[j]) for one in (_RUN_NUMBER, _MAYBE_NUMBER, _COUNTER, _BOOKKEEPING)
        )

    def _counts_rows(self, j: int) -> bool:
        """Return whether the values count up from 0 or 1, in any order if the name suggests a count."""
        values = self.table.columns[j].values
        values = np.sort(values) if self._named(j) else values
        return values[0] in (0, 1) and bool((np.diff(values) == 1).all())

    def _steps_by_one(self, j: int) -> bool:
        steps = np.diff(self.table.columns[j].values)
        return len(steps) >= _FEWEST_STEPS and abs(steps[0]) == 1 and bool((steps == steps[0]).all())

    def _is_serial(self, j: int) -> bool:
        """Return whether the values are large and rise slowly, as job numbers and dates do."""
        values = self._sample(j)
        rising = len(values) > _FEWEST_STEPS and bool((np.diff(values) > 0).all())
        return rising and values[0] > 1e4 and values[-1] < (1 + _NARROW) * values[0]

    def _holds_unix_times(self, j: int) -> bool:
        """Return whether the values look like Unix timestamps that span a year or less."""
        values = self._sample(j)
        low, high = values.min(), values.max()
        in_range = any(_UNIX_TIMES[0] < low / scale < _UNIX_TIMES[1] for scale in (1, 1e3, 1e9))
        return in_range and 0 < high - low < _NARROW * low

    def _sample(self, j: int) -> np.ndarray:
        return self.table.columns[j].values[self.rows]
