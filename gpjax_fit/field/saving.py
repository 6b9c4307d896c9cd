"""A field to arrays and back. Its fits are stored as a set is, and its own arrays beside them."""

import json
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.engine.estimates import NO_DATA
from gpjax_fit.engine.fits import Fit
from gpjax_fit.field.cells import Axis, CheapField, FieldRuns, Grid
from gpjax_fit.field.errors import ErrorModel
from gpjax_fit.field.model import FieldModel, Plan
from gpjax_fit.field.scaling import Scaling
from gpjax_fit.field.scores import LeftOut
from gpjax_fit.io import container, records, saving
from gpjax_fit.io.container import Arrays

KIND = "field"
CHEAP = "field_low."  # begins the name of each array of a cheaper simulator's field
# Each array's axes: n runs, m cells, r scores, K fits, l runs left out, a anchors and q loadings.
AXES = {
    "Y": "nm",
    "emphasis": "m",
    "centre": "m",
    "spread": "m",
    "scores": "rn",
    "basis": "rm",
    "weights": "Kr",
    "left_out_scores": "lr",
    "left_out_variances": "lK",
    "slopes": "Km",
    "missed": "m",
    "metric": "r",
    "anchors": "ar",
    "factors": "am",
    "loadings": "qm",
}
NOT_NEGATIVE = ("emphasis", "spread", "weights", "left_out_variances", "slopes", "missed", "factors")


def _axis_to_json(axis: Axis) -> dict[str, Any]:
    dated = axis.values.dtype.kind == "M"
    values = np.datetime_as_string(axis.values) if dated else axis.values
    return {"name": axis.name, "values": values.tolist(), "dates": dated}


def _axis(saved: dict[str, Any]) -> Axis:
    values = np.array(saved["values"], "datetime64" if saved["dates"] else None)
    if values.ndim != 1 or values.dtype.kind not in "fUM":
        raise ValueError("its coordinates are not numbers, dates or text")
    return Axis(str(saved["name"]), values)


def _grid(saved: dict[str, Any], m: int) -> Grid:
    shape = tuple(checks.whole("its shape", size, 1, m) for size in saved["shape"])
    names = None if saved["names"] is None else tuple(map(str, saved["names"]))
    axes = None if saved["dimensions"] is None else tuple(map(_axis, saved["dimensions"]))
    grid = Grid(shape, names, axes, saved["quantity"] and str(saved["quantity"]))
    if not shape or grid.size != m or (names is not None and shape != (len(names),)):
        raise ValueError("its names or its shape do not match its arrays")
    if axes is not None and tuple(len(axis.values) for axis in axes) != shape:
        raise ValueError("its coordinates do not match its arrays")
    return grid


def to_arrays(model: FieldModel) -> Arrays:
    grid, plan, left_out = model.runs.grid, model.plan, model.left_out
    arrays = saving.to_arrays(saving.Saved(True, model.fits, None))
    own = vars(model) | vars(model.scaling) | vars(model.errors)
    own |= {"Y": model.runs.Y, "emphasis": plan.emphasis}
    own |= {"left_out_scores": left_out.scores, "left_out_variances": left_out.variances}
    arrays |= {f"field_{name}": own[name] for name in AXES}
    arrays["field_left_out"] = left_out.rows.astype(np.int64)
    if model.runs.low is not None:
        arrays |= {CHEAP + name: array for name, array in to_arrays(model.runs.low.model).items()}
    details = {
        "shape": grid.shape,
        "names": grid.names,
        "dimensions": grid.dimensions and list(map(_axis_to_json, grid.dimensions)),
        "quantity": grid.quantity,
        "components": model.asked,
        "offset": model.scaling.offset,
        "places": model.places,
        "planned": plan.fitted,
        "planned_at": plan.runs,
        "findings": [one._asdict() | {"facts": dict(one.facts)} for one in model.findings],
    }
    metadata = json.loads(arrays.pop("metadata").tobytes()) | {"kind": KIND, KIND: details}
    return container.with_metadata(arrays, KIND, metadata)


def _checked(arrays: Arrays, sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """Return the field's own arrays, if their axes agree with one another and with these sizes."""
    found = {name: arrays[f"field_{name}"] for name in AXES}
    for name, array in found.items():
        agrees = array.dtype == float and array.ndim == len(AXES[name])
        if not agrees or any(
            sizes.setdefault(a, k) != k for a, k in zip(AXES[name], array.shape, strict=True)
        ):
            raise ValueError(f"field_{name} has the wrong type or shape")
        blank = np.isnan(found["Y"][0]) if name in ("Y", "centre") else False
        if (np.isfinite(array) == blank).any() or (name in NOT_NEGATIVE and (array < 0).any()):
            raise ValueError(f"field_{name} holds values that it cannot have")
    if not (sizes["r"] and sizes["a"] and sizes["l"]):
        raise ValueError(records.DISAGREE)
    return found


def _cheap_field(arrays: Arrays, fits: tuple[Fit, ...], m: int) -> CheapField | None:
    """Read the field that this one builds on. Its scores' fits were saved with the fits that correct them."""
    own = {name.removeprefix(CHEAP): array for name, array in arrays.items() if name.startswith(CHEAP)}
    lows = tuple(fit.runs.low for fit in fits if fit.runs.low is not None)
    if not (own or lows):
        return None
    model = from_arrays(own)
    if model.runs.grid.size != m or not 0 < len(lows) <= len(model.basis):
        raise ValueError(records.DISAGREE)
    return CheapField(model, lows)


def from_arrays(arrays: Arrays) -> FieldModel:
    metadata = container.metadata_of(arrays)
    details, as_set = metadata[KIND], saving.SAVED_CLASSES[True]
    as_arrays = container.with_metadata({}, as_set, metadata | {"kind": as_set})
    fits = tuple(saving.from_arrays(arrays | as_arrays).fits)
    design, rows = fits[0].runs.design, np.array(container.column(arrays, "field_left_out", "i"), int)
    n = len(design.X)
    own = _checked(arrays, {"n": n, "K": len(fits), "l": len(rows)})
    places, planned = (
        tuple(checks.whole("a score's place", place, 0) for place in details[key])
        for key in ("places", "planned")
    )
    alike = all(fit.runs.design is design and fit.status != NO_DATA for fit in fits)
    if not alike or len(places) != len(fits) or rows.max() >= n:
        raise ValueError(records.DISAGREE)
    offset, asked = details["offset"], details["components"]
    if offset is not None and not 0 <= offset < np.inf:
        raise ValueError(f"its offset is {offset!r}")
    return FieldModel(
        FieldRuns(design, own["Y"], _grid(details, m := own["Y"].shape[1]), _cheap_field(arrays, fits, m)),
        None if asked is None else checks.whole("components", asked, 1),
        Plan(
            offset is not None, own["emphasis"], planned, checks.whole("planned_at", details["planned_at"], 1)
        ),
        Scaling(offset, own["centre"], own["spread"]),
        own["scores"],
        own["basis"],
        fits,
        places,
        own["weights"],
        LeftOut(rows, own["left_out_scores"], own["left_out_variances"]),
        ErrorModel(**{name: own[name] for name in ErrorModel.__dataclass_fields__}),
        records.read_findings(details["findings"], fits[0].runs) or (),
    )
