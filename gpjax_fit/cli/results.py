"""Standard output and result files: a model's description, and columns of numbers."""

import json
import math
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.cli.files import is_standard_output
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.replacing import is_table_of, writing
from gpjax_fit.tables import write_csv
from gpjax_fit.tables.names import listed

_FAMILIES = {"Gaussian": "gaussian", "Matern": "matern", "PowerExponential": "power-exponential"}
# Below this, the emulator explains less than half of the variance of runs that it has not seen.
_POOR_Q2 = 0.5


def describe(model: Model, as_json: bool) -> None:
    """Print the summary and the leave-one-out quality."""
    facts = [_facts(model, j, name) for j, name in enumerate(model.targets)]
    if as_json:
        print(_json({"inputs": model.inputs, "targets": facts}, indent=2))
    else:
        print(f"{model.fitted.summary()}\n\n{_quality_table(facts)}")
    sys.stdout.flush()
    poor = [f["name"] for f in facts if f["status"] == "ok" and f["loo"] and f["loo"]["q2"] < _POOR_Q2]
    if poor:
        console.warn(
            f"Runs that are left out are predicted poorly (Q2 below {_POOR_Q2}) for {listed(poor)}. "
            "Check the choice of inputs, add runs, or try fit --auto."
        )


def _facts(model: Model, j: int, name: str) -> dict[str, Any]:
    facts: dict[str, Any] = {"name": name, "status": model.status(j)}
    if facts["status"] == "no_data":
        return facts | {"runs": 0, "loo": None}
    gp = model.emulator(j)
    return facts | {
        "runs": len(gp.y),
        "corr": {"family": _FAMILIES[type(gp.corr).__name__], **asdict(gp.corr)},
        **{
            key: getattr(gp, key)
            for key in ("trend", "nugget", "bounds", "beta", "mu", "sigma2", "delta", "deviance")
        },
        "loo": _leave_one_out(gp),
    }


def _leave_one_out(gp: Any) -> dict[str, float] | None:
    try:
        loo = gp.loo()
    except ValueError:
        return None  # too few runs to spare one
    return {"rmse": loo.rmse, "q2": loo.q2, "within_2_std": float(np.mean(np.abs(loo.residuals) <= 2))}


def _quality_table(facts: list[dict[str, Any]]) -> str:
    width = max(len("target"), *(len(f["name"]) for f in facts))
    lines = [
        "Leave-one-out quality",
        f"  {'target':<{width}}  {'runs':>5}  {'RMSE':>10}  {'Q2':>8}  within 2 std",
    ]
    for f in facts:
        if f["status"] == "ok" and (loo := f["loo"]):
            quality = f"{loo['rmse']:>10.4g}  {loo['q2']:>8.4f}  {loo['within_2_std']:>12.0%}"
        else:
            quality = {"ok": "too few runs", "constant": "constant", "no_data": "no data"}[f["status"]]
        lines.append(f"  {f['name']:<{width}}  {f['runs']:>5}  {quality}")
    return "\n".join(lines)


def write_columns(
    names: Sequence[str], columns: Sequence[np.ndarray], path: str | None, as_json: bool
) -> None:
    """Write CSV, or a JSON object of columns, to the file or else to standard output."""
    if path is not None and is_standard_output(path):
        path = None
    with (
        nullcontext(sys.stdout.buffer) if path is None else writing(path, is_table_of(names, as_json)) as file
    ):
        if as_json:
            file.write(f"{_json(dict(zip(names, columns, strict=True)))}\n".encode())
        else:
            write_csv(file, names, columns)
    if path is not None:
        console.tell(f"Wrote {path}.")


def _json(value: Any, indent: int | None = None) -> str:
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    """Built-in types only, with null for the infinities and NaN that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
