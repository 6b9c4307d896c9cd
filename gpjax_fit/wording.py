"""How a message names options, calls and rows.

Messages are built from these pieces, so that each front end can word them its own way. `Wording` is
Python's. The command line subclasses it, and makes its subclass the current one with `using`.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


def listed(items: Iterable[Any], most: int = 8) -> str:
    """Join the first few items with commas, and count the rest."""
    items = list(items)
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    return f"gf.Matern({value.nu:g})" if hasattr(value, "nu") else repr(value)


def _counting(runs: Any) -> str:
    return "counting the runs used from 0" if runs.dropped else "counting from 0"


class Wording:
    """The words for someone who calls the library from Python."""

    def option(self, name: str, value: Any = ...) -> str:
        """Name a keyword argument, with its value if one is given: nugget="mle", or noise=."""
        return f"{name}={'' if value is ... else _literal(value)}"

    def function(self, name: str) -> str:
        """Name a public function, such as fit_auto or initial_design."""
        return name

    def method(self, name: str, **options: Any) -> str:
        """Name a call of an emulator's method, such as loo() or suggest(criterion="mse")."""
        return f"{name}({', '.join(self.option(*pair) for pair in options.items())})"

    def given_rows(self, rows: Sequence[int]) -> str:
        """Name some rows of the arrays that a call was given."""
        return f"row{'s' * (len(rows) > 1)} {listed(rows)} (counting from 0)"

    def fitted_rows(self, runs: Any, rows: Sequence[int]) -> str:
        """Name some of a fit's `Runs`, which lack those that failed."""
        return f"row{'s' * (len(rows) > 1)} {listed(rows)} ({_counting(runs)})"

    def fitted_run(self, runs: Any, row: int) -> str:
        """Name one of a fit's `Runs` by its place in `gp.X`."""
        return f"run {row} (counting from 0)"

    def fitted_groups(self, runs: Any, groups: Sequence[Sequence[int]]) -> str:
        """Name some groups of a fit's `Runs`."""
        return f"rows {listed(f'({listed(rows)})' for rows in groups)}, {_counting(runs)}"

    def input_positions(self, labels: Sequence[str], positions: Sequence[int]) -> str:
        """Say which of the inputs are meant, within brackets."""
        return f"column {listed(positions)}, counting from 0"

    def mark_failed(self, subject: str, values: Sequence[float] = ()) -> str:
        """Say how to leave out failed runs. `subject`, such as "y", holds their results, `values`."""
        return f"set {subject} to NaN and pass {self.option('missing', 'drop')}"

    def why_dropped(self) -> str:
        """Give the reason that runs were left out, to follow "because"."""
        return "y is NaN"

    def declare_log(self, name: str, low: float, high: float) -> str:
        """Say how to put an input on a log scale, to follow "declare it"."""
        return f"in inputs, as in gf.Real({low:.3g}, {high:.3g}, log=True)"

    def declare_switch(self, levels: dict[str, Sequence[float]]) -> str:
        """Say how to make inputs with these two levels categorical, to follow "declare a switch"."""
        return "as gf.Categorical in inputs"

    def predict_with_noise(self) -> str:
        """Say how to get error bars that include the noise."""
        return f"predict with {self.option('include_noise', True)}"

    def next_wave(self) -> str:
        """Say what gives the next runs after a calibration, to follow "the runs that"."""
        return "suggest(count)"

    def each_outputs_notes(self) -> str:
        """Say where the warnings of one output of a set are found, to follow "see"."""
        return "each one's report.notes"


_current: ContextVar[Wording] = ContextVar("wording", default=Wording())  # noqa: B039  (it has no state)


def words() -> Wording:
    """Return the wording that messages use now."""
    return _current.get()


@contextmanager
def using(wording: Wording) -> Iterator[None]:
    """Word the messages that are made within the block in this way."""
    token = _current.set(wording)
    try:
        yield
    finally:
        _current.reset(token)
