"""Results of searches as arrays and back: the part that saved emulators and checkpoints share."""

from collections.abc import Hashable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.fits import NO_DATA, OK, STATUSES, Member, Result, model_spec
from gpjax_fit.io.container import Arrays, flatten, unflatten
from gpjax_fit.model.parameters import each, layout
from gpjax_fit.model.trend import term_count
from gpjax_fit.search.history import start_layout
from gpjax_fit.search.requests import Stop

T = TypeVar("T", bound=Hashable)
NUMBERS, COUNTS = ("sigma", "delta", "deviance", "weight", "calibration"), ("screened", "other_evaluations")
PARTS = {"parameters": 1, "beta": 1, "mu": 1, "starts": 2}  # with their dimensions


def shared(items: Sequence[T]) -> tuple[list[T], np.ndarray]:
    """The distinct items, and each item's place among them."""
    places: dict[T, int] = {}
    index = [places.setdefault(item, len(places)) for item in items]
    return list(places), np.array(index, np.int64)


def column(arrays: Arrays, name: str, kind: str) -> list[Any]:
    found = arrays[name]
    if found.ndim != 1 or found.dtype.kind != kind or (kind == "i" and (found < 0).any()):
        raise ValueError(f"{name} has the wrong type or shape")
    return found.tolist()


def to_arrays(results: Sequence[Any]) -> tuple[Arrays, dict[str, Any]]:
    """The arrays and the metadata of anything with `members` and a `selection`."""
    members = [member for result in results for member in result.members]
    options, options_index = shared([member.options for member in members])
    arrays = {
        "members": np.array([len(result.members) for result in results], np.int64),
        "member_options_index": options_index,
        "status": np.array([STATUSES.index(member.status) for member in members], np.int64),
    }
    for name in NUMBERS + COUNTS:
        arrays[name] = np.array(
            [getattr(member, name) for member in members], np.int64 if name in COUNTS else float
        )
    for name in PARTS:
        arrays |= flatten(name, [getattr(member, name) for member in members])
    selections = {str(j): result.selection for j, result in enumerate(results) if result.selection}
    return arrays, {"member_options": [one.to_json() for one in options], "selections": selections}


def _format_1_parameters(runs: Runs, options: Options, beta: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Format 1 keeps those other than β only in its best start."""
    spec = model_spec(options, runs)
    table = start_layout(layout(spec).size)
    found = each(spec, "neutral")
    if len(starts) and starts.shape[1] == table.size:
        found = table.part(starts[table.part(starts, "deviance").argmin()], "last")
    return checks.frozen(layout(spec).changed(found, beta=beta) if beta.shape == (spec.d,) else found)


def _verified(runs: Runs, member: Member) -> Member:
    (n, d), q = runs.X.shape, layout(model_spec(member.options, runs)).size
    sound: Any = (
        member.beta.shape == (d,)
        and member.parameters.shape == (q,)
        and member.mu.shape == (term_count(member.options.trend, d),)
        and 0 < member.weight <= 1
        and 0 < member.calibration < np.inf
    )
    if sound and member.status != NO_DATA:
        sound = (
            n >= 2
            and np.isfinite(member.parameters).all()
            and np.isfinite(member.beta).all()
            and member.delta >= 0
        )
        sound = sound and (not member.options.transform or (runs.y > 0).all() or (runs.y < 0).all())
    if sound and member.status == OK:
        sound = member.sigma > 0 and len(member.starts) > 0 and member.starts.shape[1] == start_layout(q).size
        sound = sound and set(member.start_column("stop").tolist()) <= set(Stop)
    if not sound:
        raise ValueError("its arrays do not agree with each other")
    return member


def from_arrays(
    arrays: Arrays, metadata: dict[str, Any], fitted: Sequence[tuple[Runs, Options]]
) -> list[Result]:
    """The result for each of these runs and options. In format 1 each has one member, with those options."""
    old = metadata["version"] == 1
    counts = [1] * len(fitted) if old else column(arrays, "members", "i")
    fields: dict[str, list[Any]] = {"status": [STATUSES[code] for code in column(arrays, "status", "i")]}
    for name in (name for name in (*NUMBERS, *COUNTS, *PARTS) if not old or name in arrays):
        fields[name] = (
            unflatten(arrays, name, PARTS[name])
            if name in PARTS
            else column(arrays, name, "fi"[name in COUNTS])
        )
    if not old:
        fields["options"] = column(arrays, "member_options_index", "i")
    if 0 in counts or sum(counts) != len(fields["status"]):
        raise ValueError("its arrays do not agree with each other")
    rows = iter([dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)])

    @cache
    def saved_options(index: int, d: int) -> Options:
        return Options.from_json(d, metadata["member_options"][index])

    def member(runs: Runs, options: Options) -> Member:
        row = next(rows)
        if old:
            row |= {
                "options": options,
                "parameters": _format_1_parameters(runs, options, row["beta"], row["starts"]),
            }
        else:
            row["options"] = saved_options(row["options"], runs.X.shape[1])
        return _verified(runs, Member(**row))

    selections = metadata.get("selections", {})
    results = [
        Result(tuple(member(*pair) for _ in range(count)), selections.get(str(j)))
        for j, (pair, count) in enumerate(zip(fitted, counts, strict=True))
    ]
    if any(abs(sum(one.weight for one in result.members) - 1) > 1e-9 for result in results):
        raise ValueError("its weights do not add up to 1")
    return results
