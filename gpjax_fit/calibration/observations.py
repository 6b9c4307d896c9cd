"""Reading the measurements, their errors and the conditions under which they were made."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.calibration.emulated import Emulated
from gpjax_fit.data.columns import Columns
from gpjax_fit.frames import Frame, framed, from_xarray
from gpjax_fit.wording import listed, words

ASYMMETRY = 1e-6  # in a correlation: what a matrix may have from being written as text


@dataclass(frozen=True)
class Observations:
    """M measured values, from k experiments. Without conditions there is one experiment."""

    known: tuple[int, ...]  # the positions of the inputs that are known
    conditions: np.ndarray  # (k, known), with levels as codes
    outputs: np.ndarray  # (c,): the outputs that some experiment measured
    experiment: np.ndarray  # (M,)
    column: np.ndarray  # (M,): each value's place in `outputs`
    values: np.ndarray  # (M,)
    sd: np.ndarray  # (M,)
    correlation: np.ndarray | None  # (M, M)
    discrepancy: np.ndarray  # (k, m): its standard deviation where that is given, and otherwise 0

    @property
    def tolerance(self) -> np.ndarray:
        """(M,): the standard deviation of each value about the simulator's output at the right inputs."""
        return np.hypot(self.sd, self.discrepancy[self.experiment, self.outputs[self.column]])


def _labelled(name: str, value: Any) -> list[tuple[Any, Any]] | None:
    """Return the labels and values of a dict, a frame or a series labelled with text, or else None."""
    if isinstance(value, Mapping):
        return list(value.items())
    value = from_xarray(value)
    if isinstance(frame := framed(value), Frame):
        if checks.column_names(frame) is None:
            return None
        return list(zip(frame.columns, frame.to_objects(name).T, strict=True))
    if hasattr(value, "keys") and np.ndim(value) == 1 and all(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        return list(value.items())
    return None


def _position(key: Any, places: Mapping[str, int], count: int) -> int | None:
    if isinstance(key, Integral) and not isinstance(key, bool):
        return int(key) if 0 <= int(key) < count else None
    return places.get(key)


def read_conditions(
    conditions: Any, columns: Columns, outputs: checks.Names
) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the positions of the known inputs, and their values in each experiment."""
    if conditions is None or (isinstance(conditions, Mapping) and not conditions):
        return (), np.empty((1, 0))
    labels = checks.input_labels(columns.names, columns.d)
    if (pairs := _labelled("conditions", conditions)) is None:
        raise ValueError(
            "conditions must be a dict or a frame that names the known inputs, as in "
            f"{{{labels[0]!r}: [0.2, 0.7]}} for two experiments."
        )
    places, found = {label: k for k, label in enumerate(labels)}, {}
    for key, values in pairs:
        if (k := _position(key, places, columns.d)) is None and key not in (outputs or ()):
            raise ValueError(
                f"conditions names {key!r}, which is not an input. The inputs are "
                f"{listed(map(repr, labels), 20)}."
            )
        if k is not None and k in found:
            raise ValueError(f"conditions gives the input {labels[k]!r} twice. Give it once.")
        if k is not None:
            found[k] = np.array(checks.unmasked(values), object, ndmin=1)
    lengths = {len(values) for values in found.values()}
    if len(lengths - {1}) > 1 or min(lengths, default=0) == 0 or any(one.ndim > 1 for one in found.values()):
        sizes = listed(f"{labels[k]!r} has shape {values.shape}" for k, values in found.items())
        raise ValueError(
            f"conditions needs a value of each known input for each experiment, but {sizes or 'it has none'}."
        )
    known = tuple(sorted(found))
    cells = np.column_stack([np.broadcast_to(found[k], max(lengths)) for k in known])
    return known, columns.subset(known).read("conditions", cells)


class _Reader:
    """Lays values out with a row for each of k experiments and a column for each of m outputs."""

    def __init__(self, emulated: Emulated, inputs: checks.Names, k: int, has_conditions: bool) -> None:
        self.emulated, self._inputs, self.k, self.m = emulated, inputs or (), k, len(emulated.blank)
        self._has_conditions = has_conditions
        self.order = np.arange(self.m)  # the outputs, as `observed` lists them

    def place(self, i: int, j: int) -> str:
        rows = f" in {words().given_rows([i])}" * self._has_conditions
        return f"output {self.emulated.label(j)!r}{rows}"

    def named(self, name: str, value: Any) -> dict[int, Any] | None:
        """Return the values of each output that is named, or None if they go by position."""
        pairs, is_dict = _labelled(name, value), isinstance(value, Mapping)
        if pairs is None or (not is_dict and np.ndim(value) == 1 and self.m == 1 and self._has_conditions):
            return None
        labels = [self.emulated.label(j) for j in range(self.m)]
        places, found = {label: j for j, label in enumerate(labels)}, {}
        if not is_dict and self.emulated.names is None and not any(key in places for key, _ in pairs):
            return None
        for key, values in pairs:
            if (j := _position(key, places, self.m)) is None and key not in self._inputs:
                raise ValueError(
                    f"{name} names {key!r}, which is not an output. Correct it or leave it out. The outputs "
                    f"are {listed(map(repr, labels))}."
                )
            if j is None and not self._has_conditions:
                raise ValueError(f"{name} names {key!r}, which is an input. Pass known inputs as conditions.")
            if j is not None and j in found:
                raise ValueError(f"{name} gives the output {labels[j]!r} twice. Give it once.")
            if j is not None:
                found[j] = values
        return found

    def _wanted(self) -> str:
        if self._has_conditions:
            shape = (self.k, *self.emulated.shape)
            return f"Pass {shape}, a row for each experiment in conditions, or give the outputs by name."
        return (
            f"Pass one value for each of the {self.m:,} outputs, with NaN where there is none, or give "
            "them by name. Several experiments need conditions."
        )

    def table(self, name: str, value: Any, is_error: bool) -> np.ndarray:
        """Return (k, m), with NaN for what is absent. An error may be given once for all experiments."""
        table = np.full((self.k, self.m), np.nan)
        if (named := self.named(name, value)) is not None:
            for j, values in named.items():
                heading = f"{name}, for output {self.emulated.label(j)!r},"
                column = checks.numbers(heading, np.nan if values is None else values).ravel()
                if len(column) != self.k and not (is_error and len(column) == 1):
                    raise ValueError(
                        f"{heading} has {len(column):,} values. Give one for each experiment, of which "
                        f"conditions describes {self.k:,}."
                    )
                table[:, j] = column
            self.order = self.order if is_error else np.array(list(named), int)
            return table
        array, shape = checks.numbers(name, self.emulated.aligned(name, value)), self.emulated.shape
        if is_error and array.size == 1:
            return np.full(table.shape, array.item())
        for order in (self.order, np.arange(self.m)):
            rows = [(len(order),), *[shape] * (len(order) == self.m)]
            once = rows if is_error or self.k == 1 else []
            if array.shape in [*((self.k, *row) for row in rows), *once] or (
                len(order) == 1 and array.shape in [(self.k,), *[()] * (self.k == 1)]
            ):
                table[:, order] = array.reshape(-1, len(order))
                return table
        raise ValueError(f"{name} has shape {array.shape}. {self._wanted()}")

    def refuse(self, bad: np.ndarray, table: np.ndarray, name: str, remedy: str) -> None:
        if bad.any():
            i, j = np.argwhere(bad)[0].tolist()
            value = "missing" if np.isnan(table[i, j]) else f"{table[i, j]:.6g}"
            others = f", and so for {bad.sum() - 1:,} more" * bool(bad.sum() > 1)
            raise ValueError(f"{name} is {value} for {self.place(i, j)}{others}. {remedy}")

    def covariance(self, cov: Any, seen: np.ndarray) -> np.ndarray:
        """Return the covariance of the observed values, in C order of `seen`."""
        order, frame = self.order, framed(cov)
        if isinstance(frame, Frame) and (named := self.named("cov", cov)) is not None:
            order = np.array(list(named), int)
            if set(frame.row_labels) == set(frame.columns):
                rows = list(frame.row_labels)
                cov = frame.to_numpy("cov")[[rows.index(label) for label in frame.columns]]
            absent = seen & ~np.isin(np.arange(self.m), order)
            self.refuse(absent, np.full(seen.shape, np.nan), "cov", "Give it a row and a column.")
        matrix, (i, j) = np.atleast_2d(checks.numbers("cov", cov)), np.nonzero(seen)
        for own in (order, np.arange(self.m)):
            column = np.zeros(self.m, int)
            column[own] = np.arange(len(own))
            places = i * len(own) + column[j]
            if matrix.shape == (self.k * len(own),) * 2:
                return matrix[np.ix_(places, places)]
            if matrix.shape == (len(i),) * 2:
                ranks = places.argsort().argsort()
                return matrix[np.ix_(ranks, ranks)]
            if matrix.shape == (len(own),) * 2:  # the same in each experiment, and independent between them
                return matrix[np.ix_(column[j], column[j])] * (i[:, None] == i)
        size = self.k * len(order)
        raise ValueError(
            f"cov has shape {matrix.shape}. Pass ({size}, {size}), with a row and a column for each entry of "
            "observed, taken row by row."
        )


def _correlation(reader: _Reader, cov: np.ndarray, sd: np.ndarray, seen: np.ndarray) -> np.ndarray | None:
    correlation, places = cov / sd / sd[:, None], np.argwhere(seen).tolist()
    if (bad := ~(np.abs(correlation - correlation.T) <= ASYMMETRY)).any():
        first, second = (reader.place(*places[k]) for k in np.argwhere(bad)[0])
        raise ValueError(f"cov is not finite and symmetric: see {first} and {second}. Correct those entries.")
    if np.count_nonzero(correlation) == len(sd):
        return None
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -ASYMMETRY * len(sd):
        worst = reader.place(*places[np.abs(vectors[:, 0]).argmax()])
        raise ValueError(
            "cov is not positive definite, so it is no covariance: some correlations contradict one another, "
            f"above all those of {worst}. Check them, or add to its diagonal."
        )
    return (vectors * values.clip(1e-10)) @ vectors.T  # a singular one gets a trace of independent error


def read_observations(
    emulated: Emulated, observed: Any, sd: Any, cov: Any, conditions: Any, discrepancy: Any
) -> Observations:
    """Check the user's arguments. `discrepancy` is a standard deviation or None."""
    if (sd is None) == (cov is None):
        raise ValueError("Pass either sd, the observations' standard deviations, or cov, their covariance.")
    columns = emulated.designs[0].inputs.columns
    known, settings = read_conditions(conditions, columns, emulated.names)
    if len(known) == columns.d:
        raise ValueError(
            "conditions gives every input, so nothing is unknown. Leave out those that you seek."
        )
    reader = _Reader(emulated, columns.names, len(settings), bool(known))
    table = reader.table("observed", observed, is_error=False)
    seen = ~np.isnan(table)
    reader.refuse(np.isinf(table), table, "observed", "Correct it, or make it NaN if it was not observed.")
    reader.refuse(
        seen & emulated.blank, table, "observed", "The emulator has too few runs to predict it. Leave it out."
    )
    if not seen.any():
        raise ValueError("observed holds no value that is not NaN. Give at least one.")

    allowed = np.zeros(table.shape)
    if discrepancy is not None:
        allowed = reader.table("discrepancy", discrepancy, is_error=True)
        bad = np.isinf(allowed) | (allowed < 0)
        reader.refuse(
            bad, allowed, "discrepancy", "It is a standard deviation: give a finite number, 0 or more."
        )
        allowed = np.nan_to_num(allowed)
    correlation = None
    if cov is None:
        errors = reader.table("sd", sd, is_error=True)
        bad = seen & ~(np.isfinite(errors) & ((errors > 0) | (errors == 0) & (allowed > 0)))
        reader.refuse(bad, errors, "sd", "Give each observation a standard deviation above 0.")
    else:
        matrix, errors = reader.covariance(cov, seen), np.ones(table.shape)
        errors[seen] = np.diag(matrix)
        reader.refuse(
            ~(np.isfinite(errors) & (errors > 0)), errors, "The variance in cov", "It must be above 0."
        )
        errors = np.sqrt(errors)
        correlation = _correlation(reader, matrix, errors[seen], seen)
    outputs = np.flatnonzero(seen.any(axis=0))
    experiment, column = np.nonzero(seen[:, outputs])
    return Observations(
        known, settings, outputs, experiment, column, table[seen], errors[seen], correlation, allowed
    )
