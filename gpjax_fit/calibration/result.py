"""What a posterior and a history match have in common: draws, findings, a summary and pictures."""

import textwrap
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.calibration import messages
from gpjax_fit.calibration.diagnosis import Evidence
from gpjax_fit.calibration.observations import Observations
from gpjax_fit.calibration.problem import Problem
from gpjax_fit.calibration.smc import CHAINS, Sample
from gpjax_fit.checking.report import table
from gpjax_fit.engine.fits import Finding
from gpjax_fit.plot.calibration import Comparison, plot_calibration
from gpjax_fit.plot.grid import Scale
from gpjax_fit.verdict.content import Rows
from gpjax_fit.verdict.phrases import counted, percent

FEWEST_DRAWS, MOST_DRAWS = 4 * CHAINS, 10**6
WIDTH = 100  # of the summary's sentences
MOST_PAIRED = 8  # unknowns in the picture
MOST_LEVELS = 4  # that the summary names for one unknown
BAND = (0.05, 0.5, 0.95)
# Pickles hold these names, so they must go on being read even if the fields change.
SAVED_SAMPLE = ("points", "scores", "reached", "mass")
SAVED_OBSERVATIONS = (
    "known",
    "conditions",
    "outputs",
    "experiment",
    "column",
    "values",
    "sd",
    "correlation",
    "discrepancy",
)


def read_sampling(draws: Any, seed: Any) -> tuple[int, int]:
    return checks.whole("draws", draws, FEWEST_DRAWS, MOST_DRAWS), checks.whole("seed", seed, 0)


def restored(saved: dict[str, Any]) -> tuple[Problem, Sample, int]:
    """Return the arguments of a `Result`, from what its `_saved` gave."""
    observations = Observations(**saved["observations"])
    problem = Problem(saved["emulator"], observations, saved["prior"], saved["learns"])
    return problem, Sample(**saved["sample"]), saved["count"]


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Result(ABC):
    """Draws of the unknowns. They come chain by chain, in four equal parts."""

    _title: str

    def __init__(self, _problem: Problem, _sample: Sample, _count: int) -> None:
        self._problem, self._sample, self._count = _problem, _sample, _count

    def _saved(self) -> dict[str, Any]:
        """Return what a pickle holds. It names none of our internal classes, so that those can change."""
        problem, seen, sample = self._problem, self._problem.observations, self._sample
        return {
            "emulator": problem.emulator,
            "prior": problem.prior,
            "learns": problem.learnt is not None,
            "observations": {name: getattr(seen, name) for name in SAVED_OBSERVATIONS},
            "sample": {name: getattr(sample, name) for name in SAVED_SAMPLE},
            "count": self._count,
        }

    @property
    def names(self) -> tuple[str, ...]:
        """The unknowns' names, in the order of the emulator's inputs."""
        return self._problem.unknowns.names

    @cached_property
    def _values(self) -> np.ndarray:
        """The draws, with levels as codes."""
        values = self._evidence.values
        return values[np.arange(self._count) * len(values) // max(self._count, 1)]

    @cached_property
    def draws(self) -> np.ndarray:
        """The draws, with a column for each unknown."""
        return read_only(self._problem.unknowns.columns.rows(self._values))

    @property
    @abstractmethod
    def _evidence(self) -> Evidence: ...

    @property
    @abstractmethod
    def _findings(self) -> tuple[Finding, ...]: ...

    @abstractmethod
    def _headline(self) -> str:
        """Say what was found, in a sentence or two."""

    @abstractmethod
    def _table(self, digits: int) -> Rows:
        """Return a row for each unknown."""

    @abstractmethod
    def _remarks(self) -> list[str]:
        """Return sentences on how to read the table, and on the fit."""

    def _messages(self, serious: bool) -> list[str]:
        return [messages.worded(self._problem, one) for one in self._findings if one.serious == serious]

    def _warn(self) -> None:
        for message in self._messages(serious=True):
            checks.warn(message)

    def _observed(self) -> str:
        seen = self._problem.observations
        return counted(
            len(seen.values), "observation"
        ) + f" from {counted(len(seen.conditions), 'experiment')}" * bool(seen.known)

    def _level_shares(self, k: int) -> str:
        """Say how the draws of a categorical unknown divide among its levels."""
        levels = self._problem.unknowns.columns.levels[k] or ()
        shares = np.bincount(self._values[:, k].astype(int)) / len(self._values)
        order = np.argsort(-shares, kind="stable")[:MOST_LEVELS]
        return ", ".join(f"{levels[code]} {percent(shares[code])}" for code in order if shares[code])

    def summary(self, digits: int = 4) -> str:
        """The result and any doubts about it in plain words, with this many significant digits."""
        rows = self._table(checks.whole("digits", digits, 1, 17))
        sentences = [
            *self._remarks(),
            *(f"Warning: {text}" for text in self._messages(serious=True)),
            *(f"Note: {text}" for text in self._messages(serious=False)),
        ]
        headline, *rest = (
            textwrap.fill(one, WIDTH, break_on_hyphens=False, break_long_words=False)
            for one in [self._headline(), *sentences]
        )
        return "\n\n".join([headline, table([rows.header, *rows.body]), "\n".join(rest)])

    def __str__(self) -> str:
        return self.summary()

    def _pairs(self) -> tuple[list[Scale], np.ndarray]:
        """Return the unknowns that are drawn, which are the best informed, and their draws."""
        unknowns, design = self._problem.unknowns, self._problem.emulated.explored[0]
        order = np.argsort(np.where(unknowns.fixed, 0, -self._evidence.departures), kind="stable")
        shown = np.sort(order[: min(MOST_PAIRED, max(np.sum(~unknowns.fixed), 1))])
        return [Scale.of(design, unknowns.places[k]) for k in shown], self._values[:, shown]

    def _comparison(self) -> Comparison:
        problem, seen, evidence = self._problem, self._problem.observations, self._evidence
        before, after = (np.quantile(mean, BAND, axis=0) for mean, _ in (evidence.before, evidence.after))
        along = None
        if len(seen.outputs) == 1 and len(seen.known) == 1:
            along = Scale.of(problem.emulated.explored[0], seen.known[0]), seen.conditions[seen.experiment, 0]
        labels = list(map(problem.label, range(len(seen.values))))
        return Comparison(labels, along, seen.values, problem.tolerance, before, after, evidence.misses)

    def plot(self) -> Any:
        """Draw the unknowns in pairs, and the fit to the observations before and after. Returns the axes."""
        return plot_calibration(*self._pairs(), self._comparison())
