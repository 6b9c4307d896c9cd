"""Reading formats 1 and 2, which saved only the user's options and left the rest to the code of the day.

The numbers here are those that releases 1 and 2 used. They must never follow a later default.
"""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.inputs import Inputs, default_bounds
from gpjax_fit.data.options import ModelChoices, Options
from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import Estimate, model_spec
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.protocol import Record, restored
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.io.container import Arrays, column
from gpjax_fit.io.records import DISAGREE, estimate_rows
from gpjax_fit.model.parameters import each, layout
from gpjax_fit.search.history import start_layout

EVERY_PROCESS: dict[str, Any] = {
    "warp_margin": 0.0,
    "floor_margin": math.log(4),
    "ceiling_margin": math.log(2),
}
AUTO_PROCESS: dict[str, Any] = {
    "search": "prior",
    "restricted": True,
    "priors": True,
    "trace_bound": True,
    "shared_form": True,
    "nugget_is_noise": False,
    "ceiling_share": 0.25,
}
NEIGHBORHOODS = {
    "raised": 10.0,
    "sound": 30.0,
    "temper": 0.75,
    "idle": 1e-3,
    "most_axes": 12,
    "thinning": (256, 16),
    "coarse_share": 8,
    "long_line": 64,
    "line_thinning": 4,
    "spread_share": 0.75,  # never used: no design counted as crowded
    "slack": 0.5,
    "flattest": 1e-8,
    "chance": 3.0,
}


def _sizes(neighbors: int) -> dict[str, Any]:
    block = neighbors + math.ceil(neighbors / 3)
    return {
        "given": neighbors,
        "block": block,
        "prediction": max(block, min(4 * neighbors, 256)),
    } | NEIGHBORHOODS


@cache
def recipe(options: Options) -> Recipe:
    """Return the unresolved recipe that these options stood for."""
    small, large = ("auto", "auto-neighbors") if options.auto else ("exact", "neighbors")
    if not options.may_approximate:
        return Recipe(small, options)
    given = isinstance(options.neighbors, int)
    sizes = _sizes(options.neighbors if isinstance(options.neighbors, int) else 96)
    return Recipe(small, options, None, tuple(sizes.items()), sizes["prediction"] if given else 1000, large)


def format_1_designs(runs: list[np.ndarray], boxes: list[np.ndarray], names: checks.Names) -> list[Design]:
    """Rebuild the designs of a format 1 file.

    That format does not say whether bounds were given. Those that equal the default are taken not to be.
    """
    designs = []
    for X, bounds in zip(runs, boxes, strict=True):
        default, wide = default_bounds(X) if len(X) else (bounds, False)
        guessed = (bounds == default).all(axis=1) & wide
        designs.append(Design(X, Inputs.within(Columns.real(X.shape[1], names), bounds, guessed), X[:0]))
    return designs


def _format_1_parameters(runs: Runs, settings: Settings, beta: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Recover the packed parameters from format 1, which keeps all but β only in its best start."""
    spec = model_spec(settings, runs)
    table = start_layout(layout(spec).size)
    found = each(spec, "neutral")
    if len(starts) and starts.shape[1] == table.size:
        found = table.part(starts[table.part(starts, "deviance").argmin()], "last")
    return checks.frozen(layout(spec).changed(found, beta=beta) if beta.shape == (spec.d,) else found)


def _settings(saved: dict[str, Any], d: int, structured: bool) -> tuple[Settings, Any]:
    """Return the settings and the number of neighbours that one process's saved options stood for."""
    own: dict[str, Any] = {name: checks.flag(name, saved.get(name, False)) for name in ("warped", "additive")}
    options = Options.from_json(d, {key: value for key, value in saved.items() if key not in own})
    chosen = {field.name: getattr(options, field.name) for field in fields(ModelChoices)}
    settings = Settings(**chosen | own | EVERY_PROCESS | (AUTO_PROCESS if options.auto else {}))
    careful = structured and (options.beta is None or options.neighbors is not None)
    return replace(settings, structured=careful), options.neighbors


def _process(runs: Runs, estimate: Estimate, neighbors: Any) -> Record:
    if neighbors is None:
        return Record("exact", estimates=(estimate,))
    lines = UnitDesign.of(runs, estimate.settings.trend).lines
    line = 1 if lines is None else int(np.bincount(lines).max())
    return Record("neighbors", {"sizes": _sizes(neighbors), "line": line}, estimates=(estimate,))


def from_arrays(arrays: Arrays, metadata: dict[str, Any], fitted: Sequence[tuple[Runs, Recipe]]) -> list[Fit]:
    """Rebuild the fit of each of these runs and resolved recipes. Neither format saved any findings."""
    if first := metadata["version"] == 1:
        rows, counts = estimate_rows(arrays, ("calibration", "parameters")), [1] * len(fitted)
        weights, index = [1.0] * len(rows), [0] * len(rows)
    else:
        rows, counts = estimate_rows(arrays), column(arrays, "members", "i")
        weights, index = column(arrays, "weight", "f"), column(arrays, "member_options_index", "i")
    if 0 in counts or sum(counts) != len(rows):
        raise ValueError(DISAGREE)
    members, fits = iter(list(zip(rows, weights, index, strict=True))), []

    @cache
    def settings_of(source: Options | int, d: int, structured: bool) -> tuple[Settings, Any]:
        saved = source.to_json() if isinstance(source, Options) else metadata["member_options"][source]
        return _settings(saved, d, structured)

    for j, ((runs, own), count) in enumerate(zip(fitted, counts, strict=True)):
        parts, shares = [], []
        for row, weight, place in (next(members) for _ in range(count)):
            settings, neighbors = settings_of(
                own.options if first else place, runs.X.shape[1], own.structured
            )
            if first:
                row["parameters"] = _format_1_parameters(runs, settings, row["beta"], row["starts"])
            parts.append(_process(runs, Estimate(settings, **row), neighbors))
            shares.append(weight)
        record, selection = parts[0], metadata.get("selections", {}).get(str(j))
        if selection or shares != [1.0]:
            kind = "auto" if record.kind == "exact" else "auto-neighbors"
            record = Record(kind, {"selection": selection}, {"weights": np.array(shares)}, parts=tuple(parts))
        fits.append(Fit(restored(runs, record), own))
    return fits
