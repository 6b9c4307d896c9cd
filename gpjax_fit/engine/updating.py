"""Adding runs to a record: the order for its refit."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import CHOICES, Options
from gpjax_fit.data.records import OK, Assembler, Record
from gpjax_fit.engine.solving import Order

REFITS = ("warm", "full", "none")


class Updater:
    """Makes the orders that add checked runs to records, keeping shared designs and options shared."""

    def __init__(self, refit: str, missing: str | None) -> None:
        self._refit = checks.one_of("refit", refit, REFITS)
        self._missing = None if missing is None else checks.one_of("missing", missing, CHOICES["missing"])
        self._assemblers = {choice: Assembler(choice) for choice in CHOICES["missing"]}
        self._searching: dict[Options, Options] = {}

    def order(self, name: str, record: Record, X: np.ndarray, y: np.ndarray, noise: Any) -> Order:
        old, options, solution = record.data, record.options, record.solution
        assembler = self._assemblers[self._missing or options.missing]
        data = assembler.data(name, X, y, _new_noise(record, noise, len(y)), old.bounds, old, not len(old.y))
        if old.noise is None and noise is not None:  # the earlier runs were exact
            data = replace(data, noise=checks.frozen(np.append(np.zeros(len(old.y)), data.noise)))  # type: ignore[arg-type]
        if self._refit == "none" and (solution.status == OK or options.beta is not None):
            return Order(data, replace(options, beta=tuple(solution.beta.tolist()), optim_start=None))
        if options not in self._searching:
            self._searching[options] = replace(options, beta=None)
        earlier = solution if self._refit == "warm" else None
        return Order(data, self._searching[options], earlier, len(data.y) - len(old.y))


def _new_noise(record: Record, noise: Any, count: int) -> np.ndarray | None:
    old = record.data.noise
    if noise is not None:
        return checks.variances(noise, count)
    if old is None:
        return None
    if len(old) and np.ptp(old) > 0:
        raise ValueError("This fit has a noise variance for each run. Pass noise= for the new runs too.")
    return np.full(count, old[0] if len(old) else np.nan)
