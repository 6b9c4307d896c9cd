"""`history_match`, and the region that it returns."""

import math
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.calibration import diagnosis, next_runs, smc
from gpjax_fit.calibration.problem import Problem, read_problem
from gpjax_fit.calibration.result import Result, read_sampling, restored
from gpjax_fit.engine.fits import Finding
from gpjax_fit.verdict.content import Rows
from gpjax_fit.verdict.phrases import counted, percent, rounded
from gpjax_fit.wording import listed, words

EFFICIENCY = 0.8  # independent draws that each draw should be worth


class HistoryMatch(Result):
    """The inputs that the observations do not rule out. `history_match` makes one.

    If all are ruled out, `share` is 0 and `draws` has no rows.
    """

    _title = "History matching"

    def __init__(
        self, _problem: Problem, _sample: smc.Sample, _count: int, _cutoff: float, _rank: int
    ) -> None:
        super().__init__(_problem, _sample, _count if _sample.reached else 0)
        self._cutoff, self._rank = _cutoff, _rank

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._saved() | {"cutoff": self._cutoff, "rank": self._rank},)

    @property
    def share(self) -> float:
        """The share of the unknowns' region that is not ruled out, on each input's own scale."""
        return self._sample.mass

    def implausibility(self, X: Any) -> np.ndarray:
        """The largest miss in standard deviations, or with `rank=2` the second, at rows of the unknowns.

        Rows of all the inputs, as `suggest` gives them, are taken too. Only their unknowns count.
        """
        problem, columns = self._problem, self._problem.inputs.columns
        if problem.observations.known and isinstance(X, np.ndarray) and X.shape[1:] == (columns.d,):
            return problem.implausibility(columns.read("X", X)[:, problem.unknowns.places], self._rank)
        return problem.implausibility(problem.unknowns.columns.read("X", X), self._rank)

    def suggest(self, count: int = 1) -> np.ndarray:
        """The next wave of simulator runs, (count, d), spread within what is not ruled out."""
        count = checks.whole("count", count, 1)
        if not self._sample.reached:
            raise ValueError(f"There is nowhere to suggest. {' '.join(self._messages(serious=True))}")
        return next_runs.spread_out(self._evidence, count)

    @cached_property
    def _evidence(self) -> diagnosis.Evidence:
        return diagnosis.Evidence(self._problem, self._sample, 1.0)

    @cached_property
    def _findings(self) -> tuple[Finding, ...]:
        return diagnosis.of_match(self._evidence, self._cutoff)

    def _headline(self) -> str:
        region = f"the region of {counted(len(self.names), 'unknown')}"
        if not self._sample.reached:
            return f"All of {region} is ruled out by {self._observed()}."
        share = (
            percent(self.share)
            if self.share >= 1e-4
            else f"About 1 part in {float(rounded(1 / self.share)):,.0f}"
        )
        return f"{share} of {region} is not ruled out by {self._observed()}."

    def _table(self, digits: int) -> Rows:
        unknowns, reached, rows = self._problem.unknowns, self._sample.reached, list[tuple[str, ...]]()
        values = self._values if reached else self._evidence.values[self._evidence.few[:1]]
        for k, name in enumerate(self.names):
            if levels := unknowns.columns.levels[k]:
                left = self._level_shares(k) if reached else str(levels[int(values[0, k])])
                rows.append((name, left, listed(levels)))
            else:
                ranges = (values[:, k].min(), values[:, k].max()), unknowns.limits[:, k]
                rows.append(
                    (
                        name,
                        *(" to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in ends)) for ends in ranges),
                    )
                )
        return Rows(("unknown", "not ruled out" if reached else "least implausible", "region"), rows)

    def _remarks(self) -> list[str]:
        missed = "any observation" if self._rank == 1 else f"{self._rank} or more observations"
        remarks = [
            f"Inputs are ruled out if they miss {missed} by over {self._cutoff:g} standard deviations. Those "
            "include the emulator's own error, and any discrepancy."
        ]
        if self._sample.reached:
            remarks.append(
                "What is left need not fill these ranges: it may be thin, or in pieces. For another wave, "
                f"make the runs that {words().next_wave()} gives."
            )
        return remarks

    def __repr__(self) -> str:
        return f"<HistoryMatch: share={self.share:.3g}, {self._count:,} draws of {listed(self.names)}>"


def _unpickle(saved: dict[str, Any]) -> HistoryMatch:
    """Rebuild a pickled match. Pickles name this function, so it must keep its name and module."""
    return HistoryMatch(*restored(saved), saved["cutoff"], saved["rank"])


def history_match(
    emulator: Any,
    observed: Any,
    sd: Any = None,
    *,
    cov: Any = None,
    conditions: Any = None,
    discrepancy: Any = None,
    cutoff: float = 3,
    rank: int = 1,
    draws: int = 4000,
    seed: int = 0,
) -> HistoryMatch:
    """Rule out the inputs at which the simulator cannot match the measurements, and draw from the rest.

    An observation's implausibility is its distance from the emulator's mean, in standard deviations of the
    measurement, the discrepancy and the emulator together. Inputs are ruled out if the `rank`th largest is
    above `cutoff`. The other arguments are as for `calibrate`. Of `cov`, only the diagonal counts.
    """
    draws, seed = read_sampling(draws, seed)
    if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not 0 < float(cutoff) < math.inf:
        raise ValueError(
            f"cutoff must be a number of standard deviations above 0, such as 3, not {cutoff!r}."
        )
    if isinstance(discrepancy, str):
        raise ValueError(
            f"History matching needs the discrepancy as a standard deviation, not {discrepancy!r}. Only "
            "calibration can learn it."
        )
    problem = read_problem(emulator, observed, sd, cov, conditions, discrepancy)
    if (rank := checks.whole("rank", rank, 1)) > (count := len(problem.outputs)):
        raise ValueError(f"rank is {rank}, with only {counted(count, 'observation')}. Lower it.")

    def score(Z: np.ndarray) -> np.ndarray:
        return -problem.implausibility(problem.unknowns.at(Z), rank)

    sample = problem.sample("History matching", score, smc.Threshold(-float(cutoff)), draws, EFFICIENCY, seed)
    match = HistoryMatch(problem, sample, draws, float(cutoff), rank)
    match._warn()
    return match
