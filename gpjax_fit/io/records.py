"""Models and their findings as arrays and back: the part that saved emulators and checkpoints share.

The numbers in `search.requests.Stop`, and the order of `engine.estimates.STATUSES` and of
`model.parameters.blocks`, are part of the format. They must never change.
"""

import json
import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine.estimates import STATUSES, Estimate
from gpjax_fit.engine.fits import Finding, Fit
from gpjax_fit.engine.protocol import Record, restored
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.io.container import Arrays, column, flatten, unflatten

T = TypeVar("T", bound=Hashable)
NUMBERS, COUNTS = ("sigma", "delta", "deviance", "calibration"), ("screened", "other_evaluations")
VECTORS = {"parameters": 1, "beta": 1, "mu": 1, "starts": 2}  # with their dimensions
DISAGREE = "its arrays do not agree with each other"


def shared(items: Sequence[T]) -> tuple[list[T], np.ndarray]:
    """Return the distinct items, and each item's place among them."""
    places: dict[T, int] = {}
    index = [places.setdefault(item, len(places)) for item in items]
    return list(places), np.array(index, np.int64)


def _within(record: Record) -> Iterator[Record]:
    """Yield the record and then its parts, depth first."""
    yield record
    for part in record.parts:
        yield from _within(part)


def _outline(record: Record) -> str:
    shapes = {name: array.shape for name, array in record.arrays.items()}
    counts = {"estimates": len(record.estimates), "parts": len(record.parts)}
    return json.dumps({"kind": record.kind, "details": dict(record.details), "arrays": shapes} | counts)


def to_arrays(fits: Sequence[Fit]) -> tuple[Arrays, dict[str, Any]]:
    """Return the arrays and the metadata of the fits' models and findings."""
    records = [record for fit in fits for record in _within(fit.model.record())]
    outlines, model_index = shared([_outline(record) for record in records])
    estimates = [estimate for record in records for estimate in record.estimates]
    settings, settings_index = shared([estimate.settings for estimate in estimates])
    own = [np.ravel(array) for record in records for array in record.arrays.values()]
    arrays = {
        "model_index": model_index,
        "model_arrays": np.concatenate([np.empty(0), *own]),
        "settings_index": settings_index,
        "status": np.array([STATUSES.index(estimate.status) for estimate in estimates], np.int64),
    }
    for name in NUMBERS + COUNTS:
        arrays[name] = np.array(
            [getattr(one, name) for one in estimates], np.int64 if name in COUNTS else float
        )
    for name, ndim in VECTORS.items():
        arrays |= flatten(name, [getattr(estimate, name) for estimate in estimates], ndim)
    if any(fit.runs.noise_shape is not None for fit in fits):
        arrays["noise_factor"] = np.array([fit.runs.noise_factor for fit in fits], float)
    findings = {
        str(j): fit.findings and [one._asdict() | {"facts": dict(one.facts)} for one in fit.findings]
        for j, fit in enumerate(fits)
        if fit.findings != ()
    }
    return arrays, {
        "models": list(map(json.loads, outlines)),
        "settings": [one.to_json() for one in settings],
        "findings": findings,
    }


def estimate_rows(arrays: Arrays, absent: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Read the fields of each estimate, except its settings. An older format lacks those in `absent`."""
    fields: dict[str, list[Any]] = {"status": [STATUSES[code] for code in column(arrays, "status", "i")]}
    fields |= {name: column(arrays, name, "f") for name in NUMBERS if name not in absent}
    fields |= {name: column(arrays, name, "i") for name in COUNTS}
    fields |= {name: unflatten(arrays, name, ndim) for name, ndim in VECTORS.items() if name not in absent}
    return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]


def read_findings(saved: Any, runs: Runs) -> tuple[Finding, ...] | None:
    if saved is None:
        return None
    found = tuple(
        Finding(**one | {"rows": tuple(one["rows"]), "columns": tuple(one["columns"])}) for one in saved
    )
    for one in found:
        for places, count in zip((one.rows, one.columns), runs.X.shape, strict=True):
            if not all(type(k) is int and 0 <= k < count for k in places):
                raise ValueError("its findings name runs or inputs that it does not have")
    return found


def from_arrays(arrays: Arrays, metadata: dict[str, Any], fitted: Sequence[tuple[Runs, Recipe]]) -> list[Fit]:
    """Rebuild the fit of each of these runs and recipes."""
    # These are stacks, with the next item last.
    outlines = column(arrays, "model_index", "i")[::-1]
    rows = list(zip(column(arrays, "settings_index", "i"), estimate_rows(arrays), strict=True))[::-1]
    numbers, used = np.array(column(arrays, "model_arrays", "f")), 0

    @cache
    def settings(index: int, d: int) -> Settings:
        return Settings.from_json(d, metadata["settings"][index])

    def array(shape: list[int]) -> np.ndarray:
        nonlocal used
        used += (size := math.prod(shape))
        return numbers[used - size : used].reshape(shape)

    def record(d: int) -> Record:
        if not outlines or (outline := metadata["models"][outlines.pop()])["estimates"] > len(rows):
            raise ValueError(DISAGREE)
        own = {name: array(shape) for name, shape in outline["arrays"].items()}
        taken = [rows.pop() for _ in range(outline["estimates"])]
        estimates = tuple(Estimate(settings(index, d), **row) for index, row in taken)
        parts = tuple(record(d) for _ in range(outline["parts"]))
        return Record(outline["kind"], outline["details"], own, estimates, parts)

    if any(runs.noise_shape is not None for runs, _ in fitted):
        factors = column(arrays, "noise_factor", "f")
        if not all(0 <= factor < math.inf for factor in factors):
            raise ValueError(DISAGREE)
        fitted = [
            (runs.with_noise_factor(f), recipe) for (runs, recipe), f in zip(fitted, factors, strict=True)
        ]
    fits = [
        Fit(
            restored(runs, record(runs.X.shape[1])),
            recipe,
            read_findings(metadata["findings"].get(str(j), ()), runs),
        )
        for j, (runs, recipe) in enumerate(fitted)
    ]
    if outlines or rows or used != len(numbers):
        raise ValueError(DISAGREE)
    return fits
