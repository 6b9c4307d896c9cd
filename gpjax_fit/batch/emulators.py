"""A set of fitted emulators."""

import operator
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpjax_fit import checks
from gpjax_fit.batch import reading
from gpjax_fit.batch.dispatch import solve_all
from gpjax_fit.batch.predicting import predict_all
from gpjax_fit.checking import advice
from gpjax_fit.checking.report import table
from gpjax_fit.checks import Names
from gpjax_fit.data.records import CONSTANT, NO_DATA, Record, Solution
from gpjax_fit.emulator import Emulator
from gpjax_fit.engine.predictor import Prediction
from gpjax_fit.engine.solving import Order
from gpjax_fit.engine.updating import Updater
from gpjax_fit.execution.padding import pad
from gpjax_fit.io import saving

SUMMARY_ROWS = 100
MOST_WARNINGS = 5


class Emulators:
    """An immutable sequence of emulators, each with its own parameters. `fit_many` and `load` make one."""

    _records: tuple[Record, ...]
    input_names: Names
    output_names: Names

    def __init__(self, _records: Iterable[Record], _inputs: Names = None, _outputs: Names = None) -> None:
        vars(self).update(_records=tuple(_records), input_names=_inputs, output_names=_outputs)

    @classmethod
    def combine(cls, emulators: Iterable[Emulator]) -> "Emulators":
        """Single emulators, whatever their options, as one set to predict, update and save together."""
        members = list(emulators)
        if not members or not all(isinstance(one, Emulator) for one in members):
            raise ValueError("combine takes a list of one or more Emulator objects.")
        for one in members:
            one._require_jax("combine")
        if len({one.input_names for one in members}) > 1:
            raise ValueError(
                "The emulators' inputs have different names. Fit them on the same columns, in one order."
            )
        names = tuple(one.output_name for one in members if one.output_name)
        outputs = names if len(set(names)) == len(members) else None
        return cls((one._record for one in members), members[0].input_names, outputs)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Emulators are immutable, so {name} cannot be set. Use update or fit_many.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (saving.to_arrays(self._saved()),)

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[Emulator]:
        return (self[j] for j in range(len(self)))

    def __contains__(self, name: object) -> bool:
        return name in (self.output_names or ())

    def _index(self, key: Any) -> int:
        names = self.output_names or ()
        if isinstance(key, str) and key not in names:
            raise KeyError(
                f"No output is named {key!r}. The names are: {checks.listed(names or ['(none)'])}."
            )
        j = names.index(key) if isinstance(key, str) else operator.index(key)
        if not -len(self) <= j < len(self):
            raise IndexError(f"There is no emulator {j}: there are {len(self)}.")
        return j

    def __getitem__(self, key: Any) -> Any:
        """One emulator, by position or by name. A slice, list or mask gives a subset."""
        names = self.output_names
        if not isinstance(key, slice) and np.ndim(key) == 0:
            j = self._index(key)
            return Emulator(self._records[j], self.input_names, names[j] if names else None)
        plain = isinstance(key, slice) or np.asarray(key).dtype == bool
        chosen = np.arange(len(self))[key].tolist() if plain else [self._index(one) for one in key]
        if not chosen:
            raise IndexError(f"That selects none of the {len(self)} emulators.")
        return Emulators(
            [self._records[j] for j in chosen], self.input_names, names and tuple(names[j] for j in chosen)
        )

    @cached_property
    def beta(self) -> np.ndarray:
        """(m, d). NaN for an output without data, and beyond the inputs of a narrower design."""
        d = max(len(record.solution.beta) for record in self._records)
        return checks.frozen([pad(record.solution.beta, d, fill=np.nan) for record in self._records])

    @cached_property
    def deviance(self) -> np.ndarray:
        return checks.frozen([record.solution.deviance for record in self._records])

    @cached_property
    def status(self) -> np.ndarray:
        """For each output "ok", "constant" (nothing to search), or "no_data" (too few runs to fit)."""
        status = np.array([record.solution.status for record in self._records])
        status.flags.writeable = False
        return status

    def _label(self, j: int) -> str:
        return self.output_names[j] if self.output_names else str(j)

    def summary(self, digits: int = 4) -> str:
        """A row for each of the first hundred outputs."""
        digits = checks.whole("digits", digits, 1, 17)
        rows = [["output", "status", "n", "deviance", "sigma^2", "delta", "beta"]]
        for j, record in enumerate(self._records[:SUMMARY_ROWS]):
            s = record.solution
            numbers = [f"{value:.{digits}g}" for value in (s.deviance, s.sigma * s.sigma, s.delta, *s.beta)]
            rows.append(
                [self._label(j), s.status, str(len(record.data.y)), *numbers[:3], " ".join(numbers[3:])]
            )
        more = f"\nand {len(self) - SUMMARY_ROWS:,} more" * (len(self) > SUMMARY_ROWS)
        return f"{len(self):,} Gaussian-process emulators\n{table(rows)}{more}"

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {status}" for status, count in Counter(self.status).items())
        return f"<Emulators: {counts}>"

    def _points(self, Xnew: Any) -> np.ndarray:
        if len(widths := {record.data.X.shape[1] for record in self._records}) > 1:
            raise ValueError(
                "These emulators have different numbers of inputs. Take them one at a time: gps[j]."
            )
        return checks.points("Xnew", Xnew, widths.pop(), self.input_names)

    def predict(
        self, Xnew: ArrayLike | None = None, iterations: int = 1, *, include_noise: bool = False
    ) -> Prediction:
        """As `Emulator.predict`, with a column per output: (N, m). An output without data gives NaN."""
        if Xnew is None:
            designs = {id(r.data.X): r.data.X for r in self._records if r.solution.status != NO_DATA}
            Xnew, *others = designs.values() or [self._records[0].data.X]
            if not all(np.array_equal(Xnew, other) for other in others):  # type: ignore[arg-type]
                raise ValueError("These emulators were fitted on different runs. Pass Xnew.")
        iterations = checks.whole("iterations", iterations, 1, 10**6)
        return predict_all(self._records, self._points(Xnew), iterations, include_noise)

    def update(
        self,
        Xnew: Any,
        Ynew: Any,
        refit: str = "warm",
        *,
        noise: Any = None,
        missing: str | None = None,
        devices: Any = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> "Emulators":
        """As `Emulator.update`, with Ynew (k, m), or with lists that hold each emulator's new runs."""
        updater, m, orders = Updater(refit, missing), len(self), []
        if reading.is_list_of_designs(Xnew, Ynew, [len(record.solution.beta) for record in self._records]):
            reading.require_one_each("Xnew", Xnew, m)
            reading.require_one_each("Ynew", Ynew, m)
            for j, (record, own) in enumerate(
                zip(self._records, reading.noise_by_design(noise, m), strict=True)
            ):
                X = checks.points(f"Xnew[{j}]", Xnew[j], record.data.X.shape[1], self.input_names)
                orders.append(
                    updater.order(f"Ynew[{j}]", record, X, checks.outputs(f"Ynew[{j}]", Ynew[j], len(X)), own)
                )
        else:
            X = self._points(Xnew)
            named = m > 1 or hasattr(Ynew, "columns")
            Y = reading.columns(
                "Ynew", checks.by_name("Ynew", Ynew, self.output_names if named else None), len(X), m
            )
            for j, (record, own) in enumerate(
                zip(self._records, reading.noise_by_column(noise, len(X), m, self.output_names), strict=True)
            ):
                orders.append(updater.order(f"Output {self._label(j)} of Ynew", record, X, Y[j], own))
        solutions = solve_all(orders, devices, executor, checkpoint, progress)
        return finished(orders, solutions, self.input_names, self.output_names)

    def _saved(self) -> saving.Saved:
        return saving.Saved(True, self._records, self.input_names, self.output_names)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file at exactly this path, atomically. `load` reads it."""
        saving.save(path, self._saved())


def _unpickle(arrays: dict[str, np.ndarray]) -> Emulators:
    """Pickles name this function: it keeps its name and module."""
    return Emulators(*saving.from_arrays(arrays)[1:])


def finished(
    orders: Sequence[Order], solutions: Sequence[Solution], inputs: Names, outputs: Names
) -> Emulators:
    """The set for a fresh fit, with one warning for each kind of trouble rather than for each output."""
    records = (Record(order.data, order.options, one) for order, one in zip(orders, solutions, strict=True))
    emulators, troubles = Emulators(records, inputs, outputs), defaultdict(list)
    for j, record in enumerate(emulators._records):
        messages = advice.warnings(record)
        if record.solution.status == NO_DATA:
            messages.append(
                f'{advice.too_few_runs(record)} Its status is "{NO_DATA}" and its predictions are NaN.'
            )
        elif record.solution.status == CONSTANT:
            messages.append("y is constant, or exactly its trend, so it is predicted with zero variance.")
        for message in messages:
            troubles[message].append(emulators._label(j))
    # The commonest first, and those that set a status before the rest.
    ranked = sorted(
        troubles.items(), key=lambda item: (not item[0].startswith(("y ", "A ", "X ")), -len(item[1]))
    )
    for message, labels in ranked[:MOST_WARNINGS]:
        checks.warn(f"Output{'s' * (len(labels) > 1)} {checks.listed(labels)}: {message}")
    if rest := [label for _, labels in ranked[MOST_WARNINGS:] for label in labels]:
        checks.warn(
            f"Outputs {checks.listed(rest)} have warnings too: see status, and each one's report.notes."
        )
    return emulators
