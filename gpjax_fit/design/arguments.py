"""Checking the arguments of `suggest`."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Design
from gpjax_fit.design.criteria import CRITERIA
from gpjax_fit.design.domain import Domain
from gpjax_fit.design.incumbents import Aim

Limits = tuple[float, float]


def read_aim(criterion: Any, maximize: Any, level: Any, limits: Sequence[Limits] = ()) -> Aim:
    checks.one_of("criterion", criterion, CRITERIA)
    if criterion == "contour" and not (isinstance(level, Real) and math.isfinite(level)):
        raise ValueError(
            f'criterion="contour" needs level=, the output to trace, as a number. It is {level!r}.'
        )
    if criterion != "contour" and level is not None:
        raise ValueError(f'level belongs to criterion="contour", not "{criterion}". Pass that, or no level.')
    if criterion != "ei" and maximize:
        raise ValueError(f'maximize belongs to criterion="ei", not "{criterion}". Pass that, or no maximize.')
    return Aim(criterion, -1.0 if maximize else 1.0, None if level is None else float(level), tuple(limits))


def _limits(key: Any, pair: Any) -> Limits:
    ends = list(pair) if isinstance(pair, tuple | list) or np.ndim(pair) == 1 else []
    if len(ends) != 2 or not all(
        end is None or (isinstance(end, Real) and not math.isnan(end)) for end in ends
    ):
        raise ValueError(
            f"subject_to[{key!r}] must be (low, high), with None for no limit on that side, not {pair!r:.60}."
        )
    low, high = (
        float(open_end if end is None else end) for end, open_end in zip(ends, (-np.inf, np.inf), strict=True)
    )
    if not low < high:
        raise ValueError(
            f"subject_to[{key!r}] is {pair!r}, whose low is not below its high. Swap them; or, to hold an "
            "output at a value, allow a tolerance on each side."
        )
    return low, high


def read_outputs(
    criterion: Any, target: Any, subject_to: Any, count: int, index: Callable[[Any], int]
) -> tuple[str, int | None, dict[int, Limits]]:
    """Return the criterion, the target's position among `count` outputs, and the limits by position."""

    def place(name: str, key: Any) -> int:
        if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
            raise ValueError(f"{name} takes an output's name or position, not {key!r:.60}.")
        return index(key) % count

    criterion = ("imse" if target is None else "ei") if criterion is None else criterion
    if target is None and checks.one_of("criterion", criterion, CRITERIA) in ("ei", "contour"):
        if count > 1:
            raise ValueError(
                f'criterion="{criterion}" is for one output. Name it with target=, or pass "imse" or "mse" '
                "to help all."
            )
        target = 0
    if not isinstance(subject_to, Mapping | None):
        raise ValueError(
            f'subject_to must be a dict, as in {{"stress": (None, 250)}}, not {subject_to!r:.60}.'
        )
    chosen, limits = None if target is None else place("target", target), {}
    for key, pair in (subject_to or {}).items():
        if (j := place("subject_to", key)) in limits:
            raise ValueError(f"subject_to gives the output {key!r} twice. Give both its limits as one pair.")
        if j == chosen:
            raise ValueError(
                f"subject_to limits {key!r}, which is the target. Limit other outputs only; to bring the "
                "target to "
                'a value, pass criterion="contour" and level=.'
            )
        limits[j] = _limits(key, pair)
    return criterion, chosen, limits


def read_domain(designs: Sequence[Design], bounds: Any, constraint: Any) -> Domain:
    """Return the domain to search: `bounds` or else the designs' regions, on the first one's unit cube."""
    inputs = designs[0].inputs
    columns, counts = inputs.columns, np.array(inputs.columns.counts)
    if any(design.inputs.columns != columns for design in designs):
        raise ValueError(
            "These emulators have different inputs, so no one run suits them all. Fit them with the same "
            "inputs=, or take them one at a time: gps[j].suggest()."
        )
    if bounds is None:
        regions = np.array([design.region for design in designs])
        low, high = regions[:, :, 0].min(axis=0), regions[:, :, 1].max(axis=0)
    else:
        low, high = checks.box(bounds, columns.d, may_be_flat=True, names=columns.names).T
    low, high = np.where(counts, [np.maximum(low, 0), np.minimum(high, counts - 1)], [low, high])
    for bad, fault in (
        ((low <= 0) & columns.log, "is on a log scale. Raise its low above 0"),
        ((np.ceil(low) > high) & columns.integer, "is an Integer, and they hold no whole number. Widen them"),
        (
            (np.ceil(low) > high) & (counts > 0),
            "is categorical. Give the positions of its first and last level",
        ),
    ):
        if bad.any():
            label = checks.input_labels(columns.names, columns.d)[bad.argmax()]
            raise ValueError(f"The bounds do not suit the input {label!r}, which {fault}.")
    return Domain(inputs, np.array([low, high]), constraint)
