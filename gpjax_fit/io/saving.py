"""Records to arrays and back. One emulator is stored as a set of one."""

import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpjax_fit import checks
from gpjax_fit.checks import Names
from gpjax_fit.data.options import Options
from gpjax_fit.data.records import NO_DATA, OK, STATUSES, Data, Record, Solution
from gpjax_fit.io import container
from gpjax_fit.io.container import Arrays, flatten, unflatten
from gpjax_fit.model.trend import term_count
from gpjax_fit.search.tasks import Stop

T = TypeVar("T")
KINDS = ("emulator", "emulators")


class Saved(NamedTuple):
    many: bool
    records: Sequence[Record]
    input_names: Names
    output_names: Names


def _shared(items: Sequence[T], key: Callable[[T], Hashable]) -> tuple[list[T], np.ndarray]:
    """The distinct items, and each item's place among them."""
    first: dict[Hashable, tuple[int, T]] = {}
    index = [first.setdefault(key(item), (len(first), item))[0] for item in items]
    return [item for _, item in first.values()], np.array(index, np.int64)


def solutions_to_arrays(solutions: Sequence[Solution]) -> Arrays:
    arrays = {"status": np.array([STATUSES.index(s.status) for s in solutions], np.int64)}
    for name in ("sigma", "delta", "deviance"):
        arrays[name] = np.array([getattr(s, name) for s in solutions], float)
    for name in ("screened", "other_evaluations"):
        arrays[name] = np.array([getattr(s, name) for s in solutions], np.int64)
    for name in ("beta", "mu", "starts"):
        arrays |= flatten(name, [getattr(s, name) for s in solutions])
    return arrays


def _column(arrays: Arrays, name: str, kind: str) -> list[Any]:
    column = arrays[name]
    if column.ndim != 1 or column.dtype.kind != kind or (kind == "i" and (column < 0).any()):
        raise ValueError(f"{name} has the wrong type or shape")
    return column.tolist()


def solutions_from_arrays(arrays: Arrays) -> list[Solution]:
    columns = (
        [STATUSES[code] for code in _column(arrays, "status", "i")],
        unflatten(arrays, "beta", 1),
        unflatten(arrays, "mu", 1),
        *(_column(arrays, name, "f") for name in ("sigma", "delta", "deviance")),
        unflatten(arrays, "starts", 2),
        *(_column(arrays, name, "i") for name in ("screened", "other_evaluations")),
    )
    return [Solution(*row) for row in zip(*columns, strict=True)]


def to_arrays(saved: Saved) -> Arrays:
    data = [record.data for record in saved.records]
    designs, design_index = _shared(data, lambda one: (id(one.X), id(one.bounds)))
    options, options_index = _shared([record.options for record in saved.records], lambda one: one)
    arrays = {
        **flatten("X", [one.X for one in designs]),
        **flatten("bounds", [one.bounds for one in designs]),
        **flatten("y", [one.y for one in data]),
        **flatten("noise", [np.empty(0) if one.noise is None else one.noise for one in data]),
        "has_noise": np.array([one.noise is not None for one in data], np.int64),
        "dropped": np.array([one.dropped for one in data], np.int64),
        "design_index": design_index,
        "options_index": options_index,
        **solutions_to_arrays([record.solution for record in saved.records]),
    }
    metadata = {
        "input_names": saved.input_names,
        "output_names": saved.output_names,
        "options": [one.to_json() for one in options],
        "selections": {
            str(j): record.selection for j, record in enumerate(saved.records) if record.selection
        },
    }
    return container.with_metadata(arrays, KINDS[saved.many], metadata)


def _verify(record: Record) -> Record:
    data, solution = record.data, record.solution
    (n, d), starts = data.X.shape, solution.starts
    sound = (
        data.y.shape == (n,)
        and (data.noise is None or (data.noise.shape == (n,) and (data.noise >= 0).all()))
        and solution.beta.shape == (d,)
        and solution.mu.shape == (term_count(record.options.trend, d),)
        and np.isfinite(data.y).all()
        and (
            solution.status == NO_DATA
            or (n >= 2 and np.isfinite(solution.beta).all() and solution.delta >= 0)
        )
    )
    if sound and solution.status == OK:
        sound = (
            solution.sigma > 0 and len(starts) > 0 and starts.shape[1] in (2 * d + 3, 2 * d + 5, 2 * d + 7)
        )
        sound = sound and set(solution.columns.stop.tolist()) <= set(Stop)
    if not sound:
        raise ValueError("its arrays do not agree with each other")
    return record


def _names(names: Any, counts: set[int]) -> Names:
    if names is not None and ({len(names)} != counts or not all(isinstance(name, str) for name in names)):
        raise ValueError("its names do not match its arrays")
    return None if names is None else tuple(names)


def from_arrays(arrays: Arrays) -> Saved:
    metadata = container.metadata_of(arrays)
    if metadata["kind"] not in KINDS:
        raise ValueError(f"it is a {metadata['kind']}, not a saved emulator")
    designs = []
    for X, bounds in zip(unflatten(arrays, "X", 2), unflatten(arrays, "bounds", 2), strict=True):
        checks.within_limits(*X.shape)
        designs.append((checks.finite("X", X), checks.box(bounds, X.shape[1])))
    options: dict[tuple[int, int], Options] = {}
    records: list[Record] = []
    for y, noise, solution, has_noise, dropped, design, choice in zip(
        unflatten(arrays, "y", 1),
        unflatten(arrays, "noise", 1),
        solutions_from_arrays(arrays),
        *(_column(arrays, name, "i") for name in ("has_noise", "dropped", "design_index", "options_index")),
        strict=True,
    ):
        X, bounds = designs[design]
        if (key := (choice, X.shape[1])) not in options:
            options[key] = Options.from_json(X.shape[1], metadata["options"][choice])
        data = Data(X, y, noise if has_noise else None, bounds, dropped)
        records.append(
            _verify(Record(data, options[key], solution, metadata["selections"].get(str(len(records)))))
        )
    many = metadata["kind"] == KINDS[1]
    if not records or (len(records) > 1 and not many):
        raise ValueError(f"it holds {len(records)} emulators")
    inputs = _names(metadata["input_names"], {X.shape[1] for X, _ in designs})
    return Saved(many, records, inputs, _names(metadata["output_names"], {len(records)}))


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    container.write(path, to_arrays(saved))
